import tomllib
import warnings

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import REFERENCE

import gaussgraph as gg
from gaussgraph.model.model import system_of

PLAIN = '''# Modèle
fermions = ["d1", "c"]
majoranas = ["gamma"]
hamiltonian = """
  epsilon_1 d1† d1 - mu^2 d1† d1
+ (sqrt(Gamma) c† d1 + t d1† gamma + h.c.)
"""

[leads.L]
kind = "flat_band"
modes = ["c"]
half_width = 4

[parameters]
epsilon_1 = -0.25
mu = 0.5
Gamma = 0.5
t = 1
'''
GRID = np.linspace(-2, 2, 9)


def spectrum(model):
    return gg.ldos(model, "d1", GRID)


def hamiltonian(text, more=""):
    return gg.loads(f"fermions = [\"a\", \"b\", \"c[1..3]\"]\nhamiltonian = '''{text}'''\n{more}")


@pytest.mark.parametrize("path", sorted(REFERENCE.glob("*.toml")), ids=lambda p: p.stem)
def test_reference_files_load_as_they_are(path):
    assert gg.load(path).leads


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    (tmp_path / "m.toml").write_bytes(PLAIN.replace("\n", newline).encode(encoding))
    assert gg.load(tmp_path / "m.toml") == gg.loads(PLAIN)


