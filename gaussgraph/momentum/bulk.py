"""The Bloch matrix of a model that repeats from −∞ to ∞, with the parameters that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import sympy as sp

from ..algebra.members import Member
from ..algebra.polynomial import CREATION, term_text
from ..algebra.sums import bound_in
from ..aliases import Option, Params
from ..errors import ModelError, ParameterError
from ..holding import cached_on_owner
from ..leads.routines.crystal.hoppings import Hoppings
from ..model.exact_values import exact_values
from ..model.model import Model, any_system_of
from ..model.sums.lattices import Lattice, Orbital, is_infinite, lattice_of
from ..model.sums.sizing import with_shape
from ..model.sums.system_with_sums import SystemWithSums
from ..model.system import System

_FIX = "Use the clean crystal, as gg.Model.from_bloch(h, k, basis) makes it without cells."


@cached_on_owner(1)
def _lattice(system: System) -> Lattice:
    terms = [term for term in system.hamiltonian.terms.items() if term[0]]
    if not any(map(is_infinite, terms)):
        raise ModelError(f"The model has no sum from −∞ to ∞, and so no momentum. {_FIX}")
    for term in terms:
        if not is_infinite(term):
            raise ModelError(f"The term {term_text(*term)} does not repeat in every cell. {_FIX}")
        if any(end.is_finite for j in bound_in(term) for end in j.ends):
            raise ModelError(f"The sum of {term_text(*term)} does not run from −∞ to ∞. {_FIX}")
    if system.leads:
        raise ModelError(f"The lead {min(system.leads)} does not repeat in every cell. {_FIX}")
    return lattice_of(terms)


@dataclass(frozen=True)
class PeriodicModel:
    """A `system` whose sizes are numbers, and the `params` that it still takes."""

    system: System
    params: Params
    #: Whether h has every particle and every hole, whatever spinor it was written in.
    with_all_holes: bool = False

    @staticmethod
    def of(model: Model, params: Params) -> "PeriodicModel":
        system = any_system_of(model)
        if isinstance(system, SystemWithSums):
            system, params = with_shape(system, params)
        return PeriodicModel(system, params)

    @property
    def lattice(self) -> Lattice:
        return _lattice(self.system)

    @cached_property
    def written_rows(self) -> list[int] | None:
        """The lattice's rows in the spinor of `Model.from_bloch`, if those still hold all of H."""
        orbitals, spinor = self.lattice.rows, cast(SystemWithSums, self.system).spinor
        families = (x.op._replace(name=cast(Member, x.op.name).family) for x in orbitals)
        rows = {k for k, op in enumerate(families) if op in spinor}
        has_all_modes = {orbitals[k].mode for k in rows} == {x.mode for x in orbitals}
        links = self.lattice.hoppings.entries
        is_closed = all((a in rows) == (b in rows) for (_, a, b), _ in links)
        return sorted(rows) if has_all_modes and is_closed else None

    @cached_property
    def rows(self) -> Sequence[int]:
        """Those of the lattice that make h. By default it has holes only if there is pairing."""
        lattice = self.lattice
        if self.written_rows and not self.with_all_holes:
            return self.written_rows
        is_doubled = lattice.has_pairing or self.with_all_holes
        return range(len(lattice.rows) if is_doubled else lattice.fermion_count)

    @property
    def basis(self) -> list[Orbital]:
        return [self.lattice.rows[k] for k in self.rows]

    @property
    def hole_count(self) -> int:
        return sum(x.op.kind == CREATION for x in self.basis)

    @cached_property
    def hoppings(self) -> Hoppings:
        return self.lattice.hoppings.block(self.rows)

    def matrices(self) -> np.ndarray:
        """The h_R as numbers, after the axes of all parameters."""
        values = self.system.values(self.params, self.hoppings.symbols)
        matrices = self.hoppings.matrices(values)
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        return np.broadcast_to(matrices, shape + matrices.shape[-3:])

    def exactly(self) -> Hoppings:
        """With the parameters that were given put in. The others stay symbols."""
        values = exact_values(self.params, self.system.symbols)
        return self.hoppings.map(lambda x: x.xreplace(values))

    def components(self, k: Option) -> Sequence:
        """Those of the user's momentum."""
        d = self.hoppings.dimension
        if d == 1:
            return k if isinstance(k, tuple) and len(k) == 1 else [k]
        listed = isinstance(k, tuple | list | sp.MatrixBase) or np.shape(k) == (d,)
        is_points = isinstance(k, list) and all(isinstance(q, tuple) for q in k)
        if not listed or is_points or len(components := list(k)) != d:
            example = ", ".join(f"k{axis}" for axis in "xyz"[:d])
            raise ParameterError(
                f"The model has {d} dimensions, so k is a tuple ({example}). For a list of points, "
                "pass tuple(np.transpose(points))."
            )
        return components
