"""Random models printed in random styles, and random damage to such texts."""

import random
import re
import warnings

import sympy as sp

import gaussgraph as gg
from gaussgraph import dag
from gaussgraph.algebra.hermiticity import coefficients_agree
from gaussgraph.model.model import system_of

SITES = 3
SPINS = ("up", "dn")


def difference(a, b):
    """A term, other than the constant, in which two models without open sums differ; or None."""
    first, second = (system_of(model).hamiltonian.terms for model in (a, b))
    for monomial in filter(None, first | second):
        pair = first.get(monomial, sp.S.Zero), second.get(monomial, sp.S.Zero)
        if not coefficients_agree(*pair):
            return monomial, *pair
    return None


class Style:
    """One author's habits."""

    def __init__(self, draw):
        self.draw, pick = draw, draw.choice
        self.macros = []
        self.hat = pick(["{}", "{}", r"\hat{{{}}}", r"\hat {}", r"{{\hat {}}}"])
        self.dagger = pick([r"^\dagger", r"^{\dagger}", r"^{\dag}", "^†", "^+"])
        self.no_dagger = pick(["", "", r"^{\phantom{\dagger}}", r"^{\vphantom\dagger}", "^{}"])
        if self.dagger == "^+":
            self.no_dagger = ""
        self.dagger_first, self.comma = pick([True, False]), pick([" ", ",", r",\,", r"\,"])
        self.times = pick([" ", r"\,", r"\; ", "\n  ", "~"])
        self.hc = pick(
            [
                *("h.c.", "H.c.", r"\mathrm{H.c.}", r"{\rm h.c.}", r"\text{h.\,c.}"),
                *(r"\mbox{H. c.}", r"\mathrm{H}.\mathrm{c}.", r"\textrm{c.c.}", r"\mathit{h.c.}"),
            ]
        )
        self.brackets = pick(
            [("(", ")"), (r"\left(", r"\right)"), (r"\Bigl[", r"\Bigr]"), (r"\left\{", r"\right\}")]
        )
        self.sum = pick([r"\sum", r"\sum\limits", r"\displaystyle\sum"])
        self.site, self.spin = pick("jnlx"), pick([r"\sigma", "s"])
        self.unit = pick(["i", r"\mathrm{i}", r"{\rm i}", r"\imath"]) + " "
        self.arrows = {"up": r"\uparrow ", "dn": r"\downarrow "}
        if pick([True, False]):
            self.macros += [r"\newcommand{\up}{\uparrow}", r"\def\dn{\downarrow}"]
            self.arrows = {"up": r"\up ", "dn": r"\dn "}
        self.has_macro = pick([True, False])
        self.macros += [r"\newcommand{\cre}[2][c]{#1^{\dagger}_{#2}}"] * self.has_macro

    def indices(self, *indices):
        return self.comma.join(self.arrows.get(x, x) for x in indices if x)

    def op(self, letter, *indices, dagger=False):
        lower = self.indices(*indices)
        if dagger and lower and self.has_macro:
            return rf"\cre{'' if letter == 'c' else f'[{letter}]'}{{{lower}}}"
        scripts = [self.dagger if dagger else self.no_dagger, f"_{{{lower}}}" if lower else ""]
        return self.hat.format(letter) + "".join(scripts[:: 1 if self.dagger_first else -1]) + " "

    def pair(self, first, second):
        return self.op(*first, dagger=True) + self.times + self.op(*second)

    def bracket(self, inside):
        return f" {inside} ".join(self.brackets)

    def half(self, x):
        return self.draw.choice([rf"\frac{{{x}}}{{2}}", rf"\tfrac12 {x}", rf"{{{x} \over 2}}"])

    def phase(self, x):
        forms = ["e^{{{}}}", r"\mathrm{{e}}^{{{}}}", r"\exp({})"]
        return self.draw.choice(forms).format(self.unit + x)

    def sums(self, last=None, spins=()):
        """Over the sites up to `last`, or with no range if that is "", and over these spins."""
        pick = self.draw.choice
        spins = [x + pick(["", r"=\uparrow,\downarrow"]) for x in spins]
        site = [] if last is None else [f"{self.site}=1" if last else self.site]
        upper = f"^{{{last}}}" if last else ""
        if not site + spins:
            return ""
        if pick([True, False]):
            rows = r" \\ ".join(site + spins)
            return rf"{self.sum}_{{\substack{{{rows}}}}}{upper} "
        signs = [f"{self.sum}_{{{x}}}{upper} " for x in site]
        return "".join(signs + [f"{self.sum}_{{{x}}} " for x in spins])

    def with_hc(self, factor, sums, term):
        """The factor is real."""
        return self.draw.choice(
            [
                f"{factor} {sums}{self.bracket(f'{term} + {self.hc}')}",
                f"{sums}{self.bracket(f'{factor}{self.times} {term} + {self.hc}')}",
                f"{sums}{factor} {term} + {self.hc}",
            ]
        )

    def document(self, terms):
        pick = self.draw.choice
        name = pick(["H", r"\hat H", r"\mathcal{H}", r"\hat{\mathcal H}"])
        if pick([True, False]):
            labels = [f"{name}_{{\\rm {label}}}" for label in ["A", "so", "d-M", *"123456789"]]
            rows = [f"{name} &= " + " + ".join(labels[: len(terms)])]
            rows += [f"{label} &= {term}" for label, term in zip(labels, terms)]
            body = pick([r", \\", r" \label{eq:x} \\[2pt]", r"\,, \nonumber\\"]).join(rows)
        else:
            body = f"{name} &= " + pick([" + ", r" \nonumber \\ &\quad + ", "\n + "]).join(terms)
        frame = pick(
            [
                "{}",
                r"\begin{{align}}{}\end{{align}}",
                r"\begin{{equation}}\begin{{split}}{}\end{{split}}\end{{equation}}",
                r"$$\begin{{aligned}}{}\end{{aligned}}$$",
            ]
        )
        return "\n".join([*self.macros, "% A comment", frame.format(body + pick(["", r"\,."]))])


