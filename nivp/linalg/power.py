"""The largest eigenvalue of a positive semidefinite operator, by power iteration."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class PowerInfo(NamedTuple):
    vector: Array  # the last iterate, of unit length: a good start for a nearby operator


def largest_eigenvalue(
    matvec: Callable[[Array], Array], start: Array, iterations: int | Array
) -> tuple[Array, PowerInfo]:
    """The power iteration v <- A v / |A v|.

    Args:
        matvec: v -> A v.
        start: The first v, (n,), of any length but zero.
        iterations: The number of products with A.

    Returns:
        The last |A v|, which for a symmetric A is a lower bound on its norm; and the last v.
    """

    def iterate(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        image = matvec(state[1])
        length = jnp.linalg.norm(image)
        return length, jnp.where(length > 0, image / length, state[1])

    first = jnp.zeros((), start.dtype), start / jnp.linalg.norm(start)
    value, vector = jax.lax.fori_loop(0, iterations, iterate, first)
    return value, PowerInfo(vector)
