"""What a model holds, as the layers of both packages read it. Users hold a `Model`."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import sympy as sp

from ..algebra import hermiticity
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.names import find_name
from ..algebra.operators import as_expression
from ..algebra.polynomial import (
    ANNIHILATION,
    Monomial,
    Op,
    Polynomial,
    anticommutators,
    is_interaction,
    term_text,
)
from ..algebra.sums import Rule, Term, bound_in, named_entries, places, put_in, written_out
from ..aliases import ArrayLike, Evaluated, OperatorLike, Params
from ..errors import ModelError, ParameterError, abridge, suggestion
from ..holding import PicklesWithoutCaches
from ..leads.lead import Lead, norms_of
from ..leads.lead_block import Entries, LeadBlock
from ..text.indices import Whole
from ..text.interpret import read_operator
from . import parameters
from .arrays import name_in, with_entries
from .consistency import check_formal_levels, check_leads, index_names
from .exact_values import exact_values
from .numeric_hamiltonian import NumericHamiltonian

#: Preferred names for the subexpressions of a formula: operator → default name → chosen name.
Notation = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True, eq=False, repr=False)
class System(PicklesWithoutCaches):
    """A checked Hamiltonian with its leads. `system_of(model)` gives it."""

    hamiltonian: Polynomial
    leads: Mapping[str, Lead]
    #: In the order of definition: a default may use those before it.
    defaults: Mapping[str, sp.Expr]
    modes: Mapping[str, Op]
    symbols: Mapping[str, sp.Symbol]
    notation: Notation
    #: Of a model that was made from one with open sizes: their values, and its families.
    sizes: Mapping[str, Whole] = field(default_factory=dict)
    families: Mapping[str, Op] = field(default_factory=dict)
    #: The coordinates of the modes by name, if the model was made with any.
    positions: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    #: Whether a sum runs to a symbol or to infinity, as in a `SystemWithSums`.
    has_open_sums: ClassVar[bool] = False

    @staticmethod
    def checked(
        hamiltonian: Polynomial,
        leads: Mapping[str, Lead] | None,
        params: Params,
        declared: Iterable[Op] = (),
        notation: Notation | None = None,
        trusted: Collection[str] = (),
    ) -> "System":
        """The modes in `declared` come first, and need not stand in H. Nor need those of the
        `trusted` leads, which an earlier model has shown to be no misspellings."""
        leads, params = {} if leads is None else leads, {} if params is None else params
        is_checked = isinstance(hamiltonian, NumericHamiltonian)
        if not is_checked:
            hermiticity.check_terms(hamiltonian)
        present = hamiltonian.modes()
        check_leads(leads, present, trusted)
        check_formal_levels(leads, hamiltonian)
        if not isinstance(params, Mapping):
            raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
        used = symbols_of(hamiltonian, leads)
        given = with_entries(params, {s.name for s in used})
        defaults = {name: as_default(name, x) for name, x in given.items()}
        used = used.union(*(x.free_symbols for x in defaults.values()))
        lead_modes = [c for lead in leads.values() for c in lead.particles]
        declared = list(declared)
        ordered = sorted(present.difference(declared), key=lambda mode: mode.name)
        modes, symbols = index_names([*declared, *ordered, *lead_modes], used)
        named = parameters.by_name(defaults, symbols)
        hamiltonian = hamiltonian if is_checked else hermiticity.hermitian(hamiltonian)
        named = {name: named[name] for name in parameters.definition_order(named)}
        parameters.resolve(symbols, named, None, ())
        return System(hamiltonian, dict(leads), named, modes, symbols, notation or {})

    def with_leads(self, leads: Mapping[str, Lead], params: Params) -> "System":
        """Defaults that only the replaced leads needed are dropped."""
        trusted, leads = self.leads.keys() - leads.keys(), {**self.leads, **leads}
        check_leads(leads, self.hamiltonian.modes(), trusted)
        used = symbols_of(self.hamiltonian, leads)
        for name in reversed(list(self.defaults)):
            if self.symbols[name] in used:
                used |= self.defaults[name].free_symbols
        defaults = {n: x for n, x in self.defaults.items() if self.symbols[n] in used}
        defaults |= with_entries(params or {}, self.symbols)
        system = System.checked(
            self.hamiltonian, leads, defaults, self.modes.values(), self.notation, trusted
        )
        return replace(system, positions=self.positions)

    def with_hamiltonian(self, hamiltonian: Polynomial) -> "System":
        """Another H with the same leads, defaults and sizes."""
        system = System.checked(
            hamiltonian, self.leads, self.defaults, self.modes.values(), trusted=self.leads
        )
        return replace(system, sizes=self.sizes, families=self.families, positions=self.positions)

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> "System":
        """With exact values put in. The terms that vanish are gone."""
        if not values:
            return self

        def put(x: sp.Expr) -> sp.Expr:
            y = x.xreplace(values)
            return sp.S.Zero if y.is_Add and y != x and sp.expand(y) == 0 else y

        leads = {name: lead.substituted(values) for name, lead in self.leads.items()}
        hamiltonian = self.hamiltonian if self.is_numeric else self.hamiltonian.map(put)
        used = {s.name for s in symbols_of(hamiltonian, leads)}
        defaults = {
            n: put(x)
            for n, x in self.defaults.items()
            if self.symbols[n] not in values or n in used
        }
        for name in reversed(list(defaults)):
            used |= {s.name for s in defaults[name].free_symbols} if name in used else set()
        defaults = {name: x for name, x in defaults.items() if name in used}
        system = System.checked(
            hamiltonian, leads, defaults, self.modes.values(), self.notation, leads
        )
        return replace(system, positions=self.positions)

    def given(self, params: Params, *more: sp.Symbol) -> tuple["System", Rule]:
        """With the user's `params` put in exactly, and their values. They may name `more`."""
        values = exact_values(params, self.symbols_with(more))
        return replace(self.substituted(values), sizes=self.sizes, families=self.families), values

    # What a `SystemWithSums` answers in its own way.

    @cached_property
    def open_sizes(self) -> dict[str, sp.Symbol]:
        """The sizes that are still symbols, by name."""
        return {}

    @cached_property
    def open_families(self) -> Mapping[str, Op]:
        """A member of each family that an open sum runs over, by the family's name."""
        return {}

    @cached_property
    def bases(self) -> dict[str, sp.Symbol]:
        """The label of each `IndexedBase` whose entries stand in an open sum, by name."""
        return {}

    def split(self, params: Params) -> tuple[dict[str, ArrayLike], dict[str, ArrayLike]]:
        """The open sizes among `params`, and the others, by name."""
        if not isinstance(params or {}, Mapping):
            raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
        given = {name_in(key): x for key, x in (params or {}).items()}
        known = {name: find_name(name, self.symbols) or name for name in given}
        sizes = {known[name]: x for name, x in given.items() if known[name] in self.open_sizes}
        return sizes, {known[name]: x for name, x in given.items() if known[name] not in sizes}

    def used_symbols(self) -> set[sp.Symbol]:
        """The parameters of H and of the leads, without those that only a default uses."""
        return symbols_of(self.hamiltonian, self.leads)

    def finite_hamiltonian(self) -> Polynomial:
        """H with a fixed list of modes, for a look at its symmetries."""
        return self.hamiltonian

    def first_mode(self) -> Op:
        """The mode that a command takes if none is named."""
        return (self.device_modes() or list(self.modes.values()))[0]

    def require_finite(self) -> None:
        """Raise unless the list of modes is fixed."""

    def __eq__(self, other: object) -> bool:
        parts = ("hamiltonian", "leads", "defaults", "modes")
        return isinstance(other, System) and all(vars(self)[p] == vars(other)[p] for p in parts)

    def __hash__(self) -> int:
        return hash(frozenset(self.modes))

    @property
    def is_numeric(self) -> bool:
        """Whether H is a matrix of plain numbers. Then it is quadratic, and its terms are slow."""
        return isinstance(self.hamiltonian, NumericHamiltonian)

    @cached_property
    def terms_with(self) -> dict[str, list[tuple[Monomial, sp.Expr]]]:
        """The terms of H in which each mode stands."""
        index = defaultdict(list)
        for monomial, coefficient in self.hamiltonian.terms.items():
            for name in {op.name for op in monomial}:
                index[name].append((monomial, coefficient))
        return dict(index)

    @cached_property
    def lead_of(self) -> dict[str, str]:
        """The lead of each mode that has one."""
        return {mode: name for name, lead in self.leads.items() for mode in lead.modes}

    @cached_property
    def blocks(self) -> list[LeadBlock]:
        """Those of g⁻¹ of all leads."""
        several = len(self.leads) > 1
        return [
            block
            for name, lead in self.leads.items()
            for block in lead.blocks(name if several else "")
        ]

    @cached_property
    def block_of(self) -> dict[Op, LeadBlock]:
        """The block of each vertex of a lead."""
        return {v: block for block in self.blocks for v in block.vertices}

    def lead_of_block(self, block: LeadBlock) -> Lead:
        return self.leads[self.lead_of[block.vertices[0].name]]

    @cached_property
    def lead_block(self) -> Entries:
        """g⁻¹ of all leads, entry by entry, for formulas."""
        return {pair: x for block in self.blocks for pair, x in block.inverse_entries().items()}

    @cached_property
    def lead_green(self) -> Entries:
        """g of the blocks that are larger than 1×1, entry by entry, for formulas."""
        blocks = (block for name, lead in self.leads.items() for block in lead.blocks(name))
        joined = (block.green_entries() for block in blocks if len(block.vertices) > 1)
        return {pair: x for entries in joined for pair, x in entries.items()}

    def device_modes(self) -> list[Op]:
        return [op for name, op in self.modes.items() if name not in self.lead_of]

    def device_fermions(self) -> list[Op]:
        return [op for op in self.device_modes() if op.kind == ANNIHILATION]

    def lead_name(self, name: str) -> str:
        """A lead's name as `leads` has it, whichever way its accents were typed."""
        composed = unicodedata.normalize("NFC", str(name))
        same = (own for own in self.leads if unicodedata.normalize("NFC", own) == composed)
        if name not in self.leads and isinstance(name, str):
            name = next(same, name)
        self.lead(name)
        return name

    def lead(self, name: str) -> Lead:
        if name not in self.leads:
            raise ModelError(f"The model has no lead {name}. {suggestion(str(name), self.leads)}")
        return self.leads[name]

    def require_normal(self, *leads: str) -> None:
        for name in leads:
            if self.lead(name).superconducting:
                raise ModelError(
                    f"The lead {name} is superconducting, and so grounded. Name normal leads; the "
                    "current into the superconductors is minus the sum of theirs."
                )

    def require_fermions(self) -> None:
        if self.is_numeric:
            return
        if mode := next((op for op in self.modes.values() if not op.is_fermionic), None):
            raise ModelError(
                f"The model has the {mode.noun} {mode.name}, and equations of motion are for "
                "fermions and Majoranas only. Solve it with nrg.solve or gaussgraph-nrg."
            )

    def require_quadratic(self) -> None:
        self.require_fermions()
        for monomial, coefficient in () if self.is_numeric else self.hamiltonian.terms.items():
            if len(monomial) > 2:
                raise ModelError(
                    f"H is not quadratic: it has the term {term_text(monomial, coefficient)}. "
                    "Set that term to zero with model.subs, decouple it with gg.decouple or "
                    "--decouple, or solve the model with nrg.solve or gaussgraph-nrg."
                )

    def has(self, mode: Op) -> bool:
        return self.modes.get(mode.name) == mode

    @cached_property
    def _norms(self) -> dict[str, sp.Expr]:
        return norms_of(self.leads)

    def operator(self, x: OperatorLike | Op | Polynomial) -> Polynomial:
        """An operator, or its text, in this model's modes."""
        with anticommutators(self._norms):
            if isinstance(x, str):
                polynomial = read_operator(x, self.modes, self.symbols, self.sizes, self.families)
            elif isinstance(x, Polynomial):
                polynomial = x
            else:
                x = x if isinstance(x, Op) else as_expression(x, "An operator")
                polynomial = Polynomial.of(x)
        if self.sizes:
            polynomial = with_sizes(polynomial, self.sizes)
        for mode in polynomial.modes():
            if not self.has(mode):
                hint = suggestion(mode.name, self.modes)
                if mode.name in self.modes:
                    hint = "It has that name for an operator of another kind or normalisation."
                raise ModelError(f"The model has no {mode.noun} {mode.name}. {hint}")
        return polynomial

    def linear(self, x: OperatorLike | Op | Polynomial) -> dict[Op, sp.Expr]:
        """A linear combination of single operators."""
        self.require_fermions()
        terms = self.operator(x).terms
        if not terms or any(len(monomial) != 1 for monomial in terms):
            raise ModelError(
                f"{abridge(str(x))} is not one operator or a linear combination of them, "
                "such as d1, d1† or d1 + d2."
            )
        if any(map(bound_in, terms.items())):
            raise ModelError(f"{abridge(str(x))} is a sum of open length. Give that a number.")
        return {monomial[0]: coefficient for monomial, coefficient in terms.items()}

    def vertex(self, x: OperatorLike | Op) -> Op:
        (op, coefficient), *rest = self.linear(x).items()
        if rest or coefficient != 1:
            raise ModelError(f"A vertex is one operator, such as d1 or d1†, and not {x}.")
        return op

    def symbols_with(self, more: Iterable[sp.Symbol]) -> dict[str, sp.Symbol]:
        """The parameters by name, and those of `more` whose names are new."""
        return dict(self.symbols) | {s.name: s for s in more if s.name not in self.symbols}

    @cached_property
    def _lead_symbols(self) -> list[tuple[Lead, set[sp.Symbol]]]:
        return [(lead, lead.symbols()) for lead in self.leads.values()]

    def values(
        self, params: Params, needed: Iterable[sp.Symbol], precise: bool = False
    ) -> dict[sp.Symbol, Evaluated]:
        """Checked numbers for the parameters; `needed` may hold symbols from outside H."""
        needed = list(needed)
        known = self.symbols_with(needed)
        own = [known[s.name] for s in needed]
        values = parameters.resolve(known, self.defaults, params, own, precise)
        values |= {s: values[same] for s, same in zip(needed, own)}
        for lead, symbols in self._lead_symbols:
            if not precise and symbols <= values.keys():
                with np.errstate(all="ignore"):
                    lead.check(Evaluator({s: values[s] for s in symbols}))
        return values


