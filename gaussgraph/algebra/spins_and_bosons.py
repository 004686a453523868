"""Local spins and phonons, which `nrg` solves, and the spin of a pair of fermions."""

import re
from numbers import Integral

import sympy as sp

from ..aliases import ExprLike
from ..errors import ModelError
from .operators import Modes, dag, split_names
from .spinors import SpinVector
from .terms.sympy_operators import PhononOp, SpinOp, as_expression


def spin_size(s: object) -> sp.Rational:
    if isinstance(s, str) and re.fullmatch(r"[0-9]{1,4}(/2)?", s):
        s = sp.Rational(s)
    twice = 2 * as_expression(s, "The size of a spin")
    if not (twice.is_number and twice.is_positive and twice.is_finite and (twice % 1).is_zero):
        raise ModelError(f"A spin is 1/2, 1, 3/2 and so on, and not {s}.")
    return sp.Rational(int(twice), 2)


def checked_cutoff(cutoff: object) -> int:
    if isinstance(cutoff, bool) or not isinstance(cutoff, Integral) or int(cutoff) < 1:
        raise ModelError(f"A boson's cutoff is a whole number, 1 or more, and not {cutoff!r}.")
    return int(cutoff)


def spin(names: str, s: ExprLike | str = sp.S.Half) -> Modes:
    """A local spin of the size s, as the sympy vector (S_x, S_y, S_z); a tuple for several names.

    >>> spin("S", 1)[2]
    S_z
    """
    made = tuple(
        SpinVector([SpinOp(sp.Symbol(name), spin_size(s), axis) for axis in range(3)])
        for name in split_names(names)
    )
    return made[0] if len(made) == 1 and ":" not in names else made


def spin_of(up: ExprLike, dn: ExprLike) -> SpinVector:
    """The vector ½ ψ†σψ of ψ = (up, dn), which are fermions or combinations of them."""
    up, dn = (as_expression(x, "An argument of spin_of") for x in (up, dn))
    if up == dn or up.is_commutative or dn.is_commutative:
        raise ModelError(f"spin_of takes two different fermions, and not {up} and {dn}.")
    plus, minus = dag(up) * dn, dag(dn) * up
    doubled = (plus + minus, sp.I * (minus - plus), dag(up) * up - dag(dn) * dn)
    return SpinVector([x / 2 for x in doubled])


def bosons(names: str, *, cutoff: int) -> Modes:
    """Annihilators of phonons with at most `cutoff` quanta each; a tuple for several names.

    Products are normal-ordered by [b, b†] = 1 before the states are cut off.
    """
    made = tuple(PhononOp(sp.Symbol(x), checked_cutoff(cutoff), 0) for x in split_names(names))
    return made[0] if len(made) == 1 and ":" not in names else made
