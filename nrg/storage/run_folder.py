"""A folder of finished runs, from which an interrupted calculation goes on."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path

from gaussgraph.algebra.polynomial import Op
from gaussgraph.errors import FileError, listing
from gaussgraph.files import PathLike, atomic, check_writable
from gaussgraph.model.system import System

from ..engine.run import Run
from ..problem.settings import Settings
from . import result_file
from .model_json import Json, system_data
from .result_file import Record


def _numerical(settings: Settings) -> dict[str, Json]:
    """The settings that affect the numbers."""
    return {name: value for name, value in asdict(settings).items() if name != "memory"}


class Store:
    """`store.json` says what the folder is for; each other file is the result of one twist."""

    def __init__(self, path: PathLike, system: System, wanted: set[Op], settings: Settings) -> None:
        self.folder = Path(path)
        described = {key: value for key, value in system_data(system).items() if key != "defaults"}
        purpose = {
            "model": described,
            "spectra": sorted({op.name for op in wanted}),
            **_numerical(settings),
        }
        purpose = json.loads(json.dumps(purpose))
        manifest = self.folder / "store.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            strangers = [p.name for p in self.folder.iterdir() if not p.name.startswith(".")]
        except OSError as error:
            raise FileError(f"Cannot use {path} as a store's folder: {error.strerror}.") from None
        if manifest.name in strangers:
            self._check(manifest, purpose)
        elif strangers:
            raise FileError(
                f"{path} is not a store, and holds {listing(strangers, 3)}. Give a new "
                "or empty folder."
            )
        else:
            with atomic(manifest) as draft:
                draft.write_text(
                    json.dumps(result_file.stamp(result_file.STORE) | {"purpose": purpose}), "utf-8"
                )

    def _check(self, manifest: Path, purpose: dict[str, Json]) -> None:
        try:
            found = json.loads(manifest.read_text("utf-8"))
            result_file.check_stamp(found, result_file.STORE, manifest)
            differing = [key for key in purpose if found["purpose"][key] != purpose[key]]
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
                f"{key} = {found['purpose'][key]} (now {purpose[key]})" for key in differing
            )
            raise FileError(
                f"The store {self.folder} was made with other settings: {details}. "
                "Give a new folder."
            )

    def check_writable(self) -> None:
        check_writable(self.folder / "store.json")

    def _path(self, point: Record, z: float) -> Path:
        key = json.dumps(
            [
                result_file.params_data(point.params),
                point.temperature,
                z,
                _numerical(point.settings),
            ]
        )
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.nc"

    def get(self, point: Record, z: float) -> Record | None:
        path = self._path(point, z)
        return result_file.read(path) if path.exists() else None

    def put(self, point: Record, run: Run) -> None:
        alone = replace(point, settings=replace(point.settings, z=(run.z,)), runs=[run])
        result_file.write(alone, self._path(point, run.z))
