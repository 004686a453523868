"""What the free energy's numbers and its formula share: the graph, the constants and the checks."""

import sympy as sp

from ...errors import ModelError
from ...leads.lead import norms_of
from ...model.system import System
from ...symbolic.graph import Graph, close
from .bilinears import trace_constant

#: {c, c†} of a lead's mode, where that is infinite or not known.
WHOLE_BAND = sp.Dummy("weight", positive=True)


def whole_graph(system: System) -> Graph:
    """The particles and holes of the device, and of the leads' modes that H holds."""
    modes = [*system.device_modes(), *sorted(system.hamiltonian.modes())]
    return close(system, [v for mode in modes for v in (mode, mode.dagger)])


def device_vertices(system: System) -> int:
    """Two for each fermion and one for each Majorana. The Fock space has √2 states for each."""
    return len({v for mode in system.device_modes() for v in (mode, mode.dagger)})


def lead_weights(system: System) -> dict[str, sp.Expr]:
    """{c, c†} of the leads' modes that are no ordinary fermions."""
    bands = (mode for lead in system.leads.values() if not lead.normalised for mode in lead.modes)
    return dict.fromkeys(bands, WHOLE_BAND) | norms_of(system.leads)


def at_infinite_temperature(system: System) -> sp.Expr:
    """⟨H⟩ there."""
    return trace_constant(system.hamiltonian, lead_weights(system))


def require_same_bulk(model: System, *systems: System) -> None:
    """The `systems` have leads in place of the model's infinite chains, which must cancel."""
    chains = [
        {name: lead for name, lead in system.leads.items() if name not in model.leads}
        for system in systems
    ]
    if any(chains) and (len(chains) == 1 or chains[0] != chains[1]):
        raise bulk_error()


def bulk_error() -> ModelError:
    return ModelError(
        "An infinite chain has an infinite free energy. Give a reference that leaves the chain as "
        'it is, and changes only what is attached to it, as in reference={"V": 0}.'
    )


def cutoff_error(has_reference: bool) -> ModelError:
    fix = (
        "Keep the couplings to it, and the potential on it, the same in the reference"
        if has_reference
        else 'Give a reference with the same couplings, as in reference={"epsilon": 0}'
    )
    return ModelError(
        "This free energy grows with the width of a lead's band, which is infinite or not known. "
        f"{fix}, or use a band of finite width, such as gg.FlatBand or a superconductor with a "
        "half_width."
    )
