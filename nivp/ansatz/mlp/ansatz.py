"""The MLP as a kind of network."""

import numpy as np

from nivp.ansatz.interface import IntegratedAnsatz
from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.dynamics import MlpDynamics
from nivp.ansatz.mlp.fields import Fields
from nivp.ansatz.mlp.scaling import Source, bare_layout, locate, scaled_layout
from nivp.ansatz.reading import Frozen, Pointwise
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.stepper import Fitted, Weights


class MlpAnsatz(IntegratedAnsatz):
    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        layout = bare_layout(pde, settings.network)
        source = Source(pde, Fields.of(layout, lambda: pde), None, pde.start)
        if resume is None:
            region = samples.region(pde, settings.network.walls)
            resume = _prepare(source, layout, region, settings, "mlp fit", None)
        return self.integrator.started(_run(source, settings, "mlp fit", monitor, resume))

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
            careful = {"steps": 2 * fit.steps, "samples": 2 * fit.samples, "head": True}
            fit = fit.model_copy(update=careful | {"finish": max(2 * fit.finish, 10)})
            settings = settings.model_copy(update={"fit": fit})
        source = Source(pde, Fields.of(old.layout, lambda: pde), old.params, old.time)
        purpose = f"mlp refit {memory['draw']} {attempt}"
        if resume is None:
            warm = None if settings.refit.fresh else old.params
            proposal = Proposal(**memory["dynamics"]["proposal"])
            resume = _prepare(source, old.layout, proposal, settings, purpose, warm)
        return self.integrator.restarted(_run(source, settings, purpose, monitor, resume), memory)

    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        return MlpDynamics(pde, settings, layout, memory)

    def pointwise(self, frozen: Frozen) -> Pointwise:
        return Fields.of(frozen.layout, frozen.pde)


def _prepare(
    source: Source,
    layout: Tree,
    proposal: Proposal,
    settings: Settings,
    purpose: str,
    warm: np.ndarray | None,
) -> Tree:
    """The state that a fit starts from: its scales, its sampler and its first weights."""
    rng = stream(settings.seed, purpose)
    proposal = locate(source, proposal, rng)
    scaled, lessons = scaled_layout(source, layout, proposal, settings)
    if warm is None:
        starts = [source.mlp.initial(rng) for _ in lessons]
    else:
        starts = np.split(np.array(warm), len(lessons))
        for params, old, new in zip(starts, layout["fields"], scaled["fields"], strict=True):
            params[-1] += (old["level"] - new["level"]) / old["scale"]
            params[-source.mlp.width - 1 :] *= old["scale"] / new["scale"]
    return {
        "layout": scaled,
        "lessons": lessons,
        "proposal": proposal.tree(),
        "params": starts,
        "field": 0,
        "adam": None,
        "finish": None,
    }


def _run(source: Source, settings: Settings, purpose: str, monitor: Monitor, state: Tree) -> Fitted:
    from nivp.ansatz.mlp.fitting import Fitter  # only a fit needs Optax, which is slow to import

    return Fitter(source, settings, purpose, monitor, state).run()
