"""The right side of the equation on the interpolant, by derivatives or by differences of values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivp.paths.check.interpolant import Interpolant, Reading
from nivp.paths.diffusion import diffusion_of
from nivp.problem.model import Partial, Pde

# The steps of central differences: as a share of an axis, and of the noise over the whole span.
AXIS_STEP, NOISE_STEP = 2e-4, 1e-3
DIFFERENCE_ERROR = 1e-6  # the relative error that they may leave in the result


class Residual(NamedTuple):
    """Of the interpolant v at n points and times. Each member is (n,)."""

    values: np.ndarray  # v
    residual: np.ndarray  # F(v) − v_t
    remainder: np.ndarray  # about what the linearisation of F leaves out; not negative


class Derivatives:
    """Reads the partials that an equation needs.

    With `differences` only values are read: 2d + 1 for a point, and 2d more if there are mixed
    derivatives. Those enter only as a : ∇²v = Σⱼ σⱼᵀ ∇²v σⱼ, over the columns σⱼ of the noise.
    """

    def __init__(self, pde: Pde, interpolant: Interpolant, differences: bool) -> None:
        self.pde, self.interpolant, self.differences = pde, interpolant, differences
        self.field, self.diffusion = pde.fields[0], diffusion_of(pde)
        self.directional = differences and any(len(set(axes)) > 1 for _, axes in pde.partials)

    def partials(
        self, x: np.ndarray, t: np.ndarray, within: np.ndarray, wanted: Sequence[Partial]
    ) -> Reading:
        """As `Interpolant.read`. With `differences`, none of the partials may be mixed."""
        orders = [axes for _, axes in wanted]
        if not self.differences:
            return self.interpolant.read(x, t, within, orders)
        moved = sorted({axes[0] for axes in orders if axes})
        steps = AXIS_STEP * np.array([axis.high - axis.low for axis in self.pde.axes])
        for k in moved:  # nothing is known beyond a wall
            axis, (low, high) = self.pde.axes[k], self.pde.sides[self.field][k]
            if low or high:
                x, least, most = x.copy(), axis.low + steps[k], axis.high - steps[k]
                x[:, k] = x[:, k].clip(least if low else -np.inf, most if high else np.inf)
        shifts = np.diag(steps)[moved]
        offsets = np.vstack([np.zeros_like(steps), shifts, -shifts])
        found = self._values_at(x + offsets[:, None], t, within)

        def difference(axes: tuple[int, ...]) -> np.ndarray:
            if not axes:
                return found[:, 0]
            place, step = 1 + moved.index(axes[0]), steps[axes[0]]
            ahead, behind = found[:, place], found[:, place + len(moved)]
            if len(axes) == 1:
                return np.asarray((ahead - behind) / (2 * step))
            return np.asarray((ahead - 2 * found[:, 0] + behind) / step**2)

        return Reading(*np.stack([difference(axes) for axes in orders], axis=1))

    def residual(self, x: np.ndarray, t: np.ndarray, within: np.ndarray) -> Residual:
        """At points (n, d), each with its time (n,) and the index of its interval (n,).

        The remainder is |F(v + δ) + F(v − δ) − 2 F(v)| / 2, for the uncertainty δ of v.
        """
        pde, own = self.pde, (self.field, ())
        derivatives = [
            p for p in pde.partials if p[1] and not (self.directional and len(p[1]) == 2)
        ]
        wanted = [own, *derivatives]
        found = self.partials(x, t, within, wanted)

        def named(values: np.ndarray) -> dict[Partial, np.ndarray]:
            return dict.fromkeys(pde.partials, np.zeros(())) | dict(
                zip(wanted, values, strict=True)
            )

        def rate(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(pde.rate(named(values), list(x.T), t, np)[self.field], len(x))

        middle, remainder = rate(found.values), np.zeros(len(x))
        if self.diffusion.partials:
            sides = rate(found.values + found.uncertainty) + rate(found.values - found.uncertainty)
            remainder = np.abs(sides / 2 - middle)
        if self.directional:
            step = NOISE_STEP * np.sqrt(pde.end - pde.start)
            units = np.broadcast_to(np.eye(pde.dimension)[:, None], (pde.dimension, *x.shape))
            shifts = self.diffusion.coefficients(named(found.values), x, t).noise(step * units)
            around = self._values_at(np.concatenate([x + shifts, x - shifts]), t, within)[0]
            middle = middle + (around - found.values[0]).sum(axis=0) / (2 * step**2)
        return Residual(found.values[0], middle - found.rates[0], remainder)

    def _values_at(self, points: np.ndarray, t: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The members of a `Reading`, (3, m, n), at m copies (m, n, d) of the points."""
        copies, count, dimension = points.shape
        rows = points.reshape(-1, dimension), np.tile(t, copies), np.tile(within, copies)
        return np.reshape(self.interpolant.read(*rows, [()]), (3, copies, count))
