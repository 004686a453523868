"""The residual b − Ty with twice the digits of a double, on any processor.

The rounding error of a sum or a product of two doubles is itself a double, which can be computed
and added up apart. See T. Ogita, S. M. Rump and S. Oishi, SIAM J. Sci. Comput. 26, 1955 (2005).
"""

import numpy as np

from ...jit import compiled

Array = np.ndarray

#: Dekker's factor, which splits a double into two halves whose products are exact.
_SPLITTER = 2.0**27 + 1


@compiled()
def _halves(x: float) -> tuple[float, float]:
    scaled = _SPLITTER * x
    high = scaled - (scaled - x)
    return high, x - high


@compiled()
def _plus_product(total: float, a: float, b: float) -> tuple[float, float]:
    """total + ab as a double, and what its rounding has dropped."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    dropped = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    rounded = total + product
    added = rounded - total
    return rounded, (total - (rounded - added)) + (product - added) + dropped


@compiled(nogil=True)
def add_product(total: Array, links: Array, inputs: Array, rests: Array, y: Array) -> None:
    """Adds My to `total`, and rounds only once.

    Each column (u, v, k) of `links` adds inputs[k] + rests[k] to M[u, v].
    """
    dropped = np.zeros_like(total)
    for link in range(links.shape[1]):
        u, v, k = links[0, link], links[1, link], links[2, link]
        for j in range(y.shape[1]):
            a, b, before = inputs[k], y[v, j], total[u, j]
            real, first = _plus_product(before.real, a.real, b.real)
            real, second = _plus_product(real, -a.imag, b.imag)
            imaginary, third = _plus_product(before.imag, a.real, b.imag)
            imaginary, fourth = _plus_product(imaginary, a.imag, b.real)
            total[u, j] = complex(real, imaginary)
            dropped[u, j] += complex(first + second, third + fourth) + rests[k] * b
    for u in range(len(total)):
        for j in range(y.shape[1]):
            total[u, j] += dropped[u, j]
