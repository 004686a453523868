"""A formula as a standalone function in Python, C or Mathematica, through sympy's printers."""

import keyword
import re
from collections.abc import Callable, Sequence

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


def _identifiers(symbols: Sequence[sp.Symbol], language: str) -> dict[sp.Symbol, sp.Symbol]:
    """Names of letters and digits alone, so that no text of the user's reaches the code."""
    taken, names = {"omega", "numpy", "scipy", "green", "abs", "complex"}, {}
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


def _python_function(arguments: list[sp.Symbol], lines: Lines) -> str:
    signature = ", ".join(["omega", *map(str, arguments)])
    body = "".join(f"    {name} = {text}\n" for name, text in lines)
    imports = "import numpy\n" + "import scipy.special\n" * ("scipy.special." in body)
    return (
        f'{imports}\n\ndef green({signature}):\n    """{_NOTE}"""\n'
        f"    omega = numpy.asarray(omega, complex)\n{body}    return {lines[-1][0]} + 0 * omega\n"
    )


def _c_function(arguments: list[sp.Symbol], lines: Lines) -> str:
    typed = [f"double {'' if a.is_real else 'complex '}{a}" for a in arguments]
    body = "".join(f"    const double complex {name} = {text};\n" for name, text in lines)
    return (
        f"#include <tgmath.h>\n\n/* {_NOTE} */\n"
        f"double complex green({', '.join(['double complex omega', *typed])})\n"
        f"{{\n{body}    return {lines[-1][0]};\n}}\n"
    )


def _mathematica_function(arguments: list[sp.Symbol], lines: Lines) -> str:
    patterns = ", ".join(f"{name}_" for name in ["omega", *arguments])
    body = "".join(f"  {name} = {text};\n" for name, text in lines)
    local, result = ", ".join(str(name) for name, _ in lines), lines[-1][0]
    return f"(* {_NOTE} *)\ngreen[{patterns}] := Module[{{{local}}},\n{body}  {result}\n]\n"


LANGUAGES: dict[str, tuple[type[Printer], Callable[[list[sp.Symbol], Lines], str]]] = {
    "python": (Python, _python_function),
    "c": (C, _c_function),
    "mathematica": (Mathematica, _mathematica_function),
}


def function_code(definitions: Sequence[Definition], language: str) -> str:
    """`green(omega, parameters in alphabetical order)`."""
    if language not in LANGUAGES:
        raise ModelError(f"There is no export to {language}. {suggestion(language, LANGUAGES)}")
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
    make_printer, function = LANGUAGES[language]
    printer = make_printer()
    lines = [(names[s], printer.doprint(x.xreplace(names))) for s, x in definitions]
    return function([names[p] for p in parameters], lines)
