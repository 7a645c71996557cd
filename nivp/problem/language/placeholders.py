"""integral(...) and at(...), whose values at a point depend on the fields elsewhere.

Each stands in a tree as a field would, under a name such as "integral#0" that no user can type.
The solver computes its value, and passes it to the tree beside those of the real fields.
"""

from collections.abc import Callable
from functools import partial

from sympy import Expr, I

from nivp.errors import InputError
from nivp.problem.language.calculus import DISPLACED, MISPLACED_FLUX, Calculus
from nivp.problem.language.complex_numbers import is_complex, real_and_imag
from nivp.problem.language.tensors import Tensor, describe, each
from nivp.problem.language.trees import TIME, ZERO, Variable, jet, jets, substitute, variable


class Placeholders:
    """Those of one problem, and the two functions of the language that make them."""

    def __init__(self, calculus: Calculus, dimension: int) -> None:
        self._calculus, self._dimension = calculus, dimension
        # By name: the integrand, and the axes that it is integrated over.
        self.integrals: dict[str, tuple[Expr, tuple[int, ...]]] = {}
        # By name: the E of at(E, point), and the new coordinate of each axis that moves.
        self.displaced: dict[str, tuple[Expr, dict[int, Expr]]] = {}
        self.allows_at = False  # until the events are read, which is after all else

    def integral(self, value: Tensor, *coordinates: Tensor) -> Tensor:
        """integral(E) over the box, or integral(E, v) over some coordinates."""
        along = [entry for coordinate in coordinates for entry in coordinate.flat]
        if not all(isinstance(entry, Variable) and entry.axis != TIME for entry in along):
            raise InputError(
                "an integral runs over the box, or over whole coordinates in space, as in "
                "integral(f, v). For a part of the box, write integral(where(x < 1, f, 0))."
            )
        over = tuple(sorted({entry.axis for entry in along}) or range(self._dimension))
        names = {own: name for name, own in self.integrals.items()}

        def named(tree: Expr) -> Expr:
            if self._calculus.is_marked(tree):
                raise InputError(MISPLACED_FLUX)
            name = names.setdefault((tree, over), f"integral#{len(names)}")
            self.integrals[name], self._calculus.constant[name] = (tree, over), frozenset(over)
            return jet(name)

        return each(partial(_by_parts, named), value)

    def at(self, value: Tensor, point: Tensor, coordinate: Tensor | None = None) -> Tensor:
        """at(E, point), or at(E, point, S) with only the axes of S moved."""
        if not self.allows_at:
            raise InputError(
                "at(...) may stand only in `events`. For the solution at a point, use "
                "`output.probes`."
            )
        moved = self._moved(point, coordinate)

        def named(tree: Expr) -> Expr:
            if not jets(tree):
                return substitute(tree, {variable(axis): new for axis, new in moved.items()})
            for name, known in self.displaced.items():
                if known == (tree, moved):
                    return jet(name)
            name = f"{DISPLACED}{len(self.displaced)}"
            self.displaced[name] = tree, moved
            return jet(name)

        return each(partial(_by_parts, named), value)

    def _moved(self, point: Tensor, coordinate: Tensor | None) -> dict[int, Expr]:
        """The new coordinate of each axis that moves."""
        everything = [variable(axis) for axis in range(self._dimension)]
        moving = everything if coordinate is None else list(coordinate.flat)
        if not set(moving) <= set(everything) or len(set(moving)) < len(moving):
            raise InputError("the third argument of at names coordinates, as in at(V, S - 1, S).")
        if point.size != len(moving):
            raise InputError(
                f"the point of at is {describe(point)}, but {len(moving)} axes move. Give an entry "
                "for each, or name those that move, as in at(V, S - 1, S)."
            )
        if any(map(is_complex, point.flat)):
            raise InputError("the point of at must be real. Use real(...) or abs(...).")
        return {old.axis: new for old, new in zip(moving, point.flat, strict=True) if new != old}


def _by_parts(linear: Callable[[Expr], Expr], tree: Expr) -> Expr:
    """A real linear map, applied to the real and the imaginary part of a tree."""
    real, imag = real_and_imag(tree)
    return linear(real) + (I * linear(imag) if imag != ZERO else ZERO)
