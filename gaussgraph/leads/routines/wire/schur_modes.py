"""A wire's g⁻¹ from one Schur decomposition of twice the rank of its hopping: the fast route.

With V = AB†, a bond between two cells has the amplitudes x = B†ψ_j and y = A†ψ_{j−1}. A Bloch mode
ψ_j = λ^j u is an eigenvector (x, y) of a matrix M with the eigenvalue 1/(λ − σ). The shift σ makes
this a standard eigenproblem for any V, and a real one for a real wire at a real energy.

The modes that decay or carry current away obey x = s y, and g⁻¹ = z − h − A s A†. Schur vectors
span them even where the eigenvectors are nearly parallel, as in a magnetic field. The other modes
give the wire that runs backward. One step of Newton's method on s = B† g B removes what the shift
cost in accuracy, and a second step measures the error. Where that is large, further steps take
their residual with more digits.

Arrays have a first axis for the points z. All energies are in units of the wire's largest.
"""

import numpy as np
from scipy.linalg import lapack

from .defect import defect_of
from .pencil import ROUNDING

#: Values for σ, off the unit circle and off round numbers.
_SHIFTS = (-0.6180340, 0.4142136, -2.2360680)
#: An entry of M beyond this shows a mode with λ near σ, so that another shift is tried.
_LARGEST_ENTRY = 300
#: Within this distance of the unit circle, a mode's current tells its direction, and not |λ|.
_PROPAGATING = 1e-7
#: Closer eigenvalues are degenerate, and any mixture of their modes has the same direction.
_DEGENERATE = 1e-11
#: A larger error is worth more steps, since a device magnifies it a few hundred times.
_WORTH_REFINING = 2e-13
#: Beyond this relative error the modes may be the wrong ones, which no step would reveal.
_BEYOND_REFINING = 1e-5
#: LAPACK solves a Sylvester equation entry by entry, so one with more rows is split.
_SYLVESTER_ROWS = 48
#: LAPACK's blocked Schur decomposition needs about so many numbers of workspace for each row.
_WORKSPACE = 64


