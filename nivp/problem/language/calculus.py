"""Derivatives of trees, with shared parts differentiated once and the work bounded."""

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
    jet,
    jets,
    outline,
    variable,
    whole_power,
)


class Calculus:
    """Differentiates the expressions of one problem, and counts the terms made for it."""

    def __init__(self) -> None:
        self._known: dict[tuple[Expr, Symbol], Expr] = {}
        self._terms = 0
        self.constant: dict[str, frozenset[int]] = {}  # by integral or potential: axes it lacks

    def spend(self, terms: int) -> None:
        self._terms += terms
        if self._terms > limits.TERMS:
            raise InputError(
                f"it expands beyond the limit of {limits.TERMS:,} terms. Simplify it, or write "
                "that part as a Python function."
            )

    def along(self, tree: Expr, axis: int) -> Expr:
        """The total derivative along an axis or TIME, by the chain rule through the fields."""
        if axis != TIME and jets(tree) and _jumps(tree, axis):
            raise InputError(
                "it differentiates a coefficient that jumps (where, sign, heaviside or a "
                "comparison), which would lose the flux condition at the jump. Smooth the step, "
                "as in tanh((x - 0.5)/0.02), or use min and max if it is only a kink."
            )
        return self.by(tree, variable(axis))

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
        if tree == symbol:
            return ONE
        if isinstance(tree, Jet):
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


def _jumps(tree: Expr, axis: int) -> bool:
    """Whether the tree has a step at some position along the axis."""
    waiting, seen = [tree], set()
    while waiting:
        node = waiting.pop()
        if node in seen or not depends_on(node, axis):
            continue
        seen.add(node)
        name = type(node).__name__
        if name in JUMPS and (name != "where" or depends_on(node.args[0], axis)):
            return True
        waiting += node.args[1:] if name == "select" else node.args
    return False
