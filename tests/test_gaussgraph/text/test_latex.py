"""Hamiltonians in LaTeX, against the same models in the model file's grammar or in Python."""

# ruff: noqa: E501

import pickle
import re
import signal

import numpy as np
import pytest
import sympy as sp
from latex_texts import SITES, damaged, difference, random_model, read_or_refuse

import gaussgraph as gg
from gaussgraph import limits
from gaussgraph.cli import main
from gaussgraph.model.model import system_of


def by_hand(hamiltonian, extra=""):
    """Its fermions are the names with a dagger."""
    names = re.findall(r"(\w+)(\[[^]]*\])?†", hamiltonian)
    modes = sorted({name + "[0..9]" * bool(index) for name, index in names})
    return gg.loads(f"fermions = {modes}\nhamiltonian = '''{hamiltonian}'''\n{extra}")


def sized(model):
    return model.subs({name: 3 for name in ("N", "L") if name in model.symbols})


HOP = "(t c[j]† c[j+1] + h.c.)"
CHAIN = f"sum(j=1..2, {HOP}) - mu sum(j=1..3, c[j]† c[j])"
UP, DN = "d_up† d_up", "d_dn† d_dn"

SAME = [
    # Markup.
    (r"\epsilon d^\dagger d", "epsilon d† d"),
    (r"$\hat{\mathcal H} \equiv \varepsilon_{0}\,\hat d^{\dag}\hat{d}^{\phantom\dagger}.$", "varepsilon_0 d† d"),
    ("H = ε d^† d − μ d^† d  % the level", "(epsilon - mu) d† d"),
    (r"\[ H = t_{dots}({a^\dagger}_1 a_2 + a_2{}^\dagger a_1) \qquad (3.1) \]", "t_dots (a_1† a_2 + a_2† a_1)"),
    (r"H = \epsilon d^+ d + {\bf 2} t' \tilde t_{\rm so} d^+ d", "(epsilon + 2 t' t_tilde_so) d† d"),
    (r"H = \underbrace{x\, d^\dagger d}_{H_0} + y {1 + d^\dagger d}", "(x + 1) d† d"),
    (r"\let\e\epsilon \newcommand\n[2][d]{#1^\dagger_{#2}#1_{#2}} H = \e\n{1} + u\n[f]2", "epsilon d_1† d_1 + u f_2† f_2"),
    (r"\begin{eqnarray} H &=& x \left[ a^\dagger a \right. \\ && \left. + b^\dagger b \right] \times \\ && \times y \end{eqnarray}", "x y (a† a + b† b)"),
    (r"It is $$H = H_{e-e} + H_0,$$ where $U$ is large, $H_{e-e} = U n_a n_b$ and $H_0 = x a^\dagger a + x b^\dagger b$.", "U a† a b† b + x (a† a + b† b)"),
    # Coefficients.
    (r"\frac12 \sqrt{\Gamma/2\pi}\, u^2 \cos\frac\theta2 \sin^2(\phi) d^\dagger d", "sqrt(Gamma/(2 pi)) u^2 cos(theta/2) sin(phi)^2 d† d/2"),
    (r"U/2\, d^\dagger d + 1.5 \times 10^{-3} e^2 d^\dagger d", "(U/2 + 0.0015 e^2) d† d"),
    (r"t e^{i\phi/2} a^\dagger b + t\,{\rm e}^{-{\rm i}\phi/2} b^\dagger a", "t exp(I phi/2) a† b + t exp(-I phi/2) b† a"),
    (r"H = t_1 a^\dagger b + t_2 b^\dagger b + t_1 b^\dagger a, \quad t_1 = t_2 = 2t", "2 t (a† b + b† a + b† b)"),
    (r"(g^* \mu_B B + 1/m^*) d^\dagger d", "(g mu_B B + 1/m) d† d"),
    (r"(t + \delta \cdot t + t_\delta) d^\dagger d", "(t + delta t + t_delta) d† d"),
    # The reach of h.c.
    (r"\epsilon a^\dagger a + t a^\dagger b + \Delta b^\dagger a^\dagger + H.c.", "epsilon a† a + (t a† b + Delta b† a† + h.c.)"),
    (r"t a^\dagger b + t b^\dagger a + \Delta a b + \text{Hermitian conjugate}", "t a† b + t b† a + (Delta a b + h.c.)"),
    (r"\sum_j [-\mu n_j + t c_j^\dagger c_{j+1} + \hc]", CHAIN),
    (r"i\lambda \sum_j c_j^\dagger c_{j+1} - h.c.", "sum(j=1..2, I lambda c[j]† c[j+1] + h.c.)"),
    # The reach of sums.
    (r"\sum_j t (c_j^\dagger c_{j+1} + h.c.) - \mu n_j", CHAIN),
    (r"-t \sum_j c_j^\dagger c_{j+1} + c_{j+1}^\dagger c_j", f"-sum(j=1..2, {HOP})"),
    (r"\sum_\sigma \epsilon d^\dagger_\sigma d_\sigma + U n_\uparrow n_\downarrow", f"epsilon ({UP} + {DN}) + U {UP} {DN}"),
    # Ranges.
    (r"\sum_{j=1}^{L-1} t (c_j^\dagger c_{j+1} + h.c.) - \mu \sum_j n_j", CHAIN),
    (r"\sum_{j} t (c_j^\dagger c_{j-1} + h.c.) - \mu \sum_{1 \le i \le N} n_i", CHAIN),
    (r"H = \sum_j t (c_j^\dagger c_{j+1} + h.c.) - \mu n_j, \quad (j = 1, \dots, 3), c_4 = 0", CHAIN),
    (r"t \sum_{\langle i,j \rangle} c_i^\dagger c_j - \mu \sum_i n_i", CHAIN),
    (r"t \sum_{<ij>} (c_i^\dagger c_j + h.c.) + V \sum_{<ij>} n_i n_j", f"sum(j=1..2, {HOP} + V c[j]† c[j] c[j+1]† c[j+1])"),
    (r"t \sum_j c_j^\dagger (c_{j+1} + c_{j-1})", f"sum(j=1..2, {HOP})"),
    (r"t \sum_j \sum_{\delta = \pm 1} c_j^\dagger c_{j+\delta}", f"sum(j=1..2, {HOP})"),
    (r"H = \sum_{j=1}^N t (c_j^\dagger c_{j+1} + h.c.), \quad c_{N+1} = c_1", "sum(j=1..3, t c[j]† c[j%3+1] + h.c.)"),
    (r"H = \sum_{j=0}^{L-1} t (c_j^\dagger c_{j+1} + h.c.), \quad c_L = 0", f"sum(j=0..1, {HOP})"),
    (r"H = \sum_{j=1}^3 t (c_j^\dagger c_{j+1} + h.c.), c_4 = -c_1", f"sum(j=1..2, {HOP}) - (t c[3]† c[1] + h.c.)"),
    (r"\sum_n (v c_{2n-1}^\dagger c_{2n} + w c_{2n}^\dagger c_{2n+1} + h.c.)", "sum(j=1..3, v c[2j-1]† c[2j] + h.c.) + sum(j=1..2, w c[2j]† c[2j+1] + h.c.)"),
    (r"\sum_{j=1}^2 t (c_{1j}^\dagger c_{2j} + c_{2j}^\dagger c_{1j})", "t (c_1_1† c_2_1 + c_1_2† c_2_2 + c_2_1† c_1_1 + c_2_2† c_1_2)"),
    (r"\sum_{i \ne j} \frac{t}{|i-j|} c_i^\dagger c_j", f"sum(j=1..2, {HOP}) + (t/2 c[1]† c[3] + h.c.)"),
    (r"\sum_{i,j=1}^2 (t_{ij} - \mu\delta_{ij}) c_i^\dagger c_j", "sum(j=1..2, (t[j,j] - mu) c[j]† c[j]) + (t[1,2] c[1]† c[2] + h.c.)"),
    (r"\sum_{i=1}^3 \sum_{j>i} V c^\dagger_i c_i n_j", "sum(j=1..3, i=1..j-1, V c[i]† c[i] c[j]† c[j])"),
    (r"\sum_{i=1,2} \epsilon_{d_i} d_i^\dagger d_i + U_{12} n_1 n_2", "epsilon_d_1 d_1† d_1 + epsilon_d_2 d_2† d_2 + U_12 d_1† d_1 d_2† d_2"),
    (r"\sum_{\alpha \in \{L, R\}} t_\alpha d_\alpha^\dagger d_\alpha + u d_\alpha^\dagger d_{\bar\alpha}", "t_L d_L† d_L + t_R d_R† d_R + u (d_L† d_R + h.c.)"),
    (r"H = \sum_{i=1}^2 H_i, H_1 = x a^\dagger a, H_2 = y b^\dagger b", "x a† a + y b† b"),
    (r"H = H_L + H_R, H_\alpha = x_\alpha d_\alpha^\dagger d_\alpha", "x_L d_L† d_L + x_R d_R† d_R"),
    (r"\sum_{a=1}^2 x d_a^\dagger d_a + \frac U2 \sum_{a \ne b} n_a n_b", "x (d_1† d_1 + d_2† d_2) + U d_1† d_1 d_2† d_2"),
    (r"\sum_j (v a_j^\dagger b_j + h.c.) + u n^b_j", "sum(j=1..3, v a[j]† b[j] + v b[j]† a[j] + u b[j]† b[j])"),
    # i as an index and as the unit.
    (r"\sum_i (-1)^i \cos(\beta i) c_i^\dagger c_i + \sum_i F i n_i", "sum(j=1..3, ((-1)^j cos(beta j) + F j) c[j]† c[j])"),
    (r"\sum_i it (c_i^\dagger c_{i+1} - c_{i+1}^\dagger c_i)", "sum(j=1..2, I t c[j]† c[j+1] + h.c.)"),
    # Spin.
    (r"\sum_{\sigma=\pm} \sigma B d^\dagger_\sigma d_\sigma + \frac U2 \sum_\sigma n_\sigma n_{\bar\sigma}", f"B ({UP} - {DN}) + U {UP} {DN}"),
    (r"\sum_{s=\uparrow\downarrow} \epsilon n_{ds} + U (n_d - 1)^2", f"epsilon ({UP} + {DN}) + U ({UP} + {DN} - 1)^2"),
    (r"\sum_{\sigma \neq \sigma'} x d_\sigma^\dagger d_{\sigma'} + \sum_\sigma y d_\sigma^\dagger d_{-\sigma}", "(x + y) (d_up† d_dn + d_dn† d_up)"),
    (r"\sum_{\alpha\beta} d^\dagger_\alpha (\vec B \cdot \vec\sigma)_{\alpha\beta} d_\beta", f"B_z ({UP} - {DN}) + (B_x - I B_y) d_up† d_dn + (B_x + I B_y) d_dn† d_up"),
    (r"H = J \mathbf S_1 \cdot \mathbf S_2, \mathbf S_i = \frac12 \sum_{ss'} d^\dagger_{is} \bm\sigma_{ss'} d_{is'}", "J dot(spin(d_1_up, d_1_dn), spin(d_2_up, d_2_dn)) + 0 d_1_up† d_1_dn† d_2_up† d_2_dn†"),
    (r"H = \frac12 \Psi^\dagger (\epsilon\tau_z + B\sigma_z + \Delta\tau_x) \Psi, \Psi = (d_\uparrow, d_\downarrow, d_\downarrow^\dagger, -d_\uparrow^\dagger)^T", f"(epsilon + B) {UP} + (epsilon - B) {DN} + (Delta d_up† d_dn† + h.c.)"),
    (r"H = \psi^\dagger \begin{pmatrix} x & it \\ -it & y \end{pmatrix} \psi, \psi^\dagger = (a^\dagger, b^\dagger)", "x a† a + y b† b + (I t a† b + h.c.)"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "hamiltonian"), SAME)
