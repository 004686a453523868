"""A finalised Kwant system as matrices, leads and positions. Kwant itself is never imported.

A Kwant lead begins beyond the sites of the system to which it is attached. So its first cell gets
modes of its own, which the hopping between two cells couples to those sites.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse

from ..algebra.polynomial import ANNIHILATION, Op
from ..aliases import Option
from ..errors import ModelError, ParameterError
from ..leads.lead import Lead
from ..leads.periodic import Periodic
from .numeric_hamiltonian import NumericHamiltonian, plain_matrices, polynomial_of
from .system import System

Values = Mapping[str, object] | None


def _require_finalised(system: Option) -> None:
    if hasattr(system, "finalized"):
        raise ModelError("This is a Kwant builder. Pass system.finalized().")
    if hasattr(system, "cell_size"):
        raise ModelError("This Kwant system is infinite. Attach it as a lead to a finite one.")
    if not all(hasattr(system, name) for name in ("hamiltonian_submatrix", "lead_interfaces")):
        raise ModelError(f"Expected a finalised Kwant system, not {type(system).__name__}.")
    for k, lead in enumerate(system.leads):
        if not hasattr(lead, "cell_size"):
            raise ModelError(
                f"The lead {k} is a {type(lead).__name__}, which has no unit cell. Attach a lead "
                "that is a kwant.Builder, and leave out precalculate."
            )


def _hamiltonian(system: Option, params: Values) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """The matrix over all sites, real if it can be, and the first row of each site."""
    if missing := set(getattr(system, "parameters", None) or ()).difference(params or ()):
        raise ParameterError(
            f"The Kwant system needs values for {', '.join(sorted(missing))}. Give them in params."
        )
    try:
        h, orbitals, _ = system.hamiltonian_submatrix(sparse=True, return_norb=True, params=params)
    except ValueError as error:
        raise ModelError(
            f"Kwant cannot build this Hamiltonian: {error} To scan a parameter, call from_kwant "
            "once for each value."
        ) from error
    h = scipy.sparse.csr_array(h)
    return h if h.data.imag.any() else h.real, np.append(0, np.cumsum(orbitals))


def _positions(
    system: Option, first_rows: np.ndarray, names: list[str]
) -> dict[str, tuple[float, ...]]:
    """Of the modes whose sites have one, as those of a lattice do."""
    positions = {}
    for site, first, end in zip(getattr(system, "sites", ()), first_rows, first_rows[1:]):
        if hasattr(site.family, "pos"):
            positions.update(dict.fromkeys(names[first:end], tuple(map(float, site.pos))))
    return positions


def system_from_kwant(system: Option, params: Values) -> System:
    """The device's modes are c0, c1, … in Kwant's order, and those of the lead 0 are lead0_0, …"""
    _require_finalised(system)
    if not isinstance(params, Mapping | None):
        raise ParameterError('params maps names to values, as in {"flux": 0.1}.')
    params = None if params is None else dict(params)
    device, first_rows = _hamiltonian(system, params)
    names = [f"c{k}" for k in range(first_rows[-1])]
    positions = _positions(system, first_rows, names)
    leads: dict[str, Lead] = {}
    contacts = [scipy.sparse.csr_array((0, len(names)))]
    for k, (lead, interface) in enumerate(zip(system.leads, system.lead_interfaces)):
        # Its sites are those of one cell, and then those of the cell before that touch it.
        h, rows = _hamiltonian(lead, params)
        size = rows[lead.cell_size]
        cell, inward = h[:size, :size], h[:size, size:]
        touched = [row for site in interface for row in range(*first_rows[site : site + 2])]
        if len(touched) != inward.shape[1]:
            raise ModelError(
                f"The lead {k} and the sites that it touches differ in their orbitals."
            )
        contacts.append(inward @ scipy.sparse.eye_array(first_rows[-1], format="csr")[touched])
        outward = (inward @ scipy.sparse.eye_array(len(touched), size)).conj().T
        modes = [f"lead{k}_{a}" for a in range(size)]
        leads[str(k)] = Periodic(*modes, cell=cell, hopping=outward)
        names += modes
    contact = scipy.sparse.vstack(contacts)
    whole = scipy.sparse.block_array([[device, contact.conj().T], [contact, None]])
    ops, plain = [Op(ANNIHILATION, name) for name in names], plain_matrices(whole, None)
    hamiltonian = NumericHamiltonian(*plain, ops) if plain else polynomial_of(whole, None, ops)
    return replace(
        System.checked(hamiltonian, leads, None, ops, trusted=leads), positions=positions
    )
