"""New bases for a solution that has outgrown its own: more Gaussians, or other cells."""

from dataclasses import dataclass, field, replace

import numpy as np

from nivp.ansatz.product import coefficients, fitting
from nivp.ansatz.product.layout import NEGLIGIBLE_TAIL, Layout, grown
from nivp.basis import modes
from nivp.basis.refinement import evened, filled
from nivp.basis.spline import SplineBasis
from nivp.problem.model import Pde
from nivp.problem.shocks import carries

MARGIN = 10  # by which new cells undercut the tolerance, so that they last
MOST_MOVES = 6  # of the cells, before their number grows: more cells need to move less often


@dataclass
class Growth:
    """What was learnt from earlier attempts. Checkpoints hold these names."""

    moves: int = 0  # since the bases last grew
    tolerated: list[float] = field(default_factory=list)  # by axis: tails that no cells improved

    def bases(
        self,
        pde: Pde,
        layout: Layout,
        params: np.ndarray,
        t: float,
        tolerance: float,
        units: int,
        lasting: np.ndarray,
        tails: np.ndarray,
    ) -> list[modes.LocalBasis]:
        """The bases to go on with, given each axis's tail and the part of it that will last."""
        bases = list(layout.bases)
        self.tolerated = self.tolerated or [0.0] * len(bases)
        lasting = np.where(lasting > self.tolerated, lasting, 0.0)
        counts = grown(layout.counts, lasting, tolerance, units)
        for k in np.flatnonzero(lasting > max(tolerance, NEGLIGIBLE_TAIL * lasting.max())).tolist():
            old = bases[k]
            if not isinstance(old, SplineBasis):
                bases[k] = replace(old, count=counts[k])
                continue
            target = coefficients.on_grid(pde, layout, params, t)
            sizes = fitting.field_sizes(layout, target)
            # Detail that travels will need the present cells again, and the others soon.
            spreads = carries(pde, k) and counts[k] >= old.count + old.per_cell
            aim, most = tolerance / MARGIN, counts[k]
            new, tail = fitting.remeshed(layout, target, k, sizes, aim, most, keep=spreads)
            if spreads:
                bases[k] = evened(new, most)
                continue
            if tail > tails[k] / 2:
                self.tolerated[k] = 2 * float(lasting[k])
                continue
            grows = new.count > old.count or self.moves >= MOST_MOVES
            bases[k] = filled(new, most if grows else old.count)
            self.moves = 0 if grows else self.moves + 1
            self.tolerated[k] = 3 * tail
        return bases
