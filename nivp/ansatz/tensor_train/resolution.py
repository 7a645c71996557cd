"""How many functions an axis needs, and where along it they are needed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.grid import Line
from nivp.basis.spectral import SpectralLayer
from nivp.problem.features import AxisFeatures, Features
from nivp.problem.language.program import Program
from nivp.problem.model import Axis

FEWEST = 7
CELL_NODES = 12
GROWTH = 1.2  # of a count or a window that has become too small
EDGE = 0.06  # the share of a window, at each end, that must stay empty
BUFFER = 0.12  # the share by which a new window is wider, at each end, than what it must hold
DATA_ERROR = (
    1e-3  # to which a factor of a coefficient or source is held; the solution asks the rest
)


class Profile(NamedTuple):
    """What varies along one axis, relative to the sizes of the fields."""

    gram: np.ndarray  # (n, n): Σ v vᴴ over its functions v, by their values at the nodes
    weights: np.ndarray  # (n,): the measure

    def tails(self, line: Line) -> np.ndarray:
        """For each mode, the norm of the part in it and in all finer ones.

        A thin layer forms where a margin ends, and never reaches the box. It is faded out first.
        """
        layer, fade = line.layer, np.ones(line.layer.count)
        for limit, cut, end in zip((layer.low, layer.high), line.cut, line.reach.ends, strict=True):
            if end.margin and not cut:
                gaps = np.abs(layer.nodes - limit)
                fade *= (gaps / (self.weights @ gaps)) ** 2
        modal = ((layer.analysis * fade) @ self.gram @ (layer.analysis * fade).T).real
        products = (modal * ((layer.synthesis.T * self.weights) @ layer.synthesis))[::-1, ::-1]
        return np.sqrt(np.abs(np.diag(products.cumsum(axis=0).cumsum(axis=1))))[::-1]


def band(count: int) -> int:
    """The finest modes, by whose weight the resolution is judged. They are of both parities."""
    return 2 * max(round(count / 20), 1)


def count_for(tails: np.ndarray, error: float) -> int:
    """The least count whose `band` would hold no more than `error`."""
    needed = int(np.flatnonzero(tails > error).max(initial=0)) + 1
    return max(needed + band(needed), FEWEST)


def support(nodes: np.ndarray, masses: np.ndarray, error: float) -> tuple[float, float]:
    """The interval outside which the squares `masses` sum to error² of the whole, on each side."""
    limit = error**2 * masses.sum()
    first = np.searchsorted(np.cumsum(masses), limit)
    last = len(nodes) - 1 - np.searchsorted(np.cumsum(masses[::-1]), limit)
    return float(nodes[max(first - 1, 0)]), float(nodes[min(last + 1, len(nodes) - 1)])


def buffered(line: Line, low: float, high: float) -> tuple[float, float]:
    """A window for this support. It passes an end of the axis only if the support nears that."""
    (least, most), length = line.reach.limits, high - low
    return (
        max(low - BUFFER * length, least if low - EDGE * length > least else -np.inf),
        min(high + BUFFER * length, most if high + EDGE * length < most else np.inf),
    )


def at_edges(line: Line, masses: np.ndarray) -> np.ndarray:
    """The root of the sum of `masses` near each end of a window; zero at an end of the axis."""
    layer = line.layer
    gaps = np.array([layer.nodes - layer.low, layer.high - layer.nodes])
    near = gaps <= np.maximum(EDGE * layer.length, gaps.min(axis=1, keepdims=True))
    return np.sqrt(near @ masses) * line.cut


def rewindowed(
    line: Line, gram: np.ndarray, error: float, at_wall: float, trim: bool
) -> tuple[Line, float]:
    """The line with a window that fits the solution, and the old window's overflow.

    That is the norm at an edge over `error`, or at the end of the axis over `at_wall`. Without
    `trim` the window only grows. The nodes keep their spacing.
    """
    layer = line.layer
    masses = np.diag(gram).real * layer.weights
    if not masses.sum() > 0:
        return line, 0.0
    # Each end is measured outwards: where it is, where it could be, and where the axis ends.
    outward = np.array([-1, 1])
    ends, limits = outward * [layer.low, layer.high], outward * line.reach.limits
    edges = at_edges(line, masses / masses.sum()) / np.where(ends < limits, error, at_wall)
    ends = np.where(line.cut, ends, np.inf)
    needed = outward * buffered(line, *support(layer.nodes, masses, error / 2))
    grown = np.where(ends < limits, np.minimum(ends + (GROWTH - 1) * layer.length, limits), np.inf)
    wanted = np.where(edges > 1, grown, np.minimum(ends, needed) if trim else ends)
    new = line.covering(-wanted[0], wanted[1], layer.count)
    if not (edges > 1).any() and new.layer.length > 0.7 * layer.length:
        return line, float(edges.max())
    # Polynomials spend some of their nodes on the ends.
    count = (
        layer.count
        * new.layer.length
        / layer.length
        * (1.2 if layer.periodic > new.layer.periodic else 1)
    )
    return replace(new, layer=new.layer.resized(max(int(np.ceil(count)), FEWEST))), float(
        edges.max()
    )


def fine_rule(edges: Sequence[float] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of a Gauss rule on each cell between the edges."""
    cuts, (roots, weights) = np.unique(edges), roots_legendre(CELL_NODES)
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (roots + 1)).ravel(), (halves * weights).ravel()


