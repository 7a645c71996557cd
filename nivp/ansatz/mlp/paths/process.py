"""A semilinear equation, in the coordinates y in which its paths spread evenly.

    u_t = ½ σσᵀ : ∇²u + b·∇u + R(y, t, u, ∇u),        σ = diag(volatility) root.

A price has y = log S, which makes its drift b and its volatility constant. Those that turn out
constant or affine are kept as matrices, so that their formulas are never compiled.
Points are the columns of an array (d, n) throughout this package: each axis is then contiguous.
"""

from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from sympy import Add

from nivp.ansatz.mlp.paths.scope import has_kinked_hamiltonian
from nivp.paths.coordinates import coordinate_for, natural_end
from nivp.paths.diffusion import diffusion_of
from nivp.problem.language.program import Program
from nivp.problem.language.trees import TIME, depends_on, jets
from nivp.problem.model import Pde, Values

EXACT = 1e-9  # the relative misfit below which a coefficient counts as constant, or as affine
PROBED_LENGTHS = 3.0  # of the box, beyond each face, within which that is tested
PROBES, PROBES_PER_AXIS = 512, 4  # the points of that test, and more for each axis


class Chart(NamedTuple):
    """The coordinates: y = log(x − origin) along the axes that have an origin, and else y = x.

    Each array is (d, 1). Checkpoints hold these names.
    """

    origins: np.ndarray  # NaN for none
    lowest: np.ndarray  # x where the axis ends by itself, as a variance does at zero, or −inf
    highest: np.ndarray

    @classmethod
    def of(cls, pde: Pde) -> "Chart":
        diffusions, rows = [diffusion_of(pde)], []
        for k in range(pde.dimension):
            low, high = (natural_end(diffusions, k, side) for side in (0, 1))
            origin = coordinate_for(diffusions, k, (low, None)).below
            rows.append(
                [
                    np.nan if origin is None else origin,
                    -np.inf if low is None or origin == low else low,
                    np.inf if high is None else high,
                ]
            )
        return cls(*np.array(rows).T[:, :, None])

    @property
    def logarithmic(self) -> np.ndarray:
        return ~np.isnan(self.origins)

    def coordinates(self, x: Values, xp: ModuleType = jnp) -> Values:
        """y at the positions x."""
        if not self.logarithmic.any():
            return x
        distance = xp.maximum(x - self._shifts(x), float(np.finfo(x.dtype).tiny))
        return xp.where(self.logarithmic, xp.log(xp.where(self.logarithmic, distance, 1)), x)

    def stretch(self, y: Values, xp: ModuleType = jnp) -> Values:
        """dx/dy."""
        return xp.exp(xp.where(self.logarithmic, y, 0)) if self.logarithmic.any() else 1.0

    def positions(self, y: Values, xp: ModuleType = jnp) -> Values:
        """x at the coordinates y, kept between the axes' own ends."""
        x = y
        if self.logarithmic.any():
            x = xp.where(self.logarithmic, self.stretch(y, xp) + self._shifts(y), y)
        if np.isfinite([self.lowest, self.highest]).any():
            low, high = self.lowest.astype(y.dtype), self.highest.astype(y.dtype)
            x = xp.where(x < low, low, xp.where(x > high, high, x))
        return x

    def _shifts(self, like: Values) -> np.ndarray:
        return np.nan_to_num(self.origins).astype(like.dtype)


