"""Direct solves, for matrices small enough to hold."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve


class DenseInfo(NamedTuple):
    residual: Array  # |b - (A + shift I) x| / |b|


def dense(matrix: Array, rhs: Array, shift: float | Array = 0.0) -> tuple[Array, DenseInfo]:
    """Solve (A + shift I) x = b by Cholesky's method.

    Args:
        matrix: The symmetric A, (n, n).
        rhs: b, (n,).
        shift: Added to the diagonal.

    Returns:
        x, (n,), which is NaN if the sum is not positive definite; and its relative residual.
    """
    shifted = matrix + shift * jnp.eye(len(matrix), dtype=matrix.dtype)
    solution = cho_solve((jnp.linalg.cholesky(shifted), True), rhs)
    size = jnp.maximum(jnp.linalg.norm(rhs), jnp.finfo(rhs.dtype).tiny)
    return solution, DenseInfo(jnp.linalg.norm(rhs - shifted @ solution) / size)
