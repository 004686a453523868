"""Text that the grammar accepts, but reads in another way than it was probably meant.

Every unknown name is a real parameter, and a space is a product. So `exp(i phi)` is a real number,
and `Sqrt(x)` is the parameter `Sqrt` times x. The functions here find such places and word the
warning, or the hint that goes with an error.
"""

import re
from collections.abc import Callable, Iterator

from ..algebra.names import GREEK, spelt_out
from .grammar import FUNCTIONS, NAME, SPECIAL_FUNCTIONS, Node

#: Functions of other languages, which the grammar lacks.
_OTHER_FUNCTIONS = (
    *("abs", "re", "im", "real", "imag", "arg", "sign", "sgn", "floor", "ceil", "conjugate"),
    *("cot", "coth", "sec", "sech", "csc", "arcsin", "arccos", "arctan", "log2", "log10", "cis"),
)
_DAGGER_WORD = r"(?i:dagger|dagg?|adjoint|adj)"
#: d', d_dag and ddag, which are names to the grammar.
_DAGGERED_NAME = re.compile(rf"(.+?)(?:'|_?{_DAGGER_WORD}|_[pP]lus)")
#: d^+, d^*, d^dag, d.dag() and Dagger(d), which are errors.
_ASCII_DAGGER = re.compile(
    rf"({NAME})(?:\[[^\]]*\])?(?:\^[({{]?(?:[+*]|[HT]\b|{_DAGGER_WORD})|\.{_DAGGER_WORD}|⁺)"
    rf"|(?:Dagger|dagger|adjoint|conj|conjugate)\(({NAME})"
)


def _write_dagger(mode: str) -> str:
    return f"Write the conjugate of {mode} as {mode}† or dag({mode})."


def dagger_hint(text: str, is_mode: Callable[[str], bool]) -> str | None:
    """A sentence for an error, if the text spells a dagger in a way that the grammar lacks."""
    typed = [match[1] or match[2] for match in _ASCII_DAGGER.finditer(text)]
    if "†" not in text and "dag" not in text:  # Only then is `d+ d` more likely than a sum.
        typed += re.findall(rf"({NAME})(?:\[[^\]]*\])?[+*] ", text)
    typed += [m[1] for word in re.findall(NAME, text) if (m := _DAGGERED_NAME.fullmatch(word))]
    return next((_write_dagger(name) for name in dict.fromkeys(typed) if is_mode(name)), None)


def misread_names(
    tree: Node, is_unknown: Callable[[str], bool], is_mode: Callable[[str], bool]
) -> Iterator[tuple[int, str]]:
    """The offset and the warning for each name that is probably not meant as a parameter.

    `is_unknown` tells whether a name is a parameter that the user has not declared in any way.
    """

    def walk(
        node: Node, parent: Node, indices: frozenset[str], in_exponent: bool
    ) -> Iterator[tuple[int, str]]:
        if node.kind == "name":
            unknown = node.text not in indices and not node.children and is_unknown(node.text)
            if unknown and (meant := _meant(node, parent, in_exponent, is_mode)):
                yield node.offset, f"{node.text} is read as a real parameter. {meant}"
            return
        indices |= {node.text} if node.kind == "loop" else set()
        for k, child in enumerate(node.children):
            exponent = (node.kind, node.text) == ("call", "exp") or (node.kind, k) == ("power", 1)
            owner = parent if node.kind == "negative" else node
            yield from walk(child, owner, indices, in_exponent or exponent)

    return walk(tree, tree, frozenset(), False)


def _meant(
    node: Node, parent: Node, in_exponent: bool, is_mode: Callable[[str], bool]
) -> str | None:
    """What to write in place of a name, judged by its neighbours in the `parent`."""
    name = spelt_out(node.text)
    factors = parent.children if parent.kind == "product" else ()
    before = [x for x in factors if x.offset < node.offset][-1:]
    after = [x for x in factors if x.offset > node.offset][:1]
    follows_a_number = any(
        x.offset + len(x.text) == node.offset and x.kind == "number" for x in before
    )
    if (name == "i" and (factors or in_exponent)) or (
        name == "j" and (follows_a_number or in_exponent)
    ):
        return "The imaginary unit is I, as in exp(I phi)."
    stem = re.match(r"(?:i_?|I)([A-Za-z]+)", name)
    if stem and (stem[1] in GREEK or (in_exponent and len(stem[1]) <= 2) or name == "it"):
        return f"For the imaginary unit times {stem[1]}, write I {stem[1]}."
    if name in ("e", "E") and parent.kind == "power" and _holds_a_name(parent.children[1]):
        return "Write the exponential function as exp(...)." if parent.children[0] is node else None
    if name in ("Pi", "PI") and (factors or in_exponent) and node.text.isascii():
        return "The number π is pi."
    if any(x.kind == "bracket" and x.offset == node.offset + len(node.text) for x in after):
        if re.fullmatch(_DAGGER_WORD, name):
            return "Write the conjugate of a mode d as d† or dag(d)."
        if name.lower() in FUNCTIONS:
            return f"The function is {name.lower()}(...)."
        if name.lower() in (*_OTHER_FUNCTIONS, *SPECIAL_FUNCTIONS):
            return f"There is no function {name} here. The functions are {', '.join(FUNCTIONS)}."
    daggered = _DAGGERED_NAME.fullmatch(node.text)
    return _write_dagger(daggered[1]) if daggered and is_mode(daggered[1]) else None


def _holds_a_name(node: Node) -> bool:
    return node.kind == "name" or any(map(_holds_a_name, node.children))
