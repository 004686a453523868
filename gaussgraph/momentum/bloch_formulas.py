"""Formulas in k: the Bloch matrix, its eigenvalues, and its Pfaffians at k = 0 and π.

Papers write h = Σ_i d_i(k) Γ_i, with real functions d_i and constant matrices Γ_i. The formulas
here are derived with a symbol for each d_i, so that the d_i stand in the result as whole pieces.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ..algebra.coefficients import conjugate
from ..closed_form.poles.polynomial_root import PolynomialRoot
from ..errors import LimitError
from ..leads.routines.crystal.hoppings import Hoppings, Shift, opposite

#: The most rows of a block of h whose characteristic polynomial is factored.
_LARGEST_BLOCK = 8
#: Up to this product of hoppings and parameters, factoring det(E − h) in e^{ik} is quick.
_MOST_MULTIPLIED_OUT = 50
#: The most rows of a Pfaffian that is multiplied out.
_LARGEST_PFAFFIAN = 16


def _shortest(*forms: sp.Expr) -> sp.Expr:
    return min(forms, key=sp.count_ops)


def _collected(terms: Iterable[sp.Expr], k: Sequence[sp.Expr]) -> sp.Expr:
    """The sum, with each coefficient in front of all its functions of k, as in t (1 + cos k)."""
    momenta, groups = {s for q in k for s in q.free_symbols}, defaultdict(list)
    for term in terms:
        coefficient, function = term.as_independent(*momenta, as_Add=False)
        number, rest = (coefficient if momenta else term).as_coeff_Mul()
        groups[rest].append(number * function if momenta else number)
    sums = ((rest, sp.Add(*parts)) for rest, parts in groups.items())
    return sp.Add(*(rest * _shortest(x, sp.factor_terms(x)) for rest, x in sums))


def _phase(shift: Shift, k: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(n * q for n, q in zip(shift, k)))


def _both_ways(ahead: sp.Expr, back: sp.Expr, phase: sp.Expr) -> list[sp.Expr]:
    """The terms of ahead·e^{i phase} + back·e^{−i phase}, in their shortest form."""
    forms = [[ahead * sp.exp(sp.I * phase), back * sp.exp(-sp.I * phase)]]
    if ahead != 0 and back != 0:
        even, odd = (_shortest(x, sp.expand(x)) for x in (ahead + back, sp.I * (ahead - back)))
        forms.insert(0, [even * sp.cos(phase), odd * sp.sin(phase)])
        size, turn = ahead.as_independent(sp.exp, as_Add=False)
        if isinstance(turn, sp.exp) and sp.expand(back - size / turn) == 0:
            forms.insert(0, [2 * size * sp.cos(phase + sp.expand(turn.args[0] / sp.I))])
    return min(forms, key=lambda terms: sp.count_ops(sp.Add(*terms)))


def bloch_matrix(hoppings: Hoppings, k: Sequence[sp.Expr]) -> sp.Matrix:
    """h(k), in cosines and sines where a hopping goes both ways."""
    amplitudes, terms = dict(hoppings.entries), defaultdict[tuple[int, int], list[sp.Expr]](list)
    for shift, a, b in sorted({(max(r, opposite(r)), a, b) for r, a, b in amplitudes}):
        ahead, back = (amplitudes.get((r, a, b), sp.S.Zero) for r in (shift, opposite(shift)))
        terms[a, b] += _both_ways(ahead, back, _phase(shift, k)) if any(shift) else [ahead]
    return sp.Matrix(hoppings.size, hoppings.size, lambda a, b: _collected(terms[a, b], k))


@lru_cache(maxsize=256)
def _real_terms(x: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """x as a sum of real products, each with a factor that is rational or i times that."""
    terms = []
    for unit, part in zip((sp.S.One, sp.I), sp.expand(x).as_real_imag()):
        for term in sp.Add.make_args(sp.expand(part)):
            number, rest = term.as_coeff_Mul()
            if number.is_Float:
                number, rest = sp.sign(number), abs(number) * rest
            terms.append((unit * number, rest))
    return terms


def _pieces(hoppings: Hoppings, k: Sequence[sp.Expr]) -> dict[sp.ImmutableMatrix, sp.Expr]:
    """The d_i by their Γ_i. All terms whose matrices are multiples of each other make one."""
    n = hoppings.size
    matrices: dict[sp.Expr, sp.Matrix] = defaultdict(lambda: sp.zeros(n))
    for (shift, a, b), x in hoppings.entries:
        phase = _phase(shift, k)
        for unit, wave in ((1, sp.cos(phase)), (sp.I, sp.sin(phase))):
            for number, product in _real_terms(x) if wave != 0 else ():
                factor, rest = wave.as_coeff_Mul(rational=True)
                matrices[product * rest][a, b] += unit * number * factor
    terms = defaultdict(list)
    for product, matrix in matrices.items():
        first = next((x for x in matrix if x != 0), None)
        if first is not None:
            factor = sp.re(first) or sp.im(first)
            terms[sp.ImmutableMatrix(matrix / factor)].append(factor * product)
    return {matrix: _collected(some, k) for matrix, some in terms.items()}


def _with_symbols(
    hoppings: Hoppings, k: Sequence[sp.Expr]
) -> tuple[sp.Matrix, dict[sp.Dummy, sp.Expr]]:
    """h with a symbol for each d_i, and what those stand for."""
    h, meanings = sp.zeros(hoppings.size), {}
    for matrix, piece in _pieces(hoppings, k).items():
        symbol = piece if piece.is_Rational else sp.Dummy(real=True)
        meanings[symbol] = piece
        h += symbol * matrix
    return h, {symbol: x for symbol, x in meanings.items() if symbol != x}


def _two_bands(hoppings: Hoppings, k: Sequence[sp.Expr]) -> list[sp.Expr]:
    """d₀ ± √(d_z² + |f|²), where f = d_x − i d_y is the entry off the diagonal."""
    pieces, f = _pieces(hoppings, k).items(), bloch_matrix(hoppings, k)[0, 1]
    parts = [
        (g.trace() / 2, sp.re(g[1, 0]), sp.im(g[1, 0]), (g[0, 0] - g[1, 1]) / 2) for g, _ in pieces
    ]
    d0, dx, dy, dz = (
        sp.Add(*(part[axis] * piece for part, (_, piece) in zip(parts, pieces)))
        for axis in range(4)
    )
    f = _shortest(f, -f, conjugate(f), -conjugate(f))
    dx, dy, dz = (_shortest(d, -d) for d in (dx, dy, dz))
    root = sp.sqrt(dz**2 + _shortest(dx**2 + dy**2, sp.Abs(f, evaluate=False) ** 2))
    return [d0 - root, d0 + root]


def _roots(polynomial: sp.Poly) -> Iterator[sp.Expr]:
    """In square roots if it is quadratic in E, or in the square of E less the mean of its roots."""
    n, monic = (
        polynomial.degree(),
        [sp.expand(c / polynomial.LC()) for c in polynomial.all_coeffs()],
    )
    centre, energy = -monic[1] / n, polynomial.gen
    shifted = sp.Poly(sp.Poly(monic, energy).as_expr().subs(energy, energy + centre), energy)
    c = shifted.all_coeffs()
    if n == 1:
        yield centre
    elif n == 2:
        yield from (centre + sign * sp.sqrt(_factored(-c[2])) for sign in (-1, 1))
    elif n == 4 and c[3] == 0:
        inner = sp.sqrt(_factored(c[2] ** 2 / 4 - c[4]))
        for outer, sign in ((-1, 1), (-1, -1), (1, -1), (1, 1)):
            yield centre + outer * sp.sqrt(-c[2] / 2 + sign * inner)
    else:
        yield from (PolynomialRoot(j, *monic) for j in range(n))


def _factored(x: sp.Expr) -> sp.Expr:
    x = sp.expand(x)
    return _shortest(sp.factor(x), x)


def _characteristic_factors(h: sp.Matrix) -> list[sp.Poly]:
    """Those of det(E − h), each as often as it divides it."""
    matrix, energy = DomainMatrix.from_Matrix(h), sp.Dummy(real=True)
    coefficients = [sp.expand(matrix.domain.to_sympy(c)) for c in matrix.charpoly()]
    _, factors = sp.factor_list(sp.Poly(coefficients, energy).as_expr())
    return [sp.Poly(x, energy) for x, count in factors if x.has(energy) for _ in range(count)]


def _multiplied_out(hoppings: Hoppings, k: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The bands from det(E − h) as a polynomial in e^{ik}. That knows sin² + cos² = 1, which the
    pieces do not, and so finds a flat band such as the kagome lattice's."""
    z, reach = [sp.Dummy() for _ in k], abs(hoppings.shifts).max(axis=0).tolist()
    # Times this power of z, h has no negative ones.
    power = sp.Mul(*map(pow, z, reach))
    h = sp.zeros(hoppings.size)
    for (shift, a, b), x in hoppings.entries:
        h[a, b] += x * power * sp.Mul(*map(pow, z, shift))

    def in_cosines(x: sp.Expr) -> sp.Expr:
        terms = []
        for term in sp.Add.make_args(sp.expand(x)):
            size, wave = term.as_independent(*z, as_Add=False)
            phase = _phase(tuple(wave.as_powers_dict()[x] for x in z), k)
            terms.append(size * (sp.cos(phase) + sp.I * sp.sin(phase)))
        return sp.expand(sp.Add(*terms))

    energies: list[sp.Expr] = []
    for factor in _characteristic_factors(h):
        monic = (c / factor.LC() / power**n for n, c in enumerate(factor.all_coeffs()))
        energies += _roots(sp.Poly(list(map(in_cosines, monic)), factor.gen))
    return energies


