"""Where the vertices stand, on a grid whose step is one typical link.

Particles lie above the axis y = 0 and their holes mirror them below. Majoranas and blocks lie on
it, chains run along it, the two spins of a site have neighbouring rows, and leads are outside.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations, pairwise
from typing import TypeAlias

import networkx as nx
import numpy as np
import scipy  # It loads scipy.optimize on first use.

from ...algebra.names import spin_of
from ...algebra.polynomial import MAJORANA, Op
from ...errors import ParameterError
from ...symbolic.blocks import site_of
from .panels import Link, Unit, Vertex

Places: TypeAlias = dict[Unit, np.ndarray]
#: A site's name, and its role: "device", "majorana" or "lead".
Site: TypeAlias = tuple[str, str]

#: No two vertices stand closer than this.
_NEAREST = 0.6
#: Links that are at right angles to this degree are turned level and upright.
_LATTICE = 0.8


def _unstrained(graph: nx.Graph) -> dict[Site, np.ndarray]:
    """Kamada and Kawai's layout from several starts, with its long axis level."""
    if len(graph) < 2:
        return {v: np.zeros(2) for v in graph}
    starts = [nx.spring_layout(graph, seed=seed) for seed in range(6 if len(graph) < 30 else 1)]
    hops = nx.floyd_warshall_numpy(graph) + np.eye(len(graph))

    def strain(points: np.ndarray) -> float:
        ratio = np.linalg.norm(points[:, None] - points, axis=-1) / hops
        return float((ratio**2).sum() / ratio.sum() ** 2)

    trials = (nx.kamada_kawai_layout(graph, pos=start) for start in starts)
    points = min((np.array([trial[v] for v in graph]) for trial in trials), key=strain)
    points -= points.mean(axis=0)
    ends = np.array([[list(graph).index(v) for v in edge] for edge in graph.edges])
    moments, axes = np.linalg.eigh(points.T @ points)
    if moments[1] < 1.2 * moments[0]:  # As round as a ring: the first vertex lies on the axis.
        far = next(p for p in points if np.linalg.norm(p) > 1e-6)
        axes = np.array([[-far[1], far[0]], far]).T / np.linalg.norm(far)
    points = points @ axes[:, ::-1]
    square = np.exp(4j * np.angle(np.diff(points[ends], axis=1)[:, 0] @ [1, 1j])).mean()
    if abs(square) > _LATTICE and len(graph.edges) > len(graph):
        turned = points @ [1, 1j] * np.exp(-1j * np.angle(square) / 4)
        points = np.stack([turned.real, turned.imag], 1)
    points *= np.where(points[0] > 0, -1, 1)
    return dict(
        zip(graph, points / np.median(np.linalg.norm(np.diff(points[ends], axis=1), axis=-1)))
    )


def _connected(graph: nx.Graph) -> nx.Graph:
    """With its parts joined end to end."""
    joined, last = graph.copy(), None
    for part in nx.connected_components(graph):
        ends = sorted((v for v in graph if v in part), key=graph.degree)[:2]
        joined.add_edges_from([(last, ends[0])] if last else [])
        last = ends[-1]
    return joined


def _in_a_row(graph: nx.Graph, rings_too: bool) -> list[Site] | None:
    """The sites of a chain in their order, from the end that is nearer to the first."""
    first, is_ring = next(iter(graph)), len(graph.edges) >= len(graph)
    if max(dict(graph.degree).values()) > 2 or (is_ring and not rings_too):
        return None
    distances = nx.shortest_path_length(graph, first)
    start = min(graph, key=lambda v: (graph.degree[v], distances[v]))
    return list(nx.dfs_preorder_nodes(graph, start))


def _spread(wanted: Mapping[Site, float]) -> dict[Site, float]:
    """A step apart, and as near to where they are wanted as that allows."""
    order = sorted(wanted, key=wanted.__getitem__)
    steps = np.arange(len(order))
    spread = scipy.optimize.isotonic_regression([wanted[site] for site in order] - steps).x + steps
    return dict(zip(order, spread))


