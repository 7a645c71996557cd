"""The basis of one axis, mixed into orthonormal modes that meet its boundary conditions."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar, cast

import numpy as np
import scipy.linalg
from numpy.polynomial.legendre import legder, legvander
from scipy.special import roots_legendre

from nivp.basis.axis import condition_row
from nivp.basis.gaussian import OUTSIDE, GaussianBasis
from nivp.basis.quadrature import composite_gauss, weighted_gauss
from nivp.basis.spline import SplineBasis
from nivp.problem.model import Condition, Side

LocalBasis = GaussianBasis | SplineBasis  # whose functions each cover a part of the axis
SomeBasis = TypeVar("SomeBasis", bound=LocalBasis)

# Gauss nodes for each Gaussian in the middle of an axis. Below 1 the Gram matrix loses rank.
MIDDLE_DENSITY = 1.15
EXTRA_NODES = 3  # in a cell, beyond the degree: one for exactness, and two against aliasing
PANEL = 6  # spacings of Gaussians, that a Gauss rule of twice as many nodes covers
# A rule for Gaussians has this many pairs of nodes for each function, and between walls some more.
NODE_PAIRS, WALL_NODES = 0.75, 6
# A coarser spline basis drops this many degrees times the share of the resolution that it loses.
# Above PAIRED_DEGREE it drops twice as many, since a function may be even or odd in a cell.
DEGREES_DROPPED, PAIRED_DEGREE = 5, 5


@dataclass(frozen=True)
class Rule:
    """Nodes, and weights that sum to one unless they follow the density of an axis's paths."""

    nodes: np.ndarray
    weights: np.ndarray
    unweighted: np.ndarray | None = None  # in that case, each node's length within the box

    @property
    def box_weights(self) -> np.ndarray:
        """Those of the mean over the box."""
        return self.weights if self.unweighted is None else self.unweighted / self.unweighted.sum()


@lru_cache(maxsize=64)
def rule(basis: LocalBasis, held_out: bool = False, panels: int = 1) -> Rule:
    """A quadrature that integrates products of two of the basis's functions.

    The held-out rule shares no node with the other. `panels` repeats it along the axis.
    """
    if isinstance(basis, SplineBasis):
        return rule_across(basis, np.empty(0), held_out, panels)
    count = 2 * round(NODE_PAIRS * basis.count) + (0 if basis.periodic else WALL_NODES)
    if basis.periodic:
        unit, weights = (np.arange(count) + 0.5 * held_out) / count, np.full(count, 1 / count)
    else:
        # Gauss nodes are π/2 times as far apart in the middle as even ones would be.
        gaps = (basis.high - basis.low) / basis.spacing
        count = max(count, 2 * round(MIDDLE_DENSITY * np.pi / 4 * gaps))
        roots, weights = roots_legendre(count + held_out)
        unit, weights = (roots + 1) / 2, weights / 2
    unit = ((np.arange(panels)[:, None] + unit) / panels).ravel()
    return Rule(basis.low + (basis.high - basis.low) * unit, np.tile(weights, panels) / panels)


def rule_across(
    basis: LocalBasis, edges: np.ndarray, held_out: bool = False, panels: int = 1
) -> Rule:
    """A composite Gauss rule for a basis and for functions that are smooth between `edges`."""
    if isinstance(basis, SplineBasis):
        own, count = np.array(basis.edges), basis.degree + EXTRA_NODES
    else:
        cells = int(np.ceil((basis.high - basis.low) / basis.spacing / PANEL))
        own, count = np.linspace(basis.low, basis.high, cells + 1), 2 * PANEL
    edges = np.union1d(own, edges)
    cuts = np.interp(np.arange((len(edges) - 1) * panels + 1) / panels, range(len(edges)), edges)
    if isinstance(basis, SplineBasis) and (box := basis.beyond):
        nodes, weights = map(np.ravel, weighted_gauss(cuts, count + held_out, box.density))
        lengths = weights / box.density(nodes) * (box.low < nodes) * (nodes < box.high)
        return Rule(nodes, weights / (box.high - box.low), lengths)
    nodes, weights = map(np.ravel, composite_gauss(cuts, count + held_out))
    return Rule(nodes, weights / (basis.high - basis.low))


def density(basis: LocalBasis, x: np.ndarray) -> np.ndarray:
    """The weight, for a unit of length, under which the basis's modes are orthonormal."""
    if isinstance(basis, SplineBasis) and (box := basis.beyond):
        return box.density(x) / (box.high - box.low)
    return np.full(np.shape(x), 1 / (basis.high - basis.low))


def common_rule(a: LocalBasis, b: LocalBasis) -> Rule:
    """A quadrature for the products of two bases of one kind."""
    if isinstance(a, SplineBasis) and isinstance(b, SplineBasis):
        return rule_across(replace(a, degree=max(a.degree, b.degree)), np.array(b.edges))
    return rule(a if a.count >= b.count else b)


