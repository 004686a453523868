"""Normal-ordered polynomials in fermions, Majoranas, spins and bosons.

Products are brought into normal order by::

    {c, c†} = 1,    {γ, γ} = 2γ²,    [b, b†] = 1,    [S_z, S±] = ±S±,    [S₊, S₋] = 2S_z

so equal operators are equal polynomials.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import MappingProxyType

import sympy as sp
from sympy.physics.quantum import AntiCommutator, Commutator
from sympy.physics.quantum.fermion import FermionOp

from .. import limits
from ..errors import LimitError, ModelError, abridge
from .coefficients import conjugate
from .members import name_of, overlap
from .sums import holds, places, plain_coefficient, summed, unbound
from .terms.monomials import (
    ANNIHILATION,
    BOSON,
    BOSON_CREATION,
    CREATION,
    LOWERING,
    MAJORANA,
    RAISING,
    SPIN,
    Monomial,
    Op,
)
from .terms.sympy_operators import MajoranaOp, PhononOp, SpinOp, as_expression

_ONE = sp.S.One
#: [x, y] of one spin or boson for x > y: a factor, and the kinds of the operators that remain.
_COMMUTATORS = {
    (SPIN, RAISING): (1, (RAISING,)),
    (LOWERING, SPIN): (1, (LOWERING,)),
    (LOWERING, RAISING): (-2, (SPIN,)),
    (BOSON, BOSON_CREATION): (1, ()),
}


def is_odd(monomial: Monomial) -> bool:
    """Whether it has an odd number of fermions and Majoranas."""
    return sum(op.kind <= ANNIHILATION for op in monomial) % 2 == 1


def is_interaction(monomial: Monomial) -> bool:
    """Whether a normal-ordered term is anything but quadratic in fermions and Majoranas."""
    return len(monomial) > 2 or (bool(monomial) and not monomial[-1].is_fermionic)


def spin_component(spin: Op, axis: str) -> "Polynomial":
    """The `axis` is x, y, z, plus or minus."""
    plus, half = spin._replace(kind=RAISING), sp.S.Half
    parts = {
        "x": {plus: half, plus.dagger: half},
        "y": {plus: -sp.I * half, plus.dagger: sp.I * half},
        "z": {spin: _ONE},
        "plus": {plus: _ONE},
        "minus": {plus.dagger: _ONE},
    }
    return Polynomial({(op,): c for op, c in parts[axis].items()})


_NORMS: ContextVar[Mapping[str, sp.Expr]] = ContextVar("norms", default=MappingProxyType({}))


@contextmanager
def anticommutators(norms: Mapping[str, sp.Expr]) -> Iterator[None]:
    """Within it, the fermions of these names have that {c, c†} in place of 1."""
    token = _NORMS.set(norms)
    try:
        yield
    finally:
        _NORMS.reset(token)


_Expansion = tuple[tuple[Monomial, sp.Expr], ...]


def _normal_order(ops: Monomial, known: dict[Monomial, _Expansion]) -> _Expansion:
    """A product of operators as a sum of normal-ordered ones. `known` keeps those met before."""
    if ops not in known:
        known[ops] = _reordered(ops, known)
    return known[ops]


def _reordered(ops: Monomial, known: dict[Monomial, _Expansion]) -> _Expansion:
    """Swap the first pair that is out of order, by xy = {x, y} − yx or xy = [x, y] + yx."""
    for i, (x, y) in enumerate(itertools.pairwise(ops)):
        if x < y or (x == y and not x.is_fermionic):
            continue
        if len(ops) > limits.OPERATORS_PER_TERM:
            raise LimitError(
                f"A product is past the limit of {limits.OPERATORS_PER_TERM} operators per term."
            )
        rest = ops[:i] + ops[i + 2 :]
        if x == y:
            square = sp.Rational(x.square)
            return tuple((m, square * c) for m, c in _normal_order(rest, known)) if square else ()
        swapped = _normal_order((*ops[:i], y, x, *ops[i + 2 :]), known)
        terms = {m: -c if x.is_fermionic else c for m, c in swapped}
        if x.name == y.name and (x.kind, y.kind) in _COMMUTATORS:
            factor, kinds = _COMMUTATORS[x.kind, y.kind]
            left = (x._replace(kind=kind) for kind in kinds)
            for m, c in _normal_order((*ops[:i], *left, *ops[i + 2 :]), known):
                terms[m] = terms.get(m, sp.S.Zero) + factor * c
        elif x.kind + y.kind == CREATION + ANNIHILATION and (delta := overlap(x.name, y.name)) != 0:
            norm = delta * _NORMS.get().get(x.name, x.norm)
            for m, c in _normal_order(rest, known):
                terms[m] = terms.get(m, sp.S.Zero) + _times(norm, c)
        return tuple((m, c) for m, c in terms.items() if c != 0)
    return ((ops, sp.S.One),)


def _times(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return b if a is _ONE else a if b is _ONE else a * b


@dataclass(frozen=True)
class Polynomial:
    """A sum of normal-ordered monomials with sympy coefficients, none of them zero."""

    terms: dict[Monomial, sp.Expr]

    @staticmethod
    def collect(terms: Iterable[tuple[Monomial, sp.Expr]]) -> "Polynomial":
        """Sum products of operators that may stand in any order."""
        sums: dict[Monomial, sp.Expr] = {}
        more, known = defaultdict(list), dict[Monomial, _Expansion]()
        for ops, coefficient in terms:
            ordered = len(ops) == 1 or (len(ops) == 2 and ops[0] < ops[1])
            for monomial, factor in [(ops, _ONE)] if ordered else _normal_order(ops, known):
                if monomial in sums:
                    more[monomial].append(_times(factor, coefficient))
                else:
                    sums[monomial] = _times(factor, coefficient)
        sums.update((m, sp.Add(sums[m], *cs)) for m, cs in more.items())
        return Polynomial({m: c for m, c in sums.items() if not (c.is_Number and not c)})

    @staticmethod
    def of(x: Op | sp.Expr) -> "Polynomial":
        """The polynomial of one operator or of a sympy expression."""
        return (
            Polynomial({(x,): sp.S.One})
            if isinstance(x, Op)
            else Polynomial.collect(expand_terms(x))
        )

    @staticmethod
    def sum(parts: Iterable["Polynomial"]) -> "Polynomial":
        return Polynomial.collect(term for part in parts for term in part.terms.items())

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.sum((self, other))

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other.scaled(sp.S.NegativeOne)

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.collect(
            (m + n, _times(a, b)) for m, a in self.terms.items() for n, b in other.terms.items()
        )

    def scaled(self, factor: sp.Expr) -> "Polynomial":
        return self.map(lambda c: _times(factor, c))

    def map(self, function: Callable[[sp.Expr], sp.Expr]) -> "Polynomial":
        """Apply `function` to every coefficient."""
        return Polynomial.collect((m, function(c)) for m, c in self.terms.items())

    def where(self, keep: Callable[[Monomial], bool]) -> "Polynomial":
        return Polynomial({m: c for m, c in self.terms.items() if keep(m)})

    def touching(self, modes: Collection[Op]) -> "Polynomial":
        """The terms that act on one of these modes."""
        return self.where(lambda monomial: any(op.mode in modes for op in monomial))

    def dagger(self) -> "Polynomial":
        conjugates = {c: conjugate(c) for c in set(self.terms.values())}
        return Polynomial.collect(
            (tuple(op.dagger for op in reversed(m)), conjugates[c]) for m, c in self.terms.items()
        )

    def modes(self) -> set[Op]:
        return {op.mode for op in set().union(*self.terms)}

    def symbols(self) -> set[sp.Symbol]:
        return {
            s for c in {c for c in self.terms.values() if not c.is_Number} for s in c.free_symbols
        }

    def as_sympy(self) -> sp.Expr:
        sums = defaultdict(list)
        for term, ranges in map(unbound, self.terms.items()):
            m, c = as_on_paper(*term)
            sums[tuple(reversed(ranges))].append(sp.Mul(c, *(op.as_sympy() for op in m)))
        return sp.Add(*(sp.Sum(sp.Add(*x), *at) if at else sp.Add(*x) for at, x in sums.items()))


def commutator(a: Op, terms: Iterable[tuple[Monomial, sp.Expr]]) -> Polynomial:
    """[a, H] for even terms: [a, x₀x₁…] = Σ_k (−1)^k {a, x_k} × (the product without x_k)."""
    partner, factors = a.dagger, (sp.Integer(a.norm), sp.Integer(-a.norm))
    return Polynomial.collect(
        (m[:k] + m[k + 1 :], _times(factors[k % 2], c))
        for m, c in terms
        for k, op in enumerate(m)
        if op == partner
    )


def as_on_paper(monomial: Monomial, coefficient: sp.Expr) -> tuple[Monomial, sp.Expr]:
    """The same term with its annihilators mirroring its creators: a† b† b a."""
    count = sum(op.kind == ANNIHILATION for op in monomial)
    end = sum(op.is_fermionic for op in monomial)
    sign = (-1) ** (count * (count - 1) // 2)
    return (
        *monomial[: end - count],
        *reversed(monomial[end - count : end]),
        *monomial[end:],
    ), sign * coefficient


def term_text(monomial: Monomial, coefficient: sp.Expr) -> str:
    """A term for a message, as in `t*d1†*d2`."""
    monomial, coefficient = as_on_paper(monomial, coefficient)
    number = f"({coefficient})" if coefficient.is_Add else str(coefficient)
    text = "*".join([abridge(number), *map(str, monomial)])
    return text.replace("1*", "", 1) if monomial and number in ("1", "-1") else text


def expand_terms(x: sp.Expr) -> Iterator[tuple[Monomial, sp.Expr]]:
    """Multiply out the operators of `x`, leaving its coefficients as they are. A plain
    product keeps its order."""
    if isinstance(x, FermionOp):
        yield (Op(ANNIHILATION if x.is_annihilation else CREATION, name_of(x.name)),), sp.S.One
    elif isinstance(x, MajoranaOp):
        yield (Op(MAJORANA, name_of(x.name), float(x.square)),), sp.S.One
    elif isinstance(x, SpinOp):
        spin = Op(SPIN, str(x.name), float(x.args[1]))
        yield from spin_component(spin, "xyz"[x.args[2]]).terms.items()
    elif isinstance(x, PhononOp):
        yield (Op(BOSON_CREATION if x.args[2] else BOSON, str(x.name), float(x.args[1])),), _ONE
    elif isinstance(x, sp.MatrixBase):
        yield from expand_terms(as_expression(x, "A term of H"))
    elif isinstance(x, sp.Sum) and not x.is_commutative:
        yield from _expand_sum(x)
    elif isinstance(x, sp.Piecewise) and not x.is_commutative:
        yield from _expand_cases(x)
    elif x.is_Add and not x.is_commutative:
        for term in x.args:
            yield from expand_terms(term)
    elif x.is_Mul and not x.is_commutative:
        yield from _expand_product(x.args)
    elif isinstance(x, sp.adjoint):
        yield from Polynomial.of(x.args[0]).dagger().terms.items()
    elif isinstance(x, Commutator | AntiCommutator):
        a, b = map(Polynomial.of, x.args)
        yield from (a * b - b * a if isinstance(x, Commutator) else a * b + b * a).terms.items()
    elif x.is_commutative:
        if x.args and x.has(sp.adjoint, sp.Indexed, sp.Sum):
            x = plain_coefficient(x).replace(sp.adjoint, conjugate)
        yield (), x
    elif x.is_Pow and x.exp.is_Integer and 0 < x.exp <= limits.EXPONENT:
        yield from _expand_product([x.base] * int(x.exp))
    elif isinstance(x, sp.Integral):
        yield from _expand_integral(x)
    elif isinstance(x, sp.conjugate | sp.transpose):
        raise ModelError(
            f"{abridge(str(x))} is not an operator of the model. The Hermitian conjugate is "
            f"gg.dag({abridge(str(x.args[0]))})."
        )
    else:
        # Pymablock's number operators spell themselves out on request.
        spelt_out = x.doit(deep=False)
        if spelt_out == x:
            spelt_out = x.as_expr()
        if spelt_out == x:
            raise ModelError(
                f"{abridge(str(x))} is not a polynomial in fermions and Majoranas. "
                "Make operators with gg.fermions, gg.majoranas, gg.spin or gg.bosons, and only add "
                "and multiply them."
            )
        yield from expand_terms(spelt_out)


def _expand_integral(x: sp.Integral) -> Iterator[tuple[Monomial, sp.Expr]]:
    """Only a coefficient can be integrated. Operators such as c[k] or c_k cannot."""
    labels = [op.name for op in x.atoms(FermionOp, MajoranaOp)]
    for k in x.variables:
        if any(label.has(k) or _has_subscript(str(label), k.name) for label in labels):
            raise ModelError(
                f"H cannot hold an integral over operators, such as that over {k}. Write a sp.Sum "
                "over lattice sites, which may run to sp.oo, or give the band a mode of its own "
                "and make it a lead, such as gg.Chain or gg.WideBand."
            )
    for monomial, coefficient in expand_terms(x.function):
        yield monomial, sp.Integral(coefficient, *x.limits).doit()


def _expand_cases(x: sp.Piecewise) -> Iterator[tuple[Monomial, sp.Expr]]:
    """Sympy moves the operators of a summand into its `Piecewise`. This takes them out again."""
    cases = [(Polynomial.of(value).terms, condition) for value, condition in x.args]
    for monomial in dict.fromkeys(m for terms, _ in cases for m in terms):
        yield monomial, sp.Piecewise(*((terms.get(monomial, 0), when) for terms, when in cases))


def _expand_sum(x: sp.Sum) -> Iterable[tuple[Monomial, sp.Expr]]:
    if any(len(limit) != 3 for limit in x.limits):
        raise ModelError("A sum needs its range, as in sp.Sum(term, (j, 1, N)).")
    plain = {j: j.label for j in x.atoms(sp.Idx)}
    parts = sp.Add.make_args(as_expression(x.function, "A term of H").xreplace(plain))
    expanded = [list(expand_terms(part)) for part in parts]
    terms: Iterable[tuple[Monomial, sp.Expr]] = [term for part in expanded for term in part]
    for j, first, last in (limit.xreplace(plain) for limit in x.limits):
        for part in expanded:
            require_index(part, j)
        terms = summed(Polynomial.collect(terms).terms.items(), j, first, last)
    return terms


def _has_subscript(name: str, j: str) -> bool:
    return bool(re.search(rf"_\{{?{re.escape(j)}(?![A-Za-z0-9])", name))


def check_named_index(names: Iterable[str], j: str) -> None:
    """c_k in a sum over k would be one mode for all k."""
    for name in names:
        if _has_subscript(name, j):
            stem = name.partition("_")[0]
            raise ModelError(
                f"{name} is one name, which does not run with the index {j} of its sum. Rename it, "
                f'or write {stem}[{j}]: in Python with gg.fermions("{stem}", indexed=True) for '
                f'modes, or sp.IndexedBase("{stem}", real=True) for numbers.'
            )


def require_index(terms: Sequence[tuple[Monomial, sp.Expr]], j: sp.Symbol) -> None:
    """Raise if the operators of a summand are the same for every j."""
    ops = [op for monomial, _ in terms for op in monomial]
    check_named_index([op.name for op in ops if not places(op)], j.name)
    if ops and not any(holds(op, j) for op in ops):
        raise ModelError(
            f"The operators of {term_text(*max(terms, key=lambda term: len(term[0])))} do not "
            f"carry the index {j} of their sum. Take the term out of the sum, or make a family, "
            f'c = gg.fermions("c", indexed=True), and write c[{j}].'
        )
    check_named_index(sorted(s.name for _, c in terms for s in c.atoms(sp.Symbol) - {j}), j.name)


def _expand_product(factors: Iterable[sp.Expr]) -> list[tuple[Monomial, sp.Expr]]:
    product: list[tuple[Monomial, sp.Expr]] = [((), sp.S.One)]
    for factor in factors:
        terms = list(expand_terms(factor))
        product = [(m + n, _times(a, b)) for m, a in product for n, b in terms]
        if len(terms) > 1 and len(product) > len(terms):
            product = list(Polynomial.collect(product).terms.items())
    return product
