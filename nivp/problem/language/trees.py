"""The SymPy trees that expressions become.

SymPy collects sums, products and whole powers. Everything else is a `Call`, which SymPy leaves
alone: it would turn exp(1000 - 1000x) into the product of an overflow and an underflow.

A tree has three kinds of leaf: numbers, coordinates (`Variable`), and fields with their derivatives
(`Jet`, after the jet coordinates u, u_x, u_xx, ... in which a PDE is an algebraic equation). Equal
subtrees are one node, so a tree is really a graph, and each function here visits a node once.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sympy import Add, Expr, Float, Integer, Mul, Pow, Symbol

from nivp.errors import InputError
from nivp.problem import limits

ZERO, ONE = Integer(0), Integer(1)
TIME = -1  # in place of the index of an axis
_REMEMBERED = 1 << 17  # entries in each cache of this module


class Variable(Symbol):
    """A coordinate, named by its index so that no name of the user's means anything to SymPy."""

    @property
    def axis(self) -> int:
        return int(self.name)


class Jet(Symbol):
    """A field or one of its derivatives. Its name is the field's and the axes: "u 0 1" is u_xy."""

    @property
    def field(self) -> str:
        return str(self.name.split()[0])

    @property
    def time_order(self) -> int:
        return int(self.name.split()[1:].count(str(TIME)))

    @property
    def partial(self) -> tuple[str, tuple[int, ...]]:
        return self.field + "_t" * self.time_order, self.axes

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(int(axis) for axis in self.name.split()[1 + self.time_order :])


def variable(axis: int) -> Variable:
    return Variable(str(axis))


def jet(field: str, axes: Sequence[int] = (), time_order: int = 0) -> Jet:
    return Jet(" ".join([field, *map(str, sorted([*axes, *[TIME] * time_order]))]))


class Call(Expr):
    """An elementwise function of its arguments. `operation` makes a subclass for each function."""

    is_commutative = True
    is_number = False
    compute: ClassVar[Callable[..., Any]]  # (xp, *arrays) -> array
    change: ClassVar[Callable[..., Expr]]  # (arguments, their derivatives) -> derivative


def operation(name: str, compute: Callable[..., Any], change: Callable[..., Expr]) -> type[Call]:
    """A new elementwise function for trees.

    Args:
        name: Its name, by which other modules recognise its nodes.
        compute: (xp, *arrays) -> array, for xp numpy or jax.numpy.
        change: (arguments, their derivatives) -> the tree of its derivative, by the chain rule.
    """
    return type(name, (Call,), {"compute": staticmethod(compute), "change": staticmethod(change)})


Held = operation("held", lambda xp, value: value, lambda _, changes: hold(changes[0]))
# A number to a power. It stays unevaluated if it is infinite, as in where(t > 0, 1/t, 0) at t = 0.
_Power = operation("power", lambda xp, base, n: xp.power(base, n), lambda *_: ZERO)


def hold(tree: Expr) -> Expr:
    """Keep a sub-expression in one piece, so that it is computed once however often it is used."""
    return call(Held, tree) if tree.is_Add or tree.is_Mul or tree.is_Pow else tree


def factors(tree: Expr) -> list[Expr]:
    """Those of a product, and of the products held within it."""
    if tree.is_Mul or (isinstance(tree, Held) and tree.args[0].is_Mul):
        return [factor for part in tree.args for factor in factors(part)]
    return [tree]


@lru_cache(_REMEMBERED)
def _call(function: type[Call], *arguments: Expr) -> Expr:
    """The node function(*arguments), or its value if the arguments are all numbers."""
    if all(argument.is_Number for argument in arguments):
        with np.errstate(all="ignore"):
            value = float(function.compute(np, *(np.float64(a) for a in arguments)))
        if math.isfinite(value):  # what is not may still be in the unused branch of a `where`
            return constant(value)
    return function(*arguments)


call: Callable[..., Expr] = _call  # mypy does not take a class for a cache's key


def constant(value: float) -> Expr:
    """The tree of a number. 0 and ±1 are exact, so that SymPy drops them from sums and products."""
    if not math.isfinite(value):
        raise InputError("a number in it is not finite, or beyond the limit of 1e308.")
    return Integer(int(value)) if value in (0, 1, -1) else Float(value)


def whole_power(base: Expr, exponent: int) -> Expr:
    if base.is_Number:
        if base.is_zero and exponent < 0:
            raise InputError("it divides by zero.")
        with np.errstate(all="ignore"):
            return constant(float(np.float64(base) ** exponent))
    tree = Pow(base, exponent)
    if any(factor.is_Pow and abs(factor.exp) > limits.EXPONENT for factor in Mul.make_args(tree)):
        raise InputError(f"an exponent is beyond the limit of {limits.EXPONENT}.")
    return tree


class Outline(NamedTuple):
    """What a tree holds and how large it is."""

    symbols: frozenset[Symbol]
    size: int  # as if nothing were shared
    depth: int


@lru_cache(_REMEMBERED)
def outline(tree: Expr) -> Outline:
    if not tree.args:
        return Outline(frozenset([tree] if tree.is_Symbol else []), 1, 1)
    parts = [outline(part) for part in tree.args]
    return Outline(
        frozenset().union(*(part.symbols for part in parts)),
        1 + sum(part.size for part in parts),
        1 + max(part.depth for part in parts),
    )


@lru_cache(_REMEMBERED)
def jets(tree: Expr) -> tuple[Jet, ...]:
    """The fields and derivatives in a tree, in a fixed order. A known function has none."""
    return tuple(sorted((s for s in outline(tree).symbols if isinstance(s, Jet)), key=_name))


def _name(symbol: Symbol) -> str:
    return str(symbol.name)


def depends_on(tree: Expr, axis: int) -> bool:
    """Whether a coordinate, or TIME, stands in the tree itself. The fields do not count."""
    return variable(axis) in outline(tree).symbols


def substitute(tree: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    """The tree with symbols replaced, all at once, and with what has become constant computed."""
    done: dict[Expr, Expr] = dict(values)

    def visit(node: Expr) -> Expr:
        if node not in done:
            untouched = outline(node).symbols.isdisjoint(values)
            done[node] = node if untouched else _rebuilt(node, [visit(part) for part in node.args])
        return done[node]

    return visit(tree)


def _rebuilt(node: Expr, parts: list[Expr]) -> Expr:
    """A node of the same kind with other arguments."""
    if isinstance(node, Held):
        return hold(parts[0])
    if type(node).__name__ in ("where", "select") and parts[0].is_Number:
        return parts[2] if parts[0].is_zero else parts[1]
    if isinstance(node, Call):
        return call(type(node), *parts)
    if node.is_Pow and parts[0].is_Number:
        return call(_Power, *parts)
    if node.is_Pow:
        return whole_power(parts[0], int(parts[1]))
    return Add(*parts) if node.is_Add else Mul(*parts)
