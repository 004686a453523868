"""A formula as a standalone function in Python, C or Mathematica, through sympy's printers."""

import itertools
import keyword
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from .. import limits
from ..algebra.coefficients import BandSum, omega
from ..algebra.evaluation.numeric_matrix import NumericEntry
from ..algebra.names import spelt_out
from ..closed_form.frequency_sums.special_functions import LogGamma, Polygamma, by_stirling
from ..closed_form.frequency_sums.unsummed import OverFrequencies
from ..errors import ModelError, suggestion
from ..symbolic.definitions import Definition
from ..symbolic.open_sums.recursion import Loop, Recursion
from .code_printers import C, Mathematica, Printer, Python

_NOTE = "Retarded Green's function. Where it gives NaN, add a tiny imaginary part to omega."
_GENERIC = "It holds for generic values, and may give NaN where a denominator vanishes."
#: The names that the generated code uses itself.
_RESERVED = {"omega", "green", "entries", "numpy", "scipy"}
_RESERVED |= {"abs", "complex", "int", "isinstance", "range", "round", "sorted"}


def _identifiers(
    symbols: Sequence[sp.Symbol], whole: Collection[sp.Symbol], language: str
) -> dict[sp.Symbol, sp.Symbol]:
    """Names of letters and digits alone, so that no text of the user's reaches the code."""
    taken, names = set(_RESERVED), {}
    for symbol in symbols:
        text = spelt_out(symbol.name)
        for mark, word in (("†", "_dag"), ("'", "_prime"), ("+", "_plus"), ("-", "_minus")):
            text = text.replace(mark, word)
        words = re.findall("[A-Za-z0-9]+", text) or ["x"]
        if language == "mathematica":
            name = "v" + "".join(word[0].upper() + word[1:] for word in words)
        elif language == "c" or words[0][0].isdigit():
            name = "_".join(["v", *words])
        else:
            name = "_".join(words)
        while name in taken or keyword.iskeyword(name):
            name += "x" if language == "mathematica" else "_"
        taken.add(name)
        names[symbol] = sp.Symbol(
            name, **({"integer": True} if symbol in whole else symbol.assumptions0)
        )
    return names


class _Statement(NamedTuple):
    """A "constant", a "variable" or a "change" of that; or the "loop" over an index and its "end",
    for which `values` has the first value, the last and the step."""

    kind: str
    symbol: sp.Symbol
    values: tuple[sp.Expr, ...]


def _as_loop(x: sp.Sum | OverFrequencies) -> Recursion:
    if isinstance(x, OverFrequencies):
        return x.as_loop()
    ((k, first, last),), total = x.limits, sp.Dummy("sum")
    return Recursion(Loop.of((k, first, last, 1, 0), [total], [0], [], [total + x.function]), 0)


def _statements(definitions: Sequence[Definition], has_polygamma: bool) -> Iterator[_Statement]:
    """Each recursion and each sum is a loop, which stands before its first use. In a language
    without a complex ψ(z) and ln Γ(z), each of those is written out there too."""
    done: dict[sp.Expr, sp.Symbol] = {}

    def looped(loop: Loop) -> Iterator[_Statement]:
        if loop.length.is_infinite:
            raise ModelError("An infinite sum without a closed form cannot be exported as code.")
        own = {s: sp.Dummy(s.name, **s.assumptions0) for s in loop.bound_symbols}
        inner, ahead = loop.xreplace(own), [sp.Dummy("next") for _ in loop.states]
        for state, start in zip(inner.states, inner.starts):
            yield from assigned("variable", state, start)
        yield _Statement("loop", inner.index, (loop.first, loop.last, loop.step))
        single = len(ahead) == 1
        for symbol, x in (*inner.body, *zip([] if single else ahead, inner.updates)):
            yield _Statement("constant", symbol, (x,))
        for k, state in enumerate(inner.states):
            yield _Statement("change", state, (inner.updates[k] if single else ahead[k],))
            done[Recursion(loop, k)] = state
        yield _Statement("end", inner.index, (loop.first, loop.last, loop.step))

    def assigned(kind: str, symbol: sp.Symbol, x: sp.Expr) -> Iterator[_Statement]:
        for function in [] if has_polygamma else sorted(x.atoms(Polygamma, LogGamma), key=str):
            if function not in done:
                n = int(function.args[0]) if isinstance(function, Polygamma) else -1
                z, done[function] = sp.Dummy("z"), sp.Dummy("log_gamma" if n < 0 else "psi")
                yield _Statement("constant", z, (function.args[-1],))
                yield _Statement("constant", done[function], (by_stirling(n, z, sp.log),))
        sums = x.atoms(sp.Sum, OverFrequencies)
        for part in [x] if isinstance(x, Recursion) else sorted(sums, key=str):
            recursion = part if isinstance(part, Recursion) else _as_loop(part)
            if part not in done:
                yield from () if recursion in done else looped(recursion.loop)
                done[part] = done[recursion]
        yield _Statement(kind, symbol, (x.xreplace(done),))

    for symbol, value in definitions:
        yield from assigned("constant", symbol, value)


