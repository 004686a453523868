"""Reading a Hamiltonian in LaTeX, and deciding between the readings that its print allows.

    text → macros → markup → syntax → vocabulary → translation → chains → the grammar's interpreter

A reading is kept if it is Hermitian. Two that are kept and differ are an error. An h.c. conjugates
the fewest terms before it that make H Hermitian, since any more would be counted twice.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from ...algebra import hermiticity
from ...algebra.polynomial import Monomial, Op, Polynomial, is_odd, term_text
from ...errors import ModelError, ParseError, listing
from ..term_checks import mistakes
from .chains import Boundary, Chains
from .index_kinds import MOMENTUM, SITE, SPIN, IndexKinds, letters_of
from .letters import Choice, Scope
from .macros import expanded
from .markup import mathematics
from .scripts import SPINS
from .syntax import (
    Factor,
    Letter,
    Operation,
    PrintedProduct,
    Terms,
    parts_of,
    sole,
    statements,
    walk,
)
from .translation import Contents, Translator
from .values import LatexInterpreter, nodes_in
from .vocabulary import Declarations, DefinedPart, Vocabulary, letter_of, letters_in, spelling

#: Each doubles the number of readings.
_MOST_CHOICES = 6
#: The letters that papers use for fermions and Majoranas more often than for numbers.
_OPERATOR_LETTERS = ("gamma", "eta", "chi", "psi", "c", "d", "f")
#: Gives H for small numbers in the place of the sizes with these names.
Trial = Callable[[Polynomial, list[str]], Polynomial]


@dataclass
class Understood:
    """The Hamiltonian of a text, with what was assumed and what is doubtful."""

    hamiltonian: Polynomial
    #: Gives the polynomial again, as under other anticommutators.
    again: Callable[[], Polynomial]
    symbols: Mapping[str, sp.Symbol]
    operators: list[Op]
    conventions: list[str]
    #: Each with its offset.
    warnings: list[tuple[int, str]]


@dataclass(eq=False)
class _Attempt:
    """One reading: a pick for each choice, and the terms that each h.c. conjugates."""

    text: "_Text"
    picks: Mapping[object, int]
    reaches: Mapping[PrintedProduct, tuple[int, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.translator = translator = Translator(self.text.contents, self.picks, self.reaches)
        tree = translator.tree(self.text.hamiltonian)
        self.chains = Chains(translator, tree, self.text.boundary(translator))
        self.tree = self.chains.whole_tree(tree)
        self.interpreter = LatexInterpreter(
            self.text.vocabulary, self.tree, translator.sizes, translator.conjugated
        )

    @cached_property
    def polynomial(self) -> Polynomial:
        polynomial = self.interpreter.read(self.tree)
        self.text.contents.steps += 5 * len(polynomial.terms)
        return polynomial

    @cached_property
    def finite(self) -> Polynomial:
        sizes = sorted(name for name, x in self.translator.sizes.items() if x.is_Symbol)
        return self.text.trial(self.polynomial.where(bool), sizes).where(bool)

    @cached_property
    def is_hermitian(self) -> bool:
        finite = self.finite
        try:
            hermiticity.hermitian(finite)
        except ModelError:
            return False
        return True

    def reaching(self, hc: PrintedProduct, places: tuple[int, ...]) -> "_Attempt":
        return _Attempt(self.text, self.picks, {**self.reaches, hc: places})

    def with_shortest_reaches(self) -> "_Attempt":
        attempt = self
        for hc, (halved, _) in self.translator.conjugates.items():
            places = tuple(range(len(halved)))
            shorter = (attempt.reaching(hc, places[-count:]) for count in places[1:])
            attempt = next((x for x in shorter if x.is_hermitian), attempt)
        return attempt

    def agrees_with(self, other: "_Attempt") -> bool:
        a, b, zero = self.finite.terms, other.finite.terms, sp.S.Zero
        return all(hermiticity.coefficients_agree(a.get(m, zero), b.get(m, zero)) for m in a | b)


class _Text:
    def __init__(self, text: str, declared: Declarations, trial: Trial) -> None:
        tokens, self.has_prose = mathematics(expanded(text))
        self.vocabulary = Vocabulary(*statements(tokens, len(text.rstrip())), declared)
        self.kinds, self.trial = IndexKinds(self.vocabulary), trial
        self.closings = [part for part in self.vocabulary.parts if self.is_boundary(part)]
        for part in self.closings:
            self.vocabulary.parts.remove(part)
        self.contents = Contents(self.kinds)
        self.hamiltonian = self.outermost()
        self.kinds.check_operators()

    def is_boundary(self, part: DefinedPart) -> bool:
        """Whether it reads as c_{N+1} = c_1 or c_{N+1} = 0."""
        left, right = part.left, sole(part.body)
        is_zero = isinstance(right, Operation) and right.text == "0"
        is_same = isinstance(right, Letter) and right.name == left.name and not right.upper
        has_sums = any(
            letters_of(self.kinds.slots[x]) for x in self.kinds.modes if x.name == left.name
        )
        return self.vocabulary.is_mode(left) and has_sums and (is_zero or is_same)

    def boundary(self, translator: Translator) -> Boundary | None:
        """The one way in which the text closes its chain."""
        ends, starts_at_one = set(), False
        for part in self.closings:
            right, own = sole(part.body), self.kinds.slots[part.left]
            slots = [*own, *self.kinds.slots.get(right, ())] if isinstance(right, Letter) else own
            scope = Scope(dict.fromkeys(letters_of(own) - self.vocabulary.sizes, sp.S.One))
            sites = [x for x in slots if self.kinds.kind_of(x).kind == SITE]
            values = [
                x for slot in sites if not isinstance(x := translator.value(slot, scope), str)
            ]
            others = [x.value for x in slots if x not in sites]
            is_ring = isinstance(right, Letter)
            if len(values) != 1 + is_ring or (
                is_ring and others[: len(own) - 1] != others[len(own) - 1 :]
            ):
                raise ParseError(
                    "Close a chain as in c_{N+1} = c_1 or c_{N+1} = 0.", part.left.offset
                )
            beyond, *first = sorted(
                values, key=lambda x: (not x.free_symbols, -x.as_coeff_Add()[0])
            )
            if not is_ring and beyond == 0:
                starts_at_one = True
            elif (
                is_ring
                and first == [0]
                and any(
                    x.ends.get(y, (0,))[0] == 1 for x in self.vocabulary.signs for y in x.letters
                )
            ):
                ends.add((sp.S.One, beyond, True))  # c_0 = c_N
            else:
                ends.add((first[0] if is_ring else -sp.oo, beyond - 1, is_ring))
        if not self.closings:
            return None
        offset = self.closings[-1].left.offset
        if len(ends) != 1:
            raise ParseError("Close a chain in one way, as c_{N+1} = c_1 or c_{N+1} = 0.", offset)
        lowest, highest, is_ring = ends.pop()
        translator.assume("The chain is a ring." if is_ring else "The chain has open ends.")
        families = frozenset(part.left.name for part in self.closings)
        return Boundary(offset, families, sp.S.One if starts_at_one else lowest, highest, is_ring)

    def outermost(self) -> DefinedPart:
        """The one definition with operators that no other uses."""
        parts = self.vocabulary.parts
        used = {x for letter in self.vocabulary.letters for x in self.kinds.parts_for(letter)}
        unused = [part for part in parts if part not in used] or parts[:1]
        named = [part for part in unused if part.left.letter == "H"]
        if not parts:
            raise ParseError("The text holds no Hamiltonian. Write H = and its terms.", 0)
        if len(named) > 1:
            names = [spelling(part.left) for part in named]
            if "H" in names:
                other = named[names.index("H") == 0].left
                raise ParseError(
                    f"{spelling(other)} is defined, but is no part of H. Add it to H, or leave "
                    "it out.",
                    other.offset,
                )
            raise ParseError(
                f"The text defines {listing(names)}, but not their sum. Keep one, or add the "
                "line H = and the parts.",
                named[1].left.offset,
            )
        return (named or unused)[0]

    # Deciding.

    def attempts(self, fixed: Mapping[object, int], keys: list[object]) -> Iterator[_Attempt]:
        for values in itertools.product((0, 1), repeat=len(keys)):
            attempt = _Attempt(self, {**fixed, **dict(zip(keys, values))})
            attempt = attempt.with_shortest_reaches()
            if attempt.is_hermitian:
                yield attempt

    def decided(self) -> _Attempt:
        """The one Hermitian reading. If there is none, the plainest, which the model refuses."""
        plain = _Attempt(self, {})
        self.check(plain)
        choices = plain.translator.choices
        if not choices and not plain.translator.conjugates:
            return plain
        if len(choices) > _MOST_CHOICES:
            raise self.ambiguity(next(iter(choices.values())), "Too many such places are open.")
        free = [key for key, choice in choices.items() if not choice.is_fallback]
        fallbacks = [key for key in choices if key not in free]
        for count in range(len(fallbacks) + 1):
            kept: list[_Attempt] = []
            for some in itertools.combinations(fallbacks, count):
                for attempt in self.attempts(dict.fromkeys(some, 1), free):
                    if kept and not attempt.agrees_with(kept[0]):
                        key = next(
                            x for x in choices if attempt.picks.get(x, 0) != kept[0].picks.get(x, 0)
                        )
                        raise self.ambiguity(choices[key], "Both are Hermitian.")
                    kept.append(attempt)
            if kept:
                self.check_bonds(kept[0], choices)
                return kept[0]
        return plain

    @staticmethod
    def ambiguity(choice: Choice, reason: str) -> ParseError:
        subject = choice.subject + " may be" * ("may" not in choice.subject)
        return ParseError(f"{subject} {', or '.join(choice.readings)}. {reason}", choice.offset)

    @staticmethod
    def check_bonds(attempt: _Attempt, choices: Mapping[object, Choice]) -> None:
        """If one ⟨ij⟩ counts each bond twice, another may be meant to as well."""
        bonds = {
            key: x for key, x in choices.items() if isinstance(key, tuple) and key[0] == "bonds"
        }
        once = [choice for key, choice in bonds.items() if not attempt.picks.get(key)]
        if 0 < len(once) < len(bonds):
            raise ParseError(
                "This sum may count each bond once, or in both directions as another sum over "
                r"neighbours must. Write it as \sum_j with j and j+1.",
                once[0].offset,
            )

    def doubling(self, attempt: _Attempt) -> Iterator[tuple[int, str]]:
        """Raise if an h.c. may or may not double a term. One that certainly does gets a warning."""
        doubled, cancelled, _ = mistakes(attempt.interpreter, attempt.tree)
        yield from cancelled[:1]
        for hc, (halved, in_brackets) in attempt.translator.conjugates.items():
            places = attempt.reaches.get(hc, tuple(range(len(halved))))
            left_out = halved[: len(halved) - len(places)]
            others = (
                attempt.reaching(hc, tuple(x for x in places if x != k))
                for k in places[len(places) > 1 :]
            )
            is_whole = any(x.is_hermitian and not x.agrees_with(attempt) for x in others)
            is_certain = in_brackets and len(halved) == 1
            if (is_whole or hc.offset in dict(doubled)) and is_certain:
                if not halved[0]:
                    yield hc.offset, "This h.c. doubles a term that is Hermitian already."
            elif (
                is_whole
                or hc.offset in dict(doubled)
                or (in_brackets and left_out and all(left_out))
            ):
                raise ParseError(
                    "This h.c. may double a term that is Hermitian already, or leave that term "
                    "alone. Put brackets around it and the terms that it conjugates, and write "
                    "the Hermitian terms outside with the factor that you mean.",
                    hc.offset,
                )
            elif left_out:
                count = "the last term" if len(places) == 1 else f"the last {len(places)} terms"
                attempt.translator.assume(
                    f"An h.c. conjugates only {count} before it. The others are Hermitian."
                )

    # What would be read in a way that is probably not meant.

    def check(self, attempt: _Attempt) -> None:
        for part in self.vocabulary.parts:
            if part.left.letter in self.vocabulary.fermions:
                self.check_norm(part)
            if part is self.hamiltonian or part.left.letter == "H":
                self.check_constants(part.body, True)
        self.check_momenta(attempt)
        if not attempt.polynomial.modes():
            raise ParseError(
                "H has no operators. A fermion is a letter that bears a dagger somewhere; name "
                "others under fermions or majoranas.",
                self.hamiltonian.body.offset,
            )
        for monomial, coefficient in attempt.polynomial.terms.items():
            if is_odd(monomial):
                raise self.odd_term(monomial, coefficient)

    def odd_term(self, monomial: Monomial, coefficient: sp.Expr) -> ParseError:
        """A parameter that stands after an operator is probably an operator itself."""
        names = {letter_of(symbol.name) for symbol in coefficient.free_symbols}
        products = (
            x
            for part in self.vocabulary.parts
            for x in walk(part.body)
            if isinstance(x, PrintedProduct)
        )
        suspects = (
            second
            for product in products
            for first, second in itertools.permutations(parts_of(product)[-2:], 2)
            if isinstance(second, Letter)
            and second.letter in names
            and self.contents.has_operator(first)
            and (second.offset > first.offset or second.letter in _OPERATOR_LETTERS)
        )
        suspect = max(
            itertools.islice(suspects, 10),
            key=lambda x: x.letter in _OPERATOR_LETTERS,
            default=None,
        )
        letter = suspect.letter if suspect else "its letter"
        return ParseError(
            f"The term {term_text(monomial, coefficient)} has an odd number of fermions. If one "
            f"bears no dagger, name {letter} under majoranas or fermions. If one is a phonon, "
            "name it under bosons.",
            suspect.offset if suspect else None,
        )

    def check_norm(self, part: DefinedPart) -> None:
        """f = (γ₁ + iγ₂)/2 is a fermion only if γ² = 1."""
        if not any(x.letter in self.vocabulary.majoranas for x in letters_in(part.body)):
            return
        values = {
            x: SPINS[0] if self.kinds.kind(x).kind == SPIN else sp.S.One for x in part.variables
        }
        translator = Translator(self.contents, {}, {})
        tree = translator.node(part.body, Scope(values, definitions=(part,)))
        if translator.spinors:
            return
        f = LatexInterpreter(self.vocabulary, tree, translator.sizes, ()).read(tree)
        norm = (f * f.dagger() + f.dagger() * f).terms.get((), sp.S.Zero)
        if not hermiticity.coefficients_agree(norm, sp.S.One):
            raise ParseError(
                f"By this definition {{{part.left.name}, {part.left.name}†}} is {norm}, and not 1. "
                r"A Majorana has the square 1/2, unless a line says \gamma^2 = 1.",
                part.left.offset,
            )

    def check_constants(self, node: Factor, is_term: bool) -> None:
        """A term with no operator only shifts the energy, so an operator that is taken for a
        parameter would vanish unseen."""
        if isinstance(node, PrintedProduct) and not self.contents.has_operator(node):
            letters = [x for x in letters_in(node) if not self.vocabulary.has_default(x)]
            indexed = [x for x in letters if x.lower]
            suspects = [x for x in indexed if x.letter in _OPERATOR_LETTERS]
            suspects = suspects if len(suspects) > 1 else []
            if is_term:
                suspects += [
                    x
                    for x in indexed
                    if any(
                        self.kinds.kind_of(s).kind == SPIN or letters_of([s])
                        for s in self.kinds.slots[x]
                    )
                ][::-1]
                suspects += [x for x in letters if x.letter in ("N", "Q")]
                suspects += [
                    x for x in letters if x.letter in ("V", "W", "T", "h") and sole(node) is x
                ]
                if any(x.name == "i" and x.is_bare for x in letters):
                    suspects += letters[::-1]
            if suspects:
                raise ParseError(
                    f"This term has no operator, since {suspects[0].name} is read as a "
                    f"parameter. Name {suspects[0].letter} under majoranas or fermions, or define "
                    "it on a further line. If the term is a constant, leave it out.",
                    suspects[0].offset,
                )
        elif not isinstance(node, Letter | Operation):
            for part in parts_of(node):
                is_factor = isinstance(node, PrintedProduct) and not self.contents.has_operator(
                    part
                )
                if not is_factor:
                    self.check_constants(
                        part, is_term and not (isinstance(part, Terms) and part.in_brackets)
                    )

    def check_momenta(self, attempt: _Attempt) -> None:
        """A bath's k only numbers its levels, so it has no value, and −k only marks a pair."""
        translator = attempt.translator
        for loop in (x for x in nodes_in(attempt.tree) if x.kind == "loop"):
            inside = list(nodes_in(loop))
            families = {x.text for x in inside if x.kind == "mode"}
            held = {x.partition("_")[0] for x in self.vocabulary.declared.lead_modes}
            for node in (x for x in inside if x.kind == "momentum" and not families <= held):
                raise ParseError(
                    f"Here {node.text} is a number, but its sum has no range. Write a dispersion "
                    r"as \epsilon_k and name it in a lead, or give H(k) to gg.Model.from_bloch.",
                    node.offset,
                )
        spins = set()
        for mode in self.kinds.modes:
            slots = self.kinds.slots[mode]
            if any(x.flipped and self.kinds.kind_of(x).kind == MOMENTUM for x in slots):
                spins.add(next((x[::2] for x in slots if self.kinds.kind_of(x).kind == SPIN), None))
                is_plain = len(spins) == 1 and None not in spins
                if not (is_plain or translator.in_a_lead(mode)):
                    raise ParseError(
                        "A sum over k is a bath, in which −k can only be the partner of k with "
                        "the other spin. Give H(k) to gg.Model.from_bloch.",
                        mode.offset,
                    )
                translator.assume(
                    "The level −`k` is the partner of `k`, with the same energy and coupling."
                )


