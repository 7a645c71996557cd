"""Interaction units: products of orthonormal functions of a few coordinates each.

A unit is a row of degrees, one for each axis. Axes are halved, and any unit whose degrees sum to
at most `highest_degree` in each half is available, so all can be scored with one matrix product.
"""

import math
from functools import reduce
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from nivp.problem.model import Values

HALF_SIZE = 500  # the most units on half of the axes
MOST_DEGREE = 24  # the highest total degree on half of the axes, however few they are


def highest_degree(dimension: int) -> int:
    """The largest total degree n at which the C(n + h, n) units on h = ⌈d/2⌉ axes fit HALF_SIZE."""
    half = (dimension + 1) // 2
    return max(
        n for n in range(1, MOST_DEGREE + 1) if n == 1 or math.comb(n + half, n) <= HALF_SIZE
    )


def halves(dimension: int) -> list[np.ndarray]:
    """For each half of the axes, the degrees (units, d) of its units, the constant first."""
    sets = []
    for axes in np.array_split(np.arange(dimension), 2):
        chosen = combinations_with_replacement([dimension, *axes], highest_degree(dimension))
        sets.append(np.array([np.bincount(c, minlength=dimension + 1)[:-1] for c in chosen]))
    return sets


def orthonormal(x: Array, unbounded: Values, ring: Values) -> Array:
    """(degrees, d): Hermite or Legendre polynomials of x (d,), or its sines and cosines.

    They are orthonormal for a standard normal x, a uniform one in [-1, 1], and a uniform angle.
    The polynomials obey bₙ pₙ = x pₙ₋₁ − bₙ₋₁ pₙ₋₂, with bₙ = √n or n / √(4n² − 1).

    `unbounded` (d,) marks the axes with Hermite polynomials, and `ring` (d,) those with sines and
    cosines. `ring` is None if no axis is periodic.
    """
    n = np.arange(1, highest_degree(len(x)) + 1)[:, None]
    norms = jnp.where(unbounded, np.sqrt(n), n / np.sqrt(4 * n**2 - 1))

    def recur(state: tuple[Array, Array], norm: Array) -> tuple[tuple[Array, Array], Array]:
        previous, current = state
        following = (x * current - previous) / norm
        return (norm * current, following), following

    _, rows = jax.lax.scan(recur, (jnp.zeros_like(x), jnp.ones_like(x)), norms)
    if ring is not None:
        waves = math.sqrt(2) * jnp.sin((n + 1) // 2 * x + n % 2 * math.pi / 2)
        rows = jnp.where(ring, waves, rows)
    return jnp.concatenate([jnp.ones_like(x)[None], rows])


def interactions(functions: Array, degrees: Array, weights: Array) -> Array:
    """Σⱼ weights[j] Πₖ functions[degrees[j, k], k] at one point.

    Args:
        functions: The point's `orthonormal` functions, (degrees, d).
        degrees: Those of each unit, (units, d).
        weights: (units,).
    """
    # XLA multiplies far faster than it gathers.
    choices = jax.nn.one_hot(degrees.T, len(functions), axis=1, dtype=functions.dtype)
    return _sum(functions, choices, weights)


def _units(functions: Array, choices: Array) -> Array:
    return reduce(jnp.multiply, [functions[:, k] @ choice for k, choice in enumerate(choices)])


@jax.custom_jvp
def _sum(functions: Array, choices: Array, weights: Array) -> Array:
    return _units(functions, choices) @ weights


def _sum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Sums over the units once, where plain differentiation would for each of d directions."""
    functions, choices, weights = primals
    units, pull = jax.vjp(lambda f: _units(f, choices), functions)
    change = jnp.zeros(())
    if not isinstance(tangents[0], SymbolicZero):
        change += jnp.sum(pull(weights)[0] * tangents[0])
    if not isinstance(tangents[2], SymbolicZero):
        change += units @ tangents[2]
    return units @ weights, change


_sum.defjvp(_sum_jvp, symbolic_zeros=True)