def test_it_equals_the_model_typed_by_hand(text, hamiltonian):
    assert difference(sized(gg.from_latex(text)), by_hand(hamiltonian)) is None


#: Each text has ‸ at the place of the error.
REFUSED = [
    (r"\epsilon d^\dagger d + ‸\foo", r"\\foo has no meaning.*newcommand"),
    (r"\epsilon d^\dagger d ‸\pm t", "Choose one sign"),
    (r"‸\int dx\, \psi^\dagger \psi", "lattice"),
    (r"U ‸\langle n \rangle d^\dagger d", "decouple"),
    (r"\epsilon d^\dagger d + \text{‸small terms}", "The word small"),
    (r"\epsilon ‸(d^\dagger d", "never closed"),
    (r"H = \epsilon d^\dagger d \\ ‸U d^\dagger d", "No sign joins"),
    (r"$H = \epsilon d^\dagger d$ ‸+ U", "outside the formulas"),
    (r"H = x d^\dagger d - \\ ‸- y d^\dagger d", "may repeat"),
    (r"t‸1 d^\dagger d", "subscript"),
    (r"H = H_0 + ‸H_T, H_0 = d^\dagger d", "H_T is not defined"),
    (r"H = d^\dagger d, ‸H_T = f^\dagger f", "no part of H"),
    (r"H_0 = d^\dagger d, ‸H_T = f^\dagger f", "not their sum"),
    (r"H = x d^\dagger d, x = 2‸x", "defined by itself"),
    (r"H = x d^\dagger d, x = 1, ‸x = 2", "defined twice"),
    # Print with two readings.
    (r"-‸t \sum_j (c_j^\dagger c_{j+1} + h.c.) - \mu n_j", "first term .* later terms too"),
    (r"\sum_i ‸i t c_i^\dagger c_{i+1} + h.c.", "imaginary unit .* or the index"),
    (r"t a^\dagger b + \epsilon a^\dagger a + u b^\dagger a^\dagger + ‸h.c.", "may double"),
    (r"\sum_j [\frac\mu2 n_j + t c_j^\dagger c_{j+1} + ‸h.c.]", "may double"),
    (r"\sum_j (\mu n_j + t c_j^\dagger c_{j+1}) + ‸h.c.", "may double"),
    (r"t \sum_{<ij>} c_i^\dagger c_j + V ‸\sum_{<ij>} n_i n_j", "each bond once"),
    (r"‸\sum_{<ij>} a_i^\dagger b_j + b_j^\dagger a_i", "which sites"),
    (r"‸\sum_\sigma [\epsilon d_\sigma^\dagger d_\sigma + U n_\uparrow n_\downarrow]", "once for each sigma"),
    (r"t/2‸x\, d^\dagger d", "above or below"),
    (r"V^2/2‸(x + U) d^\dagger d", "above or below"),
    (r"1/2 ‸\cos\phi\, d^\dagger d", "above or below"),
    (r"\sum_j (t + (-1)^j ‸\delta t) c_j^\dagger c_j", r"one parameter .* \\delta \\cdot t"),
    (r"‸\Delta\epsilon\, d^\dagger d", "one parameter .* or a product"),
    (r"\sum_j V‸(ja) c_j^\dagger c_j", "argument or a factor"),
    (r"d_{\uparrow‸(\downarrow)}^\dagger d_\uparrow", "two cases"),
    (r"\cos\theta/‸2\, d^\dagger d", "argument of the function"),
    (r"‸\epsilon(t) d^\dagger d", "function or a product"),
    (r"\sum_j c^\dagger(j) c‸(j+1) + h.c.", "argument or a factor"),
    (r"\sum_{i=1}^2 ‸V_0^i d_i^\dagger d_i", "exponent or an index"),
    (r"\sum_\sigma (-1)^‸\sigma d_\sigma^\dagger d_\sigma", "may be ±1, or 0 and 1"),
    (r"(t + \bar ‸t) d^\dagger d", "another parameter .* or the conjugate"),
    (r"a^\dagger a + b^\dagger b + U ‸n", "may count a or b"),
    # What the print leaves open.
    (r"\epsilon d_‸\sigma^\dagger d_\sigma", "outside any sum"),
    (r"‸\sum_{k\alpha} \epsilon_k c_{k\alpha}^\dagger c_{k\alpha}", "what alpha .* runs over"),
    (r"‸\sum_{\bf r} c_{\bf r}^\dagger c_{\bf r}", "lattice"),
    (r"‸\sum_n (f_n^\dagger f_{n+1} + h.c.) + f_0^\dagger f_0", "whether 0 is one"),
    (r"\sum_{j=1}^M c_j^\dagger c_j + \sum_{j=1}^N j n_j + ‸\sum_j n_j", "end at M and at N"),
    (r"\sum_k \cos ‸k\, c_k^\dagger c_k", "from_bloch"),
    (r"\sum_k c_k^\dagger ‸c_{-k}^\dagger + h.c.", "from_bloch"),
    (r"\sum_k x_k c_k^\dagger c_k + \sum_p x_p ‸c_p^\dagger c_p", "one band or two"),
    (r"\sum_{k \in ‸L, R} c_k^\dagger c_k", "index of its own"),
    (r"d^\dagger_{1\uparrow} ‸d_{\uparrow 1}", "different orders"),
    # Operators that would pass for parameters.
    (r"d^\dagger d + i\epsilon ‸\gamma_1\gamma_2", "Name gamma under majoranas"),
    (r"t (d^\dagger - d) ‸\gamma", "name gamma under majoranas"),
    (r"\epsilon d^\dagger d + E_C (‸N - n_g)^2", "N is read as a parameter"),
    (r"J ‸S_z d^\dagger d", "looks like a spin"),
    (r"\hat ‸x\, d^\dagger d", "has a hat"),
    (r"\sum_j c_j^\dagger ‸\sigma_z c_j", "needs its indices"),
    (r"H = f^\dagger f, ‸f = (\gamma_1 + i\gamma_2)/2, \gamma^\dagger = \gamma", "is 1/2, and not 1"),
]  # fmt: skip


