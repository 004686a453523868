"""What a picture of an elimination shows, apart from how it is drawn."""

from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np
import sympy as sp

from .. import limits
from ..algebra.coefficients import BandSum, conjugate, size
from ..algebra.polynomial import Op
from ..errors import LimitError
from ..symbolic.definitions import Definition
from ..symbolic.elimination import Step, eliminate, new_links
from ..symbolic.graph import Graph
from ..symbolic.replay import Replay

_LONGEST_LABEL = 3
_MOST_PANELS = 12


class Vertex(NamedTuple):
    op: Op
    kind: str
    #: Its energy; for an untouched lead with no band of levels, its g.
    label: sp.Expr
    shows_g: bool
    leaving: bool
    position: np.ndarray


class Link(NamedTuple):
    """`back` is the coupling from v to u, unless it is the same as `there` or its conjugate."""

    u: Op
    v: Op
    there: sp.Expr
    back: sp.Expr | None
    directed: bool
    #: Whether the last step made the link, and whether it added to it.
    new: bool
    changed: bool


@dataclass(frozen=True)
class Panel:
    """The graph after `step` steps, with the names introduced since the panel before."""

    step: int
    vertices: list[Vertex]
    links: list[Link]
    definitions: list[Definition]

    @property
    def leaving(self) -> Op | None:
        return next((v.op for v in self.vertices if v.leaving), None)


def layout(graph: Graph, upright: bool) -> dict[Op, np.ndarray]:
    """Positions with a typical link of length 1, the long axis level or upright."""
    pattern = graph.pattern()
    if len(pattern) < 2:
        return {v: np.zeros(2) for v in pattern}
    joined = pattern.copy()
    nx.add_path(joined, [min(part) for part in nx.connected_components(pattern)])
    starts = [nx.spring_layout(joined, seed=seed) for seed in range(8 if len(pattern) < 30 else 1)]
    hops = nx.floyd_warshall_numpy(joined) + np.eye(len(joined))

    def strain(points: np.ndarray) -> float:
        ratio = np.linalg.norm(points[:, None] - points, axis=-1) / hops
        return float((ratio**2).sum() / ratio.sum() ** 2)

    trials = (nx.kamada_kawai_layout(joined, pos=start) for start in starts)
    points = min((np.array([trial[v] for v in joined]) for trial in trials), key=strain)
    points -= points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    points *= np.where(points[0] > 0, -1, 1)
    if upright:
        points = points[:, ::-1] * [1, -1]
    at = dict(zip(joined, points))
    length = np.median([np.linalg.norm(at[u] - at[v]) for u, v in joined.edges])
    return {v: p / length for v, p in at.items()}


def shown_steps(count: int) -> list[int]:
    """All the stages of `count` steps, or the first and the last few."""
    stages = list(range(count + 1))
    return stages if len(stages) <= _MOST_PANELS else stages[:4] + stages[-4:]


def panels(
    graph: Graph, steps: tuple[Step, ...], stages: list[int], marked: bool = True
) -> list[Panel]:
    """The graph after each of the given numbers of steps."""
    if len(graph.vertices) > limits.DRAWN_VERTICES:
        raise LimitError(
            f"The graph has {len(graph.vertices):,} vertices, past the limit of "
            f"{limits.DRAWN_VERTICES} for a picture. Draw a shorter model of the same kind."
        )
    at, created = layout(graph, upright=len(stages) > 1), [set(), *new_links(graph, steps)]
    replay, present, result = Replay(graph), list(graph.vertices), list[Panel]()
    bare = {v: replay.bare(v) for v in present}
    touched = present
    for k in range(max(stages) + 1):
        if k:
            n, touched = steps[k - 1].vertex, list(steps[k - 1].neighbours)
            eliminate(replay.links, n, touched, bare[n] - replay.links.get((n, n), 0))
            present.remove(n)
        for u, v in ((u, v) for u in touched for v in touched):
            if size(value := replay.links.get((u, v), sp.S.Zero)) > _LONGEST_LABEL:
                name = f"E_{{{u}}}" if u == v else f"W_{{{u},{v}}}"
                replay.links[u, v] = replay.define(f"{name}^{{({k})}}", value)
        if k in stages:
            leaving = steps[k].vertex if marked and k < len(steps) else None
            vertices = [
                Vertex(v, graph.kind(v), *_label(graph, v, bare[v], replay), v == leaving, at[v])
                for v in present
            ]
            links = _links(
                present, replay, created[k] if marked else set(), touched if marked and k else []
            )
            known = sum(len(panel.definitions) for panel in result)
            result.append(Panel(k, vertices, links, replay.definitions[known:]))
    return result


def _label(graph: Graph, v: Op, bare: sp.Expr, replay: Replay) -> tuple[sp.Expr, bool]:
    shift = replay.links.get((v, v), sp.S.Zero)
    if not graph.is_lead(v):
        return shift, False
    if isinstance(g := 1 / bare, BandSum):
        return g.args[1] * g.level + shift, False
    return 1 / (bare - shift), True


def _links(
    present: list[Op], replay: Replay, new: set[frozenset[Op]], touched: list[Op]
) -> list[Link]:
    links = []
    for k, u in enumerate(present):
        for v in present[k + 1 :]:
            if (u, v) in replay.links or (v, u) in replay.links:
                there, back = (replay.links.get(pair, sp.S.Zero) for pair in ((u, v), (v, u)))
                implied = back in (there, conjugate(there))
                links.append(
                    Link(
                        u,
                        v,
                        there,
                        None if implied else back,
                        there != back,
                        frozenset((u, v)) in new,
                        u in touched and v in touched,
                    )
                )
    return links
