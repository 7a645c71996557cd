"""Choosing the cells of a spline basis for given functions, by halving those that err most."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from nivp.basis import modes
from nivp.basis.spline import SplineBasis

# Nodes (n,) -> some functions of the axis there, (n, k). Their errors add as squares.
Profiles = Callable[[np.ndarray], np.ndarray]

MARKED = 0.01  # a cell is halved in a round if its squared error is this share of the worst one's
SAME_PLACE = 1e-9  # of the axis: edges that are nearer to each other are one
GRADING = 0.5  # how fast spare cells widen with their distance from a narrow one
TIE_BREAK = 0.1  # the power of its width that favours a wide cell when spare ones are placed


class Sampled:
    """Some functions of one axis, which are smooth and vary gently between the `known` edges."""

    def __init__(self, profiles: Profiles, known: np.ndarray) -> None:
        self.profiles, self.known = profiles, known

    def on(self, basis: modes.LocalBasis) -> tuple[modes.Rule, np.ndarray]:
        """A rule that breaks at the basis's and the known edges, and the values (n, k) on it."""
        rule = modes.rule_across(basis, self.known)
        return rule, np.nan_to_num(self.profiles(rule.nodes), posinf=0, neginf=0)

    def tail(self, basis: modes.LocalBasis) -> float:
        """The L2 distance of the functions from a basis."""
        if isinstance(basis, SplineBasis):
            return float(np.sqrt(self.cell_errors(basis).sum()))
        return float(np.linalg.norm(modes.remainder(basis, *self.on(basis))))

    def cell_errors(self, basis: SplineBasis) -> np.ndarray:
        """The squared L2 error of the functions' projection on a basis, in each of its cells.

        The projection minimises ‖√W (F − BC)‖ over C, for the values F (n, k), the B-splines B (n,
        count) and the quadrature weights W. It is found from the sparse normal equations, with the
        columns of √W B scaled to unit norm, since the cells differ greatly in width.

        Returns:
            The squared residual, summed over the functions and each cell's nodes, (cells,).
        """
        rule, values = self.on(basis)
        root_weights = np.sqrt(rule.weights)[:, None]
        indices, entries = basis.nonzero(rule.nodes)
        starts = np.arange(0, indices.size + 1, basis.degree + 1)
        design = scipy.sparse.csr_array(((root_weights * entries).ravel(), indices.ravel(), starts))
        design = design @ scipy.sparse.diags_array(design.power(2).sum(axis=0) ** -0.5)
        fitted = splu((design.T @ design).tocsc()).solve(design.T @ (root_weights * values))
        residual = root_weights * values - design @ fitted
        cells = np.searchsorted(basis.edges[1:-1], rule.nodes)
        return np.bincount(cells, np.sum(residual**2, axis=1), len(basis.edges) - 1)


def refined(
    basis: SplineBasis,
    errors: Callable[[SplineBasis], np.ndarray],
    tolerance: float,
    most: int,
    narrowest: float,
) -> SplineBasis:
    """Halve cells until the root of the sum of their squared errors is within the tolerance.

    This is adaptive bisection with maximum marking: each round halves the cells that err nearly as
    much as the worst. A round spends at most about half of the functions that are left.

    Args:
        basis: The basis to start from, all of whose edges stay.
        errors: Maps a basis to the squared error in each of its cells, (cells,).
        tolerance: The error to aim at, in the cells that may still be halved.
        most: The most functions that the basis may get.
        narrowest: The least width of a new cell.

    Returns:
        The refined basis. It misses the tolerance if one of the two limits stops it.
    """
    while (spare_cells := (most - basis.count) // basis.per_cell) > 0:
        squares = np.where(basis.divisible & (_widths(basis) >= 2 * narrowest), errors(basis), 0.0)
        if squares.sum() <= tolerance**2:
            break
        marked = np.sum(squares > max(MARKED * squares.max(), tolerance**2 / len(squares)))
        basis = _halved(
            basis, np.argsort(-squares, kind="stable")[: min(marked, (spare_cells + 1) // 2)]
        )
    return basis


def with_edges(
    basis: SplineBasis, places: Sequence[float], most: int, gap: float | None = None
) -> SplineBasis:
    """Add an edge at each place that is `gap` from the others, within `most` functions."""
    first, last = basis.extrapolated
    low, high = basis.edges[int(first)], basis.edges[-1 - last]
    gap = SAME_PLACE * (high - low) if gap is None else gap
    for place in places:
        is_new = low < place < high and np.abs(np.subtract(basis.edges, place)).min() > gap
        if is_new and basis.count + basis.per_cell <= most:
            basis = replace(basis, edges=tuple(sorted([*basis.edges, float(place)])))
    return basis


def filled(basis: SplineBasis, count: int) -> SplineBasis:
    """Spend the rest of `count` functions beside the narrow cells, where detail will go.

    The target width at y is minⱼ(hⱼ + GRADING |y − yⱼ|), over the given cells with widths hⱼ and
    midpoints yⱼ. The cell that is widest relative to its target is halved, again and again.
    """
    edges = basis.coordinate(np.array(basis.edges))
    first_widths = np.where(basis.divisible, np.diff(edges), np.inf)
    period = basis.high - basis.low if basis.periodic else np.inf
    while basis.count + basis.per_cell <= count:
        current = basis.coordinate(np.array(basis.edges))
        distances = np.abs((current[1:] + current[:-1])[:, None] - (edges[1:] + edges[:-1])) / 2
        target_widths = np.min(
            first_widths + GRADING * np.minimum(distances, period - distances), axis=1
        )
        # Among cells that are equally far above their target, the widest goes first.
        widths = _weighted_widths(basis)
        basis = _halved(basis, np.argmax(widths / target_widths * widths**TIE_BREAK, keepdims=True))
    return basis


def evened(basis: SplineBasis, count: int) -> SplineBasis:
    """Spend the rest of `count` functions on the widest cells, for detail that travels far."""
    while basis.count + basis.per_cell <= count:
        basis = _halved(basis, np.argmax(_weighted_widths(basis), keepdims=True))
    return basis


def _widths(basis: SplineBasis) -> np.ndarray:
    """The cells' widths in the axis's coordinate, scaled to be those in x mid-way in the box."""
    box, coordinate = basis.beyond or basis, basis.coordinate
    return np.asarray(
        np.diff(coordinate(np.array(basis.edges))) / coordinate.slope((box.low + box.high) / 2)
    )


def _weighted_widths(basis: SplineBasis) -> np.ndarray:
    """The cells' widths in the axis's coordinate, reduced where few random paths go.

    A cell of width h that paths reach with chance p adds an error of about h^degree √p. So cells
    err alike if they agree in h p^(1 / (2 degree)), which is what is returned.
    """
    y = basis.coordinate(np.array(basis.edges))
    if basis.beyond is None:
        return np.asarray(np.diff(y))
    chance = basis.beyond.weight(basis.coordinate.inverse((y[1:] + y[:-1]) / 2))
    return np.asarray(basis.divisible * np.diff(y) * chance ** (0.5 / basis.degree))


def _halved(basis: SplineBasis, cells: np.ndarray) -> SplineBasis:
    """The basis with an edge in the middle, in the axis's coordinate, of each of these cells."""
    edges = np.array(basis.edges)
    y = basis.coordinate(edges)
    added = basis.coordinate.inverse((y[cells] + y[cells + 1]) / 2)
    return replace(basis, edges=tuple(np.sort(np.append(edges, added)).tolist()))
