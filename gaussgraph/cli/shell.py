"""What the two commands share: models, --set, grids, CSV, and one-line errors and warnings."""

import argparse
import csv
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from ..algebra.members import Member
from ..aliases import ArrayLike, Operators, Option
from ..console import printable
from ..errors import FileError, GaussGraphError, InputWarning, ParameterError
from ..files import PathLike, check_writable, is_stream, suffix_of, write_file
from ..model.from_text.model_file import load_sized
from ..model.interactions.decoupling import decouple
from ..model.library import NAMED
from ..model.model import Model, any_system_of, model_of
from ..model.sums.sizing import with_given_sizes
from ..model.sums.system_with_sums import SystemWithSums
from ..text.interpret import read_number
from ..version import __version__
from .ready_made import ready_made

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_GRID = "-5:5:1001"
IMAGES = ("png", "svg", "pdf")
_MOST_POINTS = 10_000_000


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help=f"a model file (.toml), or one of the ready-made models: {', '.join(NAMED)}",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter a value, as in t=0.5; repeat for more. It also takes a size, as in "
        "N=10, and the options of a ready-made model, as in sites=10 or spinful=true",
    )


def _find_model(name: str, settings: dict[str, str]) -> tuple[Model, dict[str, str]]:
    """The model in a file or a ready-made one, and the settings that remain to be applied."""
    if os.path.isfile(name) or os.path.splitext(name)[1] or os.sep in name:
        return load_sized(name, settings), settings
    return ready_made(name, settings)


def model_and_values(
    arguments: argparse.Namespace, read: Callable[[str], ArrayLike] | None = None
) -> tuple[Model, dict[str, ArrayLike]]:
    """The model, with the sizes that --set gives, and the other values, as numbers by default."""
    settings = cast(dict[str, str], assignments(arguments.set, str))
    model, texts = _find_model(arguments.model, settings)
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
    if brackets := re.fullmatch(r"\s*\[(.*)\]\s*", text):
        return [read(part) for part in brackets[1].split(",")]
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


@contextmanager
def _one_line_warnings(command: str) -> Iterator[None]:
    """Print each different `InputWarning` once, without Python's file name and line of source."""
    show_other, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Option) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *place)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"{command}: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        if not sys.warnoptions:  # The user's -W or PYTHONWARNINGS has precedence.
            warnings.simplefilter("always", InputWarning)
        warnings.showwarning = cast(Option, show)
        yield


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
        with _one_line_warnings(parser.prog):
            return int(arguments.action(arguments) or 0)
    except (GaussGraphError, InputWarning) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{parser.prog}: interrupted", file=sys.stderr)
        return 130


def first_mode(model: Model) -> str:
    """The name of the operator that a command takes if --of is not given."""
    name = any_system_of(model).first_mode().name
    if isinstance(name, Member):
        return f"{name.family}[{', '.join(map(str, name.indices))}]"
    return name