@pytest.mark.parametrize(("marked", "message"), REFUSED)
def test_an_error_names_the_cause_and_the_place(marked, message):
    with pytest.raises(gg.ParseError, match=message) as caught:
        gg.from_latex(marked.replace("‸", ""))
    assert caught.value.offset == marked.index("‸")


def test_an_error_shows_its_line():
    with pytest.raises(gg.ParseError) as caught:
        gg.from_latex("\\newcommand{\\e}{\\foo}\nH = 2\\e d^\\dagger d")
    first, line, mark = str(caught.value).splitlines()
    assert first.startswith("LaTeX, line 2, column 6:")
    assert line[mark.index("^") :].startswith(r"\e d")


def test_a_string_that_is_not_raw_is_recognised():
    with pytest.raises(gg.ParseError, match="Put an r before"):
        gg.from_latex("\frac12 d^\\dagger d")


def test_a_text_with_no_hermitian_reading_is_refused():
    with pytest.raises(gg.ModelError, match="not Hermitian"):
        gg.from_latex(r"\sum_j t c_j^\dagger c_{j+1}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (r"\sum_{j=1}^N (t c_j^\dagger c_{j+1} + h.c.)", r"reaches the site N \+ 1"),
        (r"\sum_{j=1}^N \sum_{r=1}^2 (c_j^\dagger c_{j+r} + h.c.)", "beyond its end"),
        (r"(\epsilon d^\dagger d + h.c.)", "doubles a term"),
        (r"b^\dagger b + U b^\dagger b^\dagger b b", "All terms with U vanish"),
        (r"H = \epsilon d^\dagger d, \varepsilon = 1", "varepsilon is defined, but"),
    ],
)
def test_what_is_printed_clearly_but_seldom_meant_warns(text, message):
    with pytest.warns(gg.InputWarning, match=message):
        gg.from_latex(text)