def factorised(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and B of V = AB†, with as many columns as V has rank."""
    left, values, right = np.linalg.svd(v)
    rank = np.count_nonzero(values > ROUNDING * values[0] / 4)
    root = np.sqrt(values[:rank])
    return left[:, :rank] * root, right[:rank].conj().T * root


def by_schur_vectors(
    z: np.ndarray, h: np.ndarray, v: np.ndarray, a: np.ndarray, b: np.ndarray, both_ways: bool
) -> tuple[np.ndarray, np.ndarray]:
    """g⁻¹ and the error of an entry, by direction and point. The error is NaN on failure."""
    m, level = a.shape[1], (z if z.imag.any() else z.real)[:, None, None] * np.eye(len(h)) - h
    matrix, shift = _shifted_and_inverted(level, a, b)
    solvable = np.isfinite(matrix).all(axis=(1, 2))
    form, basis = _schur(np.where(solvable[:, None, None], matrix, 0))
    outgoing = _is_outgoing(form, basis, shift)
    solvable &= outgoing.sum(axis=1) == m
    halves = [_Half(level, a, b, *_reordered(form, basis, outgoing), shift, backward=False)]
    if both_ways:
        halves.append(_Half(level, b, a, *_reordered(form, basis, ~outgoing), shift, backward=True))
    inverse_g, errors = zip(
        *(half.refined(z, h, hopping) for half, hopping in zip(halves, (v, v.conj().T)))
    )
    return np.array(inverse_g), np.where(solvable, errors, np.nan)


def _solve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a⁻¹b at each point, and NaN where a is singular."""
    b = np.broadcast_to(b, (len(a), *b.shape[-2:]))
    try:
        return np.linalg.solve(a, b)
    except np.linalg.LinAlgError:
        if len(a) == 1:
            return np.full(b.shape, np.nan, np.result_type(a, b))
        return np.concatenate([_solve(x[None], y) for x, y in zip(a, b)])


def _shifted_and_inverted(
    level: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """M and σ at each point, from the inverse of z − h − σV − V†/σ."""
    count, m, v = len(level), a.shape[1], a @ b.conj().T
    matrix = np.full((count, 2 * m, 2 * m), np.nan, np.result_type(level, a))
    shifts, largest = np.ones((count, 1, 1)), np.full(count, np.inf)
    for shift in _SHIFTS:
        if not len(at := np.flatnonzero(largest > _LARGEST_ENTRY)):
            break
        cell = _solve(level[at] - (shift * v + v.conj().T / shift), np.hstack([a, -b / shift]))
        trial = np.hstack([b, a / shift]).conj().T @ cell
        trial[:, m:, m:] -= np.eye(m) / shift
        size = abs(trial).max(axis=(1, 2))
        better = size < largest[at]
        at = at[better]
        matrix[at], shifts[at], largest[at] = trial[better], shift, size[better]
    return matrix, shifts


def _schur(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangular T and the unitary Q of M = QTQ†."""
    decompose = lapack.zgees if np.iscomplexobj(matrix) else lapack.dgees
    form, basis = np.empty(matrix.shape, complex), np.empty(matrix.shape, complex)
    for at, m in enumerate(matrix):
        form[at], *_, basis[at], _, failed = decompose(bool, m, lwork=_WORKSPACE * len(m))
        if failed:
            form[at] = 0
    # A real Schur form keeps a block [[a, b], [c, a]] for each pair a ± i√(−bc). It is rotated.
    point, k = np.nonzero(form.diagonal(-1, 1, 2))
    b, c = form[point, k, k + 1].real[:, None], form[point, k + 1, k].real[:, None]
    cosine, sine = np.sign(b) * np.sqrt(b / (b - c)), 1j * np.sqrt(c / (c - b))
    for columns, turn in ((basis, sine), (form, sine), (form.mT, -sine)):
        first, second = columns[point, :, k], columns[point, :, k + 1]
        columns[point, :, k] = cosine * first + turn * second
        columns[point, :, k + 1] = cosine * second + turn * first
    form[point, k + 1, k] = 0
    return form, basis


def _is_outgoing(form: np.ndarray, basis: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Whether each eigenvalue's mode decays forward, or carries the current −2 Im y†x forward."""
    values = form.diagonal(0, 1, 2)
    growth = abs(shift[:, 0] * values + 1) / abs(values) - 1
    propagates, outgoing = abs(growth) < _PROPAGATING, growth < 0
    if len(at := np.flatnonzero(propagates.any(axis=1))):
        columns = np.flatnonzero(propagates.any(axis=0))
        x, y = np.split(basis[at] @ _eigenvectors(form[at], columns), 2, axis=1)
        forward, places = (y.conj() * x).sum(axis=1).imag < 0, np.ix_(at, columns)
        outgoing[places] = np.where(propagates[places], forward, outgoing[places])
    return outgoing


def _eigenvectors(form: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Those of triangular matrices, for these ascending places on the diagonal."""
    values = form.diagonal(0, 1, 2)
    gaps = values[:, None, columns] - values[:, :, None]
    factors = np.where(abs(gaps) < _DEGENERATE, 0, 1 / gaps)
    vectors = np.zeros(gaps.shape, complex)
    vectors[:, columns, np.arange(len(columns))] = 1
    for row in range(columns[-1] - 1, -1, -1):
        below = form[:, row, None, row + 1 :] @ vectors[:, row + 1 :]
        vectors[:, row] += below[:, 0] * factors[:, row]
    return vectors


def _reordered(
    form: np.ndarray, basis: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Schur decomposition with the chosen eigenvalues first."""
    new_form, new_basis = np.empty_like(form), np.empty_like(basis)
    for k, chosen in enumerate(first.astype(np.int32)):
        new_form[k], new_basis[k], *_ = lapack.ztrsen(chosen, form[k], basis[k], job="N")
    return new_form, new_basis


def _sylvester(left: np.ndarray, right: np.ndarray, c: np.ndarray) -> np.ndarray:
    """X of left·X − X·right = c, for two upper triangular matrices."""
    rows, columns = c.shape
    if max(rows, columns) <= _SYLVESTER_ROWS:
        x, scale, _ = lapack.ztrsyl(left, right, c, isgn=-1)
        return np.asarray(x if scale == 1 else x / scale)
    if rows >= columns:
        k = rows // 2
        low = _sylvester(left[k:, k:], right, c[k:])
        return np.vstack([_sylvester(left[:k, :k], right, c[:k] - left[:k, k:] @ low), low])
    k = columns // 2
    first = _sylvester(left, right[:k, :k], c[:, :k])
    return np.hstack([first, _sylvester(left, right[k:, k:], c[:, k:] + first @ right[:k, k:])])


class _Half:
    """The semi-infinite wire whose own modes come first in the Schur form.

    Newton's step δ solves δ − (B†gA) δ (A†gB) = B†gB − s. The Schur vectors make the factors in
    brackets triangular, with the eigenvalues 1/λ of the other modes and λ of its own.
    """

    def __init__(
        self,
        level: np.ndarray,
        a: np.ndarray,
        b: np.ndarray,
        form: np.ndarray,
        basis: np.ndarray,
        shift: np.ndarray,
        backward: bool,
    ) -> None:
        m = a.shape[1]
        one, (x, y) = np.eye(m), np.split(basis, 2, axis=1)[:: -1 if backward else 1]
        self.level, self.a, self.b = level, a, b
        self.own, self.others = form[:, :m, :m], form[:, m:, m:]
        left, right = x[:, :, m:].conj().mT, y[:, :, :m]
        self.left_inverse, self.right_inverse = _solve(left, one), _solve(right, one)
        if backward:
            self.left, self.right = self.others @ left, right @ (shift * self.own + one)
        else:
            self.left, self.right = -(shift * self.others + one) @ left, right @ self.own
        self.first_guess = x[:, :, :m] @ self.right_inverse

    def _step(self, residual: np.ndarray, at: np.ndarray | slice = slice(None)) -> np.ndarray:
        sources = self.left[at] @ residual @ self.right[at]
        steps = list(map(_sylvester, self.others[at], self.own[at], sources))
        return np.asarray(self.left_inverse[at] @ np.array(steps) @ self.right_inverse[at])

    def refined(self, z: np.ndarray, h: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g⁻¹ and the error of an entry, with two more steps at the points that need them."""
        inverse_g, errors = self._solved()
        size = np.maximum(abs(inverse_g).max(axis=(1, 2)), 1)
        at = np.flatnonzero((errors > _WORTH_REFINING) & (errors < _BEYOND_REFINING * size))
        if not len(at):
            return inverse_g, errors
        a, b, better = self.a, self.b, inverse_g[at]

        def change(defect: np.ndarray) -> np.ndarray:
            step = self._step(b.conj().T @ g @ defect @ (g @ b), at)
            return np.asarray(defect + a @ step @ a.conj().T)

        for _ in range(2):
            g = _solve(better, np.eye(len(h)))
            defect, doubts = defect_of(better, g, z[at, None, None], h, v)
            better = better + (last := change(defect))
        error = ROUNDING * size[at] + (abs(last) + sum(abs(change(x)) for x in doubts)).max(
            axis=(1, 2)
        )
        # Both errors cover the rounding of the wire itself, which no step removes.
        gains = abs(last).max(axis=(1, 2)) < errors[at]
        inverse_g[at[gains]], errors[at[gains]] = better[gains], np.fmin(error, errors[at])[gains]
        return inverse_g, errors

    def _solved(self) -> tuple[np.ndarray, np.ndarray]:
        """g⁻¹ and the error of an entry."""
        a, b, s, n = self.a, self.b, self.first_guess, len(self.a)
        a_dagger, b_dagger = a.conj().T, b.conj().T
        s = s + self._step(b_dagger @ _solve(self.level - a @ s @ a_dagger, b) - s)
        inverse_g = self.level - a @ s @ a_dagger
        rounding = ROUNDING * np.maximum(abs(inverse_g).max(axis=(1, 2)), 1)
        # A residual may vanish by chance, so the cell is also changed by its rounding: by a shift,
        # and by a generic matrix of rank one.
        g, generic = _solve(inverse_g, np.eye(n)), np.exp(2.4j * np.arange(n)[None] ** 2)
        right = g @ b
        change = (right + generic.T * (generic @ right) / np.sqrt(n)) * rounding[:, None, None] / 2
        residual = b_dagger @ (right + g @ change) - s
        return inverse_g, rounding + abs(a @ self._step(residual) @ a_dagger).max(axis=(1, 2))
