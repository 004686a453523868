"""The order of a large graph's steps, the neighbours at each step, and their groups.

Vertices are numbers here. Step v has the neighbours `neighbour[start[v] : start[v + 1]]`, in
ascending order. The first of them is its parent in the elimination tree. See J. W. H. Liu, "The
multifrontal method for sparse matrix solution: theory and practice", SIAM Review 34, 82 (1992).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ... import limits
from ...errors import LimitError
from ...jit import compiled
from ...symbolic.graph import Adjacency

Array = np.ndarray

#: In units of one multiplication by BLAS: the time to start on a block, to pass one coupling on
#: to the next block, and for one multiplication among the block's own rows.
_BLOCK_COST = 6000
_COUPLING_COST = 15
_PIVOTING_COST = 3


def pattern_of(adjacency: Adjacency) -> scipy.sparse.csr_array:
    """The matrix with 1 for each link."""
    start, others = (x.astype(np.intc) for x in adjacency)
    return scipy.sparse.csr_array((np.ones(len(others)), others, start), (len(start) - 1,) * 2)


def minimum_degree(pattern: scipy.sparse.csr_array) -> Array:
    """The vertices of a symmetric pattern in Liu's multiple minimum degree order.

    scipy offers that order only with a factorisation, so this asks for one that drops everything.
    """
    size = pattern.shape[0]
    dominant = scipy.sparse.csc_matrix(pattern + scipy.sparse.eye_array(size) * 100.0 * size)
    dominant.indices, dominant.indptr = (
        x.astype(np.intc) for x in (dominant.indices, dominant.indptr)
    )
    factors = scipy.sparse.linalg.spilu(
        dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1
    )
    return np.argsort(factors.perm_c)


@compiled()
def _walk_the_tree(indptr: Array, indices: Array, ends: Array, neighbour: Array, most: int) -> bool:
    """Append u to the neighbours of each step that has it, or only count if there is no room.

    These steps lie on the paths that lead up the tree from u's own links. False past `most`.
    """
    size, total = len(ends), 0
    parent, seen = np.full(size, -1), np.full(size, -1)
    for u in range(size):
        for k in range(indptr[u], indptr[u + 1]):
            v = indices[k]
            while v < u and seen[v] != u:
                seen[v] = u
                if len(neighbour):
                    neighbour[ends[v]] = u
                ends[v] += 1
                total += 1
                if parent[v] < 0:
                    parent[v] = u
                v = parent[v]
        if total > most:
            return False
    return True


def neighbours_in_order(pattern: scipy.sparse.csr_array, order: Array) -> tuple[Array, Array]:
    """`start` and `neighbour`, with the vertices numbered by their places in the `order`."""
    ordered = pattern[order][:, order]
    links = ordered.indptr.astype(np.int64), ordered.indices.astype(np.int64)
    counts = np.zeros(len(order), np.int64)
    if not _walk_the_tree(*links, counts, np.zeros(0, np.int32), limits.NUMERIC_FILL):
        raise LimitError(
            f"Eliminating these {len(order):,} vertices takes the fill past the limit of "
            f"{limits.NUMERIC_FILL:,} links. Try a smaller model."
        )
    start = np.append(0, np.cumsum(counts))
    neighbour = np.empty(start[-1], np.int32)
    _walk_the_tree(*links, start[:-1].copy(), neighbour, limits.NUMERIC_FILL)
    return start, neighbour


@compiled()
def _cost(own: int, around: int) -> float:
    """Of a block with so many vertices of its own, and so many neighbours."""
    among_own = _PIVOTING_COST * own * own * (own / 3 + around)
    return _BLOCK_COST + among_own + (own + _COUPLING_COST) * around * around


@compiled()
def _join(counts: Array, parent: Array, last: Array) -> None:
    """A group joins that of its parent wherever this saves time. Fills in each group's `last`."""
    own = np.ones(len(counts), np.int64)
    for v, u in enumerate(parent):
        last[v] = v
        if u >= 0:
            apart = _cost(own[v], counts[v]) + _cost(own[u], counts[u])
            if _cost(own[v] + own[u], counts[u]) <= apart:
                own[u] += own[v]
                last[v] = u
    for v in range(len(last) - 1, -1, -1):
        last[v] = last[last[v]]


class Lists(NamedTuple):
    """A list of numbers for each block: that of block k is `items[start[k] : start[k + 1]]`."""

    start: Array
    items: Array


def _by_block(blocks: Array, count: int) -> Lists:
    """The places at which each number below `count` stands in `blocks`."""
    items = np.argsort(blocks, kind="stable")
    return Lists(np.searchsorted(blocks[items], np.arange(count + 1)), items)


class Tree(NamedTuple):
    """The blocks, each after its `children`, whose remaining couplings it takes over.

    `around` has the neighbours that a block has when it is eliminated, and `links` those links of
    the graph that no earlier block touches. A block `has_ports` if it or one below it holds a
    vertex of a row or a column.
    """

    vertices: Lists
    around: Lists
    children: Lists
    links: Lists
    has_ports: Array


def tree_of(start: Array, neighbour: Array, links: Array, ports: Array) -> Tree:
    """Group the steps into blocks."""
    counts, last = np.diff(start), np.empty(len(start) - 1, np.int64)
    parent = np.full(len(last), -1)
    parent[counts > 0] = neighbour[start[:-1][counts > 0]]
    _join(counts, parent, last)
    tops, block_of = np.unique(last, return_inverse=True)
    above = np.where(parent[tops] < 0, -1, block_of[parent[tops]])
    ends = np.append(0, np.cumsum(counts[tops]))
    around = neighbour[np.repeat(start[tops] - ends[:-1], counts[tops]) + np.arange(ends[-1])]
    has_ports = np.zeros(len(tops), bool)
    for block in np.unique(block_of[ports]).tolist():
        while block >= 0 and not has_ports[block]:
            has_ports[block], block = True, above[block]
    return Tree(
        _by_block(block_of, len(tops)),
        Lists(ends, around.astype(np.int64)),
        _by_block(above, len(tops)),
        _by_block(block_of[np.minimum(links[0], links[1])], len(tops)),
        has_ports,
    )
