"""What paths cost, and whether they can be relied on to meet a problem's narrow data."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from sympy import Expr

from nivp.paths.diffusion import diffusion_of
from nivp.problem.analysis.features import NARROW, Features, find_features
from nivp.problem.analysis.features.intervals import nodes
from nivp.problem.analysis.probes import moments, scatter
from nivp.problem.language.trees import TIME, Call, Held
from nivp.problem.model import Pde
from nivp.reference.grading import Cells, fine_cells

_NEGLIGIBLE = 1e-5  # detail that makes up a smaller share of the data is ignored
_CALL = 40  # the cost of a function such as exp, in arithmetic operations
_PROBES = 256  # points at which the greatest drift and diffusivity are sought
_FINEST_RATIO = 4  # cells up to this many times as wide as the narrowest hold the finest detail


def operations(trees: Sequence[Expr]) -> float:
    """About how many arithmetic operations give these trees at one point."""
    every = nodes(trees, lambda node: not node.is_Atom)
    return sum(
        _CALL if isinstance(n, Call) else len(n.args) for n in every if not isinstance(n, Held)
    )


class DataScales:
    """The sizes of one linear equation's narrow data, beside the distances that its paths travel.

    Two step lengths that both pass over a thin source would agree, so halving cannot show one.
    """

    def __init__(self, pde: Pde) -> None:
        self._pde, (name,) = pde, pde.fields
        self._lengths = np.array([axis.high - axis.low for axis in pde.axes])
        self._span = pde.end - pde.start
        found = diffusion_of(pde).coefficients(
            {}, scatter(pde.axes, _PROBES).T, moments(pde, _PROBES)
        )
        self._speeds = np.nanmax(np.abs(found.drift), axis=0)
        self._diffusivities = np.nanmax(found.volatility**2 / 2, axis=0)
        # Under constant correlations, the mixed terms have no detail that the others lack.
        correlated = diffusion_of(pde).constant_root is not None
        self._terms = [
            term.coefficient
            for term in pde.terms[name]
            if not (correlated and term.partial and len(set(term.partial[1])) > 1)
        ]
        self._sources = [term.coefficient for term in pde.terms[name] if term.partial is None]
        self._faces = [c.value.tree for pair in pde.sides[name] for side in pair for c in side]

    @cached_property
    def smooth(self) -> bool:
        """Whether the equation's coefficients and sources are smooth in space and time."""
        equations = find_features(self._pde, ("equations",))
        return all(each.smooth for each in (*equations.axes, equations.time))

    def least_steps(self) -> float:
        """The fewest steps over the span with which no step passes over a feature of the equation.

        A path with the drift b and the diffusivity D crosses a feature of width w in a time of
        about 1/(|b|/w + 2D/w²). No step may be longer than that, or than a feature in time.
        """
        steps = [1.0]
        timed = [*self._terms, *self._faces] if self._diffusivities.any() else self._terms
        steps += [self._span / width for width in _widths(self._cells(timed, [TIME])[0])]
        for k, cells in enumerate(self._cells(self._terms, range(self._pde.dimension))):
            rates = (
                self._speeds[k] / w + 2 * self._diffusivities[k] / w**2 for w in _widths(cells)
            )
            steps += [self._span * rate for rate in rates]
        return max(steps)

    def forced_share(self) -> float:
        """The least share of the box that the detail of a source or a boundary value takes up."""
        return self._share([*self._sources, *self._faces], self._lengths)

    def chance_of_meeting(self) -> float:
        """About the chance that a random path ends on the narrowest initial or boundary value."""
        spreads = np.minimum(np.sqrt(2 * self._diffusivities * self._span), self._lengths)
        (initial,) = self._pde.initial.values()
        return self._share([initial.tree, *self._faces], spreads)

    def _share(self, trees: Sequence[Expr | None], lengths: np.ndarray) -> float:
        shares = [1.0]
        for tree in dict.fromkeys(trees):
            along = self._cells([tree], range(self._pde.dimension))
            extents = zip(map(_extent, along), lengths, strict=True)
            shares.append(math.prod(own / whole for own, whole in extents if 0 < own < whole))
        return min(shares)

    def _cells(self, given: Sequence[Expr | None], axes: Sequence[int]) -> list[Cells]:
        pde, trees = self._pde, [tree for tree in given if tree is not None]
        features = Features(trees, pde.axes, pde.start, pde.end)
        lengths = [*self._lengths, self._span]
        return [fine_cells(trees, features, k, NARROW * lengths[k], _NEGLIGIBLE) for k in axes]


def _extent(cells: Cells) -> float:
    """The total width of the finest cells. The wider ones around them hold only the tails."""
    widths = _widths(cells)
    return float(widths[widths <= _FINEST_RATIO * widths.min(initial=np.inf)].sum())


def _widths(cells: Cells) -> np.ndarray:
    return cells.high - cells.low
