"""Expressions as LaTeX and as text, with ω first and the user's names kept harmless."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from .coefficients import BandSum, omega, size
from .names import Typeset, index_text, latex_text, typeset
from .polynomial import MAJORANA, Monomial, Op, Polynomial, as_on_paper
from .sums import unbound


def paper_order(expr: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum as people write it: ω, then the simple terms, then the fractions."""

    linear = all(term.as_coeff_Mul()[1].is_Atom for term in expr.args)

    def weight(term: sp.Expr) -> tuple[object, ...]:
        rest = term.as_coeff_Mul()[1]
        divides = any(f.is_Pow and f.exp.is_negative for f in sp.Mul.make_args(rest))
        leaves = 0 if rest.is_Atom else size(rest)
        leaves += term.is_Number and (linear or bool(term.is_negative))
        return (
            term.is_Order or getattr(rest, "is_last_term", False),
            rest != omega,
            not (rest.is_Symbol and rest.name.startswith("Omega")),
            divides or (not rest.is_commutative and not rest.is_Atom),
            rest.has(sp.I),
            rest.is_Symbol and rest.name.startswith("Sigma"),
            leaves,
            sp.default_sort_key(rest),
        )

    terms = sorted(expr.args, key=weight)
    if len(terms) == 2 and terms[1].is_Number and terms[1] > 0 > terms[0].as_coeff_Mul()[0]:
        terms.reverse()  # 1 − n
    return terms


class _InPaperOrder:
    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return paper_order(expr)


