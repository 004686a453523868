"""The geometry of pictures, read from their DOT; their names; and the page in a browser."""

import itertools
import pickle
import re
import shutil
import subprocess

import matplotlib as mpl
import matplotlib.image
import numpy as np
import pygraphviz
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.textpath import TextPath
from oracles import ROOT
from playwright.sync_api import sync_playwright
from sympy.physics.quantum.fermion import FermionOp
from test_render import awkward_model

import gaussgraph as gg
from gaussgraph import dag, plus_hc
from gaussgraph.algebra.names import typeset
from gaussgraph.cli import main
from gaussgraph.model.library import NAMED
from gaussgraph.render.pictures.typesetting import font, for_matplotlib

VERTICES = ("particle", "hole", "majorana", "lead", "block")


class Drawn:
    """What Graphviz reads from a picture's source."""

    def __init__(self, picture):
        self.graph = pygraphviz.AGraph(string=picture.dot)
        self.nodes = [n for n in self.graph.nodes() if n.attr["class"] != "matrix"]
        self.centres = np.array([self.points(n.attr["pos"])[0] for n in self.nodes])
        self.sizes = 72 * np.array([[n.attr["width"], n.attr["height"]] for n in self.nodes], float)

    @staticmethod
    def points(text):
        return np.array(re.findall(r"-?[0-9.]+", text), float).reshape(-1, 2)

    def texts(self, *roles):
        return [n.attr["texlbl"] for n in self.nodes if n.attr["class"] in roles]

    def places(self):
        """Of each vertex by its name, panel after panel."""
        found = {}
        for node, centre in zip(self.nodes, self.centres):
            if node.attr["class"] in VERTICES:
                found.setdefault(node.attr["texlbl"].split("$")[1], []).append(centre)
        return found

    def overlaps(self):
        depth = (self.sizes[:, None] + self.sizes) / 2 - abs(self.centres[:, None] - self.centres)
        covering = np.argwhere(np.triu((depth > 0.05).all(axis=-1), 1))
        found = [(self.nodes[i].attr["texlbl"], self.nodes[j].attr["texlbl"]) for i, j in covering]
        t = np.linspace(0, 1, 300)[:, None]
        solid = np.array([n.attr["class"] != "label" for n in self.nodes])
        for edge in self.graph.edges():
            a, b, c, d = self.points(edge.attr["pos"])[-4:]
            curve = (1 - t) ** 3 * a + 3 * t * (1 - t) ** 2 * b + 3 * t**2 * (1 - t) * c + t**3 * d
            hit = (abs(curve[:, None] - self.centres) < self.sizes / 2).all(axis=-1).any(axis=0)
            found += [
                (edge, self.nodes[k])
                for k in np.flatnonzero(hit & solid)
                if self.nodes[k] not in edge
            ]
        return found


def gallery():
    """The pictures of the manual's guide, each of which ends a cell."""
    page = (ROOT / "docs" / "guides" / "pictures.md").read_text("utf-8")
    space, pictures = {}, []
    for cell in re.findall(r"^```{code-cell}.*?\n(.*?)^```", page, re.S | re.M):
        *statements, last = cell.strip().splitlines()
        exec("\n".join(statements), space)
        pictures.append(eval(last, space))
    return pictures


FOR_NRG = "interacting|anderson|holstein|kondo|shiba|josephson"


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in NAMED if not re.search(FOR_NRG, x)])
def test_nothing_overlaps_in_the_ready_made_models(name):
    small = {"rashba_wire": lambda: gg.models.rashba_wire(3)}
    model = small.get(name, NAMED[name])()
    mode = next(x for x in model.modes if not x.endswith("_up") or name == "rashba_wire")
    assert Drawn(gg.green(model, mode).draw()).overlaps() == []


