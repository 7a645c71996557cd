"""The frame network as an ansatz; `network.py` has its formula."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.frame.dynamics import FrameDynamics
from nivp.ansatz.frame.fitting import complete, remade
from nivp.ansatz.frame.initial import first_members
from nivp.ansatz.frame.layout import Region, pack, split, unpack
from nivp.ansatz.frame.samples import remember
from nivp.ansatz.frame.tangent import tangent_of
from nivp.ansatz.interface import IntegratedAnsatz
from nivp.ansatz.reading import Frozen, Pointwise
from nivp.boundary.lift import lift
from nivp.problem.enclosure import margins
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.stepper import Fitted, Weights


class FrameAnsatz(IntegratedAnsatz):
    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        region = Region(pde.axes, tuple(map(tuple, margins(pde).tolist())))
        members, proposals, goals = first_members(pde, region, settings)
        members, error = complete(members, goals, region, settings, "fit", monitor, resume)
        memory = {"fields": list(map(remember, proposals, members)), "after": {}}
        return self.integrator.started(Fitted(pack(region, members, pde.start), error, memory))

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
        purpose = f"refit {memory['draw']} {attempt}"
        fitted = remade(old, memory["dynamics"], settings, purpose, attempt, monitor, resume)
        return self.integrator.restarted(fitted, memory)

    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        return FrameDynamics(pde, settings, layout, memory)

    def pointwise(self, frozen: Frozen) -> Pointwise:
        members, pde = unpack(frozen.layout)[1], frozen.pde
        tangents = [tangent_of(member) for member in members]
        lifts = [
            lift(pde(), pde().fields[k], m.sides) if m.sides["lifted"] else lambda point, t: 0.0
            for k, m in enumerate(members)
        ]

        def read(params: Array, point: Array, t: Array) -> Array:
            parts = zip(tangents, members, split(members, params), lifts, strict=True)
            return jnp.stack([g.value(m.shape, p, point) + up(point, t) for g, m, p, up in parts])

        return read

    def proposal(self, frozen: Frozen) -> Proposal:
        region, (member, *_) = unpack(frozen.layout, frozen.params)
        centre, unmix = member.frame
        box = Proposal.uniform(region.axes)
        return replace(box, centre=centre, root=0.5 * np.linalg.inv(unmix))
