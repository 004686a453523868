"""What each index runs over where its sum does not say, and which names its kind lets it fit.

An index is a spin, a lead's momentum, a site, one of some listed labels, or the level of a bath.
The evidence is another sum over it, its place on an operator, and last of all its letter.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from ...algebra.names import without_spin
from ...errors import LimitError, ParseError, listing
from .markup import text_of
from .scripts import MOMENTUM_LETTERS, SIGNS, SPINS, Slot, Value, stem
from .syntax import Array, Letter, walk
from .vocabulary import MOST_NAMES, DefinedPart, Vocabulary, spelling

SPIN, MOMENTUM, SITE, LABEL, LEVEL = "spin", "momentum", "site", "label", "level"
AXES = ("x", "y", "z")


class IndexKind(NamedTuple):
    kind: str
    values: tuple[Value, ...] = ()


class Occupied(NamedTuple):
    """The modes that an n counts. The spin, if it is summed, goes in at `spin_place`."""

    family: str
    slots: list[Slot]
    spin_place: int | None


def letters_of(slots: Sequence[Slot]) -> set[str]:
    values = (slot.value for slot in slots if not isinstance(slot.value, str))
    return {symbol.name for value in values for symbol in value.free_symbols}


class IndexKinds:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary, self.slots = vocabulary, vocabulary.slots
        #: One use of each operator, where all numbers as indices count as the same.
        shapes: dict[object, Letter] = {}
        for x in filter(vocabulary.is_mode, vocabulary.letters):
            shape = (getattr(s.value, "is_number", False) or s[::2] for s in self.slots[x])
            shapes.setdefault((x.name, x.daggered, x.barred, *shape), x)
            if len(shapes) > MOST_NAMES:
                raise LimitError(
                    f"The labels of operators are past the limit of {MOST_NAMES}.", x.offset
                )
        self.modes = list(shapes.values())
        self.stated = cache(self._stated)
        self.occupied = cache(self._occupied)
        #: What stands at each place of each operator: by name, number of indices and place.
        self.columns: dict[tuple[str, int, int], set[Value]] = defaultdict(set)
        for letter in vocabulary.letters:
            if vocabulary.is_mode(letter) or letter.letter == "n":
                for place, slot in enumerate(slots := self.slots[letter]):
                    if letter.letter != "n" or vocabulary.is_mode(letter) or slot.value in SPINS:
                        self.columns[letter.name, len(slots), place].add(slot.value)
        self.kinds: dict[str, IndexKind] = {}
        self.matches: dict[Letter, list[DefinedPart]] = {}

    @cached_property
    def has_matrices(self) -> bool:
        bodies = (node for part in self.vocabulary.parts for node in walk(part.body))
        return any(isinstance(node, Array) for node in bodies)

    def pauli(self, letter: Letter) -> tuple[Value | None, list[Slot]] | None:
        """The axis of a Pauli matrix and the indices of its entry. A vector of them has no axis."""
        slots, vocabulary = self.slots[letter], self.vocabulary
        if letter.name not in ("sigma", "tau", "s") or vocabulary.is_mode(letter):
            return None
        if vocabulary.has_default(letter):
            return None
        if letter.font == "bf" and (len(slots) == 2 or (not slots and letter.name != "s")):
            return None, slots
        if len(slots) not in (1, 3) or (letter.name == "s" and len(slots) == 1):
            return None
        is_raised = letter.upper and letter not in vocabulary.powers
        is_raised = is_raised and str(slots[0].value) not in AXES
        axis, rest = (slots[-1], slots[:-1]) if is_raised else (slots[0], slots[1:])
        if letter.name == "sigma" or rest or str(axis.value) in AXES or self.has_matrices:
            return axis.value, rest
        return None

    def _mates(self, letter: str) -> set[Value]:
        """What stands in its place on other operators of the same name."""
        own = sp.Symbol(letter)
        return set().union(*(column for column in self.columns.values() if own in column))

    def _ranges_of(self, letters: set[str]) -> set[IndexKind]:
        """What the sums that give these letters a range say."""
        kinds = set()
        for sign in self.vocabulary.signs:
            kinds |= {IndexKind(SITE) for _ in letters & sign.ends.keys()}
            for values in (sign.listed[x] for x in letters & sign.listed.keys()):
                is_spin = set(values) == set(SPINS)
                kinds.add(IndexKind(SPIN, SPINS) if is_spin else IndexKind(LABEL, values))
        return kinds

    def _stated(self, letter: str) -> set[IndexKind]:
        primed = {x for x in self.vocabulary.summed if stem(x) == stem(letter)}
        mates = {x.name for x in self._mates(letter) if isinstance(x, sp.Symbol)}
        for sign in self.vocabulary.signs:
            compared = ({str(a), str(b)} for a, _, b in sign.conditions)
            mates.update(*(pair for pair in compared if letter in pair))
        if stem(letter) in MOMENTUM_LETTERS:
            mates = set()
        return self._ranges_of({letter}) or self._ranges_of(primed) or self._ranges_of(mates)

    @cached_property
    def of_matrices(self) -> set[str]:
        """The indices of the entries of Pauli matrices."""
        entries = [self.slots[entry] for entry in self.vocabulary.entries]
        entries += [x[1] for letter in self.vocabulary.letters if (x := self.pauli(letter))]
        return set().union(*map(letters_of, entries))

    def _companions(self, letter: str) -> Iterator[tuple[Letter, set[str]]]:
        """Each operator that carries the index, and the other indices on it."""
        for mode in self.modes:
            if letter in (own := letters_of(self.slots[mode]) - self.vocabulary.sizes):
                others = [x for x in self.slots[mode] if letter not in letters_of([x])]
                yield mode, own & letters_of(others)

    def _from_leads(self, letter: str) -> tuple[Value, ...]:
        """L and R for the α of c_{αk}, if the leads hold c_L and c_R."""
        for mode, others in self._companions(letter):
            if {*map(stem, others)} & {*MOMENTUM_LETTERS}:
                names = dict.fromkeys(map(without_spin, self.vocabulary.declared.lead_modes))
                labels = [
                    x.removeprefix(mode.name + "_") for x in names if x.startswith(mode.name + "_")
                ]
                return tuple(sp.Integer(x) if x.isdecimal() else x for x in labels)
        return ()

    def kind(self, letter: str) -> IndexKind:
        if letter not in self.kinds:
            self.kinds[letter] = self._kind(letter)
        return self.kinds[letter]

    def _kind(self, letter: str) -> IndexKind:
        if stated := self.stated(letter):
            return min(stated, key=str)
        mates = {stem(str(x)) for x in self._mates(letter)}
        if stem(letter) == "sigma" or mates & {*SPINS, "sigma"} or letter in self.of_matrices:
            return IndexKind(SPIN, SPINS)
        if stem(letter) in MOMENTUM_LETTERS and stem(letter) not in self.vocabulary.counting_stems:
            return IndexKind(MOMENTUM)
        if values := self._from_leads(letter):
            return IndexKind(LABEL, values)
        if stem(letter) in self.vocabulary.counting_stems:
            return IndexKind(SITE)
        beside = {stem(x) for _, others in self._companions(letter) for x in others}
        if (stem(letter) == "s" or "s" in mates) and "sigma" not in beside:
            return IndexKind(SPIN, SPINS)
        return IndexKind(LEVEL)

    def without_range(self, letter: str, offset: int) -> IndexKind:
        """The kind of an index whose sum states no range, if the text leaves no doubt of it."""
        kind, stated = self.kind(letter), self.stated(letter)
        example = "=1}^{N}" if kind.kind == SITE else "=L,R}"
        command = "\\" * (len(stem(letter)) > 1) + letter
        fix = rf"Give this sum its range, as in \sum_{{{command}{example}."
        if len(stated) > 1:
            raise ParseError(f"Other sums give {letter} different values. {fix}", offset)
        if stated or kind.values:
            return kind
        if self.vocabulary.summed[letter] == "bf" and kind.kind == SITE:
            raise ParseError(
                f"The vector {letter} runs over a lattice that the text does not give. Write one "
                r"index for each direction, as in \sum_{x=1}^{L} \sum_{y=1}^{W}.",
                offset,
            )
        if kind.kind == LEVEL and not any(self._companions(letter)):
            raise ParseError(f"The text does not say what {letter} runs over. {fix}", offset)
        for mode, others in self._companions(letter):
            unknown = [x for x in others if not self.stated(x) and not self.kind(x).values]
            if unknown and (kind.kind != MOMENTUM or self.kind(unknown[0]).kind == MOMENTUM):
                raise ParseError(
                    f"The text does not say what {letter} in {spelling(mode)} runs over. {fix}",
                    offset,
                )
        for mate in self._mates(letter):
            is_end = isinstance(mate, str) and (mate[0].isupper() or mate in SIGNS)
            is_site = not isinstance(mate, str) and mate.is_Integer
            if is_end or (is_site and (kind.kind == MOMENTUM or int(mate) < 1)):
                raise ParseError(
                    f"The text does not say whether {mate} is one of the values of {letter}. {fix}",
                    offset,
                )
        return kind

    def kind_of(self, slot: Slot) -> IndexKind:
        value = slot.value
        if isinstance(value, str):
            return IndexKind(SPIN if value in SPINS else LABEL, (value,))
        letters = letters_of([slot]) - self.vocabulary.sizes
        if value.is_Symbol and letters:
            return self.kind(value.name)
        return IndexKind(SITE, (value,) if value.is_number else ())

    def may_equal(self, a: Slot, b: Slot) -> bool:
        """Whether two indices can have the same value."""
        first, second = self.kind_of(a), self.kind_of(b)
        kinds = {first.kind, second.kind}
        if first.values and second.values:
            return bool({*first.values} & {*second.values})
        if kinds & {SPIN, MOMENTUM}:
            return len(kinds) == 1
        labels = any(isinstance(x, str) for x in (*first.values, *second.values))
        return not (labels and SITE in kinds) or any(map(self._is_never_summed, (a, b)))

    def _is_never_summed(self, slot: Slot) -> bool:
        letters = letters_of([slot]) - self.vocabulary.sizes
        return bool(letters) and not any(
            x in self.vocabulary.summed or self.stated(x) for x in letters
        )

    def _fits(self, a: Sequence[Slot], b: Sequence[Slot]) -> bool:
        return len(a) == len(b) and all(map(self.may_equal, a, b))

    def parts_for(self, letter: Letter) -> list[DefinedPart]:
        """The definitions that may apply to a letter, the most special first."""
        if letter not in self.matches:
            named = self.vocabulary.named.get(spelling(letter))
            parts = [named] if named and letter.letter == "H" else self.vocabulary.parts
            parts = [
                part
                for part in parts
                if part.left.name == letter.name
                and (part.left.font == "bf") == (letter.font == "bf")
                and part.left.barred <= letter.barred
                and self._fits(self.slots[part.left], self.slots[letter])
                and (part is named or letter.letter != "H" or self.slots[letter])
            ]
            self.matches[letter] = sorted(parts, key=lambda part: len(part.variables))
        return self.matches[letter]

    def is_number_operator(self, letter: Letter) -> bool:
        vocabulary = self.vocabulary
        is_parameter = (
            letter.barred or vocabulary.has_default(letter) or text_of(letter.lower) == "g"
        )
        return letter.name == "n" and not (vocabulary.is_mode(letter) or is_parameter)

    def _occupied(self, n: Letter) -> Occupied:
        """The one family of fermions whose indices fit those of an n."""
        slots, fermions = list(self.slots[n]), self.vocabulary.fermions
        modes = [x for x in self.modes if x.letter in fermions]
        names = {x.name for x in modes}
        candidates: dict[str, Occupied] = {}
        exact = set()

        def consider(mode: Letter, own: list[Slot]) -> None:
            theirs = self.slots[mode]
            spin = next((k for k, x in enumerate(theirs) if self.kind_of(x).kind == SPIN), None)
            is_total = spin is not None and len(theirs) == len(own) + 1
            theirs = [x for k, x in enumerate(theirs) if not (is_total and k == spin)]
            is_spin = [self.kind_of(x).kind == SPIN for x in (*own, *theirs)]
            pairs = [pair for k, pair in enumerate(zip(own, theirs)) if not is_spin[k]]
            if is_spin[: len(own)] != is_spin[len(own) :]:
                return
            if all(self.may_equal(a, b) or self._are_alike(a, b) for a, b in pairs):
                candidates[mode.name] = Occupied(mode.name, own, spin if is_total else None)
                if any(letters_of([a]) & letters_of([b]) for a, b in pairs):
                    exact.add(mode.name)

        for place, slot in enumerate(slots):
            if slot.value in names or slot.value in fermions:
                for mode in (x for x in modes if x.name == slot.value):
                    consider(mode, slots[:place] + slots[place + 1 :])
                if slot.value not in names:
                    return Occupied(str(slot.value), slots[:place] + slots[place + 1 :], None)
        if not candidates:
            leads = {without_spin(x) for x in self.vocabulary.declared.lead_modes}
            for mode in (x for x in modes if x.name not in leads or letters_of(self.slots[x])):
                consider(mode, slots)
        if len(candidates) > 1 and len(exact) == 1:
            return candidates[exact.pop()]
        if len(candidates) == 1:
            return next(iter(candidates.values()))
        return self._unseen(n, sorted(candidates), sorted(fermions - {x.letter for x in modes}))

    def _are_alike(self, a: Slot, b: Slot) -> bool:
        """n₃ counts c₃, also where the text has only c₁ and c₂."""
        return all(not isinstance(x.value, str) and x.value.is_number for x in (a, b))

    def _unseen(self, n: Letter, candidates: list[str], declared: list[str]) -> Occupied:
        """An n whose fermion is not in the text: n_d names it, or the user has."""
        slots = self.slots[n]
        if not candidates and (declared or (slots and slots[0].value in ("d", "f"))):
            is_named = bool(slots) and slots[0].value in ("d", "f")
            family, own = (str(slots[0].value), slots[1:]) if is_named else (declared[0], slots)
            others = [self.slots[x] for x in self.vocabulary.letters if self.is_number_operator(x)]
            is_total = any(len(x) > len(slots) and self.kind_of(x[-1]).kind == SPIN for x in others)
            if family not in {x.name for x in self.modes} and len(declared) <= 1:
                return Occupied(family, own, len(own) if is_total else None)
        name, index = spelling(n), text_of(n.lower)
        problem = f"may count {' or '.join(candidates)}" if candidates else "fits no fermion"
        fermion = (candidates or ["d"])[-1] + (f"_{{{index}}}" if index else "")
        raise ParseError(
            rf"The number operator {name} {problem}. Define it on a further line, as in "
            rf"n{fermion[1:] if index else ''} = {fermion}^\dagger {fermion}. If it is a "
            "parameter, give it a default value.",
            n.offset,
        )

    def _check_momenta(self) -> None:
        """Some tell two leads apart by the letter of the momentum alone."""
        first: dict[tuple[object, ...], str] = {}
        for mode in self.modes:
            labels = [x.value for x in self.slots[mode] if self.kind_of(x).kind == LABEL]
            for k in (str(x.value) for x in self.slots[mode] if self.kind_of(x).kind == MOMENTUM):
                other = first.setdefault((mode.name, *labels), k)
                together = any({k, other} <= {*sign.letters} for sign in self.vocabulary.signs)
                if stem(k) != stem(other) and not together:
                    raise ParseError(
                        f"{mode.name}_{other} and {mode.name}_{k} may be one band or two. Use one "
                        "index for one band, and two letters or labels for two.",
                        mode.offset,
                    )

    def check_operators(self) -> None:
        """One letter with its indices in two orders, or with two meanings, is no one operator."""
        shapes: dict[str, dict[tuple[str, ...], Letter]] = defaultdict(dict)
        for mode in self.modes:
            if not self.parts_for(mode):
                kinds = [self.kind_of(slot) for slot in self.slots[mode]]
                numbers = [x.values and not isinstance(x.values[0], str) for x in kinds]
                shape = tuple(SITE if number else x.kind for x, number in zip(kinds, numbers))
                shapes[mode.name].setdefault(shape, mode)
        self._check_momenta()
        for uses in shapes.values():
            for (a, first), (b, second) in combinations(list(uses.items())[:20], 2):
                problem = None
                if sorted(a) == sorted(b):
                    problem = "have their indices in different orders"
                elif [x for x in a if x != SPIN] == [x for x in b if x != SPIN]:
                    problem = "have the same letter, but only one has a spin"
                elif len(a) == len(b) and any({*pair} == {MOMENTUM, SITE} for pair in zip(a, b)):
                    problem = "have the same letter, but one has a momentum and one a site"
                if problem:
                    names = listing(map(spelling, (first, second))).replace(", ", " and ")
                    raise ParseError(
                        f"{names} {problem}. Write them alike, or rename one.", second.offset
                    )
