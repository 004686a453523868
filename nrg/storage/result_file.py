"""The result file: netCDF-4, with no pickle. See docs/reference/file_formats.md."""

import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from typing import BinaryIO

import h5netcdf
import numpy as np

from gaussgraph import FileError, GaussGraphError, __version__
from gaussgraph.companion import PathLike, model_of, system_of, write_file

from ..engine.local import GroundState, SubgapLevel
from ..engine.run import ShiftOutput
from ..engine.spectra.binning import Poles
from ..problem.channels import Combination
from ..problem.fock import Fock, Sparse
from ..problem.problem import Outline, Probe
from ..problem.settings import Settings
from .migration import from_version_1
from .model_json import Json, read_op, system_data, system_from
from .record import Point, Record

FORMAT_VERSION = 3
#: The `format` attribute of each kind of file.
RESULT = "gaussgraph-nrg result"
SWEEP = "gaussgraph-nrg sweep"
STORE = "gaussgraph-nrg store"
CURVE = "gaussgraph-nrg pass"


def stamp(kind: str) -> dict[str, Json]:
    return {"format": kind, "format_version": FORMAT_VERSION, "program_version": __version__}


def check_stamp(attributes: Mapping[str, Json], kind: str, path: PathLike) -> None:
    if attributes.get("format") != kind:
        hint = (
            " Open a sweep's table with nrg.load_sweep or xarray.open_dataset."
            if attributes.get("format") == SWEEP
            else ""
        )
        raise FileError(f"{path} is not a {kind}.{hint}")
    if int(attributes["format_version"]) > FORMAT_VERSION:
        raise FileError(
            f"{path} has the format version {attributes['format_version']}, newer than the version "
            f"{FORMAT_VERSION} that gaussgraph {__version__} reads. Upgrade gaussgraph."
        )


def params_data(params: Mapping[str, complex | np.ndarray]) -> dict[str, list[float]]:
    return {
        name: [complex(x).real + 0.0, complex(x).imag + 0.0] for name, x in sorted(params.items())
    }


def _put(group: h5netcdf.Group, name: str, array: np.ndarray) -> None:
    """netCDF has no complex numbers, so their parts go along a last axis."""
    is_complex = array.dtype.kind == "c"
    data = np.stack([array.real, array.imag], axis=-1) if is_complex else array
    axes = tuple(f"{name}_{k}" for k in range(data.ndim))
    for axis, length in zip(axes, data.shape):
        group.dimensions[axis] = length
    variable = group.create_variable(
        name, axes, data.dtype, compression="gzip", compression_opts=1, fletcher32=True
    )
    variable.attrs["complex"] = int(is_complex)
    if data.size:
        variable[...] = data


def _get(group: h5netcdf.Group, name: str) -> np.ndarray:
    data = np.asarray(group[name][...])
    return data[..., 0] + 1j * data[..., 1] if group[name].attrs["complex"] else data


@contextmanager
def in_memory(path: PathLike) -> Iterator[io.BytesIO]:
    """A buffer that becomes the file. HDF5 itself crashes the process when a write fails."""
    buffer = io.BytesIO()
    yield buffer
    write_file(path, buffer.getvalue())


def write(record: Record, path: PathLike) -> None:
    outline = {field.name: getattr(record.outline, field.name) for field in fields(Outline)} | {
        "impurity": [record.outline.impurity.orbitals, record.outline.impurity.unpaired],
        "channels": [
            [weight, [[mode, x.real, x.imag] for mode, x in ratios.items()]]
            for weight, ratios in record.outline.channels
        ],
    }
    texts = {
        "model": system_data(system_of(record.model)),
        "parameters": params_data(record.point.params),
        "settings": asdict(record.settings),
        "outline": outline,
    }
    with in_memory(path) as buffer, h5netcdf.File(buffer, "w") as file:
        file.attrs.update(stamp(RESULT), temperature=record.point.temperature)
        for name, data in texts.items():
            _put(file, name, np.frombuffer(json.dumps(data).encode(), np.uint8))
        for k, run in enumerate(record.runs):
            group = file.create_group(f"twist_{k}")
            group.attrs.update(
                z=run.z,
                truncated=int(run.truncated),
                discarded_weight=run.discarded_weight,
                cutoff=run.cutoff,
                end=run.end,
                flowing=int(run.flowing),
                lost_term=run.lost_term,
                density_error=run.density_error,
                relative_density_error=run.relative_density_error,
                outdated=int(run.outdated),
                ground_state=json.dumps(run.ground),
                ground_energy=json.dumps(run.ground_energy),
                subgap_levels=json.dumps(run.subgap),
            )
            if run.local is not None:
                entries = run.local.tocoo()
                _put(group, "local_density", entries.data)
                _put(group, "local_places", np.array(entries.coords, np.int32))
            for name in ("density", "levels", "charges", "scales", "currents"):
                _put(group, name, getattr(run, name))
            for g, offset in enumerate(run.self_energy_offsets):
                _put(group, f"anchor_of_group_{g}", offset)
            for prefix, listed in (("", run.poles), ("bound_", run.bound)):
                for g, poles in enumerate(listed):
                    _put(group, f"{prefix}energies_of_group_{g}", poles.energies)
                    _put(group, f"{prefix}weights_of_group_{g}", poles.weights)


