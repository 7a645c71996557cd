"""The diffusion process behind an equation of at most second order.

Linearised about a solution u, the equation u_t = F(u, ∇u, ∇²u, x, t) moves a disturbance δ by

    δ_t = b·∇δ + ½ a : ∇²δ + c δ,    b = ∂F/∂∇u,    a = 2 ∂F/∂∇²u,    c = ∂F/∂u.

By the Feynman-Kac formula, δ(x, t) is a mean over the paths dX = b ds + σ dW, with σσᵀ = a, that
start at x and run from t back to the start. Without noise they are the characteristics.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from sympy import Expr

from nivp.errors import InputError
from nivp.problem.analysis.probes import initial_partial, moments, scatter
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.program import Program
from nivp.problem.language.trees import ZERO, jets
from nivp.problem.model import Partial, Pde, Values

PROBES = 32  # points at which the correlations are compared, to find whether they are constant
SAME_CORRELATION = 1e-9  # the difference below which two of them count as equal


class Coefficients(NamedTuple):
    """Those of the process at n points, with σ = diag(volatility) root."""

    drift: Values  # b, (n, d)
    volatility: Values  # √aₖₖ, (n, d)
    root: Values | None  # of the correlations: (d, d), (n, d, d), or None for the identity
    reaction: Values  # c, (n,)

    def noise(self, normal: Values) -> Values:
        """σ z, for vectors z of shape (…, n, d)."""
        if self.root is None:
            return self.volatility * normal
        if self.root.ndim == 2:
            return self.volatility * (normal @ self.root.T)
        return self.volatility * (self.root * normal[..., None, :]).sum(axis=-1)


def has_paths(pde: Pde) -> bool:
    """Whether each field has a drift and a noise of its own.

    Waves, dispersion and Schrödinger's equation have none, since there the rate of one field holds
    a derivative of another, or one of more than second order.
    """
    return not pde.velocities and all(
        not axes or field in pde.nonlocals or (field == name and len(axes) <= 2)
        for name, tree in pde.rate.trees.items()
        for field, axes in (symbol.partial for symbol in jets(tree))
    )


class Diffusion:
    """The drift, noise and reaction of one field of a problem that `has_paths`.

    Attributes:
        trees: ∂F/∂(a partial of the field), by the axes of that partial.
        partials: Those that the coefficients read. A linear equation has none.
    """

    def __init__(self, pde: Pde, field: str) -> None:
        self.pde, self.field = pde, field
        self.trees: dict[tuple[int, ...], Expr] = {
            axes: tree
            for (name, (of, axes)), tree in pde.rate.jacobian.trees.items()
            if name == of == field and tree is not ZERO
        }
        self.partials = tuple(sorted({j.partial for t in self.trees.values() for j in jets(t)}))
        self._plain = Program({k: tree for k, tree in self.trees.items() if len(set(k)) < 2})
        self._mixed = Program({k: tree for k, tree in self.trees.items() if len(set(k)) == 2})

    @property
    def has_noise(self) -> bool:
        return any(len(axes) == 2 for axes in self.trees)

    def coefficients(
        self, partials: Mapping[Partial, Values], x: Values, t: Values, xp: ModuleType = np
    ) -> Coefficients:
        """The process at some points. Under jax.numpy it can be traced.

        Args:
            partials: The solution's `partials` there, each (n,).
            x: The points, (n, d).
            t: The problem's time, a number or (n,).
            xp: numpy or jax.numpy.

        Returns:
            The coefficients. A negative variance counts as zero. With constant correlations the
            cost is O(n d), and otherwise O(n d³).
        """
        drift, volatility, reaction = self._uncorrelated(partials, x, t, xp)
        root = self.constant_root
        if root is not None:
            root = xp.asarray(root, x.dtype)
        elif self._mixed.trees:
            root = _root(self._correlations(partials, x, t, volatility, xp), xp)
        return Coefficients(drift, volatility, root, reaction)

    @cached_property
    def constant_root(self) -> np.ndarray | None:
        """R (d, d) with RRᵀ the correlations, if there are any and they are the same throughout."""
        if not self._mixed.trees:
            return None
        x, times = scatter(self.pde.axes, PROBES).T, moments(self.pde, PROBES)
        partials = self.at_start(x)
        volatility = self._uncorrelated(partials, x, times, np)[1]
        found = self._correlations(partials, x, times, volatility, np)
        reads_solution = any(map(jets, self._mixed.trees.values()))
        if reads_solution or not np.ptp(found, axis=0).max() <= SAME_CORRELATION:
            return None
        return np.asarray(_root(found[0], np))

    def at_start(self, x: np.ndarray) -> dict[Partial, np.ndarray]:
        """The `partials` of the initial condition at points (n, d), each (n,).

        They stand in for the solution's where that is not known yet.
        """
        columns, start = list(x.T), self.pde.start
        with np.errstate(all="ignore"):
            found = self._initial({}, columns, start, np)
            for partial in set(self.partials) - set(found):
                found[partial] = initial_partial(self.pde, partial)(columns, start, np)
        return {partial: np.broadcast_to(values, len(x)) for partial, values in found.items()}

    @cached_property
    def _initial(self) -> Program[Partial]:
        """Those partials of the initial condition that can be taken exactly."""
        trees = {}
        for name, axes in self.partials:
            tree = self.pde.initial[name].tree if name in self.pde.fields else None
            if tree is not None and (exact := differentiated(tree, axes)) is not None:
                trees[name, axes] = exact
        return Program(trees)

    def _uncorrelated(
        self, partials: Mapping[Partial, Values], x: Values, t: Values, xp: ModuleType
    ) -> tuple[Values, Values, Values]:
        axes, zero = range(x.shape[1]), xp.zeros(len(x), x.dtype)
        found = self._plain(partials, [x[:, k] for k in axes], t, xp)
        drift = xp.stack([found.get((k,), 0.0) + zero for k in axes], axis=1)
        variance = 2 * xp.stack([found.get((k, k), 0.0) + zero for k in axes], axis=1)
        reaction = found.get((), 0.0) + zero
        drift, variance, reaction = (each.astype(x.dtype) for each in (drift, variance, reaction))
        return drift, xp.sqrt(xp.maximum(variance, 0)), reaction

    def _correlations(
        self,
        partials: Mapping[Partial, Values],
        x: Values,
        t: Values,
        volatility: Values,
        xp: ModuleType,
    ) -> Values:
        """aᵢⱼ / √(aᵢᵢ aⱼⱼ), (n, d, d). The coefficient of u_ij is aᵢⱼ, since it counts twice."""
        axes, zero = range(x.shape[1]), xp.zeros(len(x), x.dtype)
        found = self._mixed(partials, [x[:, k] for k in axes], t, xp)
        rows = [[found.get((min(i, j), max(i, j)), 0.0) + zero for j in axes] for i in axes]
        covariance = xp.stack([xp.stack(row, axis=1) for row in rows], axis=1)
        scale = volatility[:, :, None] * volatility[:, None, :]
        ratios = xp.where(scale > 0, covariance / xp.where(scale > 0, scale, 1), 0)
        return (xp.clip(ratios, -1, 1) + xp.eye(len(axes))).astype(x.dtype)


@lru_cache(maxsize=8)
def diffusion_of(pde: Pde, field: str | None = None) -> Diffusion:
    """That of a field, by default the first."""
    return Diffusion(pde, field or pde.fields[0])


def _root(correlations: Values, xp: ModuleType) -> Values:
    """The symmetric square root. Unlike Cholesky's factor it exists for a singular matrix too."""
    values, vectors = xp.linalg.eigh(xp.nan_to_num(correlations))
    return (vectors * xp.sqrt(xp.maximum(values, 0))[..., None, :]) @ xp.swapaxes(vectors, -1, -2)


def differentiated(tree: Expr, axes: tuple[int, ...]) -> Expr | None:
    """The derivative along some axes, or None if the tree has a jump or a part without one."""
    calculus = Calculus()
    try:
        for axis in axes:
            tree = calculus.along(tree, axis)
    except (InputError, TypeError):
        return None
    return tree
