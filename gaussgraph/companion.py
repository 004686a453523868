"""What the companion package `nrg` takes from gaussgraph, besides the public names.

`nrg` imports no other module of gaussgraph, so everything else here may move or change. None of
this is public.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from .algebra.evaluation.cores import one_blas_thread
from .algebra.evaluation.evaluator import Evaluator
from .algebra.names import spin_of as spin_in_name
from .algebra.polynomial import (
    ANNIHILATION,
    BOSON,
    MAJORANA,
    RAISING,
    SPIN,
    Monomial,
    Op,
    Polynomial,
    commutator,
    is_interaction,
    is_odd,
    term_text,
)
from .algebra.spinors import as_list
from .algebra.sums import symbol_named
from .aliases import ArrayLike, Complexes, Name, OperatorLike, Operators, Option, Params, Reals
from .console import PATIENCE, Printable, counted, is_watched, printable
from .errors import listing, suggestion
from .files import PathLike, check_writable, write_file
from .holding import PicklesWithoutCaches, ReadOnly, cached_on_owner
from .jit import compiled
from .leads.custom import CustomLead
from .leads.lead import Band, Lead
from .leads.routines.hilbert import hilbert
from .leads.user_function import Snapshot
from .model.model import Model, any_system_of, model_of, system_of
from .model.parameters import (
    as_numbers,
    as_reals,
    as_temperature,
    by_name,
    common_shape,
    single_values,
)
from .model.sums.sizing import sized
from .model.system import System, symbols_of
from .numeric.program import Program
from .numeric.routes import solve
from .observables.bias import Bias, Temperature, reservoirs
from .observables.signatures import Dot, Signatures, classify
from .render import plot_parts
from .render.plot.places import colour_scale
from .render.plot.plot_inputs import scanned_values, with_scan
from .symbolic.elimination import solve_for, sources
from .symbolic.graph import close

if TYPE_CHECKING:
    from .cli import shell

# fmt: off
__all__ = [  # noqa: RUF022
    # Operators.
    "ANNIHILATION", "BOSON", "MAJORANA", "RAISING", "SPIN", "Monomial", "Op", "Polynomial",
    "commutator", "is_interaction", "is_odd", "spin_in_name", "symbol_named", "term_text",
    # Models, their leads, and their numbers.
    "Band", "Evaluator", "Lead", "System", "model_of", "sized_model", "system_of",
    "classify", "compiled", "green_with_self_energy", "hilbert", "one_blas_thread",
    # Checks of the user's input.
    "as_list", "as_numbers", "as_reals", "as_temperature", "by_name", "scalar_params",
    "common_shape", "reservoirs",
    # Messages, files, pictures and the command line.
    "Printable", "counted", "listing", "printable", "progress_delay", "suggestion",
    "PicklesWithoutCaches", "ReadOnly", "check_writable", "write_file", "plot_parts", "shell",
    "any_system_of", "colour_scale", "scanned_values", "with_scan",
    # The types in public signatures.
    "ArrayLike", "Complexes", "Dot", "Name", "OperatorLike", "Operators", "Option", "Params",
    "PathLike", "Reals", "Signatures", "Bias", "Temperature",
]
# fmt: on


def __getattr__(name: str) -> ModuleType:
    """`shell` loads the whole command line, so it is imported only when it is asked for."""
    if name == "shell":
        return import_module(".cli.shell", __package__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _with_snapshot(lead: Lead) -> Lead:
    """The lead as it is now, if its g is a Python function, which may read variables."""
    g, band = lead.settings.get("g"), lead.settings.get("band")
    if g is None or band is None or isinstance(g, sp.Expr | Snapshot):
        return lead
    if lead.symbols():
        extent = CustomLead(*lead.modes, g=g).intrinsic_energy(Evaluator({})) or 1
    else:
        extent = max(abs(float(edge)) for edge in band)
    return CustomLead(*lead.modes, g=Snapshot(g, extent), band=list(band))


def sized_model(
    model: Model, params: Params, operators: Iterable[OperatorLike] = ()
) -> tuple[Model, Params]:
    """The model with its open sums written out, and the parameters that are not sizes.

    An infinite chain becomes a lead, which starts beyond the sites that the `operators` act on.
    A lead's Python function is replaced by a `Snapshot`, so that all workers, the store and the
    result see the same lead.
    """
    given = any_system_of(model)
    system, params = sized(given, params, operators)
    leads = {name: _with_snapshot(lead) for name, lead in system.leads.items()}
    if any(leads[name] is not lead for name, lead in system.leads.items()):
        system = replace(system, leads=leads)
    return (model if system is given else model_of(system)), params


def scalar_params(system: System, params: Params, caller: str) -> dict[str, complex]:
    """One checked number for each parameter of H and the leads, with the defaults filled in."""
    values = system.values(params, symbols_of(system.hamiltonian, system.leads))
    single_values(values, caller)
    return {symbol.name: complex(x) if x.imag else float(x.real) for symbol, x in values.items()}


def progress_delay() -> float | None:
    """The seconds after which a progress bar should appear, or None if nobody would see it."""
    return PATIENCE if is_watched() else None


@cached_on_owner(1)
def _quadratic_part(system: System) -> System:
    quadratic = system.hamiltonian.where(lambda monomial: not is_interaction(monomial))
    modes = (op for op in system.modes.values() if op.is_fermionic)
    return System.checked(quadratic, system.leads, None, modes, trusted=system.leads)


def green_with_self_energy(
    system: System,
    params: Params,
    a: Polynomial,
    b: Polynomial,
    z: np.ndarray,
    blocks: Sequence[tuple[list[Op], Callable[[], np.ndarray]]],
    continuous: bool,
) -> np.ndarray:
    """⟨⟨a; b⟩⟩ at each z from Dyson's equation G⁻¹ = G₀⁻¹ − Σ, for linear operators a and b.

    G₀ belongs to the quadratic part of the system, with its leads. Each block is a list of
    operators and a function that gives Σ[z, u, v] among them. It is called only if ⟨⟨a; b⟩⟩ depends
    on that block. With `continuous`, delta peaks on the real axis are left out.
    """
    row, column = ({monomial[0]: c for monomial, c in x.terms.items()} for x in (a, b))
    entries = {(u, v): sp.Dummy() for ops, _ in blocks for u in ops for v in ops}
    graph = close(_quadratic_part(system), row, entries)
    program = Program(solve_for(graph, [row], [sources(column)]))
    values = dict(system.values(params, a.symbols() | b.symbols()))
    for ops, self_energy in blocks:
        if any(op in program.position for op in ops):
            sigma = self_energy()
            values |= {
                entries[u, v]: sigma[:, i, j] for i, u in enumerate(ops) for j, v in enumerate(ops)
            }
    return solve(program, z, values, continuous=continuous)[:, 0, 0]
