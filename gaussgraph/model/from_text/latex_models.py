"""A model from a Hamiltonian in LaTeX, given to `from_latex` or as a model file's `latex`."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TypeAlias, cast

import sympy as sp

from ...algebra.members import Member
from ...algebra.names import spelt_out, spin_of, typeset, without_spin
from ...algebra.operators import Family, split_names
from ...algebra.polynomial import BOSON, SPIN, Op, Polynomial
from ...algebra.spins_and_bosons import checked_cutoff, spin_size
from ...algebra.sums import is_open
from ...algebra.terms.sympy_operators import MajoranaOp
from ...aliases import ExprLike, OperatorLike, Params
from ...console import printable
from ...errors import LimitError, ModelError, ParameterError, ParseError, listing, suggestion, warn
from ...leads.lead import Lead, Setting
from ...text.grammar import plain_name
from ...text.interpret import read_expression
from ...text.latex.markup import ASSUMED
from ...text.latex.readings import Understood, understand
from ...text.latex.vocabulary import Declarations
from ...text.toml_source import Source
from ..arrays import name_in, spread
from ..consistency import check_leads
from ..model import Model, model_of
from ..sums.system_with_sums import system_for, trial_hamiltonian
from ..system import System, ordered_for
from .file_reader import ModelReader

Names: TypeAlias = OperatorLike | Iterable[OperatorLike] | None

#: The characters shown on each side of an error's place, and in a row of a typeset convention.
_EXCERPT, _ROW = 40, 90


class ModelFromLatex(Model):
    """A `Model` that also shows the conventions by which its text was read."""

    _conventions: tuple[str, ...]

    def __repr__(self) -> str:
        lines = "".join(f"\n  {x.replace('`', '')}" for x in self._conventions)
        return super().__repr__() + printable(f"\n{ASSUMED}:{lines}" if lines else "")

    def _repr_latex_(self) -> str:
        rows = [_typeset(row) for x in self._conventions for row in _rows(x)]
        below = r" \\ ".join(f"&{row}" for row in [rf"\text{{{ASSUMED}:}}", *rows])
        formula = super()._repr_latex_().strip("$")
        return (
            rf"$$\begin{{gathered}}{formula} \\[1ex] "
            rf"\small\begin{{aligned}}{below}\end{{aligned}}\end{{gathered}}$$"
        )


def _rows(convention: str) -> list[str]:
    return textwrap.wrap(convention, _ROW, break_long_words=False, break_on_hyphens=False)


def _typeset(row: str) -> str:
    """Names stand between backticks."""
    parts = row.split("`")
    return "".join(
        typeset(part).latex() if k % 2 else rf"\text{{{part}}}"
        for k, part in enumerate(parts)
        if part
    )


def _trial(hamiltonian: Polynomial, sizes: list[str]) -> Polynomial:
    has_open_sums = any(isinstance(op.name, Member) for op in hamiltonian.modes())
    return trial_hamiltonian(hamiltonian, sizes, 0) if has_open_sums else hamiltonian


def _understood(text: str, declared: Declarations) -> Understood:
    try:
        return understand(text, declared, _trial)
    except RecursionError:
        raise LimitError("The brackets, sums and definitions are nested too deeply.") from None


def _completed(lead: Lead, hamiltonian: Polynomial) -> Lead:
    """A lead that names c or c_L holds both spins of it."""
    present = {getattr(op.name, "without_index", op.name) for op in hamiltonian.modes()}
    modes = []
    for mode in lead.modes:
        spins = [x for x in present if without_spin(x) == mode and mode not in present]
        modes += sorted(spins, key=lambda name: -spin_of(name)) or [mode]
    return lead if tuple(modes) == lead.modes else type(lead)(*modes, **lead.settings)


def _declared_modes(read: Understood) -> list[Op]:
    present = read.hamiltonian.modes()
    return [op for op in read.operators if op in present and not isinstance(op.name, Member)]


def _model(read: Understood, system: System) -> Model:
    conventions = list(read.conventions)
    baths = {op.name.without_index for op in read.operators if isinstance(op.name, Member)}
    for lead in system.leads.values():
        if held := [f"`{mode}`" for mode in lead.modes if mode in baths]:
            coupling = " The coupling to it is √Γ." if lead.dimensionless else ""
            pairing = " and their pairing" if lead.superconducting else ""
            conventions.append(
                f"A {lead.kind.replace('_', ' ')} lead replaces the levels of {listing(held)}, "
                f"with their energies{pairing}.{coupling}"
            )
    written = {x.name for x in read.hamiltonian.symbols()} & read.symbols.keys()
    if gone := [f"`{name}`" for name in sorted(written - system.symbols.keys())]:
        conventions.append(f"The model does not depend on {listing(gone)}.")
    model = model_of(system, ModelFromLatex)
    model.__dict__["_conventions"] = tuple(conventions)
    return model


def _names(names: Names, argument: str) -> dict[str, float | None]:
    """Each name as the text has it, with γ² if it is given as a Majorana operator."""
    if names is None or (isinstance(names, str) and not names.strip()):
        return {}
    if isinstance(names, str):
        return {spelt_out(plain_name(name)): None for name in split_names(names)}
    if isinstance(names, MajoranaOp | Family):
        return {str(names.name): float(names.square) if names.square else None}
    if hasattr(names, "name"):
        return {str(names.name): None}
    if not isinstance(names, Iterable) or isinstance(names, Mapping | bytes):
        raise ModelError(f'{argument} names letters, as in {argument}="a b".')
    return {name: x for item in names for name, x in _names(item, argument).items()}


def _sized(sizes: Mapping[str, ExprLike | str] | None, kind: int) -> dict[str, Op]:
    """The spins or the bosons by name."""
    if not isinstance(sizes, Mapping | None):
        raise ModelError('Give each its size, as in spins={"S": "1/2"} or bosons={"b": 10}.')
    checked = spin_size if kind == SPIN else checked_cutoff
    return {
        name: Op(kind, name, float(checked(size)))
        for names, size in (sizes or {}).items()
        for name in _names(names, "spins or bosons")
    }


def _placed(text: str, offset: int, message: str) -> str:
    """The message, with the line of the text and a mark under its place."""
    start = max(text.rfind("\n", 0, offset) + 1, offset - _EXCERPT)
    line = re.sub(r"\s", " ", text[start : offset + _EXCERPT].partition("\n")[0]).rstrip()
    return (
        f"{Source('LaTeX', text).at(offset)}: {message}\n    {line}\n    {' ' * (offset - start)}^"
    )


@contextmanager
def _pointing_into(text: str) -> Iterator[None]:
    try:
        yield
    except ParseError as error:
        if error.offset is None:
            raise
        raise type(error)(_placed(text, error.offset, str(error)), error.offset) from None


def _numbered(base: str, names: Collection[str]) -> dict[tuple[int, ...], str]:
    """The parameters mu_1, mu_2, … by their indices."""
    blank = Member(base, (sp.Symbol("j"),), False)
    return {tuple(map(int, at)): name for name in names if (at := blank.indices_of(name))}


def from_latex(
    text: str,
    *,
    fermions: Names = None,
    majoranas: Names = None,
    complex: Names = (),
    leads: Mapping[str, Lead] | None = None,
    params: Params = None,
    spins: Mapping[str, ExprLike | str] | None = None,
    bosons: Mapping[str, int] | None = None,
) -> Model:
    r"""Read a model from a Hamiltonian in LaTeX, as a paper prints it.

    A letter that bears a dagger anywhere is a fermion, `n` counts the fermion whose indices fit,
    and any other letter is a real parameter. The model shows what was understood, and each
    convention that was assumed. Print that has two Hermitian readings is an error.

    Parameters
    ----------
    text : str
        The Hamiltonian, in a raw string. It may have its parts on further lines, environments such
        as `align`, and macros from `\newcommand`. It is parsed, and never run as code.
    fermions : str or sequence, optional
        The letters of fermions that bear no dagger in the text.
    majoranas : str or sequence, optional
        The letters of Majoranas, such as "gamma". They have γ² = 1/2, unless the text has the
        line `\gamma^2 = 1`, or you pass `gg.majoranas("gamma", square=1)`.
    complex : str or sequence, optional
        The parameters that are complex, although the text does not conjugate them.
    leads : mapping, optional
        The leads by name. {"metal": gg.WideBand("c")} takes the place of the sum over the levels
        `c_{k\sigma}`, and gg.WideBand("c_L") that of `c_{kL\sigma}`.
    params : mapping, optional
        Default values by name: numbers, or expressions as text, such as "-U/2".
    spins : mapping, optional
        The size of each local spin, as in {"S": "1/2"} or {"S_1 S_2": 1}.
    bosons : mapping, optional
        The cutoff of each phonon, as in {"b": 10}. It is that of `gg.bosons`.

    Returns
    -------
    Model
        In its names `\mu` is `mu`, `t_{1}` is `t_1`, and `d_{1\uparrow}` is `d_1_up`.

    Raises
    ------
    ParseError
        If something is unknown or ambiguous. The message points at the place.
    ModelError
        If no reading is Hermitian, or a lead does not fit.

    Warns
    -----
    InputWarning
        If terms cancel, if h.c. doubles a term, or if a sum to N reaches the site N + 1.

    See Also
    --------
    gaussgraph.load : A model file takes the same text as `latex`.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> chain = gg.from_latex(r'''
    ...     H = -\mu \sum_j c_j^\dagger c_j
    ...       + \sum_j \left(\Delta c_j c_{j+1} - t c_j^\dagger c_{j+1} + \mathrm{H.c.}\right)
    ... ''')
    >>> chain
    Model(modes: c[…]; leads: none; parameters: Delta, N, mu, t)
    Assumed in reading:
      A sum over j with no range covers the sites 1 to N, with each bond inside.
      All parameters are real.
    >>> gg.green(chain.subs({"N": 1}), "c_1")
    G = 1/(omega + mu)
    """
    if not isinstance(text, str):
        raise ModelError(r'The LaTeX is a text, as in r"H = \epsilon d^\dagger d".')
    if escape := re.search(
        r"[\a\b\f\v]|\t(?=ext|ilde|imes|au|heta|frac)|\r(?=m\b|ight|angle|ho)", text
    ):
        hint = 'Python has taken a backslash for an escape. Put an r before the quotes: r"...".'
        raise ParseError(_placed(text, escape.start(), hint), escape.start())
    leads = {} if leads is None else leads
    check_leads(leads, set(), leads)
    if not isinstance(params, Mapping | None):
        raise ParameterError('params maps names to values, as in {"epsilon": 0.5}.')
    defaults = {spelt_out(plain_name(name_in(key))): x for key, x in (params or {}).items()}
    held = [*(x for x in (params or {}).values() if isinstance(x, sp.Basic))]
    given = {s for x in held for s in x.free_symbols}.union(*(x.symbols() for x in leads.values()))
    symbols = {s.name: s for s in given if isinstance(s, sp.Symbol)}
    declared = Declarations(
        fermions=_names(fermions, "fermions"),
        majoranas=_names(majoranas, "majoranas"),
        complex=_names(complex, "complex"),
        parameters=defaults,
        lead_modes=[mode for lead in leads.values() for mode in lead.modes],
        size=lambda name: sp.Symbol(name, integer=True, positive=True),
        symbols=symbols,
        spins_and_bosons=_sized(spins, SPIN) | _sized(bosons, BOSON),
    )
    with _pointing_into(text):
        read = _understood(text, declared)
    symbols |= read.symbols
    for name in declared.complex:
        if not any(x == name or x.startswith(name + "_") for x in symbols):
            raise ModelError(
                f"{name} is declared complex, but is no parameter. {suggestion(name, symbols)}"
            )
    for name, value in list(defaults.items()):
        if isinstance(value, str):
            defaults[name] = read_expression(value, symbols)
        if name not in symbols and (entries := _numbered(name, symbols)):
            defaults = spread(name, entries, defaults.pop(name)) | defaults
    leads = {name: _completed(lead, read.hamiltonian) for name, lead in leads.items()}
    hamiltonian = ordered_for(leads, read.again, read.hamiltonian)
    modes = [*_declared_modes(read), *declared.spins_and_bosons.values()]
    system = system_for(hamiltonian, leads, defaults, modes)
    for offset, message in read.warnings:
        warn(_placed(text, offset, message))
    return _model(read, system)


class LatexFileReader(ModelReader):
    """Reads a file that has `latex` in the place of `hamiltonian`."""

    def listed(self, key: str) -> list[str]:
        """The letters under a key. A range, as in c[1..N], is left to the sums."""
        with self.blame(key):
            value = self.file.get(key, [])
            items = [value] if isinstance(value, str) else value
            if not isinstance(items, list) or not all(isinstance(x, str) for x in items):
                raise ParseError('Give a list of names in quotes, such as ["d", "c"].')
            return list(_names([re.sub(r"\[[^][]*\]", "", x) for x in items], key))

    def canonical(self, name: str) -> str:
        return spelt_out(name)

    @cached_property
    def read(self) -> Understood:
        fermions, majoranas = self.listed("fermions"), self.listed("majoranas")
        self.file = {key: x for key, x in self.file.items() if key not in ("fermions", "majoranas")}
        self.declare()
        square = float(self.scalar(self.file.get("majorana_square", 0))) or None
        lead_modes = []
        for name, table in self.table("leads").items():
            with self.blame(f"leads.{name}"):
                modes = (
                    table.get("modes", table.get("Modes", [])) if isinstance(table, dict) else []
                )
                lead_modes += self.names(modes, self.constant)
        declared = Declarations(
            fermions=fermions,
            majoranas=dict.fromkeys(majoranas, square),
            complex=self.complex,
            parameters=self.defaults,
            lead_modes=lead_modes,
            size=self.size,
            spins_and_bosons={n: op for n, op in self.modes.items() if op.kind in (SPIN, BOSON)},
        )
        with self.blame("latex", inside=True):
            if not isinstance(text := self.file["latex"], str):
                raise ParseError("Write the Hamiltonian as latex = '''...'''.")
            return _understood(text, declared)

    def hamiltonian(self) -> Polynomial:
        return self.read.again()

    def has_mode(self, name: str) -> bool:
        return True  # The model checks the leads' modes, once their spins are known.

    def entries(self, name: str, value: Setting) -> dict[str, Setting]:
        numbered = _numbered(name, self.symbols)
        return spread(name, numbered, value) if numbered else super().entries(name, value)

    def lead(self, name: str, table: object) -> Lead:
        return _completed(super().lead(name, table), self.read.hamiltonian)

    def model(self) -> Model:
        if key := min(self.file.keys() & {"hamiltonian", "matrices", "bloch"}, default=None):
            raise ParseError(f"{self.source.find(key)}: the file has latex and {key}. Keep one.")
        read = self.read
        self.symbols.update(read.symbols)
        local = dict(self.modes)
        self.modes.clear()
        self.modes.update({op.name: op for op in _declared_modes(read)} | local)
        members = (op for op in read.operators if is_open(((op,), sp.S.One)))
        self.families.update({cast(Member, op.name).family: op for op in members})
        system = self.system(read.hamiltonian)
        for offset, message in read.warnings:
            warn(f"{self.source.find('latex', offset)}: {message}")
        return _model(read, system)
