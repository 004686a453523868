"""A model as JSON data and back. Reading builds listed sympy objects and runs no text."""

from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from gaussgraph import (
    Chain,
    Continuum,
    CustomLead,
    FlatBand,
    ModelError,
    Periodic,
    Superconductor,
    Tabulated,
    WideBand,
)
from gaussgraph.companion import Evaluator, Lead, Op, Option, Polynomial, System, symbol_named

_FUNCTIONS = {
    **{name: x for name, x in vars(sp.functions).items() if isinstance(x, sp.FunctionClass)},
    **{name: getattr(sp, name) for name in ("Add", "Mul", "Pow")},
}
#: Fractions of a band edge, so that a stored function keeps its shape at any temperature.
_TOWARDS_ZERO = np.geomspace(1e-16, 0.1, 1500)
_LEADS: dict[str, type[Lead]] = {
    lead.kind: lead
    for lead in (
        Chain,
        Continuum,
        CustomLead,
        FlatBand,
        Periodic,
        Superconductor,
        Tabulated,
        WideBand,
    )
}
_CONSTANTS = {"I": sp.I, "pi": sp.pi, "E": sp.E}


#: What `json` reads and writes.
Json: TypeAlias = Any


def _write(x: Option) -> Json:
    if x is None:
        return None
    if isinstance(x, tuple):
        return ["numbers", list(x)]
    if isinstance(x, sp.MatrixBase):
        return ["matrix", x.rows, x.cols, [_write(entry) for entry in x]]
    if x.is_Symbol:
        return ["symbol", x.name, dict(sorted(x._assumptions_orig.items()))]
    if x.is_Rational:
        return ["rational", str(x.p), str(x.q)]
    if x.is_Float:
        sign, mantissa, exponent, _ = x._mpf_
        return ["float", str((-1) ** sign * mantissa), int(exponent), x._prec]
    if x.func in _FUNCTIONS.values() and all(isinstance(a, sp.Expr) for a in x.args):
        return [x.func.__name__, *map(_write, x.args)]
    if x in _CONSTANTS.values():
        return [str(x)]
    raise ModelError(f"A result file cannot hold the coefficient {x}. Make it a parameter.")


def _read(data: Json) -> Option:
    if data is None:
        return None
    kind, *rest = data
    if kind == "numbers":
        return np.array(rest[0], float)
    if kind == "matrix":
        return sp.ImmutableMatrix(int(rest[0]), int(rest[1]), [_read(entry) for entry in rest[2]])
    if kind == "symbol":
        return symbol_named(str(rest[0]), **rest[1])
    if kind == "rational":
        return sp.Rational(int(rest[0]), int(rest[1]))
    if kind == "float":
        return sp.Float(int(rest[0]), precision=int(rest[2])) * sp.Float(
            2, precision=int(rest[2])
        ) ** int(rest[1])
    if kind == "conjugate":
        return sp.conjugate(_read(rest[0]), evaluate=False)
    return _CONSTANTS[kind] if kind in _CONSTANTS else _FUNCTIONS[kind](*map(_read, rest))


def read_op(data: Json) -> Op:
    return Op(int(data[0]), str(data[1]), float(data[2]))


def _is_python_function(lead: Lead) -> bool:
    return lead.kind == "custom" and not isinstance(lead.settings["g"], sp.Expr)


def has_python_function(system: System) -> bool:
    """Whether the g of some lead is a Python function."""
    return any(map(_is_python_function, system.leads.values()))


def _storable(lead: Lead) -> Lead:
    """A Python function cannot be stored without pickle, so a fine table of its band is."""
    if not _is_python_function(lead):
        return lead
    if lead.symbols():
        raise ModelError("To store a lead whose g is a Python function, give its band as numbers.")
    band = lead.band(Evaluator({}))
    low, high = band.knots[0], band.knots[-1]
    across = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 4001))) / 2
    mesh = np.unique(np.concatenate([across, *(edge * _TOWARDS_ZERO for edge in (low, high))]))
    return Tabulated(*lead.modes, energies=mesh, density=band.density(mesh))


def system_data(system: System) -> dict[str, Json]:
    leads = {name: _storable(lead) for name, lead in system.leads.items()}
    return {
        "modes": [list(op) for op in system.modes.values()],
        "terms": [
            [[list(op) for op in m], _write(c)] for m, c in sorted(system.hamiltonian.terms.items())
        ],
        "leads": {
            name: {
                "kind": lead.kind,
                "modes": list(lead.modes),
                "settings": {k: _write(x) for k, x in lead.settings.items()},
            }
            for name, lead in leads.items()
        },
        "defaults": {name: _write(x) for name, x in system.defaults.items()},
    }


def system_from(data: dict[str, Json]) -> System:
    terms = Polynomial.collect((tuple(map(read_op, m)), _read(c)) for m, c in data["terms"])
    leads = {
        name: _LEADS[lead["kind"]](
            *lead["modes"], **{k: _read(x) for k, x in lead["settings"].items()}
        )
        for name, lead in data["leads"].items()
    }
    defaults = {name: _read(x) for name, x in data["defaults"].items()}
    return System.checked(terms, leads, defaults, map(read_op, data["modes"]), trusted=leads)
