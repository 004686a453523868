"""The decaying and the growing Bloch modes of many narrow wires, by the QZ algorithm.

The modes solve a x = λ b x. A crystal needs hundreds of such problems at each energy, most of them
4 × 4, where a call of LAPACK costs ten times as much as the arithmetic. The pencil is taken as
b x = m (a − σb) x, with m = 1/(λ − σ), which has no infinite eigenvalues even if b is singular.

See C. B. Moler and G. W. Stewart, SIAM J. Numer. Anal. 10, 241 (1973).
"""

import numpy as np

from ....jit import compiled

#: A σ that no model favours.
_SIGMA = 0.3719 + 0.4583j
_ROUNDING = 2.0**-52
#: The most sweeps for one eigenvalue. It takes two or three as a rule.
_MOST_SWEEPS = 60
_ROWS, _COLUMNS = True, False


@compiled(error_model="numpy")
def _over(x: complex, y: complex) -> complex:
    """x/y. Numba's own division of complex numbers raises an error at 0."""
    return x * y.conjugate() * (1 / (y.real**2 + y.imag**2))


@compiled(error_model="numpy")
def _rotate(x: np.ndarray, i: int, f: complex, g: complex, of_rows: bool) -> None:
    """Mix the rows i and i + 1 so that a column (f, g) gets a 0 below, or those columns so that a
    row (f, g) gets a 0 on the left. `x` holds the two matrices of the pencil, and its basis."""
    size = np.sqrt(f.real**2 + f.imag**2 + g.real**2 + g.imag**2)
    if size == 0:
        return
    f, g = f * (1 / size), g * (1 / size)
    for layer in range(2 if of_rows else 3):
        for j in range(x.shape[1]):
            if of_rows:
                p, q = x[layer, i, j], x[layer, i + 1, j]
                x[layer, i, j] = f.conjugate() * p + g.conjugate() * q
                x[layer, i + 1, j] = f * q - g * p
            else:
                p, q = x[layer, j, i], x[layer, j, i + 1]
                x[layer, j, i] = g * p - f * q
                x[layer, j, i + 1] = f.conjugate() * p + g.conjugate() * q


@compiled(error_model="numpy")
def _shift(x: np.ndarray, i: int) -> complex:
    """Wilkinson's: that eigenvalue of the rows i and i + 1 which is nearer to the last entry."""
    p, r = _over(x[0, i, i], x[1, i, i]), _over(x[0, i + 1, i], x[1, i, i])
    q = _over(x[0, i, i + 1] - p * x[1, i, i + 1], x[1, i + 1, i + 1])
    s = _over(x[0, i + 1, i + 1] - r * x[1, i, i + 1], x[1, i + 1, i + 1])
    half = (p - s) / 2
    root = np.sqrt(half * half + q * r)
    larger = half + root if (half.conjugate() * root).real >= 0 else half - root
    return s - _over(q * r, larger) if larger != 0 else s


@compiled(error_model="numpy")
def _triangularise(x: np.ndarray) -> bool:
    """Bring both matrices to upper triangular form. Says whether that has converged."""
    n, negligible = x.shape[1], 0.0
    for j in range(n):
        for i in range(n - 2, j - 1, -1):
            if x[1, i + 1, j] != 0:
                _rotate(x, i, x[1, i, j], x[1, i + 1, j], _ROWS)
                x[1, i + 1, j] = 0
    for j in range(n):
        for i in range(n - 2, j, -1):
            _rotate(x, i, x[0, i, j], x[0, i + 1, j], _ROWS)
            _rotate(x, i, x[1, i + 1, i], x[1, i + 1, i + 1], _COLUMNS)
            x[0, i + 1, j] = x[1, i + 1, i] = 0
        for i in range(n):
            negligible += _ROUNDING**2 * (x[0, i, j].real ** 2 + x[0, i, j].imag ** 2)
    for last in range(n - 1, 0, -1):
        for sweep in range(_MOST_SWEEPS + 1):
            first = last
            while first > 0:
                below = x[0, first, first - 1]
                if below.real**2 + below.imag**2 <= negligible:
                    x[0, first, first - 1] = 0
                    break
                first -= 1
            if first == last:
                break
            if sweep == _MOST_SWEEPS:
                return False
            # Now and then another shift breaks a cycle.
            shift = _shift(x, last - 1) if sweep % 10 < 9 else _SIGMA * sweep / 10
            f, g = x[0, first, first] - shift * x[1, first, first], x[0, first + 1, first]
            for i in range(first, last):
                _rotate(x, i, f, g, _ROWS)
                _rotate(x, i, x[1, i + 1, i], x[1, i + 1, i + 1], _COLUMNS)
                x[1, i + 1, i] = 0
                if i > first:
                    x[0, i + 1, i - 1] = 0
                if i + 1 < last:
                    f, g = x[0, i + 1, i], x[0, i + 2, i]
    return True


