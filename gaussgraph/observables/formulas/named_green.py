"""A Green's function as one symbol, for formulas that are too large to write out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from ...algebra.coefficients import omega
from ...algebra.evaluation.numeric_matrix import NumericEntry, NumericMatrix, entries_of
from ...algebra.names import spelt_out
from ...closed_form.open_sums.uniform import solved
from ...console import printable
from ...model.system import System
from ...numeric.compiled import AnySize, Compiled, lambdified
from ...symbolic.definitions import Definition
from ..programs import Frozen, between, correlator


@dataclass(frozen=True)
class _NumericGreen(NumericMatrix):
    """⟨⟨a; b†⟩⟩ as a 1×1 matrix function of the frequency and the `symbols`."""

    system: System
    a: Frozen
    b: Frozen

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        own = (s for side in (self.a, self.b) for _, c in side for s in c.free_symbols)
        return sorted(self.system.used_symbols().union(own), key=str)

    @cached_property
    def definitions(self) -> list[Definition]:
        scalar = replace(correlator((self.a,), (self.b,)), blocks=False)
        fraction = scalar.continued_fraction(scalar.graph(self.system))
        return solved(fraction.definitions(), finite=False)

    @cached_property
    def _function(self) -> Compiled | AnySize:
        as_matrix = replace(correlator((self.a,), (self.b,)), matrix=True)
        return lambdified(self.system, as_matrix, between(self.system, (self.a,), (self.b,)), None)

    def in_doubles(self, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        z, *numbers = arguments
        params = {s.name: x if x.imag.any() else x.real for s, x in zip(self.symbols, numbers)}
        return np.asarray(self._function(z, params)), 0


class NamedGreen(NumericEntry):
    """A Green's function ⟨⟨a; b†⟩⟩ that stands by name in a large formula, such as G_{l,r}(E).

    Its arguments are the energy and the model's parameters. Like any sympy function, it takes
    numbers by `subs`, `evalf` and `sympy.lambdify`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.ldos(gg.models.kitaev_chain(70), "c0", gg.omega)
    -im(G_{c0,c0}(omega))/pi
    """

    @classmethod
    def class_name(cls, tag: str) -> str:
        return "G_" + re.sub(r"[^A-Za-z0-9]+", "_", spelt_out(tag).replace("†", "_dag")).strip("_")

    @property
    def label(self) -> str:
        """Its name, such as G_{l,r}."""
        return f"G_{{{self.tag}}}"

    @property
    def vertices(self) -> int:
        """The number of vertices in its flow graph."""
        green = cast(_NumericGreen, self.matrix)
        return len(between(green.system, (green.a,), (green.b,)).steps)

    @property
    def definitions(self) -> list[Definition]:
        """Its continued fraction, as the (symbol, value) pairs of `GreenFunction.definitions`."""
        green = cast(_NumericGreen, self.matrix)
        *definitions, (_, value) = green.definitions
        rule = dict(zip([omega, *green.symbols], self.args))
        definitions = [*definitions, Definition(sp.Symbol(self.label), value)]
        return [Definition(symbol, x.xreplace(rule)) for symbol, x in definitions]

    def _sympystr(self, printer: StrPrinter) -> str:
        return printable(f"{self.label}({printer._print(self.args[0])})")


def named_green(system: System, a: Frozen, b: Frozen, energy: sp.Expr) -> sp.Expr:
    """⟨⟨a; b†⟩⟩ at the energy; 0 if nothing joins the two."""
    if not between(system, (a,), (b,)).steps:
        return sp.S.Zero
    name = ",".join("+".join(str(v) for v, _ in side[:3]) for side in (a, b))
    return entries_of(_NumericGreen(system, a, b), 1, name, energy, NamedGreen)[0]
