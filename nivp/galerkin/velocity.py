"""Solving (M + μI) v = Jᵀf for one network, solve after solve.

Beside the paper's solve there is a dense one, as in its baseline, and the tuned presets' own,
which keeps its preconditioner and starts from the last velocity.
"""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.galerkin import landmarks
from nivp.galerkin.algorithm import Limits, Solved, dynamics
from nivp.galerkin.jacobian import Factors, Jacobian, Network
from nivp.galerkin.landmarks import Inverse, Landmarks
from nivp.galerkin.recycling import Recycler
from nivp.linalg.cg import cg
from nivp.linalg.dense import dense
from nivp.progress import Tree
from nivp.settings import Settings

# Times the step tolerance: a misfit, relative to |f|, that is enough for a linearised network.
NEGLIGIBLE_MISFIT = 10
# The least cg_tolerance × √regularization at which CG's products are made in float32.
SINGLE_PRECISION_LIMIT = 1e-6
# A preconditioner is stale once M's largest eigenvalue has fallen by this factor, as it does after
# a step that blew up and was rejected. It would then make CG's error look small, and stop it early.
STALE_RATIO = 4.0
# CG abandons an old preconditioner after the cost of a new one plus this many of its first solves.
ABANDON_AFTER_SOLVES = 2
# The cost model of `_build_cost`, in floating-point operations.
MULTIPLY_ADD_FLOPS = 2  # for each term of a matrix product, in the pivoted Cholesky factorisation
DENSE_FLOPS = 4  # times rank³, for the factorisations and inverses of order rank
ROW_FLOPS = 4  # for each row and parameter, in a product with a matrix and then its transpose
SINGLE_ROW_FLOPS = 2  # the same in float32, which counts half


@dataclass
class PreconditionerCost:
    """The CG iterations that a preconditioner has cost since it was built. Checkpoints hold it."""

    steps: int = 0
    total: float = 0.0
    last_step: float = 0.0
    fresh: int = 0  # those of its first solve
    largest: float = 0.0  # eigenvalue of M, where it was built

    def rebuild_pays(self, build: float) -> bool:
        """Whether the last step cost more than the mean step, with the `build` counted in.

        The cost of a step rises as the preconditioner ages, so that mean is then at its least.
        """
        return self.last_step * self.steps > self.total + build


class VelocitySolver:
    """The solver of one field, with the preconditioner and the first guess that it carries on."""

    def __init__(
        self, settings: Settings, network: Network, memory: Tree | None, fixed: bool = False
    ) -> None:
        """`fixed` says that J never changes, so that the preconditioner never needs rebuilding."""
        evolve = self.evolve = settings.evolve
        self.network, self.fixed = network, fixed
        # A linearised network's misfit is so small that CG would iterate far below a step's error.
        negligible = (
            NEGLIGIBLE_MISFIT * evolve.step_tolerance if settings.network.linearised else 0.0
        )
        self.limits = Limits(
            evolve.regularization, evolve.cg_tolerance, evolve.cg_iterations, negligible
        )
        self.plan = landmarks.plan(network, evolve.rank, evolve.samples, settings.memory_gb)
        # Rounding in float32 must stay far below both the regularisation and the tolerance.
        self.single = evolve.cg_tolerance * evolve.regularization**0.5 >= SINGLE_PRECISION_LIMIT
        self.guess = jax.device_put(memory["guess"] if memory else np.zeros(network.size))
        self.wear = PreconditionerCost(**memory["wear"]) if memory else PreconditionerCost()
        kept = memory and memory["landmarks"]
        self.landmarks = Landmarks(**jax.device_put(kept)) if kept else None
        # The parameters and landmarks of `inverse`. A linearised network's J never changes.
        self.inverse_made_for: tuple = None, None
        past = list(memory.get("past", [])) if memory else []
        self.recycler = Recycler(past) if settings.network.linearised else None

    def memory(self) -> Tree:
        kept = self.landmarks and jax.device_get(self.landmarks._asdict())
        past = {"past": self.recycler.velocities} if self.recycler else {}
        return {
            "guess": np.asarray(self.guess),
            "wear": asdict(self.wear),
            "landmarks": kept,
        } | past

    def begin(self) -> None:
        """Start a step, with a new preconditioner if that now pays."""
        if not self.fixed and self.wear.rebuild_pays(self._build_cost()):
            self.landmarks, self.wear = None, PreconditionerCost()
        self.wear.steps += 1
        self.wear.last_step = 0.0

    def solve(self, jacobian: Jacobian, rate: Array, rng: np.random.Generator) -> Solved:
        """Solve (M + μI) v = Jᵀf by the method that the settings name.

        Args:
            jacobian: J, at θ on the step's samples.
            rate: The weighted right side f, (chunks, size).
            rng: For a new preconditioner, if one is needed.

        Returns:
            v, with the iterations that it took in all.
        """
        if self.evolve.solver == "dense":
            return direct(jacobian, rate, self.limits)
        if self.evolve.preconditioner == "none":
            return dynamics(jacobian, rate, self.limits, 0, 0)
        if self.evolve.preconditioner == "sketch":
            return dynamics(jacobian, rate, self.limits, int(rng.integers(2**31)), self.evolve.rank)
        spent = 0
        if self.landmarks is not None:
            patience = math.ceil(self._build_cost() + ABANDON_AFTER_SOLVES * self.wear.fresh)
            patience = (
                self.limits.iterations if self.fixed else min(patience, self.limits.iterations)
            )
            solved = self._warm(jacobian, rate, self.landmarks, patience)
            spent = int(solved.iterations)
            stale = self.wear.largest > STALE_RATIO * float(solved.eigenvalue)
            if (spent < patience and not stale) or spent == self.limits.iterations:
                return solved
        self.landmarks = landmarks.build(jacobian, self.plan.noise(rng), self.plan.rank)
        self.wear = PreconditionerCost(steps=1)
        solved = self._warm(jacobian, rate, self.landmarks, self.limits.iterations - spent)
        self.wear.fresh, self.wear.largest = int(solved.iterations), float(solved.eigenvalue)
        return solved._replace(iterations=solved.iterations + spent)

    def _warm(self, jacobian: Jacobian, rate: Array, kept: Landmarks, iterations: int) -> Solved:
        """At most so many iterations from the best guess, with their cost recorded."""
        limits = self.limits._replace(iterations=iterations)
        if self.inverse_made_for[0] is not jacobian.params or self.inverse_made_for[1] is not kept:
            self.inverse = prepared(jacobian, kept, limits.regularization)
            self.inverse_made_for = jacobian.params, kept
        if self.recycler and self.recycler.velocities:
            guess = self.recycler.guess(jacobian, rate, float(self.inverse.shift))
            self.guess = jax.device_put(guess)
        solved = warm(jacobian, rate, limits, self.inverse, self.guess, self.single)
        self.guess = solved.velocity
        if self.recycler and solved.iterations:  # or else it adds no direction
            self.recycler.add(solved.velocity)
        self.wear.total += int(solved.iterations)
        self.wear.last_step += int(solved.iterations)
        return solved

    def _build_cost(self) -> float:
        """The cost of building a preconditioner, in CG iterations.

        An iteration multiplies by the n rows of J and the r landmark rows, and by their transposes.
        The cost comes from counts of operations, because a clock would make runs unrepeatable.
        """
        n, (r, candidates) = self.evolve.samples, self.plan
        build = (
            MULTIPLY_ADD_FLOPS * candidates * r * (sum(map(sum, self.network.shapes)) + 2 * r)
            + DENSE_FLOPS * r**3
        )
        return build / (
            (ROW_FLOPS * r + (SINGLE_ROW_FLOPS if self.single else ROW_FLOPS) * n)
            * self.network.size
        )