def _bands_of_block(hoppings: Hoppings, k: Sequence[sp.Expr]) -> list[sp.Expr]:
    """In the pieces of h, unless multiplying them out at least halves the formulas."""
    whole = _in_pieces(hoppings, k)
    is_simple = all(
        x.is_polynomial() and not x.has(sp.Float, sp.Function) for _, x in hoppings.entries
    )
    is_small = len(hoppings.entries) * (1 + len(hoppings.symbols)) <= _MOST_MULTIPLIED_OUT
    is_real = not any(x.has(sp.I) for _, x in hoppings.entries)
    if hoppings.size > 1 and is_simple and is_small and is_real:
        expanded = _multiplied_out(hoppings, k)
        if 2 * sp.count_ops(expanded) <= sp.count_ops(whole):
            return expanded
    return whole


def _in_pieces(hoppings: Hoppings, k: Sequence[sp.Expr]) -> list[sp.Expr]:
    if hoppings.size == 1:
        h, meanings = _with_symbols(hoppings, k)
        return [_shortest(bloch_matrix(hoppings, k)[0], h[0].xreplace(meanings))]
    if hoppings.size == 2:
        return _two_bands(hoppings, k)
    if hoppings.size > _LARGEST_BLOCK:
        raise LimitError(
            f"h couples {hoppings.size} orbitals, and formulas are for up to {_LARGEST_BLOCK}. "
            "Give k as numbers."
        )
    h, meanings = _with_symbols(hoppings, k)
    return [root.xreplace(meanings) for x in _characteristic_factors(h) for root in _roots(x)]