def random_model(seed):
    """A chain with a dot and a Majorana: its text, the arguments of `from_latex`, and the same
    model from Python for N = `SITES`."""
    draw = random.Random(seed)
    style, has_spin, has_ranges = Style(draw), draw.random() < 0.6, draw.random() < 0.5
    j, s, spins = style.site, style.spin * has_spin, SPINS if has_spin else ("",)
    summed = [s] * has_spin
    sites, bonds = ("N", "N-1") if has_ranges else ("", "")
    mu, t, Delta, U, B, alpha, epsilon, phi, V, w = sp.symbols(
        "mu t Delta U B alpha epsilon_d phi V w", real=True
    )
    Gamma, z, gamma = sp.Symbol("Gamma", positive=True), sp.Symbol("z"), gg.majoranas("gamma")

    def mode(*parts):
        return gg.fermions("_".join(str(x) for x in parts if x != ""))

    def n(*parts):
        return dag(mode(*parts)) * mode(*parts)

    def hop(k, a, b):
        return dag(mode("c", k, a)) * mode("c", k + 1, b)

    every, inner, first, last = range(1, SITES + 1), range(1, SITES), spins[0], spins[-1]
    count = draw.choice([style.pair(("c", j, s), ("c", j, s)), f"n_{{{style.indices(j, s)}}}"])
    bond = style.pair(("c", j, s), ("c", f"{j}+1", s))
    required = [
        (
            style.with_hc("t", style.sums(bonds, summed), style.phase(r"\phi") + " " + bond),
            gg.plus_hc(sum(t * sp.exp(sp.I * phi) * hop(k, a, a) for k in inner for a in spins)),
        ),
        (
            rf"- \mu {style.sums(sites, summed)}{count}",
            -mu * sum(n("c", k, a) for k in every for a in spins),
        ),
        (
            style.sums(None, summed) + r"\epsilon_d " + style.pair(("d", s), ("d", s)),
            epsilon * sum(n("d", a) for a in spins),
        ),
    ]
    pairing = style.op("c", j, first) + style.op("c", f"{j}+1", last)
    dot, end = ("d", last), ("c", "N", last)
    optional = [
        (
            style.with_hc(style.half(r"\Delta"), style.sums(bonds), pairing),
            gg.plus_hc(
                sum(Delta / 2 * mode("c", k, first) * mode("c", k + 1, last) for k in inner)
            ),
        ),
        (
            style.with_hc(
                r"\sqrt{\Gamma}", style.sums(None, summed), style.pair(("d", s), ("c", "1", s))
            ),
            gg.plus_hc(sum(sp.sqrt(Gamma) * dag(mode("d", a)) * mode("c", 1, a) for a in spins)),
        ),
        (
            f"z {style.pair(dot, end)} + z^* {style.pair(end, dot)}",
            gg.plus_hc(z * dag(mode("d", last)) * mode("c", SITES, last)),
        ),
        (
            f"V {style.sums(bonds)}"
            + "".join(style.bracket(rf"n_{{{x}}} - \frac12") for x in (j, f"{j}+1")),
            V
            * sum(
                sp.prod(sum(n("c", x, a) for a in spins) - sp.S.Half for x in (k, k + 1))
                for k in inner
            ),
        ),
        (
            "w "
            + style.bracket(f"{style.op('d', last, dagger=True)} - {style.op('d', last)}")
            + r"\gamma",
            w * (dag(mode("d", last)) - mode("d", last)) * gamma,
        ),
    ]
    if has_spin:
        ends = style.op("c", j, s, dagger=True), style.op("c", f"{j}+1", s + "'")
        pauli = draw.choice([r"\sigma^y_{{{0} {0}'}}", r"(\sigma_y)_{{{0},{0}^\prime}}"]).format(s)
        optional += [
            (
                f"U {style.sums(sites)}" + " ".join(f"n_{{{style.indices(j, a)}}}" for a in SPINS),
                U * sum(n("c", k, "up") * n("c", k, "dn") for k in every),
            ),
            (
                f"{style.sums(None, summed)}{s} {style.half('B')} {style.pair(('d', s), ('d', s))}",
                B / 2 * (n("d", "up") - n("d", "dn")),
            ),
            (
                style.with_hc(
                    r"\alpha", style.sums(bonds, [s, s + "'"]), style.unit + pauli.join(ends)
                ),
                gg.plus_hc(sum(alpha * (hop(k, "up", "dn") - hop(k, "dn", "up")) for k in inner)),
            ),
        ]
    terms = required + draw.sample(optional, draw.randint(0, 3))
    draw.shuffle(terms)
    text = style.document([text for text, _ in terms])
    arguments = {"majoranas": "gamma"} if r"\gamma" in text else {}
    return text, arguments, gg.Model(sum(term for _, term in terms))


