"""The tuned presets and the needs of an `mlp` network."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from nivp.ansatz.kind import Kind, check_sampled
from nivp.ansatz.mlp import linearisation
from nivp.ansatz.mlp.paths.scope import hindrance, is_bump, needs_paths
from nivp.ansatz.mlp.paths.settings import path_values
from nivp.ansatz.sizing import (
    BASE_GB,
    BASE_MINUTES,
    GB_PER_NUMBER,
    SAMPLED_KEYS,
    by_dimension,
    dense_footprint,
    wavenumbers,
)
from nivp.errors import InputError
from nivp.problem.model import Pde
from nivp.settings import Settings


class Effort(NamedTuple):
    widths: tuple[int, ...]  # by dimension, like the samples and ranks; the last serves all higher
    samples: tuple[int, ...]
    ranks: tuple[int, ...]
    adam_steps: int
    finish: int


EFFORTS = {
    "quick": Effort((16, 24, 32), (600, 2000, 4000), (96, 320, 480), 3000, 15),
    "standard": Effort((24, 32, 40), (1500, 4000, 12_000), (192, 480, 800), 6000, 30),
    "accurate": Effort((32, 48, 64), (3000, 8000, 20_000), (256, 800, 1200), 12_000, 80),
}
LINEARISED = {
    "quick": Effort((16, 20, 20, 32), (800, 2500, 6000, 6000), (200, 560, 1000, 480), 2000, 2),
    "standard": Effort(
        (16, 24, 24, 64), (1600, 5000, 12_000, 16_000), (400, 960, 1600, 1200), 3000, 3
    ),
    "accurate": Effort(
        (24, 28, 28, 80), (2400, 8000, 20_000, 32_000), (560, 1600, 2400, 2000), 6000, 4
    ),
}
# Between walls in many dimensions. A narrow network that Adam has barely bent extrapolates best
# into the corners, where few samples lie.
WALLED = {
    "quick": Effort((12,), (6000,), (480,), 200, 2),
    "standard": Effort((16,), (10_000,), (800,), 200, 3),
    "accurate": Effort((20,), (20_000,), (1200,), 200, 4),
}
# A linearised network's μ over the tolerance, by dimension, and the least μ. Less than that takes
# CG ten times the iterations, or between walls lets the corners rise.
SHIFTS, LEAST_SHIFT, LEAST_WALLED_SHIFT = (1e-6, 1e-8), 3e-13, 3e-9
# A config that sets one of these was written for the plain network.
_PLAIN = {"network.embedding", "network.octaves", "network.walls", "fit.samples", "evolve.samples"}
# And one of these, for a network that samples the box.
_IN_BOX = {"network.linearised", "fit.sampler", "evolve.sampler", "evolve.method", "evolve.solver"}
_IN_BOX |= _PLAIN - {"evolve.samples"}
EASY = (1e-3, 1e-3, 1e-2)  # by dimension, the error that an MLP reaches with no great effort
# A plain network's μ over the square of the error that it aims at. A lower one shortens the steps.
PLAIN_SHIFTS = (1e-2, 3e-4, 1e-3)
# The least and the greatest μ. The weights that act near a curved edge are barely determined, so a
# region needs more: with less they move so fast that a step errs ten times as much as it estimates.
LEAST_PLAIN_SHIFT, LEAST_REGION_SHIFT, MOST_PLAIN_SHIFT = 1e-12, 1e-7, 1e-6
MOST_OCTAVES = 5  # of the embedding
# The error that is aimed at, over the tolerance of the fit: for a plain and a linearised network.
PLAIN_FIT_DIVISOR, LINEARISED_FIT_DIVISOR = 10, 1000
# The same over the tolerance of a step. For a linearised network it depends on whether uniform
# samples cover the solution, or walls bound it in many dimensions, or neither.
STEP_DIVISOR, COVERED_STEP_DIVISOR, WALLED_STEP_DIVISOR = 10, 100, 2
# The cost model of `footprint`: the numbers held for each unit and sample, and for each entry of
# the preconditioner; the minutes for each weight and sample, of one Adam step and of the evolution.
FACTOR_COPIES, PRECONDITIONER_COPIES = 4, 4
ADAM_MINUTES, EVOLVE_MINUTES = 1e-11, 1e-5


def mlp_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    """The preset's sizes, and the tolerances that work towards a relative error."""
    effort, column = EFFORTS[preset], min(pde.dimension, 3) - 1
    # Each further digit sends the parameters along weaker and more curved directions, and the
    # step shrinks. So of the digits asked for beyond EASY, an MLP goes after half.
    aim = max(tolerance, math.sqrt(EASY[column] * tolerance))
    least = LEAST_REGION_SHIFT if pde.region else LEAST_PLAIN_SHIFT
    sampling = {"samples": effort.samples[column], "sampler": "solution"}
    return {
        "network": {
            "kind": "mlp",
            "width": effort.widths[column],
            "depth": 3,
            "octaves": _octaves(pde),
        },
        "fit": sampling
        | {
            "steps": effort.adam_steps,
            "batch": 256,
            "learning_rate": 1e-2,
            "finish": effort.finish,
            "tolerance": aim / PLAIN_FIT_DIVISOR,
        },
        "evolve": sampling
        | {
            "method": "auto",
            "step_tolerance": aim / STEP_DIVISOR,
            "regularization": min(max(PLAIN_SHIFTS[column] * aim**2, least), MOST_PLAIN_SHIFT),
            "preconditioner": "reused",
            "rank": effort.ranks[column],
            "cg_tolerance": 0.05,
        },
    }


