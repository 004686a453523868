"""A band given by its density of states."""

import re
from collections.abc import Sequence
from itertools import cycle
from typing import cast

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..aliases import ArrayLike, Evaluated, ExprLike, Operators
from ..errors import ModelError
from ..files import PathLike
from ..text.grammar import LOOKALIKES
from ..text.table import Column, read_table
from .lead import Band, real_setting
from .lead_block import LeadBlock
from .numerical import NumericBand

#: From what a column holds to ρ.
_FACTORS = {"dos": 1, "-dos": -1, "-im": 1 / np.pi, "im": -1 / np.pi}
_HOLDS = (
    'Say what it is with holds="Im" or "-Im" for a hybridisation function or a g, "dos" for a '
    'density of states, or "-dos" for a mirrored one.'
)
_IMAGINARY = re.compile(r"(?i)^\W*(im|hyb)|im(ag)?\W*$")
#: A density may fall below zero by this fraction of its peak, as fits and smearing leave it.
_NOISE = 1e-5
#: Sorting the rows of one curve does not make it this many times longer.
_ZIGZAG = 2
_BLOCKS = "Of several blocks in a file, choose one with lines=(first, last)."


def _listed(items: Column | Sequence[Column] | None) -> list[Column]:
    if isinstance(items, list | tuple):
        return list(items)
    return [] if items is None else [cast(Column, items)]


def _sorted_table(energies: ArrayLike | None, density: ArrayLike | None) -> np.ndarray:
    """The energies in ascending order, and below them one row for each density."""
    try:
        table = np.array([energies, *np.atleast_2d(np.asarray(density))])
        table = table.astype(float, casting="unsafe" if table.dtype == object else "same_kind")
    except (TypeError, ValueError, OverflowError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
        raise ModelError("energies and density are two equally long lists of real numbers.")
    given, table = table, np.unique(table, axis=1)
    x = table[0]
    if len(x) < 2 or np.any(np.diff(x) == 0):
        twice = x[np.argmin(np.diff(x))] if len(x) > 1 else x[0]
        raise ModelError(
            f"The table has the energy {twice:g} twice. Keep one of the rows. {_BLOCKS}"
        )
    if abs(np.diff(table[1:])).sum() > _ZIGZAG * abs(np.diff(given[1:])).sum():
        raise ModelError(f"Sorted by energy, the table zigzags between two curves. {_BLOCKS}")
    return table


def _density(x: np.ndarray, values: np.ndarray, holds: object) -> tuple[float, ...]:
    kind = str(holds).translate(LOOKALIKES).lower().replace(" ", "")
    if kind not in _FACTORS:
        raise ModelError(f"A table cannot hold {holds!r:.40}. {_HOLDS}")
    rho = _FACTORS[kind] * values
    if not rho.min() > -_NOISE * rho.max():
        mend = _HOLDS if -rho.min() > rho.max() else "If that is noise, set it to zero."
        raise ModelError(
            f"A density of states is positive, but the table gives {rho.min():g} at the energy "
            f"{x[rho.argmin()]:g}. {mend}"
        )
    return tuple(np.maximum(rho, 0).tolist())


class Tabulated(NumericBand):
    """g = ∫ ρ(ε) dε/(ω − ε) for a density that is linear between the given points.

    Give `energies` and `density`, or a `file`. ρ is used as it is, not normalised. In a file with
    more than two columns, `column` and `energy_column` are numbers from 1 or headers, and `lines`
    is the first and the last line to read. A list of densities or columns gives each mode its own.

    `holds` says what the values are: "dos"; "-dos" for a mirrored spin; or "-Im" or "Im" of a
    hybridisation function or of g. `fermi_level` is taken off the energies.
    """

    kind = "tabulated"

    def __init__(
        self,
        *modes: Operators,
        energies: ArrayLike | None = None,
        density: ArrayLike | None = None,
        file: PathLike | None = None,
        column: Column | Sequence[Column] | None = None,
        energy_column: Column | None = None,
        lines: Sequence[int] | None = None,
        holds: str | Sequence[str] | None = None,
        fermi_level: ExprLike = 0,
    ) -> None:
        if (file is None) == (energies is None and density is None):
            raise ModelError("A tabulated lead needs either a file, or energies and density.")
        if file is not None:
            (energies, *density), headers = read_table(file, _listed(column), energy_column, lines)
            if holds is None and (name := next(filter(_IMAGINARY.search, headers[1:]), None)):
                raise ModelError(f"The column {name} looks like an imaginary part. {_HOLDS}")
        elif any(x is not None for x in (column, energy_column, lines)):
            raise ModelError("column, energy_column and lines choose from a file. Give file= too.")
        super().__init__(*modes)
        x, *columns = _sorted_table(energies, density)
        kinds = _listed("dos" if holds is None else holds)
        if len(columns) not in (1, len(self.modes)) or len(kinds) not in (1, len(columns)):
            raise ModelError(
                f"Give one density for all {len(self.modes)} mode(s) or one for each, and the "
                "same for holds."
            )
        rows = [_density(x, values, kind) for values, kind in zip(columns, cycle(kinds))]
        shift = real_setting(fermi_level, "fermi_level")
        if not shift.is_number:
            raise ModelError(f"fermi_level must be a number, not {fermi_level}.")
        self._settings.update(
            energies=tuple((x - float(shift)).tolist()),
            density=rows[0] if len(set(rows)) == 1 else tuple(rows),
        )

    def _single_modes(self) -> list["Tabulated"]:
        """Where each mode has a density of its own, a lead for each."""
        x, rows = self._settings["energies"], self._settings["density"]
        own = zip(self.modes, rows) if isinstance(rows[0], tuple) else ()
        return [Tabulated(mode, energies=x, density=row) for mode, row in own]

    def blocks(self, label: str) -> list[LeadBlock]:
        if leads := self._single_modes():
            return [block for lead in leads for block in lead.blocks(label + lead.modes[0])]
        return super().blocks(label)

    def bands(self, evaluate: Evaluator) -> list[Band]:
        return [lead.band(evaluate) for lead in self._single_modes()] or super().bands(evaluate)

    def norms(self) -> dict[str, sp.Expr]:
        x, rho = self._table()
        weights = np.broadcast_to(np.trapezoid(rho, x), len(self.modes))
        return dict(zip(self.modes, map(sp.Float, weights)))

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self._settings["energies"]), np.array(self._settings["density"])

    def energies(self) -> list[sp.Expr]:
        return [sp.Float(self._settings["energies"][end]) for end in (0, -1)]

    def precise_green(self, z: Evaluated, limit_scale: float) -> Evaluated:
        from .routines.hilbert import precise_hilbert

        return precise_hilbert(z, *self._table(), limit_scale)

    def green(self, z: np.ndarray) -> np.ndarray:
        from .routines.hilbert import hilbert

        x, rho = self._table()
        on_a_step = ((z == x[0]) & (rho[0] > 0)) | ((z == x[-1]) & (rho[-1] > 0))
        return np.where(on_a_step, np.nan, hilbert(z, x, rho))

    def band(self, evaluate: Evaluator) -> Band:
        x, rho = self._table()

        def density(e: np.ndarray) -> np.ndarray:
            """From the knot nearer to 0, so that a pseudogap keeps its digits."""
            mirrored = np.interp(-e, -x[::-1], rho[::-1], left=0, right=0)
            return np.where(e < 0, mirrored, np.interp(e, x, rho, left=0, right=0))

        return Band(x, density)
