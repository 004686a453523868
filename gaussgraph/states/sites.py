"""Which modes make a site, and where a site lies."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..algebra.names import spin_of, without_spin


def site_of(mode: str) -> str:
    """The name of a mode without its spin: c_3 for c_3_up, and c[3] for c[3, up]."""
    if mode.endswith((", up]", ", dn]", ", down]")):
        return mode.rpartition(",")[0] + "]"
    return without_spin(mode) or mode


def spin_of_mode(mode: str) -> int:
    """+1 for spin up, −1 for spin down, and 0 for a name that shows no spin."""
    return spin_of(mode.replace(", ", "_").removesuffix("]"))


def sum_over_groups(values: np.ndarray, groups: Sequence[int] | np.ndarray) -> np.ndarray:
    """Add up the rows of the last but one axis that are in the same group 0, 1, 2, …"""
    rows = len(groups)
    adding = scipy.sparse.csr_array((np.ones(rows), (groups, np.arange(rows))))
    moved = np.moveaxis(values, -2, 0)
    sums = adding @ moved.reshape(rows, -1)
    return np.moveaxis(sums.reshape(len(sums), *moved.shape[1:]), 0, -2)
