"""A value on the curved edge of a region, built into any network N: u = lift + factor · N.

The factor holds the region's level function, which vanishes on the edge (Kantorovich's method).
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from nivp.boundary.constraints import Constraints
from nivp.boundary.lift import Function
from nivp.problem.analysis.probes import at_points, scatter_within
from nivp.problem.model import Pde

PROBES = 1024  # among which the level's greatest value is looked for
CORNER = 1e-12  # keeps the blend defined where the edge meets a face


def region_factor(pde: Pde, box: Constraints) -> Callable[[Array], Array]:
    """point (d,) -> a number of at most about one, and zero on the edge and on the box's walls."""
    level = _level(pde)
    return lambda point: level(point) * box.factor(point)


def region_lift(pde: Pde, name: str, on_faces: Function, box: Constraints) -> Function:
    """(point, t) -> a value that is right on the edge, and equals `on_faces` on the box's walls."""
    assert pde.region is not None
    value, level = pde.region.values[name], _level(pde)

    def on_edge(point: Array, t: Array) -> Array:
        return jnp.asarray(value(list(point), t, jnp), point.dtype).reshape(())

    def blended(point: Array, t: Array) -> Array:
        from_edge, from_faces = jnp.maximum(level(point), 0), box.factor(point)
        share = from_edge / (from_edge + from_faces + CORNER)
        return on_edge(point, t) + share * (on_faces(point, t) - on_edge(point, t))

    return blended if box.wall.any() else on_edge


def _level(pde: Pde) -> Callable[[Array], Array]:
    assert pde.region is not None
    level = pde.region.level
    peak = float(at_points(level, list(scatter_within(pde, PROBES)), 0.0).max())
    return lambda point: jnp.asarray(level(list(point), 0.0, jnp), point.dtype).reshape(()) / peak
