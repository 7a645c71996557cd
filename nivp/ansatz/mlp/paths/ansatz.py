"""The MLP along paths, as the solver sees it."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.interface import Ansatz
from nivp.ansatz.mlp.paths.layout import choose_layout
from nivp.ansatz.mlp.paths.sampling import samples
from nivp.ansatz.mlp.paths.solution import Model, Solution
from nivp.ansatz.mlp.paths.stepper import (
    Memory,
    PathStepper,
    fitted,
    model_of,
    sample_count,
)
from nivp.ansatz.oversight import overlooked
from nivp.ansatz.reading import Frozen, Pointwise
from nivp.problem.analysis.probes import at_points
from nivp.problem.model import Pde, Values
from nivp.progress import Monitor, Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted, Stepper, Weights


class PathAnsatz(Ansatz):
    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        """The start is the data itself. Adam runs in the first step, on what that makes of it."""
        model = Model.of(pde, choose_layout(pde, settings))
        memory = Memory.started(model)
        return Fitted(memory.weights(model, pde.start), 0.0, dict(vars(memory)))

    def refit(
        self,
        pde: Pde,
        settings: Settings,
        old: Weights,
        memory: Tree,
        attempt: int,
        monitor: Monitor,
        resume: Tree | None,
    ) -> Fitted:
        """Fit the network's own values, starting from new random weights."""
        model, kept = model_of(pde, old.layout), Memory(**memory)
        rng = stream(settings.seed, f"mlp paths refit {attempt}", len(kept.times))
        now = replace(kept.state(model, -1), events=()).typed(model.dtype)
        y = samples(now, old.time, sample_count(settings), rng)
        values = np.asarray(now.unbounded(jnp.asarray(y)), float)
        fit = fitted(model, settings, y, values, old.time, None, kept.damping, True, rng)
        error = fit.misfit / max(math.sqrt(np.mean(values**2)), 1e-300)
        networks = np.vstack([kept.networks[:-1], fit.row])
        kept = replace(kept, networks=networks, estimate=math.hypot(kept.estimate, error))
        return Fitted(kept.weights(model, old.time), error, dict(vars(kept)))

    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        return PathStepper(pde, settings, weights, memory)

    def error_estimate(self, memory: Tree) -> float:
        return float(memory["estimate"])

    def unresolved_data(self, pde: Pde, settings: Settings, fitted: Fitted) -> float:
        initial = pde.initial[pde.fields[0]]
        return overlooked(
            pde, settings.evolve.samples, lambda x: at_points(initial, [*x.T], pde.start)[:, None]
        )

    def parameter_count(self, weights: Weights) -> int:
        return len(weights.params.get("network", ()))

    def pointwise(self, frozen: Frozen) -> Pointwise:
        model, layout = model_of(frozen.pde(), frozen.layout), frozen.layout

        def value(params: Values, point: Array, t: Array) -> Array:
            events = tuple(layout.get("events", ()))
            solution = Solution(params, layout.get("instant", t), model, events)
            return solution(model.chart.coordinates(point[:, None]))

        return value
