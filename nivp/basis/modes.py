"""The basis of one axis, mixed into orthonormal modes that meet its boundary conditions."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar, cast

import numpy as np
import scipy.linalg
from numpy.polynomial.legendre import legder, legvander
from scipy.special import roots_legendre

from nivp.basis.gaussian import OUTSIDE, GaussianLayer
from nivp.basis.quadrature import composite_gauss, weighted_gauss
from nivp.basis.spline import SplineLayer
from nivp.problem.model import Condition, Side

Layer = GaussianLayer | SplineLayer
SomeLayer = TypeVar("SomeLayer", bound=Layer)

# Gauss nodes for each Gaussian in the middle of an axis. Below 1 the Gram matrix loses rank; this
# is what a layer of 68 has.
MIDDLE_DENSITY = 1.15
EXTRA_NODES = 3  # in a cell, beyond the degree: one for exactness, and two against aliasing
PANEL = 6  # spacings of Gaussians, that a Gauss rule of twice as many nodes covers


@dataclass(frozen=True)
class Rule:
    """Nodes, and weights that sum to one unless they follow the density of an axis's paths."""

    nodes: np.ndarray
    weights: np.ndarray
    unweighted: np.ndarray | None = None  # then the length in the box that each node stands for

    @property
    def box_weights(self) -> np.ndarray:
        """Those of the mean over the box."""
        return self.weights if self.unweighted is None else self.unweighted / self.unweighted.sum()


@lru_cache(maxsize=64)
def rule(layer: Layer, held_out: bool = False, panels: int = 1) -> Rule:
    """A quadrature that integrates products of two of the layer's functions.

    The held-out rule shares no node with the other. `panels` repeats it along the axis.
    """
    if isinstance(layer, SplineLayer):
        return rule_across(layer, np.empty(0), held_out, panels)
    count = 2 * round(0.75 * layer.count) + (0 if layer.periodic else 6)
    if layer.periodic:
        unit, weights = (np.arange(count) + 0.5 * held_out) / count, np.full(count, 1 / count)
    else:
        # Gauss nodes are π/2 times as far apart in the middle as even ones would be.
        gaps = (layer.high - layer.low) / layer.spacing
        count = max(count, 2 * round(MIDDLE_DENSITY * np.pi / 4 * gaps))
        roots, weights = roots_legendre(count + held_out)
        unit, weights = (roots + 1) / 2, weights / 2
    unit = ((np.arange(panels)[:, None] + unit) / panels).ravel()
    return Rule(layer.low + (layer.high - layer.low) * unit, np.tile(weights, panels) / panels)


def rule_across(layer: Layer, edges: np.ndarray, held_out: bool = False, panels: int = 1) -> Rule:
    """A composite Gauss rule for a layer and for functions that are smooth between `edges`."""
    if isinstance(layer, SplineLayer):
        own, count = np.array(layer.edges), layer.degree + EXTRA_NODES
    else:
        cells = int(np.ceil((layer.high - layer.low) / layer.spacing / PANEL))
        own, count = np.linspace(layer.low, layer.high, cells + 1), 2 * PANEL
    edges = np.union1d(own, edges)
    cuts = np.interp(np.arange((len(edges) - 1) * panels + 1) / panels, range(len(edges)), edges)
    if isinstance(layer, SplineLayer) and (box := layer.beyond):
        nodes, weights = map(np.ravel, weighted_gauss(cuts, count + held_out, box.density))
        lengths = weights / box.density(nodes) * (box.low < nodes) * (nodes < box.high)
        return Rule(nodes, weights / (box.high - box.low), lengths)
    nodes, weights = map(np.ravel, composite_gauss(cuts, count + held_out))
    return Rule(nodes, weights / (layer.high - layer.low))


def density(layer: Layer, x: np.ndarray) -> np.ndarray:
    """The weight, for a unit of length, under which the layer's modes are orthonormal."""
    if isinstance(layer, SplineLayer) and (box := layer.beyond):
        return box.density(x) / (box.high - box.low)
    return np.full(np.shape(x), 1 / (layer.high - layer.low))


def common_rule(a: Layer, b: Layer) -> Rule:
    """A quadrature for the products of two layers of one kind."""
    if isinstance(a, SplineLayer) and isinstance(b, SplineLayer):
        return rule_across(replace(a, degree=max(a.degree, b.degree)), np.array(b.edges))
    return rule(a if a.count >= b.count else b)


def conditions(sides: tuple[Side, Side]) -> list[tuple[int, Condition]]:
    """Each condition of an axis with its face (0 or 1), in the order of the boundary modes."""
    return [(side, condition) for side in (0, 1) for condition in sides[side]]


