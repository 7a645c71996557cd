"""The paper's ansatz: an MLP for each field, with its boundary conditions built in."""

import numpy as np

from nivp.ansatz.interface import Ansatz, IntegratedAnsatz
from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.dynamics import MlpDynamics
from nivp.ansatz.mlp.events import MlpIntegrator
from nivp.ansatz.mlp.fields import Equation, Fields
from nivp.ansatz.mlp.fitting import Fitter, first_state
from nivp.ansatz.mlp.paths.ansatz import PathAnsatz
from nivp.ansatz.mlp.scaling import bare_layout
from nivp.ansatz.reading import Frozen, Pointwise
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.stepper import Fitted, Stepper, Weights

# The retry of a refit multiplies its steps and samples by the first, and takes at least the second
# number of finishing steps.
RETRY_EFFORT, LEAST_RETRY_FINISH = 2, 10


class BoxAnsatz(IntegratedAnsatz):
    """The paper's network, which samples the box and whose parameters follow an ODE."""

    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        region = samples.region(pde, settings.network.walls)
        layout = resume["layout"] if resume else bare_layout(pde, settings, region)
        source = Equation(pde, Fields.of(layout, lambda: pde), None, np.float64(pde.start))
        state = resume or first_state(source, layout, region, settings, "mlp fit")
        return self.integrator.started(Fitter(source, settings, "mlp fit", monitor, state).run())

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
        if attempt:
            fit = settings.fit
            careful = {
                "steps": RETRY_EFFORT * fit.steps,
                "samples": RETRY_EFFORT * fit.samples,
                "head": True,
            }
            fit = fit.model_copy(
                update=careful | {"finish": max(RETRY_EFFORT * fit.finish, LEAST_RETRY_FINISH)}
            )
            settings = settings.model_copy(update={"fit": fit})
        source = Equation(pde, Fields.of(old.layout, lambda: pde), old.params, np.float64(old.time))
        purpose, kept = f"mlp refit {memory['draw']} {attempt}", memory["dynamics"]["proposal"]
        proposal = samples.restored(pde, kept)
        state = resume or first_state(source, old.layout, proposal, settings, purpose)
        fitted = Fitter(source, settings, purpose, monitor, state).run()
        return self.integrator.restarted(fitted, memory)

    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        return MlpIntegrator(pde, settings, weights, memory, monitor)

    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        return MlpDynamics(pde, settings, layout, memory)

    def pointwise(self, frozen: Frozen) -> Pointwise:
        return Fields.of(frozen.layout, frozen.pde)


class MlpAnsatz(Ansatz):
    """Hands each call to the network that samples the box, or to the one along paths."""

    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        own = PathAnsatz() if settings.network.paths else BoxAnsatz()
        return own.fit(pde, settings, monitor, resume)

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
        return _owner(memory).refit(pde, settings, old, memory, attempt, monitor, resume)

    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        return _owner(memory).stepper(pde, settings, weights, memory, monitor)

    def error_estimate(self, memory: Tree) -> float:
        return _owner(memory).error_estimate(memory)

    def refit_allowance(self, memory: Tree) -> float:
        return _owner(memory).refit_allowance(memory)

    def unresolved_data(self, pde: Pde, settings: Settings, fitted: Fitted) -> float:
        return _owner(fitted.memory).unresolved_data(pde, settings, fitted)

    def parameter_count(self, weights: Weights) -> int:
        return _owner(weights.layout).parameter_count(weights)

    def pointwise(self, frozen: Frozen) -> Pointwise:
        return _owner(frozen.layout).pointwise(frozen)


def _owner(tree: Tree) -> Ansatz:
    """The network to which a layout or a memory belongs."""
    return PathAnsatz() if "chart" in tree or "networks" in tree else BoxAnsatz()
