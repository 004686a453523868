"""Tables of numbers, as spreadsheets and Fortran programs write them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import LimitError, ParseError, abridge, listing, suggestion
from ..files import PathLike
from .decoding import read_text
from .grammar import LOOKALIKES

#: A column's number, counted from 1, or its header.
Column = int | str

_DIGITS = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)"
# Fortran has the letters D and Q too, and drops the letter before three digits.
_NUMBER = re.compile(rf"({_DIGITS})(?:[eEdDqQ]([-+]?[0-9]+)|(?<=[0-9.])([-+][0-9]{{3,4}}))?")
_PLAIN = r"[-+]?[0-9.][-+0-9.eEdDqQ]*"
#: What Fortran writes for a complex number, for a positive exponent in old compilers, and for
#: fields that have run into each other.
_FORTRAN = (
    (re.compile(rf"\(\s*({_PLAIN})\s*,\s*({_PLAIN})\s*\)"), r" \1 \2 "),
    (re.compile(r"(\.[0-9]*[ED]) (?=[0-9]{2}\b)"), r"\1+"),
    (re.compile(r"(?<=[0-9])(?=[-+][0-9]*\.[0-9])"), " "),
)
_REPEATED = re.compile(rf"([1-9][0-9]?)\*({_PLAIN})")
# A spreadsheet's #N/A or #DIV/0! is a spoilt number and no comment.
_COMMENT = re.compile(r"#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|(?<![A-Z])(?<!/0)!|//|^\s*%")
_ENERGY = re.compile(r"(?i)(energ|omega|eps|[eεωw]\b)")
_DENSITY = re.compile(r"(?i)\W*(dens|l?dos|rho|ρ)")
_LONGEST_LINE = 100_000


class _TableLine(NamedTuple):
    number: int
    whole: str
    #: The text before any comment, and its cells. Those between commas or semicolons may be empty.
    text: str
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)


class TableColumns(NamedTuple):
    """The chosen columns, the energy first, and their headers where the file has any."""

    values: np.ndarray
    headers: list[str]
    #: The titles and comments above the numbers.
    title: str


def _cells(line: str) -> list[str]:
    """Split at the strongest separator present, so that a comma may be a decimal mark."""
    for pattern, replacement in _FORTRAN:
        line = pattern.sub(replacement, line)
    cells, separator = line.split(), " "
    if re.search(r"[;\t|]", line) or (
        "," in line
        and not (len(cells) > 1 and all(_NUMBER.fullmatch(w) and w[-1] != "," for w in cells))
    ):
        separator = next(mark for mark in ";|\t," if mark in line)
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    expanded: list[str] = []
    for cell in (cell.strip(" \t\"'").rstrip(",") for cell in cells):
        repeated = _REPEATED.fullmatch(cell)
        if cell or separator in ",;":
            expanded += [repeated[2]] * int(repeated[1]) if repeated else [cell]
    while expanded and not expanded[-1]:
        expanded.pop()
    return expanded


def _lines(path: PathLike, span: Sequence[int] | None) -> Iterator[_TableLine]:
    text = unicodedata.normalize("NFKC", read_text(path, limits.TABLE_BYTES)[0])
    lines = text.translate(LOOKALIKES).split("\n")
    first, last = (1, len(lines)) if span is None else _checked_span(span, len(lines), path)
    for number, whole in enumerate(lines[first - 1 : last], first):
        line = _COMMENT.split(whole, maxsplit=1)[0].strip(" ")
        if len(line) > _LONGEST_LINE:
            raise LimitError(
                f"{path}, line {number} is past the limit of {_LONGEST_LINE:,} characters."
            )
        if whole.strip():
            yield _TableLine(number, whole, line, _cells(line))


def _checked_span(span: Sequence[int], count: int, path: PathLike) -> Sequence[int]:
    whole = np.shape(span) == (2,) and all(isinstance(x, Integral) for x in span)
    if not (whole and 1 <= span[0] <= span[1] <= count):
        raise ParseError(
            f"lines is the first and the last line to read, between 1 and {count} in {path}, "
            f"and not {span!r:.40}."
        )
    return span


def _is_spoilt_row(line: _TableLine, width: int) -> bool:
    """Whether the line above the numbers is one of them gone wrong, not a title like `Run 2`."""
    if not line.numbers or len(line.filled) > width + 1 or re.search("[=:]", line.text):
        return False
    is_count = len(line.text.split()) == 1 and line.text.isdigit()
    return not is_count and not (
        re.fullmatch(r"[^\W\d][\w ]* \d+", line.text) and line.numbers == 1
    )


def _is_a_count(rows: list[_TableLine]) -> bool:
    """Whether the first row starts with the number of the others, and is out of their order."""
    if len(rows) < 3 or rows[0].cells[0] != str(len(rows) - 1):
        return False
    if not all(_NUMBER.fullmatch(row.cells[0]) for row in rows):
        return False
    first, *others = np.sign(np.diff([_value(row.cells[0]) for row in rows]))
    return len(set(others)) == 1 and first != others[0]


def _split(lines: list[_TableLine], path: PathLike) -> tuple[list[_TableLine], list[_TableLine]]:
    """The titles and comments above the numbers, and the rows."""
    rows = [line for line in lines if line.cells]
    is_data = [line.numbers >= max(2, len(line.filled) - 1) for line in rows]
    if not any(is_data):
        raise ParseError(f"{path} needs two or more rows with an energy and a density of states.")
    start = is_data.index(True)
    width = len(rows[start].filled)
    while start and _is_spoilt_row(rows[start - 1], width):
        start -= 1
    start += _is_a_count(rows[start:])
    return [line for line in lines if line.number < rows[start].number], rows[start:]


def _headers(preamble: list[_TableLine], width: int) -> list[str]:
    """The names of the columns, from the nearest line above that has one for each."""
    for line in reversed(preamble[-5:]):
        # Quantum ESPRESSO ends its header in `EFermi = 15.3 eV`.
        text = re.sub(r"\s\S+\s*=.*", "", line.whole[:_LONGEST_LINE]).lstrip("#!%/ \t").strip()
        with_units = re.findall(r"\S+(?: [(\[][^()\[\]]*[)\]])?", text)
        for names in (_cells(text), re.split(r"\s{2,}|\t", text), with_units):
            if len(names) == width and not any(map(_NUMBER.fullmatch, names)):
                return names
    return []


def _index(column: Column, headers: list[str], width: int, path: PathLike) -> int:
    if not isinstance(column, str):
        if isinstance(column, bool) or not (isinstance(column, Integral) and 1 <= column <= width):
            raise ParseError(f"{path} has the columns 1 to {width}, and no column {column!r:.40}.")
        return int(column) - 1
    if not headers:
        raise ParseError(
            f"{path} has no header with one name for each of its {width} columns. Give the "
            "column's number, counted from 1."
        )
    wanted = unicodedata.normalize("NFKC", column).translate(LOOKALIKES)
    folded, *names = ("".join(name.casefold().split()) for name in (wanted, *headers))
    without_units = [re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name) for name in names]
    for text, candidates in ((wanted, headers), (folded, names), (folded, without_units)):
        matches = [k for k, name in enumerate(candidates) if name == text]
        if len(matches) > 1:
            numbers = listing(k + 1 for k in matches)
            raise ParseError(f"In {path}, the columns {numbers} fit {column}. Give one number.")
        if matches:
            return matches[0]
    raise ParseError(f"{path} has no column {abridge(column)}. {suggestion(column, headers)}")


def _value(cell: str) -> float:
    number = _NUMBER.fullmatch(cell)
    assert number is not None
    return float(f"{number[1].replace(',', '.')}e{number[2] or number[3] or 0}")


def _rows(
    rows: list[_TableLine], chosen: list[int] | None, headers: list[str], path: PathLike
) -> np.ndarray:
    """The chosen cells of each row; without a choice, the only two."""
    table, marks, width = [], set(), len(rows[0].cells)
    for row in rows:
        where = f"{path}, line {row.number}: {abridge(row.whole.strip(), 50)!r}"
        if chosen is None and row.numbers >= 2 and len(row.filled) > 2:
            choice = "its number or its header" if headers else "its number"
            raise ParseError(
                f"{where} has {len(row.filled)} columns, so it is not clear which two are meant. "
                f"Choose one with column=, by {choice}; with "
                "decimal commas, put a semicolon between the columns."
            )
        if chosen is not None and len(row.cells) != width:
            raise ParseError(
                f"{where} has {len(row.cells)} column(s), but the first row has {width}. Fix it, "
                "or say with lines=(first, last) where the table is."
            )
        cells = row.filled if chosen is None else [row.cells[k] for k in chosen]
        if len(cells) < 2 or not all(map(_NUMBER.fullmatch, cells)):
            advice = (
                "Stars are a number too wide for its Fortran format."
                if "**" in row.text
                else "Start a comment with #, or say with lines=(first, last) where the table is."
            )
            raise ParseError(f"{where} is not an energy and a density. {advice}")
        marks |= {mark for mark in ".," if mark in "".join(cells)}
        if len(marks) == 2:
            raise ParseError(
                f"{where}: the table has decimal points and decimal commas, so one of them may "
                "mark thousands. Use one throughout."
            )
        table.append(list(map(_value, cells)))
    return np.array(table).T


def read_table(
    path: PathLike,
    columns: Sequence[Column] = (),
    energy: Column | None = None,
    span: Sequence[int] | None = None,
) -> TableColumns:
    """The energies and the `columns`, from the lines in `span`, without titles and comments.

    Without a choice the table must have two columns.
    """
    preamble, rows = _split(list(_lines(path, span)), path)
    width = len(rows[0].cells)
    headers = _headers(preamble, width)
    title = "\n".join(line.whole for line in preamble)
    if not columns and energy is None:
        values = _rows(rows, None, headers, path)
        header = next((line for line in reversed(preamble) if line.cells), None)
        is_energy = [bool(_ENERGY.match(cell)) for cell in header.filled] if header else []
        swapped = header and is_energy == [False, True] and _DENSITY.match(header.text)
        return TableColumns(values[::-1] if swapped else values, [], title)
    first = _index(1 if energy is None else energy, headers, width, path)
    named = [name for name in headers if _ENERGY.match(name)]
    if energy is None and named and named[0] != headers[0]:
        raise ParseError(
            f"In {path}, the first column is {headers[0] or 'unnamed'}, but {named[0]} looks "
            "like the energy. Say which it is with energy_column=."
        )
    if not columns and width > 2:
        raise ParseError(f"{path} has {width} columns. Choose the density's with column=.")
    chosen = [first, *(_index(column, headers, width, path) for column in columns or [2 - first])]
    if first in chosen[1:]:
        raise ParseError(f"In {path}, column {first + 1} is the energy. Columns count from 1.")
    return TableColumns(
        _rows(rows, chosen, headers, path), [headers[k] for k in chosen if headers], title
    )
