"""A derivation as LaTeX: formulas for a notebook or a paper, and whole documents."""

from collections.abc import Sequence
from itertools import islice, product

import sympy as sp

from ..algebra import printing
from ..algebra.coefficients import size
from ..algebra.names import latex_text, typeset
from ..algebra.polynomial import SPIN, Monomial, Op, Polynomial, spin_component
from ..algebra.printing import aligned, equation, latex, operator_latex, signed_terms
from ..model.interactions.means import Means
from ..symbolic.elimination import Combination
from ..symbolic.graph import Graph
from ..symbolic.hierarchy import Equation
from ..symbolic.open_sums.recursion import Dots
from ..symbolic.open_sums.segments import whole_rows
from .listing import Note, Row

_LEAVES_PER_LINE = 18
_MOST_EQUATIONS = 40
_MOST_TERMS = 200

PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,graphicx,tikz}
\allowdisplaybreaks
"""


def _with_dots(shown: list[str], total: int, dots: str = r"+ \dots") -> list[str]:
    """The terms that are shown, followed by dots if they are fewer than the `total`."""
    return [*shown, dots] if len(shown) < total else shown


def combination(operators: Combination) -> str:
    return products(Polynomial({(op,): c for op, c in operators.items()}))


def products(operator: Polynomial) -> str:
    """The first terms of any operator."""
    for spin, axis in product(operator.modes(), "xy"):
        if spin.kind == SPIN and operator == spin_component(spin, axis):
            return typeset(f"{spin.name}_{axis}").latex()
    terms = islice(operator.terms.items(), 6)
    shown = signed_terms((c, " ".join(map(operator_latex, monomial))) for monomial, c in terms)
    return " ".join(_with_dots(shown, len(operator.terms)))


def zubarev(a: str, b: str) -> str:
    return rf"\langle\!\langle {a};\, {b} \rangle\!\rangle"


def note(note: Note) -> str:
    def word(x: str) -> str:
        return r",\dots," if "…" in x else x if "=" in x else rf"\text{{{x}}}"

    parts = (word(x) if isinstance(x, str) else latex(x) for x in note)
    return r", \qquad " + " ".join(parts) if note else ""


def _definition(left: str, value: sp.Expr, most_terms: int | None) -> str:
    if value.is_Matrix:
        return equation(left, [latex(value)])
    terms = printing.paper_order(value) if value.is_Add else [value]
    texts = signed_terms((term, "") for term in terms[:most_terms])
    per_line = max(1, _LEAVES_PER_LINE * len(terms) // size(value))
    return equation(left, _with_dots(texts, len(terms)), per_line)


def definition_rows(name: str, listed: Sequence[Row], most: int | None = None) -> list[str]:
    """The result first, and below it each subexpression that it uses. `most` abridges."""
    rows = []
    for k, (symbol, value, words) in enumerate(listed[: None if most is None else most + 1]):
        left = f"{latex(symbol)} = {name}" if k == 0 else latex(symbol)
        row = _definition(left, value, most) + note(words)
        # The levels of a continued fraction would otherwise shrink beyond reading.
        tall = k == 0 or value.has(Dots)
        rows.append(row.replace(r"\frac{", r"\displaystyle\frac{") if tall else row)
    if len(rows) < len(listed):
        rows.append(rf"&\ \vdots \quad \text{{{len(listed) - len(rows)} more definitions}}")
    return rows


def column_of(operators: Sequence[Combination]) -> str:
    texts = _with_dots(list(map(combination, operators[:8])), len(operators), r"\dots")
    return texts[0] if len(operators) == 1 else f"({', '.join(texts)})"


def equation_rows(graph: Graph, b: Combination, source: Combination, most: int) -> list[str]:
    """(ω − energy)⟨⟨A; b⟩⟩ = {A, b} + Σ coupling ⟨⟨A′; b⟩⟩ for each vertex A."""
    vertices, links = whole_rows(graph)
    second, shown = combination(b), vertices[:most]
    sums = {
        v: printing.sum_signs([(segment.index, *(segment.first, segment.last)[:: segment.step])])
        for segment in graph.segments
        if segment.is_bath
        for v in segment.cell
    }
    right: dict[Op, list[tuple[sp.Expr, str]]] = {
        v: [(source[v], "")] if v in source else [] for v in shown
    }
    for (u, v), value in links.items():
        if u != v and u in right and len(right[u]) < most:
            term = zubarev(operator_latex(v), second)
            if v in sums and u not in sums:
                value, (term,) = sp.S.One, signed_terms([(value, term)])
                term = sums[v] + (rf"\left({term}\right)" if term[0] == "-" else term)
            right[u].append((value, term))
    rows = []
    for v in shown:
        bare = graph.bare(v)
        if graph.is_lead(v) and size(bare) > 3:
            joined = (v, v) in graph.system.lead_green
            bare = sp.Symbol(f"g_{{{v},{v}}}^{{-1}}") if joined else 1 / sp.Symbol(f"g_{{{v}}}")
        pivot = bare - links.get((v, v), 0)
        left = signed_terms([(pivot, zubarev(operator_latex(v), second))])[0]
        rows.append(equation(left, signed_terms(right[v]), per_line=3))
    if len(shown) < len(vertices):
        rows.append(rf"&\ \vdots \quad \text{{{len(vertices) - len(shown)} more equations}}")
    return rows


def _display(rows: Sequence[str]) -> str:
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _shrunk(box: str) -> str:
    return rf"\resizebox{{\ifdim\width>\linewidth\linewidth\else\width\fi}}{{!}}{{{box}}}"


def fitted(row: str) -> str:
    """One displayed row, shrunk if it is wider than the text."""
    return f"\\[{_shrunk(f'${aligned([row])}$')}\\]\n"


def derivation(
    graph: Graph,
    b: Combination,
    source: Combination,
    panels: Sequence[str],
    formula: Sequence[str],
) -> str:
    """Hamiltonian, equations of motion, graphs and result. It needs amsmath, graphicx and tikz."""
    system = graph.system
    rows = printing.hamiltonian_rows(system.hamiltonian, _MOST_TERMS, per_line=5)
    parts = [r"\subsection*{Hamiltonian}", _display(rows)]
    for name, lead in system.leads.items():
        modes = ", ".join(map(operator_latex, lead.particles))
        parts.append(
            f"The lead ${latex_text(name)}$ ({lead.kind.replace('_', ' ')}) holds ${modes}$."
        )
    if graph.vertices:
        parts += [
            r"\subsection*{Equations of motion}",
            _display(equation_rows(graph, b, source, _MOST_EQUATIONS)),
        ]
    if panels:
        parts.append(r"\subsection*{Elimination}")
    parts += [f"\\begin{{center}}\n{_shrunk(panel)}\n\\end{{center}}" for panel in panels]
    return "\n".join([*parts, r"\subsection*{Result}", _display(formula)]) + "\n"


def document(body: str) -> str:
    return f"{PREAMBLE}\\begin{{document}}\n{body}\\end{{document}}\n"


def for_notebook(rows: Sequence[str]) -> str:
    return f"$${aligned(rows)}$$"


def hierarchy_rows(
    equations: Sequence[Equation], means: Means, b: Combination, most: int
) -> list[str]:
    """The same as `equation_rows`, for composite operators."""

    def function(monomial: Monomial) -> str:
        return zubarev(
            " ".join(typeset(word).latex() for word in means.words(monomial)[0]), combination(b)
        )

    rows = []
    for own, bare, source, couplings in equations[:most]:
        bare = sp.Symbol(f"g_{{{own[0]},{own[0]}}}^{{-1}}") if size(bare) > 3 else bare
        left = signed_terms([(bare - couplings.get(own, 0), function(own))])[0]
        right = [(source, "")] if source != 0 else []
        right += [(x, function(m)) for m, x in couplings.items() if m != own]
        rows.append(equation(left, signed_terms(right), per_line=3))
    if len(equations) > most:
        rows.append(rf"&\ \vdots \quad \text{{{len(equations) - most} more equations}}")
    return rows