def understand(text: str, declared: Declarations, trial: Trial) -> Understood:
    """The Hamiltonian of a text. Each `ParseError` has the offset of its place, if there is one."""
    read = _Text(text, declared, trial)
    attempt = read.decided()
    translator, interpreter = attempt.translator, attempt.interpreter
    read.check_momenta(attempt)
    symbols, operators = dict(interpreter.symbols), list(interpreter.operators)
    warnings = (
        list(read.doubling(attempt)) if not translator.conjugates or attempt.is_hermitian else []
    )
    warnings += filter(None, [attempt.chains.overhang()])
    for part in (x for x in read.vocabulary.parts if x not in translator.used):
        warnings.append(
            (part.left.offset, f"{spelling(part.left)} is defined, but H does not use it.")
        )
    present = {symbol.name for symbol in attempt.polynomial.symbols()}
    for letter in sorted({*map(letter_of, symbols)} - {*map(letter_of, present)}):
        warnings.append(
            (read.hamiltonian.body.offset, f"All terms with {letter} vanish for fermions.")
        )
    for letter in sorted(read.vocabulary.inferred):
        translator.assume(f"`{letter}` is a fermion, whose dagger stands in an h.c.")
    for letter, square in read.vocabulary.majoranas.items():
        translator.assume(
            f"The Majorana `{letter}` has the square {'1' if square == 1 else '1/2'}."
        )
    if unreal := [f"`{name}`" for name, x in symbols.items() if not x.is_real and name in present]:
        translator.assume(f"Complex: {listing(unreal)}. All other parameters are real.")
    elif present:
        translator.assume("All parameters are real.")
    if read.has_prose:
        translator.assume("The sentences between the formulas were not read.")
    return Understood(
        attempt.polynomial,
        lambda: interpreter.read(attempt.tree),
        symbols,
        operators,
        list(translator.conventions),
        warnings,
    )