class _PaperLatexPrinter(_InPaperOrder, LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return typeset(expr.name).latex()

    _print_Dummy = _print_Symbol

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return typeset(f"{expr.base}[{','.join(map(index_text, expr.indices))}]").latex()

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        rows = r" \\ ".join(" & ".join(map(self._print, row)) for row in expr.tolist())
        return rf"\left(\begin{{array}}{{{'c' * expr.cols}}}{rows}\end{{array}}\right)"

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        return str(self._do_exponent(f"e^{{{latex(expr.exp, flat=True)}}}", exp))

    def _print_Sum(self, expr: sp.Sum) -> str:
        return sum_signs(reversed(expr.limits)) + self.parenthesize(expr.function, 45, strict=True)

    def parenthesize_super(self, text: str) -> str:
        if text.endswith(")}}"):
            return rf"\left({text}\right)"
        outermost = text
        while "{" in outermost and outermost != (fewer := re.sub(r"\{[^{}]*\}", "", outermost)):
            outermost = fewer
        return "{" + text + "}" if "^" in outermost else text

    def _hprint_Function(self, func: str) -> str:
        return latex_text(func)

    def _print_conjugate(self, expr: sp.Expr, exp: str | None = None) -> str:
        text = self.parenthesize_super(self.parenthesize(expr.args[0], 1000, strict=True)) + "^{*}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _print_Mul(self, expr: sp.Expr) -> str:
        sums = [factor for factor in expr.args if isinstance(factor, BandSum)]
        if len(sums) == 1 and sp.denom(rest := expr / sums[0]) == 1:
            sign, rest = ("- ", -rest) if rest.could_extract_minus_sign() else ("", rest)
            return sign + sums[0]._latex(self, numerator=self._print(rest))
        return str(super()._print_Mul(expr)) if (root := self._one_root(expr)) is None else root

    def _one_root(self, expr: sp.Expr) -> str | None:
        """√(Γ/2), which sympy holds as √2·√Γ/2."""
        roots = [
            f for f in expr.args if f.is_Pow and abs(f.exp) == sp.S.Half and f.base.is_nonnegative
        ]
        if len(roots) < 2 or all(f.is_number for f in roots):
            return None
        number, rest = sp.Mul(*(f for f in expr.args if f not in roots)).as_coeff_Mul()
        under = sp.Mul(*(f**2 for f in roots))
        if number.is_Rational and any(f.is_number for f in roots):
            under, number = under / number.q**2, sp.Integer(number.p)
        blank = sp.Symbol("\ue000")  # A character of no alphabet, which sorts last.
        return str(self._print(number * rest * blank)).replace(
            self._print(blank), rf"\sqrt{{{self._print(under)}}}"
        )


class _PaperStrPrinter(_InPaperOrder, StrPrinter):
    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        return "[" + ", ".join(f"[{self.stringify(row, ', ')}]" for row in expr.tolist()) + "]"


def latex(x: sp.Expr, flat: bool = False) -> str:
    """A shallow expression as LaTeX; if `flat`, with short fractions on one line."""
    return str(_PaperLatexPrinter({"ln_notation": True, "fold_short_frac": flat}).doprint(x))


def text(x: sp.Expr) -> str:
    """A shallow expression as one line of text."""
    return str(_PaperStrPrinter({"full_prec": False}).doprint(x))


def operator_latex(op: Op) -> str:
    return typeset(str(op)).latex()


def signed_terms(terms: Iterable[tuple[sp.Expr, str]]) -> list[str]:
    """LaTeX for each `coefficient × what follows` of a sum, with the sign that joins it."""
    parts: list[str] = []
    for coefficient, rest in terms:
        negative = not coefficient.is_Add and coefficient.could_extract_minus_sign()
        coefficient = -coefficient if negative else coefficient
        factor = "" if coefficient == 1 and rest else latex(coefficient)
        factor = rf"\left({factor}\right)" if coefficient.is_Add else factor
        sign = "- " if negative else "+ " if parts else ""
        parts.append(sign + r"\, ".join(filter(None, (factor, rest))))
    return parts or ["0"]


def sum_signs(ranges: Iterable[Sequence[sp.Expr]]) -> str:
    return "".join(rf"\sum_{{{latex(j)}={latex(a)}}}^{{{latex(b)}}} " for j, a, b in ranges)


def polynomial_terms(terms: Iterable[tuple[Monomial, sp.Expr]]) -> list[str]:
    """LaTeX for each term of a polynomial. Those of one sum share its sign and a bracket."""
    sums: dict[str, list[tuple[sp.Expr, str]]] = {"": []}
    for term, ranges in map(unbound, terms):
        monomial, coefficient = as_on_paper(*term)
        operators = " ".join(map(operator_latex, monomial))
        sums.setdefault(sum_signs(ranges), []).append((coefficient, operators))
    parts = signed_terms(plain) if (plain := sums.pop("")) or not sums else []
    for signs, inside in sums.items():
        texts = signed_terms(inside)
        texts[0] = ("+ " if parts else "") + signs + r"\big(" + texts[0]
        parts += [*texts[:-1], texts[-1] + r"\big)"]
    return parts


def equation(left: str, terms: list[str], per_line: int = 4) -> str:
    """Rows of an aligned environment for `left = Σ terms`."""
    lines = [" ".join(terms[i : i + per_line]) for i in range(0, len(terms), per_line)]
    return f"{left} &= " + " \\\\\n&\\quad ".join(lines)


#: A factor δ or Δ before another. Without a dot between them, δt and ΔE look like one parameter.
_BEFORE_A_LETTER = re.compile(
    r"(?<!mathrm\{)(\\[Dd]elta) (?=[A-Za-z]|\\[A-Za-z])(?!e\^|\\(?:left|right|sqrt|sin|cos|tan))"
)


def hamiltonian_rows(hamiltonian: Polynomial, most: int, per_line: int) -> list[str]:
    """H with its first terms, and γ† = γ and γ² for the letter of each Majorana."""
    terms = polynomial_terms(islice(hamiltonian.terms.items(), most))
    if len(hamiltonian.terms) > most:
        terms.append(r"+ \dots")
    rows = [_BEFORE_A_LETTER.sub(r"\1 \\cdot ", equation("H", terms, per_line))]
    majoranas = sorted(op for op in hamiltonian.modes() if op.kind == MAJORANA)
    letters = {Typeset(typeset(op.name).base).latex(): op.square for op in majoranas}
    for letter, square in letters.items():
        value = latex(sp.Rational(square))
        rows.append(rf"{letter}^{{\dagger}} &= {letter}, \quad {letter}^{{2}} = {value}")
    return rows


def aligned(rows: Iterable[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
