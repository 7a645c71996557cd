"""Least squares in the tangent space of one frame network."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from nivp.ansatz.frame.layout import FieldModel, Structure
from nivp.ansatz.frame.network import Shape
from nivp.linalg.cg import cg
from nivp.linalg.dense import dense

# A first solve moves the frame alone, under this ridge, so that the solution stays within the
# factors' basis.
FRAME_RIDGE = 1e-4
# In that solve the columns of a shift are scaled up by this, so that it is preferred. Otherwise the
# frame would also translate the solution by rotating about a point beside it.
SHIFT_SCALE = 10.0
# For each parameter: the group whose columns of J share a scale, and a factor on that scale. A
# larger factor weakens the regularisation. Group 0 takes part in the first solve.
COLUMN_SCALES = {
    "shift": (0, 1.0),
    "mix": (0, 1.0),
    "level": (0, 1.0),
    "amplitude": (0, 1.0),
    "background": (1, 1.0),
    "factors": (2, 1.0),
    "terms": (3, 1.0),
    "mlp": (4, 10.0),
}
BLOCK = 256  # points differentiated at once, so that their intermediates stay in the cache
STALE_ITERATIONS = 30  # of CG, after which the Cholesky factor counts as out of date
WIDEST_TOLERANCE = 0.1  # CG reduces its residual to this share at least, whatever is asked
LEAST_COLUMN = 1e-2  # a floor on the norm of a group's columns, as a share of the field's size


class Factor(NamedTuple):
    scales: Array  # of the parameters
    cholesky: Array  # of the scaled, regularised M


class Tangent:
    """Solves min |J v - f|² + μ |(v - v₀) / scales|², where v₀ moves the frame alone."""

    def __init__(self, structure: Structure) -> None:
        self.model, self.network = structure.model, structure.model.network
        leaves = jax.tree.leaves_with_path(self.model.params)
        self.names = [path[0].key for path, _ in leaves]
        self.sizes = np.array([np.size(leaf) for _, leaf in leaves])
        self.groups, self.ease = (
            np.repeat([COLUMN_SCALES[name][k] for name in self.names], self.sizes) for k in (0, 1)
        )
        self.values = jax.jit(lambda s, p, points: blocked(lambda x: self.value(s, p, x), points))
        self.ingredients = jax.jit(jax.vmap(self._ingredients, (None, None, 0)))
        self.jacobian, self.factor = jax.jit(self._jacobian), jax.jit(self._factor)
        self.solve = jax.jit(self._solve)

    def value(self, shape: Shape, flat: Array, point: Array) -> Array:
        return self.network(shape, self.model.unflatten(flat), point)

    def _ingredients(self, shape: Shape, flat: Array, point: Array) -> tuple[Array, Array]:
        return self.network.ingredients(shape, self.model.unflatten(flat), point)

    def _jacobian(self, shape: Shape, flat: Array, points: Array, roots: Array) -> Array:
        """J, with each row times the root of its weight."""
        gradient = jax.grad(self.value, 1)
        free = jnp.repeat(jnp.array([shape.free.get(n, True) for n in self.names]), self.sizes)
        return blocked(lambda x, root: root * free * gradient(shape, flat, x), points, roots)

    def _factor(self, jacobian: Array, size: Array, shift: Array) -> Factor:
        """The column scales S, and the Cholesky factor L of S JᵀJ S + μI.

        S gives the nonzero columns of each group a mean squared norm of 1, and is then multiplied
        by the factors in COLUMN_SCALES.

        Args:
            jacobian: The weighted J, (n, parameters).
            size: The field's norm, which sets the floor LEAST_COLUMN.
            shift: μ.
        """
        gram = _gram(jacobian)
        sums = jnp.zeros(len(COLUMN_SCALES)).at[self.groups].add
        squares = sums(jnp.diag(gram)) / jnp.maximum(sums(1.0 * (jnp.diag(gram) > 0)), 1)
        scales = self.ease / jnp.sqrt(jnp.maximum(squares, (LEAST_COLUMN * size) ** 2))[self.groups]
        scaled = gram * scales * scales[:, None]
        return Factor(scales, jnp.linalg.cholesky(scaled + shift * jnp.eye(len(gram))))

    def _solve(
        self, jacobian: Array, right: Array, factor: Factor, shift: Array, tolerance: Array
    ) -> tuple[Array, Array]:
        """The minimiser v of the class's least-squares problem, by preconditioned CG.

        A small dense solve first gives v₀, the motion of the frame alone. With S the scales and
        L Lᵀ = S M S + μI, CG then solves L⁻¹ (S M S + μI) L⁻ᵀ y = L⁻¹ S Jᵀ (f − J v₀), and
        v = v₀ + S L⁻ᵀ y.

        Args:
            jacobian: The weighted J, (n, parameters).
            right: The weighted f, (n,).
            factor: S and L. They may be those of a nearby Jacobian.
            shift: μ.
            tolerance: The error that may be left in J v.

        Returns:
            v, of shape (parameters,), and the number of iterations.
        """
        scales, lower = factor
        chosen = np.flatnonzero(self.groups == 0)
        ease = np.where(np.repeat(self.names, self.sizes)[chosen] == "shift", SHIFT_SCALE, 1.0)
        columns = jacobian[:, chosen] * scales[chosen] * ease
        guess, _ = dense(columns.T @ columns, right @ columns, FRAME_RIDGE)
        left = right - columns @ guess

        def back(y: Array) -> Array:
            return solve_triangular(lower, y, lower=True, trans="T")

        def product(y: Array) -> Array:
            w = back(y)
            image = scales * ((jacobian @ (scales * w)) @ jacobian) + shift * w
            return solve_triangular(lower, image, lower=True)

        # Preconditioned on both sides, CG's residual is close to the error that it leaves in J v.
        start = solve_triangular(lower, scales * (left @ jacobian), lower=True)
        y, info = cg(
            product,
            start,
            tolerance=jnp.minimum(tolerance / jnp.linalg.norm(start), WIDEST_TOLERANCE),
            max_iterations=STALE_ITERATIONS,
        )
        return scales * back(y).at[chosen].add(ease * guess), info.iterations


def tangent_of(model: FieldModel) -> Tangent:
    """Models of one structure share a `Tangent`, and so its compiled functions."""
    return _tangent(model.structure)


_tangent = lru_cache(maxsize=32)(Tangent)


def blocked(function: Callable[..., Array], *arrays: Array, size: int = BLOCK) -> Array:
    """Map a function of one point over many."""
    return jax.lax.map(lambda row: function(*row), arrays, batch_size=size)


def _gram(jacobian: Array) -> Array:
    """JᵀJ from its lower blocks, which saves three eighths of the work."""
    parts = jnp.array_split(jacobian.T, 4)
    lower = [[a @ b.T for b in parts[: i + 1]] for i, a in enumerate(parts)]
    return jnp.block(
        [[lower[i][j] if j <= i else lower[j][i].T for j in range(4)] for i in range(4)]
    )
