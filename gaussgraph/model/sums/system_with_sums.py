"""A model whose sums run to a symbol or to infinity. Numbers for its sizes give a `System`."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, cast

import sympy as sp

from ...algebra import hermiticity
from ...algebra.members import Member
from ...algebra.names import spin_of
from ...algebra.polynomial import Op, Polynomial, term_text
from ...algebra.sums import (
    Index,
    Rule,
    Term,
    bound_in,
    carried,
    is_open,
    moved,
    places,
    put_in,
    retagged,
    written_out,
)
from ...aliases import ArrayLike, Params
from ...errors import ModelError, ParameterError, ParseError
from ...leads.lead import Lead
from ...text.grammar import parse
from ...text.indices import Whole, integer
from ...text.interpret import INFINITY
from .. import parameters
from ..arrays import bases_in, entry_of, is_array, name_in
from ..consistency import check_leads, index_names
from ..exact_values import exact_value, exact_values, redeclared
from ..system import System, as_default, symbols_of, with_sizes
from .discrete_baths import with_all_spins, with_bands
from .lattices import within_a_window

#: The checks write the sums out to at least this many terms more than their ends state.
_TRIAL = 4


@dataclass(frozen=True, eq=False, repr=False)
class SystemWithSums(System):
    """`sizes` has the symbol of each size. An `IndexedBase` is one of the `symbols`, and its
    default may be a table of its entries."""

    #: The families and their holes that h was written in, if the model was made from an h(k).
    spinor: frozenset[Op] = frozenset()
    #: The term of H without operators. It returns to `hamiltonian` when the sums are written out.
    constant: sp.Expr = sp.S.Zero
    has_open_sums: ClassVar[bool] = True

    @cached_property
    def bases(self) -> dict[str, sp.Symbol]:
        entries = (i for c in self.hamiltonian.terms.values() for i in c.atoms(sp.Indexed))
        return {i.base.name: i.base.label for i in entries}

    @cached_property
    def open_sizes(self) -> dict[str, sp.Symbol]:
        return {name: x for name, x in self.symbols.items() if name in self.sizes}

    @cached_property
    def open_families(self) -> Mapping[str, Op]:
        return self.families

    def used_symbols(self) -> set[sp.Symbol]:
        return symbols_in(self.hamiltonian, self.leads)

    def finite_hamiltonian(self) -> Polynomial:
        return trial_hamiltonian(self.hamiltonian, self.sizes, 0)

    def with_hamiltonian(self, hamiltonian: Polynomial) -> System:
        return self.rebuilt(hamiltonian, self.leads, self.defaults, self.leads)

    def require_finite(self) -> None:
        if name := next(iter(self.open_sizes), None):
            raise ModelError(
                f'This needs a number for {name} first, as in model.subs({{"{name}": 10}}).'
            )
        raise ModelError(
            "This needs a finite model. Give its infinite sums finite ends, or write a chain as a "
            "lead, such as gg.Chain."
        )

    def first_mode(self) -> Op:
        return super().first_mode() if self.device_modes() else self.first_member()

    def first_member(self) -> Op:
        """The one at the start of a sum, or else at its end or in its middle."""
        members = []
        for op in self.members:
            while bound := carried((op,)):
                op = moved(
                    op,
                    {
                        j: next(x for x in (*j.ends, sp.S.Zero) if x.is_finite is not False)
                        for j in bound
                    },
                )
            members.append(op)
        return min(
            members, key=lambda op: (bool(places(op)), -spin_of(op.name), _counting_order(op))
        )

    def has(self, mode: Op) -> bool:
        for x in places(mode):
            if stray := {s.name for s in x.free_symbols} - self.sizes.keys():
                raise ModelError(
                    f"In {mode}, {min(stray)} is no size of the model. Give that index a number."
                )
        return super().has(mode) or any(
            op._replace(name=mode.name) == mode and cast(Member, op.name).indices_of(mode.name)
            for op in self.members
        )

    @cached_property
    def members(self) -> list[Op]:
        """The operators with open indices, without daggers."""
        return sorted(filter(places, self.hamiltonian.modes()))

    def with_leads(self, leads: Mapping[str, Lead], params: Params) -> System:
        trusted, leads = self.leads.keys() - leads.keys(), {**self.leads, **leads}
        return self.rebuilt(self.hamiltonian, leads, self.defaults, trusted, params)

    def rebuilt(
        self,
        hamiltonian: Polynomial,
        leads: Mapping[str, Lead],
        defaults: Mapping[str, ArrayLike],
        trusted: Collection[str],
        params: Params = None,
    ) -> System:
        """Another model that keeps those of the `defaults` that it has a use for."""
        check_leads(leads, set(), leads)
        leads = with_all_spins(hamiltonian, leads)
        hamiltonian = with_bands(hamiltonian, leads)
        closed = not any(map(is_open, hamiltonian.terms.items()))
        constant = Polynomial.collect(written_out([((), self.constant)]))
        hamiltonian += constant.map(_without_sums) if closed else constant
        used = {s.name for s in symbols_in(hamiltonian, leads)}
        used |= bases_in(used).keys()
        for name, value in reversed(list(defaults.items())):
            if _base_of(name) in used:
                used |= {s.name for s in getattr(value, "free_symbols", ())}
        kept = {n: _thawed(x) for n, x in defaults.items() if n in used or _base_of(n) in used}
        kept = {n: x for n, x in kept.items() if n in used or not closed}
        gone = [name for name in kept if name in self.bases and is_array(kept[name])]
        for name in (name for name in gone if closed and name not in bases_in(used)):
            del kept[name]
        kept |= {name_in(key): x for key, x in (params or {}).items()}
        modes = [op for op in self.modes.values() if op.name in self.lead_of or not self._in(op)]
        present = (op for op in (*hamiltonian.modes(), *self.modes.values()) if not places(op))
        modes += sorted(present, key=_counting_order)
        return system_for(hamiltonian, leads, kept, modes, trusted, self.spinor)

    def _in(self, op: Op) -> bool:
        """Whether it is a member of a family."""
        return any(cast(Member, x.name).indices_of(op.name) for x in self.members)

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> System:
        for symbol, value in values.items():
            whole = value.is_infinite or value.is_Integer or not value.is_number
            if symbol.name in self.sizes and (not whole or value.is_negative):
                raise ParameterError(f"{symbol} is a whole number, 0 or more, and not {value}.")
        leads = {name: lead.substituted(values) for name, lead in self.leads.items()}
        defaults = {
            name: x.xreplace(values)
            for name, x in self.defaults.items()
            if (symbol := self.symbols[_base_of(name)]) not in values
            or symbol.name in {s.name for s in values[symbol].free_symbols}
        }
        terms = (put_values(term, values) for term in self.hamiltonian.terms.items())
        changed = replace(self, constant=_finite_part(put_values(((), self.constant), values)[1]))
        return changed.rebuilt(Polynomial.collect(written_out(terms)), leads, defaults, leads)

    def left_for(self, system: System, params: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """`params` without those whose terms are gone in `system`, as a hopping is for N = 1."""
        there = system.symbols.keys() | bases_in(system.symbols).keys()
        params = {_with_index(name, system.sizes): x for name, x in params.items()}
        return {n: x for n, x in params.items() if n in there or _base_of(n) not in self.symbols}

    def _is_profile(self, key: object) -> bool:
        """Whether it is eps[j], and so means all entries."""
        if not isinstance(key, sp.Indexed) or key.base.name not in self.bases:
            return False
        return all(j.is_Symbol and j.name not in self.sizes for j in key.indices)

    def _with_profiles(self, profiles: Mapping[sp.Indexed, ArrayLike]) -> System:
        def put(x: sp.Expr) -> sp.Expr:
            for key, value in profiles.items():
                known = {**self.symbols, **{j.name: j for j in key.indices}}
                profile = exact_value(value, key.name, known)
                own = (i for i in x.atoms(sp.Indexed) if i.base.name == key.base.name)
                x = x.xreplace(
                    {i: profile.xreplace(dict(zip(key.indices, i.indices))) for i in own}
                )
            return x

        changed = replace(self, constant=put(self.constant))
        return changed.with_hamiltonian(self.hamiltonian.map(put))

    def given(self, params: Params, *more: sp.Symbol) -> tuple[System, Rule]:
        if profiles := {k: x for k, x in (params or {}).items() if self._is_profile(k)}:
            rest = {name_in(k): x for k, x in (params or {}).items() if k not in profiles}
            return self._with_profiles(profiles).given(rest, *more)
        sizes, rest = self.split(params)
        if not sizes:
            for name, value in rest.items():
                if (base := _base_of(name)) in self.bases and (base != name or is_array(value)):
                    raise ParameterError(
                        f"The entries of {base} take their values once the model's length is a "
                        "number. Until then, give one value for all."
                    )
            values = exact_values(rest, self.symbols_with(more))
            system = self.substituted(values)
            return replace(system, sizes={**self.sizes, **system.sizes}), values
        known = {**self.symbols, **{n: redeclared(self.symbols[n], x) for n, x in sizes.items()}}
        values = {self.symbols[n]: size_value(n, x, known) for n, x in sizes.items()}
        sized = self.substituted(values)
        system, others = sized.given(self.left_for(sized, rest), *more, *values)
        return system, {**{s: x.xreplace(values) for s, x in others.items()}, **values}


def size_value(name: str, value: object, known: Mapping[str, sp.Symbol]) -> sp.Expr:
    infinite = isinstance(value, str) and value.strip() in INFINITY
    return sp.oo if infinite or value == sp.oo else exact_value(value, name, known)


def put_values(term: Term, values: Rule) -> Term:
    """One value for an `IndexedBase` is that of all its entries."""
    entries = {i: values[i.base.label] for i in term[1].atoms(sp.Indexed) if i.base.label in values}
    plain = term[1].xreplace({index: sp.Dummy() for index in term[1].atoms(Index)})
    for symbol, value in values.items():
        if value.is_infinite and term[0] and plain.has(symbol):
            raise ParameterError(
                f"The term {term_text(*term)} depends on {symbol}, which so cannot be infinite."
            )
    return put_in((term[0], term[1].xreplace(entries)), values)


def _with_index(name: str, sizes: Mapping[str, Whole]) -> str:
    """eps[N] as eps[4]."""
    with suppress(ParseError):
        if name.endswith("]") and (tree := parse(name)).kind == "name":
            return (
                f"{tree.text}[{', '.join(str(integer(x, {}, sizes.get)) for x in tree.children)}]"
            )
    return name


def _base_of(name: str) -> str:
    return (entry_of(name) or (name,))[0]


def _counting_order(op: Op) -> list[object]:
    """c_2 before c_10."""
    return [int(x) if k % 2 else x for k, x in enumerate(re.split("([0-9]+)", op.name))]


def _frozen(name: str, value: object) -> sp.Basic:
    """An array or a dict as sympy holds it."""
    if isinstance(value, Mapping):
        return sp.Dict({sp.sympify(k, strict=True): _frozen(name, x) for k, x in value.items()})
    if is_array(value):
        return sp.Tuple(*(_frozen(name, x) for x in cast(Iterable[object], value)))
    return value if isinstance(value, sp.Dict) else as_default(name, value)


def _thawed(value: ArrayLike) -> ArrayLike:
    if isinstance(value, sp.Dict):
        return {tuple(map(int, k)) if k.args else int(k): x for k, x in value.items()}
    return list(map(_thawed, value)) if isinstance(value, sp.Tuple) else value


def _sizes_in(hamiltonian: Polynomial) -> set[sp.Symbol]:
    parts = [x for op in hamiltonian.modes() for x in places(op)]
    for c in hamiltonian.terms.values():
        parts += [*c.atoms(Index), *(end for x in c.atoms(sp.Sum) for end in x.limits[0][1:])]
        if not c.has(sp.Sum):
            parts += [k for entry in c.atoms(sp.Indexed) for k in entry.indices]
    return {s for x in parts for s in x.free_symbols}


def symbols_in(hamiltonian: Polynomial, leads: Mapping[str, Lead]) -> set[sp.Symbol]:
    symbols = symbols_of(hamiltonian, leads) | _sizes_in(hamiltonian)
    return {s for s in symbols if not isinstance(s, sp.Indexed)}


def _finite_part(constant: sp.Expr) -> sp.Expr:
    """Without the sums over infinite chains, which belong to the energy of the leads."""
    parts = sp.Add.make_args(sp.expand_mul(constant, deep=False))
    return sp.Add(*(x for x in parts if not x.has(sp.oo, -sp.oo, sp.zoo, sp.nan)))


def _without_sums(constant: sp.Expr) -> sp.Expr:
    """Once no operator is summed, an open sum in the constant ran over the levels of a lead."""
    return sp.Add(*(x for x in sp.Add.make_args(constant) if not x.has(sp.Sum, Index, sp.Indexed)))


def _tidied(hamiltonian: Polynomial) -> Polynomial:
    """Without constants, with one form for all entries of a base, and with real sizes."""
    terms = [retagged(term) for term in hamiltonian.terms.items() if term[0]]
    bases = {i.base.name: i.base for _, c in terms for i in c.atoms(sp.Indexed)}
    counts = {s: sp.Dummy(integer=True, positive=True) for s in _sizes_in(hamiltonian)}

    def tidy(c: sp.Expr) -> sp.Expr:
        entries = {}
        for symbol in c.xreplace(dict.fromkeys(c.atoms(sp.Indexed), sp.Dummy())).free_symbols:
            if symbol.name in bases:
                raise ModelError(
                    f"The name {symbol} is used for a number and for {symbol}[…]. Rename one."
                )
            if (entry := entry_of(symbol.name)) and entry[0] in bases:
                entries[symbol] = bases[entry[0]][entry[1]]
        c = c.xreplace(entries)
        if c.has(sp.conjugate):
            c = c.xreplace(counts).xreplace({count: s for s, count in counts.items()})
        return c

    return Polynomial.collect((m, tidy(c)) for m, c in terms)


def _check_stray_indices(hamiltonian: Polynomial) -> None:
    """c[j] outside its sum would make j a size."""
    bound = {index for term in hamiltonian.terms.items() for index in bound_in(term)}
    for term in hamiltonian.terms.items():
        plain = term[1].xreplace(dict.fromkeys(term[1].atoms(sp.Indexed, sp.Sum), sp.Dummy()))
        if stray := {s.name for s in plain.free_symbols if term[0]} & set(map(str, bound)):
            name = min(stray)
            raise ModelError(
                f"The term {term_text(*term)} has the index {name} as a parameter. Rename one, or "
                f"to give the entries of eps a profile, use subs({{eps[{name}]: ...}})."
            )
    in_ranges = {s for index in bound for s in index.free_symbols}
    for op in sorted(hamiltonian.modes()):
        for symbol in {s for x in places(op) for s in x.free_symbols} - in_ranges:
            if symbol.name in map(str, bound) or not bound:
                raise ModelError(
                    f"{op} stands outside a sum over {symbol}. Put its term into "
                    f"sp.Sum(..., ({symbol}, 1, N)), or give the index a number."
                )


def trial_hamiltonian(hamiltonian: Polynomial, sizes: Collection[str], extra: int) -> Polynomial:
    """H for small numbers as its sizes. Of an infinite sum, the part that no cut has spoilt."""
    indices = [x for op in hamiltonian.modes() for x in places(op)]
    least = _TRIAL + extra + int(max(abs(n) for x in indices for n in (0, *x.atoms(sp.Integer))))
    least = min(least, 10 * _TRIAL + extra) if len(sizes) > 1 else least
    values = {name: least + k for k, name in enumerate(sizes)}

    def cut(at: int) -> Polynomial:
        rule = {sp.oo: sp.Integer(at), -sp.oo: sp.Integer(-at)}
        terms = {(t := put_in(term, rule))[0]: t[1] for term in hamiltonian.terms.items()}
        return with_sizes(Polynomial(terms), values)

    sized = with_sizes(hamiltonian, values)
    if not any(x.has(sp.oo, -sp.oo) for x in indices):
        return sized
    if (terms := within_a_window(sized.terms.items())) is not None:
        return Polynomial.collect(written_out(terms))
    modes = cut(3 * least).modes()
    return cut(6 * least).where(lambda monomial: all(op.mode in modes for op in monomial))


def system_for(
    hamiltonian: Polynomial,
    leads: Mapping[str, Lead] | None,
    params: Params,
    declared: Iterable[Op] = (),
    trusted: Collection[str] = (),
    spinor: frozenset[Op] = frozenset(),
) -> System:
    """A checked `SystemWithSums` if H has open sums, and else a checked `System`."""
    leads, declared = {} if leads is None else leads, list(declared)
    constant = _finite_part(hamiltonian.terms.get((), sp.S.Zero))
    if any(term[0] and is_open(term) for term in hamiltonian.terms.items()):
        _check_stray_indices(hamiltonian)
        check_leads(leads, set(), leads)
        leads = with_all_spins(hamiltonian, leads)
        hamiltonian = with_bands(_tidied(hamiltonian), leads)
        if not any(map(is_open, hamiltonian.terms.items())):
            hamiltonian += Polynomial.collect([((), _without_sums(constant))])
    elif is_open(((), hamiltonian.terms.get((), sp.S.Zero))):
        hamiltonian = hamiltonian.where(bool) + Polynomial.collect([((), _without_sums(constant))])
    if not any(map(is_open, hamiltonian.terms.items())):
        return System.checked(hamiltonian, leads, params, declared, trusted=trusted)
    if not isinstance(params or {}, Mapping):
        raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
    sizes = {s.name: s for s in sorted(_sizes_in(hamiltonian), key=str)}
    for extra in (0, 1):
        trial = trial_hamiltonian(hamiltonian, sizes, extra)
        hermiticity.check_terms(trial)
        check_leads(leads, trial.modes(), trusted)
        hermiticity.hermitian(trial)
    defaults = {name_in(key): _frozen(name_in(key), x) for key, x in (params or {}).items()}
    used = symbols_in(hamiltonian, leads).union(*(x.free_symbols for x in defaults.values()))
    fixed = sorted((op for op in hamiltonian.modes() if not places(op)), key=lambda op: op.name)
    lead_modes = [c for lead in leads.values() for c in lead.particles]
    modes, symbols = index_names([*declared, *fixed, *lead_modes], used)
    entries = {name: x for name, x in defaults.items() if _base_of(name) in symbols.keys() - {name}}
    named = parameters.by_name({n: x for n, x in defaults.items() if n not in entries}, symbols)
    named = {name: named[name] for name in parameters.definition_order(named)} | entries
    families = {
        cast(Member, op.name).family: op for op in sorted(hamiltonian.modes()) if places(op)
    }
    return SystemWithSums(
        *(hamiltonian, dict(leads), named, modes, symbols, {}, sizes, families),
        spinor=spinor,
        constant=constant,
    )
