"""The right side f of the equation at a point, and the residual J v - f of equation 1."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.galerkin.derivatives import partials
from nivp.problem.model import Partial, Pde
from nivp.stepping.dynamics import Defect


def rates(pde: Pde, fields: Sequence[Callable[[Array], Array]], point: Array, t: Array) -> Array:
    """The right side f of u_t = f at one point.

    Args:
        pde: The problem.
        fields: For each of its fields, the function point -> value.
        point: (d,).
        t: The time.

    Returns:
        f, (fields,).
    """
    known: dict[Partial, Array] = {}
    for name, field in zip(pde.fields, fields, strict=True):
        wanted = [axes for own, axes in pde.partials if own == name]
        known |= {(name, axes): value for axes, value in partials(field, point, wanted).items()}
    rate = pde.rate(known, list(point), t, jnp)
    return jnp.stack([jnp.asarray(rate[name], point.dtype).reshape(()) for name in pde.fields])


class Balance(NamedTuple):
    """The terms of the equation on n samples, each times the root of its sample's weight.

    Each member is (n,), or (n, fields) for several fields.
    """

    lacking: np.ndarray  # the residual f - J v
    rates: np.ndarray  # f
    values: np.ndarray  # u, less its offset
    whole: np.ndarray  # u


def defect_of(balances: Sequence[Balance], floors: np.ndarray) -> Defect:
    """The Monte Carlo norms of all fields, with sizes no smaller than the `floors`."""
    with np.errstate(all="ignore"):  # the integrator deals with what is not finite
        residual, rate, size, norm = np.column_stack([np.linalg.norm(b, axis=1) for b in balances])
    return Defect(residual, rate, np.maximum(size, floors), norm)