class _Function(NamedTuple):
    name: str
    #: The frequency, if it has one, and then the parameters.
    arguments: list[sp.Symbol]
    arrays: set[sp.Symbol]
    #: The sizes and indices among the symbols.
    counts: set[sp.Symbol]
    #: Each statement's kind, name and code.
    lines: list[tuple[str, sp.Symbol, list[str]]]
    #: The name of the result, or those of a matrix's entries row by row.
    result: sp.Symbol | list[list[sp.Symbol]]
    real: bool

    @property
    def note(self) -> str:
        return _NOTE if self.name == "green" else _GENERIC

    def body(self, indent: str, templates: Mapping[str, str]) -> str:
        """A template has the name as {n} and the code by number; {more} compares with the last."""
        text, depth = "", 1
        for kind, name, values in self.lines:
            depth -= kind == "end"
            more = ">=" if values[-1] == "-1" else "<="
            line = templates.get(kind, templates["constant"]).format(*values, n=name, more=more)
            if line:
                text += f"{indent * depth}{line}\n"
            depth += kind == "loop"
        return text


def _as_doubles(f: _Function) -> Iterator[str]:
    """Python statements that convert the arguments, since numpy's integers overflow silently."""
    for a in f.arguments:
        if a == omega:
            yield "omega = numpy.asarray(omega, complex)"
        elif a in f.arrays:
            yield f"{a} = 1.0 * {a} if isinstance({a}, numpy.ndarray) else {a}"
        elif a not in f.counts:
            yield f"{a} = numpy.multiply(1.0, {a})"


def _in_python(f: _Function) -> str:
    templates = {"constant": "{n} = {0}", "end": ""}
    templates["loop"] = "for {n} in range(int({0}), int({1}) + {2}, {2}):"
    body = f.body("    ", templates).replace(") + -1, -1):", ") - 1, -1):")
    body = "".join(f"    {line}\n" for line in _as_doubles(f)) + body
    to_shape = " + 0 * omega" if omega in f.arguments else ""
    if isinstance(f.result, list):
        entries = ", ".join(f"{x}{to_shape}" for row in f.result for x in row)
        body += f"    entries = numpy.stack(numpy.broadcast_arrays({entries}), -1)\n"
        result = f"entries.reshape(*entries.shape[:-1], {len(f.result)}, {len(f.result[0])})"
    else:
        result = f"{f.result}{to_shape}"
    return (
        f'def {f.name}({", ".join(map(str, f.arguments))}):\n    """{f.note}"""\n'
        f"{body}    return {f'numpy.real({result})' if f.real else result}\n"
    )


def _in_c(f: _Function) -> str:
    """Sizes and indices are doubles too, so that j/N is no division of whole numbers."""
    typed = []
    for a in f.arguments:
        number = "double" if a.is_real or (f.real and a == omega) else "double complex"
        typed.append(f"const {number} *{a}" if a in f.arrays else f"{number} {a}")
    templates = {
        "constant": "const double complex {n} = {0};",
        "variable": "double complex {n} = {0};",
        "change": "{n} = {0};",
        "loop": "for (double {n} = {0}; {n} {more} {1}; {n} += {2}) {{",
        "end": "}}",
    }
    body, kind = f.body("    ", templates), "double" if f.real else "double complex"
    if isinstance(f.result, list):
        typed.append(f"{kind} out[{len(f.result)}][{len(f.result[0])}]")
        kind = "void"
        for i, row in enumerate(f.result):
            body += "".join(f"    out[{i}][{j}] = {x};\n" for j, x in enumerate(row))
    else:
        body += f"    return {f'creal({f.result})' if f.real else f.result};\n"
    return f"/* {f.note} */\n{kind} {f.name}({', '.join(typed) or 'void'})\n{{\n{body}}}\n"


