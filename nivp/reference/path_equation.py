"""A linear equation u_t = ½ a:∇²u + b·∇u + cu + s, as seen along paths that run back in time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from sympy import Add

from nivp.paths.axes import open_axes
from nivp.paths.coordinates import Coordinate
from nivp.paths.diffusion import Coefficients, diffusion_of
from nivp.problem.analysis.features.intervals import axes_of, nodes
from nivp.problem.analysis.probes import scatter
from nivp.problem.language.program import Program, RightSide
from nivp.problem.language.trees import TIME, Call, Held, depends_on
from nivp.problem.model import Condition, Formula, Pde, Values

jax.config.update("jax_enable_x64", True)

# The node and the weight of each stage of the classical Runge-Kutta method.
_STAGES = ((0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6))
_SPARSE = 8  # a drift is dense if its components depend on more axes than this, on average
_PROBES_AN_AXIS = 4  # points for each axis, to which an affine drift is fitted
_AFFINE = 1e-12  # the relative misfit of an affine function, below which it is only rounding


class PathEquation:
    """The ordinary differential equations of n paths.

    Their state has the shape (d + 2, n). Its rows are the position X, the logarithm ∫ c dτ of the
    weight w, and the sum ∫ w s dτ of the sources met.

    Attributes:
        walls: The (axis, side, condition) of each face that has a condition.
        dense_drift: [b₀ | B], of shape (d, d + 1), if the drift is b₀ + Bx with a dense B. Term by
            term, that would take minutes to compile in a hundred dimensions.
        logarithms: How many axes have a logarithmic coordinate.
    """

    def __init__(self, pde: Pde) -> None:
        self.pde, self.diffusion = pde, diffusion_of(pde)
        (self.name,) = pde.fields
        self.dense_drift = dense_drift(pde)
        self._rest = diffusion_of(pde if self.dense_drift is None else _without_drift(pde))
        sources = [term.coefficient for term in pde.terms[self.name] if term.partial is None]
        self._sources = Program(dict(enumerate(sources)))
        self.low = np.array([[axis.low] for axis in pde.axes])
        self.high = np.array([[axis.high] for axis in pde.axes])
        self._periodic = np.array([[axis.periodic] for axis in pde.axes])
        self.walls: list[tuple[int, int, Condition]] = [
            (axis, side, conditions[0])
            for axis, pair in enumerate(pde.sides[self.name])
            for side, conditions in enumerate(pair)
            if conditions
        ]
        self._ends = np.tile([[-np.inf], [np.inf]], (pde.dimension, 1, 1))
        coordinates = [Coordinate()] * pde.dimension
        for k, axis in enumerate((open_axes(pde) or ()) if self.diffusion.has_noise else ()):
            if not any(wall == k for wall, _, _ in self.walls):  # walls are met in x itself
                coordinates[k] = axis.coordinate
            for side, end in enumerate(axis.ends):
                if end is not None and pde.is_open(self.name, k, side):
                    self._ends[k, side] = end
        self._logarithmic = _runs(coordinates)
        self.logarithms = sum(not own.linear for own in coordinates)

    def evaluate(self, formula: Formula, x: Array, t: Values) -> Array:
        """A formula's values (n,) at points (d, n)."""
        return jnp.broadcast_to(formula(list(self._on_axes(x)), t, jnp), x.shape[1:])

    def depth(self, x: Array, axis: int, side: int) -> Array:
        """How far inside a face the points are."""
        return self.high[axis, 0] - x[axis] if side else x[axis] - self.low[axis, 0]

    def coefficients(self, x: Array, t: Values) -> Coefficients:
        """The coefficients at points (d, n). In the result, the points are the first axis."""
        x = self._on_axes(x)
        found = self._rest.coefficients({}, x.T, t, jnp)
        if self.dense_drift is None:
            return found
        return found._replace(drift=(self.dense_drift[:, 1:] @ x + self.dense_drift[:, :1]).T)

    def step_back(self, state: Array, t: Values, h: Values, kick: Array | None = None) -> Array:
        """Take the paths from the time t to t − h, by the classical Runge-Kutta method.

        The step is taken in each axis's coordinate y(x), where Itô's formula gives the drift
        y′b + ½ y″a. For a price that is the logarithm, in which a step of any length is exact.

        Args:
            state: (d + 2, n).
            t, h: Numbers, or one for each path.
            kick: The random displacement σ ΔW, (d, n), which is spread evenly over the step.
        """
        if kick is not None:
            kick = kick * self._mapped(Coordinate.slope, state[:-2], 1.0)

        def change(mapped: Array, t: Values) -> Array:
            x = self._mapped(lambda own, y: own.inverse(y, jnp), mapped[:-2])
            found = self.coefficients(x, t)
            sources = self._sources({}, list(self._on_axes(x)), t, jnp)
            drift = found.drift.T
            if self._logarithmic:
                bend = self._mapped(Coordinate.curvature, x, 0.0) * found.volatility.T**2 / 2
                drift = self._mapped(Coordinate.slope, x, 1.0) * drift + bend
            gathered = sum(sources.values()) * jnp.exp(mapped[-2])
            moved = jnp.atleast_2d(h) * jnp.vstack([drift, found.reaction, gathered])
            return moved if kick is None else moved + jnp.pad(kick, ((0, 2), (0, 0)))

        def stage(carry: tuple[Array, Array], rule: Array) -> tuple[tuple[Array, Array], None]:
            (last, total), (node, weight) = carry, rule
            last = change(start + node * last, t - node * h)
            return (last, total + weight * last), None

        start = self._mapped(lambda own, x: own(x, jnp), state)
        end = jax.lax.scan(stage, (jnp.zeros_like(start), start), jnp.array(_STAGES))[0][1]
        return self._mapped(lambda own, y: own.inverse(y, jnp), end)

    def _mapped(
        self, function: Callable[[Coordinate, Array], Array], rows: Array, rest: float | None = None
    ) -> Array:
        """A function of the rows of the logarithmic axes. The others stay, or become `rest`."""
        result = rows if rest is None else jnp.full_like(rows, rest)
        for axes, coordinate in self._logarithmic:
            result = result.at[axes].set(function(coordinate, rows[axes]))
        return result

    def _on_axes(self, x: Array) -> Array:
        """Points (d, n), wrapped round periodic axes and held at natural ends.

        A step may pass such an end, as that of a variance passes zero. Reading the coefficients at
        the end then is the full truncation of Lord, Koekkoek and van Dijk 2010.
        """
        if np.isfinite(self._ends).any():
            x = jnp.clip(x, self._ends[:, 0], self._ends[:, 1])
        if not self._periodic.any():
            return x
        return jnp.where(self._periodic, self.low + (x - self.low) % (self.high - self.low), x)