def variant_values(
    pde: Pde, preset: str, tolerance: float, asked: Mapping[str, Any]
) -> dict[str, Any]:
    """The changes for the network along paths, or else for a linearised one."""
    paths = asked.get("network.paths")
    if paths is None:
        paths = suits_paths(pde, asked)
    if paths:
        return path_values(pde, preset, tolerance)
    return linearised_values(pde, preset, tolerance, asked)


def suits_paths(pde: Pde, keys: Collection[str] = ()) -> bool:
    """Whether the presets sample along paths, given the settings that the user wrote."""
    if hindrance(pde):
        return False
    if pde.bounds:
        return True
    # A narrow bump needs samples where it is, and not all over the box.
    if _IN_BOX & {*keys} or is_bump(pde):
        return False
    return pde.dimension > linearisation.FILLED or needs_paths(pde)


def check(pde: Pde, settings: Settings) -> None:
    if not settings.network.paths:
        check_sampled(pde, settings)
    elif reason := hindrance(pde):
        raise InputError(
            f"network.paths: it solves one semilinear equation in open space, and this problem "
            f"has {reason}. Remove the key."
        )


def linearised_values(
    pde: Pde, preset: str, tolerance: float, asked: Mapping[str, Any]
) -> dict[str, Any]:
    """The changes for a linearised network, if the user asks for one or it suits the problem."""
    walled = pde.dimension > linearisation.FILLED and linearisation.walled_axes(pde).any()
    effort = (WALLED if walled else LINEARISED)[preset]
    count, linearised = by_dimension(effort.samples, pde), asked.get("network.linearised")
    if linearised is None:
        linearised = not _PLAIN & {*asked} and linearisation.suits(pde, count)
    if not linearised:
        return {}
    covered = linearisation.resolves(pde, count)
    sampling = {"samples": count, "sampler": "uniform" if covered else "solution"}
    shift = max(
        by_dimension(SHIFTS, pde) * tolerance, LEAST_WALLED_SHIFT if walled else LEAST_SHIFT
    )
    return {
        "network": {
            "linearised": True,
            "embedding": "network.octaves" in asked,
            "width": by_dimension(effort.widths, pde),
        },
        "fit": sampling
        | {
            "steps": effort.adam_steps,
            "finish": effort.finish,
            "tolerance": tolerance / LINEARISED_FIT_DIVISOR,
        },
        "evolve": sampling
        | {
            "step_tolerance": tolerance
            / (
                COVERED_STEP_DIVISOR if covered else WALLED_STEP_DIVISOR if walled else STEP_DIVISOR
            ),
            "regularization": shift,
            # On fixed samples CG's errors do not average out, so it must solve more closely.
            "cg_tolerance": 0.05 if covered else 0.1 if walled else 0.3,
            "cg_iterations": 100 if covered else 40,
            "rank": by_dimension(effort.ranks, pde),
        },
        # Diffusion removes most of a wall's residual, so the estimate there is several times high.
        "refit": {"share": 0.05} if walled else {},
    }


def _octaves(pde: Pde) -> int:
    """The octaves of the embedding, which reach a quarter of the initial typical wavenumber.

    Higher ones spoil the velocity.
    """
    cycles = wavenumbers(pde) / [8 * np.pi if axis.periodic else 4 * np.pi for axis in pde.axes]
    return min(int(math.log2(max(*cycles, 1.0))), MOST_OCTAVES)


def footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    """Generous estimates of the memory in GB, and of the minutes that a run takes."""
    if settings.evolve.solver == "dense":
        return dense_footprint(pde, settings)
    network, fields = settings.network, len(pde.fields)
    hidden = network.depth * network.width * (network.width + 1)
    samples = max(settings.evolve.samples, settings.fit.samples)
    numbers = fields * (samples * FACTOR_COPIES * network.depth * network.width)
    numbers += PRECONDITIONER_COPIES * fields * settings.evolve.rank * max(hidden, samples)
    adam = (
        ADAM_MINUTES
        * settings.fit.steps
        * settings.fit.batch
        * hidden
        * (1 + settings.evolve.restarts)
    )
    return BASE_GB + settings.memory_gb + GB_PER_NUMBER * numbers, BASE_MINUTES + fields * (
        adam + EVOLVE_MINUTES * samples * hidden
    )


_KEYS = (
    "network.activation network.embedding network.octaves network.linearised network.walls "
    "network.paths fit.sampler fit.head evolve.sampler evolve.solver evolve.preconditioner "
    "evolve.rank evolve.cg_iterations"
)
MLP = Kind(
    "nivp.ansatz.mlp.ansatz:MlpAnsatz",
    mlp_values,
    footprint,
    keys=(*SAMPLED_KEYS, *_KEYS.split()),
    check=check,
    variant=variant_values,
    serves=("events", "region"),
)
