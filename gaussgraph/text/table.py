"""Two-column tables of numbers, as spreadsheets and Fortran programs write them."""

import csv
import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from .. import limits
from ..errors import ParseError, abridge
from ..files import PathLike
from .decoding import read_text
from .grammar import LOOKALIKES

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")
# A spreadsheet's #N/A or #DIV/0! is a spoilt number and no comment.
_COMMENT = re.compile(r"#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|(?<![A-Z])(?<!/0)!|//|^\s*%")
_ENERGY = re.compile(r"(?i)(energ|omega|eps|[eεωw]\b)")
_DENSITY = re.compile(r"(?i)\W*(dens|l?dos|rho|ρ)")


def _fields(line: str) -> list[str]:
    """Split at the strongest separator present, so that a comma may be a decimal mark."""
    words = line.split()
    if not re.search(r"[;\t|]", line) and (
        "," not in line
        or (len(words) > 1 and all(_NUMBER.fullmatch(w) and w[-1] != "," for w in words))
    ):
        fields = words
    else:
        separator = next(mark for mark in ";|\t," if mark in line)
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [text for field in fields if (text := field.strip(" \t\"'").rstrip(","))]


def _lines(path: PathLike) -> Iterator[tuple[str, str, list[str]]]:
    """The place, the text and the fields of each line that is more than a comment."""
    text = unicodedata.normalize("NFKC", read_text(path, limits.TABLE_BYTES)[0])
    for number, whole in enumerate(text.translate(LOOKALIKES).split("\n"), 1):
        line = _COMMENT.split(whole[:1000], maxsplit=1)[0].strip(" ")
        if fields := _fields(line):
            yield f"{path}, line {number}: {abridge(whole.strip(), 50)!r}", line, fields


def _is_spoilt_row(line: str, fields: list[str]) -> bool:
    """Whether the line above the numbers is one of them gone wrong, not a title like `Run 2`."""
    numbers = [field for field in fields if _NUMBER.fullmatch(field)]
    if not numbers or len(fields) > 3 or re.search("[=:]", line):
        return False
    is_count = len(line.split()) == 1 and line.isdigit()
    return not is_count and not (re.fullmatch(r"[^\W\d][\w ]* \d+", line) and len(numbers) == 1)


def read_table(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """The energies and densities. Titles above the numbers and comments are passed over."""
    lines = list(_lines(path))
    counts = [sum(bool(_NUMBER.fullmatch(field)) for field in fields) for _, _, fields in lines]
    is_data = [count > 1 and count >= len(line[2]) - 1 for count, line in zip(counts, lines)]
    if not any(is_data):
        raise ParseError(f"{path} needs two or more rows with an energy and a density of states.")
    start = is_data.index(True)
    while start and _is_spoilt_row(*lines[start - 1][1:]):
        start -= 1
    rows, marks = [], set()
    for (where, _, fields), count in zip(lines[start:], counts[start:]):
        if count < 2:
            raise ParseError(f"{where} is not an energy and a density. Start a comment with #.")
        if len(fields) > 2:
            raise ParseError(
                f"{where} has {len(fields)} columns, so it is not clear which two are meant. Keep "
                "the energy and the density alone; with decimal commas, put a semicolon between."
            )
        marks |= {mark for mark in ".," if mark in "".join(fields)}
        if len(marks) == 2:
            raise ParseError(
                f"{where}: the table has decimal points and decimal commas, so one of them may "
                "mark thousands. Use one throughout."
            )
        rows.append([float(re.sub("[dD]", "e", field).replace(",", ".")) for field in fields])
    first, second = np.array(rows).T
    header = [bool(_ENERGY.match(field)) for field in lines[start - 1][2]] if start else []
    return (
        (second, first)
        if header == [False, True] and _DENSITY.match(lines[start - 1][1])
        else (first, second)
    )
