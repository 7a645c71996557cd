"""The error of a product network: its unresolved detail, and an error transport equation.

An error e in θ obeys e' = (∂θ'/∂θ) e, and each step adds its own. A second trajectory from θ + e
solves that, so the estimate sees whether the equation damps or amplifies what went wrong earlier.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from nivp.ansatz.product.dynamics import ProductDefect, ProductDynamics
from nivp.ansatz.product.events import after_event
from nivp.basis import modes
from nivp.problem.model import Event, Pde
from nivp.stepping.budget import Budget
from nivp.stepping.dynamics import Defect
from nivp.stepping.integrator import Integrator
from nivp.stepping.runge_kutta import combine
from nivp.stepping.stepper import Weights
from nivp.stepping.tableaus import TABLEAUS

LINEAR = 1e-3  # a larger relative error is scaled down to this, so that its transport is linear
# A step's true error, as a multiple of its embedded estimate, for explicit and for implicit steps.
# Implicit steps are so long that the two orders of the pair differ by less than either errs.
LOCAL_SHARE, IMPLICIT_SHARE = 0.3, 2.0
VISCOUS_SHARE = 0.5  # of what spectral viscosity changes, that is taken for an error
LOST_SHARE = 0.02  # the step tolerance is at least this share of the detail that is lost for good
RESCALED = 10.0  # rescaling the fields by this factor or more also rescales their sizes' floors
ROUNDING = 1e-12  # the relative error that rounding leaves, whatever the steps

# The cost of a step.
OVERHEAD_VELOCITIES = 3  # its diagnostics, in evaluations of the velocity
NEWTON_ITERATIONS = 2  # for each implicit stage
STEPS_PER_FACTORING = 2  # implicit steps that share one resolvent


@dataclass
class ProductBudget(Budget):
    """The parts of a product network's error estimate. Checkpoints hold these names."""

    smooth_fit: float = 0.0  # the part of the fit's error that lasts, even under diffusion
    drift: float | None = None  # the size of the transported error, if the network is small enough
    unresolved: float | None = None  # once it has been measured
    bounded: float = 0.0  # what keeping to any bounds adds, relative to the norm; see obstacle.py

    @property
    def estimate(self) -> float:
        return math.hypot(super().estimate, self.bounded)

    def observe(self, defect: Defect) -> None:
        assert isinstance(defect, ProductDefect)
        super().observe(defect)
        lasting = max(self.fit * float(np.max(defect.lasting)), self.smooth_fit)
        left = lasting if self.drift is None else 0.0  # the transported error includes the fit's
        self.unresolved = math.hypot(float(np.max(defect.unresolved / defect.size)), left, ROUNDING)

    @property
    def spatial(self) -> float:
        """The size of the unresolved detail, once that has been measured.

        The Galerkin residual is orthogonal to the basis. It drives only that detail, so it is not
        summed over time.
        """
        return super().spatial if self.unresolved is None else self.unresolved

    @property
    def temporal(self) -> float:
        return super().temporal if self.drift is None else self.drift


class ProductIntegrator(Integrator):
    budget_type = ProductBudget
    budget: ProductBudget
    dynamics: ProductDynamics

    def __init__(self, pde: Pde, *arguments: Any) -> None:
        """`pde` is the user's problem. The dynamics have the one on the covered box."""
        super().__init__(*arguments)
        self.pde = pde

    @property
    def tolerance(self) -> float:
        return max(super().tolerance, LOST_SHARE * self.dynamics.lost)

    @property
    def cost(self) -> float:
        """About the seconds of a step. Transporting the error doubles the number of stages."""
        velocity, solve, factoring = self.dynamics.costs()
        stages = len(TABLEAUS[self.method].rows) * (1 if self.dynamics.error is None else 2)
        if self.method != "implicit":
            return (stages + OVERHEAD_VELOCITIES) * velocity
        return (
            NEWTON_ITERATIONS * stages * (velocity + solve)
            + OVERHEAD_VELOCITIES * velocity
            + factoring / STEPS_PER_FACTORING
        )

    def accept(self, time: float) -> None:
        self.budget.drift = self._transport()
        super().accept(time)

    def apply(self, event: Event) -> None:
        old, params, t = self.dynamics, np.asarray(self.weights.params), self.weights.time
        error = None if old.error is None else np.asarray(old.error)
        # The problem on the covered box has the same events, faded in its sponges.
        event = dict(zip(self.pde.events, old.pde.events, strict=True)).get(event, event)
        new = after_event(old.pde, old.settings, old.layout, params, error, event, t)
        self.budget.add_refit(new.error)
        self.switch.network_changed()
        self._adopt(new.weights, new.memory)
        self._measure_drift()

    def rescale(self, factor: float) -> None:
        """Multiply the fields by `factor`, and remove the error's component along them.

        With θ measured from its value at u = 0, the scaled error e becomes e − θ (θ·e) / (θ·θ).
        """
        dynamics, layout, t = self.dynamics, self.dynamics.layout, self.weights.time
        rules = [modes.rule(basis) for basis in layout.bases]
        zeros = [np.zeros([len(on.nodes) for on in rules])] * len(layout.offsets)
        zero = layout.project(zeros, rules)  # not θ = 0, if the fields have offsets
        fields = factor * (np.asarray(self.weights.params) - zero)
        if dynamics.error is not None:
            error = factor * np.asarray(dynamics.error)
            dynamics.error = jnp.asarray(error - fields * (fields @ error) / (fields @ fields))
        self.weights, self.slope = replace(self.weights, params=jnp.asarray(zero + fields)), None
        if not 1 / RESCALED < factor < RESCALED:
            tree = replace(layout, floors=factor * layout.floors).tree()
            self._adopt(Weights(tree, zero + fields, t), dynamics.memory())
        self._measure_drift()

    def _measure_drift(self) -> None:
        params, t, error = self.weights.params, self.weights.time, self.dynamics.error
        self.budget.drift = None if error is None else self.dynamics.box_distance(params, error, t)

    def _transport(self) -> float | None:
        """Carry the error e in θ through the step Φ that was just taken.

            e ← (Φ(θ + s e) − Φ(θ)) / s + share · δ + VISCOUS_SHARE · h · v

        Here s ≤ 1 keeps the perturbation within LINEAR, δ is the step's embedded error estimate,
        and v is the velocity that any spectral viscosity adds.

        Returns:
            The relative size of e in the box, or None if no error is transported.
        """
        dynamics = self.dynamics
        params = self.weights.params
        t = self.weights.time
        taken = self.last
        if dynamics.error is None or taken.change is None:
            return None
        scale = LINEAR / max(dynamics.distance(params, dynamics.error, t), LINEAR)
        start = combine([1, scale], [params, dynamics.error])
        perturbed = self.step_from(start, dynamics.velocity(start, t))
        if math.isfinite(perturbed.error):
            dynamics.error = (perturbed.params - taken.params) / scale
        share = IMPLICIT_SHARE if self.method == "implicit" else LOCAL_SHARE
        dynamics.error = combine([1, share], [dynamics.error, taken.change])
        if dynamics.tables.viscous:
            damping = dynamics.compiled.dissipation(dynamics.tables, taken.params, t + self.h)
            dynamics.error = combine([1, VISCOUS_SHARE * self.h], [dynamics.error, damping])
        return dynamics.box_distance(taken.params, dynamics.error, t + self.h)
