"""From what is printed to a tree of the grammar: the reach of sums and of h.c., and products.

Sums over spins and labels are written out here. Those over whole numbers become the grammar's
loops, and `chains.py` then finds the ranges that the text leaves out.
"""

from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from functools import cache
from itertools import pairwise

import sympy as sp

from ... import limits
from ...algebra.names import without_spin
from ...errors import LimitError, ParseError
from ..grammar import Node
from ..matrix_trees import Multiplier, pauli_matrices
from .index_kinds import AXES, LABEL, SITE, SPIN, IndexKinds, letters_of
from .letters import Choice, LetterTranslator, NeedsValues, Scope, with_unit
from .markup import HC
from .scripts import SPINS, Slot, SumSign, Value, stem
from .syntax import (
    Array,
    Factor,
    Letter,
    Operation,
    PrintedProduct,
    Summation,
    Terms,
    is_hc,
    parts_of,
    sole,
    walk,
)
from .values import BATH, UNSTATED, added, bracket, dagger, number, whole
from .vocabulary import DefinedPart, letters_in, spelling

Signed = tuple[str, PrintedProduct]

#: Brackets, sums and definitions may each be nested to the limit, but not all at once.
_DEEPEST = 3 * limits.NESTING
_REAL_FUNCTIONS = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "log", "ln", "abs")
#: Energies, fields and phases. A Δ before one of them is seldom a gap that multiplies it.
_DIFFERENCES = (*"BEJUVht", "epsilon", "varepsilon", "mu", "omega", "Gamma", "theta")
_DIFFERENCES += ("phi", "varphi", "Phi")


class Contents:
    """What the nodes of one text hold. It is the same for all readings."""

    def __init__(self, kinds: IndexKinds) -> None:
        self.kinds, self.plain = kinds, LetterTranslator(kinds, {})
        self.has_operator = cache(self._has_operator)
        self.unbound = cache(self._unbound)
        self.carries = cache(self._carries)
        self.visiting: set[DefinedPart] = set()
        self.steps = 0
        self.functions = {x.name for x in kinds.vocabulary.letters if x.arguments}

    def _has_operator(self, node: Factor) -> bool:
        if not isinstance(node, Letter):
            return is_hc(node) or any(map(self.has_operator, parts_of(node)))
        parts = self.kinds.parts_for(node)
        if not parts:
            return self.plain.is_operator(node) or any(map(self.has_operator, node.arguments))
        if len(self.visiting) > limits.NESTING:
            raise LimitError("The definitions are nested too deeply.", node.offset)
        fresh = set(parts) - self.visiting
        self.visiting |= fresh
        holds = any(self.has_operator(part.body) for part in fresh)
        self.visiting -= fresh
        return holds

    def _unbound(self, node: Factor) -> frozenset[str]:
        """The indices on its operators that no sum within it binds."""
        if isinstance(node, Letter):
            named = node.letter == "H" and spelling(node) in self.kinds.vocabulary.named
            own = (
                letters_of(self.kinds.slots[node]) if self.has_operator(node) and not named else ()
            )
            return frozenset(own) - self.kinds.vocabulary.sizes
        if isinstance(node, Terms):
            letters, earlier = set[str](), set[str]()
            for _, term in node.terms:
                letters |= self.unbound(term) - earlier
                earlier.update(x for total in _sums_of(term) for x in _bound_by(total.sign))
            return frozenset(letters)
        inside = frozenset[str]().union(*map(self.unbound, parts_of(node)))
        return inside - _bound_by(node.sign) if isinstance(node, Summation) else inside

    def _carries(self, node: Factor, index: str) -> bool:
        """Whether each of its terms with an operator depends on the index."""
        if isinstance(node, Summation) and index in _bound_by(node.sign):
            return False
        if isinstance(node, Terms):
            terms = [term for _, term in node.terms if not is_hc(term)]
            if some := [term for term in terms if self.has_operator(term)]:
                return all(self.carries(term, index) for term in some)
        parts = list(parts_of(node))
        slots = self.kinds.slots.get(node, []) if isinstance(node, Letter | Operation) else []
        if index in letters_of(slots):
            return True
        if isinstance(node, Letter):
            if node.name == index and node.is_bare and index != "i":
                return True
            if isinstance(node.exponent, Terms) and node in self.kinds.vocabulary.powers:
                parts.append(node.exponent)
        return any(self.carries(part, index) for part in parts)


