"""A folder of finished runs, from which an interrupted calculation resumes."""

import hashlib
import json
import math
import os
import re
import warnings
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from gaussgraph import FileError
from gaussgraph.companion import PathLike, System, check_writable, listing, write_file

from ..analysis.checks import ConvergenceWarning
from ..analysis.temperature.request import CurveRequest
from ..analysis.temperature.thermal import ShiftCurve
from ..engine.run import ShiftOutput, run
from ..problem.chain import FEWEST_SITES
from ..problem.discretisation import discretise
from ..problem.preparation import prepare
from ..problem.problem import Probe
from ..problem.settings import Settings
from . import result_file
from .model_json import Json, has_python_function, system_data
from .record import Point, Record

_VERSION_1 = re.compile(r"[0-9a-f]{24}\.nc")
#: Two runs of one problem agree to this in the scales and the first levels, in units of the scale.
_SAME_RUN = 1e-8


def _numerical(settings: Settings) -> dict[str, Json]:
    """The settings that affect the numbers."""
    return {name: value for name, value in asdict(settings).items() if name != "memory"}


def _digest(*parts: Json) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def _label(point: Point, z: float, *more: str) -> str:
    return _digest(result_file.params_data(point.params), point.temperature + 0.0, z, *more)


def _was_made_with(record: Record, system: System, wanted: set[Probe]) -> bool:
    """Whether a run has the energy scales and the first shells that this system's leads give."""
    (stored,), point = record.runs, record.point
    problem = prepare(system, point.evaluator(system), point.temperature, wanted, record.settings)
    scales = discretise(problem, stored.z).scales
    short = replace(problem, settings=replace(problem.settings, sites=FEWEST_SITES), probes={})
    first = run(short, discretise(short, stored.z), lambda: None)
    # The last shell of a run is not truncated as the others are.
    shells = min(len(first.levels), len(stored.levels)) - 1 or 1

    def moments(x: ShiftOutput) -> np.ndarray:
        """Sums over the levels, in which the order of degenerate ones does not matter.

        The charges tell a band from its mirror image.
        """
        energies = x.levels[:shells] / scales[0]
        weights = np.nan_to_num(np.maximum(np.nanmax(energies, 1, keepdims=True) - energies, 0))
        return np.c_[weights.mean(1), (weights[..., None] * x.charges[:shells]).mean(1)]

    return (
        scales.shape == stored.scales.shape
        and first.charges.shape[1:] == stored.charges.shape[1:]
        and np.allclose(scales, stored.scales, _SAME_RUN, 0)
        and np.allclose(moments(first), moments(stored), 0, _SAME_RUN)
    )