def ordered_for(
    leads: Mapping[str, Lead] | None,
    read: Callable[[], Polynomial],
    plain: Polynomial | None = None,
) -> Polynomial:
    """What `read` gives with the true {c, c†} of the leads' modes; `plain` is that with 1.

    Unless such a mode is in an interaction, the two differ by a constant, and `plain` will do.
    """
    plain, norms = plain or read(), norms_of(leads)
    if not any(op.name in norms for m in filter(is_interaction, plain.terms) for op in m):
        return plain
    with anticommutators(norms):
        return read()


def as_default(name: str, value: object) -> sp.Expr:
    number = value.item() if isinstance(value, np.generic) else value
    return named_entries(as_expression(number, f"The default of {name}"))


def with_sizes(polynomial: Polynomial, sizes: Mapping[str, Whole]) -> Polynomial:
    """With values for the symbols of these names, and the sums that they close written out."""

    def sized(term: Term) -> Term:
        parts = [term[1], *(x for op in term[0] for x in places(op))]
        held = (s for x in parts for s in x.atoms(sp.Symbol) if s.name in sizes)
        return put_in(term, {s: sp.sympify(sizes[s.name]) for s in held})

    return Polynomial.collect(written_out(map(sized, polynomial.terms.items())))


def symbols_of(polynomial: Polynomial, leads: Mapping[str, Lead]) -> set[sp.Symbol]:
    """The parameters that a Hamiltonian and its leads depend on."""
    return polynomial.symbols().union(*(lead.symbols() for lead in leads.values()))
