"""The presets and the needs of a `tensor_train` network."""

from typing import Any

from nivp.ansatz.kind import Kind
from nivp.ansatz.sizing import MANY_DIMENSIONS
from nivp.errors import InputError
from nivp.problem.model import Pde
from nivp.settings import Settings

# The most functions for an axis, and the greatest rank in up to a dozen dimensions.
SIZES = {"quick": (128, 24), "standard": (256, 48), "accurate": (512, 80)}
# What one rounding may drop, as a share of the tolerance. Hundreds of them add up to ten or so.
ROUNDING = 0.1


def preset_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    units, rank = SIZES[preset]
    rank = round(rank * min(MANY_DIMENSIONS / pde.dimension, 1) ** 0.5)
    return {
        "network": {"units": units, "max_rank": rank},
        "fit": {"tolerance": max(ROUNDING * tolerance, 1e-10)},
        "evolve": {"method": "auto", "step_tolerance": max(tolerance / 50, 2e-11), "restarts": 0},
    }


def footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    """A step holds some thirty trains, and a nonlinear one a few cores of squared rank."""
    rank, units = settings.network.max_rank, settings.network.units
    numbers = 30 * len(pde.fields) * pde.dimension * units * rank**2
    numbers += 0 if pde.linear else 4 * units * rank**3
    return 1 + 8e-9 * numbers, 20 + 1e-8 * numbers * rank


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
)
