"""Gives names their meaning, and turns syntax into tensors of trees."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, cast

import numpy as np
from sympy import Expr, I, Mul

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.language.calculus import MISPLACED_FLUX, Calculus
from nivp.problem.language.complex_numbers import normal, real_and_imag
from nivp.problem.language.doubts import FOREIGN_FUNCTIONS, FOREIGN_NAMES, entrywise
from nivp.problem.language.functions import (
    FUNCTIONS,
    OPERATORS,
    REDUCTIONS,
    SYNONYMS,
    YIELDING,
    Function,
)
from nivp.problem.language.numeric_constants import NumericConstants, as_trees
from nivp.problem.language.operators import SIGNATURES, Operators
from nivp.problem.language.parser import Syntax, parse
from nivp.problem.language.placeholders import Placeholders
from nivp.problem.language.point_mass import PointMasses
from nivp.problem.language.tensors import (
    Tensor,
    dot_cost,
    each,
    indexed,
    scalar,
    stack,
    tensor,
    trace_of_product,
)
from nivp.problem.language.trees import (
    TIME,
    ZERO,
    Variable,
    constant,
    hold,
    jet,
    jets,
    outline,
    variable,
)
from nivp.problem.messages import at, quoted, suggestion
from nivp.problem.parts import PARTS, part_name

NUMBERS = {"pi": math.pi, "π": math.pi, "Pi": math.pi, "PI": math.pi, "e": math.e}


class Scope:
    """The names of one problem. Constants and definitions may come in any order.

    `coordinates` maps a name to its axis, or to the axes of a vector coordinate. If `backward`,
    the trees are in the time -t.
    """

    def __init__(
        self,
        constants: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        coordinates: Mapping[str, int | list[int]] | None = None,
        fields: Sequence[str] = (),
        backward: bool = False,
        is_complex: bool = False,
    ) -> None:
        self.calculus = Calculus()
        self.backward, self.is_complex = backward, is_complex
        self.declared = tuple(fields)  # as the user names them; `fields` are all real
        kinds = PARTS if is_complex else [None]
        self.fields = tuple(part_name(name, part) for name in fields for part in kinds)
        self._constants, self._definitions = dict(constants or {}), dict(definitions or {})
        self._coordinates: dict[str, Tensor] = {}
        self._components: dict[str, Tensor] = {}
        for name, axes in (coordinates or {}).items():
            if isinstance(axes, int):
                self._coordinates[name] = tensor(variable(axes))
            else:
                self._coordinates[name] = tensor([variable(axis) for axis in axes])
                self._components |= {f"{name}{i}": tensor(variable(a)) for i, a in enumerate(axes)}
        self.dimension = dimension = sum(value.size for value in self._coordinates.values())
        self._operators = Operators(self.calculus, dimension, backward)
        self.placeholders = Placeholders(self.calculus, dimension)
        self.integrals = self.placeholders.integrals
        if dimension:
            self._coordinates["t"] = tensor(self._operators.time)
        self._values = self._coordinates | {name: tensor(self._field(name)) for name in fields}
        self.names = frozenset([*self._values, *self._constants, *self._definitions])
        self._unfinished: list[str] = []
        self.delta = PointMasses()
        self.notes: dict[str, None] = {}  # on text that likely means something else, each once
        self.numeric = NumericConstants(self._constants, self._index, self.notes)

    def declare(self, name: str, absent: Iterable[int]) -> None:
        """Add a field that does not evolve, and is constant along some axes."""
        self._values[name], self.names = tensor(jet(name)), self.names | {name}
        self.calculus.constant[name] = frozenset(absent)

    def _field(self, name: str) -> Expr:
        real, imag = (jet(part_name(name, part)) for part in PARTS)
        return real + I * imag if self.is_complex else jet(name)

    def scalar(self, source: Any) -> Expr:
        """One real tree."""
        real, imag = real_and_imag(scalar(self.read(source)))
        if not self.calculus.marking and self.calculus.is_marked(real):  # through a definition
            raise InputError(MISPLACED_FLUX)
        if imag != ZERO:
            raise InputError("it must be real. Use real(...) or abs(...).")
        return real

    def number(self, source: Any) -> float:
        tree = self.scalar(source)
        if outline(tree).symbols:
            raise InputError(f"{quoted(source)} must be a constant number.")
        if not tree.is_Number:
            raise InputError(f"{quoted(source)} is not a finite real number.")
        return float(tree)

    def read(self, source: Any) -> Tensor:
        """The value of a number, a text, a tree, a Python function, or a list of them."""
        if isinstance(source, Expr):
            return tensor(source)
        if isinstance(source, str):
            return self.value(parse(source, self.names))
        if isinstance(source, list):
            return stack([self.read(entry) for entry in source])
        if isinstance(source, Real) and not isinstance(source, bool):
            return tensor(
                constant(float(source) if -1e308 < cast(float, source) < 1e308 else math.inf)
            )
        if callable(source):
            from nivp.problem.language.external import call_function  # imports JAX

            return call_function(source, self.lookup, self.is_complex)
        found = "nothing" if source is None else quoted(source)
        raise InputError(f"expected a number or an expression, but found {found}.")

    def value(self, syntax: Syntax, within: str = "") -> Tensor:
        """The tensor of trees that a piece of syntax stands for.

        `within` names the nearest function around it, for the advice on matrix products.
        """
        if syntax.kind == "number":
            return tensor(constant(float(syntax.text)))
        if syntax.kind == "name":
            return self.lookup(syntax.text)
        if (numbers := self.numeric.numbers(syntax)) is not None:
            return as_trees(numbers)
        interpolates = (syntax.kind, syntax.text.lower()) == ("call", "interp")
        if interpolates and self._function(syntax.text):
            found = self.numeric.interpolated(syntax, self.value)
            if found is not None:
                self.calculus.spend(2 * found.size)
                return found
        if syntax.kind == "index":
            value, *indices = syntax.parts
            return indexed(self.value(value, within), list(map(self._index, indices)))
        within = syntax.text.lower() if syntax.kind == "call" else within
        traced = self._traced_product(syntax)
        parts = [self.value(part, "dot" if traced else within) for part in traced or syntax.parts]
        if traced:
            self._spend_on(parts, product=False)
            result = trace_of_product(*parts)
        elif syntax.kind == "call":
            result = self._call(syntax.text, parts)
        elif syntax.kind == "subscript":
            steps = self._split(syntax.text, limits.DIFF_COUNT)
            if not steps:
                raise InputError(f"(...)_{syntax.text} is not a derivative along coordinates.")
            result = self._operators.diff(*parts, *steps)
        elif syntax.kind == "operator":
            self._spend_on(parts, product=syntax.text == "·")
            result = OPERATORS[syntax.text](*parts)
            if note := entrywise(syntax, parts, within):
                self.notes[note] = None
        else:
            result = stack(parts)
        result = each(normal, result) if self.is_complex else result
        for tree in result.flat:
            _check(tree)
        return result

    def _traced_product(self, syntax: Syntax) -> tuple[Syntax, ...]:
        """A and B of trace(A @ B), which needs only the diagonal of that product."""
        if (syntax.kind, syntax.text, len(syntax.parts)) != ("call", "trace", 1):
            return ()
        [inner] = syntax.parts
        return inner.parts if inner.text in ("·", "dot") and len(inner.parts) == 2 else ()

    def _index(self, syntax: Syntax) -> Tensor | dict[str, Tensor]:
        if syntax.kind != "slice":
            return self.value(syntax)
        return dict(zip(syntax.text, map(self.value, syntax.parts), strict=True))

    def lookup(self, name: str) -> Tensor:
        """The value of a name: the user's own, then a derivative such as u_xx, then x0, pi or i."""
        if name in self._values:
            return self._values[name]
        if name in self.names:
            return self._expand(name)
        for base, steps in self.derivative_readings(name):
            if base in (*self.declared, *self._definitions, *self.calculus.constant):
                return self._operators.diff(self.lookup(base), *steps)
        if name in self._components:
            return self._components[name]
        if name in NUMBERS:
            return tensor(constant(NUMBERS[name]))
        if name == "i" and self.is_complex:
            return tensor(I)
        raise self._undefined(name)

    def derivative_readings(self, name: str) -> Iterator[tuple[str, list[Tensor]]]:
        """The ways to read a name as BASE_COORDINATES, with the longest base first."""
        cut = len(name)
        while (cut := name.rfind("_", 0, cut)) > 0:
            if steps := self._split(name[cut + 1 :].replace("_", ""), limits.DIFF_COUNT):
                yield name[:cut], steps

    def _split(self, suffix: str, most: int) -> list[Tensor] | None:
        """A suffix such as "xxy" as at most `most` coordinates, or None if it is not that."""
        if not suffix or not most:
            return None if suffix else []
        known = self._components | self._coordinates
        for name in sorted(filter(suffix.startswith, known), key=len, reverse=True):
            rest = self._split(suffix[len(name) :], most - 1)
            if rest is not None:
                return [known[name], *rest]
        return None

    def _expand(self, name: str) -> Tensor:
        """Read a constant or a definition when it is first used, and keep its value."""
        is_constant = name in self._constants
        with at(f"{'constants' if is_constant else 'definitions'}.{name}"):
            if name in self.numeric:
                self._values[name] = as_trees(self.numeric.named(name))
                return self._values[name]
            if name in self._unfinished:
                circle = " -> ".join([*self._unfinished[self._unfinished.index(name) :], name])
                raise InputError(f"it is defined through itself ({circle}). Break the circle.")
            self._unfinished.append(name)
            try:
                value = self.read((self._constants if is_constant else self._definitions)[name])
            finally:
                self._unfinished.pop()
            if is_constant and any(outline(tree).symbols for tree in value.flat):
                raise InputError("it depends on position, time or a field. Move it to definitions.")
            if is_constant and not all(
                p.is_Number for tree in value.flat for p in real_and_imag(tree)
            ):
                raise InputError("it is not a finite real number.")
        self._values[name] = each(lambda tree: normal(hold(tree)), value)
        return self._values[name]

    def _call(self, name: str, arguments: list[Tensor]) -> Tensor:
        """A call of a function. u(x, t) is taken for u, as people write it in print."""
        function = self._function(name)
        given = [tree for value in arguments for tree in value.flat] if function is None else []
        named = {variable(TIME) if tree == self._operators.time else tree for tree in given}
        plain = all(isinstance(tree, Variable) for tree in named)
        if plain and function is None and name not in self._constants | self._coordinates:
            value = self._known(name)  # u(x, t) is u
            if value is not None and name not in NUMBERS:
                used = {symbol for tree in value.flat for symbol in outline(tree).symbols}
                if any(isinstance(symbol, Variable) for symbol in used - named):
                    raise InputError(f"'{name}' takes no arguments. Write {name} alone.")
                return value
        if function is None:
            if self._known(name) is not None:
                raise InputError(f"'{name}' is not a function. For a product write {name}*(...).")
            known = [*FUNCTIONS, *SIGNATURES, "delta", "integral"]
            hint = FOREIGN_FUNCTIONS.get(name.lower())
            remedy = f" {hint}" if hint else suggestion(name, known)
            raise InputError(f"unknown function {quoted(name)}.{remedy}")
        if not function.least <= len(arguments) <= function.most:
            wanted = " to ".join(map(str, sorted({function.least, function.most})))
            comma = " Decimals need a point, not a comma." * (len(arguments) > function.most)
            raise InputError(f"{name} takes {wanted} argument(s), not {len(arguments)}.{comma}")
        first, *others = arguments
        if name.lower() in REDUCTIONS and not (others or first.ndim) and jets(scalar(first)):
            raise InputError(
                f"{name} acts on the entries of a vector at one point, never over the box. "
                "For that, write integral(E)."
            )
        self._spend_on(arguments[:-1] if name == "interp" else arguments, product=name == "dot")
        result = function.compute(*arguments)
        self.calculus.spend(result.size)
        return result

    def _function(self, name: str) -> Function | None:
        """The language's function of this name, if it has one that no name of the user's hides."""
        if name not in self.names:  # Sin(x), unless Sin is the user's
            name = name.lower()
        elif name in YIELDING:
            return None
        name = SYNONYMS.get(name, name)
        if name == "delta":
            return Function(self.delta)
        if name == "at":
            return Function(self.placeholders.at, 2, 3)
        if name in SIGNATURES:
            return Function(getattr(self._operators, name), *SIGNATURES[name])
        return (
            Function(self.placeholders.integral, 1, 4)
            if name == "integral"
            else FUNCTIONS.get(name)
        )

    def _known(self, name: str) -> Tensor | None:
        """The value of a name, or None if it has none."""
        bases = [base for base, _ in self.derivative_readings(name) if base in self.declared]
        return self.lookup(name) if bases or name in self.names or name in NUMBERS else None

    def _spend_on(self, values: list[Tensor], product: bool) -> None:
        """Count the terms that an operation on these values will make, before it makes them."""
        products = [dot_cost(*pair) for pair in pairwise(values)] if product else []
        self.calculus.spend(max(*(value.size for value in values), sum(products)))

    def _undefined(self, name: str) -> InputError:
        """The error for an undefined name, with the likeliest remedy."""
        if self._function(name):
            return InputError(f"'{name}' is a function. Write {name}(...), with brackets.")
        base = name.rpartition("_")[0]
        if base in self.declared:
            along = ", ".join(self._coordinates)
            remedy = f" A derivative of {base} can be taken along {along}."
        elif meant := self._missing_sign(name):
            remedy = f" Did you mean {meant}?"
        elif self.is_complex and name in ("j", "I"):
            remedy = " The imaginary unit is written i."
        elif name.lower() in FOREIGN_NAMES:
            remedy = f" {FOREIGN_NAMES[name.lower()]}"
        elif self._coordinates:
            remedy = suggestion(name, sorted(self.names)) + " Add it to constants or definitions."
        else:
            remedy = suggestion(name, sorted(self.names)) + " Write a number, without a unit."
        return InputError(f"undefined name {quoted(name)}.{remedy}")

    def _missing_sign(self, name: str) -> str | None:
        """u_xx for uxx, and D*u for Du."""
        for cut in range(1, min(len(name), 40)):
            left, right = name[:cut], name[cut:]
            if left in self.declared and self._split(right, limits.DIFF_COUNT):
                return f"{left}_{right}"
            if left in self.names and right.partition("_")[0] in self.names:
                return f"{left}*{right}"
        return None


def _check(tree: Expr) -> None:
    """Refuse a tree that has overflowed, or is too deep to be walked."""
    factor = Mul.make_args(tree)[0]
    if factor.is_Number and not np.isfinite(float(factor)):
        raise InputError("a number in it is beyond the limit of 1e308.")
    if outline(tree).depth > limits.TREE_DEPTH:
        raise InputError(f"expanded, it is nested beyond the limit of {limits.TREE_DEPTH} levels.")
