"""Kwant's side of `wide.py`, in its fastest form: MUMPS, constant values and no checks."""

from wide_cases import GAP, MU, along, potential, serve

# isort: split
import kwant
import kwant.solvers.mumps as solver
import numpy as np
import tinyarray

TAU_X, TAU_Y, TAU_Z = map(
    tinyarray.array, ([[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])
)


def build(job, width, length):
    paired = job.endswith("wave")
    unit, level = (TAU_Z, 4 - MU) if paired else (1, 4)
    onsite = GAP * TAU_X if job == "s_wave" else 0
    pair_x, pair_y = (1j * GAP * TAU_Y, 1j * GAP * TAU_X) if job == "p_wave" else (0, 0)
    square, levels = kwant.lattice.square(norbs=1 + paired), level + potential(length, width)
    law = -TAU_Z if paired else None
    system = kwant.Builder()
    lead = kwant.Builder(kwant.TranslationalSymmetry([-1, 0]), conservation_law=law)
    for y, hopping in enumerate(along(job, width).tolist()):
        lead[square(0, y)] = level * unit
        lead[square(0, y), square(1, y)] = hopping * unit
        for x, energy in enumerate(levels[:, y].tolist()):
            system[square(x, y)] = energy * unit + onsite
        for x in range(length - 1):
            system[square(x, y), square(x + 1, y)] = hopping * unit + pair_x
    system[kwant.HoppingKind((0, -1), square)] = -unit + pair_y
    lead[kwant.HoppingKind((0, -1), square)] = -unit
    system.attach_lead(lead)
    system.attach_lead(lead.reversed())
    return system.finalized()


def at(job, system, energy):
    if job == "density":
        return solver.ldos(system, energy)
    paired = job.endswith("wave")
    s = solver.smatrix(
        system, energy, in_leads=[0], out_leads=[1 - paired], check_hermiticity=False
    )
    if not paired:
        return s.transmission(1, 0)
    channels = len(s.submatrix((0, 0), (0, 0)))
    conductance = channels - s.transmission((0, 0), (0, 0)) + s.transmission((0, 1), (0, 0))
    return conductance * (2 if job == "s_wave" else 1)  # The other spin is the same.


serve(build, lambda job, system, energies: np.array([at(job, system, x) for x in energies]))
