"""The README's output is true, and the manual is complete.

Sphinx runs the manual's notebook cells (`make docs`). The blocks that it only prints run here.
"""

import doctest
import inspect
import pkgutil
import re
import shlex
from functools import cached_property

import matplotlib.pyplot as plt
import pytest
import sympy as sp
from oracles import ROOT

import gaussgraph as gg
import gaussgraph.cli
import nrg
import nrg.cli
from gaussgraph.leads.lead import Lead

README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(page for page in DOCS.rglob("*.md") if "_build" not in page.parts)]
PRINTED_BLOCK = re.compile(r"^```(toml|sh)\n(.*?)^```", re.S | re.M)
API_DIRECTIVE = re.compile(
    r"^\.\. (currentmodule|auto(?:function|class|exception)):: ([\w.]+)", re.M
)
COMMANDS = {"gaussgraph": gaussgraph.cli.main, "gaussgraph-nrg": nrg.cli.main}
PACKAGES = {"gg": gg, "gg.models": gg.models, "gg.plot": gg.plot, "nrg": nrg, "nrg.plot": nrg.plot}


def test_the_readme_shows_true_output():
    failed, attempted = doctest.testfile(str(README), module_relative=False, encoding="utf-8")
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if "tutorials" not in page.parts and PRINTED_BLOCK.search(page.read_text("utf-8"))
    ],
    ids=lambda page: page.name,
)
def test_printed_files_load_and_printed_commands_run(page, tmp_path, monkeypatch):
    """A TOML block starts with `# name.toml`, and is saved under that name for later commands."""
    monkeypatch.chdir(tmp_path)
    for language, text in PRINTED_BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            path = tmp_path / text.split()[1]
            path.write_text(text, "utf-8")
            assert gg.load(path).modes
        else:
            for line in text.splitlines():
                name, *arguments = shlex.split(line, comments=True)
                assert name not in COMMANDS or COMMANDS[name](arguments) == 0, line
    plt.close("all")


def api_entries():
    """The names on the API pages: `gg.ldos`, or the full path of a class that is only returned."""
    entries = set()
    for page in (DOCS / "reference" / "api").glob("*.md"):
        for directive, name in API_DIRECTIVE.findall(page.read_text("utf-8")):
            if directive == "currentmodule":
                module = name
            else:
                entries.add(name if module == "None" else f"{module}.{name}")
    return entries


def test_the_api_pages_have_every_public_name():
    public = {
        f"{prefix}.{name}" for prefix, package in PACKAGES.items() for name in package.__all__
    }
    without_docstring = {"gg.omega", "gg.__version__", "nrg.__version__"}
    entries = {name for name in api_entries() if name.rpartition(".")[0] in PACKAGES}
    assert entries == public - set(PACKAGES) - without_docstring


@pytest.mark.slow
def test_the_api_pages_have_the_objects_that_users_get_back():
    documented = {
        pkgutil.resolve_name(name)
        for name in api_entries()
        if name.rpartition(".")[0] not in PACKAGES
    }
    model = gg.models.dot_majorana(spinful=True)
    G = gg.green(model, "d_dn")
    result = nrg.solve(gg.models.shiba_dot(), temperature=0, Lambda=4, z=1, keep=300)
    returned = [G.lambdify(), G.draw(), G.steps[0], G.definitions[0]]
    returned += [gg.signatures(model, "d"), gg.scattering_matrix(model, 0)]
    returned += [gg.eigenstates(model), gg.eigenstates(model).majoranas()]
    returned += [result.checks, result.ground_state()]
    assert {type(thing) for thing in returned} <= documented


def documented_objects():
    """Each function, class, method and property of the API pages, by the name that it has there."""
    objects = {}
    for entry in api_entries():
        prefix, _, name = entry.rpartition(".")
        thing = (
            getattr(PACKAGES[prefix], name) if prefix in PACKAGES else pkgutil.resolve_name(entry)
        )
        objects[entry] = thing
        if not inspect.isclass(thing) or issubclass(thing, Lead):
            continue
        for member, value in inspect.getmembers(thing):
            function = value.fget if isinstance(value, property) else getattr(value, "func", value)
            ours = str(getattr(function, "__module__", "")).startswith(("gaussgraph", "nrg"))
            if ours and inspect.isroutine(function) and not member.startswith("_"):
                objects[f"{entry}.{member}"] = value
    return objects


def gaps_in_docstring(thing):
    text = inspect.getdoc(thing)
    if not text:
        return ["a docstring"]
    if inspect.isclass(thing):
        # The classes that users never create are shown by the examples of their functions.
        created_by_users = issubclass(thing, (Lead, gg.Model))
        if not created_by_users:
            return []
    elif not inspect.isroutine(thing) or isinstance(thing, cached_property):
        return []
    signature = inspect.signature(thing)
    headings = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    \S", text, re.M)
    described = set(re.findall(r"\w+", " ".join(headings)))
    gaps = [name for name in signature.parameters if name not in {"self", *described}]
    if inspect.isroutine(thing) and signature.return_annotation != "None":
        gaps += [] if "\nReturns\n" in text else ["Returns"]
    return gaps + ([] if ">>> " in text else ["Examples"])


def test_every_docstring_has_its_parameters_its_result_and_an_example():
    gaps = {name: gaps_in_docstring(thing) for name, thing in documented_objects().items()}
    assert {name: missing for name, missing in gaps.items() if missing} == {}


def test_tab_completion_of_a_lead_shows_public_names_only():
    lead = gg.FlatBand("c", half_width=1)
    shown = {name: getattr(lead, name) for name in dir(lead)}
    assert shown == {"kind": "flat_band", "modes": ("c",), "settings": {"half_width": 1}}


def test_sympy_gives_the_latex_of_a_whole_model():
    text = sp.latex(gg.models.kitaev_chain(60))
    assert r"c_{59}^{\dagger} c_{59}" in text
    assert r"\dots" not in text


def test_sympy_gives_the_latex_of_equations():
    for model, mode in [(gg.models.dot_majorana(), "d"), (gg.models.anderson(), "d_up")]:
        text = sp.latex(gg.equations(model, mode))
        assert r"\langle\!\langle" in text
        assert "$" not in text
