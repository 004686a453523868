"""A lead whose band is given by a table of its density of states ρ.

Its Green's function is the Hilbert transform g(z) = ∫ ρ(ε) dε/(z − ε).
"""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from itertools import cycle
from typing import cast

import numpy as np
import sympy as sp

from ..algebra.evaluation.evaluator import Evaluator
from ..aliases import ArrayLike, Evaluated, ExprLike, Operators
from ..errors import ModelError, warn
from ..files import PathLike
from ..text.grammar import LOOKALIKES
from ..text.table import Column, read_table
from .lead import Band, real_setting
from .lead_block import LeadBlock
from .numerical import NumericBand
from .routines import table_checks

#: From what a column holds to ρ.
_FACTORS = {"dos": 1, "-dos": -1, "-im": 1 / np.pi, "im": -1 / np.pi}
_HOLDS = (
    'Say what it is with holds="Im" or "-Im" for a hybridisation function or a g, "dos" for a '
    'density of states, or "-dos" for a mirrored one.'
)
_IMAGINARY = re.compile(r"(?i)^\W*(im|hyb)|im(ag)?\W*$")
_MATSUBARA = (
    "The table looks like a function on Matsubara frequencies, but a tabulated lead reads its "
    "energies as real. Continue the data from the imaginary axis to the real one first."
)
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


def _factor(holds: object) -> float:
    """What a column that holds this is multiplied by to give ρ."""
    kind = str(holds).translate(LOOKALIKES).lower().replace(" ", "")
    if kind not in _FACTORS:
        raise ModelError(f"A table cannot hold {holds!r:.40}. {_HOLDS}")
    return _FACTORS[kind]


def _check_sign(x: np.ndarray, rho: np.ndarray, on_matsubara: bool) -> None:
    """Warn of the small dips that smearing leaves, and raise an error for anything more."""
    if table_checks.is_nonnegative(rho):
        return
    lowest = f"{rho.min():g} at the energy {x[rho.argmin()]:g}"
    if table_checks.has_only_smearing_dips(x, rho):
        warn(
            f"The table's density of states dips below zero, down to {lowest}, as it does after "
            "smearing. The dips are set to zero, which adds "
            f"{100 * table_checks.dip_weight(x, rho):.2g} % to the band's weight."
        )
        return
    if on_matsubara:
        advice = _MATSUBARA
    elif -rho.min() > rho.max():
        advice = _HOLDS
    else:
        advice = "If that is noise, set it to zero."
    raise ModelError(f"A density of states is positive, but the table gives {lowest}. {advice}")


def _densities(
    x: np.ndarray, columns: Sequence[np.ndarray], holds: Sequence[object], title: str
) -> list[tuple[float, ...]]:
    """The checked ρ of each column. `title` is the text above the numbers in a file."""
    factors = list(map(_factor, holds))
    densities = [factor * column for column, factor in zip(columns, cycle(factors))]
    imaginary = any(abs(factor) != 1 for factor in factors)
    on_matsubara = any(
        table_checks.looks_like_matsubara(x, rho, imaginary, title) for rho in densities
    )
    for rho in densities:
        _check_sign(x, rho, on_matsubara)
    if on_matsubara:
        warn(_MATSUBARA)
    return [tuple(np.maximum(rho, 0).tolist()) for rho in densities]


class Tabulated(NumericBand):
    """A lead with a density of states ρ(ε) from a table, as DFT and DMFT programs write it.

    ρ is linear between the given points and zero outside them. It is used as it is, and not
    normalised. Each mode of the lead has the Green's function::

        g(ω) = ∫ ρ(ε) dε / (ω + i0⁺ − ε)

    A level that couples to the mode by V has the hybridisation Γ(ω) = π V² ρ(ω). Give either
    `energies` and `density`, or a `file`.

    Parameters
    ----------
    *modes : operators or str
        The fermions that stand for the lead in the Hamiltonian, such as one for each spin.
    energies : array_like, optional
        The real energies ε, in any order.
    density : array_like, optional
        The value at each energy. A list of such arrays gives each mode its own.
    file : str or path, optional
        A text or CSV file with the table. Titles, comments, decimal commas and Fortran's number
        formats are understood.
    column : int, str or list of them, optional
        The column with the values, by its header or by its number counted from 1. It is needed if
        the file has more than two columns. A list gives each mode its own column.
    energy_column : int or str, optional
        The column with the energies. By default it is the first.
    lines : (int, int), optional
        The first and the last line to read, counted from 1. By default the whole file is read.
    holds : {"dos", "-dos", "Im", "-Im"} or list of them, optional
        What the values are. "dos", the default, is ρ itself. "-dos" is −ρ, as spin down is often
        written. "Im" is the imaginary part −πρ of g or of a hybridisation function, and "-Im" is
        πρ. A list describes each column in turn.
    fermi_level : float, default 0
        It is subtracted from the energies.

    Raises
    ------
    ModelError
        If ρ is negative by more than smearing explains: by 6 % of its peak, or 7 % of its weight.
    ParseError
        If the file's table is malformed, or it is not clear which columns are meant.

    Warns
    -----
    InputWarning
        If ρ has small negative dips, which are set to zero; or if the table looks like a function
        on Matsubara frequencies.

    See Also
    --------
    CustomLead : A lead whose g(ω) is a formula or a Python function.

    Examples
    --------
    A triangular band, and the width Γ(0) = π V² ρ(0) that it gives to a level:

    >>> import gaussgraph as gg
    >>> c, d = gg.fermions("c d")
    >>> band = gg.Tabulated(c, energies=[-1, 0, 1], density=[0, 1, 0])
    >>> model = gg.Model(gg.plus_hc(0.1 * gg.dag(c) * d), leads={"metal": band})
    >>> G = gg.green(model, d).lambdify()
    >>> round(float((1 / G(0)).imag), 6)
    0.031416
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
        title = ""
        if file is not None:
            values, headers, title = read_table(file, _listed(column), energy_column, lines)
            energies, *density = values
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
        rows = _densities(x, columns, kinds, title)
        shift = real_setting(fermi_level, "fermi_level")
        if not shift.is_number:
            raise ModelError(f"fermi_level must be a number, not {fermi_level}.")
        self._settings.update(
            energies=tuple((x - float(shift)).tolist()),
            density=rows[0] if len(set(rows)) == 1 else tuple(rows),
        )

    def _single_modes(self) -> list[Tabulated]:
        """Where each mode has a density of its own, a lead for each."""
        rows = self._settings["density"]
        if not isinstance(rows[0], tuple):
            return []
        # Copies, because the constructor would check the table again and repeat its warnings.
        leads = [copy.copy(self) for _ in self.modes]
        for lead, mode, row in zip(leads, self.modes, rows):
            vars(lead).update(modes=(mode,), _settings={**self._settings, "density": row})
        return leads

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

    def precise_green(self, z: Evaluated, in_limit: bool) -> Evaluated:
        from .routines.hilbert import precise_hilbert

        return precise_hilbert(z, *self._table(), in_limit)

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
