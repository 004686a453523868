"""Draw conductance.png, the figure of the README and of the manual's front page."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gaussgraph as gg

if __name__ == "__main__":
    chain = gg.models.kitaev_chain(30, leads=True)
    bias, scan = np.linspace(-2, 2, 401), {"mu": np.linspace(0, 3, 301)}
    figure, ax = plt.subplots(figsize=(6.4, 3.2), layout="constrained")
    gg.plot.conductance_map(chain, "L", "L", bias, scan, {"Delta": 0.5}, unit="t", ax=ax)
    figure.savefig(Path(__file__).with_name("conductance.png"), dpi=120)
