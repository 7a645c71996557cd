"""What the coefficients, sources and boundary values ask of a basis, whatever the solution does."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Expr

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.grid import GridAxis
from nivp.ansatz.tensor_train.resolution import fewest
from nivp.basis.orthogonal import NodalBasis
from nivp.basis.quadrature import composite_gauss
from nivp.basis.spectral import SpectralBasis
from nivp.problem.analysis.features import AxisFeatures, Features
from nivp.problem.language.program import Program
from nivp.problem.model import Axis

CELL_NODES = 12  # of the Gauss rule on each cell
NODES_PER_CELL = 5  # of the basis, between the edges of two cells
MOST_CELLS = 256  # from the features: tables over two axes must fit in memory
DATA_ERROR = 1e-3  # to which a known factor is held; the solution's own detail asks for the rest
NODES_PER_WIDTH = 1.5  # of a peak that does not separate, and so is seen only at the nodes
NODES_PER_WAVE = 3  # that a wave needs to be seen
TIMES = 8  # at which the factors are looked at
GOLDEN = 0.618034  # multiples of the golden ratio spread those times, and match no period
# In spacings of the basis's nodes: a feature below the first width gets cells of its own, and a
# source with none below the second is only sampled at the nodes.
NARROW_SPACINGS, GENTLE_SPACINGS = 4, 8
WIDTH_DOUBT = 3  # the factor by which the width of a feature may be understated
GROWTH = 1.3  # of the count, while the basis does not hold the data


def fine_rule(
    edges: Sequence[float] | np.ndarray, fineness: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of a Gauss rule on each cell between the edges."""
    nodes, weights = composite_gauss(np.unique(edges), round(fineness * CELL_NODES))
    return nodes.ravel(), weights.ravel()


def rule_for(
    basis: NodalBasis, features: AxisFeatures, fineness: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """A rule that integrates the basis's functions against data with these features."""
    own, inner = basis.nodes[2:-1:NODES_PER_CELL], features.edges
    gaps = np.diff(inner, prepend=-np.inf, append=np.inf)
    finer = np.minimum(gaps[1:], gaps[:-1]) < NARROW_SPACINGS * basis.length / basis.count
    inner = np.concatenate([inner[finer][:: 1 + finer.sum() // MOST_CELLS], features.breaks])
    return fine_rule(
        [basis.low, *own, *inner[(inner > basis.low) & (inner < basis.high)], basis.high], fineness
    )


def source_rule(
    equation: Equation, axis: int, grid_axis: GridAxis
) -> tuple[np.ndarray, np.ndarray | None]:
    """Where to evaluate a source, and the matrix that projects it on the basis, unless it is so
    gentle that its values at the nodes will do."""
    basis, features = grid_axis.basis, _features(equation, axis, grid_axis.reach.limits)[0]
    if any(grid_axis.cut) or (
        features.smooth and features.finest > GENTLE_SPACINGS * basis.length / basis.count
    ):
        return basis.nodes, None
    nodes, weights = rule_for(basis, features)
    return nodes, basis.fit(nodes, weights)


def data_count(equation: Equation, axis: int, grid_axis: GridAxis, most: int) -> tuple[int, float]:
    """Find how many functions an axis needs for the known factors of the equations.

    Returns:
        The least count, up to `most`, whose basis holds each factor to DATA_ERROR. Then the
        relative error that a shortfall may cause without showing in the solution's own detail.
    """
    if isinstance(grid_axis.basis, SpectralBasis):
        grid_axis = replace(
            grid_axis, basis=replace(grid_axis.basis, periodic=grid_axis.reach.periodic)
        )
    return _data_count(equation, axis, grid_axis.resized(fewest(grid_axis)), most)


@lru_cache(maxsize=1024)
def _data_count(equation: Equation, axis: int, grid_axis: GridAxis, most: int) -> tuple[int, float]:
    pde, basis, factors = equation.pde, grid_axis.basis, _factors(equation)[axis]
    features, unseparated = _features(equation, axis, grid_axis.reach.limits)
    widths = [w for low, high, w in unseparated.narrow if low < basis.high and high > basis.low]
    finest = min(
        unseparated.wavelength / NODES_PER_WAVE,
        *(width / NODES_PER_WIDTH for width in widths),
        np.inf,
    )
    sampled = _count_for_spacing(grid_axis, finest)
    basis = grid_axis.resized(int(np.clip(sampled, fewest(grid_axis), most))).basis
    unseen = float(sampled > WIDTH_DOUBT * most)
    times = pde.start + (pde.end - pde.start) * (np.arange(TIMES)[:, None] * GOLDEN % 1)
    while factors:
        nodes, weights = rule_for(basis, features)
        rows = Program(dict(enumerate(factors)))({}, [nodes] * pde.dimension, times, np).values()
        values = np.nan_to_num(
            [np.broadcast_to(row, (TIMES, len(nodes))) for row in rows], posinf=0, neginf=0
        )
        missed = _missed(basis, values, nodes, weights)
        if isinstance(basis, SpectralBasis) and basis.periodic:
            # A coefficient need not be periodic, as v in v ∂f/∂x is not. It is exact at the nodes,
            # and if the field is not small at the seam, the field's own detail shows that.
            inside = _missed(replace(basis, periodic=False), values, nodes, weights)
            missed = np.where(list(factors.values()), np.minimum(missed, inside), missed)
        if missed.max() < DATA_ERROR**2:
            break
        if basis.count >= most:
            # A source is projected, and the solution shows what that loses, except of a pure wave.
            # A coefficient is sampled, which misplaces a jump by the square of the share missed.
            waves = features.wavelength < NODES_PER_WAVE * basis.length / most
            unseen = max(unseen, float(np.max(missed * [waves or c for c in factors.values()])))
            break
        basis = grid_axis.resized(min(int(GROWTH * basis.count), most)).basis
    return basis.count, unseen


def _count_for_spacing(grid_axis: GridAxis, spacing: float) -> float:
    """How many nodes, even in the axis's coordinate, lie this close in the box."""
    y, reach, basis = grid_axis.reach.coordinate, grid_axis.reach, grid_axis.basis
    if not grid_axis.polynomial:
        return basis.length / spacing
    return float((y(basis.high) - y(basis.low)) / spacing / y.slope((reach.low + reach.high) / 2))


def _missed(
    basis: NodalBasis, values: np.ndarray, nodes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The share of the square of each factor (factors, times, nodes) that a basis cannot hold."""
    lost = values - values @ basis.fit(nodes, weights).T @ basis(nodes).T
    weights = weights * basis.density(nodes)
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
