"""Local spins and phonons, which `nrg` solves, and the spin of a pair of fermions."""

from __future__ import annotations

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
    """Make local spins, for models that `nrg` solves.

    The components obey::

        [S_x, S_y] = i S_z,    S² = s(s + 1)

    Parameters
    ----------
    names : str
        The names, separated by spaces or commas.
    s : number or str
        The size of the spin: 1/2, 1, "3/2" and so on.

    Returns
    -------
    SpinVector or tuple of them
        The column (S_x, S_y, S_z) for one name, and a tuple for several. `S[2]` is S_z, and
        `S1 * S2` or `S1.dot(S2)` is the scalar product.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.spin("S", 1)[2]
    S_z
    >>> S1, S2 = gg.spin("S1 S2")
    >>> S1 * S2
    S1_x*S2_x + S1_y*S2_y + S1_z*S2_z
    """
    made = tuple(
        SpinVector([SpinOp(sp.Symbol(name), spin_size(s), axis) for axis in range(3)])
        for name in split_names(names)
    )
    return made[0] if len(made) == 1 and ":" not in names else made


def spin_of(up: ExprLike, dn: ExprLike) -> SpinVector:
    """The spin of an electron, as a vector of operators.

    With the Pauli matrices σ and ψ = (up, dn)::

        s = ψ† σ ψ / 2

    Parameters
    ----------
    up, dn : operator
        The annihilation operators of the two spins, or linear combinations of fermions.

    Returns
    -------
    SpinVector
        The column (s_x, s_y, s_z). Its product with another spin is the scalar product.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> up, dn = gg.fermions("d_up d_dn")
    >>> gg.spin_of(up, dn)[2]
    (-Dagger(d_dn)*d_dn + Dagger(d_up)*d_up)/2
    >>> gg.Model(gg.spin("S") * gg.spin_of(up, dn))
    Model(modes: S, d_dn, d_up; leads: none; parameters: none)
    """
    up, dn = (as_expression(x, "An argument of spin_of") for x in (up, dn))
    if up == dn or up.is_commutative or dn.is_commutative:
        raise ModelError(f"spin_of takes two different fermions, and not {up} and {dn}.")
    plus, minus = dag(up) * dn, dag(dn) * up
    doubled = (plus + minus, sp.I * (minus - plus), dag(up) * up - dag(dn) * dn)
    return SpinVector([x / 2 for x in doubled])


def bosons(names: str, *, cutoff: int) -> Modes:
    """Make bosonic annihilation operators, such as phonons, for models that `nrg` solves.

    Products are brought into normal order by::

        [b, b†] = 1

    Only then are the states with more than `cutoff` quanta dropped.

    Parameters
    ----------
    names : str
        The names, separated by spaces or commas.
    cutoff : int
        The largest number of quanta in each mode. Raise it until the results no longer change.

    Returns
    -------
    operator or tuple of operators
        One for one name, and a tuple for several.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> b = gg.bosons("b", cutoff=10)
    >>> gg.dag(b) * b
    Dagger(b)*b
    """
    made = tuple(PhononOp(sp.Symbol(x), checked_cutoff(cutoff), 0) for x in split_names(names))
    return made[0] if len(made) == 1 and ":" not in names else made
