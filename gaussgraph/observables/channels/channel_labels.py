"""What is known of each channel of the leads."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...console import printable


@dataclass(frozen=True, eq=False, repr=False)
class Channels:
    """The labels of the incoming or of the outgoing channels.

    The arrays have the axes of the energy and the parameters, and then one for the channels. A
    label is NaN where it has no meaning, as for a closed channel or the momentum in a wide band.

    Attributes
    ----------
    lead : numpy.ndarray
        The name of each channel's lead. It has only the axis of the channels.
    is_hole : numpy.ndarray
        Whether it is a hole of a normal lead. It has only the axis of the channels.
    is_open : numpy.ndarray
        Whether it carries current at that energy.
    momentum : numpy.ndarray
        k of the Bloch wave e^{ikj}, between −π and π. The cells j count away from the device.
    velocity : numpy.ndarray
        dE/dk in cells × energy/ħ. It is positive for outgoing channels, and negative for incoming.
    spin : numpy.ndarray
        ±½, if the lead conserves the spin along some axis. The modes' names must end in `_up` and
        `_dn`. It is the spin that the channel carries, so a missing up electron has −½.
    spin_axis : numpy.ndarray
        That axis, with a further last axis for x, y and z. It is z wherever that is conserved.
    """

    lead: np.ndarray
    is_hole: np.ndarray
    is_open: np.ndarray
    momentum: np.ndarray
    velocity: np.ndarray
    spin: np.ndarray
    spin_axis: np.ndarray

    def __len__(self) -> int:
        return len(self.lead)

    def __repr__(self) -> str:
        if self.is_open.ndim > 1:
            return f"<{len(self)} channels at points of the shape {self.is_open.shape[:-1]}>"
        width = max(map(len, ["lead", *self.lead]))
        lines = [f"{'':3} {'lead':{width}}  hole  {'momentum':>9} {'velocity':>10} {'spin':>5}"]
        lines += [
            f"{n:3} {lead:{width}}  {'yes' if hole else 'no':4}  {k:9.4f} {v:10.4g} {spin:5.1f}"
            for n, (lead, hole, k, v, spin) in enumerate(
                zip(self.lead, self.is_hole, self.momentum, self.velocity, self.spin)
            )
        ]
        return printable("\n".join(lines))


def at_places(channels: Channels, places: np.ndarray) -> Channels:
    """The labels at some of the points, which `places` numbers in the order of a flat array."""
    shape = channels.is_open.shape[:-1]
    at = np.unravel_index(places, shape) if shape else (None,) * places.ndim
    names = ("is_open", "momentum", "velocity", "spin", "spin_axis")
    return replace(channels, **{name: getattr(channels, name)[at] for name in names})