@jax.jit
def direct(jacobian: Jacobian, rate: Array, limits: Limits) -> Solved:
    """Solve (M + μI) v = Jᵀf by forming M and factoring it, as the paper's baseline does."""
    jacobian = jacobian.kept()
    matrix = jacobian.matrix()
    largest = jacobian.largest(lambda v: matrix @ v)
    velocity, _ = dense(matrix, jacobian.transpose(rate), limits.regularization * largest)
    return Solved(velocity, jnp.array(jnp.nan), largest)


@jax.jit
def prepared(jacobian: Jacobian, rows: Landmarks, regularization: float) -> Inverse:
    """The preconditioner at the Jacobian's parameters."""
    near = rows.at(jacobian)
    return near.inverse(regularization * near.largest)


@partial(jax.jit, static_argnames="single")
def warm(
    jacobian: Jacobian, rate: Array, limits: Limits, inverse: Inverse, guess: Array, single: bool
) -> Solved:
    """Solve (M + μI) v = Jᵀf by preconditioned CG from a warm start.

    It ends once CG's error is below `limits.tolerance` times the misfit |J v − f|. The guess's
    misfit is always found in float64, and a guess that is worse than zero is dropped.

    Args:
        jacobian: J, at θ on the samples.
        rate: The weighted right side f, (chunks, size).
        limits: When CG stops.
        inverse: The preconditioner, from `prepared`. Its shift is μ.
        guess: The first v, (parameters,).
        single: Whether the products that find the correction are in float32. That makes this one
            step of mixed-precision iterative refinement.

    Returns:
        v, the number of iterations, and the largest eigenvalue of M.
    """
    shift, store = inverse.shift, jacobian.roomy and (single or not jacobian.factors)

    def visit(factors: Factors, wanted: Array) -> tuple[tuple[Array, Array], Factors | None]:
        misfit = wanted - factors.apply(guess)
        kept = jax.tree.map(lambda a: a.astype(jnp.float32), factors) if single else factors
        return (factors.transpose(misfit), misfit @ misfit), kept if store else None

    (gradient, squares), factors = jacobian.sweep(visit, rate)
    jacobian = replace(jacobian, factors=factors or jacobian.factors)
    misfit, misfit_at_zero = squares + shift * guess @ guess, jnp.sum(rate**2)
    start, rhs, misfit = jax.lax.cond(
        misfit < misfit_at_zero,
        lambda: (guess, gradient - shift * guess, misfit),
        lambda: (jnp.zeros_like(guess), jacobian.transpose(rate), misfit_at_zero),
    )
    with jax.default_matmul_precision("highest"):  # a GPU would otherwise round float32 further
        correction, info = cg(
            lambda v: jacobian.normal(v) + shift * v,
            rhs,
            tolerance=limits.tolerance * inverse.trust,
            max_iterations=limits.iterations,
            preconditioner=inverse.apply,
            misfit=misfit + limits.negligible**2 * misfit_at_zero,
        )
    return Solved(start + correction, info.iterations, inverse.largest)