def _in_mathematica(f: _Function) -> str:
    patterns = ", ".join(f"{name}_" for name in f.arguments)
    templates = {"constant": "{n} = {0};", "loop": "Do[", "end": ", {{{n}, {0}, {1}, {2}}}];"}
    local = ", ".join(dict.fromkeys(str(name) for _, name, _ in f.lines))
    name = re.sub("_(.)", lambda m: m[1].upper(), f.name)
    result = str(f.result).replace("[", "{").replace("]", "}")
    return (
        f"(* {f.note} *)\n{name}[{patterns}] := Module[{{{local}}},\n"
        f"{f.body('  ', templates)}  {result}\n]\n"
    )


LANGUAGES: dict[str, tuple[type[Printer], Callable[[_Function], str]]] = {
    "python": (Python, _in_python),
    "c": (C, _in_c),
    "mathematica": (Mathematica, _in_mathematica),
}


def _check_indices(statements: Sequence[_Statement]) -> None:
    """Raise an error for a negative index, which Python would count from the end."""
    ranges = {s.symbol: s.values[:2] for s in statements if s.kind == "loop"}
    for entry in (i for s in statements for i in s.values[0].atoms(sp.Indexed)):
        for index, end in itertools.product(entry.indices, (0, 1)):
            x = index.xreplace({j: ends[end] for j, ends in ranges.items()})
            if x.xreplace(dict.fromkeys(x.free_symbols, sp.Integer(limits.MODES))).is_negative:
                raise ModelError(
                    f"The arrays of exported code start at 0, but {entry.base} has the index {x}."
                )


def _function(name: str, definitions: Sequence[Definition], language: str, real: bool) -> str:
    for _, value in definitions:
        if value.has(BandSum, NumericEntry, sp.core.function.AppliedUndef):
            raise ModelError(
                "Only a closed form can be exported as code, and a continuum, tabulated, periodic "
                "or callable lead has none. Put another lead in its place, or use lambdify()."
            )
    *subexpressions, (result, value) = definitions
    if value.is_Matrix:
        entries = [[sp.Dummy("entry") for _ in range(value.cols)] for _ in range(value.rows)]
        definitions = [*subexpressions, *map(Definition, itertools.chain(*entries), value)]
    statements = list(_statements(definitions, has_polygamma=language == "mathematica"))
    _check_indices(statements)
    local = list(dict.fromkeys(s.symbol for s in statements))
    values = [x for s in statements for x in s.values]
    indexed = {i for x in values for i in x.atoms(sp.Indexed)}
    used = set().union(*(x.free_symbols for x in values)) - indexed
    counts = [x for s in statements if s.kind == "loop" for x in (s.symbol, *s.values)]
    whole = {s for x in (*counts, *(k for i in indexed for k in i.indices)) for s in x.free_symbols}
    parameters = sorted(used - {omega, *local}, key=str)
    names = _identifiers([*parameters, *local], whole, language)
    printer, write = LANGUAGES[language]
    lines = [
        (s.kind, names[s.symbol], [printer().code(x.xreplace(names)) for x in s.values])
        for s in statements
    ]
    first = [omega] if name == "green" or omega in used else []
    return write(
        _Function(
            name,
            [*first, *(names[p] for p in parameters)],
            {names[i.base.label] for i in indexed},
            {names[s] for s in whole if s in names},
            lines,
            [[names[x] for x in row] for row in entries] if value.is_Matrix else names[result],
            real,
        )
    )


def source_code(
    functions: Mapping[str, Sequence[Definition]], language: str, real: bool = False
) -> str:
    """A function for each name, of omega and then the parameters in alphabetical order."""
    if language not in LANGUAGES:
        raise ModelError(f"There is no export to {language}. {suggestion(language, LANGUAGES)}")
    texts = [_function(name, formula, language, real) for name, formula in functions.items()]
    if language == "python":
        imports = "import numpy\n"
        if any("scipy.special." in text for text in texts):
            imports += "import scipy.special\n"
        return "\n\n".join([imports, *texts])
    if language == "c":
        return "\n".join(["#include <tgmath.h>\n", *texts])
    return "\n".join(texts)
