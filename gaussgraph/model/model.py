"""The model: a Hamiltonian, its leads and its default parameters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from ..algebra import hermiticity as checks
from ..algebra import printing
from ..algebra.evaluator import Evaluator
from ..algebra.matrices import matrix_entries, pairing_terms
from ..algebra.operators import as_expression, fermions
from ..algebra.polynomial import ANNIHILATION, MAJORANA, Monomial, Op, Polynomial, term_text
from ..errors import ModelError, ParameterError, abridge, listing, suggestion
from ..leads.lead import Block, Lead
from ..text.interpret import read_operator
from . import parameters
from .parameters import Params

#: Preferred names for the pieces of a formula: operator → default name → chosen name.
Notation = Mapping[str, Mapping[str, str]]


class Model:
    """An immutable Hamiltonian with its leads, by name, and default parameter values.

    A default may be an expression in other parameters, and then follows their values.

    >>> import gaussgraph as gg
    >>> d, c = gg.fermions("d c")
    >>> e = sp.Symbol("epsilon", real=True)
    >>> Model(e * gg.dag(d) * d + gg.plus_hc(gg.dag(c) * d), {"L": gg.WideBand(c)}, {e: 0})
    Model(modes: c, d; leads: L; parameters: epsilon)
    """

    _polynomial: Polynomial
    _leads: dict[str, Lead]
    _defaults: dict[str, sp.Expr]
    _modes: dict[str, Op]
    _symbols: dict[str, sp.Symbol]
    _notation: Notation

    def __init__(self, H: Any, leads: Mapping[str, Lead] | None = None, params: Params = None):
        if isinstance(H, str):
            raise ModelError(
                "H is a sympy expression. Text belongs in a model file: gg.load(path)."
            )
        H = as_expression(H, "H")
        self._set_up(Polynomial.of(H), leads, params)
        self.__dict__["H"] = H

    @classmethod
    def _of(
        cls,
        polynomial: Polynomial,
        leads: Mapping[str, Lead] | None,
        params: Params,
        declared: Iterable[Op] = (),
        notation: Notation | None = None,
    ) -> "Model":
        model = object.__new__(cls)
        model._set_up(polynomial, leads, params, declared)
        model.__dict__["_notation"] = notation or {}
        return model

    def _set_up(
        self,
        polynomial: Polynomial,
        leads: Mapping[str, Lead] | None,
        params: Params,
        declared: Iterable[Op] = (),
    ) -> None:
        leads, params = {} if leads is None else leads, {} if params is None else params
        checks.check_terms(polynomial)
        present = polynomial.modes()
        _check_leads(leads, present)
        if not isinstance(params, Mapping):
            raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
        defaults = {key: as_expression(x, f"The default of {key}") for key, x in params.items()}
        symbols = symbols_of(polynomial, leads).union(
            *(value.free_symbols for value in defaults.values()),
        )
        lead_modes = [c for lead in leads.values() for c in lead.particles]
        ordered = sorted(present, key=lambda mode: mode.name)
        modes, known = checks.index_names([*declared, *ordered, *lead_modes], symbols)
        defaults = parameters.by_name(defaults, known)
        self.__dict__.update(
            _polynomial=checks.hermitian(polynomial),
            _leads=dict(leads),
            _defaults={name: defaults[name] for name in parameters.definition_order(defaults)},
            _modes=modes,
            _symbols=known,
            _notation={},
        )
        parameters.resolve(known, self._defaults, None, ())

    @classmethod
    def from_matrices(
        cls,
        h: Any,
        delta: Any = None,
        *,
        modes: str | Sequence[Any] | None = None,
        leads: Mapping[str, Lead] | None = None,
        params: Params = None,
    ) -> "Model":
        """H = Σ_ij h_ij c_i† c_j + Σ_{i<j} (Δ_ij c_i† c_j† + h.c.), with Δ antisymmetric.

        The matrices are sympy, numpy or scipy.sparse. The modes are c0, c1, … unless named.
        """
        n, hopping = matrix_entries(h, "h")
        m, pairing = (n, {}) if delta is None else matrix_entries(delta, "delta")
        if isinstance(modes, str):
            modes = np.atleast_1d(fermions(modes)).tolist()
        names = [f"c{i}" for i in range(n)] if modes is None else modes
        ops = [Op(ANNIHILATION, str(getattr(name, "name", name))) for name in names]
        if not n == m == len(ops) == len(set(ops)):
            raise ModelError(
                f"h is {n}×{n}, so delta must be too, and there must be {n} distinct modes."
            )
        normal = Polynomial.collect(((ops[i].dagger, ops[j]), x) for (i, j), x in hopping.items())
        return cls._of(normal + pairing_terms(pairing, ops), leads, params, ops)

    @cached_property
    def H(self) -> sp.Expr:
        """The Hamiltonian, as it was written."""
        return self._polynomial.as_sympy()

    @property
    def leads(self) -> Mapping[str, Lead]:
        """The leads by name."""
        return MappingProxyType(self._leads)

    @property
    def params(self) -> Mapping[str, sp.Expr]:
        """The default values by name."""
        return MappingProxyType(self._defaults)

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """The symbols of all parameters by name."""
        return MappingProxyType(self._symbols)

    @property
    def modes(self) -> Mapping[str, sp.Expr]:
        """The fermions and Majoranas by name."""
        return MappingProxyType({name: op.as_sympy() for name, op in self._modes.items()})

    def with_leads(self, leads: Mapping[str, Lead], params: Params = None) -> "Model":
        """A copy with these leads added, or put in the place of those with the same names."""
        leads = {**self._leads, **leads}
        _check_leads(leads, self._polynomial.modes())
        used = symbols_of(self._polynomial, leads)
        for name in reversed(self._defaults):
            if self._symbols[name] in used:
                used |= self._defaults[name].free_symbols
        defaults = {n: x for n, x in self._defaults.items() if self._symbols[n] in used}
        defaults |= {str(getattr(key, "name", key)): x for key, x in (params or {}).items()}
        return Model._of(self._polynomial, leads, defaults, self._modes.values(), self._notation)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model cannot be changed: make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: self.__dict__[name]
            for name in ("H", *Model.__annotations__)
            if name in self.__dict__
        }

    def __eq__(self, other: Any) -> bool:
        parts = ("_polynomial", "_leads", "_defaults", "_modes")
        return isinstance(other, Model) and all(vars(self)[p] == vars(other)[p] for p in parts)

    def __hash__(self) -> int:
        return hash(frozenset(self._polynomial.terms))

    def __repr__(self) -> str:
        return (
            f"Model(modes: {listing(self._modes)}; leads: {listing(self._leads)}; "
            f"parameters: {listing(self._symbols)})"
        )

    def _repr_latex_(self) -> str:
        terms = printing.polynomial_terms(islice(self._polynomial.terms.items(), 40))
        terms += [r"+ \dots"] * (len(self._polynomial.terms) > 40)
        return "$$" + printing.aligned([printing.equation("H", terms, per_line=6)]) + "$$"

    # What follows serves the rest of the two packages, and is no part of the public interface.

    @cached_property
    def _terms_with(self) -> dict[str, list[tuple[Monomial, sp.Expr]]]:
        index = defaultdict(list)
        for monomial, coefficient in self._polynomial.terms.items():
            for name in {op.name for op in monomial}:
                index[name].append((monomial, coefficient))
        return dict(index)

    @cached_property
    def _lead_of(self) -> dict[str, str]:
        return {mode: name for name, lead in self._leads.items() for mode in lead.modes}

    @cached_property
    def _lead_block(self) -> Block:
        """g⁻¹ of all leads."""
        block: Block = {}
        for name, lead in self._leads.items():
            block |= lead.inverse(name if len(self._leads) > 1 else "")
        return block

    def _device_modes(self) -> list[Op]:
        return [op for name, op in self._modes.items() if name not in self._lead_of]

    def _lead(self, name: str) -> Lead:
        if name not in self._leads:
            raise ModelError(f"The model has no lead {name}. {suggestion(str(name), self._leads)}")
        return self._leads[name]

    def _require_quadratic(self) -> None:
        for monomial, coefficient in self._polynomial.terms.items():
            if len(monomial) > 2:
                raise ModelError(
                    f"H is not quadratic: it has the term {term_text(monomial, coefficient)}. "
                    "Leave the term out, or solve the model with nrg.solve or gaussgraph-nrg."
                )

    def _operator(self, x: Any) -> Polynomial:
        """An operator, or its text, in this model's modes."""
        if isinstance(x, str):
            return read_operator(x, self._modes, self._symbols)
        polynomial = Polynomial.of(x if isinstance(x, Op) else as_expression(x, "An operator"))
        for mode in polynomial.modes():
            if self._modes.get(mode.name) != mode:
                kind = "Majorana" if mode.kind == MAJORANA else "fermion"
                hint = suggestion(mode.name, self._modes)
                if mode.name in self._modes:
                    hint = "It has that name for an operator of another kind or normalisation."
                raise ModelError(f"The model has no {kind} {mode.name}. {hint}")
        return polynomial

    def _linear(self, x: Any) -> dict[Op, sp.Expr]:
        """A linear combination of single operators."""
        terms = self._operator(x).terms
        if not terms or any(len(monomial) != 1 for monomial in terms):
            raise ModelError(
                f"{abridge(str(x))} is not one operator or a linear combination of them, "
                "such as d1, d1† or d1 + d2."
            )
        return {monomial[0]: coefficient for monomial, coefficient in terms.items()}

    def _vertex(self, x: Any) -> Op:
        (op, coefficient), *rest = self._linear(x).items()
        if rest or coefficient != 1:
            raise ModelError(f"A vertex is one operator, such as d1 or d1†, and not {x}.")
        return op

    def _values(
        self, params: Params, needed: Iterable[sp.Symbol], precise: bool = False
    ) -> dict[sp.Symbol, Any]:
        """Checked numbers for the parameters; `needed` may hold symbols from outside H."""
        needed = list(needed)
        known = self._symbols | {s.name: s for s in needed if s.name not in self._symbols}
        own = [known[s.name] for s in needed]
        values = parameters.resolve(known, self._defaults, params, own, precise)
        values |= {s: values[same] for s, same in zip(needed, own)}
        for lead in self._leads.values():
            if not precise and lead.symbols() <= values.keys():
                with np.errstate(all="ignore"):
                    lead.check(Evaluator({s: values[s] for s in lead.symbols()}))
        return values