class Store:
    """A folder in which `store.json` names the model and the settings, and each other file holds
    one z-shift of a run or of a curve.

    Nothing is written before the first run has finished.

    Up to gaussgraph 0.3.2, a worker could see other values of a lead's Python function than the
    caller. So the files of such a model have new names. A run under an old name is used only after
    a check, and a curve, which cannot be checked, is computed again.
    """

    def __init__(
        self, path: PathLike, system: System, wanted: set[Probe], settings: Settings
    ) -> None:
        self.folder, self.shifts = Path(path).absolute(), settings.z
        self.manifest = self.folder / "store.json"
        described = {key: value for key, value in system_data(system).items() if key != "defaults"}
        names = {p.op.name if p.is_linear else " ".join(map(str, p.factors)) for p in wanted}
        purpose = {"model": described, "spectra": sorted(names)}
        self.purpose = json.loads(json.dumps(purpose | _numerical(settings)))
        self._system, self._wanted = system, wanted
        self._suffix = ("snapshot",) if has_python_function(system) else ()
        self._tag = _digest(self.purpose, *self._suffix)
        try:
            paths = list(self.folder.iterdir()) if os.path.lexists(self.folder) else []
        except OSError as error:
            raise FileError(f"Cannot use {path} as a store's folder: {error.strerror}.") from None
        if self.manifest in paths:
            self._check()
        elif strangers := [p.name for p in paths if not p.name.startswith(".")]:
            raise FileError(
                f"{path} is not a store, and holds {listing(strangers, 3)}. Give a new "
                "or empty folder."
            )
        #: The file names of format version 1 cannot be worked out today, so those files are opened.
        self._version_1 = {
            _label(*result_file.read_label(p)): p for p in paths if _VERSION_1.fullmatch(p.name)
        }

    def _check(self) -> None:
        manifest, purpose = self.manifest, self.purpose
        try:
            with result_file.open_to_read(manifest) as file:
                stored = json.load(file)
            result_file.check_stamp(stored, result_file.STORE, manifest)
            differing = [key for key in purpose if stored["purpose"][key] != purpose[key]]
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise FileError(
                f"{manifest} is truncated or damaged. Restore it, or give a new folder."
            ) from None
        if "model" in differing:
            raise FileError(
                f"The store {self.folder} was made for another model. Give a new folder."
            )
        if differing:
            details = listing(
                f"{key} = {stored['purpose'][key]} (now {purpose[key]})" for key in differing
            )
            raise FileError(
                f"The store {self.folder} was made with other settings: {details}. "
                "Give a new folder."
            )

    def check_writable(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(
                f"Cannot use {self.folder} as a store's folder: {error.strerror}."
            ) from None
        check_writable(self._run_path(Point({}, 0), 0))

    def _run_path(self, point: Point, z: float) -> Path:
        return self.folder / f"run_{_label(point, z, *self._suffix)}.nc"

    def _unchecked_run(self, point: Point, z: float) -> Record | None:
        """A run that an earlier release has made with a Python function, if it is of this lead."""
        if not (path := self.folder / f"run_{_label(point, z)}.nc").exists():
            return None
        if _was_made_with(record := result_file.read(path), self._system, self._wanted):
            return record
        warnings.warn(
            f"The store {self.folder} has runs of an earlier release that do not match the lead's "
            "function g, as when a worker saw other values of its variables. They are left as they "
            "are, and computed again. Do not use results that were read from them.",
            ConvergenceWarning,
            stacklevel=7,
        )
        return None

    def runs(self, point: Point) -> dict[float, Record]:
        """The z-shifts of a point that are stored, each by the newest method that has made it."""
        records = {}
        for z in self.shifts:
            new = self._run_path(point, z)
            if path := new if new.exists() else self._version_1.get(_label(point, z)):
                records[z] = result_file.read(path)
            elif self._suffix and (record := self._unchecked_run(point, z)):
                records[z] = record
        return records

    def put_run(self, record: Record) -> None:
        """`record` has one z-shift."""
        if self.manifest.exists():
            self._check()  # Another job may have taken an empty folder in the meantime.
        else:
            described = result_file.stamp(result_file.STORE) | {"purpose": self.purpose}
            write_file(self.manifest, json.dumps(described).encode())
        result_file.write(record, self._run_path(record.point, record.runs[0].z))

    def _curve_path(self, point: Point, wanted: CurveRequest, z: float) -> Path:
        """The name leaves out the point's temperature, on which a curve does not depend."""
        name = _digest(self._tag, result_file.params_data(point.params), wanted, z)
        return self.folder / f"pass_{name}.json"

    def stored_curve(self, point: Point, wanted: CurveRequest, z: float) -> ShiftCurve | None:
        if not (path := self._curve_path(point, wanted, z)).exists():
            return None
        try:
            with result_file.open_to_read(path) as file:
                stored = json.load(file)
            result_file.check_stamp(stored, result_file.CURVE, path)
            rows = np.array(stored["curves"], float).reshape(-1, len(wanted.grid))
            return ShiftCurve(
                rows[:-4],
                rows[-4:-1],
                rows[-1],
                math.inf if stored["cutoff"] is None else stored["cutoff"],
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise FileError(f"{path} is truncated or damaged. Delete it.") from None

    def put_curve(self, point: Point, wanted: CurveRequest, z: float, curve: ShiftCurve) -> None:
        """Store a curve if that is possible. A result outlives its store, which may be gone or
        read-only."""
        if self.manifest.exists() and os.access(self.folder, os.W_OK):
            data = result_file.stamp(result_file.CURVE) | {
                "parameters": result_file.params_data(point.params),
                "quantity": wanted.quantity,
                "z": z,
                "temperatures": wanted.grid.tolist(),
                "curves": np.vstack(curve[:3]).tolist(),
                "cutoff": None if math.isinf(curve.cutoff) else curve.cutoff,
            }
            write_file(self._curve_path(point, wanted, z), json.dumps(data).encode())