def _device(sites: nx.Graph, mirrored: bool) -> dict[Site, np.ndarray]:
    """With y from 0 upwards. Unless they make a chain, Majoranas stand between their fermions."""
    whole = _connected(sites)
    fermions = [site for site in whole if site[1] != "majorana"]
    row = _in_a_row(whole, mirrored and len(fermions) == len(whole))
    if row and (len(row) > 3 or len(fermions) in (0, len(whole))):
        return {site: np.array([k, 0.0]) for k, site in enumerate(row)}
    core = whole.copy()
    for site in (site for site in whole if site[1] == "majorana" and fermions):
        around = list(core[site])
        core.remove_node(site)
        core.add_edges_from(p for p in pairwise(around) if not nx.has_path(core, *p))
    row = _in_a_row(core, mirrored)
    at = {site: np.array([k, 0.0]) for k, site in enumerate(row)} if row else _unstrained(core)
    lowest = min(p[1] for p in at.values())
    at = {site: p - [0, lowest] for site, p in at.items()}
    wanted = {site: 0.0 for site in whole if site not in at}
    for _ in range(8 * len(wanted)):
        for site in wanted:
            wanted[site] = float(np.mean([at[v][0] if v in at else wanted[v] for v in whole[site]]))
    return at | {
        site: np.array([x, 0.0]) for site, x in (_spread(wanted) if wanted else {}).items()
    }


def _leads(
    sites: nx.Graph, at: dict[Site, np.ndarray], on_the_axis: Collection[Site]
) -> dict[Site, np.ndarray]:
    """Beyond the end that they touch, or else above the middle of what they touch."""
    leads = [site for site in sites if site not in at]
    xs = [p[0] for p in at.values()]
    free, places, above = {-1: min(xs), 1: max(xs)}, {}, {}
    for site in leads:
        near = [at[v] for v in sites[site] if v in at] or list(at.values())
        x, y = np.mean(near, axis=0)
        sides = [side for side, end in free.items() if all(abs(p[0] - end) < 0.6 for p in near)]
        alone = len(leads) == 1 and max(xs) - min(xs) < 1.5 and any(v[1] == "majorana" for v in at)
        if sides and not (alone and len({v for v in at if v[1] != "majorana"}) == 1):
            places[site] = np.array([free.pop(sides[0]) + sides[0], y])
        elif site in on_the_axis:
            places[site] = np.array([max([*xs, *(p[0] for p in places.values())]) + 1, y])
        else:
            above[site] = x
    return places | {
        site: np.array([x, np.inf]) for site, x in (_spread(above) if above else {}).items()
    }


def _by_structure(vertices: Sequence[Vertex], links: Sequence[Link]) -> Places:
    has_device = any(v.kind not in ("lead", "dots") for v in vertices)
    site, side = {}, {}
    for v in vertices:
        op, kinds = v.unit[0], {x.kind for x in v.unit}
        role = (
            "lead"
            if v.kind == "lead" and has_device
            else "majorana"
            if v.kind == "majorana"
            else "device"
        )
        site[v.unit] = (site_of(op), role)
        side[v.unit] = 0 if v.kind == "block" or len(kinds) > 1 else op.kind - MAJORANA
    for link in (link for link in links if link.there is None and link.v[0].name.endswith("…")):
        site[link.v], side[link.v] = (site[link.u][0] + "…", site[link.u][1]), side[link.u]
    sites = nx.Graph()
    sites.add_nodes_from(site.values())
    sites.add_edges_from((site[x.u], site[x.v]) for x in links if site[x.u] != site[x.v])
    mirrored = {1, -1} <= set(side.values())
    inner = nx.Graph(sites.subgraph(x for x in sites if x[1] != "lead"))
    for lead in (x for x in sites if x[1] == "lead"):  # One that alone joins two parts is inside.
        if any(
            not nx.has_path(inner, *pair) for pair in pairwise(x for x in sites[lead] if x in inner)
        ):
            inner.add_edges_from((lead, x) for x in sites[lead] if x in inner)
    at = _device(inner, mirrored)
    if not mirrored and any(p[1] for p in at.values()):
        at = _unstrained(_connected(sites))
    at |= _leads(sites, at, {site[unit] for unit in site if not side[unit] and mirrored})
    ends = [min(at, key=lambda x: sign * at[x][0]) for sign in (1, -1)]
    if ends[0][1] == ends[1][1] == "lead" and ends[0] > ends[1]:
        at = {x: p * [-1, 1] for x, p in at.items()}  # L before R.
    spins = {
        s: sorted({spin_of(u[0].name) for u in site if side[u] == s} - {0}) for s in (-1, 0, 1)
    }
    rows = 1 + any(len(spins[s]) > 1 for s in spins)
    top = max(p[1] for p in at.values() if np.isfinite(p[1])) + 1
    gap = 1 if 0 in side.values() and any(x[1] == "majorana" for x in at) else 0.6
    places = {}
    for unit, (x, y) in ((unit, at[site[unit]]) for unit in site):
        spin = spin_of(unit[0].name) if len(spins[side[unit]]) > 1 else 0
        y = rows * min(y, top) + {1: 1, -1: 0, 0: (rows - 1) / 2}[spin]
        if side[unit] and mirrored:
            places[unit] = np.array([x, side[unit] * (y + gap)])
        else:
            places[unit] = np.array([x, y - (rows - 1) / 2])
    return places


