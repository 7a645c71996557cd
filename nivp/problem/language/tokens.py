"""Splits an expression into tokens, and turns what people type or paste into one spelling."""

import re
import unicodedata
from collections.abc import Container
from typing import NamedTuple

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.messages import quoted


class Token(NamedTuple):
    kind: str  # number, name, symbol, operator (a prefix such as ∇), subscript or end
    text: str
    position: int
    # For an operator: the function that it stands for, then any coordinate and count pairs.
    meaning: tuple[str, ...] = ()


_SPELLINGS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\u2010\u2011", "-")
    | dict.fromkeys("\u00d7\u2217", "*")
    | dict.fromkeys("\u22c5\u2219\u2022", "·")
    | dict.fromkeys("\u201c\u201d", " ")
    | {"÷": "/", "\u2044": "/", "≤": "<=", "≥": ">=", "≠": "!=", "\u2206": "Δ", "‖": "|"}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SUBSCRIPT = re.compile(r"([ₐ-ₜᵢ-ᵪ]+)(\^)?")
_WORD = r"[^\W\d_]\w*"
_NAME = re.compile(_WORD)
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(r"\*\*|<=|>=|==|!=|&&|[-+*/^·@()\[\],:<>=|&]")
_POWER = r"(?:\^|\*\*)(?:\([0-9]\)|[0-9])"
_NABLA = re.compile(rf"∇\s*·|[∇Δ]({_POWER})?|√")
_LEIBNIZ = re.compile(
    rf"(?P<d>[d∂])(?P<order>{_POWER}|[2-4])?\s*(?P<of>{_WORD})?\s*/\s*"
    rf"(?P<by>(?P=d){_WORD}(?:{_POWER})?(?:∂{_WORD}(?:{_POWER})?)*)"
)
_PARTIAL = re.compile(rf"∂_?({_WORD})({_POWER})?")
_SUFFIX = re.compile(rf"(?<=[)\]])_({_WORD})")
_SAME = {"**": "^", "&&": "and", "&": "and"}
_HINTS = {
    "'": "Write a derivative as u_x.",
    "%": "Write mod(a, b).",
    "{": "Use ( ).",
    "\\": "Write names without LaTeX, as in nu*u_xx.",
    "∫": "Write integral(E), or integral(E, v) over one coordinate.",
    ".": "If it names a data file, that must end in .nc or .npy.",
}


def spelled(text: str) -> str:
    """One spelling of a name or expression: u² is u^(2), uₓ is u_x, k₁ is k1."""
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    text = _SUBSCRIPT.sub(lambda match: f"_{match[1]}{match[2] or ' '}", text)
    text = re.sub("[¼½¾⅐-⅞]", lambda match: f"({match[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    text = re.sub(r"_\{(\w+)\}", r"_\1", text)
    text = re.sub(r"∂(?=\()|(?<=\)/)∂", " d", text)  # ∂(...)/∂x
    return re.sub(r"\b(?:(?:np|jnp|numpy|math|random)\.)+(?=[a-z])", "", text).strip()


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def tokenize(text: str, names: Container[str]) -> list[Token]:
    """Tokens of `spelled` text. The user's `names` are never split or read as notation."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters. "
            "Name its parts under `definitions`."
        )
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        else:
            found, position = _next(text, position, names)
            tokens += found
    return [*tokens, Token("end", "", len(text))]


def _next(text: str, start: int, names: Container[str]) -> tuple[list[Token], int]:
    word = _NAME.match(text, start)
    if (match := _LEIBNIZ.match(text, start)) and (found := _leibniz(match, names)):
        return found, match.end()
    if word and word[0] in names:
        return [Token("name", word[0], start)], word.end()
    if match := _PARTIAL.match(text, start):
        meaning = ("diff", match[1], _count(match[2]))
        return [Token("operator", match[0], start, meaning)], match.end()
    if match := _NABLA.match(text, start):
        return [Token("operator", match[0], start, (f,)) for f in _nabla(match)], match.end()
    if word:
        name = "π" if word[0][0] == "π" else re.split("[πΔ]", word[0])[0]
        kind = "symbol" if name in ("and", "or", "not") else "name"
        return [Token(kind, name, start)], start + len(name)
    if match := _SUFFIX.match(text, start):
        return [Token("subscript", match[1], start)], match.end()
    if match := _NUMBER.match(text, start):
        return [Token("number", match[0], start)], match.end()
    if match := _SYMBOL.match(text, start):
        return [Token("symbol", _SAME.get(match[0], match[0]), start)], match.end()
    hint = _HINTS.get(text[start], "Remove it.")
    raise InputError(f"unexpected character {text[start]!r} in {quoted(text)}. {hint}")


def _count(power: str | None) -> str:
    return re.sub(r"\D", "", power or "1")


def _nabla(match: re.Match[str]) -> list[str]:
    if match[0] == "√":
        return ["sqrt"]
    if match[0].endswith("·"):
        return ["div"]
    order = int(_count(match[1])) * (2 if match[0][0] == "Δ" else 1)
    if order == 1:
        return ["grad"]
    if order not in (2, 4):
        raise InputError(f"{quoted(match[0])} is not an operator. Use ∇, ∇², ∇⁴ or diff(u, x, n).")
    return ["laplace"] * (order // 2)


def _leibniz(match: re.Match[str], names: Container[str]) -> list[Token]:
    """du/dt, ∂²u/∂x∂y or a leading d/dx; nothing if it is a quotient of the user's names."""
    order = int(_count(match["order"]))
    meaning = ["diff"]
    if re.split(r"[\^*]", match["by"])[0] in names:
        return []
    for name, power in re.findall(rf"[d∂]({_WORD})({_POWER})?", match["by"]):
        if not power and order > 1 and name not in names and name[-1] == str(order):
            name, power = name[:-1], name[-1]  # d2u/dx2
        meaning += [name, _count(power)]
    if sum(map(int, meaning[2::2])) != order:
        raise InputError(f"the orders above and below in {quoted(match[0])} differ.")
    start = match.start()
    operator = Token("operator", match[0], start, tuple(meaning))
    if not match["of"]:
        return [operator]
    inside = [operator, Token("name", match["of"], start)]
    return [Token("symbol", "(", start), *inside, Token("symbol", ")", start)]
