"""Plots of wavefunctions, densities and currents, along a chain or on a plane."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.names import typeset
from ...aliases import ArrayLike
from ...errors import ModelError, ParameterError
from ...model.parameters import as_reals
from ...states.amplitudes import States, checked_state, state_label, system_behind
from ...states.eigen import Eigenstates
from ...states.sites import site_of, spin_of_mode
from ..plot_parts import axes
from .places import (
    Places,
    Positions,
    add_colour_bar,
    draw_along_chain,
    draw_curves,
    draw_discs,
    draw_on_plane,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The axis label for each kind of density.
DENSITY_LABELS = {
    "probability": "$|u|^2 + |v|^2$",
    "charge": "charge $|u|^2 - |v|^2$",
    **{f"spin_{axis}": rf"spin $S_{axis}$ / $\hbar$" for axis in "xyz"},
}
_PARTS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    "real": (np.real, "real part"),
    "imag": (np.imag, "imaginary part"),
    "abs": (np.abs, "modulus"),
}
_ARROWS = {1: r"\uparrow", -1: r"\downarrow", 0: ""}
#: Without it, a pale disc would vanish on white paper.
_OUTLINE = {"edgecolor": "0.3", "linewidth": 0.3}
#: With more bonds, an arrow stands for all those in one cell of a coarser grid.
_MOST_ARROWS = 400
#: That grid has this many cells along the longer side.
_CELLS = 24
#: A current below this share of the largest gets no arrow.
_WEAKEST = 0.05


def _chosen(states: States, state: int | Sequence[int] | None) -> list[int]:
    """The places of the states to draw."""
    if not isinstance(states, States):
        raise ParameterError(
            "This plot takes the result of gg.eigenstates or gg.scattering_states, and not a "
            f"{type(states).__name__}."
        )
    if states.u.ndim != 2:
        raise ParameterError(
            "A plot takes states at one value of each parameter, but these have the grid "
            f"{states.u.shape[:-2]}."
        )
    count = states.u.shape[-1]
    if state is None and isinstance(states, Eigenstates):
        return [count - 1 - int(abs(states.energies[::-1]).argmin())]
    listed = range(count) if state is None else np.atleast_1d(np.array(state, object))
    if not len(listed):
        raise ParameterError("There is no state to draw.")
    return [checked_state(k, count) for k in listed]


def _places(states: States, positions: Positions) -> Places:
    return Places.of(states.modes, positions, system_behind(states).positions)


def wavefunction(
    states: States,
    state: int | None = None,
    *,
    part: str = "real",
    positions: Positions = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the amplitudes of one state, along a chain or on a plane.

    Along a chain there is a curve for the particle amplitude u and the hole amplitude v of each
    spin and orbital. On a plane each site gets a disc, whose area is the probability and whose
    colour is the phase of the largest of those components. The state's overall phase is chosen
    to make u as real as it can be.

    Parameters
    ----------
    states : States
        The result of `gg.eigenstates`, of its `majoranas()`, or of `gg.scattering_states`, for one
        value of each parameter.
    state : int, optional
        The place of the state on the last axis. The default is the eigenstate nearest to zero
        energy, and otherwise the first.
    part : {"real", "imag", "abs"}
        What a chain shows of each amplitude.
    positions : dict, array or function, optional
        Where the modes lie, as in `density`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> ax = gg.plot.wavefunction(gg.eigenstates(gg.models.kitaev_chain(20), {"mu": 1}))
    >>> [line.get_label() for line in ax.lines]
    ['$u$', '$v$']
    >>> plt.close(ax.figure)
    """
    if part not in _PARTS:
        raise ParameterError(f'part is "real", "imag" or "abs", not {part!r}.')
    if state is not None and np.ndim(state):
        raise ParameterError("wavefunction draws one state. gg.plot.density takes several.")
    k, places = _chosen(states, state)[0], _places(states, positions)
    u, v = states.u[:, k], states.v[:, k]
    phase = np.exp(-0.5j * np.angle(u @ u if u.any() else v @ v))
    families, components = places.families(spins=True), []
    for letter, amplitudes in (("u", u * phase), ("v", v * phase)):
        for family, rows in families.items():
            name = typeset(site_of(family)).latex() + _ARROWS[spin_of_mode(family)]
            script = f"_{{{name}}}" if len(families) > 1 else ""
            if amplitudes[rows].any():
                components.append((f"${letter}{script}$", rows, amplitudes[rows]))
    ax = axes(ax)
    if places.is_chain:
        (function, word), x, curves = _PARTS[part], places.coordinates[:, 0], []
        for label, rows, amplitudes in components:
            order = np.argsort(x[rows])
            curves.append((label, x[rows][order], function(amplitudes[order])))
        draw_curves(ax, curves)
        ax.set_ylabel(f"amplitude ({word})")
    else:
        _draw_phases(ax, places, abs(u) ** 2 + abs(v) ** 2, components)
    places.label_axes(ax)
    ax.set_title(state_label(states, k), fontsize="medium")
    return ax


