"""Computes trees on NumPy or JAX arrays."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from types import ModuleType
from typing import Any, Generic, TypeVar

import numpy as np
from sympy import Expr

from nivp.problem.language.terms import slopes, split
from nivp.problem.language.trees import (
    TIME,
    Call,
    Jet,
    Variable,
    constant,
    jets,
    substitute,
    variable,
)
from nivp.problem.language.values import Formula, Partial, Term, Values

Key = TypeVar("Key")

# (xp, *arguments) -> value, and the earlier steps that are its arguments
_Step = tuple[Callable[..., Any], tuple[int, ...]]
_PARTIALS, _POSITION, _TIME = -3, -2, -1  # the inputs, numbered as steps before the first


class Program(Generic[Key]):
    """Named trees as one list of steps: shared parts are computed once, and freed when used up."""

    def __init__(self, trees: Mapping[Key, Expr]) -> None:
        self.trees = dict(trees)

    def __call__(
        self, partials: Mapping[Partial, Values], x: Sequence[Values], t: Values, xp: ModuleType
    ) -> dict[Key, Values]:
        """Evaluate every tree.

        Args:
            partials: The values of the fields and derivatives that the trees read.
            x: One array for each axis. They broadcast against each other and against `partials`.
            t: The time, as a number or such an array.
            xp: numpy or jax.numpy.

        Returns:
            By key, an array that broadcasts against `x` but may have fewer dimensions.
        """
        steps, results, last_use = self._plan
        values: dict[int, Values] = {_PARTIALS: partials, _POSITION: x, _TIME: t}
        with np.errstate(all="ignore"):  # the unused branch of a `where` may be undefined
            for index, (compute, arguments) in enumerate(steps):
                values[index] = compute(xp, *(values[argument] for argument in arguments))
                for argument in arguments:
                    if last_use[argument] == index:
                        values.pop(argument, None)
        return {name: xp.asarray(values[index]) for name, index in results.items()}

    @cached_property
    def partials(self) -> tuple[Partial, ...]:
        """All that the trees read."""
        return tuple(sorted({s.partial for tree in self.trees.values() for s in jets(tree)}))

    @cached_property
    def _plan(self) -> tuple[list[_Step], dict[Key, int], dict[int, int]]:
        """The steps in order, the step that gives each tree, and the last step that reads each."""
        steps: list[_Step] = []
        places: dict[Expr, int] = {}

        def place(node: Expr) -> int:
            if node not in places:
                steps.append(_step(node, [place(part) for part in node.args]))
                places[node] = len(steps) - 1
            return places[node]

        results = {name: place(tree) for name, tree in self.trees.items()}
        last_use = {argument: index for index, step in enumerate(steps) for argument in step[1]}
        return steps, results, last_use | dict.fromkeys(results.values(), len(steps))


class RightSide(Program[str]):
    """The time derivative of each field, with its terms and its Jacobian."""

    @cached_property
    def terms(self) -> dict[str, tuple[Term, ...]]:
        return {name: split(tree) for name, tree in self.trees.items()}

    @cached_property
    def jacobian(self) -> Program[tuple[str, Partial]]:
        """(field, partial) -> ∂ rate[field] / ∂ partial. Pairs that do not occur are left out."""
        return Program(
            {(n, p): s for n, tree in self.trees.items() for p, s in slopes(tree).items()}
        )


def _step(node: Expr, arguments: list[int]) -> _Step:
    """How to compute one node from the steps `arguments`, which give its parts."""
    if isinstance(node, Jet):
        key = node.partial
        return lambda xp, partials: _array(partials[key], xp), (_PARTIALS,)
    if isinstance(node, Variable):
        axis = node.axis
        if axis == TIME:
            return lambda xp, t: _array(t, xp), (_TIME,)
        return lambda xp, x: _array(x[axis], xp), (_POSITION,)
    if node.is_Number:
        value = float(node)
        return lambda xp: value, ()
    if isinstance(node, Call):
        return type(node).compute, tuple(arguments)
    if node.is_Pow:
        exponent = int(node.exp)
        return lambda xp, base: _whole_power(base, exponent), (arguments[0],)
    join = operator.add if node.is_Add else operator.mul
    return lambda xp, *parts: reduce(join, parts), tuple(arguments)


def _array(value: Values, xp: ModuleType) -> Values:
    """Python numbers become arrays, which give inf and nan where numbers would raise."""
    return xp.asarray(float(value)) if isinstance(value, int | float) else value


def _whole_power(base: Values, exponent: int) -> Values:
    """By squaring: NumPy's own power is many times slower beyond the square."""
    if exponent < 0:
        return 1 / _whole_power(base, -exponent)
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def formula(tree: Expr, fixed: Mapping[int, float] | None = None) -> Formula:
    """A tree without fields as a Formula. `fixed` pins axes, or TIME, whatever is passed."""
    program, pinned = Program({"": tree}), dict(fixed or {})

    def compute(x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        position = [pinned.get(axis, value) for axis, value in enumerate(x)]
        return program({}, position, pinned.get(TIME, t), xp)[""]

    values = {variable(axis): constant(value) for axis, value in pinned.items()}
    return Formula(compute, substitute(tree, values))
