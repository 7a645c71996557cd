"""A reference solution, and the error of other values against it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nivp.errors import SolverError

# A field this much smaller than it is at another time counts as zero.
_VANISHED = 1e-12


class NotConverged(SolverError):
    """Finer grids broke down or did not agree, so the problem itself may have no solution."""


@dataclass(frozen=True, eq=False)
class Reference:
    """Values on a `grid` in up to three dimensions, and at scattered `points` above.

    On a grid, `weights` has the grid's shape and each of `values` is (times, *grid). Otherwise
    `points` is (times, n, d), since they follow the solution, and `weights`, `values` and
    `standard_error` are (times, n). Either way Σ weights g estimates the mean of g over the box.
    The kind `none` has no arrays.
    """

    kind: str
    times: np.ndarray
    own_error: float | None = None  # relative L2, the worst of all times, velocities aside
    settings: dict[str, Any] = field(default_factory=dict)  # as chosen: numbers, or lists of them
    grid: tuple[np.ndarray, ...] | None = None
    points: np.ndarray | None = None
    weights: np.ndarray | None = None
    values: dict[str, np.ndarray] = field(default_factory=dict)
    standard_error: dict[str, np.ndarray] | None = None  # of Feynman-Kac values only
    dropped: str | None = None  # why there is none, though the problem allows one
    # False if grids were tried and broke down or did not agree. That casts doubt on the problem,
    # which a reference that was dropped for its cost does not.
    converged: bool = True
    own_errors: np.ndarray | None = None  # (times,), none above `own_error`; older files lack them


def relative_error(reference: Reference, index: int, name: str, values: np.ndarray) -> float:
    """The relative L2 error over the box of `values`, given where the reference is at that time.

    While a field is zero, as a velocity is at rest, the error is relative to its largest norm.
    """
    truth = reference.values[name]
    weights = _weights(reference)
    miss = norm(weights[index], np.reshape(values, truth[index].shape) - truth[index])
    size, *others = (norm(weights[i], truth[i]) for i in (index, 0, len(truth) // 2, -1))
    if size <= _VANISHED * max(others):
        size = max(map(norm, weights, truth))
    return miss / (size or 1.0)


def norm(weights: np.ndarray, values: np.ndarray) -> float:
    """√(Σ w |v|²). A value without weight, as outside a `region`, need not be a number."""
    return float(np.sqrt(np.sum(weights * np.abs(np.where(weights > 0, values, 0.0)) ** 2)))


def _weights(reference: Reference) -> np.ndarray:
    """One set a time."""
    if reference.weights is None:
        raise ValueError("a reference of kind none has nothing to compare with")
    if reference.grid is None:
        return reference.weights
    return np.broadcast_to(reference.weights, (len(reference.times), *reference.weights.shape))
