"""delta(g), and the narrow kernels that stand in for it."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from sympy import Expr, Mul

from nivp.errors import InputError
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.complex_numbers import is_complex
from nivp.problem.language.elementary import apply
from nivp.problem.language.tensors import Tensor, tensor
from nivp.problem.language.trees import TIME, call, constant, hold, jets, operation, outline

Slopes = tuple[tuple[int, float], ...]  # (axis, ∂g/∂axis)


def _derivative(*_: Any) -> Expr:
    raise InputError("delta cannot be differentiated. Write the dipole as two point masses.")


# It marks a point mass until the equations are known, from which its width is chosen.
Delta = operation("delta", lambda xp, g: 0.0 * g, _derivative)


class PointMasses:
    """The function `delta` of one scope. `kernel` gives the tree for an argument."""

    def __init__(self) -> None:
        self.kernel: Callable[[Expr], Expr] = lambda argument: call(Delta, argument)
        self.arguments: dict[Expr, None] = {}  # all that it has met

    def __call__(self, argument: Tensor) -> Tensor:
        for entry in argument.flat:
            slopes(entry)
            self.arguments[entry] = None
        return tensor(Mul(*map(self.kernel, argument.flat)))


@lru_cache(1 << 14)
def has_delta(tree: Expr) -> bool:
    return isinstance(tree, Delta) or any(map(has_delta, tree.args))


def slopes(argument: Expr) -> Slopes:
    """Along the axes in which it varies, or along TIME if there are none."""
    plain = not (jets(argument) or is_complex(argument))
    symbols = sorted(outline(argument).symbols if plain else (), key=lambda symbol: symbol.axis)
    along = [symbol for symbol in symbols if symbol.axis != TIME] or symbols
    found = [(symbol.axis, Calculus().by(argument, symbol)) for symbol in along]
    if not found or not all(slope.is_Number and slope != 0 for _, slope in found):
        raise InputError(
            "the argument of delta must be real and linear in position or in time, as in "
            "delta(x - a). For another shape, write a narrow Gaussian."
        )
    return tuple((axis, float(slope)) for axis, slope in found)


def kernel(argument: Expr, width: float, sixth_order: bool) -> Expr:
    """The normal density φ(z)/w at z = g/w, which has unit mass.

    At sixth order it is multiplied by (15 - 10z² + z⁴)/8, so that its first five moments vanish
    (Wand and Schucany 1990).
    """
    square = hold(hold(argument) * constant(1 / width)) ** 2
    bell = constant(1 / (width * math.sqrt(2 * math.pi))) * apply("exp", constant(-0.5) * square)
    return hold(
        bell * hold(15 - 10 * square + square**2) * constant(1 / 8) if sixth_order else bell
    )
