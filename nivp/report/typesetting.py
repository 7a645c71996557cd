"""Equations as MathML, which browsers set by themselves, with no script, font file or network."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from markupsafe import Markup

from nivp.errors import InputError
from nivp.problem.language.parser import Syntax, parse_equation

LONGEST = 2000  # characters of an equation that is still worth setting

# How tightly each form binds. A part that binds less tightly than its place asks gets brackets.
_LOGIC, _RELATION, _SUM, _PRODUCT, _PREFIX, _POWER, _ATOM = range(7)
_RELATIONS = {"<": "<", "<=": "≤", ">": ">", ">=": "≥", "==": "=", "!=": "≠"}
_PREFIXES = {"grad": "∇", "div": "∇·", "laplace": "Δ", "laplacian": "Δ", "hessian": "∇²"}
_BIG = {"sum": "∑", "prod": "∏"}
_THIN = Markup('<mspace width="0.17em"></mspace>')
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
]

Set = tuple[Markup, int]  # one MathML element, and how tightly it binds


def typeset(equation: str, names: Collection[str]) -> Markup | None:
    """A <math> element, or None if the text is no equation. `names` are the problem's own."""
    try:
        sides = parse_equation(equation, names) if len(equation) <= LONGEST else None
    except (InputError, RecursionError):
        sides = None
    if sides is None:
        return None
    left, right = (_set(side)[0] for side in sides)
    return Markup('<math display="block">{}</math>').format(_row(left, _sign("="), right))


def _tag(name: str, *parts: str) -> Markup:
    """Parts that are not yet Markup are escaped."""
    return Markup(f"<{name}>{{}}</{name}>").format(Markup().join(parts))


def _row(*parts: Markup) -> Markup:
    return _tag("mrow", *parts)


def _sign(text: str) -> Markup:
    return _tag("mo", text)


def _fenced(inner: Markup, fences: str = "()") -> Markup:
    stretchy = "true" if "<mfrac>" in inner or "<mtable>" in inner else "false"
    fence = Markup('<mo stretchy="{}" lspace="0" rspace="0">{}</mo>')
    return _row(fence.format(stretchy, fences[0]), inner, fence.format(stretchy, fences[1]))


def _joined(parts: Sequence[Markup], between: Markup) -> Markup:
    return _row(between.join(parts))


def _at(syntax: Syntax, level: int) -> Markup:
    text, binds = _set(syntax)
    return text if binds >= level else _fenced(text)


def _listed(parts: Sequence[Syntax]) -> Markup:
    return _joined([_set(part)[0] for part in parts], _sign(","))


def _set(syntax: Syntax) -> Set:
    kind, text, parts = syntax
    if kind == "number":
        mantissa, _, exponent = text.lower().partition("e")
        if not exponent:
            return _tag("mn", text), _ATOM
        power = _tag("msup", _tag("mn", "10"), _tag("mn", str(int(exponent)).replace("-", "−")))
        return (
            power if mantissa == "1" else _row(_tag("mn", mantissa), _sign("×"), power)
        ), _PREFIX
    if kind == "name":
        return _name(text), _ATOM
    if kind == "list":
        if all(part.kind == "list" for part in parts):
            cells = [[_tag("mtd", _set(entry)[0]) for entry in part.parts] for part in parts]
            return _fenced(_tag("mtable", *(_tag("mtr", *row) for row in cells)), "[]"), _ATOM
        return _fenced(_listed(parts), "[]"), _ATOM
    if kind == "index":
        return _tag("msub", _at(parts[0], _ATOM), _listed(parts[1:])), _ATOM
    if kind == "slice":
        given = dict(zip(text, (_set(part)[0] for part in parts), strict=True))
        ends = [given.get(letter, _row()) for letter in ("abc" if "c" in given else "ab")]
        return _joined(ends, _sign(":")), _ATOM
    if kind == "subscript":
        return _tag("msub", _fenced(_set(parts[0])[0]), _subscript(text)), _ATOM
    return _call(text, parts) if kind == "call" else _operation(text, parts)


def _name(name: str) -> Markup:
    base, _, suffix = name.partition("_")
    stem = base.rstrip("0123456789")
    if suffix:
        return _tag("msub", _name(base), _subscript(suffix))
    return (
        _letter(base)
        if stem == base
        else _tag("msub", _letter(stem), _tag("mn", base[len(stem) :]))
    )


