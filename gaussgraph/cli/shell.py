"""What the two commands share: models, --set, grids, CSV, and errors without a traceback."""

import argparse
import csv
import io
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from ..algebra.members import Member
from ..aliases import ArrayLike, Operators
from ..console import printable
from ..errors import FileError, GaussGraphError, ParameterError, suggestion
from ..files import PathLike, check_writable, is_stream, suffix_of, write_file
from ..model.interactions.decoupling import decouple
from ..model.library import NAMED
from ..model.model import Model, any_system_of, model_of
from ..model.model_file import load_sized
from ..model.sums.sizing import with_given_sizes
from ..model.sums.system_with_sums import SystemWithSums
from ..text.interpret import read_number
from ..version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_GRID = "-5:5:1001"
IMAGES = ("png", "svg", "pdf")
_MOST_POINTS = 10_000_000


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", help=f"a model file, or one of: {', '.join(NAMED)}"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value; repeat for more",
    )


def _find_model(name: str, sizes: Mapping[str, str]) -> Model:
    if os.path.isfile(name) or os.path.splitext(name)[1] or os.sep in name:
        return load_sized(name, sizes)
    if name.replace("-", "_") not in NAMED:
        raise FileError(
            f"{name} is neither a file nor a ready-made model. {suggestion(name, NAMED)}"
        )
    return NAMED[name.replace("-", "_")]()


def model_and_values(
    arguments: argparse.Namespace, read: Callable[[str], ArrayLike] | None = None
) -> tuple[Model, dict[str, ArrayLike]]:
    """The model, with the sizes that --set gives, and the other values, as numbers by default."""
    texts = cast(dict[str, str], assignments(arguments.set, str))
    model = _find_model(arguments.model, texts)
    system = any_system_of(model)
    rest: Mapping[str, ArrayLike] = {n: x for n, x in texts.items() if n not in system.sizes}
    if isinstance(system, SystemWithSums) and (sizes := system.split(texts)[0]):
        model = model_of(with_given_sizes(system, sizes))
        rest = system.left_for(any_system_of(model), rest)
    if method := getattr(arguments, "decouple", None):
        model = decouple(model, method, broken=arguments.broken)
    return model, {name: _listed(str(text), read or number) for name, text in rest.items()}


def _listed(text: str, read: Callable[[str], ArrayLike]) -> ArrayLike:
    """One value, or those of an indexed parameter as [0.1, 0.2]."""
    if found := re.fullmatch(r"\s*\[(.*)\]\s*", text):
        return [read(part) for part in found[1].split(",")]
    return read(text)


def operators(text: str | None) -> Operators | None:
    """One operator's text, or a list of those between commas."""
    parts = re.split(r",(?![^\[{]*[]}])", text or "")
    return parts if len(parts) > 1 else text


def number(text: str) -> complex:
    value = complex(read_number(text))
    return value if value.imag else value.real


def grid(text: str) -> np.ndarray:
    """START:STOP:COUNT, or numbers between commas."""
    if ":" not in text:
        return np.array([number(part) for part in text.split(",")])
    parts = text.split(":")
    if (
        len(parts) != 3
        or not re.fullmatch("[0-9]{1,9}", parts[2])
        or not 0 < int(parts[2]) <= _MOST_POINTS
    ):
        raise ParameterError(
            f"Write a grid as START:STOP:COUNT with 1 to {_MOST_POINTS:,} points, not {text}."
        )
    return np.linspace(number(parts[0]), number(parts[1]), int(parts[2]))


def number_or_grid(text: str) -> ArrayLike:
    return grid(text) if ":" in text or "," in text else number(text)


def assignments(
    texts: Sequence[str], read: Callable[[str], ArrayLike] = number
) -> dict[str, ArrayLike]:
    values = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise ParameterError(f"Write NAME=VALUE, not {text}.")
        values[name.strip()] = read(value)
    return values


def output_format(path: str | None, allowed: Sequence[str]) -> str:
    """The format asked for, once it is certain that the file can be written."""
    if path is None:
        return "csv"
    unnamed = "csv" in allowed and not Path(path).suffix and is_stream(path)
    kind = "csv" if unnamed else suffix_of(path, allowed)
    check_writable(path)
    return kind


def _print(text: str) -> None:
    try:
        sys.stdout.write(printable(text))
        sys.stdout.flush()
    except OSError as error:
        # What is left in the buffer would fail once more when Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise FileError(f"Cannot write the output: {error.strerror}.") from None


def write_text(text: str, path: PathLike | None) -> None:
    if path is None:
        _print(text)
    else:
        write_file(path, text.encode())


def write_csv(columns: Mapping[str, ArrayLike], path: PathLike | None) -> None:
    def cell(x: object) -> object:
        # A spreadsheet would run text that starts like a formula.
        return "'" + x if isinstance(x, str) and x.lstrip().startswith(tuple("=+-@")) else x

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows(
        map(cell, row) for row in zip(*(np.asarray(c).tolist() for c in columns.values()))
    )
    write_text(text.getvalue(), path)


def write_plot(draw: Callable[["Axes"], object], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    draw(figure.subplots())
    image = io.BytesIO()
    figure.savefig(image, format=suffix_of(path, IMAGES), dpi=150)
    write_file(path, image.getvalue())


def run(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    """Parse and call `action`. The exit status is 1 for faulty input and 130 after Ctrl-C."""
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    words = list(sys.argv[1:] if argv is None else argv)
    for k in range(len(words) - 1, 0, -1):
        # argparse would take the grid -5:5:101 for an option.
        if re.match(r"-[0-9.]", words[k]) and re.fullmatch(r"--[\w-]+", words[k - 1]):
            words[k - 1 : k + 1] = [f"{words[k - 1]}={words[k]}"]
    arguments = parser.parse_args(words)
    try:
        return int(arguments.action(arguments) or 0)
    except GaussGraphError as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{parser.prog}: interrupted", file=sys.stderr)
        return 130


def first_mode(model: Model) -> str:
    system = any_system_of(model)
    if isinstance(system, SystemWithSums) and not system.device_modes():
        name = system.first_member().name
        return (
            f"{name.family}[{', '.join(map(str, name.indices))}]"
            if isinstance(name, Member)
            else name
        )
    modes = system.device_modes() or list(system.modes.values())
    return modes[0].name