def random_model(seed):
    """Up to 12 vertices, of any density."""
    rng = np.random.default_rng(seed)
    pairing, density = rng.random() < 0.5, rng.uniform(0.15, 0.9)
    majoranas = int(rng.integers(3)) * pairing
    count = int(rng.integers(2, 6 if pairing else 13))
    modes = [
        gg.fermions(f"f{k // 2}_{'up' if k % 2 else 'dn'}" if seed % 3 == 0 else f"f{k}")
        for k in range(count)
    ]
    modes += [gg.majoranas(f"g{k}", square=1) for k in range(majoranas)]
    H, t, e = 0, sp.Symbol("t"), sp.Symbol("epsilon", real=True)
    for k, (a, b) in enumerate(itertools.combinations(modes, 2)):
        if rng.random() < density or modes.index(b) == modes.index(a) + 1:
            H += plus_hc(
                (t, sp.I * e, sp.I + k)[k % 3] * dag(a) * (dag(b) if pairing and k % 2 else b)
            )
    leads = {"L": gg.WideBand(modes[1])} if count > 2 else {}
    return gg.Model(H + e * dag(modes[0]) * modes[0], leads), modes[0]


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_nothing_overlaps_in_random_graphs(seed):
    assert Drawn(gg.green(*random_model(seed)).draw()).overlaps() == []


@pytest.mark.slow
def test_texts_fit_their_shapes():
    drawn = Drawn(gg.green(gg.models.double_dot(lead="continuum"), "d1").draw())
    for node, size in zip(drawn.nodes, drawn.sizes):
        lines = re.findall(r"\$([^$]+)\$", node.attr["texlbl"])
        inks = [
            np.ptp(TextPath((0, 0), for_matplotlib(x)[0], prop=font()).vertices[:-1], axis=0)
            for x in lines
        ]
        assert (
            max(ink[0] for ink in inks) <= size[0] + 2
            and sum(ink[1] for ink in inks) <= size[1] + 2
        )


