"""Finding where each field lies in the initial condition, and fitting it there."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from nivp.ansatz.frame.factors import Function
from nivp.ansatz.frame.fitting import FitTarget
from nivp.ansatz.frame.layout import ExtendedBox, FieldModel
from nivp.ansatz.frame.network import Shape
from nivp.ansatz.frame.separation import separable_fit
from nivp.ansatz.scales import FLOOR, field_scales
from nivp.boundary.conditions import describe
from nivp.boundary.constraints import Constraints
from nivp.boundary.lift import lift
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings

SYSTEM_FLOOR = 0.05  # replaces FLOOR, because one field of several may pass through zero
# The median is taken for an offset if the median deviation from it is below this share of it.
FLAT_BACKGROUND = 0.02
MEDIAN_POINTS = 1001  # uniform points of the box, on which those medians are taken
LOCATING_POINTS = 4096  # in each round of adapting a proposal to a function
SOURCE_POINTS = 256  # uniform points of the box, at which a source is looked for
SOURCE_TIMES = (0.01, 0.1, 0.31, 0.62)  # and the times, as shares of the span


@dataclass(frozen=True)
class Initial:
    """One field's initial condition, less its lift."""

    sides: Tree
    offset: float  # its level away from its features
    target: Function
    proposal: Proposal | None  # None if it has no features

    def features(self, points: np.ndarray) -> np.ndarray:
        return self.target(points) - self.offset


def initial_models(
    pde: Pde, region: ExtendedBox, settings: Settings
) -> tuple[list[FieldModel], list[Proposal], list[FitTarget | None]]:
    """Make a first network for each field, with factors but no corrections.

    Returns:
        For each field: the network, a proposal for where the field lies, and the target that is
        left to fit, which is None for a field that starts constant.
    """
    rng = stream(settings.seed, "frame fit")
    starts = [_start(pde, region, name, rng) for name in pde.fields]
    still = _background_is_still(pde, starts, rng)
    models, proposals = [], []
    for index, start in enumerate(starts):
        guide, proposal = _guide(pde, region, index, starts, rng)
        model = separable_fit(start.sides, region, proposal, guide, settings, rng)
        points, weights = proposal.sample(settings.fit.samples, rng)
        weights = weights * region.weight(points)
        size = float(np.sqrt(weights @ start.features(points) ** 2))
        shape, params = model.shape._replace(offset=np.array(start.offset)), model.params
        if start.proposal is None:
            size = field_scales(pde, list(points.T), weights)[1][index]
            unit = size / shape.background
            shape = shape._replace(scale=shape.scale * unit, background=np.array(size))
            params = params | {"amplitude": np.zeros(())}
        if still:  # rounding errors would otherwise grow wherever a constant is unstable
            shape = shape._replace(background=np.zeros(()))
        density = pde.fields[index] in pde.positive and not start.offset
        shape = shape._replace(logarithmic=np.array(density and params["amplitude"] != 0))
        shape = _with_free_parameters(pde, shape, bool(params["amplitude"]))
        floor = float((FLOOR if len(starts) == 1 else SYSTEM_FLOOR) * size)
        models.append(replace(model, shape=shape, params=params, floor=floor))
        proposals.append(proposal)
    goals = [FitTarget(s.target, s.proposal) if s.proposal else None for s in starts]
    return models, proposals, goals


def _with_free_parameters(pde: Pde, shape: Shape, has_amplitude: bool) -> Shape:
    """The shape, with only those parameters free that stay regular under this kind of equation."""
    by_level = has_amplitude and bool(shape.logarithmic or len(pde.fields) == 1)
    free = {"level": by_level, "amplitude": not by_level}
    free |= dict.fromkeys(("shift", "mix", "factors"), not pde.velocities)
    if pde.velocities:  # interaction units carry the wave, and Legendre's reach right to a wall
        shape = shape._replace(
            moving=shape.moving & ~shape.pinned, pinned=np.zeros_like(shape.pinned)
        )
    return shape._replace(free={name: np.array(value) for name, value in free.items()})


