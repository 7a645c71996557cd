"""Bringing frame networks to their targets, enriching them where that is needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nivp.ansatz.frame import factors
from nivp.ansatz.frame.enrichment import with_correction, with_interactions
from nivp.ansatz.frame.factors import Function
from nivp.ansatz.frame.layout import ExtendedBox, FieldModel, pack, unpack
from nivp.ansatz.frame.samples import (
    Sample,
    as_function,
    basis_proposal,
    draw,
    moved_proposal,
    proposal_in_frame,
    sample_count,
)
from nivp.ansatz.frame.separation import separable_fit, tail_cutoff
from nivp.ansatz.frame.tangent import tangent_of
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted, Weights

ROUNDS = 4  # into which the Levenberg-Marquardt steps of `fit.finish` are split

# The control of Levenberg-Marquardt steps.
FIRST_DAMPING = 1e-5  # the damping μ starts at this, or at the squared error if that is less
LEAST_DAMPING = 1e-10  # it is not divided below this
MORE_DAMPING = 100  # multiplies it after a step that fails
LESS_DAMPING = 10  # divides it after a step that helps
FAILED = 1.1  # a step has failed if it multiplies the error by this or more
STALLED = 0.9  # any other step ends the round if it leaves more than this share of the error

# Enrichment.
UNITS_FROM = 3  # the error, over the tolerance, from which interaction units are tried
MLP_FROM = 30  # and that from which an MLP is
UNIT_OF_TOLERANCE = 10  # each new unit must supply the tolerance over this
UNIT_OF_ERROR = 300  # and the error over this
WORTHWHILE = 0.5  # the share of the error that new units must promise to remove
IMPROVED = 0.8  # the share of the error that a larger network may leave, to be kept
MORE_SAMPLES = 4  # times as many points, to choose units on or to train the MLP
INTERACTION_ROUNDS = 3  # attempts at adding units, before the MLP is tried

# Refits.
RETRY_TIGHTENING = 100  # each further attempt divides `tail_cutoff` by this
WRAPPED_TAIL = 10  # times `tail_cutoff`: with more half way round a periodic axis, start afresh


@dataclass(frozen=True)
class FitTarget:
    """What one field is fitted to, and where that lies."""

    target: Function
    proposal: Proposal


def improve_fit(
    models: Sequence[FieldModel],
    goals: Sequence[FitTarget | None],
    region: ExtendedBox,
    settings: Settings,
    purpose: str,
    monitor: Monitor,
    resume: Tree | None,
) -> tuple[list[FieldModel], float]:
    """Bring each field near to its target, enlarging its network where that helps.

    Args:
        models: One for each field.
        goals: The target of each, or None for a field that is to stay as it is.
        region: Where the error is measured.
        settings: The fit ends at `fit.tolerance`.
        purpose: Names the random stream.
        monitor, resume: Progress is saved after each of the `_PHASES`.

    Returns:
        The models, and the worst relative error on points that no fit has used.
    """
    models, first = list(models), 0
    errors = [1.0 if goal else 0.0 for goal in goals]  # until they are measured
    if resume:
        models = unpack(resume["layout"], resume["params"])[1]
        errors, first = list(resume["errors"]), resume["done"]
    work = [(k, goal, phase) for k, goal in enumerate(goals) if goal for phase in _PHASES]
    for done, (k, goal, phase) in enumerate(work[first:], first + 1):
        fitter = _Fitter(region, goal, settings, stream(settings.seed, purpose, done))
        if errors[k] > settings.fit.tolerance:
            models[k], errors[k] = phase(fitter, models[k])
            weights = pack(region, models, 0.0)
            saved = {"layout": weights.layout, "params": weights.params, "errors": list(errors)}
            progress = saved | {"done": done}
            monitor.step(done / len(work), {"error": errors[k]}, progress.copy)
    return models, max(errors)


@dataclass(frozen=True)
class _Fitter:
    """Each phase gives a model that is no worse, and its error on held-out points."""

    region: ExtendedBox
    goal: FitTarget
    settings: Settings
    rng: np.random.Generator

    def levenberg_marquardt(self, model: FieldModel) -> tuple[FieldModel, float]:
        """Damped Gauss-Newton steps on all parameters, for as long as they help.

        Each solves min |J δ − r|² + μ |δ|² for the weighted residual r, with J's columns scaled.
        """
        held_out, fit = self._sample(model), self.settings.fit
        error = held_out.error(model)
        if error < fit.tolerance or not _has_shape(model):
            return model, error
        tangent = tangent_of(model)
        sample = self._sample(model)
        shift = min(error**2, FIRST_DAMPING)
        for _ in range(math.ceil(fit.finish / ROUNDS)):
            jacobian = tangent.jacobian(model.shape, model.flat, sample.points, sample.roots)
            factor = tangent.factor(jacobian, sample.size(model), shift)
            gap = sample.roots * sample.gap(model).values
            step, _ = tangent.solve(jacobian, gap, factor, shift, math.inf)
            trial = model.moved(model.flat + np.asarray(step))
            reached = held_out.error(trial)
            if not reached < FAILED * error:
                shift *= MORE_DAMPING
                continue
            settled = reached > STALLED * error or reached < fit.tolerance
            if reached < error:
                model, error, shift = trial, reached, max(shift / LESS_DAMPING, LEAST_DAMPING)
            if settled:
                break
        return model, error

    def add_interactions(self, model: FieldModel) -> tuple[FieldModel, float]:
        sample, tolerance = self._sample(model, MORE_SAMPLES), self.settings.fit.tolerance
        error, size = sample.error(model), sample.size(model)
        if error < UNITS_FROM * tolerance or model.shape.anchor is not None:
            return model, error
        wanted = sample.gap(model)
        least = size * max(tolerance / UNIT_OF_TOLERANCE, error / UNIT_OF_ERROR)
        larger, supplied = with_interactions(model, wanted, self.settings.network, least)
        return self._if_better(larger, model, error, supplied > WORTHWHILE * error * size)

    def add_mlp(self, model: FieldModel) -> tuple[FieldModel, float]:
        sample, fit = self._sample(model, MORE_SAMPLES), self.settings.fit
        error = sample.error(model)
        if error < MLP_FROM * fit.tolerance or model.shape.anchor is not None or not fit.steps:
            return model, error
        larger, missed = with_correction(model, sample.gap(model), fit, self.rng, apply=True)
        return self._if_better(larger, model, error, missed < IMPROVED)

    def _if_better(
        self, larger: FieldModel, model: FieldModel, error: float, promising: bool
    ) -> tuple[FieldModel, float]:
        if promising:
            larger, reached = self.levenberg_marquardt(larger)
            if reached < IMPROVED * error:
                return larger, reached
        return model, error

    def _sample(self, model: FieldModel, times: int = 1) -> Sample:
        proposals = [self.goal.proposal, basis_proposal(model, self.region)]
        count = times * sample_count(model, self.settings.fit.samples)
        return draw(self.region, proposals, self.goal.target, count, self.rng)


def _has_shape(model: FieldModel) -> bool:
    """Whether the network has any term besides its offset and background."""
    shape = model.shape
    return bool(model.params["amplitude"]) or shape.terms is not None or shape.anchor is not None


_PHASES: tuple[Callable[[_Fitter, FieldModel], tuple[FieldModel, float]], ...] = (
    _Fitter.levenberg_marquardt,
    *[_Fitter.add_interactions] * INTERACTION_ROUNDS,
    _Fitter.add_mlp,
    *[_Fitter.levenberg_marquardt] * (ROUNDS - 1),
)


def refitted(
    old: Weights,
    memory: Tree,
    settings: Settings,
    purpose: str,
    attempt: int,
    monitor: Monitor,
    resume: Tree | None,
) -> Fitted:
    """Reset the frames and place the basis functions anew. A retry keeps more of the tails."""
    region, models = unpack(old.layout, old.params)
    rng, new, goals = stream(settings.seed, purpose), [], []
    for model, kept in zip(models, memory["fields"], strict=True):
        proposal = moved_proposal(kept, model)
        fresh = factors.recentred(model, region, tail_cutoff(settings) / RETRY_TIGHTENING**attempt)
        afresh = settings.refit.fresh and not attempt
        if afresh or factors.wraps_round(fresh, region, WRAPPED_TAIL * tail_cutoff(settings)):
            fresh = _separated_anew(model, region, proposal, settings, rng)
        new.append(fresh)
        goals.append(FitTarget(as_function(model), proposal))
    new, error = improve_fit(new, goals, region, settings, purpose, monitor, resume)
    fields = list(map(proposal_in_frame, [goal.proposal for goal in goals], new))
    return Fitted(pack(region, new, old.time), error, memory | {"fields": fields})


def _separated_anew(
    model: FieldModel,
    region: ExtendedBox,
    proposal: Proposal,
    settings: Settings,
    rng: np.random.Generator,
) -> FieldModel:
    """A network of factors alone, in a new frame, that approximates the model's values."""
    target, offset = as_function(model), model.shape.offset
    fresh = separable_fit(
        model.sides, region, proposal, lambda x: target(x) - offset, settings, rng
    )
    shape = fresh.shape._replace(
        offset=offset,
        free=model.shape.free,
        background=model.shape.background,
        logarithmic=model.shape.logarithmic & (fresh.params["amplitude"] != 0),
    )
    return replace(fresh, shape=shape, floor=model.floor)