@pytest.mark.slow
def test_every_character_of_a_name_can_be_set():
    for character in (*map(chr, range(32, 127)), "ж", "é", "∂", "中"):
        tex = typeset(f"x{character}y").latex()
        assert (
            for_matplotlib(tex)[0].replace("&", r"\&").replace("♯", r"\#") == f"${tex}$"
            or not character.isascii()
        )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_gallery_has_no_overlap_and_compiles_as_tikz(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pictures = gallery()
    assert len(pictures) >= 6
    assert [Drawn(picture).overlaps() for picture in pictures] == [[]] * len(pictures)
    body = "\n\n".join(picture.tikz for picture in pictures)
    head = r"\documentclass{article}\usepackage{amsmath,tikz}\begin{document}"
    (tmp_path / "g.tex").write_text(f"{head}\n{body}\n\\end{{document}}", "ascii")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "g.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert run.returncode == 0, run.stdout[-1500:].decode()


def test_the_layout_follows_the_model_and_all_panels_share_it():
    at = Drawn(gg.green(gg.models.double_dot(), "d1").draw(columns=9)).places()
    y = {name: points[0][1] - at[r"\gamma"][0][1] for name, points in at.items()}
    assert y["c"] > y["d_{1}"] == y["d_{2}"] > 0
    assert [y[r"d_{1}^{\dagger}"], y[r"c^{\dagger}"]] == pytest.approx(
        [-y["d_{1}"], -y["c"]], abs=0.02
    )
    assert np.ptp(np.subtract(at["d_{1}"][:6], at[r"\gamma"]), axis=0).max() < 0.03
    at = Drawn(gg.flow_graph(gg.models.rashba_wire(3, leads=True), "c0_up").draw()).places()
    row = np.array(
        [
            at[name][0]
            for name in (
                r"l_{\uparrow}",
                *(rf"c_{{{k}\uparrow}}" for k in range(3)),
                r"r_{\uparrow}",
            )
        ]
    )
    assert np.ptp(row[:, 1]) == 0 and np.all(np.diff(row[:, 0]) > 0)
    assert at[r"c_{1\downarrow}"][0][0] == row[2, 0]


def test_the_user_can_give_positions():
    G = gg.green(gg.models.double_dot(), "d1")
    drawn = Drawn(G.draw(step=0, positions={"d1": (10, 30), "d2": (0, 20), "gamma": (10, 10)}))
    at = {name: points[0] for name, points in drawn.places().items()}
    assert at["d_{1}"][0] == at[r"\gamma"][0] == at[r"d_{1}^{\dagger}"][0] > at["d_{2}"][0]
    assert at["d_{1}"][1] > at["d_{2}"][1] > at[r"\gamma"][1] > at[r"d_{1}^{\dagger}"][1]
    assert drawn.overlaps() == []


@pytest.mark.slow
def test_pictures_have_the_formulas_names_and_drop_no_definition():
    G = gg.green(gg.models.double_dot(), "d1")
    last = " ".join(Drawn(G.draw(step=4)).texts(*VERTICES, "label"))
    for name in (
        r"\epsilon_{\mathrm{DQD}}^{+}",
        r"\epsilon_{\mathrm{DQD}}^{-}",
        "T_{+}",
        "T_{-}",
        r"\epsilon_{M}",
    ):
        assert name in last and name in G.latex() and f"{{${name}$}}" in G.latex("fragment")
    chain = gg.green(gg.models.kitaev_chain(3), "c0").named({"E_{c0}": "Xi"})
    for picture in (chain.draw(), chain.draw(step=4)):
        drawn = Drawn(picture)
        defined = {x.split(" = ")[0][1:] for x in drawn.texts("text")}
        used = set(
            re.findall(
                r"\\Xi|[DETW]_\{(?:[^{}]|\{[^{}]*\})*\}(?:\^\{\\mathrm\{\(\d+\)\}\})?",
                " ".join(drawn.texts(*VERTICES, "label", "text")),
            )
        )
        assert r"\Xi" in used and used <= defined


@pytest.mark.slow
def test_marks_groups_blocks_and_roots():
    G = gg.green(gg.models.double_dot("symmetric"), "d1")
    before, after = (Drawn(G.draw(step=k)).graph for k in (0, 1))
    assert [n.attr["penwidth"] for n in before.nodes()].count("2.4") == 1
    assert [[e.attr["penwidth"] for e in x.edges()].count("2") for x in (before, after)] == [0, 1]
    titles = [
        sum("remove" in x for x in Drawn(G.draw(grouped=x)).texts("text")) for x in (False, True)
    ]
    assert titles == [6, 4]
    wire = Drawn(gg.green(gg.models.rashba_wire(3), "c0_up", blocks=True).draw(step=0))
    assert len(wire.texts(*VERTICES)) == len(wire.texts("block")) == 3
    d, c = gg.fermions("d c")
    half = gg.Model(plus_hc(sp.sqrt(sp.Symbol("Gamma", positive=True) / 2) * dag(d) * c))
    assert Drawn(gg.flow_graph(half, d).draw()).texts("label") == [r"$\sqrt{\Gamma/2}$"]


@pytest.mark.slow
def test_a_column_in_grey(tmp_path):
    picture = gg.green(gg.models.double_dot(), "d1").draw(
        tmp_path / "g.pdf", width="column", grey=True, grouped=True
    )
    width = float(re.search(rb"MediaBox \[ 0 0 ([0-9.]+)", (tmp_path / "g.pdf").read_bytes())[1])
    assert (
        200 < width <= 8.6 / 2.54 * 72 + 0.01
        and float(re.search(r"scale=([0-9.]+)", picture.tikz)[1]) >= 0.7
    )
    picture.save(tmp_path / "g.png")
    assert np.ptp(matplotlib.image.imread(tmp_path / "g.png")[..., :3], axis=-1).max() == 0
    assert Drawn(gg.flow_graph(gg.models.kitaev_chain(8), "c0").draw(width=5)).overlaps() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "mark"),
    [
        ("png", b"PNG"),
        ("svg", b"<svg"),
        ("pdf", b"%PDF"),
        ("dot", b"digraph"),
        ("tex", b"tikzpicture"),
    ],
)
def test_every_format_with_awkward_names_and_nothing_installed(tmp_path, monkeypatch, suffix, mark):
    monkeypatch.setenv("PATH", "")
    path = tmp_path / f"graph.{suffix}"
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        pickle.loads(pickle.dumps(gg.green(*awkward_model()).draw(step=1))).save(path)
    assert mark in path.read_bytes()[:400]
    if suffix == "dot":
        image = pygraphviz.AGraph(str(path)).draw(format="svg", prog="nop2").decode()
        assert all(text in image for text in ("ν", "λ", "ρ", "lead:L", "&lt;b&gt;&amp;"))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"path": "a.bmp"}, gg.FileError, "format"),
        ({"path": "no/such/a.png"}, gg.FileError, "no folder"),
        ({"width": 1}, gg.ParameterError, r"needs a width of \d\.\d cm"),
        ({"width": "wide"}, gg.ParameterError, "centimetres"),
        ({"columns": 0}, gg.ParameterError, "whole number"),
        ({"positions": {"d": (0, 0), "gamma": (0, 0)}}, gg.ParameterError, "at one place"),
        ({"positions": {"d": 1}}, gg.ParameterError, "pair"),
        ({"positions": {"e": (0, 0)}}, gg.ModelError, "no operator e"),
    ],
)
def test_bad_requests(options, error, message):
    with pytest.raises(error, match=message):
        gg.green(gg.models.dot_majorana(), "d").draw(**options)