def test_parameters_are_real_unless_conjugated_or_declared():
    text = r"\sum_{j=1}^2 (t_j a^\dagger c_j + t_j^* c_j^\dagger a) + (u |w| \sqrt{g_1} g_2 a c_1 + h.c.)"
    symbols = gg.from_latex(text, complex="u w").symbols
    assert [name for name, x in symbols.items() if not x.is_real] == ["t_1", "t_2", "u", "w"]
    assert [name for name, x in symbols.items() if x.is_positive] == ["g_1"]
    with pytest.raises(gg.ModelError, match="v is declared complex"):
        gg.from_latex(text, complex=["v"])


def test_a_modulus_has_numbers():
    model = gg.from_latex(r"|z|^2 d^\dagger d + \mathrm{Re}(z) d^\dagger d", complex="z")
    assert gg.green(model, "d").lambdify()(1j, {"z": 3 + 4j}) == pytest.approx(1 / (1j - 28))


@pytest.mark.parametrize(
    ("line", "majoranas", "square"),
    [
        ("", "gamma", sp.S.Half),
        ("", [r"\gamma_1", "γ_2"], sp.S.Half),
        ("", gg.majoranas("gamma", square=1), 1),
        (r", \gamma_i^2 = 1", "gamma", 1),
        (r", \{\gamma_i, \gamma_j\} = 2\delta_{ij}", None, 1),
        (r", \gamma^\dagger = \gamma", None, sp.S.Half),
    ],
)
def test_majoranas_are_declared(line, majoranas, square):
    a, b = gg.majoranas("gamma_1 gamma_2", square)
    expected = gg.Model(sp.I * sp.Symbol("epsilon", real=True) * a * b)
    assert gg.from_latex(r"H = i\epsilon\gamma_1\gamma_2" + line, majoranas=majoranas) == expected


