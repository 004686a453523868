"""Removing a superconductor, or a wire with several orbitals, at once and with its true g."""

import itertools
from collections.abc import Collection, Sequence

import sympy as sp

from ..algebra.branches import GapRoot
from ..algebra.coefficients import omega
from ..algebra.polynomial import Op
from .elimination import Step, eliminate
from .graph import Links
from .replay import Replay, is_port


def without_inner_links(replay: Replay, vertices: Collection[Op]) -> None:
    """Leaves these vertices of a lead with what H alone gives them."""
    for (u, v), x in replay.graph.system.lead_block.items():
        if u != v and u in vertices and (rest := replay.links.pop((u, v)) + x) != 0:
            replay.links[u, v] = replay.plain[u, v] = rest


def _with_cosines(x: sp.Expr) -> sp.Expr:
    """Two terms that differ in their phases alone become one."""
    angles: dict[sp.Expr, list[tuple[int, sp.Expr]]] = {}
    for term in sp.Add.make_args(sp.expand_mul(x, deep=False)):
        phases = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp) and f.has(sp.I)]
        rest = sp.Mul(*(f for f in sp.Mul.make_args(term) if f not in phases))
        sign = -1 if rest.could_extract_minus_sign() else 1
        angle = sp.expand(sum(f.exp for f in phases) / sp.I)
        angles.setdefault(sign * rest, []).append((sign, angle))
    terms = []
    for rest, phased in angles.items():
        if len(phased) == 2:
            (s, a), (r, b) = phased
            half = sp.cos((a - b) / 2) if s == r else sp.I * sp.sin((a - b) / 2)
            terms.append(2 * s * rest * sp.exp(sp.I * (a + b) / 2) * half)
        else:
            terms += [sign * rest * sp.exp(sp.I * angle) for sign, angle in phased]
    return sp.factor_terms(sp.Add(*terms))


def _green(replay: Replay, vertices: Sequence[Op]) -> Links:
    """Each root √(Δ² − ω²) gets the name s."""
    system = replay.graph.system
    roots = {root for x in system.lead_green.values() for root in x.atoms(GapRoot)}
    green = {}
    for (u, v), x in system.lead_green.items():
        if u in vertices:
            name = replay.letters["root"]
            if len(roots) > 1:
                name += f"_{{{system.lead_of[u.name]}}}"
            green[u, v] = x.xreplace({root: replay.define(name, root) for root in x.atoms(GapRoot)})
    return green


def _renormalise(replay: Replay, added: Links) -> None:
    """What a vertex's energy gains in proportion to ω joins its ω, as Ω = ω(1 + 2Γ/s)."""
    slopes, handed_on = {}, replay.graph.handed_on
    for v in (u for u, v in added if u == v and not is_port(u) and not replay.graph.is_lead(u)):
        terms = sp.Add.make_args(sp.expand_mul(added[v, v], deep=False))
        own = [term for term in terms if omega in sp.Mul.make_args(term)]
        if own and v not in handed_on:
            slopes[v] = _with_cosines(-sp.Add(*(term / omega for term in own)))
            added[v, v] = sp.Add(*(term for term in terms if term not in own))
    for v, slope in slopes.items():
        name = "Omega" if len(set(slopes.values())) == 1 else f"Omega_{{{v.mode}}}"
        before = replay.frequencies.get(v, omega)
        value = omega * (1 + slope) if before == omega else before + omega * slope
        replay.frequencies[v] = replay.define(name, value)


def remove_leads(replay: Replay, vertices: Sequence[Op]) -> None:
    """Their equations are multiplied by g, which leaves each with 1 in place of ω."""
    green, links = _green(replay, vertices), replay.without(vertices)
    around = list(dict.fromkeys(v for pair in links for v in pair if not is_port(v)))
    rows = {pair: x for pair, x in links.items() if pair[0] not in vertices}
    for ((n, m), g), ((u, v), x) in itertools.product(green.items(), links.items()):
        if m == u:
            rows[n, v] = rows.get((n, v), 0) + g * x
    if any(u in vertices and v in vertices for u, v in links):
        replay.links |= rows
        replay.frequencies |= dict.fromkeys(vertices, sp.S.One)
        for k, n in enumerate(vertices):
            ahead = [*(v for v in around if v not in vertices), *vertices[k + 1 :]]
            replay.run(Step(n, tuple(ahead)))
        return
    for n in vertices:
        eliminate(rows, n, [*around, *replay.ports], sp.S.One)
    _renormalise(replay, rows)
    replay.add({pair: y for pair, x in rows.items() if (y := _with_cosines(x)) != 0})
    replay.plain |= {pair: replay.links[pair] for pair in rows if pair in replay.links}
