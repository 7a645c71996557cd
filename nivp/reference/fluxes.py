"""Finite volumes for the terms c ∂F whose flux F has a coefficient that jumps.

    (c ∂F)ᵢ = c̄ᵢ (Fᵢ₊½ - Fᵢ₋½) / (xᵢ₊½ - xᵢ₋½)

What leaves one volume enters the next, so F stays continuous. c̄ is the harmonic mean over the
volume, as 1/c is a capacity. The order is two if each jump lies on a node (Samarskii, The Theory
of Difference Schemes, chapter 3).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nivp.problem.language.calculus import Calculus
from nivp.problem.language.program import Program, RightSide
from nivp.problem.language.terms import slopes
from nivp.problem.language.trees import jets, variable
from nivp.problem.model import Flux, Partial, Pde
from nivp.reference.lines import StencilAxis
from nivp.reference.stencils import along

Fields = Mapping[str, np.ndarray]


def without_fluxes(pde: Pde) -> Pde:
    """The problem without the terms c ∂F, whose expanded form in the rate is wrong at the jumps."""
    trees = dict(pde.rate.trees)
    read: set[Partial] = set()
    for name, form in pde.fluxes.items():
        for flux in form.fluxes:
            read |= {(s.partial[0], (flux.axis,) * k) for s in jets(flux.tree) for k in range(3)}
            trees[name] -= flux.factor * Calculus().by(flux.tree, variable(flux.axis))
    read |= {symbol.partial for tree in trees.values() for symbol in jets(tree)}
    return replace(pde, rate=RightSide(trees), partials=tuple(sorted({*pde.partials, *read})))


class Volumes:
    """One term c ∂F on a grid. Arrays have the grid's shape; entry i of a flux is at i + ½."""

    def __init__(self, name: str, flux: Flux, lines: Sequence[StencilAxis]) -> None:
        self.name, self._axis, self._lines = name, flux.axis, lines
        self._parts = Program({"flux": flux.tree, "factor": flux.factor})
        self._slopes = Program(slopes(flux.tree))
        self._read = {symbol.partial for symbol in (*jets(flux.tree), *jets(flux.factor))}
        line, x = lines[flux.axis], list(np.ix_(*(line.x for line in lines)))
        gaps = np.diff(line.x, append=line.x[0] + line.axis.high - line.axis.low)
        if not line.axis.periodic:  # the end nodes follow from their conditions
            gaps[-1] = gaps[-2]
        self._after = gaps.reshape(x[flux.axis].shape)
        self._before = self._behind(self._after)
        x[flux.axis] = x[flux.axis] + self._after / 2
        self._x, self._shape = x, tuple(len(line.x) for line in lines)

    def rate(self, fields: Fields, t: float) -> np.ndarray:
        flux, scale = self._flux_and_scale(self._between(fields), t)
        return scale * (flux - self._behind(flux))

    def coefficients(self, fields: Fields, t: float) -> Iterator[tuple[Partial, np.ndarray]]:
        """The term's linearisation along the axis, as coefficients of u, ∂u and ∂²u.

        They are the Taylor moments Σⱼ wⱼ (xⱼ − xᵢ)ᵏ/k! of its three-point stencil w at each node i.
        """
        state, after, before = self._between(fields), self._after, self._before
        scale = self._flux_and_scale(state, t)[1]
        for (of, axes), slope in self._slopes(state, self._x, t, np).items():
            if axes in ((), (self._axis,)):
                slope = np.broadcast_to(np.nan_to_num(slope, posinf=0.0, neginf=0.0), self._shape)
                ahead, own = (slope / after, -slope / after) if axes else (slope / 2, slope / 2)
                right, left = scale * ahead, -scale * self._behind(own)
                yield (of, ()), left + right + scale * (own - self._behind(ahead))
                yield (of, (self._axis,)), right * after - left * before
                yield (of, (self._axis,) * 2), (right * after**2 + left * before**2) / 2

    def _behind(self, values: np.ndarray) -> np.ndarray:
        return np.roll(values, 1, self._axis)

    def _between(self, fields: Fields) -> dict[Partial, np.ndarray]:
        """The fields and derivatives that the term reads, at the midpoints i + ½."""
        state = {}
        for name, axes in self._read:
            here, others = fields[name], list(axes)
            if self._axis in others:
                others.remove(self._axis)
            for axis in set(others):
                here = along(self._lines[axis].derivatives[others.count(axis)], here, axis)
            ahead = np.roll(here, -1, self._axis)
            sloped = self._axis in axes
            state[name, axes] = (ahead - here) / self._after if sloped else (ahead + here) / 2
        return state

    def _flux_and_scale(
        self, state: Mapping[Partial, np.ndarray], t: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fᵢ₊½, and the factor c̄ᵢ/(xᵢ₊½ − xᵢ₋½) on its difference."""
        parts = self._parts(state, self._x, t, np)
        capacity = self._after / (2 * parts["factor"])
        return np.broadcast_to(parts["flux"], self._shape), 1 / (capacity + self._behind(capacity))