def _apart(wanted: Places, fixed: Places) -> Places:
    """Each vertex that is not `fixed` at the nearest free place."""
    places = dict(fixed)
    turns = np.arange(2000)
    spiral = (
        0.12 * np.sqrt(turns)[:, None] * np.stack([np.sin(2.4 * turns), np.cos(2.4 * turns)], 1)
    )
    for unit in (unit for unit in wanted if unit not in fixed):
        taken = np.reshape(list(places.values()), (-1, 2))
        trials = (wanted[unit] + shift for shift in spiral)
        places[unit] = next(p for p in trials if np.all(np.hypot(*(taken - p).T) > _NEAREST))
    return places


def _around(given: Places, usual: Places, links: Sequence[Link]) -> Places:
    """The user's places. A hole mirrors its particle, and the rest stand by their neighbours."""
    for (a, p), (b, q) in combinations(given.items(), 2):
        if np.array_equal(p, q):
            raise ParameterError(f"positions puts {a[0]} and {b[0]} at one place.")
    nearest = min((np.hypot(*(p - q)) for p, q in combinations(given.values(), 2)), default=1)
    fixed = {unit: p / nearest for unit, p in given.items()}
    lowest = min(p[1] for unit, p in fixed.items())
    axis = min(
        (p[1] for unit, p in fixed.items() if len({v.kind for v in unit} ^ {MAJORANA}) != 2),
        default=lowest - 0.75,
    )
    mirror_pairs = (
        (u, v) for u in fixed for v in usual if np.allclose(usual[u] * [1, -1], usual[v]) and u != v
    )
    wanted = {
        v: fixed[u] * [1, -1] + [0, 2 * axis]
        for u, v in mirror_pairs
        if site_of(u[0]) == site_of(v[0])
    } | fixed
    pattern = nx.Graph(link[:2] for link in links)
    pattern.add_nodes_from(usual)
    while waiting := [unit for unit in usual if unit not in wanted]:
        unit = max(waiting, key=lambda u: sum(v in wanted for v in pattern[u]))
        near = [v for v in pattern[unit] if v in wanted] or list(fixed)
        wanted[unit] = np.mean([wanted[v] + usual[unit] - usual[v] for v in near], axis=0)
    return _apart(wanted, fixed)


def layout(
    vertices: Sequence[Vertex], links: Sequence[Link], given: Mapping[Op, np.ndarray]
) -> Places:
    """`given` has the user's places, in any unit. That of a block is its first given vertex's."""
    if not vertices:
        return {}
    usual = _by_structure(vertices, links)
    own = {unit: given[op] for unit in usual for op in reversed(unit) if op in given}
    return _around(own, usual, links) if own else _apart(usual, {})
