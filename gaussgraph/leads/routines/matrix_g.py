"""The blocks of g⁻¹ for a lead whose g is the user's matrix of formulas, or Python function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import sympy as sp

from ...algebra.coefficients import JustAbove, omega
from ...algebra.evaluation.evaluator import CancellationCheck, Evaluator
from ...algebra.evaluation.numeric_matrix import NumericMatrix
from ...algebra.evaluation.precise import elementwise, inverse, mp
from ...algebra.polynomial import Op
from ...aliases import Evaluated
from ...errors import ParameterError
from ..lead_block import Holes, LeadBlock
from ..user_function import SMALL_STEPS, UserFunction, is_smooth

#: Rounding in a user's g may break its sign or its symmetry by this fraction of |g|.
_ROUNDING = 1e-7
#: Where g has a larger condition number, doubles cannot invert it twice.
_WORST_CONDITION = 1e5


def inverse_if_regular(g: np.ndarray) -> np.ndarray:
    """The inverse of each matrix. A nearly singular one gives NaN, which calls for more digits."""
    g_inverse, regular = np.full(g.shape, np.nan, complex), np.isfinite(g).all(axis=(-2, -1))
    finite = np.where(regular[..., None, None], g, 0)
    regular = regular & (np.linalg.cond(finite) < _WORST_CONDITION)
    g_inverse[regular] = np.linalg.inv(g[regular])
    return g_inverse


def require_retarded(g: np.ndarray) -> None:
    """Of matrices on the two last axes."""
    g = g[np.isfinite(g).all(axis=(-2, -1))]
    largest = np.linalg.eigvalsh((g - g.conj().mT) / 2j)[:, -1]
    if np.any(largest > _ROUNDING * abs(g).max(axis=(1, 2))):
        raise ParameterError(
            "A lead's g has Im g > 0 above the real axis, so it is not retarded. Check its sign "
            "and its branch cuts: write sqrt(ω − a)·sqrt(ω + a), not sqrt(ω² − a²)."
        )


def require_particle_hole_symmetry(g: np.ndarray, mirrored: np.ndarray) -> None:
    """g(z) = −τ_x g(−z*)* τ_x, given the matrices at z and at −z*."""
    image = -np.roll(mirrored.conj(), g.shape[-1] // 2, axis=(-2, -1))
    broken = abs(g - image) > _ROUNDING * abs(g).max(axis=(-2, -1), keepdims=True)
    for *_, a, b in np.argwhere(broken)[:1]:
        c, d = (np.array([a, b]) + g.shape[-1] // 2) % g.shape[-1]
        raise ParameterError(
            f"A lead's g breaks particle-hole symmetry: g[{a}, {b}](ω) must be −g[{c}, {d}](−ω*)*. "
            "Its rows are the modes and then their holes, in the same order and without signs."
        )


@dataclass(frozen=True)
class InverseOfFormulas(NumericMatrix):
    """g⁻¹, where the entries of `g` are expressions in ω."""

    g: sp.ImmutableMatrix

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        return sorted(self.g.free_symbols - {omega}, key=str)

    @cached_property
    def _entries(self) -> list[sp.Expr]:
        return self.g.xreplace({omega: JustAbove(omega)}).flat()

    def green(self, arguments: Sequence[np.ndarray], kind: type[Evaluator]) -> np.ndarray:
        evaluate = kind(dict(zip((omega, *self.symbols), arguments)))
        _, *entries = np.broadcast_arrays(arguments[0], *map(evaluate, self._entries))
        return np.stack(entries, axis=-1).reshape(*entries[0].shape, *self.g.shape)

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        return inverse_if_regular(self.green(arguments, CancellationCheck)), 0

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        evaluate = Evaluator(dict(zip((omega, *self.symbols), arguments)), True, in_limit)
        return inverse(np.fromiter(map(evaluate, self._entries), object).reshape(self.g.shape))


@dataclass(frozen=True)
class InverseOfFunction(NumericMatrix):
    """g⁻¹, where a Python function gives the matrix g at one ω."""

    g: UserFunction
    size: int
    nambu: bool

    def as_written(self, z: np.ndarray, function: Callable | None = None) -> np.ndarray:
        matrices = [(function or self.g.function)(x) for x in np.asarray(z, complex).flat]
        return np.array(matrices, complex).reshape(*np.shape(z), self.size, self.size)

    def _green(self, z: np.ndarray) -> np.ndarray:
        """Where g has lost its digits far from the band, each entry is taken from its series."""
        z, once = np.asarray(z + 1j * JustAbove.offset * (z.imag == 0)), cache(self.g.function)

        def entry(a: int, b: int, z: np.ndarray) -> np.ndarray:
            return self.as_written(z, once)[..., a, b]

        with np.errstate(all="ignore"):
            far = 1j * abs(z).max(initial=0) * SMALL_STEPS
            if all(is_smooth(entry(a, a, far)) for a in range(self.size)):
                g = self.as_written(z, once)
            else:
                g = np.empty((*z.shape, self.size, self.size), complex)
                for a, b in np.ndindex(self.size, self.size):
                    g[..., a, b] = UserFunction(partial(entry, a, b))(z, None)
            require_retarded(g)
            if self.nambu and z.size:
                nearest = z.flat[abs(z).argmin()]
                require_particle_hole_symmetry(
                    *self.as_written(np.array([nearest, -nearest.conj()]))
                )
        return g

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        return inverse_if_regular(self._green(np.asarray(arguments[0]))), 0

    def precisely(self, arguments: Sequence[Evaluated], in_limit: bool) -> np.ndarray:
        """A Python function has only the digits of doubles."""
        z = complex(arguments[0])
        if not np.isfinite(g := self._green(np.asarray(z))).all():
            raise ParameterError(
                f"A lead's g is not finite at ω = {z:.3g}. Write it so that it keeps its digits "
                "there, or give it as a matrix of expressions in gg.omega."
            )
        return inverse(elementwise(mp.mpc, g) - np.eye(self.size) * mp.mpc(0, JustAbove.offset**2))


def _of_formulas(vertices: tuple[Op, ...], g: sp.Matrix, tag: str, with_holes: bool) -> list:
    """Up to 2×2 the inverse is written out, which gives closed forms."""
    holes = tuple(v.dagger for v in vertices)
    if g.rows > 2:
        numeric = InverseOfFormulas(g)
        blocks = [LeadBlock(vertices, numeric, tag), LeadBlock(holes, Holes(numeric), tag + "h")]
        return blocks[: 1 + with_holes]
    mirrored = g.xreplace({omega: JustAbove(-sp.conjugate(omega))})
    of_holes = mirrored.applyfunc(lambda x: -sp.conjugate(x, evaluate=False))
    blocks = []
    for own, x in ((vertices, g.xreplace({omega: JustAbove(omega)})), (holes, of_holes)):
        adjugate = sp.Matrix([[x[3], -x[1]], [-x[2], x[0]]] if g.rows == 2 else [1])
        determinant = x[0] * x[3] - x[1] * x[2] if g.rows == 2 else x[0]
        blocks.append(LeadBlock(own, sp.ImmutableMatrix(adjugate / determinant), green=x))
    return blocks[: 1 + with_holes]


def matrix_blocks(
    g: sp.ImmutableMatrix | InverseOfFunction, particles: list[Op], nambu: bool, label: str
) -> list[LeadBlock]:
    """One for each group of vertices that g links."""
    import networkx as nx  # slow to load

    holes, label = [c.dagger for c in particles], label or "lead"
    vertices = particles + holes if nambu else particles
    if isinstance(g, InverseOfFunction):
        of_holes = [] if nambu else [LeadBlock(tuple(holes), Holes(g), label + "h")]
        return [LeadBlock(tuple(vertices), g, label), *of_holes]
    groups = sorted(map(sorted, nx.connected_components(nx.Graph(list(g.todok())))))
    return [
        block
        for n, rows in enumerate(groups, 1)
        for block in _of_formulas(
            tuple(vertices[k] for k in rows), g[rows, rows], f"{label}{n}", not nambu
        )
    ]