def band_formulas(hoppings: Hoppings, k: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The eigenvalues of h(k), block by block."""
    return [x for rows in hoppings.groups() for x in _bands_of_block(hoppings.block(rows), k)]


def _pfaffian(matrix: sp.Matrix) -> sp.Expr:
    """By expansion along the first row."""

    @cache
    def minor(rows: tuple[int, ...]) -> sp.Expr:
        if not rows:
            return sp.S.One
        first, *rest = rows
        terms = (
            sign * matrix[first, other] * minor(tuple(x for x in rest if x != other))
            for sign, other in zip(itertools.cycle((1, -1)), rest)
            if matrix[first, other] != 0
        )
        return sp.expand(sp.Add(*terms))

    return minor(tuple(range(matrix.rows)))


def majorana_formula(hoppings: Hoppings, to_majoranas: sp.Matrix) -> sp.Expr:
    """Pf A(0) · Pf A(π) up to a positive factor, where iA is h among Majorana operators."""
    if hoppings.size > _LARGEST_PFAFFIAN:
        raise LimitError(
            f"h has {hoppings.size} rows, and a Pfaffian is written out for up to "
            f"{_LARGEST_PFAFFIAN}. Compute the invariant as a number."
        )
    sign, factors = sp.S.One, []
    for k in (sp.S.Zero, sp.pi):
        h, meanings = _with_symbols(hoppings, [k])
        pfaffian = _pfaffian((-sp.I * to_majoranas * h * to_majoranas.H).expand())
        number, powers = sp.factor_list(pfaffian)
        sign *= sp.sign(number)
        for factor, power in powers:
            x = factor.xreplace(meanings)
            if _minus_signs(-x) < _minus_signs(x):
                x, sign = -x, sign * (-1) ** power
            factors.append(x**power)
    number, rest = sp.Mul(*factors).as_coeff_Mul()
    return sign * sp.sign(number) * rest


def _minus_signs(x: sp.Expr) -> tuple[int, bool]:
    """How many terms are negative, and whether the first one is."""
    negative = [term.could_extract_minus_sign() for term in x.as_ordered_terms()]
    return sum(negative), negative[0]
