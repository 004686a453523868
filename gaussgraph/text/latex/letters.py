"""The tree of one letter with its scripts: a mode, a number operator, a parameter or an index."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from ...algebra.names import indexed
from ...algebra.polynomial import SPIN as LOCAL_SPIN
from ...errors import ParseError
from ..grammar import Node
from ..matrix_trees import Grid, Matrix, Multiplier, pauli_matrices
from .index_kinds import AXES, LEVEL, MOMENTUM, IndexKinds, letters_of
from .markup import text_of
from .scripts import MOMENTUM_LETTERS, SIGNS, SPINS, Slot, Value, stem
from .syntax import Factor, Letter, Terms
from .values import BATH, RUNNING, added, bracket, dagger, number, product, whole
from .vocabulary import DefinedPart, letter_of, spelling

_OPPOSITE = {a: b for pair in (SPINS, SIGNS) for a, b in (pair, pair[::-1])}
_AXIS_NUMBERS = {"0": "0", "1": "x", "2": "y", "3": "z"}
_DECLARE_SPIN = 'Define it on a further line, or declare it under spins, as "1/2".'


class Choice(NamedTuple):
    """A place that can be read in two ways, each with what to write for it.

    If `is_fallback`, the second is tried only where the first is not Hermitian.
    """

    offset: int
    subject: str
    readings: tuple[str, str]
    is_fallback: bool = False


class NeedsValues(ParseError):
    """The sums over `letters` must be written out, since their terms are defined one by one."""

    letters: Collection[str] = ()


@dataclass(frozen=True)
class Scope:
    """What surrounds a node."""

    values: Mapping[str, Value] = field(default_factory=dict)
    #: The names of the open sums' indices, also of those that a definition cannot see.
    loops: frozenset[str] = frozenset()
    baths: frozenset[str] = frozenset()
    definitions: tuple[DefinedPart, ...] = ()
    #: The component that a vector stands for, within a scalar product.
    axis: str | None = None
    #: Within (…)_{σσ′}, where Pauli matrices have no indices.
    in_entry: bool = False
    #: Within a cosine or a denominator, where i can only be the index.
    is_real: bool = False
    #: Under a conjugation sign, which makes parameters complex.
    conjugated: bool = False
    #: Under a factor 1/2.
    halved: bool = False

    def bound(self, **values: Value) -> Scope:
        return replace(self, values={**self.values, **values})


class LetterTranslator:
    """Translates letters, and keeps what is learnt on the way. `picks` has the reading of each
    `Choice` by its key."""

    def __init__(self, kinds: IndexKinds, picks: Mapping[object, int]) -> None:
        self.kinds, self.vocabulary, self.slots = kinds, kinds.vocabulary, kinds.slots
        self.declared, self.picks = kinds.vocabulary.declared, picks
        self.choices: dict[object, Choice] = {}
        self.conventions: dict[str, None] = {}
        self.conjugated: set[str] = set()
        self.sizes: dict[str, sp.Expr] = {}
        self.used: set[DefinedPart] = set()
        self.matrices: dict[str, Matrix] = {}
        #: The first n of each fermion, which the conventions name.
        self.examples: dict[tuple[str, int | None], str] = {}

    def node(self, factor: Factor, scope: Scope) -> Node:
        raise NotImplementedError

    def pauli_in_spinor(self, letter: Letter, axis: str) -> Node:
        raise NotImplementedError

    def assume(self, convention: str) -> None:
        """Names in it stand between backticks."""
        self.conventions[convention] = None

    def choose(self, key: object, choice: Choice) -> int:
        self.choices.setdefault(key, choice)
        return self.picks.get(key, 0)

    def size(self, name: str, offset: int) -> sp.Expr:
        if name not in self.sizes:
            part = self.vocabulary.named.get(name)
            if part is None:
                self.sizes[name] = sp.sympify(self.declared.size(name))
            elif (value := self.node(part.body, Scope(definitions=(part,)))).text.isdecimal():
                self.used.add(part)
                self.sizes[name] = sp.Integer(int(value.text[:40]))
            else:
                raise ParseError(f"The size {name} must be a whole number.", offset)
        return self.sizes[name]

    def value(self, slot: Slot, scope: Scope) -> Value:
        """That of an index, in terms of the open sums and sizes."""
        if isinstance(slot.value, str):
            return slot.value
        rule = {}
        for symbol in sorted(slot.value.free_symbols, key=str):
            if symbol.name in scope.values:
                rule[symbol] = scope.values[symbol.name]
            elif symbol.name in self.vocabulary.sizes:
                rule[symbol] = self.size(symbol.name, slot.offset)
            else:
                raise ParseError(
                    f"The index {symbol} stands outside any sum over it. Write the sum, or "
                    rf"\mathrm{{{symbol}}} if it is a label.",
                    slot.offset,
                )
        if slot.value.is_Symbol:
            value = rule[slot.value]
            return self.opposite(slot, value) if slot.flipped else value
        if any(isinstance(x, str) for x in rule.values()):
            raise ParseError("Only whole numbers can be added in an index.", slot.offset)
        return sp.expand(slot.value.xreplace(rule))

    def opposite(self, slot: Slot, value: Value) -> Value:
        letter = str(slot.value)
        kind = self.kinds.kind(letter)
        if isinstance(value, str) and value in _OPPOSITE:
            return _OPPOSITE[value]
        if kind.kind == MOMENTUM:
            return value  # `check_reversed_momenta` has seen to it.
        if len(kind.values) == 2 and value in kind.values:
            return kind.values[1 - kind.values.index(value)]
        ends = {sign.ends[letter] for sign in self.vocabulary.signs if letter in sign.ends}
        if len(ends) == 1 and (pair := ends.pop())[1] - pair[0] == 1:
            return pair[0] + pair[1] - value
        raise ParseError(f"{letter} has no opposite, since it has not two values.", slot.offset)

    def letter(self, letter: Letter, scope: Scope) -> Node:
        is_starred = letter.starred and not self.is_effective(letter)
        is_conjugate = is_starred or (letter.barred and self.bar_conjugates(letter, scope))
        inner = replace(scope, conjugated=True) if is_conjugate else scope
        if letter in self.vocabulary.powers and self.is_exponential(letter):
            node = self.exponential(letter, replace(scope, conjugated=False))
        else:
            node = self.base(letter, inner, letter.barred and not is_conjugate)
            if letter in self.vocabulary.powers:
                assert isinstance(letter.exponent, Terms)
                exponent = self.node(
                    letter.exponent, replace(scope, is_real=True, conjugated=False)
                )
                node = Node("power", letter.offset, children=(node, exponent))
        if letter.daggered != is_conjugate:
            is_complex = is_conjugate or letter_of(letter.name) in self.declared.complex
            node = bracket(node)
            node = dagger(node) if not is_complex or self.is_operator(letter) else _conjugate(node)
        return self.with_arguments(letter, node, scope)

    def is_operator(self, letter: Letter) -> bool:
        """Whether it is one by its own letter, and not by a definition."""
        is_local = letter.letter in map(letter_of, self.declared.spins_and_bosons)
        is_index = letter.is_bare and letter.name in self.vocabulary.summed
        is_number = self.kinds.is_number_operator(letter) and not is_index
        return self.vocabulary.is_mode(letter) or is_number or is_local

    def with_arguments(self, letter: Letter, node: Node, scope: Scope) -> Node:
        """ε(k) has k as an index already. In U(n) the bracket is a factor."""
        others = [x for x in letter.arguments if x.lower or x.name not in self.vocabulary.indices]
        own = [[x.name for x in part.left.arguments] for part in self.kinds.parts_for(letter)]
        if not others or [x.name for x in letter.arguments] in own:
            return node
        if len(letter.arguments) == 1 and (self.is_operator(others[0]) or letter.name == "i"):
            return product([node, self.letter(others[0], scope)], letter.offset)
        raise ParseError(
            f"{letter.name}({spelling(others[0])}) may be a function or a product. Define the "
            "function on a further line, or leave out its argument; write a product without "
            "brackets.",
            letter.offset,
        )

    def is_effective(self, letter: Letter) -> bool:
        """Whether its star is that of an effective mass m* or g factor g*, and no conjugation."""
        namesakes = (x for x in self.vocabulary.letters if x.name == letter.name)
        if letter.name not in ("m", "g") or not all(x.starred for x in namesakes):
            return False
        choice = Choice(letter.offset, letter.name, ("complex", "real"), is_fallback=True)
        if is_real := bool(self.choose(("star", letter.name), choice)):
            self.assume(f"`{letter.name}` with a star is the real parameter `{letter.name}`.")
        return is_real

    def bar_conjugates(self, letter: Letter, scope: Scope) -> bool:
        """A bar may make a name of its own, or the conjugate of the letter without it."""
        if letter.name in scope.values or any(x.left.barred for x in self.kinds.parts_for(letter)):
            return False
        if self.vocabulary.is_mode(letter):
            barred = (x for x in self.kinds.modes if x.name == letter.name and x.barred)
            if letter.letter in self.vocabulary.fermions and not any(x.daggered for x in barred):
                raise ParseError(r"Write a creation operator with ^\dagger.", letter.offset)
            return False
        plain = (x for x in self.vocabulary.letters if x.name == letter.name and not x.barred)
        if letter.name == "n" or not any(plain):
            return False
        readings = (
            f"another parameter than {letter.name} (give it another name)",
            f"the conjugate of {letter.name} (write it with ^*)",
        )
        subject = f"The {letter.name} with a bar"
        return bool(self.choose(("bar", letter.name), Choice(letter.offset, subject, readings)))

    def is_exponential(self, letter: Letter) -> bool:
        """e² is the square of the charge."""
        is_e = letter.name == "e" and not letter.lower and not self.vocabulary.is_mode(letter)
        return is_e and (bool(letter.font) or not text_of(letter.upper).isdigit())

    def exponential(self, letter: Letter, scope: Scope) -> Node:
        assert isinstance(letter.exponent, Terms)
        return Node("call", letter.offset, "exp", (self.node(letter.exponent, scope),))

    def base(self, letter: Letter, scope: Scope, barred: bool) -> Node:
        """The letter with its indices, but without a dagger, a star or an exponent."""
        name, slots, offset = letter.name + "_bar" * barred, self.slots[letter], letter.offset
        is_alone = not slots and not letter.hatted
        if is_alone and not self.vocabulary.is_mode(letter) and (node := self.lone(letter, scope)):
            return node
        if (node := self.defined(letter, scope)) is not None:
            return node
        if self.vocabulary.is_mode(letter):
            return self.mode(name, [self.value(slot, scope) for slot in slots], offset)
        if letter.letter in map(letter_of, self.declared.spins_and_bosons):
            return self.spin_or_boson(letter, scope)
        if self.kinds.is_number_operator(letter):
            return self.occupation(letter, scope)
        if pauli := self.kinds.pauli(letter):
            return self.pauli(letter, *pauli, scope)
        if (
            name == "delta"
            and len(slots) == 2
            and letters_of(slots)
            and self.kinds.may_equal(*slots)
        ):
            a, b = (self.value(slot, scope) for slot in slots)
            if isinstance(a, str) or isinstance(b, str):
                return number(int(a == b), offset)
            return Node(
                "provided", offset, "=", (whole(a, offset), whole(b, offset), number(1, offset))
            )
        return self.parameter(letter, name, scope)

    def lone(self, letter: Letter, scope: Scope) -> Node | None:
        """i, π, or an index that stands as a number."""
        name, offset = letter.name, letter.offset
        unit = Node("constant", offset, "I")
        if name == "pi" or (name == "e" and letter.font == "rm"):
            return Node("constant", offset, name)
        if name == "i" and (name not in scope.values or letter.font in ("rm", "text")):
            return None if self.kinds.parts_for(letter) else unit
        if name not in scope.values:
            is_index = name in self.vocabulary.summed and len(stem(name)) == 1 and name not in "ns"
            if is_index or (
                name == "sigma" and letter.font != "bf" and name not in self.declared.parameters
            ):
                raise ParseError(f"The index {name} stands outside any sum over it.", offset)
            return None
        value = self.value(Slot(sp.Symbol(name), offset, letter.barred), scope)
        if isinstance(value, str) and value not in _OPPOSITE:
            return unit if name == "i" else None
        if letter.font == "bf" and name == "sigma":
            return None
        if name == "i" and not scope.is_real:
            readings = (r"the imaginary unit (write \mathrm{i})", "the index (call the index j)")
            if not self.choose(letter, Choice(offset, "This i", readings)):
                self.assume("`i` as a factor is the imaginary unit, as Hermiticity demands.")
                return unit
        if value in SPINS and name in self.kinds.of_matrices and stem(name) not in ("sigma", "s"):
            self.assume(
                f"`{name}` as a factor is a parameter, and not the index of a Pauli matrix."
            )
            return None
        is_sign = isinstance(value, str) or self.kinds.kind(name).values
        is_usual = stem(name) in ("sigma", "s", "tau") or (is_sign and value not in SPINS)
        if not is_usual and (len(stem(name)) > 1 or is_sign) and stem(name) != "ell":
            raise ParseError(
                f"This {name} may be a parameter or the value of the index. Rename one of them.",
                offset,
            )
        if isinstance(value, str):
            if value in SPINS:
                self.assume(f"`{name}` as a factor is +1 for spin up and −1 for spin down.")
            return number(1 if value in ("up", "plus") else -1, offset)
        if letters_of([Slot(value, offset)]) & scope.baths:
            return Node("momentum", offset, name, (whole(value, offset),))
        return Node("index", offset, children=(whole(value, offset),))

    def defined(self, letter: Letter, scope: Scope) -> Node | None:
        """What a further line defines the letter to be."""
        for part in self.kinds.parts_for(letter):
            values = self.matched(part, letter, scope)
            if values is None:
                continue
            if part in scope.definitions:
                raise ParseError(f"{spelling(part.left)} is defined by itself.", letter.offset)
            self.used.add(part)
            if letter.letter != "H" and part.left.name != "n":
                self.assume(f"`{spelling(part.left)}` is replaced by its definition.")
            inner = Scope(values, scope.loops, scope.baths, (*scope.definitions, part), scope.axis)
            node = self.node(part.body, replace(inner, in_entry=scope.in_entry))
            if part.left.daggered or part.left.starred:
                node = self.adjoint_of_definition(part, node)
            return node
        is_part = letter.letter == "H" and not self.vocabulary.is_mode(letter)
        if is_part and not self.vocabulary.has_default(letter):
            raise ParseError(
                f"{spelling(letter)} is not defined. Define it on a further line. If it is a "
                "parameter, give it a default value.",
                letter.offset,
            )
        return None

    def adjoint_of_definition(self, part: DefinedPart, node: Node) -> Node:
        """In ψ† = (a†, b†) the list is a row."""
        matrix = self.matrices.get(node.text) if node.kind == "name" else None
        if matrix and isinstance(grid := matrix.value, list) and len(grid[0]) == 1:
            node = self.matrix([[row[0] for row in grid]], node.offset)
        return dagger(bracket(node))

    def matched(self, part: DefinedPart, letter: Letter, scope: Scope) -> dict[str, Value] | None:
        """The values of the part's variables, if the letter is an instance of it."""
        if not part.variables and spelling(letter) == spelling(part.left):
            return {}
        values: dict[str, Value] = {}
        for own, slot in zip(self.slots[part.left], self.slots[letter]):
            value, variables = self.value(slot, scope), letters_of([own]) & part.variables
            if variables and not (isinstance(own.value, sp.Symbol) and not own.flipped):
                raise ParseError("On the left of a definition an index is one letter.", own.offset)
            wanted = (
                values.setdefault(str(own.value), value) if variables else self.value(own, Scope())
            )
            if wanted != value:
                numbers = [x for x in (wanted, value) if not isinstance(x, str)]
                if len(numbers) == 2 and not (numbers[0] - numbers[1]).is_number:
                    error = NeedsValues(
                        f"{spelling(part.left)} is defined for this value alone, so the sum over "
                        f"{spelling(letter)} needs numbers at its ends.",
                        letter.offset,
                    )
                    error.letters = letters_of([slot])
                    raise error
                return None
        return values

    def mode(self, family: str, values: list[Value], offset: int) -> Node:
        indices = (
            Node("label", offset, x) if isinstance(x, str) else whole(x, offset) for x in values
        )
        return Node("mode", offset, family, tuple(indices))

    def occupation(self, n: Letter, scope: Scope) -> Node:
        family, slots, place = self.kinds.occupied(n)
        values = [self.value(slot, scope) for slot in slots]
        spins = (
            [values] if place is None else [[*values[:place], x, *values[place:]] for x in SPINS]
        )
        modes = [self.mode(family, some, n.offset) for some in spins]
        example = self.examples.setdefault((family, place), spelling(n).replace("^", "_"))
        total = "" if place is None else ", summed over spin"
        self.assume(f"`{example}` is the occupation of `{family}`{total}.")
        return added([("+", product([dagger(x), x], n.offset)) for x in modes], n.offset)

    def spin_or_boson(self, letter: Letter, scope: Scope) -> Node:
        slots, name = list(self.slots[letter]), letter.name
        own = (op for key, op in self.declared.spins_and_bosons.items() if letter_of(key) == name)
        axis = ""
        if any(op.kind == LOCAL_SPIN for op in own):
            axes = [x for x in slots if str(x.value) in (*AXES, *SIGNS)]
            if not axes and not scope.axis:
                raise ParseError(
                    rf"Write a component of {name}, or a product with \cdot.", letter.offset
                )
            axis = f"_{axes[0].value if axes else scope.axis}"
            slots = [x for x in slots if x not in axes[:1]]
        values = [self.value(slot, scope) for slot in slots]
        labels = [x for x in values if isinstance(x, str)]
        numbers = (whole(x, letter.offset) for x in values if not isinstance(x, str))
        return Node("local", letter.offset, indexed(name, labels) + axis, tuple(numbers))

    def matrix(self, grid: Grid, offset: int) -> Node:
        name = f"matrix {len(self.matrices)}"
        self.matrices[name] = Matrix((), grid)
        return Node("name", offset, name)

    def pauli(self, letter: Letter, axis: Value | None, entry: list[Slot], scope: Scope) -> Node:
        if isinstance(axis, sp.Symbol) and axis.name not in AXES:
            axis = self.value(Slot(axis, letter.offset), scope)
        name = scope.axis if axis is None else _AXIS_NUMBERS.get(str(axis), str(axis))
        if name not in ("0", *AXES):
            raise ParseError(
                r"A Pauli matrix has the axis x, y, z or 0, or is a vector next to \cdot.",
                letter.offset,
            )
        if not entry and not scope.in_entry:
            return self.pauli_in_spinor(letter, name)
        grid = pauli_matrices()[f"sigma_{name}"].value
        assert isinstance(grid, list)
        node = self.matrix(with_unit(grid), letter.offset)
        return self.entry(node, entry, scope) if entry else node

    def entry(self, matrix: Node, slots: list[Slot], scope: Scope) -> Node:
        """That of a 2×2 matrix, by its row and column."""
        places = []
        for slot in slots:
            value, listed = self.value(slot, scope), self.kinds.kind_of(slot).values
            pair = next((x for x in (SPINS, SIGNS, listed) if value in x and len(x) == 2), None)
            places += [pair.index(value)] if pair else []
        grid = Multiplier(self.matrices, str).grid(matrix, ())
        if not len(places) == len(slots) == len(grid) == len(grid[0]) == 2:
            raise ParseError(
                "An index can stand only on a letter, or two spin indices on a bracket that holds "
                "Pauli matrices.",
                matrix.offset,
            )
        return bracket(grid[places[0]][places[1]] or number(0, matrix.offset))

    def parameter(self, letter: Letter, name: str, scope: Scope) -> Node:
        """Its text has a mark in the place of each index that still runs."""
        slots, offset = self.slots[letter], letter.offset
        if not self.vocabulary.has_default(letter):
            self.check_parameter(letter, scope)
        values = [self.value(slot, scope) for slot in slots]
        if not self.is_symmetric(letter):
            return self.with_indices(letter, name, values, scope)
        a, b = values
        both = [self.with_indices(letter, name, x, scope) for x in ([a, b], [b, a])]
        if isinstance(a, str) or isinstance(b, str):
            return both[(a != "up", str(a)) > (b != "up", str(b))]
        if (a - b).is_number:
            return both[bool(a - b > 0)]
        ends = whole(a, offset), whole(b, offset)
        cases = (
            Node("provided", offset, x, (*ends, node)) for x, node in zip((r"\leq", ">"), both)
        )
        return added([("+", case) for case in cases], offset)

    def with_indices(self, letter: Letter, name: str, values: list[Value], scope: Scope) -> Node:
        slots, offset = self.slots[letter], letter.offset
        if letter.font == "bf" and scope.axis:
            values.append(scope.axis)
        marks, running = [], []
        for slot, value in zip([*slots, Slot("", offset)], values):
            if isinstance(value, str) or value.is_Integer:
                marks.append(value)
            else:
                is_bath = self.kinds.kind_of(slot).kind in (MOMENTUM, LEVEL)
                marks.append(
                    BATH if is_bath or stem(str(slot.value)) in MOMENTUM_LETTERS else RUNNING
                )
                running.append(whole(value, offset))
        text = indexed(name, marks)
        if scope.conjugated:
            self.conjugated.add(text)
        return Node("name", offset, text, tuple(running))

    def is_symmetric(self, letter: Letter) -> bool:
        """Whether to read t₂₁ as t₁₂, since nothing else makes a real t_ij Hermitian."""
        slots = self.slots[letter]
        if len(slots) != 2 or len(letters_of(slots)) != 2 or not self.kinds.may_equal(*slots):
            return False
        readings = ("any matrix", "symmetric")
        key = "symmetric", letter.name
        if not self.choose(key, Choice(letter.offset, letter.name, readings, is_fallback=True)):
            return False
        self.assume(f"`{spelling(letter)}` is real and symmetric in its two indices.")
        return True

    def check_parameter(self, letter: Letter, scope: Scope) -> None:
        """Raise for what is probably an operator or a vector that the text does not define."""
        name, labels = spelling(letter), {str(slot.value) for slot in self.slots[letter]}
        problem = None
        if letter.letter in ("S", "s") and (labels & {*AXES, *SIGNS} or letter.font == "bf"):
            problem = f"{name} looks like a spin. {_DECLARE_SPIN}"
            defaults = (x for x in self.declared.parameters if x.startswith(letter.name + "_"))
            problem = None if letter.font == "bf" and any(defaults) else problem
        elif letter.hatted and not (letter.font == "bf" and scope.axis):
            problem = f"{name} has a hat, but is no known operator. Define it on a further line."
        elif letter.font == "bf" and not scope.axis:
            problem = rf"The vector {name} stands in no product with \cdot. Write its components."
        elif name == "I":
            problem = "I may be the imaginary unit or the unit matrix. Write i, or leave it out."
        if problem:
            raise ParseError(
                f"{problem} If it is a parameter, give it a default value.", letter.offset
            )


def _conjugate(node: Node) -> Node:
    return Node("call", node.offset, "conj", (node,))


def with_unit(grid: Grid) -> Grid:
    """With the grammar's I as the imaginary unit, which is no name here."""

    def changed(node: Node) -> Node:
        node = node._replace(children=tuple(map(changed, node.children)))
        return node._replace(kind="constant") if node.kind == "name" else node

    return [[x and changed(x) for x in row] for row in grid]