def _probe(op: Json, composite: bool, rest: Json = ()) -> Probe:
    """Before version 3 there were no products."""
    return Probe(read_op(op), composite, tuple(map(read_op, rest)))


def _outline(data: dict[str, Json]) -> Outline:
    orbitals, unpaired = data["impurity"]
    return Outline(
        Fock(
            tuple(tuple(map(read_op, orbital)) for orbital in orbitals),
            unpaired and read_op(unpaired),
        ),
        tuple(data["symmetry"]),
        tuple(data["charge_names"]),
        data["copies"],
        data["half_width"],
        tuple(tuple(_probe(*probe) for probe in group) for group in data["groups"]),
        data.get("gap", 0.0),
        tuple(data.get("superconductors", ())),
        tuple(
            Combination(weight, {read_op(mode): complex(*x) for mode, *x in members})
            for weight, members in data.get("channels", ())
        ),
    )


def _run(group: h5netcdf.Group, outline: Outline) -> ShiftOutput:
    attrs, local = group.attrs, None
    offset_names = (f"anchor_of_group_{g}" for g in range(len(outline.groups)))
    ground = json.loads(attrs.get("ground_state", "null"))
    if "local_density" in group:
        entries = _get(group, "local_density"), tuple(_get(group, "local_places"))
        local = Sparse(entries, (outline.first.size,) * 2)

    def poles(prefix: str) -> list[Poles]:
        return [
            Poles(*(_get(group, f"{prefix}{x}_of_group_{g}") for x in ("energies", "weights")))
            for g in range(len(outline.groups))
        ]

    return ShiftOutput(
        z=float(attrs["z"]),
        density=_get(group, "density"),
        levels=_get(group, "levels"),
        charges=_get(group, "charges"),
        poles=poles(""),
        truncated=bool(attrs["truncated"]),
        discarded_weight=float(attrs["discarded_weight"]),
        cutoff=float(attrs["cutoff"]),
        # Version 1 has none of the rest.
        scales=_get(group, "scales") if "scales" in group else np.zeros(0),
        end=float(attrs.get("end", 0)),
        flowing=bool(attrs.get("flowing")),
        lost_term=float(attrs.get("lost_term", 0)),
        outdated=bool(attrs.get("outdated")),
        currents=_get(group, "currents") if outline.superconductors else np.zeros(0),
        bound=poles("bound_") if outline.gap else [],
        local=local,
        ground=ground and GroundState(*ground),
        ground_energy=json.loads(attrs.get("ground_energy", "null")),
        subgap=[SubgapLevel(*x) for x in json.loads(attrs.get("subgap_levels", "[]"))],
        self_energy_offsets=[_get(group, name) for name in offset_names if name in group],
        density_error=float(attrs.get("density_error", 0)),
        relative_density_error=float(attrs.get("relative_density_error", 0)),
    )


@contextmanager
def _opened(path: PathLike) -> Iterator[h5netcdf.File]:
    """Python opens the file. HDF5 would lock it, which many file systems of clusters cannot do.

    No lock is needed, since a file is only ever replaced whole.
    """
    with open_to_read(path) as stream, as_damaged(path), h5netcdf.File(stream, "r") as file:
        check_stamp(file.attrs, RESULT, path)
        yield file


def open_to_read(path: PathLike) -> BinaryIO:
    """A file that is missing or forbidden raises a `FileError` that says so."""
    if not os.path.isfile(path):
        raise FileError(f"Cannot read {path}: there is no such file.")
    try:
        return open(path, "rb")
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None


@contextmanager
def as_damaged(path: PathLike) -> Iterator[None]:
    """Within it, an error in reading the open file becomes a `FileError`."""
    try:
        yield
    except FileError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, GaussGraphError) as error:
        raise FileError(
            f"{path} is truncated, damaged, or no result of gaussgraph-nrg ({error!s:.80}). "
            "Restore it, or delete it and solve again."
        ) from None


def _json(file: h5netcdf.File, name: str) -> Json:
    return json.loads(_get(file, name).tobytes())


def _point(file: h5netcdf.File) -> Point:
    pairs = _json(file, "parameters").items()
    values = {name: complex(re, im) if im else re for name, (re, im) in pairs}
    return Point(values, float(file.attrs["temperature"]))


def read_label(path: PathLike) -> tuple[Point, float]:
    """The point of a file, and its first z-shift."""
    with _opened(path) as file:
        return _point(file), float(file["twist_0"].attrs["z"])


def read(path: PathLike) -> Record:
    with _opened(path) as file:
        settings = Settings.checked(**_json(file, "settings"))
        outline = _outline(_json(file, "outline"))
        runs = [_run(file[f"twist_{k}"], outline) for k in range(len(settings.z))]
        model = model_of(system_from(_json(file, "model")))
        record = Record(model, _point(file), settings, outline, runs)
        return from_version_1(record) if file.attrs["format_version"] == 1 else record
