"""A sweep's table as a netCDF file, whatever its columns and axes are called.

A name that the file cannot hold is percent-encoded, so "dI/dV" becomes "dI%2FdV". The attribute
`names` lists each such pair, from which `read_table` restores the name.

Importing this module loads xarray.
"""

import json
import re
from urllib.parse import quote

import h5netcdf
import xarray
from xarray.backends import H5NetCDFStore

from gaussgraph.companion import Option, PathLike

from . import result_file

#: What the netCDF library takes. The HDF5 library below it takes more.
_NETCDF_NAME = re.compile(r"\w([ -.0-~\xa0-\U0010ffff]{0,60}[^\s/\0-\x1f\x7f])?")
_NOT_IN_HDF5 = re.compile(r"[/\0\ud800-\udfff]|\A\.?\Z|\A_nc4_non_coord_")


def _encoded(table: xarray.Dataset) -> xarray.Dataset:
    """A plain dataset with names that HDF5 takes."""
    new_names: dict[str, str] = {}
    for name in filter(_NOT_IN_HDF5.search, map(str, table.variables)):
        new = _NOT_IN_HDF5.sub(lambda x: _percent(x[0]), name)
        while new in table.variables or new in new_names.values():
            new += "_"
        new_names[name] = new
    plain = xarray.Dataset(table.data_vars, table.coords, table.attrs).rename(new_names)
    return plain.assign_attrs(names=json.dumps(new_names)) if new_names else plain


def _percent(text: str) -> str:
    return "%" + quote(text, safe="", errors="surrogatepass").removeprefix("%")


class AnyNamesDataset(xarray.Dataset):
    """A dataset whose `to_netcdf` takes any name, so that a finished sweep can always be saved."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Option, **options: Option) -> Option:
        """As that of `xarray.Dataset`. `nrg.load_sweep` reads the names back as they are here."""
        options.setdefault("engine", "h5netcdf")
        return _encoded(self).to_netcdf(*arguments, **options)


def savable(table: xarray.Dataset) -> xarray.Dataset:
    """The same table, with a `to_netcdf` that takes its names."""
    names = list(map(str, table.variables))
    if all(_NETCDF_NAME.fullmatch(name) and not _NOT_IN_HDF5.search(name) for name in names):
        return table
    return AnyNamesDataset(table.data_vars, table.coords, table.attrs)


def write_table(table: xarray.Dataset, path: PathLike) -> None:
    # Older versions of xarray write another format to a buffer, whatever the engine.
    with result_file.in_memory(path) as buffer, h5netcdf.File(buffer, "w") as file:
        _encoded(table).dump_to_store(H5NetCDFStore(file, mode="w"))


def read_table(path: PathLike) -> xarray.Dataset:
    with result_file.open_to_read(path) as stream, result_file.as_damaged(path):
        table = xarray.load_dataset(stream, engine="h5netcdf")
        result_file.check_stamp(table.attrs, result_file.SWEEP, path)
        new_names = json.loads(table.attrs.pop("names", "{}"))
    return savable(table.rename({new: name for name, new in new_names.items() if new in table}))
