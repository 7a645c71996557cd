"""Fitting frame networks to their own prediction."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from nivp.ansatz.frame import factors
from nivp.ansatz.frame.fitting import Goal, complete
from nivp.ansatz.frame.layout import Member, Region, pack
from nivp.ansatz.frame.network import frame, wrapped
from nivp.ansatz.frame.samples import evaluate
from nivp.ansatz.frame.separation import negligible, separate
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted


def remade(
    region: Region,
    members: Sequence[Member],
    memory: Tree,
    t: float,
    settings: Settings,
    purpose: str,
    attempt: int,
    monitor: Monitor,
    resume: Tree | None,
) -> Fitted:
    """Reset the frames and place the units anew. A retry keeps more of the tails."""
    rng, new, goals = stream(settings.seed, purpose), [], []
    for member, kept in zip(members, memory["fields"], strict=True):
        proposal = followed(kept, member)
        fresh = factors.recentred(member, region, negligible(settings) / 100**attempt)
        if (settings.refit.fresh and not attempt) or _wraps(fresh, region, settings):
            fresh = _afresh(member, region, proposal, settings, rng)
        new.append(fresh)
        goals.append(Goal(evaluate(member), proposal))
    new, error = complete(new, goals, region, settings, purpose, monitor, resume)
    fields = [remember(goal.proposal, member) for goal, member in zip(goals, new, strict=True)]
    return Fitted(pack(region, new, t), error, memory | {"fields": fields})


def remember(proposal: Proposal, member: Member) -> Tree:
    centre, unmix = jax.device_get(frame(member.shape, member.params))
    return {"proposal": proposal.tree(), "centre": centre, "unmix": unmix}


def followed(memory: Tree, member: Member) -> Proposal:
    """A remembered proposal, moved as the member's frame has moved since."""
    proposal = Proposal(**memory["proposal"])
    centre, unmix = jax.device_get(frame(member.shape, member.params))
    stretch = np.linalg.solve(unmix, memory["unmix"])
    behind = np.asarray(wrapped(proposal.centre - memory["centre"], member.shape.period))
    return proposal.moved(centre + stretch @ behind, stretch)


def _wraps(member: Member, region: Region, settings: Settings) -> bool:
    """Whether the solution has spread right round a periodic axis on which it had ends."""
    return factors.wrapping(member, region, 10 * negligible(settings))


def _afresh(
    member: Member, region: Region, proposal: Proposal, settings: Settings, rng: np.random.Generator
) -> Member:
    target, offset = evaluate(member), member.shape.offset
    fresh = separate(member.sides, region, proposal, lambda x: target(x) - offset, settings, rng)
    shape = fresh.shape._replace(
        offset=offset,
        free=member.shape.free,
        background=member.shape.background,
        logarithmic=member.shape.logarithmic & (fresh.params["amplitude"] != 0),
    )
    return replace(fresh, shape=shape, floor=member.floor)
