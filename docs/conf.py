"""How Sphinx builds the manual. `make docs` writes it to docs/_build/html."""

import os
import sys
from pathlib import Path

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

# A page is run again only when its code changes. `make docs-fresh` runs every page.
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True

# The pages' kernels inherit these: figures go into the page, progress bars stay out of it, and
# the shell finds the commands of this environment.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
os.environ["MATPLOTLIBRC"] = str(Path(__file__).with_name("matplotlibrc"))
os.environ["TQDM_DISABLE"] = "1"
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

# Compile the numeric kernel now, so that no page shows the notice about it.
gg.ldos(gg.models.dot_majorana(), "d", 0.5)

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
