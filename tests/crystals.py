"""Bloch matrices as the papers print them, for the tests of momentum space."""

import numpy as np
import sympy as sp
from sympy import I, cos, exp, sin
from sympy import kronecker_product as kron
from sympy.physics.matrices import msigma

k, kx, ky, kz = sp.symbols("k k_x k_y k_z", real=True)
m, mu, t, t2, phi, Delta, B, alpha = sp.symbols("m mu t t_2 phi Delta B alpha", real=True)
s0, sx, sy, sz = sp.eye(2), *map(msigma, (1, 2, 3))
NAMBU = ["c_up", "c_dn", "c_dn†", "-c_up†"]

KITAEV = (-2 * t * cos(k) - mu) * sz + 2 * Delta * sin(k) * sy
OREG = kron(sz, (k**2 / 2 - mu) * s0 + alpha * k * sy) + B * kron(s0, sz) + Delta * kron(sx, s0)
QWZ = sx * sin(kx) + sy * sin(ky) + sz * (m + cos(kx) + cos(ky))
SQUARE = -2 * cos(kx) - 2 * cos(ky)
_F = -t * (1 + exp(I * kx) + exp(I * ky))
_SECOND = [2 * t2 * sum(cos(q + p) for q in (kx, ky - kx, -ky)) for p in (phi, -phi)]
HALDANE = sp.Matrix([[_SECOND[0] + m, _F], [_F.conjugate(), _SECOND[1] - m]])
GRAPHENE = HALDANE.subs({t: 1, t2: 0, m: 0})


def random_bloch(rng, momenta, orbitals, pairing, reach=1):
    """h and its basis. With pairing, the holes stand in a random order and have random signs."""
    n = orbitals * (1 + pairing)
    h = sp.zeros(n)
    for shift in [[0] * len(momenta), *rng.integers(-reach, reach + 1, (2, len(momenta)))]:
        hopping = sp.Matrix(rng.integers(-4, 5, (n, n))) + I * sp.Matrix(
            rng.integers(-4, 5, (n, n))
        )
        h += hopping / 4 * exp(I * np.dot(shift, momenta))
    h += sp.diag(*(sum(cos(q + a + 1) for q in momenta) / (a + 1) for a in range(n)))
    h, names = h + h.H, [f"c{a}" for a in range(orbitals)]
    if not pairing:
        return h, names
    swap = kron(sx, sp.eye(orbitals))
    h -= swap * h.T.xreplace({q: -q for q in momenta}) * swap
    order, signs = rng.permutation(n).tolist(), rng.choice([1, -1], n).tolist()
    names += [name + "†" for name in names]
    basis = ["-" * int(sign < 0) + names[a] for a, sign in zip(order, signs)]
    return sp.diag(*signs) * h[order, order] * sp.diag(*signs), basis


def on_a_mesh(h, momenta, steps):
    """The momenta of a uniform mesh, one in each row, and the matrices h there."""
    mesh = 2 * np.pi / steps * np.indices((steps,) * len(momenta)).reshape(len(momenta), -1)
    h = sp.Matrix([h]) if isinstance(h, sp.Expr) and not h.is_Matrix else h
    functions = sp.lambdify(momenta, list(h), "numpy", docstring_limit=0)
    entries = np.broadcast_arrays(mesh[0], *functions(*mesh))[1:]
    return mesh.T, np.transpose(entries).reshape(-1, *h.shape).astype(complex)
