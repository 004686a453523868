"""Expectation values as parameters, with names such as ⟨n↓⟩ and ⟨d↑d↓⟩."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from ...algebra.coefficients import Mean, conjugate
from ...algebra.names import product_name, spin_of, without_spin
from ...algebra.polynomial import ANNIHILATION, CREATION, Monomial, Op, Polynomial


def with_numbers(monomial: Monomial) -> tuple[list[Op], Monomial, sp.Expr]:
    """The modes whose n it holds, the other operators, and the sign of that order."""
    counted = [op for op in monomial if op.kind == ANNIHILATION and op.dagger in monomial]
    rest = tuple(op for op in monomial if op.mode not in counted)
    rest = tuple(sorted(rest, key=lambda op: (op.kind, -spin_of(op.name), op.name)))
    counted.sort(key=lambda op: (without_spin(op.name), -spin_of(op.name)))
    product = (*(x for op in counted for x in (op.dagger, op)), *rest)
    return counted, rest, Polynomial.collect([(product, sp.S.One)]).terms[monomial]


def number_name(mode: Op, alone: bool) -> str:
    """n_up for a model's only site, and else n_d1_up."""
    site = without_spin(mode.name)
    return (
        "n" + mode.name.removeprefix(site)
        if alone and mode.name.startswith(f"{site}_")
        else f"n_{mode}"
    )


@dataclass(frozen=True)
class Means:
    """Names the expectation values of a model. With `alone`, its interactions are on one site."""

    alone: bool
    #: The occupations that Hubbard-I needs, each with the other spin.
    partners: Mapping[Op, Op] = field(default_factory=dict)

    @staticmethod
    def of(hamiltonian: Polynomial, partners: Mapping[Op, Op]) -> "Means":
        modes = hamiltonian.where(lambda monomial: len(monomial) > 2).modes()
        return Means(len({without_spin(op.name) for op in modes}) == 1, partners)

    def words(self, monomial: Monomial) -> tuple[list[str], sp.Expr]:
        counted, rest, sign = with_numbers(monomial)
        return [*(number_name(op, self.alone) for op in counted), *map(str, rest)], sign

    def __call__(self, monomial: Monomial) -> sp.Expr:
        """Of a normal-ordered product. A product and its conjugate share one parameter."""
        if not monomial:
            return sp.S.One
        ((mirrored, turn),) = Polynomial({monomial: sp.S.One}).dagger().terms.items()
        if _rank(mirrored) < _rank(monomial):
            return turn * conjugate(self(mirrored))
        words, sign = self.words(monomial)
        factor = sign * (sp.I if mirrored == monomial and turn == -1 else 1)
        name = product_name(["i", *words] if factor.has(sp.I) else words, "⟨⟩")
        partner = (
            self.partners.get(monomial[1])
            if monomial == (monomial[1].dagger, monomial[1])
            else None
        )
        return Mean(name, monomial, factor, mirrored == monomial, partner) / factor


def _rank(monomial: Monomial) -> tuple[int, list[tuple[int, str]]]:
    """⟨d↑d↓⟩ before its conjugate, and ⟨d↑†d↓⟩ before its own."""
    return sum(op.kind == CREATION for op in monomial), [
        (-spin_of(op.name), op.name) for op in monomial
    ]
