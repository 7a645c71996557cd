"""Kronecker products applied to tensors, one axis at a time."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import jax.numpy as jnp


def apply_along(matrix: Any, tensor: Any, axis: int, xp: ModuleType = jnp) -> Any:
    """Apply a matrix (m, n) to one axis, of length n, of a tensor."""
    return xp.moveaxis(xp.tensordot(matrix, tensor, (1, axis)), 0, axis)


def apply_kronecker(matrices: Sequence[Any], tensor: Any, xp: ModuleType = jnp) -> Any:
    """(A₁ ⊗ ⋯ ⊗ A_d) tensor, for Aₖ (mₖ, nₖ): (n₁, …, n_d, …) -> (…, m₁, …, m_d)."""
    for matrix in matrices:  # each product takes the first axis and appends its result
        tensor = xp.tensordot(tensor, matrix, (0, 1))
    return tensor
