"""Maps by the master equation, beside QmeQ and a plain numpy loop; and Lanczos on 20 fermions.

QmeQ 1.1 builds on Python 3.8, so it runs in an environment of its own: set QMEQ_PYTHON to that
interpreter. It has no pairing, and is compared on the models without it.
"""

import harness  # noqa: I001

import json
import os
import subprocess
import time
import warnings
from functools import reduce
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.special import expit

import gaussgraph as gg
import nrg
from gaussgraph import dag, plus_hc

GAMMA, T = 1e-3, 0.02
GATES, BIASES = np.linspace(-1.5, 0.5, 101), np.linspace(-2, 2, 101)
#: The plain loop computes every so many of the gates, and its time is scaled up.
EVERY = 25

#: The same dots in QmeQ: compiled, with its spin symmetry, and diagonalised once for each gate.
QMEQ = """
import json, sys, time
import numpy as np
import qmeq

dots, kerntype, gates, biases, Gamma, T = json.loads(sys.argv[1])
start, t, last = time.process_time(), (Gamma / np.pi) ** 0.5, dots - 1
hopping = {(s * dots + k, s * dots + k + 1): 0.3 for s in (0, 1) for k in range(last)}
system = qmeq.Builder(
    2 * dots, hopping, {(k, dots + k, dots + k, k): 1 for k in range(dots)}, 4,
    {(0, 0): t, (1, last): t, (2, dots): t, (3, dots + last): t}, [0] * 4, [T] * 4, 1e3,
    kerntype=kerntype, indexing="ssq", itype=2,
)
currents = []
for gate in gates:
    system.change(hsingle={(k, k): gate for k in range(2 * dots)})
    system.solve(masterq=False)
    for V in biases:
        system.change(mulst={0: V / 2, 1: -V / 2, 2: V / 2, 3: -V / 2})
        system.solve(qdq=False)
        currents.append(2 * np.pi * (system.current[0] + system.current[2]))
print(json.dumps([time.process_time() - start, currents]))
"""


def n(*modes):
    return sum(dag(c) * c for c in modes)


def between_leads(H, first, last):
    left, right = gg.fermions("l_up l_dn"), gg.fermions("r_up r_dn")
    H += plus_hc(GAMMA**0.5 * sum(dag(c) * d for c, d in zip(left + right, first + last)))
    return gg.Model(H, {"L": gg.WideBand(*left), "R": gg.WideBand(*right)})


def dots_in_series(count):
    epsilon = sp.Symbol("epsilon", real=True)
    dots = [gg.fermions(f"d{k}_up d{k}_dn") for k in range(count)]
    H = sum(epsilon * n(*d) + n(d[0]) * n(d[1]) for d in dots)
    H += sum(plus_hc(0.3 * dag(a[s]) * b[s]) for a, b in pairwise(dots) for s in (0, 1))
    return between_leads(H, dots[0], dots[-1])


def chain_hamiltonian(c, dagger, gate_left, gate_right):
    """The three dots of the tutorial on interacting dots, in operators or in matrices."""
    dot = np.dot if isinstance(c[0], np.ndarray) else sp.Mul
    number = [dot(dagger(x), x) for x in c]
    H, links = -0.329 * (number[2] + number[3]), dot(dagger(c[2]), dagger(c[3]))
    for k, gate, sign in (0, gate_left, 1), (4, gate_right, -1):
        H = H + gate * (number[k] + number[k + 1]) + 1.5 * number[k + 1]
        H = H + 5 * dot(number[k], number[k + 1])
        links = links + 0.5 * (dot(dagger(c[k]), c[2]) + dot(dagger(c[k + 1]), c[3]))
        links = links + 0.1 * sign * (dot(dagger(c[k]), c[3]) - dot(dagger(c[k + 1]), c[2]))
    return H + links + dagger(links)


def chain():
    c = gg.fermions("a_up a_dn m_up m_dn b_up b_dn")
    gates = sp.symbols("epsilon epsilon_R", real=True)
    return between_leads(chain_hamiltonian(c, dag, *gates), c[:2], c[4:])


def our_map(model, method, params=None):
    bias = {"L": BIASES / 2, "R": -BIASES / 2}
    params = {"epsilon": GATES[:, None], **(params or {})}
    return nrg.master_equation(model, params, bias=bias, temperature=T, method=method)


