"""Two-column tables of numbers, as spreadsheets and Fortran programs write them."""

import csv
import re

import numpy as np

from .. import limits
from ..errors import ParseError, abridge
from ..files import PathLike
from .grammar import LOOKALIKES
from .text import read_text

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")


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


def read_table(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """The two columns. Titles above the numbers, comments and empty rows are passed over."""
    text, _ = read_text(path, limits.TABLE_BYTES)
    rows: list[list[float]] = []
    first_with: dict[str, int] = {}
    for number, whole in enumerate(text.translate(LOOKALIKES).split("\n"), 1):
        line = re.split(r"[#!]|//|^\s*%", whole[:1000], maxsplit=1)[0].strip()
        fields = _fields(line) if line else []
        numeric = [bool(_NUMBER.fullmatch(field)) for field in fields]
        looks_like_data = len(fields) > 1 and (
            all(numeric) or (len(fields) == 2 and any(numeric) and _damaged(fields))
        )
        if not fields or not (rows or looks_like_data):
            continue
        where = f"{path}, line {number}: {abridge(whole.strip(), 50)!r}"
        if not all(numeric) or len(fields) < 2:
            raise ParseError(f"{where} is not an energy and a density. Start a comment with #.")
        if len(fields) > 2:
            raise ParseError(
                f"{where} has {len(fields)} columns, so it is not clear which two are meant. Keep "
                "the energy and the density alone; with decimal commas, separate them "
                "by a semicolon."
            )
        for mark in ".,":
            if any(mark in field for field in fields):
                first_with.setdefault(mark, number)
        if len(first_with) == 2:
            raise ParseError(
                f"{where}: the table has decimal points (line {first_with['.']}) and "
                "decimal commas "
                f"(line {first_with[',']}), so one may mark thousands. Use one of them throughout."
            )
        rows.append([float(re.sub("[dD]", "e", field).replace(",", ".")) for field in fields])
    if len(rows) < 2:
        raise ParseError(f"{path} needs two or more rows with an energy and a density of states.")
    energies, density = np.array(rows).T
    return energies, density


def _damaged(fields: list[str]) -> bool:
    """Whether a pair with one number is a spoilt row rather than a title such as `Run 2`."""
    return bool(
        _NUMBER.fullmatch(fields[0]) or re.match(r"[-+]?(?:\.?[0-9]|nan|inf)", fields[0], re.I)
    )