@compiled(error_model="numpy")
def _to_the_front(x: np.ndarray, chosen: np.ndarray) -> None:
    """Move the `chosen` eigenvalues of a triangular pencil up, by swapping neighbours."""
    place = 0
    for start in range(len(chosen)):
        if chosen[start]:
            for i in range(start - 1, place - 1, -1):
                s, t = x[0, i + 1, i + 1], x[1, i + 1, i + 1]
                f, g = t * x[0, i, i] - s * x[1, i, i], t * x[0, i, i + 1] - s * x[1, i, i + 1]
                larger = 0 if abs(s * x[1, i, i]) >= abs(t * x[0, i, i]) else 1
                _rotate(x, i, f, g, _COLUMNS)
                _rotate(x, i, x[larger, i, i], x[larger, i + 1, i], _ROWS)
            place += 1


@compiled(error_model="numpy")
def _solve(pencils: np.ndarray, bases: np.ndarray, steps: np.ndarray) -> None:
    size, n = bases.shape[2:]
    x = np.zeros((3, size, size), np.complex128)
    moduli, chosen = np.zeros(size), np.zeros(size, np.bool_)
    for p in range(len(pencils)):
        for i in range(size):
            for j in range(size):
                x[0, i, j] = pencils[p, 1, i, j]
                x[1, i, j] = pencils[p, 0, i, j] - _SIGMA * pencils[p, 1, i, j]
                x[2, i, j] = i == j
        if not _triangularise(x):
            continue
        for i in range(size):
            moduli[i] = abs(x[1, i, i] + _SIGMA * x[0, i, i]) / abs(x[0, i, i])
        for side in range(2):
            for i in range(size):
                smaller = 0
                for j in range(size):
                    smaller += moduli[j] < moduli[i] or (moduli[j] == moduli[i] and j < i)
                chosen[i] = i >= n if side else smaller < n
            _to_the_front(x, chosen)
            for j in range(n):
                for i in range(size):
                    bases[side, p, i, j] = x[2, i, j]
                # With s and t the two triangles, λ is s⁻¹(t + σs). The growing side takes 1/λ.
                for i in range(n - 1, -1, -1):
                    total, pivot = 0j, 1 + 0j
                    for m in range(i, j + 1):
                        s, t = x[0, i, m], x[1, i, m] + _SIGMA * x[0, i, m]
                        s, t = (t, s) if side else (s, t)
                        pivot = s if m == i else pivot
                        total += (t if m == j else 0) - (s * steps[side, p, m, j] if m > i else 0)
                    steps[side, p, i, j] = _over(total, pivot)


def bloch_subspaces(pencils: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair (a, b): bases of the modes with |λ| < 1 and with |λ| > 1, on the first axis.

    Also the triangular matrices λ and 1/λ in those bases, which are NaN if QZ has failed.
    """
    count, size = len(pencils), pencils.shape[-1]
    bases = np.full((2, count, size, size // 2), np.nan, complex)
    steps = np.full((2, count, size // 2, size // 2), np.nan, complex)
    _solve(pencils, bases, steps)
    return bases, steps
