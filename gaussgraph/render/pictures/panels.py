"""What one panel of a picture shows: vertices, links and the definitions of their labels."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import sympy as sp

from ...algebra.polynomial import Op
from ..listing import Row

#: The vertices that are drawn as one.
Unit: TypeAlias = tuple[Op, ...]


class Vertex(NamedTuple):
    """A unit with its label. It is `leaving` if the next steps eliminate it."""

    unit: Unit
    #: "particle", "hole", "majorana", "lead", "block", or "dots" for an end at infinity.
    kind: str
    #: Its energy; for a lead with no band of levels, its g.
    label: sp.Expr
    shows_g: bool
    leaving: bool


class Link(NamedTuple):
    """The coupling `there` from u to v, and `back` unless that is the same or its conjugate.

    A link without `there` stands for the cells of a chain that are left out.
    """

    u: Unit
    v: Unit
    there: sp.Expr | None = None
    back: sp.Expr | None = None
    directed: bool = False
    #: Whether the last steps made the link, and whether they changed it.
    new: bool = False
    changed: bool = False


@dataclass(frozen=True)
class Panel:
    """The graph after `step` steps, in which the vertices of the next `ahead` steps are marked.

    `definitions` has the names that are new since the panel before, except for `left_out` of them.
    """

    step: int
    ahead: int
    vertices: list[Vertex]
    links: list[Link]
    definitions: list[Row]
    left_out: int

    @property
    def leaving(self) -> list[Unit]:
        return [v.unit for v in self.vertices if v.leaving]