def test_a_fermion_without_a_dagger_is_declared():
    model = gg.from_latex(r"\epsilon n + U n_\uparrow n_\downarrow", fermions="d")
    assert difference(model, by_hand(f"epsilon ({UP} + {DN}) + U {UP} {DN}")) is None


LEVEL = r"""H = \epsilon d^\dagger d + \sum_{k\alpha} \epsilon_k c_{k\alpha}^\dagger c_{k\alpha}
    + \sum_{k\alpha} (V_{k\alpha} c_{k\alpha}^\dagger d + H.c.)"""


def test_leads_take_the_place_of_the_sums_over_k_and_give_alpha_its_values():
    model = gg.from_latex(LEVEL, leads={"L": gg.WideBand("c_L"), "R": gg.WideBand("c_R")})
    values = {"epsilon": 0.3, "V_L": 1, "V_R": 0.5}
    assert gg.transmission(model, "R", "L", 0, values) == pytest.approx(1 / (0.3**2 + 1.25**2))


def test_a_bath_keeps_its_levels_apart_from_the_device():
    model = gg.from_latex(
        r"""\sum_{j=1}^N \epsilon_j a_j^\dagger a_j + \sum_k \epsilon_k c_k^\dagger c_k
        + V_k (c_k^\dagger a_1 + h.c.)"""
    )
    values = {"N": 1, "N_k": 2, "epsilon": 0.5, "epsilon_bath": [1, 2], "V": 1}
    G = 1 / (1j - 0.5 - 1 / (1j - 1) - 1 / (1j - 2))
    assert gg.ldos(model, "a_1", 1j, values) == pytest.approx(-G.imag / np.pi)


