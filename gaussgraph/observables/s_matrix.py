"""The scattering matrix as users hold it: between the open channels, with their labels."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp

from ..algebra.names import find_name
from ..aliases import ArrayLike, Option, Params
from ..errors import ModelError, suggestion
from ..model.model import Model
from ..model.parameters import as_reals
from ..model.system import System
from ..numeric.scattering import scattering
from .channels.bases import in_channels
from .channels.channel_labels import Channels, at_places
from .entry import formula_or_numbers
from .formulas import transport_formulas

_NO_CHANNELS = "This matrix was computed from S, and no longer knows its channels."


class _HasBlocks:
    #: For each row and column: its lead's name, and whether it is a hole's.
    channels: Sequence[tuple[str, bool]] = ()
    _leads: Mapping[str, bool] = {}

    def _block(self, i: str, j: str, andreev: bool) -> tuple[slice, ...]:
        if not self._leads:
            raise ModelError(_NO_CHANNELS)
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

    _labels: tuple[Channels, ...] = ()

    def _side(self, side: int) -> Channels:
        if not self._labels:
            raise ModelError(_NO_CHANNELS)
        return self._labels[side]

    @property
    def incoming(self) -> Channels:
        """The momentum, the velocity and the spin of the channel in each column."""
        return self._side(0)

    @property
    def outgoing(self) -> Channels:
        """The momentum, the velocity and the spin of the channel in each row."""
        return self._side(1)

    def __getitem__(self, key: Option) -> Option:
        """Still S if whole matrices are picked, and else a plain array."""
        part = np.asarray(self)[key]
        if not self._leads or part.shape[-2:] != self.shape[-2:]:
            return part
        places = np.arange(len(self.channels) ** 2).reshape(self.shape[-2:])
        if not (np.broadcast_to(places, self.shape)[key] == places).all():
            return part
        numbers = np.arange(math.prod(self.shape[:-2])).reshape(*self.shape[:-2], 1, 1)
        picked = np.broadcast_to(numbers, self.shape)[key]
        at = picked.max(axis=(-2, -1), initial=0)
        if (picked != at[..., None, None]).any():
            return part
        labels = tuple(at_places(x, at) for x in self._labels)
        return _labelled(part, self.channels, self._leads, labels)

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return _labelled, (np.asarray(self), self.channels, self._leads, self._labels)

    def __array_wrap__(self, array: np.ndarray, *context: Option) -> np.ndarray:  # type: ignore[override]
        """What is computed from it is a plain array."""
        return np.asarray(array)[()]

    def block(self, i: str, j: str, andreev: bool = False) -> np.ndarray:
        """The amplitudes for an electron from lead j to leave through lead i.

        Parameters
        ----------
        i, j : str
            The names of the outgoing and the incoming lead. For i = j the block is the reflection.
        andreev : bool
            Whether the electron leaves as a hole.

        Returns
        -------
        numpy.ndarray
            A row for each outgoing channel, and a column for each incoming one. The axes of the
            energy and the parameters come first.

        Examples
        --------
        A Majorana reflects an electron at zero energy as a hole:

        >>> import gaussgraph as gg
        >>> S = gg.scattering_matrix(gg.models.dot_majorana(), 0)
        >>> abs(S.block("metal", "metal", andreev=True)).round(9)
        array([[1.]])
        """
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
    s: np.ndarray | sp.Matrix,
    channels: Sequence[tuple[str, bool]],
    leads: Mapping[str, bool],
    labels: tuple[Channels, ...] = (),
) -> ScatteringMatrix | ScatteringFormula:
    matrix = s.view(ScatteringMatrix) if isinstance(s, np.ndarray) else ScatteringFormula(s)
    vars(matrix).update(channels=tuple(channels), _leads=leads, _labels=labels)
    return matrix


def scattering_matrix(
    model: Model, energy: ArrayLike, params: Params = None, *, symbolic: bool = False
) -> ScatteringMatrix | ScatteringFormula:
    """The unitary scattering matrix between the open channels of all leads.

    It follows from the Green's function G between the leads' own modes, and their g::

        S = −1 + i Γ^½ G Γ^½,    Γ = −i(g⁻¹ − g⁻¹†)

    The channels of a `Chain` or a `Periodic` lead are its Bloch modes, at unit flux. They are
    sorted by spin, transverse mode and momentum, and S is smooth in the energy between thresholds.

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    energy : ArrayLike
        From the Fermi level. A sympy symbol gives the formula among the normal leads.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `energy`.
    symbolic : bool
        Whether to return a formula. The parameters that `params` leaves out then stay symbols.

    Returns
    -------
    ScatteringMatrix or ScatteringFormula
        An array whose two last axes are the outgoing and the incoming channel, or a sympy matrix.
        `.channels` names the rows: each lead's electrons, and then its holes. `.block(i, j)` gives
        the part from lead j to lead i. For numbers, `.incoming` and `.outgoing` have the momentum,
        the velocity and the spin of each channel. One that is closed at some of the energies has
        S = −1 there. A formula is written in the leads' modes.

    Examples
    --------
    A Majorana reflects every electron at zero energy as a hole:

    >>> import gaussgraph as gg
    >>> S = gg.scattering_matrix(gg.models.dot_majorana(), 0)
    >>> S.channels
    (('metal', False), ('metal', True))
    >>> abs(S.block("metal", "metal", andreev=True)).round(12)
    array([[1.]])

    A ladder has two channels, with E = ±1 − 2 cos k:

    >>> ladder = gg.Periodic("a", "b", cell=[[0, 1], [1, 0]], hopping=[[-1, 0], [0, -1]])
    >>> S = gg.scattering_matrix(gg.Model(0, {"L": ladder}), 0)
    >>> S.outgoing.momentum[~S.outgoing.is_hole].round(4)
    array([2.0944, 1.0472])
    """

    def formula(system: System, params: Params) -> ScatteringMatrix | ScatteringFormula:
        s, blocks = transport_formulas.scattering_matrix(system, energy, params)
        return _labelled(
            s, [(name, bool(x)) for name, x in blocks], {name: False for name, _ in blocks}
        )

    def numbers(system: System, params: Params) -> ScatteringMatrix | ScatteringFormula:
        problem, z = scattering(system), as_reals(energy, "energy")
        values = system.values(params, problem.symbols)
        s, incoming, outgoing = in_channels(problem, z, values, on_the_device=False)
        channels = list(zip(incoming.lead.tolist(), incoming.is_hole.tolist()))
        leads = {name: lead.superconducting for name, lead in system.leads.items()}
        return _labelled(s, channels, leads, (incoming, outgoing))

    return formula_or_numbers(
        model, params, formula, numbers, symbolic=symbolic, variables=[energy], many_sizes=False
    )
