"""A recursive-descent parser. It builds a syntax tree and runs nothing."""

import re
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.language.elementary import ARGUMENT_COUNTS
from nivp.problem.language.tokens import Token, spelled, tokenize
from nivp.problem.messages import quoted

RANDOM = ("rand", "randn", "random", "noise", "uniform", "normal")

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Syntax(NamedTuple):
    kind: str  # number, name, call, operator, subscript, list, index or slice
    text: str
    parts: tuple["Syntax", ...] = ()

    def walk(self) -> Iterator["Syntax"]:
        yield self
        for part in self.parts:
            yield from part.walk()


def parse(text: str, names: Container[str] = ()) -> Syntax:
    parser = _Parser(text, names)
    tree = parser.expression()
    parser.expect("")
    return tree


def parse_equation(text: str, names: Container[str] = ()) -> tuple[Syntax, Syntax]:
    parser = _Parser(text.replace("==", "=") if text.count("=") == 2 else text, names)
    left = parser.expression()
    if parser.token.kind == "end":
        raise InputError(f"{quoted(text)} has no '='. Write an equation such as u_t = u_xx.")
    parser.expect("=")
    right = parser.expression()
    parser.expect("")
    return left, right


def _operator(text: str, *parts: Syntax) -> Syntax:
    return Syntax("operator", text, parts)


