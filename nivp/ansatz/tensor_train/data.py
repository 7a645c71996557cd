"""What the coefficients, sources and boundary values ask of a layer, whatever the solution does."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import roots_legendre
from sympy import Expr

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.grid import GridAxis
from nivp.ansatz.tensor_train.resolution import fewest
from nivp.basis.orthogonal import Layer
from nivp.basis.spectral import SpectralLayer
from nivp.problem.features import AxisFeatures, Features
from nivp.problem.language.program import Program
from nivp.problem.model import Axis

CELL_NODES = 12
MOST_CELLS = 256  # from the features: tables over two axes must fit in memory
DATA_ERROR = 1e-3  # to which a known factor is held; the solution's own detail asks for the rest
NODES_PER_WIDTH = 1.5  # of a peak that does not separate, and so is seen only at the nodes
TIMES = 8  # at which the factors are looked at


def fine_rule(
    edges: Sequence[float] | np.ndarray, fineness: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of a Gauss rule on each cell between the edges."""
    cuts, (roots, weights) = np.unique(edges), roots_legendre(round(fineness * CELL_NODES))
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (roots + 1)).ravel(), (halves * weights).ravel()


def rule_for(
    layer: Layer, features: AxisFeatures, fineness: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """A rule that integrates the layer's functions against data with these features."""
    own, inner = layer.nodes[2:-1:5], features.edges
    gaps = np.diff(inner, prepend=-np.inf, append=np.inf)
    finer = np.minimum(gaps[1:], gaps[:-1]) < 4 * layer.length / layer.count
    inner = np.concatenate([inner[finer][:: 1 + finer.sum() // MOST_CELLS], features.breaks])
    return fine_rule(
        [layer.low, *own, *inner[(inner > layer.low) & (inner < layer.high)], layer.high], fineness
    )


def source_rule(
    equation: Equation, axis: int, line: GridAxis
) -> tuple[np.ndarray, np.ndarray | None]:
    """Where to evaluate a source, and the matrix that projects it on the layer, unless it is so
    gentle that its values at the nodes will do."""
    layer, features = line.layer, _features(equation, axis, line.reach.limits)[0]
    if any(line.cut) or (features.smooth and features.finest > 8 * layer.length / layer.count):
        return layer.nodes, None
    nodes, weights = rule_for(layer, features)
    return nodes, layer.fit(nodes, weights)


def data_count(equation: Equation, axis: int, line: GridAxis, most: int) -> tuple[int, float]:
    """The least count, up to `most`, that holds the data along an axis, and the relative error
    that the rest may cause unseen."""
    if isinstance(line.layer, SpectralLayer):
        line = replace(line, layer=replace(line.layer, periodic=line.reach.periodic))
    return _data_count(equation, axis, line.resized(fewest(line)), most)


@lru_cache(maxsize=1024)
def _data_count(equation: Equation, axis: int, line: GridAxis, most: int) -> tuple[int, float]:
    pde, layer, factors = equation.pde, line.layer, _factors(equation)[axis]
    features, unseparated = _features(equation, axis, line.reach.limits)
    widths = [w for low, high, w in unseparated.narrow if low < layer.high and high > layer.low]
    finest = min(unseparated.wavelength / 3, *(width / NODES_PER_WIDTH for width in widths), np.inf)
    sampled = _count_for_spacing(line, finest)
    layer = line.resized(int(np.clip(sampled, fewest(line), most))).layer
    unseen = float(sampled > 3 * most)  # the widths may be a few times too small
    times = pde.start + (pde.end - pde.start) * (np.arange(TIMES)[:, None] * 0.618034 % 1)
    while factors:
        nodes, weights = rule_for(layer, features)
        rows = Program(dict(enumerate(factors)))({}, [nodes] * pde.dimension, times, np).values()
        values = np.nan_to_num(
            [np.broadcast_to(row, (TIMES, len(nodes))) for row in rows], posinf=0, neginf=0
        )
        missed = _missed(layer, values, nodes, weights)
        if isinstance(layer, SpectralLayer) and layer.periodic:
            # A coefficient need not be periodic, as v in v ∂f/∂x is not. It is exact at the nodes,
            # and if the field is not small at the seam, the field's own detail shows that.
            inside = _missed(replace(layer, periodic=False), values, nodes, weights)
            missed = np.where(list(factors.values()), np.minimum(missed, inside), missed)
        if missed.max() < DATA_ERROR**2:
            break
        if layer.count >= most:
            # A source is projected, and the solution shows what that loses, except of a pure wave.
            # A coefficient is sampled, which misplaces a jump by the square of the share missed.
            waves = features.wavelength < 3 * layer.length / most
            unseen = max(unseen, float(np.max(missed * [waves or c for c in factors.values()])))
            break
        layer = line.resized(min(int(1.3 * layer.count), most)).layer
    return layer.count, unseen


def _count_for_spacing(line: GridAxis, spacing: float) -> float:
    """How many nodes, even in the axis's coordinate, lie this close in the box."""
    y, reach, layer = line.reach.coordinate, line.reach, line.layer
    if not line.polynomial:
        return layer.length / spacing
    return float((y(layer.high) - y(layer.low)) / spacing / y.slope((reach.low + reach.high) / 2))


def _missed(layer: Layer, values: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The share of the square of each factor (factors, times, nodes) that a layer cannot hold."""
    lost = values - values @ layer.fit(nodes, weights).T @ layer(nodes).T
    weights = weights * layer.density(nodes)
    return np.max(lost**2 @ weights / (values**2 @ weights + 1e-300), axis=1)


@lru_cache(maxsize=4)
def _factors(equation: Equation) -> list[dict[Expr, bool]]:
    """By axis, and last for time: each known factor, and whether it is part of a coefficient."""
    found: list[dict[Expr, bool]] = [{} for _ in range(equation.pde.dimension + 1)]
    for monomial in (each for polynomial in equation.polynomials() for each in polynomial):
        for axis, tree in monomial.factors:
            found[axis][tree] = found[axis].get(tree, False) or bool(monomial.atoms)
    return found


@lru_cache(maxsize=1024)
def _features(equation: Equation, axis: int, limits: tuple[float, float]) -> list[AxisFeatures]:
    """Those of the axis's own factors, and of what does not separate."""
    pde = equation.pde
    axes = [Axis(each.name, *limits) if k == axis else each for k, each in enumerate(pde.axes)]
    groups = list(_factors(equation)[axis]), equation.unseparated
    return [Features(trees, axes, pde.start, pde.end).along(axis) for trees in groups]
