"""New bases for a solution that has outgrown its own: more Gaussians, or other cells."""

from dataclasses import dataclass, field, replace

import numpy as np

from nivp.ansatz.product import coefficients, fitting
from nivp.ansatz.product.layout import NEGLIGIBLE_TAIL, Layout, grown
from nivp.basis import modes
from nivp.basis.refinement import evened, filled
from nivp.basis.spline import SplineBasis
from nivp.problem.analysis.shocks import carries
from nivp.problem.model import Pde

MARGIN = 10  # new cells aim at the tolerance over this factor, so that they last
MOST_MOVES = 6  # remeshings at one size, after which the basis grows: more cells move less often
LEAST_GAIN = 2  # new cells are taken only if they divide the tail by this factor
RETRY_GROWTH = 2  # after they fail to, the tail must grow by this factor before the next attempt
REMESH_GROWTH = 3  # after they succeed, it must pass this multiple of the tail that they left


@dataclass
class Growth:
    """What was learnt from earlier attempts. Checkpoints hold these names."""

    moves: int = 0  # remeshings since a spline basis last grew
    tolerated: list[float] = field(default_factory=list)  # by axis, the tail up to which it is kept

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
        """Enlarge or remesh the basis of each axis whose tail passes the tolerance.

        An axis's tail is the norm of the solution's finest detail along it, relative to the field's
        size. Gaussians become more numerous. Splines get new cells where the detail now lies, and
        grow only if they must, since each new size is compiled anew. The outcome is noted in
        `moves` and `tolerated`.

        Args:
            pde: The problem.
            layout: The present bases and their limits.
            params: The solution's coefficients, (layout.size,).
            t: The solution's time.
            tolerance: The tail that an axis may have.
            units: A field may have unitsᵈ coefficients in d dimensions.
            lasting: The part of each axis's tail that the equation will not soon damp, (d,).
            tails: Each axis's whole tail, (d,).

        Returns:
            A basis for each axis, which is the present one if no change is needed or would help.
        """
        bases = list(layout.bases)
        self.tolerated = self.tolerated or [0.0] * len(bases)
        lasting = np.where(lasting > self.tolerated, lasting, 0.0)
        counts = grown(layout.counts, lasting, tolerance, units)
        for k in np.flatnonzero(lasting > max(tolerance, NEGLIGIBLE_TAIL * lasting.max())).tolist():
            old = bases[k]
            if not isinstance(old, SplineBasis):
                bases[k] = replace(old, count=counts[k])
                continue
            solution = coefficients.on_grid(pde, layout, params, t)
            sizes = fitting.field_sizes(layout, solution)
            # Detail that travels will need the present cells again, and the others soon.
            travels = carries(pde, k) and counts[k] >= old.count + old.per_cell
            aim, max_count = tolerance / MARGIN, counts[k]
            new, tail = fitting.remeshed(layout, solution, k, sizes, aim, max_count, keep=travels)
            if travels:
                bases[k] = evened(new, max_count)
                continue
            if tail > tails[k] / LEAST_GAIN:
                self.tolerated[k] = RETRY_GROWTH * float(lasting[k])
                continue
            grows = new.count > old.count or self.moves >= MOST_MOVES
            bases[k] = filled(new, max_count if grows else old.count)
            self.moves = 0 if grows else self.moves + 1
            self.tolerated[k] = REMESH_GROWTH * tail
        return bases
