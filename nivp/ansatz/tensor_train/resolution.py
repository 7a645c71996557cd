"""How many functions an axis needs, and where along it they are needed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train.grid import GridAxis
from nivp.basis.axis import SizeRule
from nivp.linalg.train.arrays import product

FEWEST, FEWEST_POLYNOMIALS = 7, 5
SIZE_RULE = SizeRule(kept=0.9, growth=1.2, spare=2)  # a window grows by the same factor
EDGE = 0.06  # the share of a window, at each end, that must stay empty
BUFFER = 0.12  # the share by which a new window is wider, at each end, than what it must hold
TRIMMED_BELOW = 0.7  # a window shrinks only if it can go below this share of its length
END_NODES = 1.2  # the factor on the count when a window gains an end, where polynomials crowd nodes


class Profile(NamedTuple):
    """What varies along one axis, relative to the sizes of the fields."""

    functions: np.ndarray  # (n, m): by their values at the nodes
    weights: np.ndarray  # (n,): the measure

    @property
    def masses(self) -> np.ndarray:
        """The sum of their squares at each node."""
        return np.asarray(np.sum(np.abs(self.functions) ** 2, axis=1))

    def tails(self, grid_axis: GridAxis) -> np.ndarray:
        """For each mode, the norm of the part in it and in all finer ones.

        A thin layer forms where a margin ends, and never reaches the box. It is faded out first.
        """
        basis, fade = grid_axis.basis, np.ones(grid_axis.basis.count)
        for limit, cut, end in zip(
            (basis.low, basis.high), grid_axis.cut, grid_axis.reach.ends, strict=True
        ):
            if end.margin and not (cut or grid_axis.polynomial):
                gaps = np.abs(basis.nodes - limit)
                fade *= (gaps / (self.weights @ gaps)) ** 2
        coefficients = product(basis.analysis * fade, self.functions)
        modal = (coefficients @ coefficients.conj().T).real
        products = (modal * ((basis.synthesis.T * self.weights) @ basis.synthesis))[::-1, ::-1]
        return np.sqrt(np.abs(np.diag(products.cumsum(axis=0).cumsum(axis=1))))[::-1]


def band(count: int) -> int:
    """The finest modes, by whose weight the resolution is judged. They are of both parities."""
    return 2 * max(round(count / round(2 / (1 - SIZE_RULE.kept))), 1)


def fewest(grid_axis: GridAxis) -> int:
    return FEWEST_POLYNOMIALS if grid_axis.polynomial else FEWEST


def count_for(tails: np.ndarray, error: float) -> int:
    """The least count whose `band` would hold no more than `error`."""
    needed = int(np.flatnonzero(tails > error).max(initial=0)) + 1
    return needed + band(needed)


def support(nodes: np.ndarray, masses: np.ndarray, error: float) -> tuple[float, float]:
    """The interval outside which the squares `masses` sum to error² of the whole, on each side."""
    limit = error**2 * masses.sum()
    first = np.searchsorted(np.cumsum(masses), limit)
    last = len(nodes) - 1 - np.searchsorted(np.cumsum(masses[::-1]), limit)
    return float(nodes[max(first - 1, 0)]), float(nodes[min(last + 1, len(nodes) - 1)])


def buffered(grid_axis: GridAxis, low: float, high: float) -> tuple[float, float]:
    """A window for this support. It passes an end of the axis only if the support nears that."""
    (least, most), length = grid_axis.reach.limits, high - low
    return (
        max(low - BUFFER * length, least if low - EDGE * length > least else -np.inf),
        min(high + BUFFER * length, most if high + EDGE * length < most else np.inf),
    )


def at_edges(grid_axis: GridAxis, masses: np.ndarray) -> np.ndarray:
    """The root of the sum of `masses` near each end of a window; zero at an end of the axis."""
    basis = grid_axis.basis
    gaps = np.array([basis.nodes - basis.low, basis.high - basis.nodes])
    near = gaps <= np.maximum(EDGE * basis.length, gaps.min(axis=1, keepdims=True))
    return np.sqrt(near @ masses) * grid_axis.cut


def rewindowed(
    grid_axis: GridAxis, profile: Profile, error: float, trim: bool
) -> tuple[GridAxis, float]:
    """The axis with a window that fits the solution, and the old window's overflow.

    That is the norm at an edge over `error`. Without `trim` the window only grows. The nodes keep
    their spacing.
    """
    basis = grid_axis.basis
    masses = profile.masses * basis.weights
    if not masses.sum() > 0:
        return grid_axis, 0.0
    # Each end is measured outwards: where it is, where it could be, and where the axis ends.
    outward = np.array([-1, 1])
    ends, limits = outward * [basis.low, basis.high], outward * grid_axis.reach.limits
    edges = at_edges(grid_axis, masses / masses.sum()) / error
    ends = np.where(grid_axis.cut, ends, np.inf)
    needed = outward * buffered(grid_axis, *support(basis.nodes, masses, error / 2))
    grown = np.where(
        ends < limits, np.minimum(ends + (SIZE_RULE.growth - 1) * basis.length, limits), np.inf
    )
    wanted = np.where(edges > 1, grown, np.minimum(ends, needed) if trim else ends)
    new = grid_axis.covering(-wanted[0], wanted[1], basis.count)
    if not (edges > 1).any() and new.basis.length > TRIMMED_BELOW * basis.length:
        return grid_axis, float(edges.max())
    count = basis.count * new.basis.length / basis.length
    if basis.periodic and not new.basis.periodic:
        count *= END_NODES
    resized = new.basis.resized(max(int(np.ceil(count)), FEWEST))
    return replace(new, basis=resized), float(edges.max())
