"""Preconditioned conjugate gradients, as one loop on the device."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

Operator = Callable[[Array], Array]


class CgInfo(NamedTuple):
    iterations: Array
    residual: Array  # |b - A x| / |b|, by the recurrence


class _State(NamedTuple):
    iterations: Array
    solution: Array
    residual: Array
    direction: Array
    energy: Array  # rᵀ P⁻¹ r, which is about the error's energy eᵀ A e
    reduction: Array  # 2 xᵀb - xᵀA x, by which a least-squares misfit has fallen


def cg(
    matvec: Operator,
    rhs: Array,
    *,
    tolerance: float | Array,
    max_iterations: int | Array,
    preconditioner: Operator = lambda residual: residual,
    misfit: Array | None = None,
) -> tuple[Array, CgInfo]:
    """Solve A x = b by preconditioned conjugate gradients, from x = 0.

    Args:
        matvec: v -> A v, for a symmetric positive definite A of order n.
        rhs: b, (n,).
        tolerance: The iteration ends once |b − A x| ≤ tolerance |b|, unless `misfit` is given.
        max_iterations: It also ends after so many.
        preconditioner: r -> P⁻¹ r, for a positive definite P ≈ A.
        misfit: |f|², if A x = b is the normal equations of min |J x − f|². The iteration then ends
            once rᵀP⁻¹r ≤ tolerance² |J x − f|², that is, once what it could still remove is small
            beside the misfit that remains. That needs a good preconditioner.

    Returns:
        The last iterate (n,), converged or not, which is NaN if b is not finite; and its `CgInfo`.
    """

    def unfinished(state: _State) -> Array:
        if misfit is None:
            unconverged = state.residual @ state.residual > tolerance**2 * (rhs @ rhs)
        else:
            remaining = jnp.maximum(misfit - state.reduction, jnp.finfo(rhs.dtype).eps * misfit)
            unconverged = state.energy > tolerance**2 * remaining
        return unconverged & (state.iterations < max_iterations)

    def iterate(state: _State) -> _State:
        image = matvec(state.direction)
        step = _ratio(state.energy, state.direction @ image)
        residual = state.residual - step * image
        preconditioned = preconditioner(residual)
        energy = residual @ preconditioned
        return _State(
            state.iterations + 1,
            state.solution + step * state.direction,
            residual,
            preconditioned + _ratio(energy, state.energy) * state.direction,
            energy,
            state.reduction + step * state.energy,
        )

    preconditioned, zero = preconditioner(rhs), jnp.zeros((), rhs.dtype)
    first = _State(
        jnp.zeros((), int), jnp.zeros_like(rhs), rhs, preconditioned, rhs @ preconditioned, zero
    )
    last = jax.lax.while_loop(unfinished, iterate, first)
    # A right side that is not finite ends the loop at once, and must not pass for a zero one.
    solution = jnp.where(jnp.isfinite(last.energy), last.solution, jnp.nan)
    residual = jnp.sqrt(_ratio(last.residual @ last.residual, rhs @ rhs))
    return solution, CgInfo(last.iterations, residual)


def _ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, or 0 where the bottom is 0, as it is once CG has converged exactly."""
    return jnp.where(bottom == 0, 0, top / jnp.where(bottom == 0, 1, bottom))
