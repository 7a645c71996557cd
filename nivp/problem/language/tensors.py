"""Scalars, vectors and matrices of trees, held in NumPy arrays of objects."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from sympy import Add, Expr

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.language.trees import ONE, ZERO, constant, hold, whole_power

Tensor = np.ndarray


def tensor(entries: Any) -> Tensor:
    return np.array(entries, dtype=object)


def build(shape: Sequence[int], entry: Callable[..., Expr]) -> Tensor:
    """The tensor with entry(*index) at each index."""
    if len(shape) > 3 or np.prod(shape) > limits.DIMENSION**2:
        raise InputError(
            f"an array is beyond the limit of 3 indices and {limits.DIMENSION**2:,} entries."
        )
    result = np.empty(shape, dtype=object)
    for index in np.ndindex(*shape):
        result[index] = entry(*index)
    return result


def describe(value: Tensor) -> str:
    if value.ndim < 2:
        return f"a vector of {len(value)}" if value.ndim else "a scalar"
    return f"a {' by '.join(map(str, value.shape))} matrix"


def each(function: Callable[..., Expr], *values: Tensor) -> Tensor:
    """Apply a function entry by entry. Scalars go with anything; other shapes must agree."""
    shaped = [value for value in values if value.ndim]
    for value in shaped[1:]:
        if value.shape != shaped[0].shape:
            raise InputError(
                f"it combines {describe(shaped[0])} with {describe(value)} entry by entry. "
                "Make the sizes equal, or use A @ v for a matrix product."
            )
    return build(
        shaped[0].shape if shaped else (),
        lambda *index: function(*(value[index if value.ndim else ()] for value in values)),
    )


def stack(values: Sequence[Tensor]) -> Tensor:
    if not values or len({value.shape for value in values}) > 1:
        raise InputError("a list must have one or more entries, all of the same size.")
    return build((len(values), *values[0].shape), lambda first, *rest: values[first][rest])


def scalar(value: Tensor) -> Expr:
    if value.size != 1:
        raise InputError(
            f"expected a scalar but it is {describe(value)}. Pick an entry, as in x[0], "
            "or use sum, dot or norm."
        )
    return value.flat[0]


def whole(value: Tensor, what: str, low: int, high: int) -> int:
    """A constant whole number within limits. `what` names it in the error."""
    tree = scalar(value)
    if not (tree.is_Number and float(tree).is_integer() and low <= float(tree) <= high):
        raise InputError(f"{what} must be a whole number from {low} to {high}.")
    return int(tree)


def indexed(value: Tensor, indices: Sequence[Tensor | dict[str, Tensor]]) -> Tensor:
    """value[indices], as in Python. A slice a:b:c is a mapping of the parts that it has."""
    if len(indices) > value.ndim:
        raise InputError("it has more indices than there are. Use ( ) for grouping, not [ ].")
    result = tensor(value[tuple(map(_selection, indices, value.shape))])
    if not result.size:
        raise InputError(f"a slice of {describe(value)} is empty. Indices count from 0.")
    return result


def _selection(index: Tensor | dict[str, Tensor], size: int) -> int | slice:
    if not isinstance(index, dict):
        return whole(index, "an index", -size, size - 1)
    given = {k: whole(part, "each part of a slice", -(10**6), 10**6) for k, part in index.items()}
    if given.get("c") == 0:
        raise InputError("the step of a slice is zero. Write x[::2] for every other entry.")
    return slice(*map(given.get, "abc"))


def dot(left: Tensor, right: Tensor) -> Tensor:
    """Contract the last index of `left` with the first of `right`."""
    if left.size == right.size == 1:
        return tensor(scalar(left) * scalar(right))
    if not (left.ndim and right.ndim) or left.shape[-1] != right.shape[0]:
        raise InputError(f"there is no dot product of {describe(left)} and {describe(right)}.")
    shape = (*left.shape[:-1], *right.shape[1:])
    if min(left.ndim, right.ndim) > 1 and is_numeric(left) and is_numeric(right):
        with np.errstate(all="ignore"):
            numbers = np.tensordot(left.astype(float), right.astype(float), 1)
        return build(shape, lambda *index: constant(float(numbers[index])))
    split, right = left.ndim - 1, np.moveaxis(right, 0, -1)
    in_left, in_right = _nonzero(left), _nonzero(right)

    def entry(*index: int) -> Expr:
        row, column = index[:split], index[split:]
        shared = in_left[row] & in_right[column]
        return hold(Add(*(left[row][shared] * right[column][shared])))

    return build(shape, entry)


def trace_of_product(left: Tensor, right: Tensor) -> Tensor:
    """trace(A @ B) = Σ Aᵢⱼ Bⱼᵢ, in n² products and not n³."""
    if left.ndim != 2 or left.shape != right.shape[::-1]:
        raise InputError(
            f"trace needs a square matrix, which {describe(left)} times {describe(right)} is not."
        )
    return dot(left.ravel(), right.T.ravel())


def dot_cost(left: Tensor, right: Tensor) -> int:
    """The number of products of trees that `dot` makes. Numbers and zeros need none."""
    if not (left.ndim and right.ndim) or left.shape[-1] != right.shape[0]:
        return max(left.size, right.size)
    if is_numeric(left) and is_numeric(right):
        return 0
    inner = len(right)
    return int(_nonzero(left).reshape(-1, inner).sum(0) @ _nonzero(right).reshape(inner, -1).sum(1))


def is_numeric(value: Tensor) -> bool:
    return all(entry.is_Number for entry in value.flat)


def _nonzero(value: Tensor) -> np.ndarray:
    return np.reshape([entry is not ZERO for entry in value.flat], value.shape)


def square(value: Tensor) -> Tensor:
    if value.ndim != 2 or value.shape[0] != value.shape[1]:
        raise InputError(f"expected a square matrix but it is {describe(value)}.")
    return value


def _minors(matrix: Tensor) -> Callable[[tuple[int, ...], tuple[int, ...]], Expr]:
    """(rows, columns) -> that minor, by Laplace expansion along its first row, each only once."""
    if len(square(matrix)) > limits.INVERSE_SIZE:
        raise InputError(f"a matrix of formulas is beyond the limit of {limits.INVERSE_SIZE} rows.")

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expr:
        terms = [
            (-1) ** k * hold(matrix[rows[0], j]) * minor(rows[1:], columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
            if matrix[rows[0], j] is not ZERO
        ]
        return hold(Add(*terms)) if rows else ONE

    return minor


def determinant(matrix: Tensor) -> Expr:
    everything = tuple(range(len(square(matrix))))
    return _minors(matrix)(everything, everything)


def inverse(matrix: Tensor) -> Tensor:
    """By cofactors, which need no pivot that might vanish somewhere in the box."""
    minor, everything = _minors(matrix), tuple(range(len(matrix)))
    scale = whole_power(minor(everything, everything), -1)

    def without(index: int) -> tuple[int, ...]:
        return everything[:index] + everything[index + 1 :]

    return build(
        matrix.shape, lambda i, j: hold((-1) ** (i + j) * scale * minor(without(j), without(i)))
    )
