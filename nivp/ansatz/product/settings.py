"""The presets and the needs of a `product` network."""

from typing import Any

from nivp.ansatz.kind import Kind
from nivp.ansatz.sizing import by_dimension
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.model import Pde
from nivp.settings import Settings

# The most basis functions for each axis, in 1, 2, 3 and more dimensions.
UNITS = {
    "quick": (256, 68, 45, 24),
    "standard": (1152, 153, 68, 30),
    "accurate": (1728, 230, 102, 36),
}
# The fit's tolerance applies to a basis of four fifths the resolution, so it can be wide. It is a
# multiple of the run's, within two limits.
FIT_FACTOR, TIGHTEST_FIT, WIDEST_FIT = 3, 1e-7, 0.1
STEP_DIVISOR, TIGHTEST_STEP = 30, 1e-10  # a step's tolerance is the run's over this, with a floor

# The model of the memory and the time that a run takes.
NODES_PER_FUNCTION, EXTRA_NODES = 1.5, 6  # in the quadrature of an axis
TABLE_COPIES, GRID_COPIES = 30, 4  # arrays held for a field's modes, and for a quantity on the grid
BASE_GIGABYTES, GIGABYTES_PER_NUMBER = 1, 8e-9
BASE_MINUTES, MINUTES_PER_NUMBER = 10, 2e-6


def preset_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    return {
        "network": {"units": by_dimension(UNITS[preset], pde)},
        "fit": {"tolerance": min(max(FIT_FACTOR * tolerance, TIGHTEST_FIT), WIDEST_FIT)},
        "evolve": {
            "method": "auto",
            "step_tolerance": max(tolerance / STEP_DIVISOR, TIGHTEST_STEP),
        },
    }


def footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    units, fields = settings.network.units, len(pde.fields)
    nodes = (NODES_PER_FUNCTION * units + EXTRA_NODES) ** pde.dimension
    tables = TABLE_COPIES * fields * (units * min(pde.dimension, 2) ** 2) ** 2
    numbers = GRID_COPIES * nodes * (len(pde.partials) + 2 * fields) + tables
    return (
        BASE_GIGABYTES + GIGABYTES_PER_NUMBER * numbers,
        BASE_MINUTES + MINUTES_PER_NUMBER * numbers,
    )


def check(pde: Pde, settings: Settings) -> None:
    if pde.fluxes:  # it raises if the equations have no weak form
        weak_form(pde)


PRODUCT = Kind(
    "nivp.ansatz.product.ansatz:ProductAnsatz",
    preset_values,
    footprint,
    keys=("network.units", "evolve.method"),
    check=check,
    keeps_fluxes=True,
    serves=("events", "steady"),
)
