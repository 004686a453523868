"""Normal bands whose g has a closed form."""

from __future__ import annotations

import numpy as np
import sympy as sp

from ..algebra.coefficients import Above, BandSum, conjugate, omega
from ..algebra.evaluation.evaluator import Evaluator
from ..algebra.operators import as_expression
from ..aliases import ExprLike, Operators
from ..errors import ModelError
from .channels.block_channels import BlockChannels, Limit
from .lead import Band, ScalarLead, real_setting, require_real
from .lead_block import LeadBlock


class Continuum(ScalarLead):
    """A formal band, which appears in formulas as a sum over its levels ε_k.

    Its Green's function has no numbers::

        g(ω) = Σ_k 1/(ω − ε_k)

    `Model.with_leads` puts another lead in its place when numbers are needed.

    Parameters
    ----------
    *modes : operators or str
        The modes of H that stand for the lead, such as its two spins.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> d, c = gg.fermions("d c")
    >>> gg.green(gg.Model(gg.plus_hc(gg.dag(c) * d), {"L": gg.Continuum(c)}), d)
    G = 1/(omega - Σ_k[1/(omega - epsilon_k)])
    """

    kind = "continuum"
    dimensionless = True
    is_formal = True

    def __init__(self, *modes: Operators) -> None:
        super().__init__(*modes)

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        level = "epsilon_{k," + label + "}" if label else "epsilon_k"
        return 1 / BandSum(omega, sign, sp.core.symbol.Str(level))


class WideBand(ScalarLead):
    """A metal with a constant density of states and no band edge.

    Its Green's function is a constant::

        g(ω) = −i

    So the coupling in H is √Γ, and gives a level the self-energy −iΓ. Γ is the half-width of the
    level at half its height.

    Parameters
    ----------
    *modes : operators or str
        The modes of H that stand for the lead, such as its two spins.

    Examples
    --------
    >>> import gaussgraph as gg, sympy as sp
    >>> d, c = gg.fermions("d c")
    >>> Gamma = sp.Symbol("Gamma", positive=True)
    >>> H = gg.plus_hc(sp.sqrt(Gamma) * gg.dag(c) * d)
    >>> gg.green(gg.Model(H, {"L": gg.WideBand(c)}), d)
    G = 1/(omega + I*Gamma)
    """

    kind = "wide_band"
    dimensionless = True

    def __init__(self, *modes: Operators) -> None:
        super().__init__(*modes)

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        return sp.I


class FlatBand(ScalarLead):
    """A metal with a constant density of states between −D and D.

    Its Green's function is −i at ω = 0, so the coupling in H is √Γ, as for a `WideBand`::

        g(ω) = ln((ω + D)/(ω − D)) / π

    Parameters
    ----------
    *modes : operators or str
        The modes of H that stand for the lead, such as its two spins.
    half_width : number or expression
        D, which is positive.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> band = gg.Model(0, {"L": gg.FlatBand("c", half_width=1)})
    >>> gg.ldos(band, "c", [0, 0.9, 1.1]).round(4)
    array([0.3183, 0.3183, 0.    ])
    """

    kind = "flat_band"
    dimensionless = True

    def __init__(self, *modes: Operators, half_width: ExprLike) -> None:
        width = real_setting(half_width, "half_width")
        if width.is_positive is False:
            raise ModelError(f"half_width must be positive, not {half_width}.")
        super().__init__(*modes, half_width=width)

    def energies(self) -> list[sp.Expr]:
        return [self._settings["half_width"]]

    def check(self, evaluate: Evaluator) -> None:
        require_real(evaluate, self._settings["half_width"], "half_width", positive=True)

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        width = self._settings["half_width"]
        return sp.pi / (sp.log(Above(omega + width, omega)) - sp.log(Above(omega - width, omega)))

    def band(self, evaluate: Evaluator) -> Band:
        width = float(evaluate(self._settings["half_width"]).real)
        return Band(np.array([-width, width]), lambda e: (abs(e) <= width) / np.pi)


class Chain(ScalarLead):
    """A semi-infinite tight-binding chain. Each mode is the end site of a chain of its own.

    The mode is an ordinary fermion, so the coupling in H is a hopping. With x = ω − onsite::

        g(ω) = (x − √(x − 2t) √(x + 2t)) / 2t²

    Parameters
    ----------
    *modes : operators or str
        The modes of H that stand for the lead, such as its two spins.
    hopping : number or expression
        The hopping t. Only its modulus matters.
    onsite : number or expression
        The energy of each site, which is the centre of the band.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> chain = gg.Model(0, {"L": gg.Chain("c", hopping=1)})
    >>> gg.ldos(chain, "c", [0, 1, 2]).round(4)
    array([0.3183, 0.2757, 0.    ])
    """

    kind = "chain"
    normalised = True
    has_bloch_modes = True

    def __init__(self, *modes: Operators, hopping: ExprLike, onsite: ExprLike = 0) -> None:
        hopping = as_expression(hopping, "hopping")
        if hopping.is_zero:
            raise ModelError("The hopping of a chain lead must not be zero.")
        real_setting(hopping if hopping.is_extended_real else sp.Abs(hopping), "hopping")
        super().__init__(*modes, hopping=hopping, onsite=real_setting(onsite, "onsite"))

    def energies(self) -> list[sp.Expr]:
        return [2 * self._settings["hopping"], self._settings["onsite"]]

    def check(self, evaluate: Evaluator) -> None:
        require_real(evaluate, self._settings["onsite"], "onsite")

    def inverse_g(self, sign: int, label: str) -> sp.Expr:
        t, x = self._settings["hopping"], omega - sign * self._settings["onsite"]
        t = t if t.is_extended_real else sp.Abs(t)
        # Two roots, since the single √(x² − 4t²) is advanced below the band's centre.
        return (x + sp.sqrt(Above(x - 2 * t, omega)) * sp.sqrt(Above(x + 2 * t, omega))) / 2

    def find_channels(self, channels: BlockChannels, scattered: np.ndarray, limit: Limit) -> None:
        (vertex,), hopping = channels.block.vertices, self._settings["hopping"]
        channels.from_widths(scattered)
        channels.label_as_a_chain(hopping if vertex == vertex.mode else -conjugate(hopping))

    def band_edges(self, block: LeadBlock, evaluate: Evaluator) -> list[float]:
        (vertex,), edges = block.vertices, self.band(evaluate).knots
        return list(edges if vertex == vertex.mode else -edges)

    def band(self, evaluate: Evaluator) -> Band:
        width = 2 * float(abs(evaluate(self._settings["hopping"])))
        centre = float(evaluate(self._settings["onsite"]).real)

        def density(e: np.ndarray) -> np.ndarray:
            return 2 * np.sqrt(np.maximum(width**2 - (e - centre) ** 2, 0)) / (np.pi * width**2)

        return Band(np.array([centre - width, centre + width]), density)
