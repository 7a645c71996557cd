"""The presets and the needs of a `tensor_train` network."""

import math
from typing import Any

from nivp.ansatz.kind import Kind
from nivp.ansatz.sizing import MANY_DIMENSIONS
from nivp.errors import InputError
from nivp.problem.model import Pde
from nivp.settings import Settings

# The most functions for an axis, and the greatest rank.
SIZES = {"quick": (128, 24), "standard": (256, 48), "accurate": (512, 80)}
# What one rounding may drop, as a share of the tolerance. Hundreds of them add up to ten or so.
ROUNDING = 0.1
STEP_SHARE = 1 / 50  # of the tolerance: the error that one step may make
TRAINS_HELD = 30  # at once during a step, for each field


def preset_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    units, rank = SIZES[preset]
    return {
        "network": {"units": units, "max_rank": rank},
        "fit": {"tolerance": max(ROUNDING * tolerance, 1e-10)},
        "evolve": {
            "method": "auto",
            "step_tolerance": max(STEP_SHARE * tolerance, 2e-11),
            "restarts": 0,
        },
    }


def footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    """Beside the trains, a nonlinear step holds a few cores of squared rank."""
    rank, units = settings.network.max_rank, settings.network.units
    numbers = min(_numbers(pde, pde.dimension * units, rank), _most_numbers(pde, settings))
    numbers += 0 if pde.linear else 4 * units * rank**3
    return 1 + 8e-9 * numbers, 20 + 1e-8 * numbers * rank


def rank_in_memory(pde: Pde, settings: Settings, nodes: int) -> int:
    """The greatest rank for which there is room, if the axes have so many nodes in all."""
    return max(math.isqrt(int(_most_numbers(pde, settings) / _numbers(pde, nodes, 1))), 2)


def _numbers(pde: Pde, nodes: int, rank: int) -> float:
    return TRAINS_HELD * len(pde.fields) * nodes * rank**2


def _most_numbers(pde: Pde, settings: Settings) -> float:
    """Those in `memory_gb`, or in a dozen axes at the greatest sizes if that is more."""
    network = settings.network
    dozen = _numbers(pde, MANY_DIMENSIONS * network.units, network.max_rank)
    return max(settings.memory_gb / 8e-9, dozen)


def check(pde: Pde, settings: Settings) -> None:
    held = pde.walls.keys() - pde.inflows
    if any(pde.sides[name][axis][side][0].weights == (1.0,) for name, axis, side in held):
        raise InputError(
            "network.kind: tensor_train cannot hold a diffusing field at a value that holds an "
            "integral. Use product, or give the flux with robin."
        )


TENSOR_TRAIN = Kind(
    "nivp.ansatz.tensor_train.ansatz:TrainAnsatz",
    preset_values,
    footprint,
    keys=("network.units", "network.max_rank", "evolve.method"),
    check=check,
    many_dimensions=1.0,
    serves=("events", "steady"),
    most_threads=2,  # the solution and its twin
)
