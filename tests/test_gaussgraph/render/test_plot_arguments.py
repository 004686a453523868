"""The ways in which users name the leads of a plot."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gaussgraph as gg

BIAS = np.linspace(-1, 1, 5)


@pytest.mark.parametrize("pairs", [("L", "R"), ["L", "R"], [("L", "R")], zip("L", "R")])
def test_a_conductance_plot_takes_one_pair_or_a_list(pairs):
    model = gg.models.minimal_kitaev().subs({"Delta": 0.5})
    [line] = gg.plot.conductance(model, pairs, BIAS, ax=Figure().subplots()).lines
    assert np.allclose(line.get_ydata(), gg.conductance(model, "L", "R", BIAS))


@pytest.mark.parametrize("pairs", ["L", "LR", [], None, ["L", "R", "L"], [("L", "R"), "LL"]])
def test_anything_else_is_told_to_be_a_pair(pairs):
    with pytest.raises(gg.ParameterError, match="as a pair"):
        gg.plot.conductance(gg.models.minimal_kitaev(), pairs, BIAS)
