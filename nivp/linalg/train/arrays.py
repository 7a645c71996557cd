"""One source for a train's contractions, which run where their arrays are.

Ranks change from step to step, and JAX compiles each new shape. On a processor that costs more
than the arithmetic, so there the arrays are NumPy's. On any other device they are JAX's.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import numpy as np

Array = Any  # of NumPy or of JAX


def accelerated() -> bool:
    """Whether JAX computes on something other than the processor."""
    chosen = jax.config.values["jax_default_device"]
    return bool((chosen.platform if chosen else jax.default_backend()) != "cpu")


def placed(arrays: Any) -> Any:
    """A pytree of arrays, on the device that is to contract them."""
    return jax.device_put(arrays) if accelerated() else arrays


def on_host(arrays: Any) -> Any:
    return jax.device_get(arrays)


def contraction(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile the function when its first argument is a JAX array."""
    compiled = jax.jit(function)

    @wraps(function)
    def dispatch(first: Array, *others: Any) -> Any:
        return (function if isinstance(first, np.ndarray) else compiled)(first, *others)

    return dispatch


def adjoint(matrices: Array) -> Array:
    return matrices.mT.conj()


def product(left: Array, right: Array) -> Array:
    """left @ right. NumPy would make a real `left` complex, and so double the work."""
    if isinstance(right, np.ndarray) and np.iscomplexobj(right) and not np.iscomplexobj(left):
        return (left @ np.ascontiguousarray(right).view(float)).view(complex)
    return left @ right
