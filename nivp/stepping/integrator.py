"""The stepper for an ansatz that has a velocity: adaptive Runge-Kutta on its `Dynamics`."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.errors import SolverError
from nivp.progress import Monitor, Tree
from nivp.settings import Evolve
from nivp.stepping.budget import Budget
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.runge_kutta import Attempt, attempt_step
from nivp.stepping.stepper import Fitted, Measurement, Stepper, Weights
from nivp.stepping.switching import TRIAL_STEPS, Switch
from nivp.stepping.tableaus import TABLEAUS

LOW_ORDER = 1e-4  # the step tolerance from which on RK23 is the cheaper explicit method
# The resolvent of an implicit step serves later steps too. It is built anew after a stage that took
# more Newton iterations than this, or once the ratio of h aᵢᵢ to its own shift leaves this range.
SLOW_NEWTON_ITERATIONS = 3
SHIFT_RATIO_LOW, SHIFT_RATIO_HIGH = 0.9, 1.1


class Integrator(Stepper):
    """Advances θ' = v(θ, t) by embedded Runge-Kutta pairs, explicit or implicit.

    Its memory holds that of the `dynamics`, the error `budget`, the `switch` between explicit and
    implicit steps, and the number of the last `draw` of samples. Within a segment it also holds the
    last stage's `slope`, which is the next step's first, and where the resolvent was `linearised`.
    """

    budget_type = Budget
    remedy = (
        "raise `tolerance` or `evolve.regularization`, restart more often (`evolve.restarts`), "
        "or, for a stiff problem, set `evolve.method: implicit`"
    )

    def __init__(
        self,
        dynamics_of: Callable[[Tree, Tree], Dynamics],  # of a layout and its memory
        evolve: Evolve,
        weights: Weights,
        memory: Tree,
        monitor: Monitor,
    ) -> None:
        self.dynamics_of, self.evolve, self.monitor = dynamics_of, evolve, monitor
        self.budget, self.switch = self.budget_type(**memory["budget"]), Switch(**memory["switch"])
        self.draw: int = memory["draw"]
        self._adopt(weights, memory["dynamics"])
        self.slope: Array | None = jax.device_put(memory.get("slope"))  # v at the last step's end
        self.linearised: Tree | None = memory.get("linearised")  # where the resolvent was built

    @classmethod
    def started(cls, fitted: Fitted, **errors: float) -> Fitted:
        """A fit, with the memory of its dynamics made into that of an integrator."""
        budget = cls.budget_type(fitted.error, **errors)
        return replace(fitted, memory=_memory(fitted.memory, budget, Switch(), 0))

    @classmethod
    def restarted(cls, fitted: Fitted, before: Tree) -> Fitted:
        """The same for a refit, which goes on from an integrator's memory and adds its error."""
        budget, switch = cls.budget_type(**before["budget"]), Switch(**before["switch"])
        budget.add_refit(fitted.error)
        switch.network_changed()
        return replace(fitted, memory=_memory(fitted.memory, budget, switch, before["draw"]))

    def memory(self) -> Tree:
        lasting = _memory(self.dynamics.memory(), self.budget, self.switch, self.draw)
        return lasting | {"slope": jax.device_get(self.slope), "linearised": self.linearised}

    @property
    def method(self) -> str:
        if self.evolve.method != "auto":
            return self.evolve.method
        if self.switch.implicit:
            return "implicit"
        return "rk23" if self.tolerance >= LOW_ORDER else "rk45"

    @property
    def order(self) -> int:
        return TABLEAUS[self.method].order

    @property
    def tolerance(self) -> float:
        """The error that a step may have. A subclass may relax it if other errors dominate."""
        return self.evolve.step_tolerance

    @property
    def max_step(self) -> float:
        return math.inf if self.switch.implicit else self.switch.ceiling or math.inf

    @property
    def prefers_equal_steps(self) -> bool:
        return self.switch.implicit

    def measure(self, remaining: float) -> Measurement:
        """Find the velocity and its defect on fresh samples, enlarging the network if needed."""
        while True:
            params, t = self.weights.params, self.weights.time
            self.draw += 1
            self.dynamics.begin(params, t, self.draw)
            self.velocity = self.dynamics.velocity(params, t) if self.slope is None else self.slope
            defect = self.defect = self.dynamics.defect(params, self.velocity, t)
            if not np.isfinite([defect.residual, defect.rate, defect.size]).all():
                raise SolverError(
                    f"The solution or its rate is not finite at t = {t:.6g}. Check that the "
                    "equation is defined there (a division by zero, a log or root of a negative "
                    "number); if it is, lower `tolerance` or raise `evolve.regularization`."
                )
            self.budget.end_step(defect)
            larger = self.dynamics.outgrown(params, t, defect, self.budget.total)
            if larger is None:
                break
            count = len(larger.weights.params)
            self.monitor.note(f"t = {t:.6g}: the network was remade with {count:,} parameters")
            self.budget.add_refit(larger.error)
            self.switch.network_changed()
            self._adopt(larger.weights, larger.memory)
        self.budget.observe(defect)
        if remaining <= 0:  # the next segment may have other settings
            self.slope, self.linearised = None, None
        pace = float(np.max(defect.rate / defect.size))
        return Measurement(defect.relative_residual, self.budget.estimate, pace)

    def review(self, step: float, taken: int, remaining: float) -> None:
        if self.evolve.method != "auto" or self.dynamics.stiff or taken < self.switch.review_at:
            return
        stiffness = cache(lambda: self.dynamics.stiffness(self.weights.params, self.weights.time))
        if self.switch.review(step, taken, remaining, stiffness, self.dynamics.implicit_cost):
            self.monitor.note(f"t = {self.weights.time:.6g}: switched to {self.method} steps")
        if self.method == "rk45" and self.dynamics.fixed_samples:  # resampling blurs the modes
            self.switch.restrain(step, taken, remaining, stiffness)

    def change_method(self) -> bool:
        """Turn to implicit steps, in case a stiffness that `review` missed keeps steps short."""
        if self.evolve.method != "auto" or self.switch.implicit:
            return False
        self.switch.implicit, self.switch.review_at = True, self.switch.review_at + TRIAL_STEPS
        return True

    def attempt(self, h: float) -> float:
        if diagonal := TABLEAUS[self.method].diagonal:
            self._linearise(h * diagonal)
        self.h = h
        self.last = self.step_from(self.weights.params, self.velocity)
        if self.last.iterations > SLOW_NEWTON_ITERATIONS or not self.dynamics.fixed_samples:
            self.linearised = None
        return self.last.error * (self.evolve.step_tolerance / self.tolerance)

    def step_from(self, params: Array, slope: Array) -> Attempt:
        """The step that is being attempted, from any parameters and their velocity."""
        tableau, t = TABLEAUS[self.method], self.weights.time
        resolvent = self.resolvent if tableau.diagonal else None
        h, tolerance = self.h, self.tolerance
        return attempt_step(self.dynamics, tableau, params, slope, t, h, tolerance, resolvent)

    def figures(self) -> dict[str, float]:
        return self.dynamics.figures()

    def accept(self, time: float) -> None:
        self.budget.add_step(self.h, self.last.error, self.defect)
        self.weights = Weights(self.weights.layout, self.last.params, time)
        self.slope = self.last.slope if self.dynamics.fixed_samples else None

    def skip_to(self, time: float) -> None:
        super().skip_to(time)
        self.slope, self.linearised = None, None

    def _adopt(self, weights: Weights, memory: Tree) -> None:
        self.weights = replace(weights, params=jnp.asarray(weights.params))
        self.dynamics = self.dynamics_of(weights.layout, memory)
        if self.dynamics.stiff and self.evolve.method == "auto":
            self.switch.implicit = True
        self.slope, self.linearised = None, None
        self.resolvent: Callable[[Array], Array] | None = None

    def _linearise(self, shift: float) -> None:
        """Make `resolvent` the map r -> (I − shift W)⁻¹ r, or keep one of nearly that shift."""
        if (
            self.linearised is None
            or not SHIFT_RATIO_LOW < shift / self.linearised["shift"] < SHIFT_RATIO_HIGH
        ):
            params, t = np.asarray(self.weights.params), self.weights.time
            self.linearised, self.resolvent = {"params": params, "t": t, "shift": shift}, None
        if self.resolvent is None:
            params, t, shift = (self.linearised[key] for key in ("params", "t", "shift"))
            self.resolvent = self.dynamics.resolvent(jnp.asarray(params), t, shift)


def _memory(dynamics: Tree, budget: Budget, switch: Switch, draw: int) -> Tree:
    return {"dynamics": dynamics, "budget": asdict(budget), "switch": asdict(switch), "draw": draw}
