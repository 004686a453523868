"""Writes kwant_states.json: wavefunctions, currents and modes of two small strips, from Kwant.

Run it in an environment that has Kwant. The tests only read its output.
"""

import json
from pathlib import Path

import kwant
import numpy as np

LENGTH = 3


def strips():
    """The cell h, the hopping c_x† V c_{x+1} and an energy."""
    across, y = np.eye(4, k=1), np.arange(4)
    yield "hall", -across - across.T, -np.diag(np.exp(0.4j * (y - 1))), -0.7
    sx, sy, sz = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    across = np.kron(np.eye(2, k=1), -np.eye(2) + 0.3j * sx)
    cell = across + across.conj().T + np.kron(np.eye(2), 0.2 * sz)
    yield "rashba", cell, np.kron(np.eye(2), -np.eye(2) - 0.3j * sy), 0.4


def solved(h, v, energy):
    chain = kwant.lattice.chain(norbs=len(h))
    disorder = np.random.default_rng(0).uniform(-1, 1, (LENGTH, len(h))).round(3)
    system, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry([-1]))
    lead[chain(0)], lead[chain(0), chain(1)] = h, v
    for x in range(LENGTH):
        system[chain(x)] = h + np.diag(disorder[x])
    system[((chain(x), chain(x + 1)) for x in range(LENGTH - 1))] = v
    system.attach_lead(lead)
    system.attach_lead(lead.reversed())
    system = system.finalized()
    s, psi = kwant.smatrix(system, energy), kwant.wave_function(system, energy)(0)
    current = kwant.operator.Current(system, where=[(chain(1), chain(0))], sum=True)
    left, right = s.lead_info
    count = len(psi)
    return {
        "cell": h,
        "hopping": v,
        "energy": energy,
        "disorder": disorder,
        "psi": psi.T,
        "current": [current(x) for x in psi],
        "incoming_momenta": left.momenta[:count],
        "incoming_velocities": left.velocities[:count],
        "outgoing_momenta": right.momenta[count:],
        "transmissions": abs(s.submatrix(1, 0)) ** 2,
    }


cases = {
    name: {
        key: [np.round(np.real(x), 13).tolist(), np.round(np.imag(x), 13).tolist()]
        for key, x in solved(*case).items()
    }
    for name, *case in strips()
}
Path(__file__).with_suffix(".json").write_text(json.dumps(cases) + "\n")
