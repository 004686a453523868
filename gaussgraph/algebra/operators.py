"""The operators that users write Hamiltonians with."""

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
    """Annihilation operators: one for one name, a tuple for several or for a range.

    With `indexed`, each is a family c, whose members are c[j].

    >>> fermions("c0:3")
    (c0, c1, c2)
    >>> fermions("c", indexed=True)[3]
    c_3
    """
    made = tuple(
        Family(name) if indexed else FermionOp(sp.Symbol(name)) for name in split_names(names)
    )
    return made[0] if len(made) == 1 and ":" not in names else made


def majoranas(names: str, square: ExprLike = sp.S.Half, *, indexed: bool = False) -> Modes:
    """Majorana operators with γ² = `square`, which is 1/2 or 1. `indexed` makes families.

    >>> majoranas("gamma") ** 2
    1/2
    """
    if square not in (1, 0.5, sp.S.Half):
        raise ModelError(f"The square of a Majorana is 1/2 or 1, not {square!r}.")
    kind, square = Family if indexed else MajoranaOp, sp.S.One if square == 1 else sp.S.Half
    made = tuple(kind(name, square) for name in split_names(names))
    return made[0] if len(made) == 1 and ":" not in names else made


def dag(x: ExprLike) -> sp.Expr:
    """The Hermitian conjugate of an expression, with its brackets left as they are.

    That of a sympy matrix is transposed, so `dag(psi) * h * psi` is a Hamiltonian.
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
    """`x + dag(x)`."""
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
