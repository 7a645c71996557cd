"""Choosing the network's coordinates, features and precision, from a first set of paths."""

import jax
import jax.numpy as jnp
import numpy as np
from sympy import Expr

from nivp.ansatz.mlp.paths import sampling
from nivp.ansatz.mlp.paths.features import find_features
from nivp.ansatz.mlp.paths.process import Chart, Process
from nivp.ansatz.mlp.paths.scope import kinks
from nivp.ansatz.mlp.paths.solution import Model, Solution
from nivp.errors import SolverError
from nivp.problem.analysis.features.intervals import Ranges
from nivp.problem.analysis.probes import moments
from nivp.problem.language.trees import TIME
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings

PATHS = 4096  # from which the inputs are standardised
SHORTER_PATHS = 0.5  # the share of them that begin before the end: see `sampling.SHORTER`
MOST_QUADRATIC = 48  # axes of a full quadratic form, whose entries the samples must determine
TAPER = 0.75  # the width of the later hidden layers over that of the first
# Added to the variances of the features' principal components before they are whitened. It limits
# how far the small differences between like features are magnified.
LEAST_VARIANCE = 1e-3
ROUNDING_GROWTH = 30.0  # the least factor by which a step magnifies the rounding of its inputs
SINGLE_LEAST, SINGLE_MOST = 1e-8, 1e8  # the shortest interval and the largest end, for float32
FAR = 100.0  # times the extent of the first paths: no path leaves a box of that size


def choose_layout(pde: Pde, settings: Settings) -> Tree:
    """The layout of a `Model`."""
    chart = Chart.of(pde)
    layout: Tree = {"chart": chart._asdict(), "precision": _precision(pde, chart, settings)}
    bare = Model(pde, layout)
    start = Solution({}, pde.start, bare).typed(bare.dtype)
    rng = stream(settings.seed, "mlp paths layout")
    y = sampling.samples(start, pde.start, PATHS, rng, shorter=SHORTER_PATHS).astype(float)

    initial = [tree] if (tree := pde.initial[pde.fields[0]].tree) is not None else []
    matrix, _, affine = bare.process.affine_drift
    carried = affine and matrix.any()
    fixed = _later_trees(pde) if carried else initial + _later_trees(pde)
    network = settings.network
    layout |= {
        "range": _invariant_range(bare.process, y),
        "features": find_features(fixed, chart, y, pde.start),
        "carried": find_features(initial, chart, y, pde.start) if carried else None,
        "data": not any(kinks(tree) for tree in initial),
        "widths": [network.width, *[round(TAPER * network.width)] * (network.depth - 1)],
        "activation": network.activation,
    }
    # A quadratic cost stays quadratic under a linear drift, but with another matrix.
    costs = any(own and own["quadratics"] for own in (layout["features"], layout["carried"]))
    mixes = np.count_nonzero(matrix) > np.count_nonzero(np.diag(matrix))
    layout["quadratic"] = len(y) if costs and mixes and len(y) <= MOST_QUADRATIC else 0
    model = Model(pde, layout)
    found = np.asarray(jax.jit(model.features)(y, jnp.asarray(model.flow(pde.start))))
    if not np.isfinite(found).all():
        raise SolverError(NOT_FINITE)
    # Beside features, all the coordinates together weigh as much as one of them.
    spread = y.std(axis=1, keepdims=True) * (np.sqrt(len(y)) if len(found) else 1)
    return layout | {
        "centre": y.mean(axis=1, keepdims=True),
        "spread": spread,
        "means": found.mean(axis=1, keepdims=True),
        "whitening": _whitening(found),
    }


NOT_FINITE = (
    "The data or the equation are not finite everywhere that the paths from the box go. Define "
    "them beyond the box too, or give the faces a boundary condition."
)


def _invariant_range(process: Process, y: np.ndarray) -> list[float | None]:
    """The bounds on u that the maximum principle gives, where the Hamiltonian has a kink.

    Bounded controls spread the extreme value of the data over a flat region. They would seek out
    every undershoot of a fit there too, and those would add up from step to step.
    """
    pde = process.pde
    tree = pde.initial[process.name].tree
    if not process.kinked or tree is None or pde.events or pde.bounds:
        return [None, None]
    x = process.chart.positions(y, np)
    middle, reach = x.mean(axis=1), FAR * np.ptp(x, axis=1)
    box = dict(enumerate(zip(middle - reach, middle + reach, strict=True)))
    times, found = moments(pde, x.shape[1]), []
    for inward, extreme in zip((1, -1), Ranges(box | {TIME: (pde.start,) * 2})(tree), strict=True):
        flat = {partial: 0.0 if partial[1] else extreme for partial in pde.partials}
        rates = pde.rate(flat, list(x), times, np)[process.name]
        found.append(
            float(extreme) if np.isfinite(extreme) and np.all(inward * rates >= 0) else None
        )
    return found


def _later_trees(pde: Pde) -> list[Expr]:
    """The formulas that shape the solution after the start."""
    trees = [tree for event in pde.events for tree in event.trees.values()]
    trees += [b.tree for pair in pde.bounds.values() for b in pair if b and b.tree is not None]
    terms = pde.terms[pde.fields[0]]
    return trees + [t.coefficient * t.factor for t in terms if not (t.partial and t.partial[1])]


def _whitening(features: np.ndarray) -> np.ndarray:
    """The matrix (C + LEAST_VARIANCE · I)^(−1/2) S, (k, k), that whitens features (k, n).

    S scales each feature to unit variance, or to zero if it is constant, and C is their correlation
    matrix.
    """
    centred = features - features.mean(axis=1, keepdims=True)
    sizes = centred.std(axis=1)
    varying = sizes > 1e-12 * np.abs(features).max(axis=1, initial=0)
    scaling = np.diag(np.where(varying, 1 / np.where(varying, sizes, 1), 0))
    unit = scaling @ centred
    values, vectors = np.linalg.eigh(unit @ unit.T / features.shape[1])
    return np.asarray((vectors / np.sqrt(values + LEAST_VARIANCE)) @ vectors.T @ scaling)


def _precision(pde: Pde, chart: Chart, settings: Settings) -> str:
    """float32, unless the tolerance is tight or the box or the span lies far from zero."""
    faces = np.array([(axis.low, axis.high) for axis in pde.axes])
    intervals = np.vstack([faces, chart.coordinates(faces, np), [pde.start, pde.end]])
    offset = np.max(np.abs(intervals).max(axis=1) / np.ptp(intervals, axis=1))
    rounding = np.finfo(np.float32).eps * max(offset, ROUNDING_GROWTH)
    moderate = (
        np.ptp(intervals, axis=1).min() > SINGLE_LEAST and np.abs(intervals).max() < SINGLE_MOST
    )
    return "float32" if moderate and rounding < settings.fit.tolerance else "float64"
