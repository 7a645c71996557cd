"""Complex trees, kept as a + i b with real trees a and b, so that all else sees only those."""

from collections.abc import Callable
from functools import lru_cache

from sympy import Add, Expr, I, Mul

from nivp.errors import InputError
from nivp.problem.language.elementary import apply
from nivp.problem.language.trees import ONE, ZERO, Held, constant, hold, whole_power

Pair = tuple[Expr, Expr]  # the real and the imaginary part


@lru_cache(1 << 17)
def is_complex(tree: Expr) -> bool:
    return tree is I or any(map(is_complex, tree.args))


def normal(tree: Expr) -> Expr:
    real, imag = real_and_imag(tree)
    return real + I * imag


def squared_modulus(tree: Expr) -> Expr:
    return Add(*(whole_power(part, 2) for part in real_and_imag(tree)))


@lru_cache(1 << 17)
def real_and_imag(tree: Expr) -> Pair:
    if not is_complex(tree):
        return tree, ZERO
    if tree is I:
        return ZERO, ONE
    name, pairs = type(tree).__name__, [real_and_imag(part) for part in tree.args]
    if tree.is_Add:
        return Add(*(a for a, _ in pairs)), Add(*(b for _, b in pairs))
    if isinstance(tree, Held):
        return _held(pairs[0])
    if tree.is_Mul:
        scale = Mul(*(part for part in tree.args if not is_complex(part)))
        real, imag = _product([real_and_imag(part) for part in tree.args if is_complex(part)])
        return scale * real, scale * imag
    if tree.is_Pow:
        return _whole_power(pairs[0], int(tree.exp))
    if name in ("where", "select") and not is_complex(tree.args[0]):
        real, imag = (apply(name, tree.args[0], a, b) for a, b in zip(*pairs[1:], strict=True))
        return real, imag
    if name not in _RULES:
        raise InputError(
            f"'{name}' takes real numbers, but it got a complex one. Use real(...), imag(...) or "
            "abs(...) inside it."
        )
    return _RULES[name](*map(_held, pairs))


def _held(z: Pair) -> Pair:
    return hold(z[0]), hold(z[1])


def _times(z: Pair, w: Pair) -> Pair:
    (a, b), (c, d) = _held(z), _held(w)
    return a * c - b * d, a * d + b * c


def _product(factors: list[Pair]) -> Pair:
    """Multiplied in a balanced tree, so that a product over many axes does not nest deeply."""
    middle = (len(factors) + 1) // 2
    if len(factors) == 1:
        return factors[0]
    return _times(_product(factors[:middle]), _product(factors[middle:]))


def _square(z: Pair) -> Expr:
    return hold(whole_power(z[0], 2) + whole_power(z[1], 2))


def _whole_power(z: Pair, exponent: int) -> Pair:
    if exponent < 0:
        z = _held(z)
        scale = whole_power(_square(z), -1)
        return _whole_power((z[0] * scale, -z[1] * scale), -exponent)
    if exponent == 1:
        return z
    half = _whole_power(z, exponent // 2)
    return _times(_times(half, half), z) if exponent % 2 else _times(half, half)


def _over(z: Pair, w: Pair) -> Pair:
    return _times(z, _whole_power(w, -1))


def _exp(z: Pair) -> Pair:
    size = apply("exp", z[0])
    return size * apply("cos", z[1]), size * apply("sin", z[1])


def _log(z: Pair) -> Pair:
    return constant(0.5) * apply("log", _square(z)), apply("atan2", z[1], z[0])


def _power(z: Pair, w: Pair) -> Pair:
    """The principal value, |z|^a exp(i a arg z) for a real exponent a."""
    if w[1] != ZERO:
        return _exp(_times(w, _log(z)))
    size, angle = apply("pow", _square(z), w[0] * constant(0.5)), w[0] * _log(z)[1]
    return size * apply("cos", angle), size * apply("sin", angle)


def _addition(first: str, second: str, sign: int, third: str, fourth: str) -> Callable[..., Pair]:
    """f(a + ib) = first(a) second(b) + sign i third(a) fourth(b)."""
    return lambda z: (
        apply(first, z[0]) * apply(second, z[1]),
        sign * apply(third, z[0]) * apply(fourth, z[1]),
    )


_sin, _cos = _addition("sin", "cosh", 1, "cos", "sinh"), _addition("cos", "cosh", -1, "sin", "sinh")
_sinh = _addition("sinh", "cos", 1, "cosh", "sin")
_cosh = _addition("cosh", "cos", 1, "sinh", "sin")

_RULES: dict[str, Callable[..., Pair]] = {
    "abs": lambda z: (apply("sqrt", _square(z)), ZERO),
    "exp": _exp,
    "log": _log,
    "pow": _power,
    "sqrt": lambda z: _power(z, (constant(0.5), ZERO)),
    "sin": _sin,
    "cos": _cos,
    "sinh": _sinh,
    "cosh": _cosh,
    "tan": lambda z: _over(_sin(z), _cos(z)),
    "cot": lambda z: _over(_cos(z), _sin(z)),
    "tanh": lambda z: _over(_sinh(z), _cosh(z)),
    "coth": lambda z: _over(_cosh(z), _sinh(z)),
    "sech": lambda z: _whole_power(_cosh(z), -1),
}

FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "real": lambda z: real_and_imag(z)[0],
    "imag": lambda z: real_and_imag(z)[1],
    "conj": lambda z: real_and_imag(z)[0] - I * real_and_imag(z)[1],
    "arg": lambda z: apply("atan2", *reversed(real_and_imag(z))),
}