@lru_cache(maxsize=2)
def dense_drift(pde: Pde) -> np.ndarray | None:
    """[b₀ | B], of shape (d, d + 1), if the drift is b₀ + Bx with a dense B. Otherwise None.

    A polynomial drift counts as affine if a least-squares fit gives its values at scattered points.
    """
    d, diffusion = pde.dimension, diffusion_of(pde)
    trees = {axes[0]: tree for axes, tree in diffusion.trees.items() if len(axes) == 1}
    parts = list(nodes(list(trees.values()), lambda node: True))
    if any(isinstance(part, Call) and not isinstance(part, Held) for part in parts):
        return None
    if any(depends_on(tree, TIME) for tree in trees.values()):
        return None
    if sum(len(axes_of(tree)) for tree in trees.values()) <= _SPARSE * d:
        return None
    x = scatter(pde.axes, _PROBES_AN_AXIS * d)
    found, design = (
        Program(trees)({}, list(x), pde.start, np),
        np.vstack([np.ones(_PROBES_AN_AXIS * d), x]),
    )
    drift = np.array([found.get(k, 0.0) + np.zeros(_PROBES_AN_AXIS * d) for k in range(d)])
    matrix = np.linalg.lstsq(design.T, drift.T)[0].T
    misfit = np.abs(matrix @ design - drift).max(axis=1)
    return matrix if (misfit <= _AFFINE * np.abs(drift).max(axis=1)).all() else None


def _without_drift(pde: Pde) -> Pde:
    (name,) = pde.fields
    kept = [term for term in pde.terms[name] if term.partial and len(term.partial[1]) != 1]
    return replace(pde, rate=RightSide({name: Add(*(t.coefficient * t.factor for t in kept))}))


def _runs(coordinates: Sequence[Coordinate]) -> list[tuple[slice, Coordinate]]:
    """Neighbouring axes with the same nonlinear coordinate, which are mapped at once."""
    runs = [
        (list(axes), own) for own, axes in groupby(range(len(coordinates)), coordinates.__getitem__)
    ]
    return [(slice(axes[0], axes[-1] + 1), own) for axes, own in runs if not own.linear]