@pytest.mark.parametrize(
    "changes",
    [
        {"fermions": "Fermions", "hamiltonian": "HAMILTONIAN", "[leads": "[Leads", "kind": "Kind"},
        {"flat_band": "Flat-Band", "half_width": "HALF_WIDTH", "[parameters]": "[Parameters]"},
        {"epsilon_1": "ε₁", "Gamma": "Γ", "gamma": "γ", "mu": "µ"},
        {"epsilon_1 d1† d1": "ϵ₁ d₁† d₁", "sqrt(Gamma)": "√Γ", "^2": "²"},
        {"-": "−", " ": "\u00a0"},
        {"h.c.": "H.c."},
        {"h.c.": "hc"},
        {"^": "**", " d1†": " * d1†"},
        {"d1†": "dag(d1)", "c†": "c^†"},
        {'"""': "'''", "†": r"^\dagger", "(Gamma)": r"(\Gamma)"},
        {"= 0.5": '= "0.5"', "= 4": '= "4"'},
        {"= 0.5": "= 1/2  # half", "-0.25": "-.25", "= 4": "= 4.D0"},
        {"-0.25": '"-U/2"\nU = "mu"'},
        {'["c"]': '"c"', '"flat_band"': "“flat_band”"},
        {"Gamma =": "GAMMA ="},
        {"t d1": "t' d1", "t = 1": "t' = 1"},
    ],
)
def test_files_as_people_type_them(changes):
    text = PLAIN
    for old, new in changes.items():
        text = text.replace(old, new)
    assert spectrum(gg.loads(text)) == pytest.approx(spectrum(gg.loads(PLAIN)), rel=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("+ (sqrt", "+ * (sqrt", r"line 6, column 3: Expected a number"),
        ("h.c.)", "h.c.", "line 6, column 3: This bracket is never closed"),
        ("c† d1", "c† d_1", "line 6, column 19: d_1 is not a declared mode.*Did you mean d1"),
        ("t d1†", "t dl†", "line 6.*dl has a dagger"),
        ("c†", r"c^\dagger", "line 6, column 18.*single quotes"),
        ("t d1†", r"\tau d1†", "line 6.*backslash"),
        (
            "(sqrt(Gamma) c† d1 + t d1† gamma + h.c.)",
            "t d1† gamma + h.c.",
            r"double.*\(t\*d1†\*gamma \+ h.c.\)",
        ),
        ("half_width", "halfwith", "line 12.*Did you mean half_width"),
        ("half_width = 4", "", "needs half_width"),
        ("flat_band", "flat", "line 9.*Did you mean flat_band"),
        ("majoranas", "majorana", "line 3.*Did you mean majoranas"),
        ('["c"]', '["cc"]', "cc of the lead L.*Did you mean c"),
        ("Gamma = ", "Gama = ", "line 17.*Gama is not used.*Did you mean Gamma"),
        ("mu = 0.5", "mu = 0,5", "line 16.*decimals with a point"),
        ("mu = 0.5", "mu = true", "Expected a number"),
        ("mu = 0.5", 'mu = "2 mu"', "circle"),
        ("mu = 0.5", 'mu = "I"', "complex"),
        ("mu = 0.5", "mu 0.5", "line 16, column"),
        ("Gamma = 0.5", "Gamma = -1", "must not be negative"),
        ('["gamma"]', '["d1"]', "another mode"),
        ("mu^2", "__import__('os').system('ls')", "no meaning"),
        ("mu^2 d1† d1", "mu n_1", "number operator as d† d"),
        ("mu^2", "1/0", "divides by zero"),
    ],
)
def test_faults_are_named_with_their_place(old, new, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.loads(PLAIN.replace(old, new))


def test_a_letter_of_an_unknown_code_page_is_not_guessed(tmp_path):
    (tmp_path / "m.toml").write_bytes(PLAIN[9:].replace("Gamma", "Γ").encode("cp1253"))
    with pytest.raises(gg.ParseError, match="UTF-8"):
        gg.load(tmp_path / "m.toml")


def test_sympys_special_names_are_parameters():
    names = ["gamma", "Gamma", "beta", "E", "S", "N", "lambda", "i", "O"]
    assert set(hamiltonian(f"({' + '.join(names)}) a† a").symbols) == set(names)


def test_hermitian_conjugates():
    model = hamiltonian(
        "z a† b + h.c. + exp(I phi) a b + h.c. + I (a† c[1] - h.c.)", 'complex = ["z"]'
    )
    a, b, c = gg.fermions("a b c_1")
    z, phi = sp.Symbol("z"), sp.Symbol("phi", real=True)
    expected = gg.plus_hc(z * gg.dag(a) * b + sp.exp(sp.I * phi) * a * b + sp.I * gg.dag(a) * c)
    assert system_of(model).hamiltonian == system_of(gg.Model(expected)).hamiltonian


def test_a_hundred_sites_in_three_lines():
    model = gg.loads('''fermions = ["c[0..99]"]
        hamiltonian = """sum(j = 0..99, -mu c[j]† c[j])
          + sum(j = 0..98, -t c[j]† c[j+1] + Delta c[j]† c[j+1]† + h.c.)"""''')
    params, expected = (
        {"mu": 0.3, "t": 1, "Delta": 0.4},
        gg.green(gg.models.kitaev_chain(100), "c0"),
    )
    assert gg.green(model, "c[0]").lambdify()(0.1j, params) == pytest.approx(
        expected.lambdify()(0.1j, params)
    )


def test_sizes_rings_and_indexed_parameters():
    ring = gg.loads("""fermions = ["c[1..N]"]
        hamiltonian = "sum(j = 1..N, t[j] c[j]† c[j % N + 1] / N + h.c.)"
        [parameters]
        N = 4
        "t[1..4]" = 4""")
    assert set(ring.symbols) == {"t_1", "t_2", "t_3", "t_4"}
    assert np.array(gg.bound_states(ring, "c_1")) == pytest.approx(
        np.array([[-2, 0.25], [0, 0.5], [2, 0.25]])
    )
    assert not hamiltonian("N c[N]† c[N]", "[parameters]\nN = 2").symbols
    with pytest.raises(gg.ParseError, match=r"c\[4\] is not among"):
        hamiltonian("sum(j = 1..3, c[j]† c[j+1] + h.c.)")


def test_every_kind_of_lead_in_a_file(tmp_path):
    (tmp_path / "band.csv").write_text("-4,0.3183098861837907\n4,0.3183098861837907\n")
    kinds = {
        '"tabulated"\nfile = "band.csv"': gg.FlatBand("c", half_width=4),
        '"custom"\ng = "(log(ω + 4) - log(omega - 4))/pi"': gg.FlatBand("c", half_width=4),
        '"periodic"\ncell = [["mu"]]\nhopping = [[2]]': gg.Chain("c", hopping=2, onsite=0.5),
    }
    for text, lead in kinds.items():
        (tmp_path / "m.toml").write_text(
            PLAIN.replace("half_width = 4", "").replace('"flat_band"', text)
        )
        expected = spectrum(gg.loads(PLAIN).with_leads({"L": lead}))
        assert spectrum(gg.load(tmp_path / "m.toml")) == pytest.approx(expected)


LIMITS = [
    "9^9^9 a† a",
    "((9^99)^99)^99 a† a",
    "exp(exp(exp(9.0))) a† a",
    "1e999999999 a† a",
    "9" * 5000,
    "sum(j = 1..10^12, a† a)",
    "sum(j = 1..1000000000000, a† a)",
    "sum(j = 1..10^5, k = 1..10^5, a† a)",
    "sum(j = 1..10^5, k = j..j + 99, a† a)",
    "(" * 10_000 + "a† a" + ")" * 10_000,
    "x^" * 10_000 + "2",
    "(a† a)^1000",
    "sum(j = 1..3, x[j] c[j]† + y[j] c[j])^16",
    "x " * 1_100_000,
]


@pytest.mark.parametrize("text", LIMITS, ids=lambda text: text[:30])
def test_limits_are_named(text):
    with pytest.raises(gg.LimitError, match="limit of"):
        hamiltonian(text)


@pytest.mark.parametrize(
    "text",
    ['fermions = ["c[1..10^6]"]', "x = " + "[" * 10_000, "a" + ".a" * 10_000 + "= 1"],
    ids=len,
)
def test_limits_outside_the_hamiltonian(text):
    with pytest.raises(gg.LimitError, match="limit of"):
        gg.loads(text)


def model_or_error(text):
    try:
        with warnings.catch_warnings(action="ignore", category=gg.InputWarning):
            assert isinstance(gg.loads(text), gg.Model)
    except gg.GaussGraphError as error:
        assert str(error)


PIECES = [
    *"ab()[]+-*/^†,=%I xzγ₁²√½'\\.",
    "c",
    "0",
    "1",
    "9",
    "0.",
    "1e9",
    "..",
    "h.c.",
    "sum(j=1..2,",
    "j",
]
PIECES += ["sqrt(", "exp(", "log(", "tan(", "conj(", "dag(", "a† a", "a† b", "pi", "omega"]
ATOMS = st.sampled_from(["0", "0.0", "1", "2.5", "99", "x", "I", "pi", "a", "a†", "b", "a† b"])
FORMS = [
    "({} + {})",
    "({} - {} + h.c.)",
    "{} {}",
    "{}/({})",
    "({})^({})",
    "sqrt({}) {}",
    "log({}) {}",
    "tan({}) exp({})",
]
EXPRESSIONS = st.recursive(
    ATOMS, lambda x: st.builds(str.format, st.sampled_from(FORMS), x, x), max_leaves=8
)


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(PIECES), max_size=14).map("".join)
    | st.text()
    | EXPRESSIONS.map("{} a† a".format)
)
def test_any_hamiltonian_gives_a_model_or_an_error(text):
    model_or_error(f"fermions = ['a', 'b', 'c[1..2]']\nhamiltonian = '''{text} '''")


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.integers(0, len(PLAIN)),
    st.integers(0, 12),
    st.text(max_size=5) | st.sampled_from(["[]", "{}", "[[1]]", "nan", '"', "\n", "= 1"]),
)
def test_any_damage_gives_a_model_or_an_error(at, length, text):
    model_or_error(PLAIN[:at] + text + PLAIN[at + length :])


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.from_regex(
        r"0x[0-9a-fA-F](_?[0-9a-fA-F]){0,9}|0o[0-7](_?[0-7]){0,9}|0b[01](_?[01]){0,9}"
        r"|[-+]?(0|[1-9](_?[0-9]){0,21})(\.[0-9](_?[0-9]){0,20})?([eE][-+]?[01]?[0-9](_?[0-9])?)?",
        fullmatch=True,
    )
)
def test_every_toml_number_keeps_its_value(text):
    value = tomllib.loads(f"x = {text}")["x"]
    lead = f'[leads.L]\nkind = "periodic"\nmodes = "b"\nhopping = 1\ncell = [[{text}]]\n'
    model = hamiltonian(
        "x a† a + y (a† b + h.c.)", f'{lead}[parameters]\nx = {text} # c\ny = "{text}"'
    )
    found = [*model.params.values(), model.leads["L"].settings["cell"][0]]
    assert [type(value)(x) for x in found] == [value] * 3


