"""The keys of a model file, and the model that they describe."""

from __future__ import annotations

import inspect
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import cast

import sympy as sp

from ... import limits
from ...algebra.coefficients import omega
from ...algebra.members import Member
from ...algebra.names import find_name, spelt_out
from ...algebra.polynomial import ANNIHILATION, BOSON, MAJORANA, SPIN, Op, Polynomial
from ...algebra.spins_and_bosons import checked_cutoff, spin_size
from ...errors import GaussGraphError, LimitError, ModelError, ParseError, abridge, suggestion, warn
from ...leads.kinds import LEAD_KINDS
from ...leads.lead import Lead, Setting
from ...text import arithmetic, indices
from ...text.arithmetic import under_roots
from ...text.grammar import LOOKALIKES, NAME, SPECIAL_FUNCTIONS, Node, parse, plain_name
from ...text.indices import Whole, check_ranges
from ...text.interpret import CONSTANTS, INFINITY, Interpreter
from ...text.matrix_trees import Matrix, Multiplier, pauli_matrices, read_matrix
from ...text.misreadings import dagger_hint, misread_names
from ...text.term_checks import term_warnings
from ...text.toml_source import Source, Table, for_the_grammar
from ..arrays import bases_in, spread
from ..model import Model, model_of
from ..sums import bloch_table
from ..sums.real_space import RealSpace, in_real_space
from ..sums.system_with_sums import symbols_in, system_for
from ..system import System, ordered_for
from .file_spelling import check_modes, check_spin_or_boson

_KEYS = (
    "fermions",
    "majoranas",
    "majorana_square",
    "spins",
    "bosons",
    "hamiltonian",
    "bloch",
    "latex",
    "complex",
    "leads",
    "matrices",
    "parameters",
)


def _infinity(name: str) -> sp.Expr | None:
    return sp.oo if name in INFINITY else None


def _folded(word: str) -> str:
    return re.sub(r"[-_ ]", "", word.translate(LOOKALIKES).lower())