_SPACED = r"""{ } ( ) [ ]
    | ^ _ + - = , . ' / & \\ $ $$ # #1 % 0 1 2 99999999 1.5 i j k n N e H c d s x
    \sum \sum_j \sum_{k\sigma} \sum_{j=1}^\infty \sum_{j=1}^{999999} \sum_{i<j} \sum_{\langle
    \rangle \frac \sqrt \hat \bar \tilde \sigma \sigma_z \tau^x \dagger ^\dagger ^* ^2 ^{-1} ^T h.c.
    \left( \right) \cos \exp \ln \Re \delta_{ij} \mathbf \mathrm \rm \text \substack \over \infty
    \pm \neq \in \dots \cdot \times \quad \uparrow \begin{pmatrix} \end{pmatrix} \begin{align}
    \end{align} \newcommand \def \let \up \cre \underbrace \{ \} ,c_{N+1}=c_1 ,c_{N+1}=0 ,N=2
    ,t=t ,n_j=1 ,j=1,2 ,\gamma^2=1 ,c_j=(a,b)^T \vec\sigma é ² \ """
_WORDS = [*_SPACED.split(), "\x00", "\n"]


def damaged(seed, texts):
    """One of the texts, with a few of its words removed, repeated, swapped or replaced."""
    draw = random.Random(seed)
    words = re.findall(r"\\[A-Za-z]+|.", draw.choice(texts), re.DOTALL)
    for _ in range(draw.choice([1, 1, 2, 4])):
        start = draw.randrange(len(words) + 1)
        end = start + draw.choice([0, 0, 1, 1, 2, 6])
        own, word = words[start:end], [draw.choice(_WORDS) + " "]
        words[start:end] = draw.choice([[], own * 2, own[::-1], word, word, own * 60, word * 60])
    return "".join(words)


def read_or_refuse(text):
    """Any exception that is not the package's own gets out."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gg.InputWarning)
        try:
            model = gg.from_latex(text, majoranas="gamma" if r"\gamma" in text else None)
        except gg.GaussGraphError:
            return False
        return bool(repr(model) and model._repr_latex_())
