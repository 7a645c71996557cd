"""The functions and operators of the language that involve no derivative."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from sympy import Add, Expr, Mul

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.language import complex_numbers, tensors
from nivp.problem.language.elementary import ARGUMENT_COUNTS, COMPARISONS, apply, power
from nivp.problem.language.interpolation import interp
from nivp.problem.language.tensors import Tensor, build, each, scalar, tensor, whole
from nivp.problem.language.trees import ONE, ZERO, constant, hold, whole_power


class Function(NamedTuple):
    compute: Callable[..., Tensor]
    least: int = 1  # arguments
    most: int = 1


def _total(value: Tensor) -> Expr:
    return hold(Add(*value.flat))


def _norm(value: Tensor) -> Tensor:
    if value.size == 1:
        return tensor(apply("abs", scalar(value)))
    return tensor(apply("sqrt", _total(each(complex_numbers.squared_modulus, value))))


def _power(base: Expr, exponent: Expr) -> Expr:
    # norm(x)^2 must be smooth at the origin.
    if type(base).__name__ in ("sqrt", "abs") and exponent.is_Number and float(exponent) % 2 == 0:
        halved = type(base).__name__ == "sqrt"
        return whole_power(base.args[0], int(exponent) // 2 if halved else int(exponent))
    return power(base, exponent)


def _chain(name: str, *parts: Expr) -> Expr:
    """Join in a balanced tree, so that a long list does not nest deeply."""
    if len(parts) == 1:
        return parts[0]
    middle = len(parts) // 2
    return apply(name, _chain(name, *parts[:middle]), _chain(name, *parts[middle:]))


def _extreme(name: str, *values: Tensor) -> Tensor:
    if len(values) == 1:
        return tensor(_chain(name, *values[0].flat))
    return each(partial(_chain, name), *values)


def _length(value: Tensor) -> int:
    return whole(value, "a size", 1, limits.DIMENSION)


def _linspace(first: Tensor, last: Tensor, count: Tensor) -> Tensor:
    low, high, shares = scalar(first), scalar(last), np.linspace(0, 1, _length(count))
    return tensor([low + (high - low) * constant(float(share)) for share in shares])


def _diagonal(entries: Tensor) -> Tensor:
    if entries.ndim != 1:
        raise InputError(f"diag takes a vector, not {tensors.describe(entries)}.")
    return build(entries.shape * 2, lambda i, j: entries[i] if i == j else ZERO)


def _outer(left: Tensor, right: Tensor) -> Tensor:
    return build((left.size, right.size), lambda i, j: left.flat[i] * right.flat[j])


def _numeric(value: Tensor) -> bool:
    return tensors.is_numeric(tensors.square(value))


def _inverse(matrix: Tensor) -> Tensor:
    if not _numeric(matrix):
        return tensors.inverse(matrix)
    try:
        numbers = np.linalg.inv(matrix.astype(float))
    except np.linalg.LinAlgError:
        raise InputError("the matrix given to inv is singular.") from None
    return build(matrix.shape, lambda i, j: constant(float(numbers[i, j])))


def _determinant(matrix: Tensor) -> Tensor:
    if _numeric(matrix):
        return tensor(constant(float(np.linalg.det(matrix.astype(float)))))
    return tensor(tensors.determinant(matrix))


def _cholesky(matrix: Tensor) -> Tensor:
    """The lower triangular L with L Lᵀ = matrix."""
    if not _numeric(matrix):
        raise InputError("cholesky takes a matrix of constants. Scale its result, as diag(s) @ L.")
    numbers = matrix.astype(float)
    if not np.allclose(numbers, numbers.T, 1e-12, 0):
        raise InputError("the matrix given to cholesky is not symmetric.")
    try:
        lower = np.linalg.cholesky(numbers)
    except np.linalg.LinAlgError:
        raise InputError(
            "the matrix given to cholesky is not positive definite: its least eigenvalue is "
            f"{np.linalg.eigvalsh(numbers)[0]:.3g}. Check the correlations."
        ) from None
    return build(matrix.shape, lambda i, j: constant(float(lower[i, j])))


def _cross(a: Tensor, b: Tensor) -> Tensor:
    if a.shape != (3,) or b.shape != (3,):
        raise InputError("cross takes two vectors of 3.")
    return build((3,), lambda i: a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2])


def _times(*factors: Tensor) -> Tensor:
    """Entry by entry, except that a matrix acts on a vector, as in D*grad(u)."""
    if not {1, 2} <= {factor.ndim for factor in factors}:
        return each(Mul, *factors)
    return reduce(
        lambda a, b: tensors.dot(a, b) if a.ndim + b.ndim == 3 else each(Mul, a, b), factors
    )


def _centred_dot(left: Tensor, right: Tensor) -> Tensor:
    return tensors.dot(left, right) if left.ndim and right.ndim else each(Mul, left, right)


FUNCTIONS: dict[str, Function] = {
    name: Function(partial(each, partial(apply, name)), count, count)
    for name, count in ARGUMENT_COUNTS.items()
} | {
    "pow": Function(partial(each, _power), 2, 2),
    "min": Function(partial(_extreme, "min"), 1, limits.DIMENSION),
    "max": Function(partial(_extreme, "max"), 1, limits.DIMENSION),
    "clip": Function(lambda a, low, high: _extreme("min", _extreme("max", a, low), high), 3, 3),
    "sum": Function(lambda value: tensor(_total(value))),
    "prod": Function(lambda value: tensor(hold(Mul(*value.flat)))),
    "mean": Function(lambda value: tensor(_total(value) * constant(1 / value.size))),
    "norm": Function(_norm),
    "size": Function(lambda value: tensor(constant(value.size))),
    "dot": Function(lambda *values: reduce(tensors.dot, values), 2, 3),
    "cross": Function(_cross, 2, 2),
    "outer": Function(_outer, 2, 2),
    "linspace": Function(_linspace, 3, 3),
    "eye": Function(lambda count: _diagonal(tensor([ONE] * _length(count)))),
    "diag": Function(_diagonal),
    "transpose": Function(np.transpose),
    "trace": Function(lambda matrix: tensor(_total(np.diagonal(tensors.square(matrix))))),
    "det": Function(_determinant),
    "inv": Function(_inverse),
    "cholesky": Function(_cholesky),
    "interp": Function(interp, 2, 3),
}

FUNCTIONS |= {name: Function(partial(each, own)) for name, own in complex_numbers.FUNCTIONS.items()}

# Functions that a user's own name hides. Version 0.1.0 lacked them, and read delta(x, t) as delta.
YIELDING = frozenset(
    {"at", "cholesky", "interp", "delta", "δ", "generator", "fokker_planck"}
    | set(complex_numbers.FUNCTIONS)
)

REDUCTIONS = frozenset({"sum", "prod", "mean", "norm", "min", "max"})

SYNONYMS = {
    "ln": "log",
    "δ": "delta",
    "minimum": "min",
    "maximum": "max",
    "laplacian": "laplace",
    "arctan2": "atan2",
} | {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}

OPERATORS: dict[str, Callable[..., Tensor]] = {
    symbol: partial(each, partial(_chain, symbol)) for symbol in COMPARISONS
} | {
    "+": partial(each, Add),
    "*": _times,
    "^": partial(each, _power),
    "·": _centred_dot,
    "|": _norm,
    "negative": partial(each, lambda entry: -entry),
    "reciprocal": partial(each, lambda entry: whole_power(entry, -1)),
    "not": partial(each, lambda entry: apply("==", entry, ZERO)),
}
