"""The members c[j] of a family, whose indices may still be symbols."""

import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.core.symbol import Str
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from ..errors import ModelError
from .names import index_text, indexed, typeset

#: A whole number or an expression; or a label, such as a spin's.
Place: TypeAlias = sp.Expr | str


class Member(str):
    """The name of an operator with an open index. It reads c_{j+1}.

    A family that was made from sympy's `IndexedBase` is `bracketed`: it has c[3] in place of c_3.
    """

    family: str
    indices: tuple[Place, ...]
    bracketed: bool

    def __new__(cls, family: str, indices: tuple[Place, ...], bracketed: bool) -> "Member":
        name = super().__new__(cls, f"{family}_{{{','.join(map(index_text, indices))}}}")
        name.family, name.indices, name.bracketed = family, indices, bracketed
        return name

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Member, (self.family, self.indices, self.bracketed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Member) and vars(self) == vars(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __lt__(self, other: str) -> bool:
        """Two sums may both call their index j."""
        if str.__eq__(self, other):
            return sp.srepr(self.indices) < sp.srepr(getattr(other, "indices", ()))
        return str.__lt__(self, other)

    @property
    def open_indices(self) -> list[sp.Expr]:
        return [x for x in self.indices if not _is_known(x)]

    @property
    def without_index(self) -> str:
        """c for c[k], and c_up for c[k, "up"]."""
        return indexed(self.family, filter(_is_known, self.indices))

    def at(self, indices: Iterable[Place]) -> str:
        return member(self.family, tuple(indices), self.bracketed)

    def xreplace(self, rule: Mapping[sp.Expr, sp.Expr]) -> str:
        return self.at(x if isinstance(x, str) else x.xreplace(rule) for x in self.indices)

    def indices_of(self, name: str) -> tuple[Place, ...] | None:
        """Those of another name, if it is of this family and has as many."""
        if isinstance(name, Member):
            indices = name.indices if name.family == self.family else ()
        else:
            start, between, end = ("[", ", ", "]") if self.bracketed else ("_", "_", "")
            if not (name.startswith(self.family + start) and name.endswith(end)):
                return None
            words = name.removeprefix(self.family + start).removesuffix(end).split(between)
            indices = tuple(
                sp.Integer(word.replace("m", "-")) if re.fullmatch("[-m]?[0-9]+", word) else word
                for word in words
            )
        kinds = ([isinstance(x, str) for x in some] for some in (indices, self.indices))
        return indices if operator.eq(*kinds) else None


def _is_known(index: Place) -> bool:
    return isinstance(index, str) or bool(index.is_Integer)


def member(family: str, indices: tuple[Place, ...], bracketed: bool = False) -> str:
    """A plain name once all indices are known."""
    if all(map(_is_known, indices)):
        return (
            f"{family}[{', '.join(map(str, indices))}]" if bracketed else indexed(family, indices)
        )
    for index in indices:
        if not isinstance(index, str) and index.is_number and not index.is_Integer:
            hint = " Leave out what is attached to the far end." if index.is_infinite else ""
            raise ModelError(f"An index of {family} is a whole number, not {index}.{hint}")
    return Member(family, indices, bracketed)


def overlap(a: str, b: str) -> sp.Expr:
    """1 if two names mean one mode, 0 if not, and else Kronecker's δ of their indices."""
    if a == b:
        return sp.S.One
    a, b = (a, b) if isinstance(a, Member) else (b, a)
    if not isinstance(a, Member) or (other := a.indices_of(b)) is None:
        return sp.S.Zero
    pairs = zip(a.indices, other)
    return sp.Mul(
        *(int(i == j) if isinstance(i, str) else sp.KroneckerDelta(i, j) for i, j in pairs)
    )


class Label(sp.Function):
    """A `Member` as sympy holds it: the family and the indices. Numbers make it a plain symbol."""

    @classmethod
    def eval(cls, *arguments: sp.Basic) -> sp.Symbol | None:
        name = _read(arguments)
        return None if isinstance(name, Member) else sp.Symbol(name)

    @property
    def name(self) -> str:
        return _read(self.args)

    def _sympystr(self, printer: StrPrinter) -> str:
        return f"{self.args[0]}[{', '.join(map(str, self.args[1:]))}]"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        return typeset(self.name).latex()

    def _eval_evalf(self, precision: int) -> None:
        return None


def _read(arguments: Sequence[sp.Basic]) -> str:
    family, *indices = (x.name if isinstance(x, Str) else x for x in arguments)
    return member(family, tuple(indices))


def name_of(label: sp.Basic) -> str:
    """The name of the operator that has this sympy label."""
    if isinstance(label, sp.Indexed):
        return member(str(label.base), label.indices, bracketed=True)
    return label.name if isinstance(label, Label) or type(label) is sp.Symbol else str(label)


def label_of(name: str) -> sp.Expr:
    """The sympy label of the operator that has this name."""
    if not isinstance(name, Member):
        return sp.Symbol(name)
    if name.bracketed:
        return sp.IndexedBase(name.family)[name.indices]
    return Label(*(Str(x) if isinstance(x, str) else x for x in (name.family, *name.indices)))
