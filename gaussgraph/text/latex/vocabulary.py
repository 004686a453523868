"""What the letters of a text are: operators, indices, sizes, or parts that a line defines.

A letter has one role in the whole text, so this is settled before any term is translated.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import sympy as sp

from ...algebra.names import indexed
from ...algebra.polynomial import Op
from ...errors import LimitError, ParseError, suggestion
from ..indices import Whole
from .macros import TexToken
from .markup import text_of
from .scripts import (
    MOMENTUM_LETTERS,
    SIGNS,
    SITE_LETTERS,
    SPINS,
    Piece,
    Slot,
    SlotReader,
    SumSign,
    pieces,
    stem,
    with_words,
)
from .syntax import (
    Factor,
    Letter,
    Operation,
    PrintedEquation,
    PrintedProduct,
    Summation,
    Terms,
    is_hc,
    parts_of,
    sole,
    walk,
)

#: Letters that are indices even where no sum binds them, which is then an error.
_INDICES_OF_PARAMETERS = ("i", "j", "k", "sigma")
_INDICES_OF_OPERATORS = (*_INDICES_OF_PARAMETERS, "m", "n", "q", "alpha", "beta", "mu", "nu")
_UPRIGHT = ("rm", "text")
#: The most definitions, and differently labelled operators. Each is compared with all the others.
MOST_NAMES = 1_000


@dataclass(frozen=True)
class Declarations:
    """What the user has said outside the text."""

    fermions: Collection[str]
    #: Each name, with its γ² or None.
    majoranas: Mapping[str, float | None]
    complex: Collection[str]
    #: The parameters that have a default.
    parameters: Collection[str]
    lead_modes: Collection[str]
    #: Gives the number or the symbol that a size stands for.
    size: Callable[[str], Whole]
    #: The symbols that leads and defaults hold already.
    symbols: Mapping[str, sp.Symbol] = field(default_factory=dict)
    spins_and_bosons: Mapping[str, Op] = field(default_factory=dict)


@dataclass(eq=False)
class DefinedPart:
    """What a line defines, such as H_α or n_σ. Its `variables` stand for any value."""

    left: Letter
    body: Terms
    variables: set[str] = field(default_factory=set)


def letter_of(name: str) -> str:
    """The letter gamma of gamma_1 and gamma2."""
    return re.split(r"[_\d'\[]", name)[0]


def spelling(letter: Letter) -> str:
    """A name as it is typed, for messages and to tell H_{e-e} from other parts."""
    scripts = (("_", letter.lower), ("^", letter.upper))
    return letter.name + "".join(mark + _spelt(tokens) for mark, tokens in scripts if tokens)


def _spelt(tokens: list[TexToken]) -> str:
    try:
        words = [x.text + "_bar" * x.barred for x in pieces(tokens) if x.text not in (",", ";")]
    except ParseError:
        return text_of(tokens)
    text = words[0] if words else ""
    for before, word in pairwise(words):
        is_joined = re.fullmatch("[A-Za-z]{2}|.*[^A-Za-z0-9_'].*", before + word)
        text += word if is_joined else "_" + word
    return text


def letters_in(node: Factor) -> Iterator[Letter]:
    return (part for part in walk(node) if isinstance(part, Letter))


def _unchained(statement: PrintedEquation) -> list[PrintedEquation]:
    """t₁ = t₂ = t as two definitions."""
    names = [*statement.left, *map(sole, statement.sides[:-1])]
    letters = [x for x in names if isinstance(x, Letter) and x.letter != "H"]
    if len(statement.left) != 1 or len(letters) < len(names):
        return [statement]
    return [PrintedEquation(x.offset, [x], statement.sides[-1:]) for x in letters]


def _number_in(terms: Terms) -> float | None:
    only = sole(terms)
    if isinstance(only, Operation) and only.kind == "number":
        return float(only.text)
    digits = [x.text for x in walk(terms) if isinstance(x, Operation) and x.kind == "number"]
    is_half = digits == ["1", "2"] and not any(letters_in(terms))
    return 0.5 if is_half else None


class Vocabulary:
    """The roles of all letters, and each letter's indices as `slots`."""

    def __init__(
        self, statements: list[PrintedEquation], ranges: list[SumSign], declared: Declarations
    ) -> None:
        self.declared, self.ranges = declared, ranges
        self.majoranas = {letter_of(name): square for name, square in declared.majoranas.items()}
        if len(statements) > MOST_NAMES:
            raise LimitError(
                f"The text is past the limit of {MOST_NAMES} equations.", statements[-1].offset
            )
        statements = [x for statement in statements for x in _unchained(statement)]
        self.parts = [
            DefinedPart(next(iter(x.left), Letter(x.offset, "H", "H")), self._side(x, statements))
            for x in statements
            if not self._is_algebra(x)
        ]
        nodes = [node for part in self.parts for node in walk(part.body)]
        self.signs = [*ranges, *(node.sign for node in nodes if isinstance(node, Summation))]
        self.summed = {x: sign.fonts[x] for sign in self.signs for x in sign.letters}
        self.letters = [node for node in nodes if isinstance(node, Letter)]
        self.entries = [x for x in nodes if isinstance(x, Operation) and x.kind == "entry"]
        self._find_fermions()
        self._tell_fonts_apart()
        self._find_counting()
        self._find_powers()
        self._find_variables()
        for part in self.parts:
            _mark_outer_indices(part.body, part.variables)
        self._find_slots()

    def _is_algebra(self, statement: PrintedEquation) -> bool:
        """Takes in γ† = γ, γ² = 1, {γ_i, γ_j} = 2δ_ij and {c_i, c_j†} = δ_ij."""
        if not statement.left:
            return False
        left, right = statement.left[0], statement.sides[-1]
        square, same = _number_in(right), sole(right)
        usual = (*self.majoranas, "gamma", "eta", "chi")
        if len(statement.left) == 2:
            factors = [x for x in walk(right) if isinstance(x, Letter | Operation)]
            shape = " ".join(x.name if isinstance(x, Letter) else x.text for x in factors)
            if not re.fullmatch("(2 )?delta( delta)*", shape):
                raise ParseError(r"An anticommutator is \delta_{ij} or 2\delta_{ij}.", right.offset)
            if any(x.daggered for x in statement.left) and shape[0] != "2":
                return True
            square = 1 if shape[0] == "2" else 0.5
        elif isinstance(same, Letter) and spelling(same) == spelling(left):
            if same.daggered == left.daggered:
                return False
            square = self.majoranas.get(left.letter)
        elif text_of(left.upper) != "2" or square not in (1, 0.5) or left.letter not in usual:
            return False
        if self.majoranas.get(left.letter) not in (None, square):
            raise ParseError(f"The square of {left.letter} is given in two ways.", left.offset)
        self.majoranas[left.letter] = square
        return True

    @staticmethod
    def _side(statement: PrintedEquation, statements: list[PrintedEquation]) -> Terms:
        """Of H = H₀ + H₁ = Σ…, the side that can be read."""
        defined = {spelling(x.left[0]) for x in statements if x.left}
        sides = [
            side
            for side in statement.sides
            if all(x.letter != "H" or spelling(x) in defined for x in letters_in(side))
        ]
        if len(sides) > 1:
            raise ParseError(
                "This equation has several right sides. Keep one, or write an equation for each "
                "name.",
                sides[1].offset,
            )
        return (sides or statement.sides)[-1]

    def _find_fermions(self) -> None:
        local = set(map(letter_of, self.declared.spins_and_bosons))
        lowered = {x.letter for x in self.letters if text_of(x.upper) == "-"}
        plain = {x.letter for x in self.letters if not x.upper} - {"S", "s", "sigma", "tau"}
        for letter in self.letters:  # Some write c^+ for the creation operator.
            if text_of(letter.upper) == "+" and letter.letter in plain.difference(
                lowered, self.majoranas, local
            ):
                letter.upper, letter.exponent, letter.daggered = [], None, True
        everywhere = [*self.letters, *(part.left for part in self.parts)]
        others = {*self.majoranas, *local, *map(letter_of, self.declared.complex)}
        others |= {"H"} if any(part.left.letter == "H" for part in self.parts) else set()
        self.fermions = {x.letter for x in everywhere if x.daggered} - others
        self.fermions |= set(map(letter_of, self.declared.fermions))
        in_leads = {*map(letter_of, self.declared.lead_modes)} & {x.letter for x in everywhere}
        self.fermions |= in_leads - others
        self.inferred = self._conjugated_by_hc() - others - self.fermions
        self.fermions |= self.inferred
        present = dict.fromkeys(x.letter for x in everywhere)
        for name in [*map(letter_of, self.declared.fermions), *self.majoranas, *sorted(local)]:
            if name in self.fermions and name in self.majoranas:
                raise ParseError(f"{name} is declared as a fermion and as a Majorana.")
            if name not in present and (name in others or "n" not in present):
                raise ParseError(
                    f"The operator {name} is declared, but is not in the text. "
                    + suggestion(name, present)
                )

    def _conjugated_by_hc(self) -> set[str]:
        """In c† d + h.c., d bears its dagger in the h.c. Only the usual letters count."""
        nodes = [node for part in self.parts for node in walk(part.body)]
        products = (parts_of(x) for x in nodes if isinstance(x, PrintedProduct))
        letters = set()
        for *front, last in products if any(map(is_hc, nodes)) else ():
            operators = [x for x in front if isinstance(x, Letter) and x.letter in self.fermions]
            if isinstance(last, Letter) and len(operators) == 1 and operators[0].daggered:
                letters.add(last.letter)
        return letters & set("abcdf") - {part.left.letter for part in self.parts}

    def has_default(self, letter: Letter) -> bool:
        """Whether the user has made it a parameter, by giving it a value."""
        defaults = self.declared.parameters
        return bool(defaults) and spelling(letter).replace("^", "_") in defaults

    def _tell_fonts_apart(self) -> None:
        everywhere = [*self.letters, *(part.left for part in self.parts)]
        plain = {x.letter for x in everywhere if x.font != "cal"}
        for letter in everywhere:
            if letter.font == "cal" and letter.letter in plain:
                letter.name += "_cal"

    def _find_counting(self) -> None:
        """The indices that are whole numbers, and the sizes at the ends of their ranges."""
        ends = [x for sign in self.signs for pair in sign.ends.values() for x in pair]
        self.sizes = {s.name for x in ends for s in x.free_symbols} - self.summed.keys()
        listed = [item for sign in self.signs for item in sign.listed.items()]
        labelled = {stem(x) for x, values in listed if isinstance(values[0], str)}
        self.counting = {x for sign in self.signs for x in sign.ends}
        self.counting |= {x for x, values in listed if stem(x) not in (*labelled, "sigma", "s")}
        scripts = " ".join(text_of(letter.lower) for letter in self.letters)
        self.counting |= {x for x in MOMENTUM_LETTERS if re.search(x + "[-+][0-9]", scripts)}
        self.counting_stems = {*map(stem, self.counting), *set(SITE_LETTERS) - labelled}
        ranged = {stem(x) for sign in self.signs for x in (*sign.ends, *sign.listed)}
        if any(stem(x) in self.counting_stems - ranged for x in self.summed):
            self.sizes.add("N")

    def is_mode(self, letter: Letter) -> bool:
        """Whether it is a fermion or a Majorana."""
        is_operator = letter.letter in self.fermions or letter.letter in self.majoranas
        return is_operator and not self.has_default(letter)

    def _find_powers(self) -> None:
        """The letters whose superscript is an exponent. That of the others is one more index."""
        self.numbered = {x.name for x in self.letters if text_of(x.upper) == "1"}
        self.powers: set[Letter] = set()
        for letter in self.letters:  # The list grows by the letters in exponents.
            if letter.upper and self._is_power(letter):
                if not isinstance(letter.exponent, Terms):
                    raise letter.exponent or ParseError("This is no exponent.", letter.offset)
                self.powers.add(letter)
                self.letters += letters_in(letter.exponent)

    def _is_power(self, letter: Letter) -> bool:
        text = text_of(letter.upper)
        if text.isdigit():
            is_pauli = letter.letter in ("sigma", "tau") and (letter.lower or text == "3")
            return not (text in ("0", "1") or letter.name in self.numbered or is_pauli)
        if self.is_mode(letter) or letter.letter == "H" or text in ("+", "-"):
            return False
        is_index = letter.name in self.summed and stem(letter.name) in self.counting_stems
        if not letter.lower and (letter.name == "e" or is_index) and letter.name != "n":
            return True
        if re.fullmatch(r"\([^-+]*\)|.*,.*", text):
            return False
        if re.search(r"\\fraction|[/.]|^-|[-+][0-9]|^[0-9]+\\?[a-z]", text):
            return not any(
                token.font in _UPRIGHT and token.text.isalpha() for token in letter.upper
            )
        name = text.lstrip("\\")
        is_number = name in self.sizes or (name in self.summed and name in self.counting_stems)
        if (
            not is_number
            or letter.upper[0].font in _UPRIGHT
            or letter.letter in ("sigma", "tau", "n")
        ):
            return False
        ends = [sign.ends[name] for sign in self.signs if name in sign.ends]
        if letter.lower or any(pair == (1, 2) for pair in ends):
            raise ParseError(
                f"In {spelling(letter)}, {name} may be an exponent or an index. Write "
                f"({letter.name})^{name} for a power, or make {name} a subscript.",
                letter.offset,
            )
        return True

    def _find_variables(self) -> None:
        """In H_α = …, α is a variable if a sum runs over it, or if the text uses H_L."""
        defined = {spelling(part.left) for part in self.parts}
        undefined = {x.name for x in self.letters if spelling(x) not in defined}
        usual = {*_INDICES_OF_OPERATORS, *SITE_LETTERS, "s"}
        for part in self.parts:
            left, indices = part.left, set(self.summed)
            with suppress(ParseError):
                parts = pieces([*left.lower, TexToken(",", 0), *left.upper])
                parts += [Piece("letter", x.name, x.offset) for x in left.arguments]
                if left.name in undefined:
                    indices |= {x.text for x in parts if stem(x.text) in usual}
                words = with_words(parts, indices, False)
                part.variables = {x.text for x in words if self._is_index(x, indices)}
            if left.letter == "H":
                inside = {
                    token.text.lstrip("\\")
                    for x in letters_in(part.body)
                    for token in _flat([*x.lower, *x.upper])
                }
                bound = (x.sign.letters for x in walk(part.body) if isinstance(x, Summation))
                part.variables = {x for x in part.variables if stem(x) in inside}.difference(*bound)
        self.indices = set(self.summed).union(*(part.variables for part in self.parts))
        #: The parts without variables, by their spelling.
        self.named = {spelling(x.left): x for x in self.parts if not x.variables}
        seen = set()
        for part in self.parts:
            if (name := spelling(part.left)) in seen:
                raise ParseError(f"{name} is defined twice. Keep one.", part.left.offset)
            seen.add(name)

    def _is_index(self, piece: Piece, indices: Collection[str]) -> bool:
        is_label = piece.font in _UPRIGHT and self.summed.get(piece.text) not in _UPRIGHT
        is_greek = len(stem(piece.text)) > 1
        return piece.kind == "letter" and piece.text in indices and (is_greek or not is_label)

    def _without_nesting(self, piece: Piece) -> list[Piece]:
        """ε_{d_i} has the label d and the index i, but σ₁ and N_x are single names."""
        names = piece.text.split("_")
        is_whole = (
            piece.text in self.indices
            or piece.text in self.sizes
            or names[0] in _INDICES_OF_PARAMETERS
        )
        if is_whole or piece.kind != "letter" or len(names) == 1:
            return [piece]
        return [Piece("number" if x.isdigit() else "letter", x, piece.offset) for x in names]

    def _pieces(self, letter: Letter) -> tuple[list[Piece], set[str]]:
        """Those of all its scripts, and the indices among them."""
        upper = [] if letter in self.powers else letter.upper
        parts = pieces([*letter.lower, TexToken(";", 0), *upper])
        parts = [x for piece in parts for x in self._without_nesting(piece)]
        if len(parts) == 2 and parts[0].text in ("x", "y") and letter.name in self.directed:
            return [parts[0]._replace(kind="label")], set()
        for argument in letter.arguments:
            if argument.name in self.indices and not argument.lower:
                parts.append(Piece("letter", argument.name, argument.offset, argument.barred))
        is_operator = self.is_mode(letter) or letter.letter == "n"
        parts = with_words(parts, self.indices, is_operator)
        declared = (*self.declared.fermions, *self.declared.majoranas, *self.declared.parameters)
        indices = set(self.indices)
        if indexed(letter.name, (x.text for x in parts if x.kind != "mark")) not in declared:
            usual = _INDICES_OF_OPERATORS if is_operator else _INDICES_OF_PARAMETERS
            indices |= {x.text for x in parts if stem(x.text) in usual}
        parts = [
            x._replace(kind="label") if x.text in indices and not self._is_index(x, indices) else x
            for x in parts
        ]
        return parts, {x.text for x in parts if x.kind == "letter" and x.text in indices}

    def _find_slots(self) -> None:
        self.slots: dict[Letter | Operation, list[Slot]] = {}
        by_name = defaultdict(list)
        axes = [
            {x.name for x in self.letters if text_of(x.lower) == axis and not self.is_mode(x)}
            for axis in "xyz"
        ]
        #: Such as t in t_x and t_y, where x and y are directions even under a sum over them.
        self.directed = {x for a, b in combinations(axes, 2) for x in a & b} - {"n"}
        for letter in [*self.letters, *(part.left for part in self.parts)]:
            if letter.letter == "H" and spelling(letter) in self.named:
                self.slots[letter] = []
                with suppress(ParseError):  # Its label may be any text.
                    by_name["H"].append((letter, *self._pieces(letter)))
            else:
                by_name[letter.name].append((letter, *self._pieces(letter)))
        for name, uses in by_name.items():
            self._split(uses, name == "H")
        for entry in self.entries:
            indices = {*self.indices, "sigma", "sigma'"}
            self.slots[entry] = SlotReader(indices, (), ())(pieces(entry.lower))
        self._read_signs_as_spins()

    def _split(self, uses: list[tuple[Letter, list[Piece], set[str]]], is_h: bool) -> None:
        """The slots of each use of a letter. Its other uses tell 2j from 2, j and 12 from 1, 2."""
        running = {x for _, _, own in uses for x in own if stem(x) in self.counting_stems}
        after_one = any(
            a.text in ("0", "1") and b.text in running for _, x, _ in uses for a, b in pairwise(x)
        )
        splittings = {}
        for letter, parts, own in uses:
            has_momentum = any(stem(x) in MOMENTUM_LETTERS for x in own - running)
            sizes = self.sizes if (running or letter.name == "n") and not has_momentum else set()
            scaled = () if after_one else {*sizes, *(x for x in running if stem(x) != "k")}
            try:
                coarse = SlotReader(own, running | sizes, scaled)(parts)
                fine = SlotReader(own, running | sizes, sizes)(list(_split_up(parts)))
            except ParseError:
                if is_h and letter in self.slots:
                    continue
                raise
            splittings[letter] = coarse, fine
        certain = [coarse for coarse, fine in splittings.values() if len(coarse) == len(fine)]
        lengths = {len(slots) for slots in certain}
        for letter, (coarse, fine) in splittings.items():
            is_finer = len(coarse) not in lengths and len(fine) in lengths
            self.slots[letter] = fine if is_finer else coarse

    def _read_signs_as_spins(self) -> None:
        """σ = ± and σ = ±1 are ↑ and ↓, unless the text labels its modes by signs."""
        labels = {x.value for slots in self.slots.values() for x in slots}
        for sign in self.signs:
            for letter, values in sign.listed.items():
                if stem(letter) in ("sigma", "s") and set(values) in (set(SIGNS), {1, -1}):
                    signed = labels & set(SIGNS) or stem(letter) == "s"
                    sign.listed[letter] = SIGNS if signed and not labels & set(SPINS) else SPINS


def _mark_outer_indices(node: Factor, bound: set[str]) -> None:
    if isinstance(node, Summation):
        compared = {str(x) for a, _, b in node.sign.conditions for x in (a, b)}
        node.sign.outer = bound & compared
        bound = bound | set(node.sign.letters)
    for part in parts_of(node):
        _mark_outer_indices(part, bound)


def _flat(tokens: list[TexToken]) -> Iterator[TexToken]:
    for token in tokens:
        yield token
        yield from _flat(list(token.group))


def _split_up(parts: list[Piece]) -> Iterator[Piece]:
    """With each digit of a number, and each capital of a word, on its own."""
    for piece in parts:
        if piece.kind == "number" or (piece.kind == "label" and piece.text.isupper()):
            yield from (piece._replace(text=character) for character in piece.text)
        else:
            yield piece
