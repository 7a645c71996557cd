"""The types in which trees hand over their values. Importing them does not import SymPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from sympy import Expr

# A NumPy or JAX array, or a number that broadcasts like one.
Values = Any

# A field and the sorted axes of a derivative: ("u", (0, 0, 1)) is u_xxy, and ("u", ()) is u.
Partial = tuple[str, tuple[int, ...]]

# (x, t, xp) -> values. `x` has one array an axis, and they broadcast against each other, so that
# grids and scattered points share one form. `xp` is numpy or jax.numpy. The result broadcasts
# against `x` but may have fewer dimensions. Under jax.numpy it can be traced and differentiated.
Function = Callable[[Sequence[Values], Values, ModuleType], Values]


@dataclass(frozen=True, eq=False)
class Formula:
    """A Function and its expression tree, which is None for one read from a data file."""

    compute: Function
    tree: "Expr | None" = None

    def __call__(self, x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        return self.compute(x, t, xp)


class Term(NamedTuple):
    """coefficient × factor: one summand of an equation. Both are trees."""

    coefficient: "Expr"  # of position and time alone
    factor: "Expr"  # 1 for a source, one partial for a linear term, and otherwise nonlinear
    partial: Partial | None  # that of a linear term
    axes: frozenset[int]  # along which it varies or differentiates

    @property
    def affine(self) -> bool:
        """Whether it is a source or a linear term."""
        return bool(self.factor.is_Atom)
