"""How far a solution is from a steady state, or why it has none, from its changes over time.

The solution is compared with itself at times that grow by the factor `WINDOW_RATIO`. If the last
change is d and the changes fall by the factor q, those to come add up to d q / (1 − q). That is
exact for an algebraic approach, and too much for an exponential one.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nivp.problem.model import Pde
from nivp.solver.snapshot import Snapshot

WINDOW_RATIO = 1.5
GRID_POINTS, SAMPLES = (512, 4096, 8192), 1024  # for a norm, by dimension and above three
ROUNDING = 1e-13  # a relative change that is none
FLOOR = 1e-6  # of the largest field, against which the changes of a smaller one are measured
RECENT = 6  # windows, over which a drift or an oscillation must show
ALIGNED = 0.9999  # the cosine between two changes from which on they are the same drift
SUSTAINED = 0.98  # the share of its speed that a drift keeps over those windows
# The growth that no steady state can follow: of a linear problem in one window, and of any in all.
LINEAR_GROWTH, ANY_GROWTH = 1e3, 1e15


class Window(NamedTuple):
    """What happened between two comparisons. Checkpoints hold these members, in this order."""

    end: float  # the time since the march began
    change: float  # relative, of the worst field
    cosine: float  # between this change and the one before
    size: float  # the root mean square of all the fields, at the end
    gain: float  # that size over the one before


def compared(pde: Pde, states: Sequence[Snapshot], seed: int) -> Window:
    """The window that ends at the last of two or three states, with norms over the box."""
    last, name = states[-1], pde.fields[0]
    points = np.empty((0, pde.dimension))
    if pde.dimension > 3:  # in proportion to the first field, which may be a narrow bump
        points = last.measures(rough=True).sample(name, SAMPLES, np.random.default_rng(seed))
    if len(points):
        weights = 1 / np.maximum(np.abs(last.values(points)[name]), 1e-300)
    else:
        points, weights = last.quadrature(GRID_POINTS[min(pde.dimension, 3) - 1], seed)
    root = np.sqrt(weights / weights.sum())
    read = (state.values(points) for state in states)
    values = np.array([[root * found[field] for field in pde.fields] for found in read])
    norms = np.linalg.norm(values[-2:], axis=2)
    scales = np.maximum(norms.max(axis=0), FLOOR * norms.max()) + 1e-300
    changes = np.diff(values, axis=0) / scales[:, None]
    lengths = np.linalg.norm(changes, axis=(1, 2))
    cosine = np.sum(changes[0] * changes[-1]) / (lengths[0] * lengths[-1] + 1e-300)
    before, size = np.linalg.norm(norms, axis=1)
    change = np.linalg.norm(changes[-1], axis=1).max()
    gain = size / before if before else 1.0
    return Window(last.time, float(change), float(cosine), float(size), float(gain))


def distance(windows: Sequence[Window], noise: float) -> float:
    """The relative distance from the steady state; infinite unless the changes are falling.

    Changes within the solver's own `noise` need not fall, so long as they do not grow with the
    windows as those of a slow drift do.
    """
    if len(windows) < 3:
        return math.inf
    first, second, last = (max(window.change, ROUNDING) for window in windows[-3:])
    ratio = max(last / second, second / first)
    falling = last * ratio / (1 - ratio) if ratio < 1 else math.inf
    resting = max(first, second, last) <= noise and last < WINDOW_RATIO * first
    return min(falling, max(second, last) if resting else math.inf)


def growth(pde: Pde, windows: Sequence[Window]) -> str | None:
    """In words, a growth that rules a steady state out."""
    total = math.prod(window.gain for window in windows)
    if not (total > ANY_GROWTH or (pde.linear and windows[-1].gain > LINEAR_GROWTH)):
        return None
    rate = math.log(windows[-1].gain) / (windows[-1].end - (windows[-2].end if windows[1:] else 0))
    return (
        f"the solution grows without bound, lately at the rate {rate:.3g}. If its shape is what "
        "you want, add `normalize`; otherwise check the sign of the reaction."
    )


def unrest(windows: Sequence[Window], noise: float) -> str | None:
    """In words, a drift or an oscillation that has lasted through the `RECENT` windows."""
    recent = windows[-RECENT:]
    changes = np.array([window.change for window in recent])
    if len(recent) < RECENT or changes.max() <= noise:
        return None
    lasting = changes[RECENT // 2 :].max() > 0.7 * changes[: RECENT // 2].max()
    speeds = [b.change * b.size / (b.end - a.end) for a, b in pairwise(recent)]
    aligned = all(window.cosine > ALIGNED for window in recent[1:])
    if aligned and min(speeds) > SUSTAINED * max(speeds):
        return (
            "the solution drifts at a constant rate. That happens when a source is not balanced "
            "by a sink or by a face with a given value, or when a running cost has no discount."
        )
    if lasting and sum(window.cosine < 0 for window in recent) >= 2:
        return (
            f"the solution oscillates, by {changes[RECENT // 2 :].max():.1e} of its size, and that "
            "does not die down. Add damping, or give `time` a span to see the oscillation."
        )
    return None
