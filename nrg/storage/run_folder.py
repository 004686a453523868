"""A folder of finished runs, from which an interrupted calculation resumes."""

import hashlib
import json
import math
import os
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np

from gaussgraph import FileError
from gaussgraph.companion import PathLike, System, check_writable, listing, write_file

from ..analysis.temperature.request import CurveRequest
from ..analysis.temperature.thermal import ShiftCurve
from ..problem.problem import Probe
from ..problem.settings import Settings
from . import result_file
from .model_json import Json, system_data
from .record import Point, Record

_VERSION_1 = re.compile(r"[0-9a-f]{24}\.nc")


def _numerical(settings: Settings) -> dict[str, Json]:
    """The settings that affect the numbers."""
    return {name: value for name, value in asdict(settings).items() if name != "memory"}


def _digest(*parts: Json) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def _label(point: Point, z: float) -> str:
    return _digest(result_file.params_data(point.params), point.temperature + 0.0, z)


class Store:
    """A folder in which `store.json` names the model and the settings, and each other file holds
    one z-shift of a run or of a curve.

    Nothing is written before the first run has finished.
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
        self._tag = _digest(self.purpose)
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
            stored = json.loads(manifest.read_text("utf-8"))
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
        return self.folder / f"run_{_label(point, z)}.nc"

    def runs(self, point: Point) -> dict[float, Record]:
        """The z-shifts of a point that are stored, each by the newest method that has made it."""
        records = {}
        for z in self.shifts:
            new = self._run_path(point, z)
            if path := new if new.exists() else self._version_1.get(_label(point, z)):
                records[z] = result_file.read(path)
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
            stored = json.loads(path.read_text("utf-8"))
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
