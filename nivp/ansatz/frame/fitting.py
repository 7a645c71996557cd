"""Bringing frame networks to their targets, enriching them where that is needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nivp.ansatz.frame import factors
from nivp.ansatz.frame.enrichment import with_correction, with_interactions
from nivp.ansatz.frame.factors import Function
from nivp.ansatz.frame.layout import Member, Region, pack, unpack
from nivp.ansatz.frame.samples import (
    Sample,
    covering,
    draw,
    evaluate,
    followed,
    remember,
    sample_count,
)
from nivp.ansatz.frame.separation import negligible, separate
from nivp.ansatz.frame.tangent import tangent_of
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted, Weights

ROUNDS = 4  # into which the Levenberg-Marquardt steps of `fit.finish` are split


@dataclass(frozen=True)
class Goal:
    """What one field is fitted to, and where that lies."""

    target: Function
    proposal: Proposal


def complete(
    members: Sequence[Member],
    goals: Sequence[Goal | None],
    region: Region,
    settings: Settings,
    purpose: str,
    monitor: Monitor,
    resume: Tree | None,
) -> tuple[list[Member], float]:
    """The members, as near to the fit's tolerance as they get, and the worst error."""
    members, first = list(members), 0
    errors = [1.0 if goal else 0.0 for goal in goals]  # until they are measured
    if resume:
        members = unpack(resume["layout"], resume["params"])[1]
        errors, first = list(resume["errors"]), resume["done"]
    work = [(k, goal, phase) for k, goal in enumerate(goals) if goal for phase in _PHASES]
    for done, (k, goal, phase) in enumerate(work[first:], first + 1):
        fitter = _Fitter(region, goal, settings, stream(settings.seed, purpose, done))
        if errors[k] > settings.fit.tolerance:
            members[k], errors[k] = phase(fitter, members[k])
            weights = pack(region, members, 0.0)
            saved = {"layout": weights.layout, "params": weights.params, "errors": list(errors)}
            progress = saved | {"done": done}
            monitor.step(done / len(work), {"error": errors[k]}, progress.copy)
    return members, max(errors)


@dataclass(frozen=True)
class _Fitter:
    """Each phase gives a member that is no worse, and its error on held-out points."""

    region: Region
    goal: Goal
    settings: Settings
    rng: np.random.Generator

    def polish(self, member: Member) -> tuple[Member, float]:
        """Levenberg-Marquardt steps on all parameters, for as long as they help."""
        held_out, fit = self._sample(member), self.settings.fit
        error = held_out.error(member)
        if error < fit.tolerance or not _has_shape(member):
            return member, error
        tangent, sample, shift = tangent_of(member), self._sample(member), min(error**2, 1e-5)
        for _ in range(math.ceil(fit.finish / ROUNDS)):
            jacobian = tangent.jacobian(member.shape, member.flat, sample.points, sample.roots)
            factor = tangent.factor(jacobian, sample.size(member), shift)
            gap = sample.roots * sample.gap(member).values
            step, _ = tangent.solve(jacobian, gap, factor, shift, math.inf)
            trial = member.moved(member.flat + np.asarray(step))
            reached = held_out.error(trial)
            if not reached < 1.1 * error:
                shift *= 100
                continue
            settled = reached > 0.9 * error or reached < fit.tolerance
            if reached < error:
                member, error, shift = trial, reached, max(shift / 10, 1e-10)
            if settled:
                break
        return member, error

    def add_interactions(self, member: Member) -> tuple[Member, float]:
        sample, tolerance = self._sample(member, 4), self.settings.fit.tolerance
        error, size = sample.error(member), sample.size(member)
        if error < 3 * tolerance or member.shape.anchor is not None:
            return member, error
        wanted, least = sample.gap(member), size * max(tolerance / 10, error / 300)
        larger, supplied = with_interactions(member, wanted, self.settings.network, least)
        return self._if_better(larger, member, error, supplied > 0.5 * error * size)

    def add_mlp(self, member: Member) -> tuple[Member, float]:
        sample, fit = self._sample(member, 4), self.settings.fit
        error = sample.error(member)
        if error < 30 * fit.tolerance or member.shape.anchor is not None or not fit.steps:
            return member, error
        larger, missed = with_correction(member, sample.gap(member), fit, self.rng, apply=True)
        return self._if_better(larger, member, error, missed < 0.8)

    def _if_better(
        self, larger: Member, member: Member, error: float, promising: bool
    ) -> tuple[Member, float]:
        if promising:
            larger, reached = self.polish(larger)
            if reached < 0.8 * error:
                return larger, reached
        return member, error

    def _sample(self, member: Member, times: int = 1) -> Sample:
        proposals = [self.goal.proposal, covering(member, self.region)]
        count = times * sample_count(member, self.settings.fit.samples)
        return draw(self.region, proposals, self.goal.target, count, self.rng)


def _has_shape(member: Member) -> bool:
    shape = member.shape
    return bool(member.params["amplitude"]) or shape.terms is not None or shape.anchor is not None


_PHASES: tuple[Callable[[_Fitter, Member], tuple[Member, float]], ...] = (
    _Fitter.polish,
    *[_Fitter.add_interactions] * 3,
    _Fitter.add_mlp,
    *[_Fitter.polish] * (ROUNDS - 1),
)


def remade(
    old: Weights,
    memory: Tree,
    settings: Settings,
    purpose: str,
    attempt: int,
    monitor: Monitor,
    resume: Tree | None,
) -> Fitted:
    """Reset the frames and place the basis functions anew. A retry keeps more of the tails."""
    region, members = unpack(old.layout, old.params)
    rng, new, goals = stream(settings.seed, purpose), [], []
    for member, kept in zip(members, memory["fields"], strict=True):
        proposal = followed(kept, member)
        fresh = factors.recentred(member, region, negligible(settings) / 100**attempt)
        afresh = settings.refit.fresh and not attempt
        if afresh or factors.wrapping(fresh, region, 10 * negligible(settings)):
            fresh = _afresh(member, region, proposal, settings, rng)
        new.append(fresh)
        goals.append(Goal(evaluate(member), proposal))
    new, error = complete(new, goals, region, settings, purpose, monitor, resume)
    fields = list(map(remember, [goal.proposal for goal in goals], new))
    return Fitted(pack(region, new, old.time), error, memory | {"fields": fields})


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
