"""Libraries are imported when they are needed, and the package still acts as a plain module."""

import pickle
import pkgutil
import pydoc
import subprocess
import sys

import pytest

import gaussgraph as gg

HEAVY = "matplotlib networkx numba scipy scipy.integrate scipy.optimize sympy tqdm xarray".split()  # noqa: SIM905
STAGES = f"""
import sys

def show():
    print(*(name for name in {HEAVY} if name in sys.modules))

import gaussgraph as gg
show()
d, c = gg.fermions("d c")
model = gg.Model(gg.dag(d) * d + gg.plus_hc(gg.dag(c) * d), {{"L": gg.WideBand(c)}})
show()
gg.ldos(model, d, 0.3), gg.conductance(model, "L", "L", 0.3), gg.occupation(model, d)
show()
"""


@pytest.mark.slow
def test_a_first_number_loads_only_what_it_needs():
    stages = subprocess.check_output([sys.executable, "-c", STAGES], text=True)
    assert stages.splitlines() == ["", "scipy sympy", "numba scipy sympy"]


def test_every_public_name_is_there():
    names = {}
    exec("from gaussgraph import *", names)
    assert names.keys() - {"__builtins__"} == set(gg.__all__) == set(dir(gg)) == set(gg._origins())
    assert pickle.loads(pickle.dumps(gg.green)) is gg.green
    assert "self_consistent(" in pydoc.render_doc(gg, renderer=pydoc.plaintext)
    with pytest.raises(AttributeError, match="has no attribute 'gren'"):
        gg.gren  # noqa: B018


def test_no_submodule_hides_a_public_name():
    """Importing it would set the attribute, and the name would never be looked up."""
    assert not {module.name for module in pkgutil.iter_modules(gg.__path__)} & set(gg.__all__)
