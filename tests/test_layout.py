"""The architecture of docs/architecture.md, read off the imports."""

import ast
from collections import Counter

import networkx as nx
import pytest
from oracles import ROOT

import gaussgraph
from gaussgraph import companion

#: Each layer imports only from those before it.
LAYERS = {
    "gaussgraph": "version console errors limits aliases files holding jit algebra text leads "
    "model matrix symbolic closed_form numeric observables states momentum render derivation "
    "green_function __init__ cli companion",
    "nrg": "problem engine analysis many_body storage parallel jobs curve_source "
    "spectrum_source result solver convergence sweep_table sweeps plot __init__ cli",
}
ORDER = [(package, layer) for package, layers in LAYERS.items() for layer in layers.split()]
SOURCES = [path.relative_to(ROOT) for name in LAYERS for path in (ROOT / name).rglob("*.py")]


def tree(path):
    return ast.parse((ROOT / path).read_text("utf-8"))


def imported_names(path):
    """Each as a list of its parts, with the imports in functions and under TYPE_CHECKING."""
    for node in ast.walk(tree(path)):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = list(path.parts[: -node.level]) if node.level else []
            base += node.module.split(".") if node.module else []
            names = [[*base, alias.name] for alias in node.names]
        else:
            continue
        yield from (name for name in names if name[0] in LAYERS)


def imported_layers(path):
    for name in imported_names(path):
        yield tuple(name[:2]) if tuple(name[:2]) in ORDER else (name[0], "__init__")


@pytest.mark.parametrize("package", LAYERS)
def test_each_layer_imports_only_from_those_above_it(package):
    for path in (path for path in SOURCES if path.parts[0] == package):
        own = ORDER.index(path.with_suffix("").parts[:2])
        assert [x for x in imported_layers(path) if ORDER.index(x) > own] == [], path


def test_nrg_imports_only_the_public_names_and_the_companion_module():
    offered = {"gaussgraph": gaussgraph.__all__, "gaussgraph.companion": companion.__all__}
    used = set()
    for path in (path for path in SOURCES if path.parts[0] == "nrg"):
        for node in ast.walk(tree(path)):
            if isinstance(node, ast.Import):
                assert not any(x.name.startswith("gaussgraph") for x in node.names), path
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("gaussgraph"):
                names = {alias.name for alias in node.names}
                assert names <= set(offered.get(node.module, ())), path
                used |= names
    assert set(companion.__all__) <= used


def test_folders_are_small_and_files_have_different_names():
    assert max(Counter(path.parent for path in SOURCES).values()) <= 12
    names = Counter((path.parts[0], path.name) for path in SOURCES if path.stem != "__init__")
    assert max(names.values()) == 1


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    modules = {".".join(p.with_suffix("").parts).removesuffix(".__init__"): p for p in SOURCES}
    imports = nx.DiGraph()
    for module, path in modules.items():
        for name in imported_names(path):
            whole = ".".join(name)
            imports.add_edge(module, whole if whole in modules else ".".join(name[:-1]))
    assert [x for x in nx.strongly_connected_components(imports) if len(x) > 1] == []


@pytest.mark.slow
def test_each_module_has_a_docstring():
    assert [path for path in SOURCES if not ast.get_docstring(tree(path))] == []


@pytest.mark.slow
def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in tree(path).body)
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_numeric_layers_ask_a_lead_and_do_not_look_inside_a_wire():
    for path in (x for x in SOURCES if x.parts[1] in ("numeric", "observables", "states")):
        for name in imported_names(path):
            assert not (name[1:2] == ["leads"] and {"periodic", "wire"} & set(name)), path
