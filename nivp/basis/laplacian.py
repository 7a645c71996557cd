"""The eigenfunctions of the second derivative along one axis, in which Poisson's equation is
diagonal (Lynch, Rice and Thomas 1964)."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from nivp.basis.axis import AxisBasis
from nivp.basis.quadrature import composite_gauss
from nivp.problem.model import Side

GAP_NODES = 5  # of the Gauss rule on each gap between two nodes, in `cellwise_rule`


class Eigenmodes(NamedTuple):
    """First m modes that meet the homogeneous conditions. Then one for each condition, low side
    first, whose weight is that condition's value."""

    analysis: np.ndarray  # (modes, nodes), from values to weights
    synthesis: Callable[[int], np.ndarray]  # the order of a derivative -> (nodes, modes)
    eigenvalues: np.ndarray  # (m,)
    coupling: np.ndarray  # (m, conditions): the others' second derivatives, in the first m


def eigenmodes(
    basis: AxisBasis, nodes: np.ndarray, weights: np.ndarray, sides: tuple[Side, Side]
) -> Eigenmodes:
    """Solve φ″ = λφ under homogeneous boundary conditions, by Galerkin's method.

    In orthonormal functions ψ the second derivative is Sᵢⱼ = [ψᵢ ψⱼ′] − ∫ ψᵢ′ ψⱼ′ dx, with the
    bracket taken between the ends. S is diagonalised on the null space of the conditions.

    Args:
        basis: The functions that the modes are combined from.
        nodes: Of a quadrature rule on the basis's interval, (nodes,).
        weights: Of that rule, (nodes,).
        sides: The conditions αφ + βφ′ at the low and at the high end.

    Returns:
        The eigenfunctions, and for each condition the function of least norm that gives it the
        value 1 and the other conditions 0.
    """
    root, ends = np.sqrt(weights)[:, None], np.array([basis.low, basis.high])
    unit = np.linalg.inv(np.linalg.qr(root * basis(nodes), mode="r"))
    traces = [basis(ends, order) @ unit * (not basis.periodic) for order in (0, 1)]
    slopes = root * basis(nodes, 1) @ unit
    second = traces[0].T * [-1, 1] @ traces[1] - slopes.T @ slopes  # by parts
    rows = np.reshape(
        [
            sum(weight * trace[end] for weight, trace in zip(c.weights, traces, strict=False))
            for end, side in enumerate(sides)
            for c in side
        ],
        (-1, len(unit)),
    )
    free = scipy.linalg.null_space(rows, 0.0) if len(rows) else np.eye(len(unit))
    values, vectors = np.linalg.eigh(free.T @ second @ free)
    free, lifts = free @ vectors, np.linalg.pinv(rows)
    mix = unit @ np.hstack([free, lifts])
    analysis = np.vstack([free.T, rows]) @ (basis(nodes) @ unit).T * weights
    synthesis = cache(lambda order: basis(nodes, order) @ mix)
    return Eigenmodes(analysis, synthesis, values, free.T @ second @ lifts)


def partial_weights(
    basis: AxisBasis, nodes: np.ndarray, weights: np.ndarray, low: float, high: float
) -> np.ndarray:
    """Weights at the nodes for the integral from `low` to `high`, of the nearest function of the
    basis. `weights` are those for its whole interval."""
    low, high = max(low, basis.low), min(high, basis.high)
    if (low, high) == (basis.low, basis.high) or high <= low:
        return weights * (high > low)
    root = np.sqrt(weights)
    span, triangle = np.linalg.qr(root[:, None] * basis(nodes))
    points, shares = cellwise_rule(nodes, low, high)
    return root * (span @ np.linalg.solve(triangle.T, shares @ basis(points)))


def cellwise_rule(nodes: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss rule on each gap between the nodes, from `low` to `high`."""
    points, weights = composite_gauss(np.union1d(nodes.clip(low, high), [low, high]), GAP_NODES)
    return points.ravel(), weights.ravel()