def _draw_phases(
    ax: Axes,
    places: Places,
    weights: np.ndarray,
    components: Sequence[tuple[str, list[int], np.ndarray]],
) -> None:
    """Each point takes the phase of the strongest component that has a mode on it."""
    weights, which = places.summed(weights[:, None])[:, 0], places.distinct[1]
    phases = np.zeros(len(weights))
    for _, rows, amplitudes in sorted(components, key=lambda x: np.linalg.norm(x[2])):
        phases[which[rows]] = np.angle(amplitudes)
    diameters = np.sqrt(weights / (weights.max() or 1))
    discs = draw_discs(
        ax, places, phases / np.pi, diameters, cmap="twilight_shifted", clim=(-1, 1), **_OUTLINE
    )
    add_colour_bar(ax, discs, r"phase / $\pi$")


def density(
    states: States | Mapping[str, ArrayLike],
    state: int | Sequence[int] | None = None,
    kind: str = "probability",
    *,
    positions: Positions = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability, the charge or the spin of states, along a chain or on a plane.

    A mode lies at the numbers in its name: c_3_up at 3, and c[2, 5] at (2, 5). Along a chain, each
    state and each family of sites gets a curve. On a plane, all that lies at one point is added.

    Parameters
    ----------
    states : States or dict
        The result of `gg.eigenstates`, of its `majoranas()`, or of `gg.scattering_states`, for one
        value of each parameter. Or any number for each mode, by its name.
    state : int or list of int, optional
        The places of the states on the last axis. The default is the eigenstate nearest to zero
        energy, and otherwise all.
    kind : {"probability", "charge", "spin_x", "spin_y", "spin_z"}
        The quantity, as in `States.density`.
    positions : dict, array or function, optional
        Where the modes lie, as x or (x, y). A dict moves the modes or sites that it names. An array
        has a row for each of the states' `modes` or `sites`. A function gets the family's name and
        the indices, as in ``lambda family, i, j: (i + j / 2, j)``. For a model from Kwant, it gets
        the site's coordinates in place of the indices.
    label : str, optional
        The label of the quantity.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    See Also
    --------
    gaussgraph.plot.site_ldos : The density of states on all sites, with the leads attached.

    Examples
    --------
    The two Majoranas of a Kitaev chain:

    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> ax = gg.plot.density(gg.eigenstates(gg.models.kitaev_chain(4)).majoranas())
    >>> ax.lines[1].get_ydata().round(9)
    array([0., 0., 0., 1.])
    >>> plt.close(ax.figure)
    """
    if isinstance(states, Mapping):
        values = as_reals(list(states.values()), "A density")
        if values.ndim != 1 or not values.size:
            raise ParameterError("A density is one number for each mode. Take it at one energy.")
        names = [str(getattr(x, "name", x)) for x in states]
        places = Places.of(names, positions, getattr(states, "positions", {}))
        columns, quantity = [("", values)], "density"
    else:
        chosen, places = _chosen(states, state), _places(states, positions).of_sites()
        values, quantity = states.density(kind), DENSITY_LABELS[kind]
        columns = [(state_label(states, k), values[:, k]) for k in chosen]
    ax, quantity = axes(ax), quantity if label is None else label
    if places.is_chain:
        draw_along_chain(ax, places, columns)
        ax.set_ylabel(quantity)
    else:
        draw_on_plane(ax, places, np.sum([x for _, x in columns], axis=0), quantity)
    return ax


def _between_points(
    states: States, places: Places, currents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of points that bonds join, and the current from the first to the second."""
    point = dict(zip(states.modes, places.distinct[1]))
    ends = np.array([(point[a], point[b]) for a, b in states.bonds], int).reshape(-1, 2)
    ways = np.sign(ends[:, 1] - ends[:, 0])
    if not ways.any():
        raise ModelError("No hopping joins two different positions, so there is no bond to draw.")
    pairs, which = np.unique(np.sort(ends[ways != 0]), axis=0, return_inverse=True)
    return pairs, np.bincount(which.ravel(), (ways * currents)[ways != 0])


def _arrows(segments: np.ndarray, currents: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The middles and the vectors of the arrows, and the length that the longest may have."""
    middles, steps = segments.mean(axis=1), segments[:, 1] - segments[:, 0]
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    if len(currents) <= _MOST_ARROWS:
        return middles, currents[:, None] * steps / lengths, float(np.median(lengths))
    width = max(np.ptp(middles, axis=0).max() / _CELLS, 2 * np.median(lengths))
    cells = Places([], (middles - middles.min(axis=0)) // width, ())
    counts = np.bincount(cells.distinct[1])[:, None]
    return cells.summed(middles) / counts, cells.summed(currents[:, None] * steps) / counts, width


def _draw_flow(ax: Axes, segments: np.ndarray, currents: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    order, top = np.argsort(abs(currents)), abs(currents).max() or 1
    width = 4 * min(1, np.sqrt(_MOST_ARROWS / len(currents)))
    bonds = LineCollection(
        list(segments[order]), cmap="YlOrRd", clim=(0, top), linewidth=width, capstyle="round"
    )
    bonds.set_array(abs(currents[order]))
    ax.add_collection(bonds)
    add_colour_bar(ax, bonds, "current on a bond")
    middles, vectors, longest = _arrows(segments, currents)
    sizes = np.linalg.norm(vectors, axis=1)
    # The length grows as the root of the current, so that a weak one still shows its direction.
    if (shown := sizes > _WEAKEST * sizes.max()).any():
        ax.quiver(
            *middles[shown].T,
            *(longest * vectors[shown] / np.sqrt(sizes.max() * sizes[shown, None])).T,
            angles="xy",
            scale_units="xy",
            scale=1,
            units="xy",
            # On a small lattice a wider arrow would cover its bond.
            width=min(0.11 * longest, np.ptp(segments, axis=(0, 1)).max() / 45),
            pivot="middle",
            zorder=3,
        )


def bond_currents(
    states: States,
    state: int | Sequence[int] | None = None,
    *,
    positions: Positions = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the current that states carry on each bond, along a chain or on a plane.

    The currents of the chosen states are added, and so are those of all bonds between two
    positions. Along a chain, a current to the right is positive and stands at the middle of its
    bond. On a plane, colours give its size and arrows its direction.

    Parameters
    ----------
    states : States
        The result of `gg.eigenstates` or of `gg.scattering_states`, for one value of each
        parameter.
    state : int or list of int, optional
        The places of the states on the last axis. The default is the eigenstate nearest to zero
        energy, and otherwise all.
    positions : dict, array or function, optional
        Where the modes lie, as in `density`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot. `ax.figure.savefig(path)` writes it to a file.

    Examples
    --------
    A triangle that encloses a flux:

    >>> import gaussgraph as gg
    >>> import matplotlib.pyplot as plt
    >>> ring = gg.Model.from_matrices([[0, 1j, -1j], [-1j, 0, 1j], [1j, -1j, 0]])
    >>> ax = gg.plot.bond_currents(gg.eigenstates(ring), 0, positions=[(0, 0), (2, 0), (1, 1.7)])
    >>> ax.collections[0].get_array().data.round(3)
    array([0.333, 0.333, 0.333])
    >>> plt.close(ax.figure)
    """
    chosen, places = _chosen(states, state), _places(states, positions)
    pairs, currents = _between_points(states, places, states.currents[:, chosen].sum(axis=1))
    ax, segments = axes(ax), places.distinct[0][pairs]
    if places.is_chain:
        middles, short = segments.mean(axis=(1, 2)), pairs[:, 1] - pairs[:, 0] == 1
        draw_curves(ax, [("", middles[short], currents[short])])
        if not short.all():
            ax.plot(middles[~short], currents[~short], "x", label="longer bonds")
            ax.legend(frameon=False)
        # A conserved current is constant, and its rounding errors must not fill the axes.
        ax.update_datalim([(middles[0], 0)])
        ax.autoscale_view()
        ax.set_ylabel("current to the right")
    else:
        _draw_flow(ax, segments, currents)
    places.label_axes(ax)
    return ax
