"""A problem's integrals and potentials on a tensor grid, for NumPy or JAX."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from types import ModuleType
from typing import NamedTuple

import numpy as np

from nivp.basis.laplacian import Eigenmodes
from nivp.linalg.kronecker import apply_along
from nivp.problem.model import Condition, Integral, Partial, Pde, Potential, Side, Values


class GridAxis(NamedTuple):
    nodes: np.ndarray
    weights: Callable[[float, float], np.ndarray]  # of the integral between two limits
    modes: Callable[[tuple[Side, Side]], Eigenmodes]


class GridNonlocals:
    """Values have an index for each axis, of length one where they are constant."""

    def __init__(self, pde: Pde, axes: Sequence[GridAxis]) -> None:
        self.pde, self._x = pde, np.ix_(*(axis.nodes for axis in axes))
        self._weights = cache(lambda k, limits: axes[k].weights(*limits)[None])
        self.modes = cache(lambda k, sides=((), ()): axes[k].modes(sides))

    def __call__(
        self, local: Mapping[Partial, Values], read: Sequence[Partial], t: Values, xp: ModuleType
    ) -> dict[Partial, Values]:
        """The fields' `local` partials, plus each integral and potential with its `read` ones."""
        partials = dict(local)
        for name, own in self.pde.nonlocals.items():
            given = own.expression(partials, self._x, t, xp)
            wanted = [(), *(axes for field, axes in read if field == name and axes)]
            if isinstance(own, Integral):
                values = self._spread(given, (*own.axes, *own.over), xp)
                values = _applied({k: self._weights(k, own.over[k]) for k in own.over}, values, xp)
                found = [self._derivative(values, axes, xp) for axes in wanted]
            else:
                found = self._potential(own, self._spread(given, own.axes, xp), wanted, t, xp)
            for axes, each in zip(wanted, found, strict=True):
                partials[name, axes] = each * ({*axes} <= {*own.axes})
        return partials

    def _spread(self, values: Values, axes: Sequence[int], xp: ModuleType) -> Values:
        return xp.broadcast_to(values, [x.size if k in axes else 1 for k, x in enumerate(self._x)])

    def _derivative(self, values: Values, axes: tuple[int, ...], xp: ModuleType) -> Values:
        modes = {k: self.modes(k) for k in set(axes) if values.shape[k] > 1}
        matrices = {k: own.synthesis(axes.count(k)) @ own.analysis for k, own in modes.items()}
        return _applied(matrices, values, xp)

    def _potential(
        self, own: Potential, source: Values, wanted: list[tuple], t: Values, xp: ModuleType
    ) -> list[Values]:
        """Solve Lφ = E, with L = Σₖ wₖ ∂²/∂xₖ² − screening, by diagonalising each axis.

            φ = g + Σⱼ ψⱼ ⟨ψⱼ, E − Lg⟩ / λⱼ

        The lift g has the boundary values. The ψⱼ are the products of the axes' eigenfunctions, and
        λⱼ their eigenvalues under L (Lynch, Rice and Thomas 1964). A free constant is chosen so
        that φ has the mean zero in the box.

        Args:
            own: The potential, with its weights w, its screening and its boundary conditions.
            source: E on the grid.
            wanted: The axes of each derivative to return. The first is (), for φ itself.
            t: The time, for the boundary values.
            xp: numpy or jax.numpy.

        Returns:
            Those derivatives on the grid.
        """
        modes = {k: self.modes(k, own.sides[k]) for k in own.axes}
        analyses = {k: each.analysis for k, each in modes.items()}
        right = _applied(analyses, source, xp)
        lift, indices = xp.zeros(right.shape), np.ix_(*map(range, right.shape))
        for k, index, condition in boundary_modes(own):
            others = {j: matrix for j, matrix in analyses.items() if j != k}
            data = self._spread(condition.value(self._x, t, xp), tuple(others), xp)
            lift = xp.where(indices[k] == right.shape[k] + index, _applied(others, data, xp), lift)
        diagonals = [np.zeros(1)] * len(self._x)
        for k, each in modes.items():
            free, fixed = each.coupling.shape
            # An infinite eigenvalue leaves a boundary mode to the lift.
            diagonals[k] = np.append(own.weights[k] * each.eigenvalues, [-np.inf] * fixed)
            if fixed:
                coupling = np.pad(each.coupling, ((0, fixed), (free, 0)))
                right = right - own.weights[k] * apply_along(coupling, lift, k, xp)
        eigenvalues = reduce(np.add.outer, diagonals) - own.screening
        if own.floating:
            eigenvalues.flat[np.abs(eigenvalues).argmin()] = np.inf
        coefficients = lift + right * (1 / eigenvalues)
        tables = [
            {k: each.synthesis(axes.count(k)) for k, each in modes.items()} for axes in wanted
        ]
        found = [_applied(matrices, coefficients, xp).real for matrices in tables]
        if own.floating:
            rules = {
                k: self._weights(k, (self.pde.axes[k].low, self.pde.axes[k].high)) for k in modes
            }
            found[0] = found[0] - _applied({k: w / w.sum() for k, w in rules.items()}, found[0], xp)
        return found


def boundary_modes(own: Potential) -> list[tuple[int, int, Condition]]:
    """Each face's axis, mode (from the end) and condition. Along an edge the last of these faces
    wins, so those with values come last."""
    faces = [
        (k, index, condition)
        for k, (low, high) in own.sides.items()
        for index, condition in enumerate((*low, *high), -len(low) - len(high))
    ]
    return sorted(faces, key=lambda face: -len(face[2].weights))


def _applied(matrices: Mapping[int, np.ndarray], values: Values, xp: ModuleType) -> Values:
    for axis, matrix in matrices.items():
        values = apply_along(matrix, values, axis, xp)
    return values