class ModelReader:
    """Turns the tables of one file into a model, and keeps track of the names in it."""

    def __init__(self, source: Source, folder: Path, sizes: Mapping[str, str]) -> None:
        self.source, self.folder, self.sizes = source, folder, sizes
        self.file = self.keys(source.tables(), _KEYS, "the file")
        words = re.findall(NAME, source.outside_comments().translate(LOOKALIKES))
        self.ascii_names = {plain_name(word) for word in words if word.isascii()}
        self.defaults: dict[str, tuple[str, object]] = {}
        for key, value in self.table("parameters").items():
            with self.blame(key):
                for name in self.names([key], lambda name: None):
                    if name in self.defaults:
                        raise ParseError(f"The parameter {name} is given twice.")
                    self.defaults[name] = (key, value)
        self.structural: dict[str, Whole] = {}
        #: Each family with an open range, and the ends of its indices.
        self.families: dict[str, Op] = {}
        self.ranges: dict[str, list[tuple[Whole, Whole]]] = {}
        self.symbols: dict[str, sp.Symbol] = {}
        self.positive: set[str] = set()
        self.complex: set[str] = set()
        self.modes: dict[str, Op] = {}
        self.interpreter = Interpreter(self.modes, self.parameter, self.constant, self.families)
        #: The key that is being read, and the tree of each formula so far with its key.
        self.key = ""
        self.formulas: list[tuple[str, Node]] = []

    @contextmanager
    def blame(self, key: str, inside: bool = False) -> Iterator[None]:
        """Put the place of `key` in front of an error."""
        self.key = key
        try:
            yield
        except GaussGraphError as error:
            if str(error).startswith(self.source.name + ", line"):
                raise
            offset = getattr(error, "offset", None) if inside else None
            raise type(error)(f"{self.source.find(key, offset)}: {error}") from None

    def keys(self, table: object, allowed: Iterable[str], owner: str) -> Table:
        if not isinstance(table, dict):
            raise ParseError(f"Write {owner} as a table, under its name in square brackets.")
        known, values = {_folded(key): key for key in allowed}, {}
        for typed, value in table.items():
            with self.blame(typed):
                key = known.get(_folded(typed))
                if key is None:
                    hint = suggestion(typed, known.values())
                    if _folded(typed) in map(_folded, _KEYS):
                        hint = "Move it above the first [table]."
                    raise ParseError(f"{abridge(typed)} is not a key of {owner}. {hint}")
                if key in values:
                    raise ParseError(f"The key {key} is given twice.")
                values[key] = value
        return values

    def table(self, key: str) -> Table:
        table = self.file.get(key, {})
        if not isinstance(table, dict):
            raise ParseError(f"{self.source.find(key)}: write {key} as a table, under [{key}].")
        return table

    def canonical(self, name: str) -> str:
        return find_name(name, self.ascii_names) or spelt_out(name)

    def names(self, value: object, constant: indices.Constant) -> list[str]:
        """The names in a list or a text, with their index ranges spelt out. One whose range is
        open is a `Member`."""
        if isinstance(value, str):
            value = re.findall(r"(?:\[[^\[\]]*\]|[^\s,])+", value)
        if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
            raise ParseError('Give a list of names in quotes, such as ["d1", "d2"].')
        names: list[str] = []
        for item in value:
            tree = parse(item)
            tree = tree._replace(text=self.canonical(tree.text))
            if (listed := indices.declared_names(tree, constant)) is None:
                ends = [indices.ends(child, {}, constant) for child in tree.children]
                self.ranges.setdefault(tree.text, ends)
                listed = [Member(tree.text, (sp.Symbol("j"),) * len(ends), False)]
            names += listed
            if len(names) > limits.MODES:
                raise LimitError(f"This is past the limit of {limits.MODES:,} modes.")
        return names

    def constant(self, name: str) -> Whole | None:
        """A size such as N. It shapes the model, so it stops being a parameter."""
        name = self.canonical(name)
        if name not in self.structural and name in self.defaults:
            text = for_the_grammar(self.sizes.get(name, str(self.defaults[name][1])))
            self.structural[name] = indices.integer(parse(text), {}, _infinity)
        return self.structural.get(name, _infinity(name))

    def size(self, name: str) -> Whole:
        """In the range of a declared mode, a name that has no value is an open size."""
        if (size := self.constant(name)) is None:
            name = self.canonical(name)
            size = self.structural[name] = sp.Symbol(name, integer=True, positive=True)
        return size

    def parameter(self, typed: str) -> sp.Expr:
        name = self.canonical(typed)
        if name == "I" or (name in CONSTANTS and name not in self.defaults):
            return CONSTANTS[name]
        if name in self.structural:
            return sp.sympify(self.structural[name])
        if name not in self.symbols:
            family = {name, typed, name.rstrip("0123456789").rstrip("_")}
            assumptions = {"positive": True} if family & self.positive else {"real": True}
            self.symbols[name] = sp.Symbol(name, **({} if family & self.complex else assumptions))
        return self.symbols[name]

    def scalar(self, value: object, of_omega: bool = False) -> Setting:
        """A number, an expression in quotes, or nested lists of them."""
        if isinstance(value, list):
            return [self.scalar(item, of_omega) for item in value]
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ParseError(f"Expected a number or an expression, not {abridge(str(value), 40)}.")
        if not isinstance(value, str):
            return arithmetic.bounded(sp.sympify(value, strict=True))

        def parameter(typed: str) -> sp.Expr:
            return omega if of_omega and spelt_out(typed) == "omega" else self.parameter(typed)

        special = set(SPECIAL_FUNCTIONS).difference(self.defaults, self.symbols) if of_omega else ()
        tree = parse(for_the_grammar(value), special)
        indices.count_terms(tree, {}, self.constant)
        self.formulas.append((self.key, tree))
        return Interpreter(self.modes, parameter, self.constant).scalar(tree, {}, "a number")

    def setting(self, key: str, value: object) -> Setting:
        if key == "file":
            return self.folder / str(value)
        if key in ("column", "energy_column", "lines", "holds", "nambu"):
            return value
        return self.scalar(value, of_omega=key == "g")

    def add_modes(self, names: object, kind: int, square: float) -> None:
        for member in self.names(names, self.size):
            name = member.family if isinstance(member, Member) else member
            if name in self.modes or name in self.families or name == "I":
                other = "the imaginary unit" if name == "I" else "another mode"
                raise ModelError(f"The name {name} is used for {other} too. Rename one.")
            if isinstance(member, Member) and kind in (SPIN, BOSON):
                raise ModelError(f"The range of {name} needs numbers at its ends.")
            owner = self.families if isinstance(member, Member) else self.modes
            owner[name] = Op(kind, member, float(square))

    def declare(self) -> None:
        with self.blame("majorana_square"):
            square = self.scalar(self.file.get("majorana_square", 0.5))
            if square not in (1, 1.0, 0.5, sp.S.Half):
                raise ParseError("majorana_square is 1/2 or 1.")
        for key, kind in (("fermions", ANNIHILATION), ("majoranas", MAJORANA)):
            with self.blame(key):
                self.add_modes(self.file.get(key, []), kind, square if kind == MAJORANA else 0)
        for key, kind, example in (("spins", SPIN, 'S = "1/2"'), ("bosons", BOSON, "b = 10")):
            if not isinstance(table := self.file.get(key, {}), dict):
                raise ParseError(
                    f"{self.source.find(key)}: give each its size, as in {key} = {{{example}}}."
                )
            for names, value in table.items():
                with self.blame(key):
                    named = self.constant(value) if isinstance(value, str) else None
                    size = self.scalar(value) if named is None else named
                    self.add_modes(
                        names, kind, (spin_size if kind == SPIN else checked_cutoff)(size)
                    )
        with self.blame("complex"):
            listed = self.names(self.file.get("complex", []), self.constant)
            self.complex.update(getattr(name, "family", name) for name in listed)

    def matrices(self) -> dict[str, Matrix]:
        """Pauli's come with the table, unless the file has its own use for their names."""
        own = {*self.defaults, *self.modes, *self.families}
        matrices = {name: x for name, x in pauli_matrices().items() if name not in own}
        for key, value in self.table("matrices").items():
            with self.blame(key):
                head, matrix = read_matrix(key, value)
                if (name := self.canonical(head)) in own:
                    raise ModelError(f"The name {name} is used for a matrix too. Rename one.")
                matrices[name] = matrix
        return matrices

    @cached_property
    def tree(self) -> Node:
        """That of H, with its matrices multiplied out."""
        if "bloch" in self.file:
            self.file.setdefault("hamiltonian", "0")
        text = self.file.get("hamiltonian")
        if not isinstance(text, str):
            raise ParseError(
                f'{self.source.find("hamiltonian")}: the file needs hamiltonian = "...", '
                "above the first [table]."
            )
        with self.blame("hamiltonian", inside=True):
            if "matrices" in self.file:
                return Multiplier(self.matrices(), self.canonical)(parse(text, ["kron"]))
            return parse(text)

    @cached_property
    def crystal(self) -> RealSpace:
        """The terms that the table [bloch] stands for. Its basis declares their modes."""
        if "bloch" not in self.file:
            return RealSpace(Polynomial({}), [], frozenset())
        given = self.keys(self.table("bloch"), bloch_table.KEYS, "[bloch]")
        with self.blame("bloch"):
            for key in (key for key in ("h", "k", "basis") if key not in given):
                raise ParseError(f"The table [bloch] needs {key} = ...")
            trees = bloch_table.entry_trees(given["h"], self.matrices(), self.canonical)
            for tree in (tree for row in trees for tree in row):
                self.positive.update(map(self.canonical, under_roots(tree)))
                self.formulas.append(("bloch", tree))
                indices.count_terms(tree, {}, self.constant)
            cells = bloch_table.extents(given.get("cells"), self.size)
            h = [[self.interpreter.scalar(tree, {}, "h") for tree in row] for row in trees]
            basis = given["basis"].split() if isinstance(given["basis"], str) else given["basis"]
            if not isinstance(basis, list) or not all(isinstance(x, str) for x in basis):
                raise ParseError('basis is a list of operators in quotes, such as ["c", "c†"].')
            # The basis may name Majoranas, or fermions, that were declared without an index.
            basis = [self.modes.pop(x).as_sympy() if x in self.modes else x for x in basis]
            spacing = self.scalar(given["spacing"]) if "spacing" in given else None
            k = self.names(given["k"], self.constant)
            crystal = in_real_space(h, k, basis, cells, spacing)
        self.modes.update({op.name: op for op in crystal.modes})
        for op in crystal.hamiltonian.modes():
            if isinstance(op.name, Member):
                self.families[op.name.family] = op
                self.ranges[op.name.family] = bloch_table.ranges(cells, len(k))
        return crystal

    def hamiltonian(self) -> Polynomial:
        tree, text = self.tree, self.file["hamiltonian"]
        with self.blame("hamiltonian", inside=True):
            self.positive.update(map(self.canonical, under_roots(tree)))
            crystal = self.crystal.hamiltonian
            hamiltonian = self.interpreter.read(tree)
            if self.symbols.keys() & self.structural.keys():
                # A size was met as a coefficient before it was met as an index.
                self.symbols = {s.name: s for s in crystal.symbols() if s.name in self.symbols}
                hamiltonian = self.interpreter.read(tree)
            hamiltonian = crystal + hamiltonian if crystal.terms else hamiltonian
            check_modes(hamiltonian, text, self.modes, {*self.defaults, *self.structural})
            for op in (op for op in self.modes.values() if not op.is_fermionic):
                check_spin_or_boson(op, hamiltonian, self.symbols.keys() - self.defaults.keys())
            check_ranges(hamiltonian, self.families, self.ranges)
            if crystal.terms:
                bloch_table.check_sites(hamiltonian, self.modes, self.families)
            if not hamiltonian.modes() and not self.modes:
                raise ParseError('No modes are declared. Add fermions = ["d", ...].')
        return hamiltonian

    def has_mode(self, name: str) -> bool:
        members = (cast(Member, op.name) for op in self.families.values())
        return (
            name in self.modes or name in self.families or any(x.indices_of(name) for x in members)
        )

    def lead(self, name: str, table: object) -> Lead:
        typed = (
            next((v for k, v in table.items() if _folded(k) == "kind"), None)
            if isinstance(table, dict)
            else None
        )
        kind = next((k for k in LEAD_KINDS if _folded(k) == _folded(str(typed))), None)
        if kind is None:
            problem = (
                "has no kind" if typed is None else f"has the unknown kind {abridge(str(typed))}"
            )
            raise ParseError(f"The lead {name} {problem}. {suggestion(str(typed), LEAD_KINDS)}")
        options = dict(list(inspect.signature(LEAD_KINDS[kind]).parameters.items())[1:])
        given = self.keys(table, ["kind", "modes", *options], f"a {kind} lead")
        for key in ["modes", *(k for k, p in options.items() if p.default is p.empty)]:
            if key not in given:
                raise ParseError(f"The lead {name} needs {key} = ...")
        modes = self.names(given.pop("modes"), self.constant)
        for mode in modes:
            if isinstance(mode, Member) or not self.has_mode(mode):
                raise ModelError(
                    f"The mode {mode} of the lead {name} is not declared. "
                    f"{suggestion(mode, self.modes)}"
                )
        del given["kind"]
        settings = {key: self.setting(key, value) for key, value in given.items()}
        return LEAD_KINDS[kind](*modes, **settings)

    def params(self) -> dict[str, sp.Expr]:
        params = {}
        for name, (key, value) in self.defaults.items():
            with self.blame(key, inside=True):
                params[name] = self.scalar(value)
        for name in [name for name in params if name not in self.symbols]:
            value = params.pop(name)
            with self.blame(self.defaults[name][0]):
                if entries := self.entries(name, value):
                    params = entries | params
                    continue
            alike = [
                s for s in self.symbols if s.lower() == name.lower() and s not in self.defaults
            ]
            with self.blame(self.defaults[name][0]):
                if len(alike) == 1 and alike[0] not in params:
                    params[alike[0]] = value
                elif name not in self.structural and not self.sizes.keys() & self.structural:
                    hint = suggestion(
                        name, [s for s in self.symbols if s not in self.defaults] or self.symbols
                    )
                    if _folded(name) in map(_folded, _KEYS):
                        hint = "Move it above the first [table]."
                    raise ParseError(f"The parameter {name} is not used in the model. {hint}")
        return params

    def entries(self, name: str, value: Setting) -> dict[str, Setting]:
        """A default for mu, as those of the mu[j] that H has; or that of one of them."""
        key = self.defaults[name][0]
        if self.families:
            base = self.canonical(key.partition("[")[0].strip())
            where = name.removeprefix(base + "_").replace("m", "-").replace("_", ", ")
            return {f"{base}[{where}]": value} if "[" in key and base in self.symbols else {}
        blank = Member(name, (sp.Symbol("j"),), False)
        entries = {tuple(map(int, at)): s for s in self.symbols if (at := blank.indices_of(s))}
        indexed = re.search(rf"(?<!\w){re.escape(key)}\s*\[", self.source.outside_comments())
        return spread(name, entries, value) if entries and indexed else {}

    def is_mode(self, name: str) -> bool:
        """Whether it is the name of a mode, or of a family of them."""
        name = self.canonical(name)
        return (
            any(x in self.modes for x in (name, f"{name}_0", f"{name}_1")) or name in self.families
        )

    def misread_names(self) -> dict[str, str]:
        """The warning for each name that is probably not meant as a parameter, and its place."""

        def is_unknown(typed: str) -> bool:
            name = self.canonical(typed)
            return name in self.symbols and name not in self.defaults and name not in self.complex

        places: dict[str, str] = {}
        for key, tree in self.formulas:
            for offset, message in misread_names(tree, is_unknown, self.is_mode):
                if message not in places:
                    places[message] = self.source.find(
                        key, offset if key == "hamiltonian" else None
                    )
        return places

    def model(self) -> Model:
        """The model, with a warning for what is doubtful. An error gets the same hints."""
        self.declare()
        try:
            self.formulas.append(("hamiltonian", self.tree))
            hamiltonian = self.hamiltonian()
            system = self.system(hamiltonian)
        except GaussGraphError as error:
            hint = dagger_hint(str(self.file.get("hamiltonian")), self.is_mode)
            if hint := hint or next(iter(self.misread_names()), None):
                raise type(error)(f"{error} {hint}") from None
            raise
        for message, place in self.misread_names().items():
            warn(f"{place}: {message} If it is a parameter, give it a value under [parameters].")
        for offset, message in term_warnings(self.interpreter, self.tree, hamiltonian):
            warn(f"{self.source.find('hamiltonian', offset)}: {message}")
        return model_of(system)

    def system(self, hamiltonian: Polynomial) -> System:
        leads = {}
        for name, table in self.table("leads").items():
            with self.blame(f"leads.{name}"):
                leads[unicodedata.normalize("NFC", name)] = self.lead(name, table)
        hamiltonian = ordered_for(leads, self.hamiltonian, hamiltonian)
        params = self.params()
        used = symbols_in(hamiltonian, leads).union(
            *(value.free_symbols for value in params.values() if isinstance(value, sp.Expr)),
        )
        for name in self.complex:
            if not any(s == name or s.startswith(name + "_") for s in self.symbols):
                raise ParseError(
                    f"{self.source.find('complex')}: {name} is not a parameter. "
                    f"{suggestion(name, self.symbols)}"
                )
        names = {s.name for s in used}
        names |= bases_in(names).keys()
        params = {n: x for n, x in params.items() if n in names or n.partition("[")[0] in names}
        try:
            system = system_for(
                hamiltonian, leads, params, self.modes.values(), spinor=self.crystal.spinor
            )
        except GaussGraphError as error:
            raise type(error)(f"{self.source.name}: {error}") from None
        return replace(system, sizes={**self.structural, **system.sizes})
