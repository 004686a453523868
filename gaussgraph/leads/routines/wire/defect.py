"""How far a wire's g⁻¹ is from solving g⁻¹ = z − h − V g V†, with more digits than doubles have.

Near a state at the end of the wire, as at the Dirac point of graphene, both g and g⁻¹ are large.
In plain doubles the defect is then all rounding, and Newton's method gains nothing.

The products are split as in K. Ozaki, T. Ogita, S. Oishi and S. M. Rump, Numer. Algorithms 59, 95
(2012). Arrays have a first axis for the points z.
"""

import numpy as np

_DIGITS = np.finfo(float).nmant
_EPSILON = np.finfo(float).eps


def _leading(x: np.ndarray, axis: int) -> np.ndarray:
    """So few binary digits of each row or column that a product of two such matrices is exact."""
    digits = (_DIGITS - x.shape[axis].bit_length()) // 2
    _, exponent = np.frexp(abs(x).max(axis=axis, keepdims=True))
    unit = np.ldexp(1.0, exponent - digits)
    return np.asarray(np.round(x / unit) * unit)


def _minus_product(c: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """c − ab where the two nearly cancel, and the size of the terms that each entry rounds."""
    first, second = _leading(a, -1), _leading(b, -2)
    rounded = abs(first) @ abs(b - second) + abs(a - first) @ abs(b)
    return (c - first @ second) - (first @ (b - second) + (a - first) @ b), rounded


def defect_of(
    inverse_g: np.ndarray, g: np.ndarray, z: np.ndarray, h: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """z − h − V g V† − g⁻¹, and samples of its error. `g` need only be approximate.

    They have the rounding of z, h and V, entry by entry: a zero stays a zero. One sample has no
    phases and two have generic ones, since any one of them may cancel by symmetry or by chance.
    """
    n, v_dagger = len(h), v.conj().T
    transfer = g @ v_dagger
    rest, of_rest = _minus_product(v_dagger, inverse_g, transfer)
    minus_level, of_level = _minus_product(-inverse_g, v, transfer)
    defect = minus_level + (z * np.eye(n) - h) - v @ (g @ rest)

    of_cell, samples = abs(z) * np.eye(n) + abs(h) + of_level, []
    for rate in (0, 2.4, 1.7):
        cell, bond = _EPSILON * np.exp(1j * rate * np.arange(2 * n * n) ** 2).reshape(2, n, n)
        of_transfer = g @ (bond.conj().T * v_dagger + cell * of_rest)
        samples.append(cell * of_cell + (bond * v) @ transfer + v @ of_transfer)
    return defect, samples