def plain_loop(gates):
    """Pauli's equation for the chain: one `eigh` for each gate, and one `solve` for each point."""
    lowering, string = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1])
    c = [reduce(np.kron, [string] * k + [lowering] + [np.eye(2)] * (5 - k)) for k in range(6)]
    currents = []
    for gate in gates:
        energies, vectors = np.linalg.eigh(chain_hamiltonian(c, np.transpose, gate, -0.154))
        omega = energies - energies[:, None]
        strengths = [sum((vectors.T @ x @ vectors) ** 2 for x in end) for end in (c[:2], c[4:])]
        for V in BIASES:
            filled = [expit((mu - omega) / T) for mu in (V / 2, -V / 2)]
            leaving = [2 * GAMMA * x * (1 - f) for x, f in zip(strengths, filled)]
            entering = [2 * GAMMA * (x * f).T for x, f in zip(strengths, filled)]
            rates = sum(leaving + entering)
            rates -= np.diag(rates.sum(axis=0))
            rates[0] = 1
            populations = np.linalg.solve(rates, np.eye(64)[0])
            currents.append(2 * np.pi * ((entering[0] - leaving[0]) @ populations).sum())
    return np.reshape(currents, (len(gates), -1))


def beside_qmeq(python):
    """Both sides build the model and find the current at all points: CPU time, best of two."""
    for dots, method in (1, "pauli"), (1, "lindblad"), (2, "lindblad"), (3, "pauli"):
        task = json.dumps([dots, method.title(), list(GATES), list(BIASES), GAMMA, T])
        ours = theirs = np.inf
        for _ in range(2):
            start = time.process_time()
            own = our_map(dots_in_series(dots), method).current("L").ravel()
            ours = min(ours, time.process_time() - start)
            output = subprocess.check_output([python, "-c", QMEQ, task], text=True)
            seconds, currents = json.loads(output.splitlines()[-1])
            theirs = min(theirs, seconds)
        errors = abs(own - currents)
        detail = f"{theirs:.2f} s against {ours:.3f} s; |ΔI|: median {np.median(errors):.0e}, "
        detail += f"largest {errors.max():.0e}"
        harness.report(f"QmeQ / ours, {dots} dot(s), {method}", theirs / ours, 10, detail=detail)


def main():
    warnings.simplefilter("ignore", nrg.ConvergenceWarning)
    # The targets in seconds are for a machine with Y = 1.2 s.
    scale = harness.unit() / 1.2
    our_map(dots_in_series(1), "pauli").conductance("L", "L")  # Compiles.
    one = harness.seconds(lambda: our_map(dots_in_series(1), "lindblad").conductance("L", "L"))
    harness.report("101×101 map of I and dI/dV, one dot (s)", one, scale, True)

    start = time.perf_counter()
    state = our_map(chain(), "pauli", {"epsilon_R": -0.154})
    ours = time.perf_counter() - start
    state.conductance("L", "L")
    both = time.perf_counter() - start
    harness.report("101×101 map of I, 64-state chain, Pauli (s)", ours, 10 * scale, True)
    harness.report("  with dI/dV (s)", both, 10 * scale, True)
    gates = {"epsilon": GATES[:, None], "epsilon_R": GATES}
    diagram = harness.seconds(
        lambda: nrg.master_equation(chain(), gates, bias={"L": 0.1}, temperature=T, method="pauli"),
        1,
    )
    harness.report("  over two gates, with an eigh at each point (s)", diagram, 10 * scale, True)
    start = time.perf_counter()
    currents = plain_loop(GATES[::EVERY])
    plain = (time.perf_counter() - start) * len(GATES) / len(currents)
    difference = abs(currents - state.current("L")[::EVERY]).max()
    harness.report("  plain numpy loop / ours", plain / ours, detail=f"|ΔI| ≤ {difference:.0e}")
    sweet_spot = {"epsilon": -0.154, "epsilon_R": -0.154}
    point = harness.seconds(
        lambda: nrg.master_equation(chain(), sweet_spot, bias={"L": 0.1}, temperature=T), 1
    )
    harness.report("  one point with coherences (s)", point)

    if python := os.environ.get("QMEQ_PYTHON"):
        beside_qmeq(python)

    c = gg.fermions("c0:20")
    H = 0.2 * n(*c) + sum(n(a) * n(b) + plus_hc(dag(a) * b) for a, b in pairwise(c))
    lanczos = harness.seconds(lambda: nrg.diagonalize(gg.Model(H), count=2), 1)
    harness.report("The two lowest states of 20 interacting fermions (s)", lanczos)


if __name__ == "__main__":
    main()
