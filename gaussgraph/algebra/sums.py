"""Sums of terms, Σ_{j=a}^{b}, whose ends may be symbols or infinite.

Each `Index` carries its own range, so a term that holds one is summed over it. An open sum
therefore needs no second kind of polynomial. A sum of known length is written out.
"""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache
from typing import TypeAlias, cast

import sympy as sp
from sympy.printing.str import StrPrinter

from .. import limits
from ..errors import LimitError, ModelError
from .members import Member
from .terms.monomials import Monomial, Op

Term: TypeAlias = tuple[Monomial, sp.Expr]
Rule: TypeAlias = Mapping[sp.Expr, sp.Expr]

#: The name of an entry such as eps[1] or t[2, -1]: its base, and its indices.
ENTRY_NAME = re.compile(r"(.+)\[(-?[0-9]+(?:, -?[0-9]+)*)\]")

_TAGS = itertools.count(1)


class _Name(sp.Atom):
    """The user's symbol, out of reach of substitution, and a tag that tells two sums apart."""

    symbol: sp.Symbol
    tag: int

    def __new__(cls, symbol: sp.Symbol, tag: int) -> "_Name":
        name = super().__new__(cls)
        name.symbol, name.tag = symbol, tag
        return cast(_Name, name)

    def __getnewargs__(self) -> tuple[sp.Symbol, int]:
        return self.symbol, self.tag

    def _hashable_content(self) -> tuple[sp.Symbol, int]:
        return self.symbol, self.tag

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{self.symbol}#{self.tag}"

    _sympyrepr = _sympystr


class Index(sp.Expr):
    """A bound index; the arguments are its name, its first value and its last."""

    is_integer = is_commutative = True

    @property
    def symbol(self) -> sp.Symbol:
        return self.args[0].symbol

    @property
    def ends(self) -> tuple[sp.Expr, sp.Expr]:
        return self.args[1], self.args[2]

    def tagged(self, tag: int) -> "Index":
        return Index(_Name(self.symbol, tag), *self.ends)

    def _sympystr(self, printer: StrPrinter) -> str:
        return str(self.symbol.name)


def places(op: Op) -> list[sp.Expr]:
    """The open indices of an operator."""
    return op.name.open_indices if isinstance(op.name, Member) else []


def moved(op: Op, rule: Rule) -> Op:
    return op._replace(name=op.name.xreplace(rule)) if isinstance(op.name, Member) else op


def put_in(term: Term, rule: Rule) -> Term:
    """The term with `rule` applied to its indices and its coefficient."""
    return tuple(moved(op, rule) for op in term[0]), term[1].xreplace(rule)


def carried(monomial: Monomial) -> set[Index]:
    return {index for op in monomial for x in places(op) for index in x.atoms(Index)}


def bound_in(term: Term) -> list[Index]:
    """Outer indices first."""
    indices = carried(term[0]) | (term[1].atoms(Index) if term[1].args else set())
    return sorted(indices, key=lambda index: (len(index.atoms(Index)), sp.srepr(index)))


def is_open(term: Term) -> bool:
    """Whether it has a sum or an index that is no number yet."""
    return any(isinstance(op.name, Member) for op in term[0]) or (
        bool(term[1].args) and term[1].has(Index, sp.Indexed)
    )


class Entry(sp.Symbol):
    """The parameter eps[1]. To `subs` it is also that entry of the user's `IndexedBase`."""

    def _eval_subs(self, old: sp.Expr, new: sp.Expr) -> sp.Expr | None:
        if isinstance(old, sp.Indexed | sp.Symbol) and old.name == self.name:
            return new
        return super()._eval_subs(old, new)

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        """Sympy sorts it among the plain symbols, by its name."""
        return cast(tuple[int, int, str], sp.Symbol.class_key())


def symbol_named(name: str, **assumptions: bool) -> sp.Symbol:
    """The parameter of that name: an `Entry` for eps[1], and else a plain symbol."""
    return (Entry if ENTRY_NAME.fullmatch(name) else sp.Symbol)(name, **assumptions)


def named_entries(x: sp.Expr) -> sp.Expr:
    """With an `Entry` for each entry of an `IndexedBase` whose indices are numbers."""
    known = (i for i in x.atoms(sp.Indexed) if all(k.is_Integer for k in i.indices))
    return x.xreplace({i: Entry(i.name, **i.assumptions0) for i in known})


