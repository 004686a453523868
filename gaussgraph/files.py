"""Writing files so that a failure never leaves half of one, and nothing else is replaced."""

import os
import re
import stat
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import FileError

PathLike = str | os.PathLike[str]

_DESCRIPTORS = re.compile(r"/dev/fd|/proc/\d+(/task/\d+)?/fd")
_MOST_LINKS = 40


def suffix_of(path: PathLike, allowed: Sequence[str]) -> str:
    """The format that the ending of `path` asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in allowed:
        endings = ", ".join("." + name for name in allowed)
        raise FileError(f"Cannot tell the format of {path}: end its name in one of {endings}.")
    return suffix


def is_stream(path: PathLike) -> bool:
    """Whether `path` is a pipe, a device, or an open file of this process such as /dev/stdout."""
    place = Path(path).absolute()
    for _ in range(_MOST_LINKS):
        if _DESCRIPTORS.fullmatch(os.path.realpath(place.parent)):
            return True
        if not os.path.islink(place):
            break
        place = place.parent / os.readlink(place)
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _draft_for(target: Path) -> Path | None:
    """A new file beside `target`; None if the folder takes none, but `target` can be written."""
    if target.is_dir():
        raise OSError("it is a folder")
    if target.is_symlink():
        raise OSError("its links run in a circle")
    if not target.parent.is_dir():
        raise OSError(f"there is no folder {target.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("it is read-only")
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    except PermissionError:
        if target.exists():
            return None
        raise
    return draft


def _replace(target: Path, draft: Path, data: bytes) -> None:
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            before = target.stat()
            # Only root may give a file away, and some file systems have no owners or modes.
            for owner in (-1, before.st_uid) if hasattr(os, "chown") else ():
                with suppress(OSError):
                    os.chown(draft, owner, before.st_gid)
            with suppress(OSError):
                draft.chmod(stat.S_IMODE(before.st_mode))
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _as_file_error(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FileError(f"Cannot write {path}: {reason}.") from None


def check_writable(path: PathLike) -> None:
    """Fail now, before any computing, if `path` could not be written later."""
    with _as_file_error(path):
        if is_stream(path):
            if not os.access(path, os.W_OK):
                raise OSError("it is not open for writing")
        elif draft := _draft_for(Path(os.path.realpath(path))):
            draft.unlink()


def write_file(path: PathLike, data: bytes) -> None:
    """A regular file is replaced once the new one is whole and on disk, and keeps its mode.

    Links are followed, and pipes and devices are written through.
    """
    with _as_file_error(path):
        if is_stream(path):
            with open(path, "ab") as stream:
                stream.write(data)
        elif draft := _draft_for(target := Path(os.path.realpath(path))):
            _replace(target, draft, data)
        else:
            target.write_bytes(data)
