"""Periodic leads: their surface Green's function beside Kwant's modes, and bound states on them.

Kwant runs in the interpreter that $KWANT_PYTHON names, or else in this one.
"""

import json
import os
import subprocess
import sys

from harness import report, seconds

# isort: split
import numpy as np

ENERGIES = np.linspace(0.11, 0.93, 3)


def strips():
    for width in (20, 50, 100):
        across, y = np.eye(width, k=1) + np.eye(width, k=-1), np.arange(width)
        yield f"square, {width}", 4 * np.eye(width) - across, -np.eye(width)
        yield f"Hall, {width}", 4 * np.eye(width) - across, -np.diag(np.exp(0.04j * np.pi * y))
        one, z = np.eye(width // 2), np.diag([1, -1])
        normal = 3.2 * one - across[: width // 2, : width // 2]
        cell = np.kron(z, normal) + np.kron([[0, 0.2], [0.2, 0]], one)
        yield f"superconducting, {width}", cell, -np.kron(z, one)
        zigzag = np.diag(y[1:] % 4 == 1, 1) + np.diag(y[1:] % 4 == 3, -1)
        yield f"zigzag graphene, {width}", -across, -1.0 * zigzag


def kwants_side():
    from kwant.physics import modes

    def both_leads(h, v):
        return lambda: [modes(h - e * np.eye(len(h)), x) for e in ENERGIES for x in (v, v.conj().T)]

    print(json.dumps({name: seconds(both_leads(h, v)) for name, h, v in strips()}))


def surfaces():
    from gaussgraph.leads.routines.wire.surface import Bulk

    command = [os.environ.get("KWANT_PYTHON", sys.executable), __file__, "kwant"]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        return print("Kwant is not installed, so the surface Green's functions are not compared.")
    theirs = json.loads(run.stdout)
    for name, h, v in strips():
        ours = seconds(lambda h=h, v=v: Bulk(h, v).surface_inverse(ENERGIES + 0j, both_ways=True))
        report(f"two leads, {name}: our time / Kwant's", ours / theirs[name], 1, at_most=True)


def bound_states():
    import gaussgraph as gg

    d, left, right = (gg.fermions(f"{x}_up {x}_dn") for x in "dlr")

    def rashba(modes, field, phase=0):
        cell, pairing = np.diag([2 + field, 2 - field]), np.array([[0, 0.3], [-0.3, 0]])
        hopping, turn = [[-1, 0.3], [-0.3, -1]], np.exp(1j * phase)
        return gg.Periodic(*modes, cell=cell, hopping=hopping, pairing=turn * pairing)

    def on_a_dot(*wires):
        H = 0.1 * sum(gg.dag(x) * x for x in d)
        H += 0.4 * gg.plus_hc(sum(gg.dag(x) * y for c in wires for x, y in zip(d, c[0])))
        return gg.bound_states(gg.Model(H, {str(c): rashba(*c) for c in wires}), d[0])

    cases = {
        "a trivial Rashba wire": [(left, 0.1)],
        "a topological Rashba wire": [(left, 0.6)],
        "two topological Rashba wires": [(left, 0.6), (right, 0.6, 1)],
    }
    for name, wires in cases.items():
        time = seconds(lambda wires=wires: on_a_dot(*wires), 2)
        report(f"bound states of a dot on {name}, seconds", time, 1, at_most=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["kwant"]:
        kwants_side()
    else:
        surfaces()
        bound_states()