class _Parser:
    def __init__(self, text: str, names: Container[str]) -> None:
        self.text = spelled(text)
        self.names = names
        self.tokens = tokenize(self.text, names)
        self.index = 0
        self.depth = 0
        self.in_bars = False

    @property
    def token(self) -> Token:
        return self.tokens[self.index]

    def take(self, *symbols: str) -> str | None:
        if self.token.kind != "symbol" or self.token.text not in symbols:
            return None
        self.index += 1
        return self.tokens[self.index - 1].text

    def expect(self, symbol: str) -> None:
        if self.take(symbol) or (not symbol and self.token.kind == "end"):
            return
        if re.match(r"\d,\d", self.text[max(self.token.position - 1, 0) :]):
            raise InputError(f"{quoted(self.text)} has a decimal comma. Write a decimal point.")
        if symbol == "|":
            raise self.error("expected a closing '|' (to join conditions, write 'or')")
        raise self.error(f"expected '{symbol}'" if symbol else f"unexpected '{self.token.text}'")

    def error(self, cause: str) -> InputError:
        rest = self.text[self.token.position :]
        place = f"at {quoted(rest[:20])} in" if rest else "at the end of"
        return InputError(f"{cause} {place} {quoted(self.text)}.")

    def deeper(self, levels: int) -> None:
        self.depth += levels
        if self.depth > limits.EXPRESSION_NESTING:
            raise self.error(f"nested beyond the limit of {limits.EXPRESSION_NESTING} levels")

    def expression(self) -> Syntax:
        return self.joined("or", lambda: self.joined("and", self.comparison))

    def joined(self, word: str, part: Callable[[], Syntax]) -> Syntax:
        parts = [part()]
        while self.take(word):
            parts.append(part())
        return parts[0] if len(parts) == 1 else _operator(word, *parts)

    def comparison(self) -> Syntax:
        negated = self.take("not")
        left, links = self.sum(), []
        while symbol := self.take(*_COMPARISONS):
            right = self.sum()
            links.append(_operator(symbol, left, right))
            left = right
        tree = _operator("and", *links) if len(links) > 1 else links[0] if links else left
        return _operator("not", tree) if negated else tree

    def sum(self) -> Syntax:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else _operator("negative", term))
        return terms[0] if len(terms) == 1 else _operator("+", *terms)

    def product(self) -> Syntax:
        factors, symbol = [self.signed()], None
        while True:
            previous, symbol = symbol, self.take("*", "/", "·", "@")
            if symbol is None and not self.starts_factor():
                return factors[0] if len(factors) == 1 else _operator("*", *factors)
            if symbol is None and previous == "/":
                raise self.error("a/b c is ambiguous: write a/(b*c) or a/b*c")
            factor = self.signed()
            if symbol in ("·", "@"):
                factors = [_operator("·", _operator("*", *factors), factor)]
            else:
                factors.append(_operator("reciprocal", factor) if symbol == "/" else factor)

    def starts_factor(self) -> bool:
        """Whether a product goes on with no sign, as in 5u or u u_x."""
        opening = ("(",) if self.in_bars else ("(", "|")
        return self.token.kind in ("name", "operator") or self.token.text in opening

    def signed(self) -> Syntax:
        self.deeper(1)
        token = self.token
        if sign := self.take("+", "-"):
            tree = self.signed() if sign == "+" else _operator("negative", self.signed())
        elif token.kind == "operator":
            self.index += 1
            function, *rest = token.meaning
            extra = [Syntax("number" if text.isdigit() else "name", text) for text in rest]
            tree = Syntax("call", function, (self.operand(), *extra))
            if self.take("^"):
                tree = _operator("^", tree, self.signed())
        else:
            tree = self.indexed()
            if self.take("^"):
                tree = _operator("^", tree, self.signed())
        self.deeper(-1)
        return tree

    def operand(self) -> Syntax:
        """What a prefix acts on: Δu³ is Δ(u³), but Δ(u)³ is the cube of a call."""
        self.deeper(1)
        tree = self.indexed() if self.token.text == "(" else self.signed()
        self.deeper(-1)
        return tree

    def indexed(self) -> Syntax:
        tree = self.atom()
        while self.take("["):
            tree = Syntax("index", "", (tree, *self.items("]", self.selection)))
        if self.token.kind == "subscript":  # (u^2/2)_x
            tree = Syntax("subscript", self.token.text, (tree,))
            self.index += 1
        return tree

    def atom(self) -> Syntax:
        token = self.token
        if token.kind in ("number", "name"):
            self.index += 1
            if token.kind == "name" and self.opens_call(token.text) and self.take("("):
                return self.call(token.text)
            if self.is_function(token) and self.token.kind != "end":
                return self.application(token.text)
            return Syntax(token.kind, token.text)
        if self.take("["):
            return Syntax("list", "", self.items("]"))
        if opening := self.take("(", "|"):
            outer, self.in_bars = self.in_bars, opening == "|"
            tree = self.expression()
            self.expect("|" if self.in_bars else ")")
            self.in_bars = outer
            return tree if opening == "(" else _operator("|", tree)
        raise self.error("expected a number, a name or '('")

    def opens_call(self, name: str) -> bool:
        """D (1 - u) is a product, and so is D du/dx, whose brackets the tokenizer added."""
        before = self.text[: self.token.position + 1]
        is_own = name in self.names or name.partition("_")[0] in self.names
        return before.endswith("(") and not (is_own and before[-2].isspace())

    def is_function(self, token: Token) -> bool:
        return token.text not in self.names and ARGUMENT_COUNTS.get(token.text) == 1

    def application(self, name: str) -> Syntax:
        """A function as print has it: sin²(x), or cos πx."""
        exponent = self.exponent() if self.take("^") else None
        tree = self.call(name) if self.take("(") else Syntax("call", name, (self.bare(name),))
        return _operator("^", tree, exponent) if exponent else tree

    def exponent(self) -> Syntax:
        tree = self.atom() if self.token.kind == "number" or self.token.text == "(" else None
        if tree is None or tree.kind != "number":
            raise self.error("expected a count, as in sin^2(x) (the inverse of sin is asin)")
        return tree

    def bare(self, name: str) -> Syntax:
        """An argument without brackets ends at the first space, unless that leaves doubt."""
        factors: list[Syntax] = []
        while self.token.kind in ("name", "number") and not self.is_function(self.token):
            if factors and self.text[self.token.position - 1].isspace():
                break
            factors.append(self.signed())
        goes_on = self.starts_factor() or self.token.text in ("*", "/", "·", "@")
        if not factors or (goes_on and not self.is_function(self.token)):
            raise self.error(
                f"the argument of {name} is unclear: write {name}(...), with brackets,"
            )
        return _operator("*", *factors)

    def call(self, name: str) -> Syntax:
        if name.lower() in RANDOM and self.take(")"):  # so that the name is explained
            return Syntax("name", name)
        arguments = self.items(")")
        if name == "d" and self.token.text == "/":  # d(u^2)/dx
            below = self.tokens[self.index + 1].text
            if below[:1] == "d" and below not in self.names:
                self.index += 2
                return Syntax("call", "diff", (*arguments, Syntax("name", below[1:])))
        return Syntax("call", name, arguments)

    def selection(self) -> Syntax:
        """An index, or a slice a:b:c, whose text is the letters of the parts that it has."""
        given = {}
        for letter in "abc":
            if self.token.text not in (":", ",", "]"):
                given[letter] = self.expression()
            if letter == "c" or not self.take(":"):
                break
        if letter == "a":
            return given["a"] if given else self.expression()
        return Syntax("slice", "".join(given), tuple(given.values()))

    def items(self, closing: str, item: Callable[[], Syntax] | None = None) -> tuple[Syntax, ...]:
        outer, self.in_bars, item = self.in_bars, False, item or self.expression
        items = [item()]
        while self.take(","):
            items.append(item())
        self.expect(closing)
        self.in_bars = outer
        return tuple(items)
