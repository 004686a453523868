"""The table [bloch] of a model file, which holds the arguments of `Model.from_bloch`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import cast

import sympy as sp

from ...algebra.members import Member
from ...algebra.polynomial import Op, Polynomial
from ...errors import ParseError, abridge
from ...text.grammar import Node
from ...text.matrix_trees import Matrix, Multiplier, read_matrix
from ...text.toml_source import for_the_grammar
from .real_space import Extent

KEYS = ("h", "k", "basis", "cells", "spacing")
#: In `cells`, a direction that runs from −∞ to ∞.
_UNBOUNDED = "all"


def entry_trees(
    h: object, matrices: Mapping[str, Matrix], canonical: Callable[[str], str]
) -> list[list[Node]]:
    """Of h as a formula in the file's matrices, or as a list of rows."""
    if not isinstance(h, str | list):
        raise ParseError("h is a formula in quotes, or a list of rows.")
    name, matrix = read_matrix("h", for_the_grammar(h) if isinstance(h, str) else h)
    # The table [matrices] may have an h of its own.
    multiplier = Multiplier({**matrices, f"{name}(k)": matrix}, canonical)
    grid = multiplier.named(f"{name}(k)", Node("name", 0, name), ())
    rows = [[x or Node("number", 0, "0") for x in row] for row in grid]
    for row in rows:
        for tree in row:
            multiplier.count(tree)
    return rows


def extents(cells: object, size: Callable[[str], sp.Expr | int]) -> Extent | Sequence[Extent]:
    """The argument `cells`. `size` gives the value of a name."""
    if isinstance(cells, list):
        return [extents(x, size) for x in cells]
    if cells is None or cells == _UNBOUNDED:
        return None
    if isinstance(cells, str) and (cells.isidentifier() or cells == "∞"):
        return size(cells)
    if type(cells) is not int:
        raise ParseError(
            f'An entry of cells is "{_UNBOUNDED}", a whole number, a name such as "N", or "oo", '
            f"and not {abridge(str(cells), 40)}."
        )
    return cells


def ranges(cells: Extent | Sequence[Extent], dimension: int) -> list[tuple[sp.Expr, sp.Expr]]:
    """The first and the last cell of each direction."""
    listed = cells if isinstance(cells, list) else [cells] * dimension
    return [(-sp.oo, sp.oo) if last is None else (sp.S.One, sp.S(last)) for last in listed]


def check_sites(
    hamiltonian: Polynomial, modes: Collection[str], families: Mapping[str, Op]
) -> None:
    """In a plane, a[0] would be a mode apart from the crystal."""
    members = [cast(Member, op.name) for op in families.values()]
    for op in sorted(hamiltonian.modes()):
        if op.name not in modes and not any(x.indices_of(op.name) for x in members):
            raise ParseError(
                f"{op} is no site of the crystal. Give it one index for each momentum."
            )
