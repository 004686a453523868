"""A Green's function as one symbol, for formulas that are too large to write out."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from ...algebra.coefficients import omega
from ...algebra.evaluation.numeric_matrix import NumericEntry, opaque_entry
from ...algebra.evaluation.precise import elementwise, mp, to_mpmath
from ...algebra.names import spelt_out
from ...aliases import Evaluated
from ...closed_form.open_sums.uniform import solved
from ...console import printable
from ...holding import PicklesWithoutCaches
from ...model.sums.system_with_sums import SystemWithSums, symbols_in
from ...model.system import System, symbols_of
from ...numeric.broadcasting import broadcast
from ...numeric.compiled import AnySize
from ...numeric.routes import solve
from ...numeric.safer.multiprecision import run_precisely
from ...symbolic.definitions import Definition
from ..programs import Frozen, between, correlator, program_between


@dataclass(frozen=True)
class Named(PicklesWithoutCaches):
    """⟨⟨a; b†⟩⟩ as a routine of the frequency and the `symbols`."""

    system: System
    a: Frozen
    b: Frozen

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        own = (s for side in (self.a, self.b) for _, c in side for s in c.free_symbols)
        if isinstance(self.system, SystemWithSums):
            used = symbols_in(self.system.hamiltonian, self.system.leads)
        else:
            used = symbols_of(self.system.hamiltonian, self.system.leads)
        return sorted(used.union(own), key=str)

    @cached_property
    def definitions(self) -> list[Definition]:
        asked = replace(correlator((self.a,), (self.b,)), blocks=False)
        return solved(
            asked.continued_fraction(asked.graph(self.system)).definitions(), finite=False
        )

    def __call__(self, arguments: list[Evaluated], precise: bool) -> np.ndarray:
        if isinstance(self.system, SystemWithSums):
            return self._of_any_size(arguments, precise)
        program, values = (
            program_between(self.system, (self.a,), (self.b,)),
            dict(zip(self.symbols, arguments[1:])),
        )
        if precise:
            return elementwise(to_mpmath, run_precisely(program, arguments[0], values))
        points = np.asarray(arguments[0])
        return np.asarray(
            broadcast(program, partial(solve, program), points, values, complex, (1, 1))
        )

    @cached_property
    def _function(self) -> AnySize:
        return AnySize(self.system, replace(correlator((self.a,), (self.b,)), matrix=True), None)

    def _of_any_size(self, arguments: list[Evaluated], precise: bool) -> np.ndarray:
        z, *numbers = (np.asarray(x, complex) for x in arguments)
        values = {
            s.name: x.real if s.name in self.system.sizes else x
            for s, x in zip(self.symbols, numbers)
        }
        found = self._function(z, values)
        return elementwise(mp.mpc, found) if precise else np.asarray(found)


class Piece(NumericEntry):
    """It takes numbers like any function. `definitions` is its continued fraction in `gg.omega`."""

    @classmethod
    def class_name(cls, lead: str, entry: tuple[int, int]) -> str:
        return "G_" + re.sub(r"[^A-Za-z0-9]+", "_", spelt_out(lead).replace("†", "_dag")).strip("_")

    @property
    def label(self) -> str:
        return f"G_{{{self.lead}}}"

    @property
    def vertices(self) -> int:
        routine = cast(Named, type(self).matrix)
        return len(between(routine.system, (routine.a,), (routine.b,)).steps)

    @property
    def definitions(self) -> list[Definition]:
        routine = cast(Named, type(self).matrix)
        *pieces, (_, value) = routine.definitions
        rule = dict(zip([omega, *routine.symbols], self.args))
        found = [*pieces, Definition(sp.Symbol(self.label), value)]
        return [Definition(symbol, x.xreplace(rule)) for symbol, x in found]

    def _sympystr(self, printer: StrPrinter) -> str:
        return printable(f"{self.label}({printer._print(self.args[0])})")


def piece(system: System, a: Frozen, b: Frozen, energy: sp.Expr) -> sp.Expr:
    """⟨⟨a; b†⟩⟩ at the energy; 0 if nothing joins the two."""
    if not between(system, (a,), (b,)).steps:
        return sp.S.Zero
    routine = Named(system, a, b)
    name = ",".join("+".join(str(v) for v, _ in side[:3]) for side in (a, b))
    return opaque_entry(name, routine, (0, 0), energy, *routine.symbols, family=Piece)