@pytest.mark.slow
def test_a_graph_past_the_limit_is_refused():
    with pytest.raises(gg.LimitError, match="limit of 300"):
        gg.green(gg.models.kitaev_chain(200), "c0").draw()


def test_the_command_has_the_same_choices(tmp_path):
    flags = ["--grouped", "--grey", "--width", "12", "--at", "d=0,1", "--at", "gamma=1,0"]
    assert main(["draw", "dot_majorana", *flags, "-o", str(tmp_path / "g.tex")]) == 0
    G, positions = gg.green(gg.models.dot_majorana(), "d"), {"d": (0, 1), "gamma": (1, 0)}
    assert (tmp_path / "g.tex").read_text() == G.draw(
        grouped=True, grey=True, width=12, positions=positions
    ).tikz + "\n"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_reader_steps_through_it_in_a_browser(tmp_path):
    name = '"><b id="active">x</b><script>document.title="ran"</script>'
    a, (b, c), t = (
        FermionOp(sp.Symbol(name)),
        gg.fermions("b c"),
        sp.Symbol("</style><i>t", real=True),
    )
    G = gg.green(gg.Model(plus_hc(t * dag(c) * b + t * dag(b) * a) + t * dag(b) * b), c)
    picture = G.draw(interactive=True)
    assert G.draw()._repr_html_() is None and picture._repr_png_().startswith(b"\x89PNG")
    (page_file := tmp_path / "twice.html").write_text(
        '<meta charset="utf-8">' + picture._repr_html_() + picture._repr_html_(), "utf-8"
    )
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(page_file.as_uri())
        first, second = page.locator("body > div").all()
        assert name in first.locator(".graph:visible").inner_text()
        assert page.title() != "ran" and page.locator("script, b, i").count() == 0
        counts = []
        for step in (1, 2):
            first.locator(".next:visible").click()
            assert first.locator(".graph:visible").inner_text().startswith(f"After {step} step")
            counts.append(first.locator(".names:visible").count())
        assert counts[0] < counts[1] and "G = " in first.locator(
            ".names:visible img"
        ).last.get_attribute("alt")
        page.keyboard.press("ArrowLeft")
        assert first.locator(".graph:visible").inner_text().startswith("After 1 step")
        assert second.locator(".graph:visible").inner_text().startswith("After 0 steps")
        assert page.evaluate("[...document.images].every(x => x.naturalWidth > 0)")
        assert [url for url in asked if not url.startswith("data:")] == [page_file.as_uri()]
        browser.close()