def symbols_of(polynomial: Polynomial, leads: Mapping[str, Lead]) -> set[sp.Symbol]:
    """The parameters that a Hamiltonian and its leads depend on."""
    return polynomial.symbols().union(*(lead.symbols() for lead in leads.values()))


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise ModelError(
            f"Expected a model, not {type(model).__name__}. Make one with gg.Model(H) "
            "or gg.load(path)."
        )
    return model


def _check_leads(leads: Any, present: set[Op]) -> None:
    if not isinstance(leads, Mapping) or not all(
        isinstance(name, str) and isinstance(lead, Lead) for name, lead in leads.items()
    ):
        raise ModelError('leads maps names to leads, as in {"metal": gg.WideBand(c)}.')
    owner: dict[str, str] = {}
    for name, lead in leads.items():
        absent = [c for c in lead.particles if c not in present]
        # Of a wire's first cell, only some orbitals need touch the device.
        if len(absent) == len(lead.modes) or (absent and lead.kind != "periodic"):
            raise ModelError(
                f"The mode {absent[0]} of the lead {name} is not among the fermions of H. Couple "
                f"it, as in plus_hc(V * dag({absent[0]}) * d), or take it out of the lead."
            )
        for mode in lead.modes:
            if owner.setdefault(mode, name) != name:
                raise ModelError(
                    f"The mode {mode} is in the leads {owner[mode]} and {name}. Give each its own."
                )
