"""Kwant's side of the conductance benchmark. It runs in Kwant's own environment."""

import json
import time

import harness  # noqa: F401

# isort: split
import kwant
import numpy as np

tau_z = np.diag([1.0, -1.0])
chain = kwant.lattice.chain(norbs=2)
wire = kwant.Builder()
wire[(chain(j) for j in range(1000))] = -0.3 * tau_z
for j in range(999):
    wire[chain(j), chain(j + 1)] = np.array([[-1, 0.6], [-0.6, 1]])
for end, outside, direction in ((0, -1, -1), (999, 1000, 1)):
    wire[chain(outside)] = 0 * tau_z
    wire[chain(outside), chain(end)] = 0.5 * tau_z
    lead = kwant.Builder(kwant.TranslationalSymmetry([direction]), conservation_law=-tau_z)
    lead[chain(0)] = 0 * tau_z
    lead[chain.neighbors()] = tau_z
    wire.attach_lead(lead)
system = wire.finalized()

start, values = time.perf_counter(), []
for energy in np.linspace(-1.9, 1.9, 1000):
    s = kwant.smatrix(system, energy)
    values.append(1 - s.transmission((0, 0), (0, 0)) + s.transmission((0, 1), (0, 0)))
print(json.dumps({"seconds": time.perf_counter() - start, "values": values}))