def locate(region: ExtendedBox, log_size: Function, rng: np.random.Generator) -> Proposal | None:
    """A proposal that follows a function, or None if that is zero throughout."""
    everywhere = Proposal.uniform(region.extended)
    found = everywhere.located(
        lambda x: log_size(x) + np.log(region.weight(x)) / 2, rng, LOCATING_POINTS
    )
    return None if found is everywhere else found


def _start(pde: Pde, region: ExtendedBox, name: str, rng: np.random.Generator) -> Initial:
    sides = describe(pde, name)
    lifted = jax.jit(jax.vmap(lift(pde, name, sides), (0, None)))

    def target(points: np.ndarray) -> np.ndarray:
        values = pde.initial[name](list(points.T), pde.start, np) + np.zeros(len(points))
        return values - np.asarray(lifted(points, pde.start)) if sides["lifted"] else values

    anywhere = rng.uniform(sides["low"], sides["high"], (MEDIAN_POINTS, pde.dimension))
    level = float(np.median(target(anywhere))) if Constraints(sides).keeps_constants else 0.0
    # The median is a background if much of the box is at it, or a shift if all is far from 0.
    gaps = np.abs(target(anywhere) - level)
    offset = level if np.median(gaps) < FLAT_BACKGROUND * abs(level) else 0.0
    rounding = 1e-13 * np.abs(pde.initial[name](list(anywhere.T), pde.start, np)).max()

    def log_size(points: np.ndarray) -> np.ndarray:
        if name in pde.log_initial and not offset and not sides["lifted"]:
            return pde.log_initial[name](list(points.T), pde.start, np) + np.zeros(len(points))
        size = np.abs(target(points) - offset)
        return np.log(size * (size > rounding * (offset != 0 or sides["lifted"])))

    return Initial(sides, offset, target, locate(region, log_size, rng))


def _source(pde: Pde, starts: list[Initial], name: str, points: np.ndarray) -> np.ndarray:
    """A field's rate, summed over a few times, where all fields are at their offsets."""
    rest = {
        (field, axes): np.full(len(points), 0.0 if axes else starts[pde.fields.index(field)].offset)
        for field, axes in pde.partials
    }
    times = pde.start + (pde.end - pde.start) * np.array(SOURCE_TIMES)
    with np.errstate(all="ignore"):
        rates = [pde.rate(rest, list(points.T), t, np)[name] for t in times]
    return np.nan_to_num(sum(rates)) + np.zeros(len(points))


def _background_is_still(pde: Pde, starts: list[Initial], rng: np.random.Generator) -> bool:
    """Whether the fields stay at their offsets away from their features."""
    sides = starts[0].sides
    anywhere = rng.uniform(sides["low"], sides["high"], (SOURCE_POINTS, pde.dimension))
    return not any(
        start.sides["lifted"] or _source(pde, starts, name, anywhere).any()
        for name, start in zip(pde.fields, starts, strict=True)
    )


def _guide(
    pde: Pde, region: ExtendedBox, index: int, starts: list[Initial], rng: np.random.Generator
) -> tuple[Function, Proposal]:
    """The function on which a field's frame and factors are placed, and a proposal for it.

    It is the initial condition less its offset. For a field that starts constant, it is the first
    of these that is not zero: its source, another field's initial condition, its boundary factor.
    """
    own = starts[index]
    if own.proposal is not None:
        return own.features, own.proposal
    factor = jax.jit(jax.vmap(Constraints(own.sides).factor))

    def source(points: np.ndarray) -> np.ndarray:
        return _source(pde, starts, pde.fields[index], points) * np.asarray(factor(points))

    if found := locate(region, lambda x: np.log(np.abs(source(x))), rng):
        return source, found
    for other in starts:
        if other.proposal is not None:
            return other.features, other.proposal
    found = locate(region, lambda x: np.log(np.asarray(factor(x))), rng)
    assert found is not None
    return (lambda x: np.asarray(factor(x))), found
