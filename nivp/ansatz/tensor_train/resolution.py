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


class Profile(NamedTuple):
    """What varies along one axis, relative to the sizes of the fields."""

    functions: np.ndarray  # (n, m): by their values at the nodes
    weights: np.ndarray  # (n,): the measure

    @property
    def masses(self) -> np.ndarray:
        """The sum of their squares at each node."""
        return np.asarray(np.sum(np.abs(self.functions) ** 2, axis=1))

    def tails(self, line: GridAxis) -> np.ndarray:
        """For each mode, the norm of the part in it and in all finer ones.

        A thin layer forms where a margin ends, and never reaches the box. It is faded out first.
        """
        basis, fade = line.basis, np.ones(line.basis.count)
        for limit, cut, end in zip((basis.low, basis.high), line.cut, line.reach.ends, strict=True):
            if end.margin and not (cut or line.polynomial):
                gaps = np.abs(basis.nodes - limit)
                fade *= (gaps / (self.weights @ gaps)) ** 2
        coefficients = product(basis.analysis * fade, self.functions)
        modal = (coefficients @ coefficients.conj().T).real
        products = (modal * ((basis.synthesis.T * self.weights) @ basis.synthesis))[::-1, ::-1]
        return np.sqrt(np.abs(np.diag(products.cumsum(axis=0).cumsum(axis=1))))[::-1]


def band(count: int) -> int:
    """The finest modes, by whose weight the resolution is judged. They are of both parities."""
    return 2 * max(round(count / round(2 / (1 - SIZE_RULE.kept))), 1)


def fewest(line: GridAxis) -> int:
    return FEWEST_POLYNOMIALS if line.polynomial else FEWEST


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


def buffered(line: GridAxis, low: float, high: float) -> tuple[float, float]:
    """A window for this support. It passes an end of the axis only if the support nears that."""
    (least, most), length = line.reach.limits, high - low
    return (
        max(low - BUFFER * length, least if low - EDGE * length > least else -np.inf),
        min(high + BUFFER * length, most if high + EDGE * length < most else np.inf),
    )


def at_edges(line: GridAxis, masses: np.ndarray) -> np.ndarray:
    """The root of the sum of `masses` near each end of a window; zero at an end of the axis."""
    basis = line.basis
    gaps = np.array([basis.nodes - basis.low, basis.high - basis.nodes])
    near = gaps <= np.maximum(EDGE * basis.length, gaps.min(axis=1, keepdims=True))
    return np.sqrt(near @ masses) * line.cut


def rewindowed(
    line: GridAxis, profile: Profile, error: float, trim: bool
) -> tuple[GridAxis, float]:
    """The line with a window that fits the solution, and the old window's overflow.

    That is the norm at an edge over `error`. Without `trim` the window only grows. The nodes keep
    their spacing.
    """
    basis = line.basis
    masses = profile.masses * basis.weights
    if not masses.sum() > 0:
        return line, 0.0
    # Each end is measured outwards: where it is, where it could be, and where the axis ends.
    outward = np.array([-1, 1])
    ends, limits = outward * [basis.low, basis.high], outward * line.reach.limits
    edges = at_edges(line, masses / masses.sum()) / error
    ends = np.where(line.cut, ends, np.inf)
    needed = outward * buffered(line, *support(basis.nodes, masses, error / 2))
    grown = np.where(
        ends < limits, np.minimum(ends + (SIZE_RULE.growth - 1) * basis.length, limits), np.inf
    )
    wanted = np.where(edges > 1, grown, np.minimum(ends, needed) if trim else ends)
    new = line.covering(-wanted[0], wanted[1], basis.count)
    if not (edges > 1).any() and new.basis.length > 0.7 * basis.length:
        return line, float(edges.max())
    # Polynomials spend some of their nodes on the ends.
    count = (
        basis.count
        * new.basis.length
        / basis.length
        * (1.2 if basis.periodic > new.basis.periodic else 1)
    )
    return replace(new, basis=new.basis.resized(max(int(np.ceil(count)), FEWEST))), float(
        edges.max()
    )
