"""A ready-made model from its name, with the arguments of its function taken from --set."""

import inspect
import re
from collections.abc import Mapping

from .. import limits
from ..errors import FileError, LimitError, ParameterError, abridge, suggestion
from ..model.library import NAMED
from ..model.model import Model
from ..text.interpret import read_number

#: Other names for an argument. A model file calls the length of a chain N.
_ALIASES = {"N": "sites"}
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "off", "0"), False)


def _argument(name: str, text: str, default: object) -> object:
    """The text as a value of the same kind as the argument's default."""
    text = text.strip()
    if isinstance(default, bool):
        if text.lower() not in _TRUTH:
            raise ParameterError(f"{name} is true or false, not {abridge(text)}.")
        return _TRUTH[text.lower()]
    if isinstance(default, str | None):
        return text
    if isinstance(default, int):
        if not re.fullmatch(r"[-+]?[0-9]{1,9}(\.0*)?", text):
            raise ParameterError(f"{name} is one whole number, not {abridge(text)}.")
        if float(text) > limits.MODES:
            raise LimitError(f"{name} = {text} is past the limit of {limits.MODES:,}.")
        return int(float(text))
    return read_number(text)


def ready_made(name: str, settings: Mapping[str, str]) -> tuple[Model, dict[str, str]]:
    """The model, and those of the `settings` that are not arguments of its function."""
    build = NAMED.get(name.replace("-", "_"))
    if build is None:
        raise FileError(
            f"{name} is neither a file nor a ready-made model. {suggestion(name, NAMED)}"
        )
    known, arguments, rest = inspect.signature(build).parameters, {}, {}
    for typed, text in settings.items():
        key = _ALIASES.get(typed, typed)
        if key not in known:
            rest[typed] = text
        elif key in arguments:
            raise ParameterError(f"--set gives {key} twice, under two names. Keep one of them.")
        else:
            arguments[key] = _argument(typed, text, known[key].default)
    return build(**arguments), rest
