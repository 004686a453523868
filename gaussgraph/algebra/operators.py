"""Making fermions and Majoranas, and taking Hermitian conjugates."""

from __future__ import annotations

import re
from typing import Any, TypeAlias

import sympy as sp
from sympy.physics.quantum import Dagger
from sympy.physics.quantum.fermion import FermionOp

from ..aliases import ExprLike
from ..errors import GaussGraphError, ModelError, warn
from .coefficients import conjugate
from .spinors import Spinor
from .terms.as_written import as_written, doubled_term
from .terms.sympy_operators import Family, MajoranaOp, MemberOp, as_expression, scalar_of

#: One operator or a tuple of them, as the text decides. No type checker can tell which.
Modes: TypeAlias = Any


def split_names(names: str) -> list[str]:
    if not isinstance(names, str) or not names.strip(" ,"):
        raise ModelError('Give the names as one text, such as "d1 d2 c" or "c0:10".')
    listed = []
    for name in re.findall(r"(?:\{[^{}]*\}|[^\s,])+", names):
        if "†" in name:
            raise ModelError(f"The name {name} holds a †. Name the mode, and use dag(...).")
        is_range = re.search(r":\d", name)
        listed += [str(s) for s in sp.symbols(name, seq=True)] if is_range else [name]
    return listed


def fermions(names: str, *, indexed: bool = False) -> Modes:
    """Make fermionic annihilation operators.

    They obey::

        {c_i, c_j†} = δ_ij,    {c_i, c_j} = 0

    Multiply and add them as sympy expressions, and write c† as `gg.dag(c)`. A name that ends in
    `_up` or `_dn` has that spin.

    Parameters
    ----------
    names : str
        The names, separated by spaces or commas. "c0:3" is the range c0, c1, c2.
    indexed : bool
        Make a family for each name. Its members `c[1]`, `c[j]` or `c[j, "up"]` are the operators,
        and an index may be the variable of a `sympy.Sum`.

    Returns
    -------
    operator, Family, or tuple of them
        One for one name, and a tuple for several names or for a range.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> d_up, d_dn = gg.fermions("d_up d_dn")
    >>> gg.dag(d_up) * d_dn
    Dagger(d_up)*d_dn
    >>> gg.fermions("c0:3")
    (c0, c1, c2)
    >>> gg.fermions("c", indexed=True)[3]
    c_3
    """
    made = tuple(
        Family(name) if indexed else FermionOp(sp.Symbol(name)) for name in split_names(names)
    )
    return made[0] if len(made) == 1 and ":" not in names else made


def majoranas(names: str, square: ExprLike = sp.S.Half, *, indexed: bool = False) -> Modes:
    """Make Majorana operators.

    They anticommute with all other fermions, and obey::

        γ† = γ,    {γ_i, γ_j} = 2γ² δ_ij

    Parameters
    ----------
    names : str
        The names, separated by spaces or commas. "c0:3" is the range c0, c1, c2.
    square : {1/2, 1}
        The value of γ². It is 1/2 for γ = (c + c†)/√2, and 1 for γ = c + c†.
    indexed : bool
        Make a family for each name, whose members are `gamma[1]` or `gamma[j]`.

    Returns
    -------
    operator, Family, or tuple of them
        One for one name, and a tuple for several names or for a range.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.majoranas("gamma") ** 2
    1/2
    >>> gg.majoranas("gamma", square=1) ** 2
    1
    """
    if square not in (1, 0.5, sp.S.Half):
        raise ModelError(f"The square of a Majorana is 1/2 or 1, not {square!r}.")
    kind, square = Family if indexed else MajoranaOp, sp.S.One if square == 1 else sp.S.Half
    made = tuple(kind(name, square) for name in split_names(names))
    return made[0] if len(made) == 1 and ":" not in names else made


def dag(x: ExprLike) -> sp.Expr:
    """The Hermitian conjugate x†.

    It reverses products and conjugates coefficients::

        (z a b)† = z* b† a†

    A symbol is complex unless it was made with `real=True` or `positive=True`.

    Parameters
    ----------
    x : expression or sympy.Matrix
        An operator, a number, a sum or product of them, or a spinor or matrix of them.

    Returns
    -------
    expression or Spinor
        The conjugate, with its brackets left as they are. A matrix is transposed too, so
        `dag(psi) * h * psi` is a Hamiltonian.

    Warns
    -----
    InputWarning
        Multiplying `dag(psi) * h * psi` warns if a part of h cancels because fermions anticommute.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> a, b = gg.fermions("a b")
    >>> gg.dag(sp.I * gg.dag(a) * b)
    -I*Dagger(b)*a
    >>> psi = sp.Matrix([a, b])
    >>> gg.Model(gg.dag(psi) * sp.Matrix([[0, 2], [2, 0]]) * psi).H
    2*Dagger(a)*b + 2*Dagger(b)*a
    """
    if isinstance(x, sp.MatrixBase):
        return Spinor(x.cols, x.rows, [dag(entry) for entry in x.T])
    x = as_expression(x, "The argument of dag")
    if x.is_commutative:
        return conjugate(x)
    if isinstance(x, FermionOp):
        return (MemberOp if isinstance(x, MemberOp) else FermionOp)(x.name, not x.is_annihilation)
    if isinstance(x, sp.Sum):
        whole = {j: sp.Dummy(integer=True) for j in x.variables if not j.is_integer}
        body = dag(x.function.xreplace(whole))
        return sp.Sum(scalar_of(body.xreplace({k: j for j, k in whole.items()})), *x.limits)
    if isinstance(x, sp.Piecewise):
        return sp.Piecewise(*((dag(value), condition) for value, condition in x.args))
    if x.is_Add:
        return sp.Add(*map(dag, x.args))
    if x.is_Mul:
        return sp.Mul(*map(dag, reversed(x.args)))
    if x.is_Pow and x.exp.is_Integer:
        return dag(x.base) ** x.exp
    return Dagger(x)


def plus_hc(x: ExprLike) -> sp.Expr:
    """An expression plus its Hermitian conjugate, x + x†.

    Parameters
    ----------
    x : expression
        The terms that stand before "+ h.c." on paper, such as hoppings and pairings.

    Returns
    -------
    expression
        `x + dag(x)`.

    Warns
    -----
    InputWarning
        If `x` holds a term that is Hermitian already, such as ε d† d, which would count twice.
        Keep such terms outside. To double them on purpose, write `x + dag(x)`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> a, b = gg.fermions("a b")
    >>> gg.plus_hc(sp.Symbol("t", real=True) * gg.dag(a) * b)
    t*Dagger(a)*b + t*Dagger(b)*a
    """
    total = dag(x) + x
    if not isinstance(scalar_of(x), sp.MatrixBase) and (term := _doubled_in(x)):
        warn(
            f"plus_hc doubles the term {term}, which is Hermitian or has its conjugate already. "
            "Move that term out of plus_hc(...). If the factor 2 is meant, write x + dag(x)."
        )
    return total


def _doubled_in(x: ExprLike) -> str | None:
    try:
        return doubled_term(as_written(as_expression(x, "The argument of plus_hc")))
    except GaussGraphError:  # It is no polynomial, which the model will say in its place.
        return None
