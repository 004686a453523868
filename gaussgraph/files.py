"""Writing files so that a failure never leaves half of one."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .errors import FileError

PathLike = str | os.PathLike[str]


def suffix_of(path: PathLike, allowed: Sequence[str]) -> str:
    """The format that the ending of `path` asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in allowed:
        endings = ", ".join("." + name for name in allowed)
        raise FileError(f"Cannot tell the format of {path}: end its name in one of {endings}.")
    return suffix


def _draft_beside(path: Path) -> Path:
    if path.is_dir():
        raise FileError(f"Cannot write {path}: it is a folder.")
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        reason = error.strerror if path.parent.is_dir() else f"there is no folder {path.parent}"
        raise FileError(f"Cannot write {path}: {reason}.") from None
    return draft


def check_writable(path: PathLike) -> None:
    """Fail now, before any computing, if `path` could not be written later."""
    _draft_beside(Path(path)).unlink()


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Give a draft to write, which replaces `path` only once it is whole and on disk."""
    draft = _draft_beside(Path(path))
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)