def conditions(sides: tuple[Side, Side]) -> list[tuple[int, Condition]]:
    """Each condition of an axis with its face (0 or 1), in the order of the boundary modes."""
    return [(side, condition) for side in (0, 1) for condition in sides[side]]


def constraints(basis: LocalBasis, sides: tuple[Side, Side]) -> np.ndarray:
    """(constraints, count): the functionals that vanish on the free modes, conditions first."""
    rows = [condition_row(basis, side, own.weights) for side, own in conditions(sides)]
    held = basis.extrapolation_constraints() if isinstance(basis, SplineBasis) else ()
    return np.reshape([*rows, *held], (-1, basis.count))


def mixing(basis: LocalBasis, sides: tuple[Side, Side]) -> np.ndarray:
    """The matrix (basis functions, modes) that makes modes of a basis: basis recombination.

    The free modes come first. They are orthonormal, meet the homogeneous conditions, and are the
    eigenfunctions of the second derivative in the axis's coordinate, so that diffusion is nearly
    diagonal. Then comes one boundary mode for each of the `constraints`, whose weight is the value
    of that functional. These are orthogonal to the free modes, so the velocity needs no time
    derivative of the boundary data.
    """
    nodes, root = rule(basis).nodes, np.sqrt(rule(basis).weights)[:, None]
    triangle = np.linalg.qr(root * basis(nodes), mode="r")
    orthonormal = scipy.linalg.solve_triangular(triangle, np.eye(basis.count))
    rows = constraints(basis, sides) @ orthonormal
    rotation, factor = np.linalg.qr(rows.T, mode="complete")
    fixed = len(rows)
    free = orthonormal @ rotation[:, fixed:]
    slopes = root * basis(nodes, 1) @ free
    if isinstance(basis, SplineBasis):
        slopes /= basis.coordinate.slope(nodes)[:, None]
    free = free @ np.linalg.eigh(slopes.T @ slopes)[1]
    return np.hstack([free, orthonormal @ rotation[:, :fixed] @ np.linalg.inv(factor[:fixed]).T])


def analysis(basis: LocalBasis, mix: np.ndarray, on: Rule) -> np.ndarray:
    """The least-squares map (modes, nodes) from values to the weights of modes.

    It is (ΦᵀWΦ)⁻¹ΦᵀW, for the modes Φ (nodes, modes) and the rule's weights W.
    """
    modes = basis(on.nodes) @ mix
    size = np.sqrt(on.weights @ modes**2)
    weighted = (modes / size).T * on.weights
    return scipy.linalg.solve(weighted @ modes / size, weighted, assume_a="pos") / size[:, None]


def weak_derivative(basis: SplineBasis, mix: np.ndarray) -> np.ndarray:
    """The map (modes, nodes) from a flux F on the basis's rule to the mean of each mode φ times F'.

    In each cell F is the polynomial through its nodes, and a jump in F from one cell to the next
    counts as a point source. That is the same as integrating by parts.
    """
    on, edges = rule(basis), np.array(basis.edges)
    nodes, widths = on.nodes.reshape(len(edges) - 1, -1), np.diff(edges)[:, None]
    unit, degree = 2 * (nodes - edges[:-1, None]) / widths - 1, nodes.shape[1] - 1
    coefficients = np.linalg.inv(legvander(unit, degree))  # (cells, polynomials, nodes)
    slopes = legvander(unit, degree - 1) @ legder(np.eye(degree + 1)) @ coefficients
    tests = (basis(nodes) @ mix) * (2 * on.weights.reshape(nodes.shape) / widths)[..., None]
    matrix = np.einsum("cnm,cnj->mcj", tests, slopes)
    at_edges = (basis(edges) @ mix).T * density(basis, edges)
    if not basis.periodic:
        at_edges[:, [0, -1]] = 0
    first, last = np.moveaxis(legvander([-1, 1], degree) @ coefficients, 1, 0)
    matrix += at_edges[:, :-1, None] * first - at_edges[:, 1:, None] * last
    return np.asarray(matrix.reshape(len(matrix), -1))


def coarser(basis: SomeBasis, share: float) -> SomeBasis:
    """A basis with about this share of the resolution."""
    own: LocalBasis = basis
    if isinstance(own, SplineBasis):
        degree = own.degree - (2 if own.degree > PAIRED_DEGREE else 1) * round(
            DEGREES_DROPPED * (1 - share)
        )
        smoothness = min(own.smoothness, degree - 1)
        return cast(SomeBasis, replace(own, degree=degree, smoothness=smoothness))
    fixed = 0 if own.periodic else 2 * OUTSIDE + 1
    return cast(SomeBasis, replace(own, count=fixed + round(share * (own.count - fixed))))


def remainder(basis: LocalBasis, on: Rule, values: np.ndarray) -> np.ndarray:
    """(I - P) √W values: what the basis cannot hold of each column of values (nodes, k)."""
    root = np.sqrt(on.weights)[:, None]
    span = np.linalg.qr(root * basis(on.nodes))[0]
    weighted = root * values
    return weighted - span @ (span.T @ weighted)
