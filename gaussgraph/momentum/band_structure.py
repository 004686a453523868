"""The Bloch matrix h(k) of a crystal, and its eigenvalues."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
import sympy as sp

from ..algebra.operators import majoranas
from ..algebra.polynomial import CREATION, MAJORANA
from ..aliases import ArrayLike, Name, OperatorLike, Params
from ..errors import ParameterError
from ..leads.routines.crystal.hoppings import bloch_matrices
from ..model.exact_values import exact_value, is_symbolic
from ..model.model import Model
from ..model.parameters import as_reals, common_shape
from .bloch_formulas import band_formulas, bloch_matrix
from .bulk import PeriodicModel

#: The Bloch matrices that are made at once hold this many numbers, and so stay in the cache.
_NUMBERS_AT_ONCE = 30_000


def _real_momenta(
    bulk: PeriodicModel, k: object
) -> tuple[list[sp.Expr], dict[sp.Symbol, sp.Symbol]]:
    """The components of k in real symbols, and the user's symbol for each of those."""
    named = (sp.Symbol(q, real=True) if isinstance(q, str) else q for q in bulk.components(k))
    given = [exact_value(q, "k", {}) for q in named]
    symbols = {s for q in given for s in q.free_symbols}
    for symbol in (s for s in symbols if s.name in bulk.system.symbols):
        raise ParameterError(
            f"{symbol} is a parameter of the model. Give the momentum another name."
        )
    real = {s: sp.Symbol(s.name, real=True) for s in symbols if not s.is_real}
    return [q.xreplace(real) for q in given], {new: old for old, new in real.items()}


def bloch(model: Model, k: Name | Sequence[Name]) -> tuple[sp.Matrix, list[OperatorLike]]:
    """The Bloch matrix of a model that repeats from −∞ to ∞. It undoes `Model.from_bloch`.

    With c_j = Σ_k exp(ik·j) c_k/√N, the term a_j† b_{j+1} puts exp(ik) into row a, column b::

        H = Σ_k ψ_k† h(k) ψ_k

    If ψ holds each mode with its hole, H has a factor ½.

    Parameters
    ----------
    model : Model
        A quadratic model, all of whose terms stand in sums from −∞ to ∞. If they repeat only
        after several sites, as (−1)^j does, a cell has that many, which are named c_0, c_1, …
    k : sympy.Symbol or tuple of them
        The momentum, with a component for each infinite direction. Its period is 2π.

    Returns
    -------
    h : sympy.Matrix
        The matrix, in k and the model's parameters.
    basis : list of str
        The spinor ψ_k: the fermions by name, with spin up first, and then their holes c†_{−k}.
        Majoranas come last, as operators, and are scaled to γ² = ½. A model of `Model.from_bloch`
        has the entries of its own basis. Any other has all holes if it has pairing, and else none.

    Examples
    --------
    >>> import gaussgraph as gg, sympy as sp
    >>> c, j, k = gg.fermions("c", indexed=True), sp.Symbol("j", integer=True), sp.Symbol("k")
    >>> bond = -gg.dag(c[j]) * c[j + 1] + c[j] * c[j + 1] / 2
    >>> gg.bloch(gg.Model(gg.plus_hc(sp.Sum(bond, (j, -sp.oo, sp.oo)))), k)
    (Matrix([
    [-2*cos(k), -I*sin(k)],
    [ I*sin(k),  2*cos(k)]]), ['c', 'c†'])
    """
    bulk = PeriodicModel.of(model, None)
    momenta, original = _real_momenta(bulk, k)
    basis = []
    for row in bulk.basis:
        name = bulk.lattice.name(row) + "†" * (row.op.kind == CREATION)
        basis.append(majoranas(name, row.op.square) if row.op.kind == MAJORANA else name)
    return bloch_matrix(bulk.hoppings, momenta).xreplace(original), basis


def _eigenvalues(shifts: np.ndarray, matrices: np.ndarray, k: Sequence[np.ndarray]) -> np.ndarray:
    cell, n = matrices.shape[-3:], matrices.shape[-1]
    sets = np.arange(prod(matrices.shape[:-3])).reshape(matrices.shape[:-3])
    shape, matrices = common_shape([sets, *k]), matrices.reshape(-1, *cell)
    points = np.stack([np.broadcast_to(q, shape).ravel() for q in k], axis=-1)
    which, energies = np.broadcast_to(sets, shape).flat, np.empty((len(points), n))
    step = max(1, _NUMBERS_AT_ONCE // n**2)
    for at in (slice(start, start + step) for start in range(0, len(points), step)):
        h = bloch_matrices(shifts, matrices[which[at] if sets.size > 1 else 0], points[at])
        energies[at] = np.linalg.eigvalsh(h) if n > 1 else h[:, 0].real
    return energies.reshape(*shape, n)


def bands(
    model: Model, k: ArrayLike | Sequence[ArrayLike], params: Params = None
) -> np.ndarray | list[sp.Expr]:
    """The energy bands of a crystal: the eigenvalues of its Bloch matrix h(k).

    h is the matrix that was given to `Model.from_bloch`, or else that of `gg.bloch`. If its basis
    holds each mode with its hole, each band E(k) comes with its image −E(−k).

    Parameters
    ----------
    model : Model
        A quadratic model that repeats from −∞ to ∞, such as the bulk or a ribbon of
        `Model.from_bloch`.
    k : ArrayLike, sympy.Symbol, or tuple of them
        The momentum, with the period 2π. In two or three dimensions it is a tuple (kx, ky, …),
        whose components broadcast. A symbol in it gives formulas.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `k`.

    Returns
    -------
    numpy.ndarray or list of sympy.Expr
        The energies, ascending on the last axis. Formulas are in the parameters that `params` does
        not give, and in no fixed order, since bands may cross. Where square roots will not do,
        they are written as `RootOf(polynomial, n)`.

    Examples
    --------
    The chain of Su, Schrieffer and Heeger:

    >>> import gaussgraph as gg, sympy as sp
    >>> k, v, w = sp.symbols("k v w", real=True)
    >>> h = [[0, v + w * sp.exp(-sp.I * k)], [v + w * sp.exp(sp.I * k), 0]]
    >>> chain = gg.Model.from_bloch(h, k, ["a", "b"])
    >>> gg.bands(chain, k)[1]
    Abs(v + w*exp(-I*k))
    >>> gg.bands(chain, [0, sp.pi], {v: 1, w: 3})
    array([[-4.,  4.],
           [-2.,  2.]])
    """
    bulk = PeriodicModel.of(model, params)
    components = bulk.components(k)
    if any(isinstance(q, str) or is_symbolic(q) for q in components):
        momenta, original = _real_momenta(bulk, k)
        return [x.xreplace(original) for x in band_formulas(bulk.exactly(), momenta)]
    numbers = [as_reals(q, "k") for q in components]
    return _eigenvalues(bulk.hoppings.shifts, bulk.matrices(), numbers)
