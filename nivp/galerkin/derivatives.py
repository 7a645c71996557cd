"""Spatial derivatives of a pointwise function, by forward-mode differentiation."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Axes = tuple[int, ...]


def partials(
    function: Callable[[Array], Array], point: Array, wanted: Sequence[Axes]
) -> dict[Axes, Array]:
    """Partial derivatives of a function at one point, by nested forward-mode differentiation.

    Derivatives of one pattern, such as all the ∂²/∂xᵢ², are one batched computation, so the
    program does not grow with the dimension. Lower orders come out of higher ones for free.

    Args:
        function: A point (d,) -> its value.
        point: (d,).
        wanted: The sorted axes of each derivative: (0, 0, 1) is ∂³/∂x²∂y, and () is the value.

    Returns:
        Each of those by its axes, in the shape of the function's value.
    """
    implied = {axes[:order] for axes in wanted for order in range(len(axes))}
    groups: dict[Axes, list[Axes]] = defaultdict(list)
    for axes in sorted(set(wanted) - implied - {()}):
        distinct = list(dict.fromkeys(axes))
        groups[tuple(distinct.index(axis) for axis in axes)].append(axes)

    found: dict[Axes, Array] = {(): function(point)} if () in wanted else {}
    for pattern, members in groups.items():
        chosen = np.array([list(dict.fromkeys(axes)) for axes in members])
        directions = jnp.asarray(np.eye(len(point))[chosen], point.dtype)
        jets = jax.vmap(
            lambda rows, pattern=pattern: _jet(function, [rows[k] for k in pattern])(point)
        )(directions)
        for index, axes in enumerate(members):
            for order in range(1, len(axes) + 1):
                if axes[:order] in wanted and axes[:order] not in found:
                    found[axes[:order]] = jets[order][index]
    return {axes: found[axes] for axes in wanted}


def _jet(
    function: Callable[[Array], Array], directions: list[Array]
) -> Callable[[Array], list[Array]]:
    """x -> [f, D₁f, D₂D₁f, ...] for the derivatives Dₖ along the directions."""
    if not directions:
        return lambda point: [function(point)]
    lower = _jet(function, directions[:-1])

    def jet(point: Array) -> list[Array]:
        values, slopes = jax.jvp(lower, (point,), (directions[-1],))
        return [*values, slopes[-1]]

    return jet
