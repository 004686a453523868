"""A band given by its density of states."""

import numpy as np
import sympy as sp

from ..algebra.evaluator import Evaluator
from ..aliases import ArrayLike, Evaluated, Operators
from ..errors import ModelError
from ..files import PathLike
from ..text.table import read_table
from .lead import Band
from .numerical import NumericBand


class Tabulated(NumericBand):
    """g = ∫ ρ(ε) dε/(ω − ε) for a density that is linear between the given points.

    Give `energies` and `density`, or a two-column `file`. ρ is used as it is, not normalised.
    """

    kind = "tabulated"

    def __init__(
        self,
        *modes: Operators,
        energies: ArrayLike | None = None,
        density: ArrayLike | None = None,
        file: PathLike | None = None,
    ) -> None:
        if (file is None) == (energies is None and density is None):
            raise ModelError("A tabulated lead needs either a file, or energies and density.")
        if file is not None:
            energies, density = read_table(file)
        try:
            table = np.array([energies, density])
            table = table.astype(float, casting="unsafe" if table.dtype == object else "same_kind")
        except (TypeError, ValueError, OverflowError):
            table = np.empty(0)
        if table.ndim != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
            raise ModelError("energies and density are two equally long lists of real numbers.")
        x, rho = np.unique(table, axis=1)
        if len(x) < 2 or np.any(np.diff(x) == 0):
            twice = x[np.argmin(np.diff(x))] if len(x) > 1 else x[0]
            raise ModelError(f"The table has the energy {twice:g} twice. Keep one of the rows.")
        if rho.min() < 0 or rho.max() == 0:
            raise ModelError(
                f"A density of states is positive, but the table has {rho.min():g} at the energy "
                f"{x[rho.argmin()]:g}. If it holds Im g, multiply it by −1/π."
            )
        super().__init__(*modes, energies=tuple(x.tolist()), density=tuple(rho.tolist()))

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self._settings["energies"]), np.array(self._settings["density"])

    def energies(self) -> list[sp.Expr]:
        return [sp.Float(self._settings["energies"][end]) for end in (0, -1)]

    def local(self, z: Evaluated, precise: bool) -> Evaluated:
        from .hilbert import hilbert, precise_hilbert

        x, rho = self._table()
        if precise:
            return precise_hilbert(z, x, rho)
        on_a_step = ((z == x[0]) & (rho[0] > 0)) | ((z == x[-1]) & (rho[-1] > 0))
        return np.where(on_a_step, np.nan, hilbert(z, x, rho))

    def band(self, evaluate: Evaluator) -> Band:
        x, rho = self._table()
        return Band(x, lambda e: np.interp(e, x, rho, left=0, right=0))