@pytest.mark.parametrize("text", ["inf", "-inf", "nan", "+nan", "1e999", "1e-999"])
def test_a_toml_number_without_a_double_is_refused(text):
    with pytest.raises(gg.ParseError, match=r"finite|limit"):
        hamiltonian("x a† a", f"[parameters]\nx = {text}")


def test_special_functions_in_a_files_g():
    lead = '[leads.L]\nkind = "custom"\nmodes = "b"\ng = "{}"\n'
    square = lead.format("2/(pi omega) elliptic_k(1/omega^2)")
    model = hamiltonian("0.1 a† a + (0.5 a† b + h.c.)", square)
    assert gg.ldos(model, "a", 0.3) == pytest.approx(0.74772853)
    named_so = hamiltonian("a† b + h.c.", lead.format("-I erf(2)") + "[parameters]\nerf = 3")
    assert gg.ldos(named_so, "a", 0) == pytest.approx(1 / (6 * np.pi))


@pytest.mark.parametrize("number", ["1.5D-3", "0x10", "0b11"])
def test_a_number_that_would_read_as_a_product_is_refused(number):
    with pytest.raises(gg.ParseError, match="one number or a product"):
        gg.loads(PLAIN.replace("mu^2", number))
    assert "D" in gg.loads(PLAIN.replace("mu^2", "(1.5D - 3) mu")).symbols


def test_a_date_is_no_difference():
    with pytest.raises(gg.ParseError, match="1979"):
        gg.loads(PLAIN.replace("half_width = 4", "half_width = 1979-05-27"))
