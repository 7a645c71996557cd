"""Events for the network that samples the box: each is a refit, to the values that it sets."""

from dataclasses import replace
from functools import partial

import numpy as np

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.dynamics import MlpDynamics
from nivp.ansatz.mlp.fields import Equation, Fields
from nivp.ansatz.mlp.fitting import Fitter, first_state
from nivp.problem.model import Event, Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.budget import Budget
from nivp.stepping.integrator import Integrator
from nivp.stepping.stepper import Weights

PROBES = 2048  # points on which the growth of an error in an event is measured
PERTURBATION = 1e-4  # the relative error that is sent through an event, to see what becomes of it


class MlpIntegrator(Integrator):
    def __init__(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> None:
        super().__init__(
            partial(MlpDynamics, pde, settings), settings.evolve, weights, memory, monitor
        )
        self.pde, self.settings = pde, settings

    def apply(self, event: Event) -> None:
        pde, old, purpose = self.pde, self.weights, f"mlp event {self.draw}"
        fields = Fields.of(old.layout, lambda: pde)
        source = Equation(pde, fields, np.asarray(old.params), np.float64(old.time), event)
        proposal = samples.restored(pde, self.dynamics.memory()["proposal"])
        state = first_state(source, old.layout, proposal, self.settings, purpose)
        fitted = Fitter(source, self.settings, purpose, Monitor(), state).run()
        self.monitor.note(f"t = {old.time:.6g}: the fit after an event adds {fitted.error:.1e}")
        rng = stream(self.settings.seed, f"{purpose} growth")
        growth = _growth(source, *samples.within(proposal, pde).sample(PROBES, rng))
        self.budget = Budget(growth * self.budget.total, refits=fitted.error)
        self.switch.network_changed()
        self._adopt(fitted.weights, fitted.memory)


def _growth(source: Equation, points: np.ndarray, weights: np.ndarray) -> float:
    """The factor, at least one, by which the event magnifies a relative error of the fields.

    It is large where the event takes away most of a field.
    """
    scales = [(1 + PERTURBATION) * scale for scale in source.fields.scales]
    perturbed = replace(source, fields=replace(source.fields, scales=scales))

    def change(event: Event | None) -> float:
        own, other = (replace(each, event=event).read(points)[0] for each in (source, perturbed))
        sizes = np.maximum(weights @ own**2, np.finfo(float).tiny)
        return float(np.sqrt(np.max(weights @ (other - own) ** 2 / sizes)))

    before = change(None)
    return max(change(source.event) / before, 1.0) if before else 1.0
