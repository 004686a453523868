"""The states that come in from a lead and scatter off the device."""

from __future__ import annotations

import numpy as np

from ..algebra.polynomial import ANNIHILATION, MAJORANA
from ..aliases import ArrayLike, Params
from ..errors import warn
from ..matrix.operator_matrix import device_modes
from ..model.model import Model
from ..model.parameters import as_reals
from ..model.system import System
from ..numeric.scattering import channel_blocks, scattering
from ..observables.channels.bases import in_channels
from ..observables.channels.channel_labels import Channels
from ..observables.entry import lead_names, numbers_only
from ..symbolic.graph import close
from .amplitudes import States

#: A current of at most one unit of flux has too few digits if its rounding error may exceed this.
_LOST_CURRENT = 1e-6
#: In units of 1/√(largest energy): a larger amplitude is what the limit makes of a divergence.
_DIVERGENT = 1e16


class ScatteringStates(States):
    """One state for each incoming channel of a lead, at unit flux. See `scattering_states`.

    Attributes
    ----------
    channels : Channels
        The momentum, the velocity and the spin of each state's incoming wave, and whether that is
        a hole.
    """

    def __init__(
        self, system: System, params: Params, u: np.ndarray, v: np.ndarray, channels: Channels
    ) -> None:
        super().__init__(system, params)
        self._u, self._v, self.channels = u, v, channels

    @property
    def u(self) -> np.ndarray:
        """The particle amplitudes, with the last axes (mode, channel). A Majorana's is here too."""
        return self._u

    @property
    def v(self) -> np.ndarray:
        """The hole amplitudes, with the last axes (mode, channel)."""
        return self._v

    def _check_currents(self, rounding: np.ndarray) -> None:
        if (rounding > _LOST_CURRENT).any():
            warn(
                f"These currents may be wrong by up to {np.nanmax(rounding):.0e}, since the waves "
                "are very large on a narrow resonance or near a threshold. Move the energy away."
            )

    def _label(self, index: int) -> str:
        """What a plot's legend calls one state."""
        return f"channel {index}" + (" (hole)" if self.channels.is_hole[index] else "")

    def __repr__(self) -> str:
        return f"ScatteringStates({len(self.channels)} channels on {len(self.modes)} modes)"


def _has_holes(system: System) -> bool:
    """Whether anything turns the particles of the leads into holes."""
    particles = [c for lead in system.leads.values() for c in lead.particles]
    return any(lead.superconducting for lead in system.leads.values()) or any(
        v.kind != ANNIHILATION for v in close(system, particles).vertices
    )


def _mark_divergent(amplitudes: np.ndarray, scale: np.ndarray) -> None:
    """A wave at unit flux grows as 1/√velocity. One that diverges spoils all at its energy."""
    diverges = abs(amplitudes).max(axis=(-2, -1), initial=0) * np.sqrt(scale) > _DIVERGENT
    if diverges.any():
        amplitudes[diverges] = np.nan
        warn(
            "An energy lies exactly on a threshold, where a wave of unit flux has no velocity and "
            "diverges. The states are NaN there. Move the energy a little."
        )


def scattering_states(
    model: Model, lead: str, energy: ArrayLike, params: Params = None
) -> ScatteringStates:
    """The wavefunction in the device for each channel that comes in from a lead.

    Each incoming wave carries unit flux. With the channel's unit vector U over the lead's modes::

        ψ = i G Γ^½ U,    Γ = −i(g⁻¹ − g⁻¹†)

    The sum of ``|u|²/2π`` over all leads and channels is the `ldos` of a fermion. The channels have
    the order and the phases of the columns of `scattering_matrix`. Holes come in as well, unless
    the model has no pairing and no Majorana.

    Parameters
    ----------
    model : Model
        A quadratic model with leads.
    lead : str
        The name of the lead from which the waves come in. It may be a superconductor.
    energy : ArrayLike
        From the Fermi level.
    params : dict, optional
        Values of the model's parameters, by name or symbol. Arrays broadcast against `energy`.

    Returns
    -------
    ScatteringStates
        `.u` and `.v` have the last axes (mode, channel), for the device's `.modes`, in units of
        1/√energy. `.currents` has the current on each of the `.bonds`, and `.channels` the labels.
        A channel that is closed at some of the energies has the amplitudes 0 there. Exactly on a
        threshold the waves can diverge. Then they are NaN, with a warning.

    Examples
    --------
    The current through a chain of two sites is its transmission:

    >>> import gaussgraph as gg
    >>> a, b, l, r = gg.fermions("a b l r")
    >>> H = -gg.plus_hc(gg.dag(l) * a + gg.dag(a) * b / 2 + gg.dag(b) * r)
    >>> model = gg.Model(H, {"L": gg.Chain(l, hopping=-1), "R": gg.Chain(r, hopping=-1)})
    >>> states = gg.scattering_states(model, "L", 0)
    >>> states.bonds, states.currents.round(12)
    ((('a', 'b'),), array([[0.64]]))
    >>> print(gg.transmission(model, "R", "L", 0).round(12))
    0.64

    References
    ----------
    D. S. Fisher and P. A. Lee, Phys. Rev. B 23, 6851 (1981).
    """
    (lead,) = lead_names(model, lead)

    def numbers(system: System, params: Params) -> ScatteringStates:
        name, modes, has_holes = system.lead_name(lead), device_modes(system), _has_holes(system)
        incoming = (x for x in channel_blocks(system) if x[0] == name and (has_holes or not x[1]))
        holes = [c.dagger for c in modes if has_holes and c.kind != MAJORANA]
        problem = scattering(system, tuple(incoming), (*modes, *holes))
        z, values = as_reals(energy, "energy"), system.values(params, problem.symbols)
        amplitudes, channels, _ = in_channels(problem, z, values, on_the_device=True)
        _mark_divergent(amplitudes, problem.program.energy_scale(values))
        norms = np.array([float(mode.norm) for mode in modes])
        u = amplitudes[..., : len(modes), :] / np.sqrt(norms)[:, None]
        v = np.zeros_like(u)
        v[..., : len(holes), :] = amplitudes[..., len(modes) :, :]
        return ScatteringStates(system, params, u, v, channels)

    return numbers_only(model, params, numbers, many_sizes=False)
