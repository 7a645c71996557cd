"""The frame network as an ansatz; `network.py` has its formula."""

import math
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.frame.dynamics import FrameDynamics
from nivp.ansatz.frame.fitting import improve_fit, refitted
from nivp.ansatz.frame.initial import initial_models
from nivp.ansatz.frame.layout import ExtendedBox, pack, split, unpack
from nivp.ansatz.frame.measures import SumMeasures
from nivp.ansatz.frame.samples import proposal_in_frame
from nivp.ansatz.frame.summands import homogeneous, summands
from nivp.ansatz.frame.superposition import SumDynamics, added, is_sum, one_by_one, parts_of, pieces
from nivp.ansatz.frame.tangent import tangent_of
from nivp.ansatz.interface import IntegratedAnsatz
from nivp.ansatz.measures.base import Measures, Reader
from nivp.ansatz.reading import Frozen, Pointwise
from nivp.boundary.lift import lift
from nivp.paths.axes import open_axes
from nivp.paths.faces import followed_axes
from nivp.problem.analysis.enclosure import margins
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal, pooled
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.stepper import Fitted, Weights

ESCAPE = 1e-7  # the chance with which paths from the box may leave the region
PROPOSAL_SCALE = 0.5  # of the first proposal for integrating a stored network, in units of z


class FrameAnsatz(IntegratedAnsatz):
    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        region, parts = _region(pde), summands(pde)
        # A fit that was saved as one network goes on as one.
        if len(parts) == 1 or (resume and "summands" not in resume):
            return self.integrator.started(_first_fit(pde, region, settings, monitor, resume))
        fits = [partial(_first_fit, part, region, settings) for part in parts]
        forced = homogeneous(pde) is not pde
        return self.integrator.started(added(one_by_one(fits, monitor, resume), forced))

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
        if is_sum(old.layout):
            each = zip(parts_of(old), memory["dynamics"]["summands"], strict=True)
            fits = [
                partial(refitted, part, kept, settings, purpose, attempt) for part, kept in each
            ]
            fitted = added(one_by_one(fits, monitor, resume), old.layout["forced"])
        else:
            fitted = refitted(old, memory["dynamics"], settings, purpose, attempt, monitor, resume)
        return self.integrator.restarted(fitted, memory)

    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        return (SumDynamics if is_sum(layout) else FrameDynamics)(pde, settings, layout, memory)

    def pointwise(self, frozen: Frozen) -> Pointwise:
        if is_sum(frozen.layout):
            return partial(_read_sum, frozen.layout, list(map(self.pointwise, parts_of(frozen))))
        models, pde = unpack(frozen.layout)[1], frozen.pde
        tangents = [tangent_of(model) for model in models]
        lifts = [
            lift(pde(), pde().fields[k], m.sides) if m.sides["lifted"] else lambda point, t: 0.0
            for k, m in enumerate(models)
        ]

        def read(params: Array, point: Array, t: Array) -> Array:
            parts = zip(tangents, models, split(models, params), lifts, strict=True)
            return jnp.stack([g.value(m.shape, p, point) + up(point, t) for g, m, p, up in parts])

        return read

    def quadrature(self, frozen: Frozen, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        if not is_sum(frozen.layout):
            return super().quadrature(frozen, count, seed)
        rng, parts = stream(seed, "quadrature"), parts_of(frozen)

        def log_root(part: Frozen, x: np.ndarray) -> np.ndarray:
            return np.log(np.abs(self.read(part, x, ((),))[()][:, 0])) / 2

        proposals = [self.proposal(part).located(partial(log_root, part), rng) for part in parts]
        points, weights = pooled(proposals, -(-count // len(parts)), rng)
        return points, math.prod(axis.high - axis.low for axis in frozen.axes) * weights

    def measures(self, reader: Reader, rough: bool) -> Measures:
        if not is_sum(reader.frozen.layout):
            return super().measures(reader, rough)
        parts = [(part, self.proposal(part)) for part in parts_of(reader.frozen)]
        return SumMeasures(reader, parts, self.read, rough)

    def proposal(self, frozen: Frozen) -> Proposal:
        first = parts_of(frozen)[0]
        region, (model, *_) = unpack(first.layout, first.params)
        centre, unmix = model.frame
        box = Proposal.uniform(region.axes)
        return replace(box, centre=centre, root=PROPOSAL_SCALE * np.linalg.inv(unmix))


def _read_sum(layout: Tree, reads: list[Pointwise], params: Array, point: Array, t: Array) -> Array:
    each = zip(reads, pieces(layout["summands"], params), strict=True)
    return jnp.stack([read(own, point, t) for read, own in each]).sum(axis=0)


def _first_fit(
    pde: Pde, region: ExtendedBox, settings: Settings, monitor: Monitor, resume: Tree | None
) -> Fitted:
    models, proposals, goals = initial_models(pde, region, settings)
    models, error = improve_fit(models, goals, region, settings, "fit", monitor, resume)
    memory = {"fields": list(map(proposal_in_frame, proposals, models)), "after": {}}
    return Fitted(pack(region, models, pde.start), error, memory)


def _region(pde: Pde) -> ExtendedBox:
    """The box with a margin at each open face.

    A margin reaches as far as the paths go, if they are followed, and otherwise as far as a signal
    travels. It never passes a natural end.
    """
    widths, followed = margins(pde), followed_axes(pde)
    for k, axis in enumerate(open_axes(pde) or ()):
        low, high = axis.extent(ESCAPE) if k in followed else axis.ends
        for side, (face, end) in enumerate(((axis.low, low), (axis.high, high))):
            if end is not None:
                room = abs(end - face)
                widths[k, side] = room if k in followed else min(room, widths[k, side])
    return ExtendedBox(pde.axes, tuple(map(tuple, widths.tolist())))
