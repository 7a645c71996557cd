"""The problem on the box that a product network covers, which is wider at open faces."""

from collections.abc import Sequence
from functools import lru_cache

from nivp.basis.modes import LocalBasis
from nivp.basis.open_axis import covering
from nivp.basis.spline import SplineBasis
from nivp.paths.faces import covered_problem, followed_axes
from nivp.problem.analysis.walls import unconstrained
from nivp.problem.model import Pde

ESCAPE = 1e-3  # the chance with which paths may leave the covered box, as a share of the tolerance


def open_bases(pde: Pde, tolerance: float) -> dict[int, SplineBasis]:
    """The coarsest basis of each axis that is covered as far as its paths go."""
    chance = max(ESCAPE * tolerance, 1e-12)
    return {k: covering(pde, k, axis, chance) for k, axis in followed_axes(pde).items()}


def closed(pde: Pde, bases: Sequence[LocalBasis | None]) -> Pde:
    """The problem on the box that these bases cover, which reaches beyond its open faces.

    An axis whose basis is None keeps its range.
    """
    extents = [
        (k, (basis.low, basis.high))
        for k, basis in enumerate(bases)
        if isinstance(basis, SplineBasis) and basis.beyond
    ]
    return _closed(pde, tuple(extents))


@lru_cache(maxsize=1)
def _closed(pde: Pde, extents: tuple[tuple[int, tuple[float, float]], ...]) -> Pde:
    return unconstrained(covered_problem(pde, dict(extents)))
