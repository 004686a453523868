"""One operator as a small tuple, and a product of them as a tuple of those."""

from typing import NamedTuple

import sympy as sp

from ..members import label_of
from .sympy_operators import MajoranaOp, MemberOp, PhononOp, SpinOp

#: The kinds of operator, numbered in normal order: c†, γ, c, S₊, S_z, S₋, b†, b.
CREATION = 0
MAJORANA = 1
ANNIHILATION = 2
RAISING = 3
SPIN = 4
LOWERING = 5
BOSON_CREATION = 6
BOSON = 7

#: Indexed by kind: the kind of the conjugate, the kind of the mode, and what follows the name.
_DAGGERS = (ANNIHILATION, MAJORANA, CREATION, LOWERING, SPIN, RAISING, BOSON, BOSON_CREATION)
_MODES = (ANNIHILATION, MAJORANA, ANNIHILATION, SPIN, SPIN, SPIN, BOSON, BOSON)
_ENDINGS = ("†", "", "", "_plus", "_z", "_minus", "†", "")


class Op(NamedTuple):
    """One operator. Tuples sort into normal order: creators, Majoranas, annihilators, and then
    S₊, S_z, S₋, b† and b."""

    kind: int
    name: str
    #: A Majorana's γ², a spin's size, or a boson's cutoff.
    square: float = 0.0

    @property
    def dagger(self) -> "Op":
        return tuple.__new__(Op, (_DAGGERS[self.kind], self.name, self.square))

    @property
    def mode(self) -> "Op":
        """The operator without its dagger. S_z stands for a spin."""
        kind = _MODES[self.kind]
        return self if kind == self.kind else tuple.__new__(Op, (kind, self.name, self.square))

    @property
    def is_fermionic(self) -> bool:
        return self.kind <= ANNIHILATION

    @property
    def noun(self) -> str:
        return {MAJORANA: "Majorana", SPIN: "spin", BOSON: "boson"}.get(self.mode.kind, "fermion")

    @property
    def norm(self) -> int:
        """{A, A†}."""
        return int(2 * self.square) if self.kind == MAJORANA else 1

    def as_sympy(self) -> sp.Expr:
        if self.kind == MAJORANA:
            return MajoranaOp(label_of(self.name), sp.Rational(self.square))
        if self.is_fermionic:
            return MemberOp(label_of(self.name), self.kind == ANNIHILATION)
        label = sp.Symbol(self.name), sp.Rational(self.square)
        if self.mode.kind == BOSON:
            return PhononOp(*label, int(self.kind == BOSON_CREATION))
        x, y, z = (SpinOp(*label, axis) for axis in range(3))
        return z if self.kind == SPIN else x + (SPIN - self.kind) * sp.I * y

    def __str__(self) -> str:
        return self.name + _ENDINGS[self.kind]


Monomial = tuple[Op, ...]