def _bound_by(sign: SumSign) -> set[str]:
    """In Σ_i Σ_{j≠i} the second sign binds only j."""
    return set(sign.letters) - sign.outer


def _sums_of(term: PrintedProduct) -> list[Summation]:
    """The Σs of a term that stand in no bracket, from left to right."""
    last = term.factors[-1][1]
    return [last, *_sums_of(last.body)] if isinstance(last, Summation) else []


def _is_halved(term: PrintedProduct) -> bool:
    for sign, factor in term.factors:
        is_fraction = isinstance(factor, Operation) and factor.kind == "fraction"
        below = parts_of(factor)[1] if is_fraction else factor
        digits = (x.text for x in walk(below) if isinstance(x, Operation) and x.kind == "number")
        if (is_fraction or sign == "/") and any(x[-1] in "02468" for x in digits):
            return True
        if isinstance(factor, Operation) and factor.text == "0.5":
            return True
    return any(_is_halved(total.body) for total in _sums_of(term)[:1])


class Translator(LetterTranslator):
    """Makes the tree of one reading. `reaches` has the terms that each h.c. conjugates, by their
    places in its list; one that it lacks conjugates all since the bracket or the last h.c."""

    def __init__(
        self,
        contents: Contents,
        picks: Mapping[object, int],
        reaches: Mapping[PrintedProduct, tuple[int, ...]],
    ) -> None:
        super().__init__(contents.kinds, picks)
        self.contents, self.reaches, self.depth = contents, reaches, 0
        #: For each h.c.: whether each of its terms is halved, and whether they stand in brackets.
        self.conjugates: dict[PrintedProduct, tuple[list[bool], bool]] = {}
        #: The number of rows of the spinors, and whether spin varies faster in them than charge.
        self.spinors: set[tuple[int, bool]] = set()

    def tree(self, hamiltonian: DefinedPart) -> Node:
        self.used.add(hamiltonian)
        tree = bracket(self.node(hamiltonian.body, Scope(definitions=(hamiltonian,))))
        return Multiplier(self.matrices, str)(tree) if self.spinors else tree

    def node(self, factor: Factor, scope: Scope) -> Node:
        self.contents.steps += 1
        if self.contents.steps > limits.TERMS:
            raise LimitError(
                f"The sums are past the limit of {limits.TERMS:,} terms.", factor.offset
            )
        if self.depth > _DEEPEST:
            raise LimitError(
                "The brackets, sums and definitions are nested too deeply.", factor.offset
            )
        self.depth += 1
        try:
            match factor:
                case Letter():
                    return self.letter(factor, scope)
                case Terms():
                    return self.terms(factor, scope)
                case PrintedProduct():
                    return self.product(factor, scope)
                case Summation():
                    return self.summation(factor, scope)
                case Operation():
                    return self.operation(factor, scope)
                case Array():
                    return self.array(factor, scope)
        finally:
            self.depth -= 1

    # The reach of sums and of h.c.

    def terms(self, terms: Terms, scope: Scope) -> Node:
        done: list[tuple[str, Node]] = []
        group: list[tuple[Signed, Node]] = []
        for sign, term in self.within_sums(terms, scope):
            if not is_hc(term):
                group.append(((sign, term), self.node(term, scope)))
                continue
            if not group:
                raise ParseError(
                    "This h.c. follows another and has nothing to conjugate.", term.offset
                )
            halved = [scope.halved or _is_halved(x) for (_, x), _ in group]
            self.conjugates[term] = halved, terms.in_brackets
            reach = set(self.reaches.get(term, range(len(group))))
            signed = [(own, node) for (own, _), node in group]
            done += [x for k, x in enumerate(signed) if k not in reach]
            if inside := [x for k, x in enumerate(signed) if k in reach]:
                done.append(("+", added([*inside, (sign, Node("hc", term.offset))], term.offset)))
            group = []
        return added([*done, *((sign, node) for (sign, _), node in group)], terms.offset)

    def within_sums(self, terms: Terms, scope: Scope) -> list[Signed]:
        """A term whose operators carry the index of an earlier Σ gets that Σ for itself."""
        result: list[Signed] = []
        owners: list[tuple[Signed, PrintedProduct]] = []
        for sign, term in terms.terms:
            original = term
            missing = self.contents.unbound(term) - scope.values.keys() if owners else set()
            for owner, key in reversed(owners) if missing else ():
                if any(missing & {*total.sign.letters} for total in _sums_of(owner[1])):
                    sign, term = self.continued(owner, key, (sign, term), missing)
                    if not (missing := self.contents.unbound(term) - scope.values.keys()):
                        break
            if _sums_of(original):
                owners.append(((sign, term), original))
            if is_hc(term) and sign == "-" and result and self.takes_in_hc(result[-1][1], term):
                result[-1] = result[-1][0], _with_hc_inside(result[-1][1], term)
            else:
                result.append((sign, term))
        return result

    def takes_in_hc(self, last: PrintedProduct, hc: PrintedProduct) -> bool:
        """In iλ Σ A − h.c., the factor i multiplies the h.c. too."""
        if not _sums_of(last) or len(last.factors) == 1:
            return False
        choice = Choice(hc.offset, "This h.c.", ("outside the sum", "in it"), is_fallback=True)
        return bool(self.choose(hc, choice))

    def continued(
        self, owner: Signed, key: PrintedProduct, later: Signed, missing: Set[str]
    ) -> Signed:
        """The `later` term under those sums of `owner` that it needs."""
        (first_sign, first), (sign, term) = owner, later
        sums = _sums_of(first)
        sums = sums[: 1 + max(k for k, x in enumerate(sums) if missing & {*x.sign.letters})]
        fronts = [x.factors[:-1] for x in (first, *(total.body for total in sums[:-1]))]
        shares = False
        if first_sign == "-" or any(fronts):
            readings = (
                "only the sum's first term (repeat the sum before each term)",
                "the later terms too (put brackets after the sum)",
            )
            choice = Choice(key.offset, "The factor or sign before this sum may multiply", readings)
            shares = bool(self.choose(key, choice))
        self.assume("A sum reaches on to later terms, over those of its indices that they carry.")
        for total, front in zip(reversed(sums), reversed(fronts)):
            kept = [x for x in total.sign.letters if x in missing or self.contents.carries(term, x)]
            if total.sign.neighbours and 0 < len({*total.sign.neighbours[:2]} & {*kept}) < 2:
                raise ParseError("This term needs a sum of its own.", term.offset)
            part = replace(
                total.sign,
                letters=kept,
                neighbours=total.sign.neighbours
                if {*kept} & {*(total.sign.neighbours or ())}
                else None,
                conditions=[x for x in total.sign.conditions if {*kept} >= _compared(x)],
            )
            inside = [("", Summation(total.offset, part, term))] if kept else term.factors
            term = PrintedProduct(term.offset, [*(front if shares else []), *inside])
        return ("+-"[sign != first_sign] if shares else sign), term

    # Sums.

    def summation(self, total: Summation, scope: Scope) -> Node:
        sign = total.sign
        letters = [x for x in sign.letters if x not in sign.outer]
        if self.contents.has_operator(total.body):
            for letter in letters:
                if not self.contents.carries(total.body, letter):
                    raise ParseError(
                        f"A term under this sum does not depend on {letter}, so it would count "
                        f"once for each {letter}. Take it out of the sum, with the factor that "
                        "you mean.",
                        total.offset,
                    )
        if sign.neighbours:
            self.check_neighbours(total)
            letters = [x for x in letters if x != sign.neighbours[1]]
        return self.over(letters, total, scope)

    def check_neighbours(self, total: Summation) -> None:
        assert total.sign.neighbours
        modes = [x for x in letters_in(total.body) if self.vocabulary.is_mode(x)]
        first, second = (
            {x.name for x in modes if index in letters_of(self.slots[x])}
            for index in total.sign.neighbours[:2]
        )
        if first and second and not first & second:
            raise ParseError(
                f"The text does not say which sites of {min(first)} and {min(second)} are "
                "neighbours. Write each bond, as in a_j^\\dagger b_j + a_{j+1}^\\dagger b_j.",
                total.offset,
            )

    def over(self, letters: list[str], total: Summation, scope: Scope) -> Node:
        """The sum over the first of the letters, of that over the others."""
        if not letters:
            return self.summand(total, scope)
        if len(letters) > limits.NESTING:
            raise LimitError("This sum has too many indices.", total.offset)
        letter, sign, offset = letters[0], total.sign, total.offset

        def written_out(values: tuple[Value, ...] | range) -> Node:
            scopes = (
                scope.bound(**{letter: sp.Integer(x) if isinstance(x, int) else x}) for x in values
            )
            return added([("+", self.over(letters[1:], total, x)) for x in scopes], offset)

        if letter in sign.listed:
            return written_out(sign.listed[letter])
        ends, mark = sign.ends.get(letter), ""
        if ends is None:
            kind = self.kinds.without_range(letter, offset)
            if kind.kind in (SPIN, LABEL):
                values = (
                    "spin up and spin down"
                    if kind.kind == SPIN
                    else ", ".join(f"`{x}`" for x in kind.values)
                )
                self.assume(f"`{stem(letter)}` runs over {values}.")
                return written_out(kind.values)
            mark = UNSTATED if kind.kind == SITE else BATH
            ends = self.declared_ends(letter) or (sp.S.One, sp.S.One)
            mark = "" if self.declared_ends(letter) else mark
        name = letter
        while name in scope.loops:
            name += "'"
        first, last = (self.value(Slot(x, offset), scope) for x in ends)
        if isinstance(first, str) or isinstance(last, str):
            raise ParseError("A sum runs between whole numbers.", offset)
        inner = replace(
            scope.bound(**{letter: sp.Symbol(name, integer=True)}),
            loops=scope.loops | {name},
            baths=scope.baths | ({name} if mark == BATH else set()),
        )
        if mark == BATH:
            last = self.bath_size(letter, total)
        try:
            body = self.over(letters[1:], total, inner)
        except NeedsValues as error:
            stated = {x.ends[letter] for x in self.vocabulary.signs if letter in x.ends}
            if mark == UNSTATED and len(stated) == 1:
                first, last = (self.value(Slot(x, offset), scope) for x in stated.pop())
            elif mark:
                raise
            if letter not in error.letters or not all(
                getattr(x, "is_Integer", 0) for x in (first, last)
            ):
                raise
            return written_out(range(int(first), int(last) + 1))
        bounds = Node("range", offset, mark, (whole(first, offset), whole(last, offset)))
        return Node("loop", offset, name, (bounds, body))

    def declared_ends(self, letter: str) -> tuple[sp.Expr, sp.Expr] | None:
        """Those that a line such as j = 1, …, N gives."""
        return next((x.ends[letter] for x in self.vocabulary.ranges if letter in x.ends), None)

    def bath_size(self, letter: str, total: Summation) -> sp.Expr:
        """The number of a bath's levels is N, unless a chain has that name for its length."""
        own = f"N_{stem(letter)}"
        names = {spelling(x) for x in self.vocabulary.letters if x.letter == "N"}
        name = own if own in names or "N" in self.vocabulary.sizes else "N"
        if name == "N" and self.in_a_lead(total) and not self.size("N", total.offset).is_Symbol:
            raise ParseError(
                "N is the number of a lead's levels, and takes no value.", total.offset
            )
        if name != "N" and own not in names and "N" in names:
            raise ParseError(
                f"N may be the length of the chain or the number of values of {letter}. Write "
                f"{own} for the second, or give both sums their ranges.",
                total.offset,
            )
        if not self.in_a_lead(total):
            self.assume(f"`{letter}` numbers the levels 1, …, `{name}` of a bath.")
        return self.size(name, total.offset)

    def in_a_lead(self, node: Factor) -> bool:
        held = {without_spin(name) for name in self.declared.lead_modes}
        families = {x.name for x in letters_in(node) if self.vocabulary.is_mode(x)}
        return any(x == name or name.startswith(x + "_") for x in families for name in held)

    def summand(self, total: Summation, scope: Scope) -> Node:
        sign, offset = total.sign, total.offset
        scopes = [scope]
        if sign.neighbours:
            i, j, distance = sign.neighbours
            site = scope.values[i]
            if isinstance(site, str) or self.kinds.kind(i).kind != SITE:
                raise ParseError(f"Only sites have neighbours, and {i} is none.", offset)
            scopes = [scope.bound(**{j: site + distance})]
            readings = ("each bond once", "each bond in both directions")
            both = self.choose(
                ("bonds", offset), Choice(offset, "This sum", readings, is_fallback=True)
            )
            scopes += [scope.bound(**{i: site + distance, j: site})] * both
            bonds = "in both directions" if both else f"once, with `{j}` = `{i}` + {distance}"
            self.assume(
                f"The neighbours `{i}`, `{j}` lie on a chain, and each bond counts {bonds}."
            )
        bodies = []
        for inner in scopes:
            compared = [
                (self.value(Slot(a, offset), inner), relation, self.compared(b, inner, offset))
                for a, relation, b in sign.conditions
            ]
            labels = [x for x in compared if isinstance(x[0], str) or isinstance(x[2], str)]
            if any(relation != r"\neq" for _, relation, _ in labels):
                raise ParseError(r"Labels have no order. Use \neq, with a factor 1/2.", offset)
            if all(a != b for a, _, b in labels):
                body = self.node(total.body, inner)
                for a, relation, b in (x for x in compared if x not in labels):
                    body = Node(
                        "provided", offset, relation, (whole(a, offset), whole(b, offset), body)
                    )
                bodies.append(("+", body))
        return added(bodies, offset)

    def compared(self, value: Value, scope: Scope, offset: int) -> Value:
        """The right side of a condition: C in j ≠ C is a label."""
        listed = (x for sign in self.vocabulary.signs for x in sign.listed.values())
        is_label = str(value) not in scope.values and any(str(value) in x for x in listed)
        return str(value) if is_label else self.value(Slot(value, offset), scope)

    # Products and functions.

    def product(self, term: PrintedProduct, scope: Scope) -> Node:
        factors = list(self.with_denominators(term))
        self.check_arguments(factors)
        scope = replace(scope, halved=True) if _is_halved(term) else scope
        nodes, signs, k = [], "", 0
        while k < len(factors):
            sign, factor = factors[k]
            end = self.end_of_scalar_product(factors, k) if scope.axis is None else None
            if end is None:
                below = replace(scope, is_real=True) if sign == "/" else scope
                nodes.append(self.node(factor, below))
            else:
                vectors = PrintedProduct(factor.offset, [("", factor), *factors[k + 1 : end + 1]])
                parts = (self.node(vectors, replace(scope, axis=axis)) for axis in AXES)
                nodes.append(added([("+", part) for part in parts], factor.offset))
            signs += "/" if sign == "/" else "*"
            k = 1 + (k if end is None else end)
        return nodes[0] if len(nodes) == 1 else Node("product", term.offset, signs, tuple(nodes))

    def is_vector(self, factor: Factor) -> bool:
        if isinstance(factor, Letter):
            return factor.font == "bf" and not self.vocabulary.is_mode(factor)
        if isinstance(factor, PrintedProduct):
            return sum(map(self.is_vector, parts_of(factor))) == 1
        return any(map(self.is_vector, parts_of(factor)[:1]))

    def end_of_scalar_product(self, factors: list[tuple[str, Factor]], start: int) -> int | None:
        """The place of the second vector, if the first is at `start`."""
        if self.is_vector(factors[start][1]):
            for k in range(start + 1, len(factors)):
                if factors[k][0] == r"\times":
                    raise ParseError(
                        "Write this cross product in components.", factors[k][1].offset
                    )
                if self.is_vector(factors[k][1]):
                    return k
        return None

    def is_scalar_letter(self, factor: Factor) -> bool:
        if isinstance(factor, Operation):
            return factor.kind in ("number", "sqrt")
        is_letter = isinstance(factor, Letter) and not self.contents.has_operator(factor)
        return is_letter and isinstance(factor, Letter) and not self.kinds.pauli(factor)

    def may_divide(self, factor: Factor) -> bool:
        """Whether it is a number that an author might put into a denominator."""
        if isinstance(factor, Letter | Summation | Array) or self.contents.has_operator(factor):
            return self.is_scalar_letter(factor)
        is_matrix = any(self.kinds.pauli(x) or x.font == "bf" for x in letters_in(factor))
        return not (is_matrix or (isinstance(factor, Operation) and factor.kind == "exp"))

    def with_denominators(self, term: PrintedProduct) -> Iterator[tuple[str, Factor]]:
        """Γ/2π has π below the stroke. In t/2a or t/2(a + b) the print does not say where a is."""
        below = False
        for sign, factor in term.factors:
            if below and not sign and self.may_divide(factor):
                is_phase = (
                    isinstance(factor, Letter) and self.is_exponential(factor) and factor.upper
                )
                if isinstance(factor, Letter) and factor.name == "pi":
                    self.assume("A `pi` after a fraction's stroke is in the denominator.")
                    sign = "/"
                elif not (
                    is_phase
                    or (isinstance(factor, Letter) and factor.name in self.vocabulary.summed)
                ):
                    raise ParseError(
                        r"This factor may stand above or below the stroke before it. Use \frac.",
                        factor.offset,
                    )
            below = sign == "/"
            yield sign, factor

    def check_arguments(self, factors: list[tuple[str, Factor]]) -> None:
        r"""Raise where a function's argument has no clear end, as in \cos\theta/2 or \cos k a."""
        for (_, first), (sign, second) in pairwise(factors):
            is_phase = isinstance(second, Letter) and self.is_exponential(second) and second.upper
            goes_on = sign == "/" or (not sign and self.is_scalar_letter(second) and not is_phase)
            if isinstance(first, Operation) and first.is_open_ended and goes_on:
                raise ParseError(
                    "This may belong to the argument of the function before it. Put brackets "
                    "around the argument.",
                    second.offset,
                )
            if isinstance(first, Letter) and isinstance(second, Letter) and goes_on and not sign:
                self.check_increment(first, second)
            if isinstance(first, Letter) and isinstance(second, Terms) and not sign:
                self.check_bracket(first, second)

    def check_increment(self, first: Letter, second: Letter) -> None:
        """Raise for δt and ΔE, which are more often one parameter than a product."""
        is_number = second.name in ("i", "pi", "delta", *self.vocabulary.indices)
        is_small = first.name == "delta" and not is_number
        is_difference = first.name == "Delta" and second.letter in _DIFFERENCES
        if (is_small or is_difference) and first.is_bare and not first.upper:
            name = "\\" * (len(second.letter) > 1) + second.letter
            raise ParseError(
                rf"\{first.name} {name} may be one parameter (write {name}_\{first.name}), or a "
                rf"product (write \{first.name} \cdot {name}).",
                first.offset,
            )

    def check_bracket(self, letter: Letter, after: Terms) -> None:
        """Raise for c(j+1), ε(0), V(ja) and θ(j − 5), which are no products."""
        if self.contents.has_operator(after):
            return
        names = [x.name for x in letters_in(after)]
        indices = [x for x in names if x in self.vocabulary.summed or x in self.vocabulary.sizes]
        only = sole(after)
        is_number = isinstance(only, Operation) and only.kind == "number"
        is_function = self.vocabulary.is_mode(letter) or letter.name in self.contents.functions
        is_step = letter.name in ("theta", "Theta", "delta") and indices
        is_position = (
            len(after.terms) == 1
            and any(self.kinds.kind(x).kind == SITE for x in indices if x in self.vocabulary.summed)
            and not any(map(self.kinds.pauli, letters_in(after)))
            and letter.name not in ("i", "pi")
        )
        if is_number or is_step or is_position or (is_function and indices and indices == names):
            raise ParseError(
                f"The bracket after {letter.name} may be its argument or a factor. Write an index "
                r"as a subscript, a step as the range of a sum, and a product with \cdot.",
                after.offset,
            )
        if indices and indices == names:
            self.assume(f"The bracket after `{letter.name}` is a factor, and not its argument.")

    def operation(self, operation: Operation, scope: Scope) -> Node:
        kind, offset, parts = operation.kind, operation.offset, operation.parts
        if kind == "number":
            return number(operation.text, offset)
        if kind == HC:
            raise ParseError("An h.c. stands alone after + or -.", offset)
        if kind == "entry":
            matrix = self.node(parts[0], replace(scope, in_entry=True))
            return self.entry(matrix, self.slots[operation], scope)
        plain = replace(scope, conjugated=False)
        real = replace(plain, is_real=True)
        if kind == "fraction":
            above, below = (
                self.node(parts[0], scope),
                self.node(parts[1], replace(scope, is_real=True)),
            )
            return Node("product", offset, "*/", (above, below))
        if kind == "power":
            exponent = sole(parts[1])
            if isinstance(exponent, Letter) and scope.values.get(exponent.name) in SPINS:
                raise ParseError(
                    f"As an exponent, {exponent.name} may be ±1, or 0 and 1. Write the sign as a "
                    f"factor {exponent.name}.",
                    exponent.offset,
                )
            is_e = isinstance(base := sole(parts[0]), Letter) and spelling(base) == "e"
            children = self.node(parts[0], scope), self.node(parts[1], plain if is_e else real)
            return Node("power", offset, children=children)
        if kind == "dag":
            return dagger(bracket(self.node(parts[0], scope)))
        if kind == "conj":
            inner = replace(scope, conjugated=not self.contents.has_operator(parts[0]))
            return Node("call", offset, kind, (self.node(parts[0], inner),))
        argument = self.node(parts[0], real if kind in _REAL_FUNCTIONS else plain)
        return Node("call", offset, kind, (bracket(argument),))

    # Spinors.

    def array(self, array: Array, scope: Scope) -> Node:
        grid = [[self.node(entry, scope) for entry in row] for row in array.rows]
        entries = [entry for row in grid for entry in row]
        if self.contents.has_operator(array) or not scope.in_entry:
            self.spinors.add((0, False))
        if self.contents.has_operator(array) and len(entries) in (len(grid), len(grid[0])):
            self.spinors.add(
                (
                    len(entries),
                    _is_creator(entries[0]) == _is_creator(entries[-1 if len(entries) < 3 else 1]),
                )
            )
        return self.matrix([list(row) for row in grid], array.offset)

    def pauli_in_spinor(self, letter: Letter, axis: str) -> Node:
        """In a spinor of four, σ acts on spin and τ on particles and holes."""
        shapes = {shape for shape in self.spinors if shape[0]}
        paulis = {x.name for x in self.vocabulary.letters if self.kinds.pauli(x)}
        if len(shapes) != 1 or (rows := min(shapes)[0]) not in (2, 4) or len(paulis) > rows // 2:
            raise ParseError(
                rf"This Pauli matrix needs its indices, as in \{letter.name}^z_{{\sigma\sigma'}}, "
                r"or a spinor on a further line, as in \psi = (c_\uparrow, c_\downarrow)^T.",
                letter.offset,
            )
        own, unit = (pauli_matrices()[f"sigma_{x}"].value for x in (axis, "0"))
        assert isinstance(own, list) and isinstance(unit, list)
        node = self.matrix(with_unit(own), letter.offset)
        if rows == 2:
            return node
        self.assume("In a spinor, `sigma` acts on spin, and `tau` on particles and holes.")
        pair = node, self.matrix(unit, letter.offset)
        is_inner = (letter.name == "sigma") == min(shapes)[1]
        return Node("kron", letter.offset, "kron", pair[::-1] if is_inner else pair)


def _is_creator(node: Node) -> bool:
    return (node.kind == "dagger") != any(map(_is_creator, node.children))


def _compared(condition: tuple[Value, str, Value]) -> set[str]:
    return letters_of([Slot(condition[0], 0), Slot(condition[2], 0)])


def _with_hc_inside(term: PrintedProduct, hc: PrintedProduct) -> PrintedProduct:
    *front, (sign, last) = term.factors
    assert isinstance(last, Summation)
    inside = Terms(last.offset, [("+", last.body), ("-", hc)], in_brackets=True)
    body = PrintedProduct(last.offset, [("", inside)])
    return PrintedProduct(term.offset, [*front, (sign, replace(last, body=body))])
