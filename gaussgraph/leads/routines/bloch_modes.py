"""The Bloch modes ψ_j = λ^j u of a wire that decay: found in doubles, and refined to any precision.

With σ on the unit circle, w = ½(λ + σ)/(λ − σ) is finite even for a singular hopping, and its real
part is negative where |λ| < 1. The wire's equation becomes (a w² + b w + c) u = 0.

At an edge two modes meet, and doubles cannot part them. But they do find the space that both span,
so modes are refined in groups: columns U and a small matrix W with a U W² + b U W + c U = 0.
"""

import math
from collections.abc import Iterator
from typing import TypeVar

import flint
import numpy as np
from scipy.linalg import lapack, schur

from .balls import (
    Matrix,
    adjoint,
    flint_precision,
    from_doubles,
    generic_columns,
    identity,
    is_below,
    solve,
    to_doubles,
)

AnyMatrix = TypeVar("AnyMatrix", np.ndarray, Matrix)

#: Wave numbers for σ, of which the one farthest from the wire's own is taken.
_GENERIC = np.array([0.7390851, 2.0287578, -1.3247180])
#: Values of w this close are in one group, and this close to the imaginary axis may be on it.
_CLOSE = 4e-3
#: A step of Newton's method that gains fewer bits than this does not converge.
_LEAST_GAIN = 4
#: A step in doubles gains at most this many bits.
_MOST_GAIN = 50
#: Extra bits for rounding.
_GUARD = 16


class _ModeGroup:
    """The first `count` modes of a Schur form of the equation's companion matrix."""

    def __init__(
        self, form: np.ndarray, basis: np.ndarray, count: int, a_inverse: np.ndarray, decays: bool
    ) -> None:
        n, k = len(a_inverse), count
        self.own, self.between, self.others = form[:k, :k], form[:k, k:], form[k:, k:]
        self.other_modes, self.into_basis = basis[:n, k:], basis[n:].conj().T @ a_inverse
        self.columns = basis[:n, :k]
        #: Whether doubles have shown that all of them decay.
        self.decays = decays

    def refined(self, a: Matrix, b: Matrix, c: Matrix, bits: int) -> tuple[Matrix, Matrix]:
        """U and W by Newton's method. The residual alone has all digits; the steps are doubles."""
        u, w, k = from_doubles(self.columns), from_doubles(self.own), len(self.own)
        reached = gain = 0
        while reached + gain - _LEAST_GAIN < bits:
            once, unit = (u * w).mid(), flint.arb((1, -reached))
            left_over = a * (once * w).mid() + b * once + c * u
            residual = self.into_basis @ to_doubles(left_over.mid() / unit)
            smaller = -math.frexp(abs(residual).max() + 1e-300)[1]
            if reached + smaller >= bits:
                break
            if smaller < _LEAST_GAIN:
                raise ArithmeticError("Newton's method does not converge.")
            mixing = residual[k:]
            if mixing.size:
                mixing = lapack.ztrsyl(self.others, self.own, mixing, isgn=-1)[0]
            u = (u + from_doubles(self.other_modes @ mixing) * unit).mid()
            w = (w + from_doubles(self.between @ mixing - residual[:k]) * unit).mid()
            gain, reached = min(smaller, _MOST_GAIN) if reached else gain, reached + smaller
        return u, w


def _equation(level: AnyMatrix, ahead: AnyMatrix, behind: AnyMatrix) -> list[AnyMatrix]:
    """a, b and c from z − h, σV and its adjoint."""
    both = ahead + behind
    return [both - level, ahead - behind, (both + level) / 4]