def test_a_superconductor_takes_the_pairing_of_k_with_minus_k():
    Delta = sp.Symbol("Delta", positive=True)
    model = gg.from_latex(
        r"""\sum_{k\sigma} \xi_k c^\dagger_{k\sigma} c_{k\sigma}
        + \Delta \sum_k (c^\dagger_{k\uparrow} c^\dagger_{-k\downarrow} + h.c.)
        + \frac{V}{\sqrt N} \sum_{k\sigma} (c^\dagger_{k\sigma} d_\sigma + d^\dagger_\sigma c_{k\sigma})""",
        leads={"S": gg.Superconductor("c_up", "c_dn", gap=Delta)},
    )
    assert (
        difference(model, by_hand("V (c_up† d_up + c_dn† d_dn + d_up† c_up + d_dn† c_dn)")) is None
    )


def test_tunnelling_between_two_leads_gives_the_fano_line_shape():
    """Hofstetter, König and Schoeller, Phys. Rev. Lett. 87, 156803 (2001), at U = 0."""
    text = LEVEL + r"+ \sum_{kq} (W e^{i\phi} c_{kR}^\dagger c_{qL} + H.c.)"
    model = gg.from_latex(text, leads={"L": gg.WideBand("c_L"), "R": gg.WideBand("c_R")})
    W, level = 0.4, np.linspace(-3, 3, 7)
    values = {"epsilon": level, "V_L": 0.5, "V_R": 0.5, "W": W, "phi": np.pi / 2}
    background, e = 4 * W**2 / (1 + W**2) ** 2, level * (1 + W**2) / 0.5
    expected = (background * e**2 + 1) / (e**2 + 1)
    assert gg.transmission(model, "R", "L", 0, values) == pytest.approx(expected)


@pytest.mark.parametrize("J", ["J", r"\frac{J}{N}"])
def test_the_kondo_model_with_a_sum_over_two_momenta(J):
    model = gg.from_latex(
        rf"H = \sum_{{ks}} \xi_k c^\dagger_{{ks}} c_{{ks}} + {J}\, \vec S \cdot \vec s,"
        r"\vec s = \frac12 \sum_{kk'ss'} c^\dagger_{ks} \vec\sigma_{ss'} c_{k's'}",
        spins={"S": 1},
        leads={"metal": gg.FlatBand("c", half_width=1)},
    )
    exchange = gg.spin("S", 1) * gg.spin_of(*gg.fermions("c_up c_dn"))
    assert model == gg.Model(sp.Symbol("J", real=True) * exchange, model.leads)
    assert "does not depend on xi." in repr(model)


@pytest.mark.parametrize(
    "term",
    [
        r"\sum_k W c_{kR}^\dagger c_{kL}",
        r"\sum_k W c_{kR}^\dagger c_{kL}^\dagger",
        r"\sum_{k \neq q} W c_{kR}^\dagger c_{qL}",
    ],
)
def test_a_lead_refuses_a_term_that_ties_its_momenta(term):
    leads = {"L": gg.WideBand("c_L"), "R": gg.WideBand("c_R")}
    with pytest.raises(gg.ModelError, match="A lead"):
        gg.from_latex(f"{LEVEL} + ({term} + h.c.)", leads=leads)


def test_phonons_are_declared():
    text = r"w b^\dagger b + g (b + b^\dagger) d^\dagger d"
    (w, g), b, d = sp.symbols("w g", real=True), gg.bosons("b", cutoff=3), gg.fermions("d")
    H = w * gg.dag(b) * b + g * (b + gg.dag(b)) * gg.dag(d) * d
    assert gg.from_latex(text, bosons={"b": 3}) == gg.Model(H)
    with pytest.raises(gg.ParseError, match="under bosons"):
        gg.from_latex(text)
    with pytest.raises(gg.ParseError, match="S is declared, but is not in the text"):
        gg.from_latex(text, bosons={"b": 3}, spins={"S": 1})
    with pytest.raises(gg.ModelError, match="its size"):
        gg.from_latex(text, bosons="b")


def test_a_half_infinite_chain_has_the_semicircle():
    model = gg.from_latex(r"\sum_{n=0}^\infty (f_n^\dagger f_{n+1} + h.c.)")
    assert gg.ldos(model, "f_0", 1.0) == pytest.approx(np.sqrt(3) / (2 * np.pi))


