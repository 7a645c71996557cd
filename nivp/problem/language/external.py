"""A user's JAX function as a node of a tree. Its parameters are looked up by name."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from sympy import Add, Expr, I

from nivp.errors import InputError
from nivp.problem.language.complex_numbers import is_complex, real_and_imag
from nivp.problem.language.tensors import Tensor, build
from nivp.problem.language.trees import ZERO, Call, call, operation

jax.config.update("jax_enable_x64", True)


def call_function(
    function: Callable[..., Any], lookup: Callable[[str], Tensor], allow_complex: bool = False
) -> Tensor:
    """The value of a function of one point, such as `lambda x, t, u_xx: ...`."""
    name = getattr(function, "__name__", "function").strip("<>")
    arguments = _arguments(function, name, lookup)
    counts = {key: 1 + any(map(is_complex, value.flat)) for key, value in arguments.items()}
    trees = [
        part
        for key, value in arguments.items()
        for tree in value.flat
        for part in real_and_imag(tree)[: counts[key]]
    ]

    def at_point(*numbers: jax.Array) -> jax.Array:
        rest, given = iter(numbers), {}
        for key, value in arguments.items():
            own = jnp.stack([next(rest) for _ in range(value.size * counts[key])])
            given[key] = (own[::2] + 1j * own[1::2] if counts[key] > 1 else own).reshape(
                value.shape
            )
        result = jnp.asarray(function(**given))
        return result.astype(complex if allow_complex and jnp.iscomplexobj(result) else float)

    try:
        form = jax.eval_shape(at_point, *[jnp.zeros(())] * len(trees))
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise InputError(
            f"the function '{name}' failed ({cause}). It gets one point, with a scalar for each "
            "scalar coordinate, and must use jax.numpy, with jnp.where in place of `if`."
        ) from None

    def entry(*index: int) -> Expr:
        real = call(_operation(f"python:{name}", lambda *a: at_point(*a)[index].real), *trees)
        if form.dtype.kind != "c":
            return real
        return real + I * call(
            _operation(f"python:{name}", lambda *a: at_point(*a)[index].imag), *trees
        )

    return build(form.shape, entry)


def _arguments(
    function: Callable[..., Any], name: str, lookup: Callable[[str], Tensor]
) -> dict[str, Tensor]:
    arguments = {}
    for key, parameter in inspect.signature(function).parameters.items():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"'{name}' needs named parameters. Wrap it, as in lambda x: f(x).")
        if parameter.default is parameter.empty:
            try:
                arguments[key] = lookup(key)
            except InputError as error:
                raise InputError(f"the parameters of '{name}' are found by name: {error}") from None
    return arguments


def _operation(name: str, at_point: Callable[..., jax.Array]) -> type[Call]:
    everywhere = jax.jit(jnp.vectorize(at_point))

    def compute(xp: ModuleType, *values: Any) -> Any:
        if xp is not np:
            return everywhere(*values)
        with jax.ensure_compile_time_eval():  # NumPy callers may be inside another trace
            return np.asarray(everywhere(*values))

    @cache
    def slope(index: int) -> type[Call]:
        return _operation(f"{name}'{index}", jax.jacfwd(at_point, index))

    def change(arguments: Sequence[Expr], changes: Sequence[Expr]) -> Expr:
        return Add(*(call(slope(i), *arguments) * c for i, c in enumerate(changes) if c != ZERO))

    return operation(name, compute, change)
