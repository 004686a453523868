"""The poles of a matrix, from those of its entries."""

from collections.abc import Iterable, Sequence

import sympy as sp

from ..field import Fraction
from . import residues
from .residues import Pole


def common_multiple(products: Iterable[sp.Expr]) -> sp.Expr:
    """Each factor with its highest power."""
    powers: dict[sp.Expr, sp.Expr] = {}
    for base, n in (f.as_base_exp() for x in products for f in sp.Mul.make_args(x)):
        base = -base if sp.expand(-base) in map(sp.expand, powers) else base
        powers[base] = max(n, powers.get(base, n))
    return sp.Mul(*(base**n for base, n in powers.items()))


def poles(entries: Sequence[Sequence[Fraction]]) -> list[Pole]:
    """Each residue is a matrix."""
    by_energy: dict[sp.Basic, sp.Matrix] = {}
    for i, row in enumerate(entries):
        for j, x in enumerate(row):
            for energy, residue in residues.poles(x) if x else ():
                by_energy.setdefault(energy, sp.zeros(len(entries), len(row)))[i, j] += residue
    return residues.in_order([(energy, sp.ImmutableMatrix(x)) for energy, x in by_energy.items()])