def test_defaults_may_be_text_and_may_cover_all_sites():
    text = r"\sum_{j=1}^2 \mu_j c_j^\dagger c_j + U n_1 n_2"
    model = gg.from_latex(text, params={"U": 2, r"\mu": "-U/2"})
    assert model.params["mu_2"] == -model.symbols["U"] / 2


@pytest.mark.slow
def test_the_double_dot_with_macros_is_the_ready_made_one():
    text = r"""
    \newcommand{\dd}[1]{d^{\dagger}_{#1}} \newcommand\dn{\downarrow}
    \begin{align}
      H &= H_\text{dots} + H_\text{metal} + H_M, \\
      H_\text{dots} &= \sum_{\substack{i=1,2 \\ \sigma}} \Big(\epsilon_i + \frac{U}{2}\Big) \hat n_{i\sigma}
        + \frac{U}{2} \Big(\sum_\sigma \hat n_{i\sigma} - 1\Big)^2
        + t_{dots} \sum_\sigma \dd{1\sigma} d_{2\sigma} + \mathrm{H.c.}, \\
      H_\text{metal} &= \sum_{\mathbf k\sigma} \epsilon_\mathbf{k} c^\dagger_{\mathbf k\sigma} c_{\mathbf k\sigma}
        + \sum_{i} \sqrt{\Gamma_i}\, (\dd{i\sigma} c_{\mathbf k\sigma} + \mathrm{H.c.}), \\
      H_M &= \sum_i t_i (\dd{i\dn} \gamma + \gamma d_{i\dn}).
    \end{align}"""
    model = gg.from_latex(text, majoranas="gamma", leads={"metal": gg.WideBand("c")})
    values = {"epsilon_1": 0.1, "epsilon_2": -0.4, "Gamma_1": 1, "Gamma_2": 0.3}
    values |= {"t_1": 0.2, "t_2": 0.7, "t_dots": 0.5}
    expected = gg.ldos(gg.models.double_dot(spinful=True), "d2_dn", 0.3, values)
    assert gg.ldos(model.subs({"U": 0}), "d_2_dn", 0.3, values) == pytest.approx(expected)


def test_the_model_shows_its_conventions_and_keeps_them_in_a_pickle():
    model = gg.from_latex(
        r"\sum_{j\sigma} (t c_{j\sigma}^\dagger c_{j+1\sigma} + h.c.) + \sigma B n_{j\sigma}"
    )
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    for words in ("spin up and spin down", "sites 1 to", "is the occupation of", "+1 for spin up"):
        assert words in repr(copy)
        assert words in copy._repr_latex_()


def renamed(model):
    """Its terms with d1 and d_1, or mu[1] and mu_1, as one name."""

    def plain(name):
        return re.sub(r"[][_, ]", "", str(name))

    terms = system_of(model).hamiltonian.terms
    return {
        tuple((op.kind, plain(op.name), op.square) for op in monomial): x.xreplace(
            {s: sp.Symbol(plain(s), real=True) for s in x.free_symbols}
        )
        for monomial, x in terms.items()
    }


@pytest.mark.parametrize(
    "make",
    [
        lambda: gg.models.dot_majorana(),
        lambda: gg.models.anderson(),
        lambda: gg.models.minimal_kitaev(),
        lambda: gg.models.kitaev_chain(3),
        lambda: gg.models.double_dot(interacting=True, overlap=True, canting=True),
        lambda: by_hand(
            "1e-7 eps a† a + (z exp(I phi/2) a† b + h.c.) - 0.25 b† b", "complex = ['z']"
        ),
        lambda: by_hand("(delta t + Delta mu + t_tilde_so + epsilon_tilde) d† d"),
        lambda: gg.Model(sp.I * sp.prod(gg.majoranas("a b", square=1))),
    ],
)
def test_what_a_model_prints_reads_back(make):
    model = make()
    assert renamed(gg.from_latex(model._repr_latex_())) == renamed(model)


def test_a_derivation_and_open_sums_read_back():
    chain = gg.from_latex(r"\sum_j [\epsilon_j n_j + (t^* c_j^\dagger c_{j+1} + h.c.)] + u\, n_N")
    assert gg.from_latex(chain._repr_latex_()) == chain
    model = gg.models.dot_majorana()
    exported = gg.green(model, "d").latex("fragment")
    display = re.search(r"\\begin\{align\*\}.*?\\end\{align\*\}", exported, re.DOTALL)[0]
    assert gg.from_latex(display, leads=model.leads, params=model.params) == model


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(k, marks=pytest.mark.long) for k in range(30, 300))]
)
def test_random_models_in_random_styles_read_back(seed):
    text, arguments, expected = random_model(seed)
    assert difference(gg.from_latex(text, **arguments).subs({"N": SITES}), expected) is None


