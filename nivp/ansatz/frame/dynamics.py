"""The dynamics of frame networks: they move, and are enriched when their residual asks for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, lu_factor, lu_solve

from nivp.ansatz.frame import factors
from nivp.ansatz.frame.enrichment import with_correction, with_interactions
from nivp.ansatz.frame.equation import Collocation, Equations, equations
from nivp.ansatz.frame.fitting import refitted
from nivp.ansatz.frame.layout import FieldModel, pack, split, unpack
from nivp.ansatz.frame.samples import (
    Sample,
    basis_proposal,
    moved_proposal,
    proposal_in_frame,
    sample_count,
)
from nivp.ansatz.frame.separation import tail_cutoff
from nivp.ansatz.frame.tangent import STALE_ITERATIONS
from nivp.ansatz.persistence import diffusion_lengths, lasting_share
from nivp.galerkin.residual import Balance, defect_of
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.devices import devices, shard
from nivp.sampling.proposal import pooled
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness
from nivp.stepping.stepper import Fitted
from nivp.stepping.stiffness import probe_stiffness

# The share of the time span between two attempts at each kind of change.
RETRY_AFTER = {"remake": 0.05, "interactions": 0.08, "mlp": 0.2}
RETRY_SOONER = 4  # divides the wait for more interaction units, after an attempt that succeeded
DRAWS = 8  # new units are chosen on this many times the samples of a step
# Up to this many parameters M is factored for every solve. An older factor leaves noise in the
# directions that do not change u, and that costs more in steps than it saves.
CHEAP_FACTOR = 2000

# Placing the centres of the factors anew.
EDGE_TAIL = 100  # it is tried once a factor passes this many times `tail_cutoff` at its last ones
REFIT_SLACK = 30  # the result is kept if its error is below this many times the fit's tolerance

# Enrichment. The *projected error* is what the present residual would add over the whole span. Its
# unit is the fit's tolerance or, if that is larger, the estimate so far over NO_CONCERN.
NO_CONCERN = 5
UNITS_FROM = 3  # the projected error from which interaction units are tried
MLP_FROM = 300  # and that from which an MLP is
UNIT_OF_TOLERANCE = 10  # each new unit must supply the fit's tolerance over this
UNIT_OF_RESIDUAL = 300  # and the residual over this
WORTHWHILE = 0.2  # the share of the residual that the new units together must supply
FIRST_WORTHWHILE = 0.5  # the same for a network's first units, which make every step costlier
DOMINANT = 0.8  # units that supply more than this share may have hidden smaller ones
MLP_MISS = 0.5  # an MLP is kept if it misses less than this share of the residual


class FieldDynamics:
    """The Dirac-Frenkel dynamics of one field, during one step.

    θ′ minimises Σᵢ wᵢ (J θ′ − f)(xᵢ)² over weighted points xᵢ, where J = ∂u/∂θ and f is the right
    side of the equation. It keeps those points, and a Cholesky factor of M = JᵀWJ.
    """

    def __init__(
        self,
        equation: Equations,
        k: int,
        models: list[FieldModel],
        settings: Settings,
        memory: Tree,
    ) -> None:
        self.equation, self.k, self.model = equation, k, models[k]
        self.settings, self.memory, self.tangent = settings, memory, equation.tangents[k]
        self.shapes = jax.device_put([model.shape for model in models])
        self.rates = partial(equation.rates, k, self.shapes)
        self.values_and_jvp = partial(equation.values_and_jvp, k, self.shapes)

    def begin(self, params: Array, t: float, rng: np.random.Generator) -> None:
        """Draw the step's points and the held-out ones, and adapt the proposal to u²."""
        model = self.model.moved(self.equation.own(self.k, np.asarray(params)))
        self.proposal = moved_proposal(self.memory, model)
        self.cover = basis_proposal(model, self.equation.region)
        self.draw, self.held_out = self.sample(params, rng), self.sample(params, rng)
        values = np.asarray(self.values_and_jvp(params, params, self.draw, t)[0])
        self.size = max(float(np.linalg.norm(values)), self.model.floor)
        if self.size > self.model.floor:
            self.proposal = self.proposal.adapted(np.asarray(self.draw.points), values**2)
        self.memory, self.factor = proposal_in_frame(self.proposal, model), None
        self.iterations: list[int] = []

    def sample(self, params: Array, rng: np.random.Generator) -> Collocation:
        """Draw half of the points where the field is large, and half all over its basis."""
        count = sample_count(self.model, self.settings.evolve.samples)
        points, weights = pooled([self.proposal, self.cover], count // 2, rng)
        padding = -count % len(devices())
        points = np.pad(points, [(0, padding), (0, 0)], mode="edge")
        return Collocation(shard(points), shard(np.pad(weights, (0, padding))), params)

    def velocity(self, params: Array, t: float) -> Array:
        """This field's part of θ′, from the least-squares problem that `Tangent` solves."""
        (jacobian, right), evolve = self._system(params, t), self.settings.evolve
        shift, tolerance = evolve.regularization, evolve.cg_tolerance * jnp.linalg.norm(right)
        reuse = self.factor is not None and len(self.model.flat) > CHEAP_FACTOR
        for renew in (not reuse, True):  # an old factor that has gone stale gets a second try
            if renew:
                self.factor = self.tangent.factor(jacobian, self.size, shift)
            velocity, count = self.tangent.solve(jacobian, right, self.factor, shift, tolerance)
            self.iterations.append(int(count))
            if renew or count < STALE_ITERATIONS:
                break
        return velocity

    def distance(self, params: Array, change: Array, t: float) -> float:
        values, _, moved = jax.device_get(self.values_and_jvp(params, change, self.draw, t))
        return float(np.linalg.norm(moved) / np.maximum(np.linalg.norm(values), self.model.floor))

    def values(self, params: Array, points: np.ndarray, t: float) -> np.ndarray:
        """The field (n,) at any points (n, d)."""
        own = self.tangent.values(self.shapes[self.k], self.equation.own(self.k, params), points)
        return np.asarray(own + self.equation.lifted(self.k, points, t))

    def balance(self, params: Array, velocity: Array, draw: Collocation, t: float) -> tuple:
        """Evaluate both sides of J θ′ = f on a sample.

        Returns:
            The points (n, d) as the frame has moved them, the roots (n,) of their weights, and the
            `Balance` there.
        """
        points, roots, rates = jax.device_get(self.rates(params, draw, t))
        values, whole, moved = jax.device_get(self.values_and_jvp(params, velocity, draw, t))
        return points, roots, Balance(rates - moved, rates, values, whole)

    def lasting(self, params: Array, velocity: Array, t: float, rng: np.random.Generator) -> tuple:
        """The held-out `Balance`, and the share of its residual that diffusion leaves.

        The share comes from comparing the residual at each point with that at a second one, which
        lies a random diffusion length away.
        """
        pde, draw = self.equation.pde, self.held_out
        points, roots, here = self.balance(params, velocity, draw, t)
        values = here.whole / np.where(roots > 0, roots, np.inf)
        lengths = diffusion_lengths(pde, pde.fields[self.k], points, values, t)
        if not lengths.any():
            return here, 1.0
        moved = points + lengths * rng.standard_normal(lengths.shape)
        inside = self.equation.region.weight(moved) > 0
        draw = draw._replace(points=shard(np.where(inside[:, None], moved, points)))
        pairs = np.stack([here, inside * np.array(self.balance(params, velocity, draw, t)[2])])
        return here, lasting_share(pairs[:, 0], pairs[:, 2])

    def linearised(self, params: Array, t: float) -> Array:
        """This field's rows of W = J⁺ ∂f/∂θ ≈ ∂θ′/∂θ, (its parameters, those of all fields).

        J⁺ = S (S JᵀJ S + μI)⁻¹ S Jᵀ is the regularised pseudoinverse, for the column scales S.
        """
        jacobian, shift = self._system(params, t)[0], self.settings.evolve.regularization
        scales, lower = self.tangent.factor(jacobian, self.size, shift)
        slopes = self.equation.rate_jacobian(self.k, self.shapes, params, self.draw, t)
        return scales[:, None] * cho_solve((lower, True), scales[:, None] * (jacobian.T @ slopes))

    def _system(self, params: Array, t: float) -> tuple[Array, Array]:
        """The weighted J (n, parameters) and f (n,), on the step's samples."""
        points, roots, right = self.rates(params, self.draw, t)
        own = self.equation.own(self.k, params)
        return self.tangent.jacobian(self.shapes[self.k], own, points, roots), right


class FrameDynamics(Dynamics):
    def __init__(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> None:
        self.settings, self.span = settings, pde.end - pde.start
        self.region, self.models = unpack(layout)
        shared = equations(pde, self.region, tuple(model.structure for model in self.models))
        kept = enumerate(memory["fields"])
        self.fields = [FieldDynamics(shared, k, self.models, settings, own) for k, own in kept]
        self.implicit_cost += pde.dimension / 2  # for differentiating every derivative by θ
        self.after: dict[str, float] = dict(memory["after"])

    def memory(self) -> Tree:
        return {"fields": [field.memory for field in self.fields], "after": dict(self.after)}

    def begin(self, params: Array, t: float, draw: int) -> None:
        self.draw, self.rng = draw, stream(self.settings.seed, "frame step", draw)
        for field in self.fields:
            field.begin(params, t, self.rng)

    def velocity(self, params: Array, t: float) -> Array:
        return jnp.concatenate([field.velocity(params, t) for field in self.fields])

    def distance(self, params: Array, change: Array, t: float) -> float:
        return float(np.max([field.distance(params, change, t) for field in self.fields]))

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        self._velocity = velocity
        found = [field.lasting(params, velocity, t, self.rng) for field in self.fields]
        balances, lasting = zip(*found, strict=True)
        defect = defect_of(balances, np.array([model.floor for model in self.models]))
        return replace(defect, lasting=np.array(lasting))

    def stiffness(self, params: Array, t: float) -> Stiffness:
        return probe_stiffness(self, params, t)

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        linearised = jnp.vstack([field.linearised(params, t) for field in self.fields])
        return partial(lu_solve, lu_factor(jnp.eye(len(params)) - shift * linearised))

    def figures(self) -> dict[str, float]:
        return {"cg_iterations": float(np.mean([n for f in self.fields for n in f.iterations]))}

    def outgrown(self, params: Array, t: float, defect: Defect, error: float) -> Fitted | None:
        """Place the factors' centres anew if the solution reaches the last, or else enrich it."""
        models = list(map(FieldModel.moved, self.models, split(self.models, np.asarray(params))))
        edge = EDGE_TAIL * tail_cutoff(self.settings)
        overflowing = any(
            factors.reaches_last_centres(model, self.region, edge) for model in models
        )
        if overflowing and self._due("remake", t):
            old, purpose = pack(self.region, models, t), f"remake {self.draw}"
            fitted = refitted(old, self.memory(), self.settings, purpose, 0, Monitor(), None)
            if fitted.error < REFIT_SLACK * self.settings.fit.tolerance:
                return fitted
        projected_errors = (
            self.span * defect.error_rates / max(self.settings.fit.tolerance, error / NO_CONCERN)
        )
        larger = [
            self._enriched(k, model, params, t, defect.size[k], projected_errors[k])
            for k, model in enumerate(models)
        ]
        if all(new is old for new, old in zip(larger, models, strict=True)):
            return None
        return Fitted(pack(self.region, larger, t), 0.0, self.memory())

    def _enriched(
        self,
        k: int,
        model: FieldModel,
        params: Array,
        t: float,
        size: float,
        projected_error: float,
    ) -> FieldModel:
        """The model with more interaction units or, if those do not help, with its MLP."""
        if projected_error < UNITS_FROM or not self._due("interactions", t, k):
            return model
        wanted, fit = self._residual_sample(self.fields[k], params, t), self.settings.fit
        lacking = float(np.linalg.norm(wanted.roots * wanted.values))
        least = max(size * fit.tolerance / UNIT_OF_TOLERANCE, lacking / UNIT_OF_RESIDUAL)
        larger, supplied = with_interactions(model, wanted, self.settings.network, least)
        if supplied > (FIRST_WORTHWHILE if model.shape.terms is None else WORTHWHILE) * lacking:
            # Look again soon, and at once if these may have hidden smaller ones.
            wait = (
                0
                if supplied > DOMINANT * lacking
                else RETRY_AFTER["interactions"] * self.span / RETRY_SOONER
            )
            self.after[f"interactions {k}"] = t + wait
            return larger
        if (
            projected_error > MLP_FROM
            and model.shape.anchor is None
            and fit.steps
            and self._due("mlp", t, k)
        ):
            larger, missed = with_correction(model, wanted, fit, self.rng, False)
            return larger if missed < MLP_MISS else model
        return model

    def _due(self, kind: str, t: float, field: int = 0) -> bool:
        """Whether this kind of change may be tried now. If so, the next attempt is put off."""
        if t < self.after.get(f"{kind} {field}", t):
            return False
        self.after[f"{kind} {field}"] = t + RETRY_AFTER[kind] * self.span
        return True

    def _residual_sample(self, field: FieldDynamics, params: Array, t: float) -> Sample:
        """The residual times the time span."""
        draws = [field.sample(params, self.rng) for _ in range(DRAWS)]
        parts = [field.balance(params, self._velocity, draw, t) for draw in draws]
        columns = zip(*[(x, roots, own.lacking) for x, roots, own in parts], strict=True)
        points, roots, lacking = map(np.concatenate, columns)
        change = self.span * lacking / np.where(roots > 0, roots, 1)
        return Sample(points, roots / np.sqrt(DRAWS), change)