def span(first: sp.Expr, last: sp.Expr) -> list[sp.Expr] | None:
    """The values of a range whose length is known. One that runs backwards is empty."""
    for end in (first, last):
        if end.is_number and not (end.is_Integer or end.is_infinite):
            raise ModelError(f"A sum runs between whole numbers, and {end} is none.")
    if not (length := last - first + 1).is_Integer:
        return None
    if length > limits.TERMS:
        raise LimitError(f"The sums are past the limit of {limits.TERMS:,} terms.")
    return [first + k for k in range(length)]


def _added_up(x: sp.Sum) -> sp.Expr:
    *inner, (j, first, last) = x.limits
    if (values := span(first, last)) is None:
        return x
    body = sp.Sum(x.function, *inner) if inner else x.function
    return sp.Add(*(plain_coefficient(body.xreplace({j: value})) for value in values))


def plain_coefficient(x: sp.Expr) -> sp.Expr:
    """With the sums of known length written out, and known entries as symbols."""
    if x.args and x.has(sp.Sum):
        x = x.replace(lambda part: isinstance(part, sp.Sum), _added_up)
    return named_entries(x) if x.args else x


def _apart(x: sp.Expr, hidden: Collection[Index]) -> list[sp.Expr]:
    """The parts of a coefficient that are summed over different ones of the `hidden` indices."""
    if x.is_Add and x.has(*hidden):
        return [part for term in x.args for part in _apart(term, hidden)]
    if x.is_Mul and x.has(*hidden):
        return [sp.Mul(*some) for some in itertools.product(*(_apart(f, hidden) for f in x.args))]
    return [x]


def written_out(terms: Iterable[Term]) -> Iterator[Term]:
    """The terms, with each sum of known length written out."""
    plain = cache(plain_coefficient)

    def inside(term: Term) -> Iterator[Term]:
        indices = bound_in(term)
        for k, index in enumerate(indices):
            if (values := span(*index.ends)) is not None:
                for value in values:
                    monomial, x = put_in(term, {index: value})
                    if indices[k + 1 :]:
                        yield from inside((monomial, x))
                    else:
                        yield monomial, plain(x)
                return
        yield term[0], plain(term[1])

    count = 0
    for monomial, coefficient in terms:
        # An index that only Kronecker's δ holds belongs to that part of the coefficient alone.
        hidden = set(bound_in((monomial, coefficient))) - carried(monomial)
        for part in _apart(coefficient, hidden) if hidden else [coefficient]:
            for term in inside((monomial, part)):
                if (count := count + 1) > limits.TERMS:
                    raise LimitError(f"The sums are past the limit of {limits.TERMS:,} terms.")
                yield term


def holds(op: Op, j: sp.Expr) -> bool:
    return any(x.has(j) for x in places(op))


def summed(terms: Iterable[Term], j: sp.Symbol, first: sp.Expr, last: sp.Expr) -> Iterator[Term]:
    """Σ over j of the terms."""
    index = Index(_Name(j, next(_TAGS)), first, last)

    def bound(term: Term) -> Term:
        if any(holds(op, j) for op in term[0]):
            return put_in(term, {j: index})
        return term[0], sp.Sum(term[1], (j, first, last))

    return written_out(map(bound, terms))


def retagged(term: Term) -> Term:
    """With tags that depend on the term alone, so that equal sums compare equal."""
    indices = bound_in(term)
    for k in range(len(indices)):
        rule = {indices[k]: indices[k].tagged(-k)}
        term, indices = put_in(term, rule), [index.xreplace(rule) for index in indices]
    return term


def unbound(term: Term) -> tuple[Term, list[tuple[sp.Symbol, sp.Expr, sp.Expr]]]:
    """The term in plain symbols, and the limits of its sums, the outermost first."""
    rule: dict[sp.Expr, sp.Expr] = {}
    for index in bound_in(term):
        j = index.symbol
        while j in rule.values():
            j = sp.Symbol(j.name + "'", **j.assumptions0)
        rule[index] = j
    ranges = [(j, *(end.xreplace(rule) for end in index.ends)) for index, j in rule.items()]
    return put_in(term, rule), ranges
