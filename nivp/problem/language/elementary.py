"""The elementwise functions: how each is computed, and its derivative."""

import importlib
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from sympy import Add, Expr

from nivp.problem.language.trees import (
    ONE,
    ZERO,
    Call,
    call,
    constant,
    hold,
    operation,
    whole_power,
)

OPERATIONS: dict[str, type[Call]] = {}


def apply(name: str, *arguments: Expr) -> Expr:
    """The tree of a named function, with a choice made at once if its condition is a number."""
    if name in ("where", "select"):
        condition, chosen, other = arguments
        if condition.is_Number or chosen == other:
            return other if condition.is_zero else chosen
    return call(OPERATIONS[name], *arguments)


def power(base: Expr, exponent: Expr) -> Expr:
    """base^exponent, as a whole power, a root or an exponential where it is one."""
    if exponent.is_Number and float(exponent).is_integer():
        return whole_power(base, int(exponent))
    if exponent.is_Number and float(exponent) == 0.5:
        return apply("sqrt", base)
    if base == constant(math.e):
        return apply("exp", exponent)
    return apply("pow", base, exponent)


def _special(xp: ModuleType) -> ModuleType:
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")


def _from_xp(name: str) -> Callable[..., Any]:
    return lambda xp, *values: getattr(xp, name)(*values)


def _smooth(name: str, *slopes: Callable[..., Expr], compute: Any = None) -> None:
    """Define a function by its partial derivative in each argument."""

    def change(arguments: Sequence[Expr], changes: Sequence[Expr]) -> Expr:
        pairs = zip(slopes, changes, strict=True)
        return Add(*(slope(*arguments) * hold(inner) for slope, inner in pairs if inner != ZERO))

    OPERATIONS[name] = operation(name, compute or _from_xp(name), change)


def _step(name: str, compute: Callable[..., Any]) -> None:
    """Define a function that is constant between its jumps."""
    OPERATIONS[name] = operation(name, compute, lambda arguments, changes: ZERO)


def _choice(name: str, compute: Callable[..., Any], first: Callable[..., Expr]) -> None:
    """Define a function that is its last argument but one where `first` holds, else its last."""
    OPERATIONS[name] = operation(
        name, compute, lambda arguments, changes: apply("select", first(*arguments), *changes[-2:])
    )


def _test(name: str) -> Callable[..., Any]:
    return lambda xp, *values: xp.where(getattr(xp, name)(*values), 1.0, 0.0)


def _sech(xp: ModuleType, value: Any) -> Any:
    decay = xp.exp(xp.where(value < 0, value, -value))
    return 2 * decay / (1 + decay**2)


def _where(xp: ModuleType, condition: Any, chosen: Any, other: Any) -> Any:
    return xp.where(condition != 0, chosen, other)


def _bell(a: Expr) -> Expr:
    """The derivative of erf."""
    return constant(2 / math.sqrt(math.pi)) * apply("exp", -(a**2))


_smooth("sin", lambda a: apply("cos", a))
_smooth("cos", lambda a: -apply("sin", a))
_smooth("tan", lambda a: 1 + apply("tan", a) ** 2)
_smooth("cot", lambda a: -1 - apply("cot", a) ** 2, compute=lambda xp, a: 1 / xp.tan(a))
_smooth("asin", lambda a: 1 / apply("sqrt", 1 - a**2))
_smooth("acos", lambda a: -1 / apply("sqrt", 1 - a**2))
_smooth("atan", lambda a: 1 / (1 + a**2))
_smooth("atan2", lambda y, x: x / (x**2 + y**2), lambda y, x: -y / (x**2 + y**2))
_smooth("sinh", lambda a: apply("cosh", a))
_smooth("cosh", lambda a: apply("sinh", a))
_smooth("tanh", lambda a: apply("sech", a) ** 2)
_smooth("sech", lambda a: -apply("sech", a) * apply("tanh", a), compute=_sech)
_smooth("coth", lambda a: 1 - apply("coth", a) ** 2, compute=lambda xp, a: 1 / xp.tanh(a))
_smooth("asinh", lambda a: 1 / apply("sqrt", a**2 + 1))
_smooth("acosh", lambda a: 1 / apply("sqrt", a**2 - 1))
_smooth("atanh", lambda a: 1 / (1 - a**2))
_smooth("exp", lambda a: apply("exp", a))
_smooth("expm1", lambda a: apply("exp", a))
_smooth("log", lambda a: 1 / a)
_smooth("log1p", lambda a: 1 / (1 + a))
_smooth("log2", lambda a: constant(1 / math.log(2)) / a)
_smooth("log10", lambda a: constant(1 / math.log(10)) / a)
_smooth("sqrt", lambda a: constant(0.5) / apply("sqrt", a))
_smooth("pow", lambda a, b: b * power(a, b - 1), lambda a, b: power(a, b) * apply("log", a))
_smooth("erf", _bell, compute=lambda xp, a: _special(xp).erf(a))
_smooth("erfc", lambda a: -_bell(a), compute=lambda xp, a: _special(xp).erfc(a))
_smooth("abs", lambda a: apply("sgn", a))
_smooth("mod", lambda a, b: ONE, lambda a, b: -apply("floor", a / b))
_step("sign", _from_xp("sign"))
_step("floor", _from_xp("floor"))
_step("ceil", _from_xp("ceil"))
_step("heaviside", lambda xp, a: (1 + xp.sign(a)) / 2)
_choice("where", _where, lambda condition, *_: condition)
_choice("max", _from_xp("maximum"), lambda a, b: apply(">=", a, b))
_choice("min", _from_xp("minimum"), lambda a, b: apply("<=", a, b))

COMPARISONS = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
    "and": "logical_and",
    "or": "logical_or",
}
ARGUMENT_COUNTS = dict.fromkeys(OPERATIONS, 1) | {"atan2": 2, "pow": 2, "mod": 2, "where": 3}
JUMPS = frozenset({"where", "sign", "floor", "ceil", "heaviside", *COMPARISONS})

for _symbol, _name in COMPARISONS.items():
    _step(_symbol, _test(_name))
# Twins of `where` and `sign` for the derivatives of kinks, which are not jumps that a user wrote.
_choice("select", _where, lambda condition, *_: condition)
_step("sgn", _from_xp("sign"))