class Process:
    """The coefficients of the equation above.

    Attributes:
        noisy: The axes that have any noise.
        steered: Whether R reads the gradient, so that the solution steers its own paths.
    """

    def __init__(self, pde: Pde, chart: Chart) -> None:
        self.pde, self.chart, self.name = pde, chart, pde.fields[0]
        terms = pde.terms[self.name]
        linear = {t.partial[1]: t.coefficient for t in terms if t.partial and t.partial[1]}
        rest = Add(*(t.coefficient * t.factor for t in terms if not (t.partial and t.partial[1])))
        self._linear = Program({k: tree for k, tree in linear.items() if len(set(k)) == 1})
        self._rest = Program({"": rest})
        # Probes could miss a short pulse.
        self._timed = any(depends_on(tree, TIME) for tree in self._linear.trees.values())
        self.noisy = np.array([k for k in range(pde.dimension) if (k, k) in linear], int)
        self._correlated = any(len(set(axes)) == 2 for axes in linear)
        self.steered = any(symbol.axes for symbol in jets(rest))
        self.kinked = has_kinked_hamiltonian(pde)
        self.box = np.array([(axis.low, axis.high) for axis in pde.axes]).T[:, :, None]

    def drift(self, y: Array, t: Array) -> Array:
        """b, which broadcasts against the points y (d, n)."""
        matrix, constant, exact = self.affine_drift
        if not exact:
            return self._coefficients(y, t, jnp)[0]
        drift = jnp.asarray(constant, y.dtype)
        return matrix.astype(y.dtype) @ y + drift if matrix.any() else drift

    def volatility(self, y: Array, t: Array) -> Array:
        """√aₖₖ, which broadcasts against the points y (d, n)."""
        if self.constant_volatility is None:
            return self._coefficients(y, t, jnp)[1]
        return jnp.asarray(self.constant_volatility, y.dtype)

    def root(self, y: Array, t: Array) -> Array:
        """A root of the correlations: (d, r, 1) if they are constant, and else (d, r, n).

        It has a column for each of the r noisy axes.
        """
        diffusion = diffusion_of(self.pde)
        if not self._correlated:
            return jnp.asarray(np.eye(len(y))[:, self.noisy, None], y.dtype)
        if diffusion.constant_root is not None:
            return jnp.asarray(diffusion.constant_root[:, self.noisy, None], y.dtype)
        unused = dict.fromkeys(diffusion.partials, jnp.ones_like(y[0]))
        found = diffusion.coefficients(unused, self.chart.positions(y).T, t, jnp).root
        return jnp.moveaxis(jnp.asarray(found, y.dtype), 0, -1)[:, self.noisy]

    def reaction(self, y: Array, t: Array, u: Array, gradient: Array | None) -> Array:
        """R, (n,), given u (n,) and, if the equation is `steered`, its gradient in y (d, n)."""
        partials: dict = {(self.name, ()): u}
        if gradient is not None:
            slopes = jnp.unstack(gradient / self.chart.stretch(y))
            partials |= {(self.name, (k,)): slope for k, slope in enumerate(slopes)}
        found = self._rest(partials, jnp.unstack(self.chart.positions(y)), t, jnp)[""]
        return jnp.broadcast_to(found, u.shape).astype(u.dtype)

    def steering(self, y: Array, t: Array, u: Array, gradient: Array) -> Array:
        """∂R/∂∇u, (d, n). It is zero where it is undefined, as for a norm at zero."""
        velocity = jax.grad(lambda p: self.reaction(y, t, u, p).sum())(gradient)
        return jnp.where(jnp.isfinite(velocity), velocity, 0)

    @cached_property
    def affine_drift(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """The drift as B y + c by least squares: B (d, d), c (d, 1), and whether that is exact."""
        y, drift, _ = self._probes
        centred = y - y.mean(axis=1, keepdims=True)
        drift = np.nan_to_num(drift, posinf=0, neginf=0)
        matrix = np.linalg.lstsq(centred.T, drift.T, rcond=None)[0].T
        rounding = EXACT * (np.abs(drift).max() + self._probes[2].max() ** 2)
        matrix[np.abs(matrix) * centred.std(axis=1) <= rounding] = 0
        rest = drift - matrix @ y
        exact = np.ptp(rest, axis=1).max() <= rounding and not self._timed
        return matrix, rest.mean(axis=1, keepdims=True), bool(exact)

    @cached_property
    def constant_volatility(self) -> np.ndarray | None:
        volatility = self._probes[2]
        constant = np.ptp(volatility, axis=1).max() <= EXACT * volatility.max()
        return volatility[:, :1] if constant and not self._timed else None

    @cached_property
    def _probes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points y in and around the box, with the drift and the volatility there."""
        rng, count = np.random.default_rng(0), PROBES + PROBES_PER_AXIS * self.pde.dimension
        low, high = (self.chart.coordinates(face, np) for face in self.box)
        reach = 0.5 + PROBED_LENGTHS * rng.uniform(size=count)
        y = (low + high) / 2 + (high - low) * reach * rng.uniform(-1, 1, (len(low), count))
        y = self.chart.coordinates(self.chart.positions(y, np), np)
        return y, *self._coefficients(y, rng.uniform(self.pde.start, self.pde.end, count), np)

    def _coefficients(self, y: Values, t: Values, xp: ModuleType) -> tuple[Values, Values]:
        """The drift and the volatility of y, each (d, n), by Itô's formula."""
        axes, zero = range(len(y)), xp.zeros_like(y[0])
        found = self._linear({}, xp.unstack(self.chart.positions(y, xp)), t, xp)
        drift = xp.stack([found.get((k,), 0.0) + zero for k in axes])
        variance = 2 * xp.stack([found.get((k, k), 0.0) + zero for k in axes])
        stretch = self.chart.stretch(y, xp)
        variance = xp.maximum(variance, 0) / stretch**2
        drift = drift / stretch - xp.where(self.chart.logarithmic, variance / 2, 0)
        return drift.astype(y.dtype), xp.sqrt(variance).astype(y.dtype)
