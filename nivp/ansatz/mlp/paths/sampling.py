"""Where the network is fitted: on the paths that leave the box.

The answer in the box at the end is a mean of the present solution over these paths. A misfit that
is orthogonal to the network's tangent space under their measure mostly averages out of it.
"""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp.paths.process import Process
from nivp.ansatz.mlp.paths.solution import Model, Solution, with_gradient
from nivp.ansatz.mlp.paths.step import normals, shaken

SHRUNK = 0.4  # the share of paths that begin in a smaller box, on the diagonal of the whole
SHORTER = 0.4  # the share of paths that begin before the end, for the times saved on the way
PRESENT = 0.4  # the share of those that begin at the present time, and so stay in the box
SUBSTEPS, MOST_SUBSTEPS = 12, 256  # of a path whose coefficients vary; more for a stiff drift
SUBSTEPS_PER_DECAY = 4  # the fewest in the time 1/|λ| of the fastest mode of the affine drift
STRONGEST_STEERING = 1.25  # each path takes a random multiple, up to this, of the steering


def starts(model: Model, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points y (d, count) of the box.

    In many dimensions no uniform point is near the centre or has like coordinates, though that is
    where users look. So some points are drawn towards a random place on the diagonal.
    """
    low, high = model.process.box
    unit, (coin, size, place) = rng.random((len(low), count)), rng.random((3, count))
    size = np.where(coin < SHRUNK, size**2, 1)
    x = low + (high - low) * (size * unit + (1 - size) * place)
    return np.asarray(model.chart.coordinates(x, np), model.dtype)


def samples(
    solution: Solution, t: float, count: int, rng: np.random.Generator, shorter: float = SHORTER
) -> np.ndarray:
    """(d, count): where paths from the box at later times are at the time t.

    The later solution, which would steer them, is not known yet. The present one stands in for it.
    """
    model, (coin, part, strength) = solution.model, rng.random((3, count))
    later = np.maximum(part - PRESENT, 0) / (1 - PRESENT)
    duration = max(model.pde.end - t, 0) * np.where(coin < shorter, later, 1)
    y = starts(model, count, rng)
    for index, event in enumerate(model.pde.events):
        for time in (time for time in event.times[::-1] if event.reads and time >= t):
            jumping = replace(solution, time=model.dtype.type(time), events=(index,))
            there, _ = through_event(jumping, y, rng.random(count, model.dtype))
            y = np.where(time <= t + duration, there, y)
    substeps = _substeps(model.process)
    guide = solution if model.process.steered else Solution({}, solution.time, model)
    for index in range(substeps):
        now = t + duration * (1 - (index + 0.5) / substeps)
        rows = np.array([now, duration / substeps, STRONGEST_STEERING * strength], model.dtype)
        y = _substep(guide, y, rows, normals(model, count, rng))
    return np.asarray(y)


@jax.jit
def through_event(solution: Solution, y: Array, chance: Array) -> tuple[Array, Array]:
    """Take paths back through the solution's last event.

    The new value depends on the old ones at one or more places, with slopes gⱼ. A path goes to
    place j with a probability in proportion to |gⱼ|.

    Args:
        solution: With at least one event.
        y: The points, (d, n).
        chance: Uniform numbers in [0, 1), (n,).

    Returns:
        The points (d, n), and the factor Σ|gⱼ| sign(gⱼ) on an error there, (n,).
    """
    places: list[Array] = []

    def record(there: Array, values: Array) -> Array:
        places.append(there)
        return values

    solution.event(y, record)
    if not places:
        return y, jnp.zeros_like(y[0])

    def nudged(nudges: Array) -> Array:
        rows = iter(nudges)
        return solution.event(y, lambda _, values: values + next(rows)).sum()

    slopes = jnp.nan_to_num(jax.grad(nudged)(jnp.zeros((len(places), y.shape[1]), y.dtype)))
    sums = jnp.cumsum(jnp.abs(slopes), axis=0)
    chosen = jnp.argmax(sums > chance * sums[-1], axis=0)[None]
    sign = jnp.sign(jnp.take_along_axis(slopes, chosen, axis=0)[0])
    return jnp.take_along_axis(jnp.stack(places), chosen[None], axis=0)[0], sign * sums[-1]


@jax.jit
def _substep(guide: Solution, y: Array, rows: Array, normal: Array) -> Array:
    """Move paths y (d, n) by one step: the midpoint rule in the drift, and Euler's in the noise.

    `rows` (3, n) holds each path's time, its step, and its multiple of the steering ∂R/∂∇u, which
    is that of the solution `guide`. `normal` (r, n) holds standard normal numbers.
    """
    process, (t, h, strength) = guide.model.process, rows
    steering = jnp.zeros((), y.dtype)
    if process.steered:
        steering = strength * process.steering(y, t, *with_gradient(guide, y))
    middle = y + h / 2 * (process.drift(y, t) + steering)
    moved = shaken(process, y + h * (process.drift(middle, t) + steering), t, h, normal)
    return jnp.where(jnp.isfinite(moved), moved, y)


def _substeps(process: Process) -> int:
    matrix, _, exact = process.affine_drift
    constant = exact and not matrix.any() and process.constant_volatility is not None
    if constant and not process.steered:
        return 1
    stiffness = np.abs(np.linalg.eigvals(matrix)).max() * (process.pde.end - process.pde.start)
    return min(max(SUBSTEPS, math.ceil(SUBSTEPS_PER_DECAY * stiffness)), MOST_SUBSTEPS)
