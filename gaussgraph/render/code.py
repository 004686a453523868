"""A formula as a standalone function in Python, C or Mathematica, through sympy's printers."""

import keyword
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from ..algebra.coefficients import BandSum, omega
from ..algebra.names import spelt_out
from ..algebra.opaque import Opaque
from ..errors import ModelError, suggestion
from ..symbolic.formula import Definition
from .code_printers import C, Mathematica, Printer, Python

#: Each piece's name and code, the result last.
Lines = list[tuple[sp.Symbol, str]]
_NOTE = "Retarded Green's function. Where it gives NaN, add a tiny imaginary part to omega."
_GENERIC = "It holds for generic values, and may give NaN where a denominator vanishes."


def _identifiers(symbols: Sequence[sp.Symbol], language: str) -> dict[sp.Symbol, sp.Symbol]:
    """Names of letters and digits alone, so that no text of the user's reaches the code."""
    taken, names = {"omega", "numpy", "scipy", "green", "abs", "complex", "sorted", "round"}, {}
    for symbol in symbols:
        text = spelt_out(symbol.name)
        for mark, word in (("†", "_dag"), ("'", "_prime"), ("+", "_plus"), ("-", "_minus")):
            text = text.replace(mark, word)
        words = re.findall("[A-Za-z0-9]+", text) or ["x"]
        if language == "mathematica":
            name = "v" + "".join(word[0].upper() + word[1:] for word in words)
        else:
            name = "v_" * (language == "c" or words[0][0].isdigit()) + "_".join(words)
        while name in taken or keyword.iskeyword(name):
            name += "x" if language == "mathematica" else "_"
        taken.add(name)
        names[symbol] = sp.Symbol(name, **symbol.assumptions0)
    return names


class _Function(NamedTuple):
    name: str
    #: The frequency, if it has one, and then the parameters.
    arguments: list[sp.Symbol]
    lines: Lines
    real: bool

    @property
    def note(self) -> str:
        return _NOTE if self.name == "green" else _GENERIC


def _in_python(f: _Function) -> str:
    body = "".join(f"    {name} = {text}\n" for name, text in f.lines)
    result = str(f.lines[-1][0])
    if omega in f.arguments:
        body, result = f"    omega = numpy.asarray(omega, complex)\n{body}", f"{result} + 0 * omega"
    return (
        f'def {f.name}({", ".join(map(str, f.arguments))}):\n    """{f.note}"""\n'
        f"{body}    return {f'numpy.real({result})' if f.real else result}\n"
    )


def _in_c(f: _Function) -> str:
    typed = [
        f"double {'' if a.is_real or (f.real and a == omega) else 'complex '}{a}"
        for a in f.arguments
    ]
    body = "".join(f"    const double complex {name} = {text};\n" for name, text in f.lines)
    kind, result = (
        ("double", f"creal({f.lines[-1][0]})") if f.real else ("double complex", f.lines[-1][0])
    )
    return (
        f"/* {f.note} */\n{kind} {f.name}({', '.join(typed) or 'void'})\n"
        f"{{\n{body}    return {result};\n}}\n"
    )


def _in_mathematica(f: _Function) -> str:
    patterns = ", ".join(f"{name}_" for name in f.arguments)
    body = "".join(f"  {name} = {text};\n" for name, text in f.lines)
    local, result = ", ".join(str(name) for name, _ in f.lines), f.lines[-1][0]
    name = re.sub("_(.)", lambda m: m[1].upper(), f.name)
    return f"(* {f.note} *)\n{name}[{patterns}] := Module[{{{local}}},\n{body}  {result}\n]\n"


LANGUAGES: dict[str, tuple[type[Printer], Callable[[_Function], str]]] = {
    "python": (Python, _in_python),
    "c": (C, _in_c),
    "mathematica": (Mathematica, _in_mathematica),
}


def _function(name: str, definitions: Sequence[Definition], language: str, real: bool) -> str:
    for _, value in definitions:
        if value.has(BandSum, Opaque, sp.core.function.AppliedUndef):
            raise ModelError(
                "Only a closed form can be exported as code, and a continuum, tabulated, periodic "
                "or callable lead has none. Put another lead in its place, or use lambdify()."
            )
    pieces = [d.symbol for d in definitions]
    used = set().union(*(d.value.free_symbols for d in definitions))
    parameters = sorted(used - {omega, *pieces}, key=str)
    names = _identifiers([*parameters, *pieces], language)
    printer, write = LANGUAGES[language]
    lines = [(names[s], printer().doprint(x.xreplace(names))) for s, x in definitions]
    first = [omega] if name == "green" or omega in used else []
    return write(_Function(name, [*first, *(names[p] for p in parameters)], lines, real))


def source_code(
    functions: Mapping[str, Sequence[Definition]], language: str, real: bool = False
) -> str:
    """A function for each name, of omega and then the parameters in alphabetical order."""
    if language not in LANGUAGES:
        raise ModelError(f"There is no export to {language}. {suggestion(language, LANGUAGES)}")
    texts = [_function(name, pieces, language, real) for name, pieces in functions.items()]
    if language == "python":
        special = any("scipy.special." in text for text in texts)
        return "\n\n".join(["import numpy\n" + "import scipy.special\n" * special, *texts])
    return "\n".join(["#include <tgmath.h>\n"] * (language == "c") + texts)
