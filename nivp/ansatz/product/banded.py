"""The resolvent (I − s W)⁻¹ of a product network in two dimensions, by banded elimination.

W = ∂θ′/∂θ is dense in the modes, but B-splines overlap only their neighbours. So along one axis the
system is written in B-splines, where it is (M − s K) c = M r with a mass matrix M and

    K[(i, a), (j, b)] = Σ over partials p and nodes (x, y) of
                        w(x) Bᵢ(x) Bⱼ⁽ᵖ⁾(x) · ∂f/∂p (x, y) · w(y) φₐ(y) φ_b⁽ᵖ⁾(y).

With the modes φ of the other axis that is a block band, whose factors cost n m³ degree² for n
B-splines and m modes, against n³ m³ for the dense matrix.
"""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from nivp.ansatz.product.layout import Layout
from nivp.basis import modes
from nivp.basis.spline import SplineBasis
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.model import Partial, Pde, Side

MOST_ENTRIES = 60_000_000  # in the factors, which take half a gigabyte and a few seconds

# (the field whose rate it is, a partial) -> ∂ rate / ∂ partial on the nodes of the quadrature
Slopes = Mapping[tuple[str, Partial], np.ndarray]


def banded_axis(pde: Pde, layout: Layout) -> int | None:
    """The spline axis that gives the smallest factors, or None if the method does not apply."""
    if pde.dimension != 2 or len(pde.fields) > 1 or pde.nonlocals or pde.walls or weak_form(pde):
        return None
    entries = {
        k: 3 * band_width(layout, k) * layout.size
        for k, basis in enumerate(layout.bases)
        if isinstance(basis, SplineBasis) and not basis.periodic
    }
    best = min(entries, key=entries.__getitem__, default=None)
    return best if best is not None and entries[best] <= MOST_ENTRIES else None


def band_width(layout: Layout, axis: int) -> int:
    """How many diagonals lie to each side of the main one, with this axis in B-splines."""
    return (getattr(layout.bases[axis], "degree", 0) + 1) * layout.free[0][1 - axis]


class BandedSystem:
    """M and K for one layout, in the band storage of LAPACK.

    The unknown of B-spline i along `axis` and mode a of the other axis has the index i m + a.
    Each pair of overlapping B-splines gives one dense block (m, m).
    """

    def __init__(self, pde: Pde, layout: Layout, axis: int, slopes: Slopes) -> None:
        outer, inner = layout.bases[axis], layout.bases[1 - axis]
        assert isinstance(outer, SplineBasis)
        self.axis, self.shape = axis, layout.free[0]
        free = [mix[:, :count] for mix, count in zip(layout.mixes[0], self.shape, strict=True)]
        outer_rule, inner_rule = modes.rule(outer), modes.rule(inner)
        local = _local_basis(outer, pde.sides[pde.fields[0]][axis])
        splines = outer(outer_rule.nodes) @ local
        sizes = np.sqrt(outer_rule.weights @ splines**2)
        local, splines = local / sizes, splines / sizes
        # The weight of each orthonormal mode in each B-spline. Its Gram matrix is M.
        self.to_modes = (outer(outer_rule.nodes) @ free[axis]).T @ (
            outer_rule.weights[:, None] * splines
        )
        support = (splines != 0).astype(float)
        rows, columns = np.nonzero(support.T @ support)
        tests = (inner_rule.weights[:, None] * (inner(inner_rule.nodes) @ free[1 - axis])).T
        m = len(tests)
        blocks = np.zeros((len(rows), m, m))
        for (_, (_, axes)), slope in slopes.items():
            trials = outer(outer_rule.nodes, axes.count(axis)) @ local
            pairs = outer_rule.weights[:, None] * splines[:, rows] * trials[:, columns]
            coefficients = pairs.T @ np.moveaxis(slope, axis, 0)  # (pairs, inner nodes)
            others = inner(inner_rule.nodes, axes.count(1 - axis)) @ free[1 - axis]
            blocks += (tests * coefficients[:, None, :]) @ others
        self.width = (int(np.abs(rows - columns).max()) + 1) * m - 1  # of the band, to each side
        i = m * rows[:, None, None] + np.arange(m)[:, None]
        j = m * columns[:, None, None] + np.arange(m)
        # Column j of the band holds A[i, j] in its row 2 width + i − j.
        self.places, self.stiffness = j * (3 * self.width + 1) + 2 * self.width + i - j, blocks
        self.mass = (self.to_modes.T @ self.to_modes)[rows, columns, None, None] * np.eye(m)

    def resolvent(self, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        """r -> (I − shift W)⁻¹ r, for flat weights r of the free modes."""
        width, band = self.width, np.zeros((np.prod(self.shape), 3 * self.width + 1))
        band.reshape(-1)[self.places] = self.mass - shift * self.stiffness
        factors, pivots, _ = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)

        def solve(right: np.ndarray) -> np.ndarray:
            load = self.to_modes.T @ np.moveaxis(np.reshape(right, self.shape), self.axis, 0)
            solution = lapack.dgbtrs(factors, width, width, load.ravel(), pivots)[0]
            return np.moveaxis(self.to_modes @ solution.reshape(load.shape), 0, self.axis).ravel()

        return solve


def _local_basis(basis: SplineBasis, sides: tuple[Side, Side]) -> np.ndarray:
    """(count, free): sums of B-splines that meet the constraints, mixed only at the two ends."""
    rows, last = modes.constraints(basis, sides), basis.degree + 1
    if not len(rows):
        return np.eye(basis.count)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    if basis.count < 2 * last:
        return np.asarray(scipy.linalg.null_space(rows, 0.0))
    at_first = np.abs(rows[:, :last]).sum(axis=1) > 0
    ends = [
        scipy.linalg.null_space(part, 0.0) if len(part) else np.eye(last)
        for part in (rows[at_first, :last], rows[~at_first, -last:])
    ]
    return np.asarray(scipy.linalg.block_diag(ends[0], np.eye(basis.count - 2 * last), ends[1]))
