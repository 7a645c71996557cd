"""Which problems a linearised network suits, and its Fourier features. It imports no JAX.

A linearised network, N(θ₀) + J(θ₀)(θ - θ₀), has no curvature, so weak directions cost no steps.
But it cannot move its units after a narrow feature. So it serves where its Fourier features
resolve the solution throughout the box, or where it can give a logarithm, which is broad.
"""

import math

import numpy as np

from nivp.ansatz.mlp.paths.scope import kinks
from nivp.ansatz.scales import OFFSET_DEVIATIONS
from nivp.ansatz.sizing import wavenumbers
from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.probes import at_points, moments, scatter
from nivp.problem.analysis.shocks import steepening_axes
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.sampling.quasi import kronecker

PROBES = 4096  # points on which the data and the rate are tested
FILLED = 3  # dimensions up to which the wave vectors fill a ball
# Samples for each Fourier mode of the box within that ball. The network's own slopes multiply the
# features and about double their wavenumbers, and the samples must integrate those products.
SAMPLES_A_MODE = (8, 24, 24)
REACH = 4.0  # of a Gaussian's spectrum, in its root-mean-square wavenumbers
# Wave vectors along an axis, above FILLED dimensions. Between walls, five hold a drift's boundary
# layer to 2e-3 in one dimension.
WALLED_WAVES, PERIODIC_WAVES, OPEN_WAVES = 5, 4, 1
# The features' own weight in the tangent space, beside that of their products with the slopes.
# Near walls those products are fitted on few samples, and too much of them makes the tails blow up.
EMPHASIS, WALLED_EMPHASIS = 10.0, 100.0
RADIUS_OVER_KNEE = 3  # up to FILLED dimensions: the largest wave vector over the amplitudes' knee
# Above FILLED dimensions the wave vectors along an axis are multiples of a spacing. If the axis is
# not periodic, the longest wave exceeds it, so that the two faces can differ.
PERIODIC_SPACING, SPACING = 0.5, 0.375
AXIS_KNEE, AXIS_AMPLITUDE = 0.5, 0.3  # the knee of their amplitudes, and the amplitude below it
MOST_GAIN = 4  # on the bare coordinates beside them
GENERIC_VALUE = 0.37  # of other fields and their derivatives, at which no term is likely to vanish


def suits(pde: Pde, samples: int) -> bool:
    if pde.region or _kinked_events(pde):
        return False
    if _steepens(pde) or not all(axis.smooth for axis in find_features(pde).axes):
        return False
    return resolves(pde, samples) or has_logarithms(pde)


def resolves(pde: Pde, samples: int) -> bool:
    """Whether the box is closed, and so many samples cover the initial condition's wavenumbers."""
    faces = np.ndindex(pde.dimension, 2)
    if pde.dimension > FILLED or any(pde.is_open(n, *face) for face in faces for n in pde.fields):
        return False
    return bool(REACH * max(wavenumbers(pde)) / (4 * np.pi) <= _radius(pde.dimension, samples))


def has_logarithms(pde: Pde) -> bool:
    """Whether no grid will do, and all fields are positive and change in proportion to themselves.

    They stay positive if the problem says so, or by the maximum principle for one linear equation.
    A source or a boundary value could raise one from next to nothing, faster than its logarithm
    can follow.
    """
    principle = pde.linear and len(pde.fields) == 1 and all(len(a) <= 2 for _, a in pde.partials)
    if pde.events or pde.region:
        return False
    return pde.dimension > FILLED and all(
        (principle or name in pde.positive) and _proportional(pde, name) for name in pde.fields
    )


def walled_axes(pde: Pde) -> np.ndarray:
    """(d,): whether every field has a boundary condition on both faces."""
    return np.array([all(all(pde.sides[n][k]) for n in pde.fields) for k in range(pde.dimension)])