def _groups(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> Iterator[_ModeGroup]:
    """One of all modes that clearly decay, and one for each cluster of which some may."""
    n, inverse = len(a), np.linalg.inv(a)
    form, basis = schur(np.vstack([np.eye(n, 2 * n, n), -inverse @ np.hstack([c, b])]), "complex")
    w = form.diagonal()
    linked = np.linalg.matrix_power(abs(w[:, None] - w) < _CLOSE, 2 * n)
    doubtful = linked[:, abs(w.real) < _CLOSE].any(axis=1)
    clusters = linked[np.unique(linked[doubtful].argmax(axis=1))]
    for k, members in enumerate([~doubtful & (w.real < 0), *clusters]):
        if count := int(members.sum()):
            ordered, vectors, *_ = lapack.ztrsen(members, form, basis, job="N")
            yield _ModeGroup(ordered, vectors, count, inverse, decays=k == 0)


def _modes_in_doubles(level: np.ndarray, forward: np.ndarray) -> tuple[float, list[_ModeGroup]]:
    """The wave number of σ, and the groups of modes."""
    hops = forward * np.exp(1j * _GENERIC)[:, None, None]
    best = abs(np.linalg.eigvalsh(hops + hops.conj().mT - level)).min(axis=1).argmax()
    return _GENERIC[best], list(_groups(*_equation(level, hops[best], hops[best].conj().T)))


def _by_formula(w: Matrix) -> tuple[Matrix, int]:
    """For one mode or two: a matrix whose columns span those that decay, and their number."""
    k = w.nrows()
    mean = w.trace() / k
    half = (mean * mean - w.det()).mid().sqrt() if k == 2 else 0
    growing = [x for x in (mean + half, mean - half)[:k] if x.real.mid() > 0]
    count = k - len(growing)
    return w - identity(k) * growing[0] if 0 < count < k else identity(k), count


def _by_the_sign(w: Matrix, bits: int) -> tuple[Matrix, int]:
    """The same from 1 − sign(W). Centring and scaling keep the signs, and speed the iteration."""
    k, sign = w.nrows(), w
    one = identity(k)
    for _ in range(flint.ctx.prec):
        sign = (sign - one * flint.acb(0, sign.trace().imag / k)).mid()
        size = abs(sign.det().mid()).root(k).mid()
        half, other_half = sign * (0.5 / size), solve(sign, one) * (size / 2)
        sign = half + other_half
        # A step squares the error. The first test only spares the second.
        if abs(size - 1) < 1e-15 and is_below(half - other_half, bits // 2):
            return one - sign, round((k - float(sign.trace().real)) / 2)
    raise ArithmeticError("A mode neither decays nor grows.")


def _decaying(u: Matrix, w: Matrix, bits: int) -> tuple[Matrix, Matrix]:
    """U and UW of those of a group's modes that decay."""
    k = w.nrows()
    span, count = _by_formula(w) if k <= 2 else _by_the_sign(w, bits)
    part = (span * generic_columns(k, count)).mid() if count < k else span
    return u * part, u * (w * part).mid()


def transfer_matrix(
    level: Matrix, forward: Matrix, rough: np.ndarray, bits: int, depth: int
) -> Matrix:
    """F, which takes a decaying solution one cell on, for a wire that is right to `bits`.

    `rough` has both matrices in doubles, and Im z is 2 to the minus `depth`. Raises
    ArithmeticError or ValueError where doubles give no start, as on a flat band.
    """
    wave_number, groups = _modes_in_doubles(*rough)
    n = level.nrows()
    sigma = flint.acb(0, wave_number).exp().mid()
    with flint_precision(bits + _GUARD):
        ahead = forward * sigma
        a, b, c = (x.mid() for x in _equation(level, ahead, adjoint(ahead)))
        refined = [group.refined(a, b, c, bits) for group in groups]
    parts = [
        (u, u * w) if group.decays else _decaying(u, w, bits + depth)
        for group, (u, w) in zip(groups, refined)
    ]
    if sum(u.ncols() for u, _ in parts) != n:
        raise ArithmeticError("Half of the modes must decay.")
    # U(W − ½) on one cell is σU(W + ½) on the next.
    modes, middle = (
        Matrix(n, n, [x for part in side for x in part.transpose().entries()])
        for side in zip(*parts)
    )
    return ((identity(n) + solve(middle - modes / 2, modes).transpose()) * sigma).mid()
