"""Steps of a product network that keep its fields within their bounds.

In u_t = f(u) + λ, the reaction λ is zero wherever u is free. A step takes λ from the last one, and
is then corrected so that both meet their constraints (Ikonen and Toivanen 2004):

    w = ũ − hλ,    u = the nearest function to w within the bounds,    λ = (u − w) / h

Here ũ is the result of the uncorrected step, and h its length. The bounds are imposed on the nodes
of the quadrature. A *breach* is the violation that is left after projecting back on the modes.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.product.dynamics import ProductDynamics
from nivp.ansatz.product.estimate import ProductIntegrator
from nivp.ansatz.product.galerkin import Galerkin, Tables
from nivp.ansatz.product.layout import Layout, mean, mesh
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.analysis.features import find_features
from nivp.problem.assembly.bounds import clipped, correction
from nivp.problem.language.program import Program
from nivp.problem.language.trees import jet
from nivp.problem.model import Axis, Event, Pde
from nivp.progress import Tree
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect
from nivp.stepping.runge_kutta import Attempt

# The control of the step size by the splitting's error.
FEWEST_STEPS, MOST_STEPS = 50, 5000  # that the splitting may ask for over the span
# The correction u − ũ to aim for, as a share of `fit.tolerance`. Its mean over the steps is taken
# for the splitting's error.
TARGET = 0.15
BREACH_DIVISOR = 2  # the aim is no less than the remaining violation of the bounds over this
REJECTED = 4  # a step is rejected if it is this many times as long as the splitting asks for
STEADY_SPANS = 5  # times the time so far, that stands for the span on the way to a steady state
JUMP = 0.1  # the rate, or the violation of a bound, jumps if it changes by this share at once


class ObstacleDynamics(ProductDynamics):
    """Its memory also holds the `reaction`, as a velocity, and the `longest` next step."""

    def __init__(self, pde: Pde, settings: Settings, layout: Layout, memory: Tree) -> None:
        super().__init__(pde, settings, layout, memory)
        self.reaction = jnp.asarray(memory.get("reaction", np.zeros(layout.size)))
        self.longest: float = memory.get("longest", (pde.end - pde.start) / MOST_STEPS)

    def memory(self) -> Tree:
        return super().memory() | {"reaction": np.asarray(self.reaction), "longest": self.longest}

    def velocity(self, params: Array, t: float) -> Array:
        return super().velocity(params, t) + self.reaction

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        """The reaction is part of the equation, and no part of the residual."""
        free = self.compiled.diagnosis(self.tables, params, velocity - self.reaction, t)[0][0]
        return replace(super().defect(params, velocity, t), residual=np.asarray(free))


class ObstacleIntegrator(ProductIntegrator):
    dynamics: ObstacleDynamics

    def __init__(self, pde: Pde, *arguments: Any) -> None:
        super().__init__(pde, *arguments)
        self._jumps = find_features(self.dynamics.pde, ["equations"]).time.jumps

    @property
    def max_step(self) -> float:
        return min(super().max_step, self.dynamics.longest)

    def attempt(self, h: float) -> float:
        """Take a step, and find the length h √(target / correction) that the splitting asks for.

        Returns:
            The step's error. It is raised above the tolerance if the step is far too long for the
            splitting, as at a first contact with a bound.
        """
        error, dynamics = super().attempt(h), self.dynamics
        self.correction = self._latest  # `accept` takes the step again, to transport the error
        given = dynamics.tables, self.last.params, self.correction, self.weights.time + h
        size, breach = map(float, _sizes(dynamics.compiled.galerkin, self.pde.axes, *given))
        # The bases limit how well the bounds are kept, and the steps need do no better.
        target = max(TARGET * dynamics.settings.fit.tolerance, breach / BREACH_DIVISOR)
        span, wanted = dynamics.pde.end - dynamics.pde.start, h * (target / (size + 1e-100)) ** 0.5
        if dynamics.pde.steady:  # whose span is only nominal
            span = max(span, self.weights.time - dynamics.pde.start) * STEADY_SPANS
        self.wanted = float(np.clip(wanted, self._shortest(), span / FEWEST_STEPS))
        self.splitting = size + breach
        return max(error, self.evolve.step_tolerance * (h / self.wanted / REJECTED) ** self.order)

    def skip_to(self, time: float) -> None:
        """Pass an instant at which the data may jump.

        If the rate or a bound jumps, the reaction starts again from zero, with short steps. If a
        bound jumps past the solution, the fields are clipped to it as at an event.
        """
        dynamics, params = self.dynamics, self.weights.params
        jump = dynamics.velocity(params, time) - dynamics.velocity(params, self.weights.time)
        bounded = partial(_bounded, dynamics.compiled.galerkin, dynamics.tables, params)
        breaches = [jnp.linalg.norm(bounded(t) - params) for t in (self.weights.time, time)]
        super().skip_to(time)
        if abs(breaches[1] - breaches[0]) > JUMP * min(breaches):
            dynamics.reaction, dynamics.longest = 0 * dynamics.reaction, self._shortest()
        if breaches[1] > (1 + JUMP) * breaches[0]:
            bounds = dynamics.pde.bounds.items()
            trees = {name: jet(name) + correction(own, jet(name)) for name, own in bounds}
            self.apply(Event((time,), Program(trees)))
        elif jnp.linalg.norm(jump) > JUMP * jnp.linalg.norm(dynamics.reaction):
            dynamics.reaction, dynamics.longest = 0 * dynamics.reaction, self._shortest()

    def _shortest(self) -> float:
        """The least step that the splitting may ask for.

        It is short enough for FEWEST_STEPS to fit between the two nearest jumps of the data.
        """
        pde, t = self.dynamics.pde, self.weights.time
        ends = np.union1d(self._jumps, [pde.start, pde.end])
        pulse = np.diff(ends)[np.searchsorted(ends[1:-1], t)]
        return float(min((pde.end - pde.start) / MOST_STEPS, pulse / FEWEST_STEPS))

    def step_from(self, params: Array, slope: Array) -> Attempt:
        taken, dynamics, h = super().step_from(params, slope), self.dynamics, self.h
        without_reaction, t = taken.params - h * dynamics.reaction, self.weights.time + h
        new = _bounded(dynamics.compiled.galerkin, dynamics.tables, without_reaction, t)
        self._latest = new - taken.params
        return taken._replace(params=new)

    def accept(self, time: float) -> None:
        """The estimate gains the mean in time of the corrections, and of the breaches left."""
        dynamics, budget = self.dynamics, self.budget
        share = min(self.h / (time - dynamics.pde.start), 1.0)
        budget.bounded += share * (self.splitting - budget.bounded)
        super().accept(time)
        dynamics.reaction += self.correction / self.h
        dynamics.longest, self.slope = self.wanted, None


def _values(
    galerkin: Galerkin, tables: Tables, params: Array, t: Array
) -> Iterator[tuple[int, Array, Array]]:
    """For each field with bounds, its values on the quadrature, and what the bounds add there."""
    pde, grid, tensors = galerkin.pde, tables.solve, galerkin.coefficient_tensors(tables, params, t)
    for name, bounds in pde.bounds.items():
        field = pde.fields.index(name)
        values = apply_kronecker([at[0] for at in grid.modes[field]], tensors[field])
        values += galerkin.layout.offsets[field]
        yield field, values, clipped(bounds, values, mesh(grid.nodes), t, jnp) - values


@partial(jax.jit, static_argnums=0)
def _bounded(galerkin: Galerkin, tables: Tables, params: Array, t: Array) -> Array:
    """θ + A (clip(u) − u), where A projects values on the nodes onto the free modes."""
    parts = galerkin.layout.split(params)
    for field, _, added in _values(galerkin, tables, params, t):
        pairs = zip(tables.analyses[field], galerkin.layout.free[field], strict=True)
        parts[field] += apply_kronecker([analysis[:count] for analysis, count in pairs], added)
    return jnp.concatenate([part.ravel() for part in parts])


@partial(jax.jit, static_argnums=(0, 1))
def _sizes(
    galerkin: Galerkin,
    box: tuple[Axis, ...],
    tables: Tables,
    params: Array,
    change: Array,
    t: Array,
) -> Array:
    """In the box, the worst relative size of a change, and of what still breaks the bounds."""
    lines = zip(box, tables.solve.nodes, tables.solve.weights, strict=True)
    weights = [w * (x >= axis.low) * (x <= axis.high) for axis, x, w in lines]
    after, before = (_values(galerkin, tables, p, t) for p in (params, params - change))
    ratios = []
    for (field, values, added), (_, earlier, _) in zip(after, before, strict=True):
        least = galerkin.layout.floors[field] ** 2
        squares = [mean(each**2, weights, jnp) for each in (values - earlier, added)]
        ratios.append(jnp.stack(squares) / mean(values**2 + least, weights, jnp))
    return jnp.sqrt(jnp.stack(ratios).max(axis=0))