def waves(pde: Pde, samples: int) -> Tree:
    """Choose the Fourier features that `network.fourier_features` evaluates.

    The wave vectors fill half a ball, or lie along the axes above FILLED dimensions. Amplitudes
    fall as 1/k beyond a knee, as the paper's do.

    Returns:
        The `vectors` (m, d) in cycles over half an axis, their `amplitudes` (m,), the `gain` on the
        bare coordinates, and the `emphasis` that `Mlp.widened` takes.
    """
    dimension, periodic = pde.dimension, np.array([axis.periodic for axis in pde.axes])
    if dimension <= FILLED:
        radius = _radius(dimension, samples)
        vectors, knee = radius * _half_ball(dimension, samples), radius / RADIUS_OVER_KNEE
        gain, top, emphasis = 1.0, 1.0, EMPHASIS
    else:
        walled = walled_axes(pde)
        counts = np.where(walled, WALLED_WAVES, np.where(periodic, PERIODIC_WAVES, OPEN_WAVES))
        rows = zip(counts, np.diag(np.where(periodic, PERIODIC_SPACING, SPACING)), strict=True)
        vectors, knee = np.array([j * row for n, row in rows for j in range(1, n + 1)]), AXIS_KNEE
        gain = float(np.clip(np.mean(wavenumbers(pde)) / np.sqrt(2), 1, MOST_GAIN))
        top = AXIS_AMPLITUDE
        emphasis = WALLED_EMPHASIS if walled.any() else EMPHASIS
    vectors = np.where(periodic, np.round(2 * vectors) / 2, vectors)
    amplitudes = top / np.hypot(1, np.linalg.norm(vectors, axis=1) / knee)
    return {"vectors": vectors, "amplitudes": amplitudes, "gain": gain, "emphasis": emphasis}


def _kinked_events(pde: Pde) -> bool:
    return any(kinks(tree) for event in pde.events for tree in event.trees.values())


def _steepens(pde: Pde) -> bool:
    """Whether the solution sets its own speed, so that a front may outgrow the Fourier features."""
    drifts = (tree for (_, (_, axes)), tree in pde.rate.jacobian.trees.items() if len(axes) == 1)
    return bool(steepening_axes(pde)) or any(
        jets(tree) and not any(jet.partial[1] for jet in jets(tree)) for tree in drifts
    )


def _proportional(pde: Pde, name: str) -> bool:
    """Whether a field starts positive with no offset, and has no source or boundary data."""
    if any(not c.homogeneous for pair in pde.sides[name] for side in pair for c in side):
        return False
    x = list(scatter(pde.axes, PROBES))
    values = at_points(pde.initial[name], x, pde.start)
    above = values > 0
    if name in pde.log_initial:  # far from a narrow bump, the values underflow
        above |= (values == 0) & np.isfinite(at_points(pde.log_initial[name], x, pde.start))
    # An offset would hide what varies.
    if not above.all() or values.mean() > OFFSET_DEVIATIONS * values.std():
        return False
    state = {each: np.asarray(0.0 if each[0] == name else GENERIC_VALUE) for each in pde.partials}
    with np.errstate(all="ignore"):
        return bool(np.all(pde.rate(state, x, moments(pde, PROBES), np)[name] == 0))


def _radius(dimension: int, samples: int) -> float:
    """The radius of the ball of wave vectors that has SAMPLES_A_MODE samples for each mode."""
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    return float((samples / SAMPLES_A_MODE[dimension - 1] / ball) ** (1 / dimension) / 2)


def _half_ball(dimension: int, samples: int) -> np.ndarray:
    """Even points of half the unit ball: on a line one for each mode, else one for every two."""
    count = math.ceil(samples / SAMPLES_A_MODE[dimension - 1] / (2 if dimension == 1 else 4))
    lengths = (np.arange(1, count + 1) / count) ** (1 / dimension)
    if dimension == 1:
        return lengths[:, None]
    unit = kronecker(count, dimension - 1).T
    height = 2 * unit[1] - 1 if dimension == 3 else np.zeros(count)
    level, angle = np.sqrt(1 - height**2), np.pi * unit[0]
    return (lengths * [level * np.cos(angle), level * np.sin(angle), height][:dimension]).T
