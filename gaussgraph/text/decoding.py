"""The one place where users' files become text."""

import codecs
from pathlib import Path

from ..errors import FileError, LimitError
from ..files import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike, most_bytes: int) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be guessed as Windows-1252."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise FileError(f"Cannot read {path}: it is not a plain file.")
        with open(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise FileError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > most_bytes:
        raise LimitError(f"{path} is past the limit of {most_bytes:,} bytes.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding is not None:
            raise FileError(f"{path} is not valid {encoding} text. Save it as UTF-8.") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00"), guessed