def rule_for(layer: SpectralLayer, features: AxisFeatures) -> tuple[np.ndarray, np.ndarray]:
    """A rule that integrates the layer's functions against data with these features."""
    own, inner = layer.nodes[2:-1:5], features.edges
    gaps = np.diff(inner, prepend=-np.inf, append=np.inf)
    finer = np.minimum(gaps[1:], gaps[:-1]) < 4 * layer.length / layer.count
    inner = np.concatenate([inner[finer], features.breaks])
    return fine_rule(
        [layer.low, *own, *inner[(inner > layer.low) & (inner < layer.high)], layer.high]
    )


def data_features(equation: Equation, axis: int, line: Line) -> AxisFeatures:
    """Those of the known factors along an axis, in the equations and the boundary data."""
    return _features(equation, axis, line.reach.limits)


def source_rule(equation: Equation, axis: int, line: Line) -> tuple[np.ndarray, np.ndarray | None]:
    """Where to evaluate a source, and the matrix that projects it on the layer, unless it is so
    gentle that its values at the nodes will do."""
    layer, features = line.layer, data_features(equation, axis, line)
    if any(line.cut) or (features.smooth and features.finest > 8 * layer.length / layer.count):
        return layer.nodes, None
    nodes, weights = rule_for(layer, features)
    return nodes, layer.fit(nodes, weights)


def data_count(equation: Equation, axis: int, line: Line, most: int) -> tuple[int, float]:
    """The least count that holds the known factors along an axis, and the share that it misses."""
    layer = replace(line.layer, periodic=line.reach.periodic).resized(FEWEST)
    return _data_count(equation, axis, replace(line, layer=layer), most)


@lru_cache(maxsize=1024)
def _data_count(equation: Equation, axis: int, line: Line, most: int) -> tuple[int, float]:
    pde, layer, program = (
        equation.pde,
        line.layer,
        Program(dict(enumerate(_factors(equation)[axis]))),
    )
    times = pde.start + (pde.end - pde.start) * (np.arange(8)[:, None] * 0.618034 % 1)
    while program.trees:
        nodes, weights = rule_for(layer, data_features(equation, axis, line))
        rows = program({}, [nodes] * pde.dimension, times, np).values()
        values = np.nan_to_num(np.vstack(list(rows)).T, posinf=0, neginf=0)
        lost = values - layer(nodes) @ (layer.fit(nodes, weights) @ values)
        missed = float(np.sqrt(np.max(weights @ lost**2 / (weights @ values**2 + 1e-300))))
        if missed < DATA_ERROR or layer.count >= most:
            return layer.count, missed
        layer = layer.resized(min(int(1.3 * layer.count), most))
    return FEWEST, 0.0


@lru_cache(maxsize=4)
def _factors(equation: Equation) -> list[list]:
    found: list[dict] = [{} for _ in range(equation.pde.dimension + 1)]  # the last is for TIME
    for polynomial in equation.polynomials():
        for axis, tree in (factor for monomial in polynomial for factor in monomial.factors):
            found[axis][tree] = None
    return [list(trees) for trees in found]


@lru_cache(maxsize=1024)
def _features(equation: Equation, axis: int, limits: tuple[float, float]) -> AxisFeatures:
    pde = equation.pde
    axes = [Axis(each.name, *limits) if k == axis else each for k, each in enumerate(pde.axes)]
    return Features(_factors(equation)[axis], axes, pde.start, pde.end).along(axis)