def constraints(layer: Layer, sides: tuple[Side, Side]) -> np.ndarray:
    """(constraints, count): the functionals that vanish on the free modes, conditions first."""
    rows = [
        sum(w * layer(np.array((layer.low, layer.high)[side]), k) for k, w in enumerate(c.weights))
        for side, c in conditions(sides)
    ]
    held = layer.extrapolation_constraints() if isinstance(layer, SplineLayer) else ()
    return np.reshape([*rows, *held], (-1, layer.count))


def mixing(layer: Layer, sides: tuple[Side, Side]) -> np.ndarray:
    """The matrix (basis functions, modes) that makes modes of a layer: basis recombination.

    The free modes come first. They are orthonormal, meet the homogeneous conditions, and are the
    eigenfunctions of the second derivative in the axis's coordinate, so that diffusion is nearly
    diagonal. Then comes one boundary mode for each of the `constraints`, whose weight is the value
    of that functional. These are orthogonal to the free modes, so the velocity needs no time
    derivative of the boundary data.
    """
    nodes, root = rule(layer).nodes, np.sqrt(rule(layer).weights)[:, None]
    triangle = np.linalg.qr(root * layer(nodes), mode="r")
    orthonormal = scipy.linalg.solve_triangular(triangle, np.eye(layer.count))
    rows = constraints(layer, sides) @ orthonormal
    basis, factor = np.linalg.qr(rows.T, mode="complete")
    fixed = len(rows)
    free = orthonormal @ basis[:, fixed:]
    slopes = root * layer(nodes, 1) @ free
    if isinstance(layer, SplineLayer):
        slopes /= layer.coordinate.slope(nodes)[:, None]
    free = free @ np.linalg.eigh(slopes.T @ slopes)[1]
    return np.hstack([free, orthonormal @ basis[:, :fixed] @ np.linalg.inv(factor[:fixed]).T])


def analysis(layer: Layer, mix: np.ndarray, on: Rule) -> np.ndarray:
    """The least-squares map (modes, nodes) from values to the weights of modes.

    It is (ΦᵀWΦ)⁻¹ΦᵀW, for the modes Φ (nodes, modes) and the rule's weights W.
    """
    modes = layer(on.nodes) @ mix
    size = np.sqrt(on.weights @ modes**2)
    weighted = (modes / size).T * on.weights
    return scipy.linalg.solve(weighted @ modes / size, weighted, assume_a="pos") / size[:, None]


def weak_derivative(layer: SplineLayer, mix: np.ndarray) -> np.ndarray:
    """The map (modes, nodes) from a flux F on the layer's rule to the mean of each mode φ times F'.

    In each cell F is the polynomial through its nodes, and a jump in F from one cell to the next
    counts as a point source. That is the same as integrating by parts.
    """
    on, edges = rule(layer), np.array(layer.edges)
    nodes, widths = on.nodes.reshape(len(edges) - 1, -1), np.diff(edges)[:, None]
    unit, degree = 2 * (nodes - edges[:-1, None]) / widths - 1, nodes.shape[1] - 1
    coefficients = np.linalg.inv(legvander(unit, degree))  # (cells, polynomials, nodes)
    slopes = legvander(unit, degree - 1) @ legder(np.eye(degree + 1)) @ coefficients
    tests = (layer(nodes) @ mix) * (2 * on.weights.reshape(nodes.shape) / widths)[..., None]
    matrix = np.einsum("cnm,cnj->mcj", tests, slopes)
    at_edges = (layer(edges) @ mix).T * density(layer, edges)
    if not layer.periodic:
        at_edges[:, [0, -1]] = 0
    first, last = np.moveaxis(legvander([-1, 1], degree) @ coefficients, 1, 0)
    matrix += at_edges[:, :-1, None] * first - at_edges[:, 1:, None] * last
    return np.asarray(matrix.reshape(len(matrix), -1))


def coarser(layer: SomeLayer, share: float) -> SomeLayer:
    """A layer with about this share of the resolution."""
    own: Layer = layer
    if isinstance(own, SplineLayer):
        # In twos where the degree allows it, since a function may be even or odd in a cell.
        degree = own.degree - (2 if own.degree > 5 else 1) * round(5 * (1 - share))
        smoothness = min(own.smoothness, degree - 1)
        return cast(SomeLayer, replace(own, degree=degree, smoothness=smoothness))
    fixed = 0 if own.periodic else 2 * OUTSIDE + 1
    return cast(SomeLayer, replace(own, count=fixed + round(share * (own.count - fixed))))


def remainder(layer: Layer, on: Rule, values: np.ndarray) -> np.ndarray:
    """(I - P) √W values: what the layer cannot hold of each column of values (nodes, k)."""
    root = np.sqrt(on.weights)[:, None]
    basis = np.linalg.qr(root * layer(on.nodes))[0]
    weighted = root * values
    return weighted - basis @ (basis.T @ weighted)
