"""Derivatives of trees, with shared parts differentiated once and the work bounded."""

from collections.abc import Callable
from typing import NamedTuple

from sympy import Add, Expr, Mul, Symbol

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.language.elementary import JUMPS
from nivp.problem.language.trees import (
    ONE,
    TIME,
    ZERO,
    Call,
    Jet,
    Variable,
    depends_on,
    hold,
    jet,
    jets,
    outline,
    variable,
    whole_power,
)

DISPLACED = "at#"  # begins the name under which an at(...) stands in a tree, as a field does
MISPLACED_FLUX = (
    "it differentiates a coefficient that jumps (where, sign, heaviside or a comparison), which "
    "only a term of an equation may do. Use min and max if it is only a kink."
)
_LOST_STEP = (
    "An equation differentiates a step by itself, as in k_x, and that is taken to be zero. To keep "
    "a flux continuous across the step, write it whole, as in (k*u_x)_x."
)
_FIELD_JUMP = (
    "A flux has a coefficient that steps with a field's value. If it jumps there, the flux is not "
    "kept continuous and the result is wrong: smooth the step, as in tanh(u/0.02)."
)


class Mark(NamedTuple):
    """The derivative of a flux that jumps, set apart so that the weak form can find it again.

    In a tree it is `between` × (the derivative between the jumps) + `at`. Setting the two symbols
    to 1 and 0 gives the equation between the jumps, and the derivative by `at` gives its factor.
    """

    axis: int
    flux: Expr
    between: Symbol
    at: Symbol


class Calculus:
    """Differentiates the expressions of one problem, and counts the terms made for it."""

    def __init__(self) -> None:
        self._known: dict[tuple[Expr, Symbol], Expr] = {}
        self._terms = 0
        self.constant: dict[str, frozenset[int]] = {}  # by integral or potential: axes it lacks
        self.marking = False  # whether a flux may jump, as it may in the equations
        self.marks: list[Mark] = []
        self.notes: set[str] = set()

    def spend(self, terms: int) -> None:
        """Count terms towards the limit, which keeps a short text from expanding without bound."""
        self._terms += terms
        if self._terms > limits.TERMS:
            raise InputError(
                f"it expands beyond the limit of {limits.TERMS:,} terms. Simplify it, or write "
                "that part as a Python function."
            )

    def along(self, tree: Expr, axis: int) -> Expr:
        """The total derivative along an axis or TIME, by the chain rule through the fields.

        That of a flux with a jump is `between` × the derivative between the jumps + `at`, for two
        new symbols, of which `at` stands for the point sources at the jumps.
        """
        if self.is_marked(tree):
            raise InputError(
                "it differentiates a coefficient that jumps twice, so the field itself would jump. "
                "Solve for the product of the two, or smooth the step, as in tanh((x - 0.5)/0.02)."
            )
        derivative = self.by(tree, variable(axis))
        if axis == TIME or not _jumps(tree, lambda node: depends_on(node, axis)):
            sloped = any(axis in symbol.axes for symbol in jets(tree))
            if self.marking and sloped and _jumps(tree, lambda node: bool(jets(node))):
                self.notes.add(_FIELD_JUMP)
            return derivative
        if not jets(tree):
            if self.marking and derivative is ZERO:
                self.notes.add(_LOST_STEP)
            return derivative
        if not self.marking:
            raise InputError(MISPLACED_FLUX)
        mark = Mark(axis, tree, *(Symbol(f"{role} {len(self.marks)}") for role in ("in", "at")))
        self.marks.append(mark)
        return mark.between * hold(derivative) + mark.at

    def is_marked(self, tree: Expr) -> bool:
        """Whether the tree holds the derivative of a flux with a jump."""
        return any(mark.at in outline(tree).symbols for mark in self.marks)

    def by(self, tree: Expr, symbol: Symbol) -> Expr:
        """The derivative by a coordinate (total) or by a Jet (with all else fixed)."""
        if symbol not in outline(tree).symbols and not (
            isinstance(symbol, Variable) and jets(tree)
        ):
            return ZERO
        if (tree, symbol) not in self._known:
            self._known[tree, symbol] = self._derive(tree, symbol)
        return self._known[tree, symbol]

    def _derive(self, tree: Expr, symbol: Symbol) -> Expr:
        """One step of the sum, product, power and chain rules."""
        if tree == symbol:
            return ONE
        if isinstance(tree, Jet):
            if tree.field.startswith(DISPLACED):
                raise InputError("it differentiates at(...). Do that inside, as in at(u_x, x - 1).")
            if tree.field in self.constant and symbol.axis == TIME:
                raise InputError(
                    "it takes the time derivative of an integral, or of a field that Poisson's "
                    "equation gives. Use the right side of the equation that moves it."
                )
            if symbol.axis in self.constant.get(tree.field, ()):
                return ZERO
            return jet(tree.field, (*tree.axes, symbol.axis), tree.time_order)
        parts = tree.args
        changes = [self.by(part, symbol) for part in parts]
        changing = [index for index, change in enumerate(changes) if change is not ZERO]
        self.spend(1 + len(changing) * (len(parts) if tree.is_Mul else 1))
        if not changing:
            return ZERO
        if isinstance(tree, Call):
            return tree.change(parts, changes)
        if tree.is_Add:
            return Add(*changes)
        if tree.is_Pow:
            return Mul(tree.exp, whole_power(tree.base, int(tree.exp) - 1), changes[0])
        return Add(*(Mul(*parts[:i], changes[i], *parts[i + 1 :]) for i in changing))


def _jumps(tree: Expr, varies: Callable[[Expr], bool]) -> bool:
    """Whether the tree has a step whose condition varies in the given way."""
    waiting, seen = [tree], set()
    while waiting:
        node = waiting.pop()
        if node in seen or not varies(node):
            continue
        seen.add(node)
        name = type(node).__name__
        if name in JUMPS and (name != "where" or varies(node.args[0])):
            return True
        waiting += node.args[1:] if name == "select" else node.args
    return False
