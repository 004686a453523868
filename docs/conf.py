"""How Sphinx builds the manual. `make docs` writes it to docs/_build/html."""

import os
import re
import sys
from pathlib import Path

from docutils import nodes
from sphinx.util import logging

import gaussgraph as gg

project = "gaussgraph"
author = copyright = "The gaussgraph developers"
release = gg.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
default_role = "code"
myst_enable_extensions = ["dollarmath", "amsmath", "colon_fence", "deflist"]
myst_heading_anchors = 3
# Docstrings quote Python strings, whose quotes must stay straight.
smartquotes = False

# A page is run again only when its code changes. `make docs-fresh` runs every page.
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True

# The pages' kernels inherit these: figures go into the page, and the shell finds the commands of
# this environment.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
os.environ["MATPLOTLIBRC"] = str(Path(__file__).with_name("matplotlibrc"))
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

# The API pages use the names that users type, such as gg.ldos.
sys.modules.update({"gg": gg, "gg.models": gg.models, "gg.plot": gg.plot})
autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
# Types in docstrings are prose, not cross-references.
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"gaussgraph {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
copybutton_exclude = ".linenos, .gp, .go"

#: A progress bar, or the notice that the numeric kernel is being compiled.
PROGRESS = re.compile(r"(nrg|gaussgraph): +(\d+%\||compiling)")
#: One letter and a full stop at the start of a line.
INITIAL = re.compile(r"^( *)([A-Za-z]\.)(?= |$)")


def review_standard_error(app, doctree):
    """Drop progress reports from the pages, and fail if an example warns.

    A cell that is meant to show a warning has the tag `shows-warning`.
    """
    for block in list(doctree.findall(nodes.literal_block)):
        if "stderr" not in block["classes"]:
            continue
        lines = block.astext().splitlines()
        text = "\n".join(line for line in lines if line.strip() and not PROGRESS.match(line))
        cell = block.parent.parent
        if "Warning:" in text and "tag_shows-warning" not in cell["classes"]:
            logging.getLogger(__name__).warning("An example warns: %s", text, location=cell)
        if text:
            block.rawsource, block.children = text, [nodes.Text(text)]
        else:
            block.parent.remove(block)


def link_by_short_name(app, env, node, text):
    """Resolve a docstring's `gaussgraph.ldos` to the entry `gg.ldos`."""
    target = node["reftarget"]
    if node["refdomain"] != "py" or not target.startswith("gaussgraph."):
        return None
    short_name = target.replace("gaussgraph", "gg", 1)
    python = env.get_domain("py")
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", short_name, node, text)


def keep_as_prose(app, what, name, thing, options, lines):
    """Stop Sphinx from reading markup into the plain sentences of a docstring.

    It would drop the "V." or "J. D." that starts a line as the number of a list item, and take
    what stands before a colon in a property's first line for its type.
    """
    lines[:] = [INITIAL.sub(r"\1\\\2", line) for line in lines]
    if what in {"property", "attribute"} and lines and ": " in lines[0]:
        lines[0] = ": " + lines[0]


def set_dashes(app, doctree):
    """Without smart quotes, two hyphens would stand before the description of each parameter."""
    for text in list(doctree.findall(nodes.Text)):
        if text.startswith((" -- ", ") -- ")):
            text.parent.replace(text, nodes.Text(text.replace("--", "–", 1)))


def setup(app):
    # It only copies MathJax into the manual, but does not say that pages may run in parallel.
    app.extensions["sphinx-mathjax-offline"].parallel_read_safe = True
    # This must come before napoleon, whose priority is 500.
    app.connect("autodoc-process-docstring", keep_as_prose, priority=400)
    app.connect("doctree-read", set_dashes)
    app.connect("missing-reference", link_by_short_name)
    app.connect("doctree-read", review_standard_error)