def _letter(word: str) -> Markup:
    if word.lower() in _GREEK and word[1:].islower():
        case = "CAPITAL" if word[0].isupper() else "SMALL"
        word = unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('MBD', 'MD')}")
    return _tag("mi", "ℏ" if word == "hbar" else word)


def _subscript(suffix: str) -> Markup:
    """A few letters are coordinates, each in italics. More are a word."""
    if len(suffix) > 4 or suffix in _GREEK:
        return _letter(suffix)
    return _row(*(_tag("mn" if s.isdigit() else "mi", s) for s in re.findall(r"\d+|.", suffix)))


def _operation(symbol: str, parts: Sequence[Syntax]) -> Set:
    if symbol == "+":
        terms = [_at(parts[0], _SUM)]
        for part in parts[1:]:
            negated = part[:2] == ("operator", "negative")
            terms += [
                _sign("−" if negated else "+"),
                _at(part.parts[0] if negated else part, _PRODUCT),
            ]
        return _row(*terms), _SUM
    if symbol == "*":
        return _product(parts)
    if symbol == "negative":
        return _row(_sign("−"), _at(parts[0], _PRODUCT)), _SUM
    if symbol == "^":
        return _tag("msup", _at(parts[0], _ATOM), _set(parts[1])[0]), _POWER
    if symbol == "·":
        return _row(_at(parts[0], _PRODUCT), _sign("·"), _at(parts[1], _PREFIX)), _PRODUCT
    if symbol == "|":
        return _fenced(_set(parts[0])[0], "||"), _ATOM
    if symbol == "not":
        return _row(_sign("¬"), _at(parts[0], _ATOM)), _PREFIX
    if symbol in _RELATIONS:
        return _joined([_at(part, _SUM) for part in parts], _sign(_RELATIONS[symbol])), _RELATION
    return _joined([_at(part, _RELATION) for part in parts], _sign(symbol)), _LOGIC


def _product(parts: Sequence[Syntax]) -> Set:
    """Each divisor goes under the factors before it, so that the order stays as it was typed."""
    if len(parts) == 1:
        return _set(parts[0])
    first, *rest = parts
    if first[:2] == ("operator", "negative"):
        return _row(_sign("−"), _product([first.parts[0], *rest])[0]), _SUM
    factors, alone = [_at(first, _PREFIX)], _set(first)[0]
    for part in rest:
        if part[:2] == ("operator", "reciprocal"):
            above = alone if len(factors) == 1 else _row(*factors)
            factors = [alone := _tag("mfrac", above, _set(part.parts[0])[0])]
        else:
            factor = _at(part, _PREFIX)
            begins_with_number = re.match(r"(<m(row|sup)>)*<mn>", factor)
            factors += [_sign("·") if begins_with_number else _THIN, factor]
    return _row(*factors), _PRODUCT


def _call(name: str, parts: Sequence[Syntax]) -> Set:
    first, *others = parts
    if name in _PREFIXES and len(others) <= 1:
        symbol = _PREFIXES[name]
        operator = Markup('<mi mathvariant="normal">{}</mi>').format(symbol.rstrip("·"))
        operator = _tag("msub", operator, _set(others[0])[0]) if others else operator
        dot = [_sign("·")] if symbol.endswith("·") else []
        return _row(operator, *dot, _at(first, _ATOM)), _PREFIX
    if name == "diff" and others and all(part.kind in ("name", "number") for part in others):
        operators: list[Markup] = []
        for part in others:
            if part.kind == "name":
                operators.append(
                    _tag("msub", Markup('<mi mathvariant="normal">∂</mi>'), _name(part.text))
                )
            elif operators and part.text != "1":
                operators[-1] = _tag("msup", operators[-1], _tag("mn", part.text))
        return _row(*operators, _at(first, _ATOM)), _PREFIX
    if name == "integral" and len(others) <= 1:
        measure = [_THIN, _tag("mtext", "d"), _at(others[0], _ATOM)] if others else []
        return _row(_sign("∫"), _at(first, _PRODUCT), *measure), _PRODUCT
    if name == "dot" and len(others) == 1:
        return _operation("·", parts)
    if not others and name in ("abs", "norm"):
        return _fenced(_set(first)[0], "||" if name == "abs" else "‖‖"), _ATOM
    if not others and name == "sqrt":
        return _tag("msqrt", _set(first)[0]), _POWER
    if not others and name in _BIG:
        sign = Markup('<mo largeop="false">{}</mo>').format(_BIG[name])
        return _row(sign, _at(first, _POWER)), _PRODUCT
    return _row(_letter(name), _fenced(_listed(parts))), _ATOM
