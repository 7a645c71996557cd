"""The points at which a problem is tried, and the test that its data are finite there."""

import numpy as np

from nivp.errors import InputError
from nivp.problem.analysis.probes import (
    at_points,
    point_text,
    scatter,
)
from nivp.problem.model import Pde

POINTS = 2048
MISMATCH = 1e-3  # of a field's range: a smaller contradiction is not worth a note
CAUSES = (
    "Look for a division by zero, an overflow, or a root or logarithm of a negative number; "
    "where(condition, a, b) can give such points a value."
)


def require_finite(
    values: np.ndarray, pde: Pde, x: np.ndarray, what: str, remedy: str
) -> np.ndarray:
    """Return the values, or refuse them, naming the first of the points (d, n) that is bad."""
    if not np.isfinite(values).all():
        place = point_text(pde, x, np.argmin(np.isfinite(values)))
        raise InputError(f"{what} is not finite at {place}. {remedy}")
    return values


def initial_values(pde: Pde, name: str, x: np.ndarray) -> np.ndarray:
    values = at_points(pde.initial[name], list(x), pde.start)
    return require_finite(values, pde, x, f"initial.{name}: the initial condition", CAUSES)


def face_point_count(pde: Pde) -> int:
    """How many points try one face. The more faces there are, the fewer each gets."""
    return POINTS // max(pde.dimension, 8)


def points_on_face(pde: Pde, axis: int, position: float) -> np.ndarray:
    """(d, n) sample points with one coordinate fixed."""
    x = scatter(pde.axes, 1 if pde.dimension == 1 else face_point_count(pde))
    x[axis] = position
    return x