@pytest.mark.slow
def test_damaged_texts_are_read_or_refused():
    texts = [text for text, _ in SAME] + [random_model(seed)[0] for seed in range(5)]
    outcomes = [read_or_refuse(damaged(seed, texts)) for seed in range(300)]
    assert 0 < sum(outcomes) < len(outcomes)


@pytest.mark.long
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer of CPU time")
@pytest.mark.parametrize("start", range(1000, 11_000, 1000))
def test_no_damaged_text_crashes_or_hangs(start):
    texts = [text.replace("‸", "") for text, _ in SAME + REFUSED]
    texts += [random_model(seed)[0] for seed in range(20)]
    before = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail(f"This hangs: {text}"))
    try:
        for seed in range(start, start + 1000):
            text = damaged(seed, texts)
            signal.setitimer(signal.ITIMER_VIRTUAL, 30)
            read_or_refuse(text)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize(
    "text",
    [
        r"\def\a{\a\a} \a",
        "(" * 60 + r"d^\dagger d" + ")" * 60,
        "{" * 5000 + "}" * 5000,
        r"\sum_{i=1}^{9999} \sum_{j=1}^{9999} c_i^\dagger c_j",
        r"10^{10^{10}} d^\dagger d",
        r"(a^\dagger a + 1)^{99}",
        "x" * (limits.FILE_BYTES + 1),
        "H = H_0,"
        + ",".join(f"H_{{{k}}} = H_{{{k + 1}}}" for k in range(300))
        + r", H_{300} = d^\dagger d",
    ],
    ids=range(8),
)
def test_the_limits_of_model_files_hold(text, monkeypatch):
    monkeypatch.setattr(limits, "TERMS", 50_000)
    with pytest.raises(gg.LimitError):
        gg.from_latex(text)


FILE = r"""
majoranas = ["gamma"]
majorana_square = 1
latex = '''
H = \sum_j \mu_j c_j^\dagger c_j + \sum_j (t c_j^\dagger c_{j+1} + h.c.)
  + \sum_k (V_k a_k^\dagger c_N + h.c.) + w (c_1^\dagger - c_1) \gamma
'''
[leads.L]
kind = "wide_band"
modes = ["a"]
[parameters]
N = 2
mu = 0.5
t = 1
V = "t/2"
w = 0
"""


def test_a_model_file_takes_latex():
    model = gg.loads(FILE)
    assert list(model.modes) == ["c_1", "c_2", "gamma", "a"]
    assert model.modes["gamma"] ** 2 == 1
    G = 1 / (-0.5 - 1 / (-0.5 + 0.25j))
    assert gg.ldos(model, "c_1", 0) == pytest.approx(-G.imag / np.pi)
    assert "N" in gg.loads(FILE.replace("N = 2\n", "")).symbols


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"\mu_j", r"\muu_j", r"line 5, column 12: \\muu has no meaning"),
        ("latex =", "hamiltonian = 'x'\nlatex =", "latex and hamiltonian"),
        ('["a"]', '["b"]', "b of the lead L"),
        ("w = 0", "W2 = 0", "W2 is not used"),
    ],
)
def test_errors_in_a_file_name_their_cause(old, new, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.loads(FILE.replace(old, new))


def test_a_file_declares_spins_and_bosons():
    head = 'spins = {S = "1"}\nbosons = {b = 3}\n'
    text = r"""\frac J2 \sum_{ss'} \vec S \cdot d_s^\dagger \vec\sigma_{ss'} d_{s'} + D (S^z)^2
        + E (S_+^2 + S_-^2) + w b^\dagger b + g n_d (b + b^\dagger)"""
    expected = f"""J dot(S, spin(d_up, d_dn)) + D S_z^2 + E (S_plus^2 + S_minus^2) + w b† b
        + g ({UP} + {DN})(b + b†)"""
    by_grammar = gg.loads(f"{head}fermions = ['d_up', 'd_dn']\nhamiltonian = '''{expected}'''")
    assert difference(gg.loads(f"{head}latex = '''{text}'''"), by_grammar) is None


def test_the_command_reads_it_and_sets_its_size(tmp_path, capsys):
    (path := tmp_path / "chain.toml").write_text(FILE, "utf-8")
    assert not main(["solve", str(path), "--set", "N=3", "--of", "c_3"])
    assert "mu_3" in capsys.readouterr().out
