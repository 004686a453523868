"""The scattering matrix as users hold it: between the open channels, with their labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp

from ..algebra.coefficients import omega
from ..algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ..algebra.names import find_name
from ..aliases import ArrayLike, Option, Params, Values
from ..errors import ModelError, suggestion
from ..model.model import Model
from ..model.parameters import as_reals
from ..model.system import System
from ..numeric.broadcasting import broadcast
from ..numeric.scattering import CLOSED, ChannelBlock, Scattering, scattering, widths
from .entry import formula_or_numbers
from .formulas import transport_formulas


class _HasBlocks:
    #: For each row and column: its lead's name, and whether it is a hole's.
    channels: Sequence[tuple[str, bool]] = ()
    _leads: Mapping[str, bool] = {}

    def _block(self, i: str, j: str, andreev: bool) -> tuple[slice, ...]:
        if not self._leads:
            raise ModelError("This matrix was computed from S, and no longer knows its channels.")
        i, j = (find_name(str(name), self._leads) or name for name in (i, j))
        for name in (i, j):
            if name not in self._leads:
                raise ModelError(f"S has no lead {name}. {suggestion(str(name), self._leads)}")
        if andreev and self._leads[i]:
            raise ModelError(f"The quasiparticles of the superconductor {i} are one block.")
        places = (
            [k for k, x in enumerate(self.channels) if x == own]
            for own in ((i, andreev), (j, False))
        )
        return tuple(slice(at[0], at[-1] + 1) if at else slice(0) for at in places)


class ScatteringMatrix(_HasBlocks, np.ndarray):
    """An array whose two last axes are the outgoing and the incoming `channels`."""

    def __getitem__(self, key: Option) -> Option:
        """Still S if whole matrices are picked, and else a plain array."""
        part = np.asarray(self)[key]
        if not self._leads or part.shape[-2:] != self.shape[-2:]:
            return part
        places = np.arange(len(self.channels) ** 2).reshape(self.shape[-2:])
        whole = (np.broadcast_to(places, self.shape)[key] == places).all()
        return _labelled(part, self.channels, self._leads) if whole else part

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return _labelled, (np.asarray(self), self.channels, self._leads)

    def __array_wrap__(self, array: np.ndarray, *context: Option) -> np.ndarray:  # type: ignore[override]
        """What is computed from it is a plain array."""
        return np.asarray(array)[()]

    def block(self, i: str, j: str, andreev: bool = False) -> np.ndarray:
        """From the electrons of lead j to those of lead i, or with `andreev` to its holes."""
        rows, columns = self._block(i, j, andreev)
        return np.asarray(self)[..., rows, columns]


class ScatteringFormula(_HasBlocks, sp.MutableDenseMatrix):
    """The same as a sympy matrix."""

    def applyfunc(self, f: Callable[[sp.Expr], sp.Expr]) -> sp.Matrix:
        """`subs` and `simplify` go through this, and so keep the channels."""
        return _labelled(sp.Matrix(self).applyfunc(f), self.channels, self._leads)

    def block(self, i: str, j: str, andreev: bool = False) -> sp.Matrix:
        return sp.ImmutableMatrix(self[self._block(i, j, andreev)])


def _labelled(
    s: np.ndarray | sp.Matrix, channels: Sequence[tuple[str, bool]], leads: Mapping[str, bool]
) -> ScatteringMatrix | ScatteringFormula:
    matrix = s.view(ScatteringMatrix) if isinstance(s, np.ndarray) else ScatteringFormula(s)
    vars(matrix).update(channels=tuple(channels), _leads=leads)
    return matrix


def _with_fixed_phases(vectors: np.ndarray) -> np.ndarray:
    """The largest entry of each column is positive; of equal ones, the first."""
    sizes = abs(vectors) * 0.999 ** np.arange(vectors.shape[-2])[:, None]
    largest = np.take_along_axis(vectors, sizes.argmax(axis=-2, keepdims=True), -2)
    return np.asarray(vectors * abs(largest) / largest)


def _open_channels(
    problem: Scattering, block: ChannelBlock, s: np.ndarray, evaluate: Evaluator
) -> np.ndarray:
    """At each point, the eigenvectors of Γ whose channels are open at some point.

    A channel that takes part in the scattering is open however narrow it is, as on its edge.
    """
    rows = problem.rows[block]
    size = rows.stop - rows.start
    inverse_g = np.nan_to_num(problem.inverse_g(block, evaluate), nan=0, posinf=0, neginf=0)
    unit = abs(inverse_g).max(axis=(1, 2), keepdims=True)
    gamma = widths(inverse_g) / np.where(unit > 0, unit, 1)
    eigenvalues, vectors = np.linalg.eigh(gamma)
    if (closed := eigenvalues <= CLOSED).any():
        scattered = (s + np.eye(s.shape[-1]))[:, rows]
        part = vectors * closed[:, None] @ vectors.conj().mT @ scattered
        eigenvalues, vectors = np.linalg.eigh(gamma + part @ part.conj().mT)
    count = (eigenvalues > CLOSED).sum(axis=1).max(initial=0)
    return np.eye(size) if count == size else _with_fixed_phases(vectors)[..., size - count :]


def _between_open_channels(
    problem: Scattering, s: np.ndarray, z: np.ndarray, values: Values
) -> tuple[np.ndarray, list[ChannelBlock]]:
    """S without the channels that are closed at all points, and the block of each that is left."""
    shape = s.shape[:-2]
    points = {x: np.broadcast_to(y, shape).ravel() for x, y in {**values, omega: z}.items()}
    flat, evaluate = s.reshape(-1, *s.shape[-2:]), CancellationCheck(points)
    columns, blocks = [], []
    for block, rows in problem.rows.items():
        with np.errstate(all="ignore"):
            vectors = _open_channels(problem, block, flat, evaluate)
        columns.append(np.zeros((len(flat), s.shape[-1], vectors.shape[-1]), complex))
        columns[-1][:, rows] = vectors
        blocks += [block] * vectors.shape[-1]
    basis = np.concatenate(columns, axis=-1).reshape(*shape, s.shape[-1], len(blocks))
    return basis.conj().mT @ s @ basis, blocks


def scattering_matrix(
    model: Model, energy: ArrayLike, params: Params = None, *, symbolic: bool = False
) -> ScatteringMatrix | ScatteringFormula:
    """The unitary scattering matrix between the open channels of all leads.

    It follows from the Green's function G between the leads' own modes, and their g::

        S = −1 + i Γ^½ G Γ^½,    Γ = −i(g⁻¹ − g⁻¹†)

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    energy : ArrayLike
        From the Fermi level. A sympy symbol gives the formula among the normal leads.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `energy`.
    symbolic : bool
        Whether to return a formula, in the parameters that `params` does not give.

    Returns
    -------
    ScatteringMatrix or ScatteringFormula
        An array whose two last axes are the outgoing and the incoming channel, or a sympy matrix.
        `.channels` names the rows: each lead's electrons, and then its holes. `.block(i, j)` gives
        the part from lead j to lead i.

    Examples
    --------
    A Majorana reflects every electron at zero energy as a hole:

    >>> import gaussgraph as gg
    >>> S = gg.scattering_matrix(gg.models.dot_majorana(), 0)
    >>> S.channels
    (('metal', False), ('metal', True))
    >>> abs(S.block("metal", "metal", andreev=True)).round(12)
    array([[1.]])
    """

    def formula(system: System, params: Params) -> ScatteringMatrix | ScatteringFormula:
        s, blocks = transport_formulas.scattering_matrix(system, energy, params)
        return _labelled(s, _channels(blocks), {name: False for name, _ in blocks})

    def numbers(system: System, params: Params) -> ScatteringMatrix | ScatteringFormula:
        problem, z = scattering(system), as_reals(energy, "energy")
        program, values = problem.program, system.values(params, problem.symbols)
        s = broadcast(program, problem.amplitudes, z, values, complex, program.shape)
        s, blocks = _between_open_channels(problem, s, z, values)
        leads = {name: lead.superconducting for name, lead in system.leads.items()}
        return _labelled(s, _channels(blocks), leads)

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[energy], many_sizes=False
    )


def _channels(blocks: Sequence[ChannelBlock]) -> list[tuple[str, bool]]:
    return [(name, bool(holes)) for name, holes in blocks]
