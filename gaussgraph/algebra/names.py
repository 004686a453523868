"""How a name looks: `epsilon_1` as ε₁, `d1_dn†` as d₁↓†. Any other text stays text."""

import html
import re
import unicodedata
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import lru_cache

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip(_LOWER.split(), "αβγδεζηθικλμνξοπρςστυφχψω"))
GREEK |= {name.title(): letter.upper() for name, letter in GREEK.items() if letter in "γδθλξπσυφψω"}
_ARROWS = {"up": "↑", "dn": "↓", "down": "↓"}
_SCRIPT_SIGNS = _ARROWS | {"plus": "+", "minus": "−"}
_MACROS = GREEK | {
    **{"varepsilon": "ε", "varphi": "φ", "vartheta": "θ", "uparrow": "↑", "downarrow": "↓"},
    **{"dagger": "†", "prime": "'", "pm": "±", "hbar": "ħ", "perp": "⊥", "parallel": "∥"},
}
#: A name such as varepsilon keeps its shape, since a text may use epsilon as well.
_VARIANTS = {"varepsilon": "ɛ", "varphi": "ϕ", "vartheta": "ϑ", "varrho": "ϱ", "varkappa": "ϰ"}
_VARIANTS |= {"ell": "ℓ", "hbar": "ħ"}
_ACCENTS = {"tilde": "\u0303", "bar": "\u0304", "hat": "\u0302"}
_LATEX = {letter: f"\\{name} " for name, letter in reversed(_MACROS.items())}
_LATEX |= {"ο": "o", "'": r"\prime ", "−": "-", " ": r"\ ", "\\": r"\backslash "}
_LATEX |= {letter: f"\\{name} " for name, letter in _VARIANTS.items()}
_LATEX |= {"⟨": r"\langle ", "⟩": r"\rangle "}
_LATEX |= {"^": r"\wedge ", "~": r"\sim ", '"': r"\prime\prime ", "`": r"\prime "}
_LATEX |= {char: "\\" + char for char in "{}_%$#&"} | {"<": "{<}", ">": "{>}"}
#: A number, or an index such as 2j+1.
_INDEX = re.compile(r"\d+|[-+]?(?:\d+|\d*[A-Za-z]'?)(?:[-+](?:\d+|\d*[A-Za-z]'?))*")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _latex_character(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    plain = unicodedata.normalize("NFKD", char)[0]
    if plain != char:
        return _latex_character(plain)
    return char if char.isascii() and char.isprintable() else f"[{ord(char):X}]"


def latex_text(text: str) -> str:
    """Any text as upright LaTeX for math mode, with nothing in it left active."""
    return r"\mathrm{" + "".join(map(_latex_character, text)) + "}"


def html_text(text: str) -> str:
    """Any text for a Graphviz HTML label, where a backslash or a bracket would be active."""
    printable = "".join(char if char.isprintable() else "?" for char in text)
    return html.escape(printable).replace("\\", "⧵").replace("]", "&#93;")


@dataclass(frozen=True)
class Typeset:
    """A name split into its base, subscripts and superscripts."""

    base: str
    subscripts: tuple["Typeset", ...] = ()
    superscripts: tuple["Typeset", ...] = ()
    #: Of an expectation value or a composite operator. They stand between the brackets in `base`.
    factors: tuple["Typeset", ...] = ()

    def latex(self) -> str:
        accent = next((k for k, mark in _ACCENTS.items() if self.base[1:] == mark), None)
        if self.factors:
            left, right = map(_latex_character, self.base)
            text = left + " ".join(x.latex() for x in self.factors) + right
        elif accent:
            text = f"\\{accent}{{{_latex_character(self.base[0])}}}"
        elif len(self.base) == 1 or _INDEX.fullmatch(self.base):
            text = "".join(map(_latex_character, self.base))
        else:
            text = latex_text(self.base)
        for mark, scripts in (("_", self.subscripts), ("^", self.superscripts)):
            if scripts:
                text += mark + "{" + _joined(scripts, [s.latex() for s in scripts]) + "}"
        return re.sub(r"(?<=[A-Za-z]) (?![A-Za-z])", "", text)

    def flat(self) -> str:
        """On one line, for scripts inside scripts."""
        if self.factors:
            inside = "".join(x.flat() for x in self.factors)
            return inside.join(self.base) + "".join(x.flat() for x in self.superscripts)
        lowered = _joined(self.subscripts, [s.flat() for s in self.subscripts])
        return (
            self.base
            + lowered.translate(_SUBSCRIPTS)
            + "".join(s.flat() for s in self.superscripts)
        )

    def html(self) -> str:
        text = html_text(self.base)
        if self.factors:
            text = "".join(x.html() for x in self.factors).join(self.base)
        if len(self.base) == 1 and self.base.isalpha():
            text = f"<I>{text}</I>"
        for tag, scripts in (("SUB", self.subscripts), ("SUP", self.superscripts)):
            if scripts:
                inner = _joined(scripts, [html_text(s.flat()) for s in scripts])
                text += f"<{tag}>{inner}</{tag}>"
        return text


def _joined(scripts: tuple[Typeset, ...], texts: list[str]) -> str:
    commas = ["," if i and s.base not in "↑↓†'" else "" for i, s in enumerate(scripts)]
    return "".join(comma + text for comma, text in zip(commas, texts))


_PLAIN = r"[^_^{}†']+"
_SCRIPT = rf"([_^])(?:\{{((?:[^{{}}]|\{{[^{{}}]*\}})+)\}}|({_PLAIN}))|\^?([†'])"


def _with_tilde(match: re.Match[str]) -> str:
    letter = (GREEK | _VARIANTS).get(match[1], match[1])
    return letter + _ACCENTS["tilde"] if len(letter) == 1 else match[0]


# One formula asks for each name some ten times, and working it out takes 15 µs.
@lru_cache(maxsize=10_000)
def typeset(name: str) -> Typeset:
    """Read a name as a physicist would. What does not fit the pattern is one plain base."""
    if product := re.fullmatch(r"(⟨.+⟩|\(δ.+\))(†?)", name):
        words = re.findall(r"^δ|[^ ↑↓†]+[↑↓]?†?", product[1][1:-1])
        factors = tuple(typeset(re.sub("([↑↓])", r"_\1", word)) for word in words)
        brackets, marks = product[1][0] + product[1][-1], tuple(map(Typeset, product[2]))
        return Typeset(brackets, (), marks, factors) if factors else Typeset(name)
    text = re.sub(r"\\(?:mathrm|text)\{(\w+)\}", r"\1", name)
    text = re.sub(r"\\([A-Za-z]+) ?", lambda m: _MACROS.get(m[1], m[0]), text)
    text = re.sub(r"\\(tilde|bar|hat)\{(\w)\}", lambda m: m[2] + _ACCENTS[m[1]], text)
    text = re.sub(r"^([A-Za-z]+)_tilde(?![^_†'[])", _with_tilde, text)
    text = re.sub(r"\[([^][]+)\](?=†?$)", lambda m: "_{" + m[1].replace(" ", "") + "}", text)
    whole = re.fullmatch(rf"({_PLAIN})((?:{_SCRIPT})*)", text) if len(text) < 200 else None
    if whole is None:
        return Typeset(text or "?")
    scripts: dict[str, list[Typeset]] = {"_": [], "^": []}
    base = whole[1]
    if numbered := re.fullmatch(r"([^\W\d_]+)([0-9]+)", base):
        base = numbered[1]
        scripts["_"].append(Typeset(numbered[2]))
    for mark, braced, bare, raised in re.findall(_SCRIPT, whole[2]):
        for part in re.split(r",(?![^{]*\})", braced or bare or raised):
            scripts[mark or "^"].append(typeset(_SCRIPT_SIGNS.get(part, part)))
    return Typeset((GREEK | _VARIANTS).get(base, base), tuple(scripts["_"]), tuple(scripts["^"]))


_SPELT = {letter: name for name, letter in GREEK.items()}


def spelt_out(name: str) -> str:
    """A name typed with Greek letters, subscripts or arrows in ASCII: Γ₁ is Gamma_1."""
    if name.isascii():
        return name
    name = re.sub(r"_?([₀-₉ₐ-ₜᵢ-ᵥⱼ]+)", r"_\1", name)
    name = re.sub(r"_?([↑↓])", lambda m: "_up" if m[1] == "↑" else "_dn", name)
    return "".join(_SPELT.get(c, c) for c in unicodedata.normalize("NFKC", name.replace("∆", "Δ")))


def product_name(factors: Iterable[str], brackets: str) -> str:
    """⟨d↑d↓⟩ for d_up and d_dn. A space stands only where no arrow or dagger ends a factor."""
    arrows = (re.sub(r"_(up|dn|down)(†?)$", lambda m: _ARROWS[m[1]] + m[2], x) for x in factors)
    return re.sub("(?<=[↑↓†]) ", "", " ".join(arrows)).join(brackets)


def find_name(name: str, known: Container[str]) -> str | None:
    """The known name that `name` stands for: itself, or d_1, d1 or d[1] for d₁."""
    spelt = spelt_out(name)
    tight = re.sub(r"_(?=\d)", "", spelt, count=1) if spelt != name else name
    candidates = [name, spelt, tight, re.sub(r"_(\d+)$", r"[\1]", spelt)]
    if not name.isascii():  # é is one character or two, depending on where it was typed.
        candidates += [
            unicodedata.normalize(form, x) for x in candidates for form in ("NFC", "NFD")
        ]
    if name[:1] in "<⟨" and name[1:]:
        candidates.append(product_name(name[1:-1].split(), "⟨⟩"))
    if "↓" in name:
        candidates += [c.replace("_dn", "_down") for c in candidates]
    return next((c for c in candidates if c in known), None)


def indexed(name: str, indices: Iterable[object]) -> str:
    """c[3] is named c_3, and c[-1, 2] c_m1_2."""
    return "_".join([name, *(str(index).replace("-", "m") for index in indices)])


def index_text(index: object) -> str:
    """As a subscript has it: 2j+1."""
    return re.sub(r"(?<=\d)\*(?!\*)| ", "", str(index))


def without_spin(name: str) -> str:
    return re.sub(r"_?(?:(?<=[_\d])|(?<=^[A-Za-z]))(?:up|dn|down)(?=_|\d|$)|_?[↑↓]", "", name)


def spin_of(name: str) -> int:
    """+1 for a name that ends in up or ↑, −1 for dn, down or ↓, and 0 otherwise."""
    match = re.search(r"(?:(?<=[_\d])|(?<=^[A-Za-z]))(up|dn|down)(?=[_)]|\d|$)", spelt_out(name))
    return 0 if match is None else 1 if match[1] == "up" else -1
