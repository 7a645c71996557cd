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


def preset_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    return {
        "network": {"units": by_dimension(UNITS[preset], pde)},
        # The fit's tolerance applies to a basis of four fifths the resolution, so it can be wide.
        "fit": {"tolerance": min(max(3 * tolerance, 1e-7), 0.1)},
        "evolve": {"method": "auto", "step_tolerance": max(tolerance / 30, 1e-10)},
    }


def footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    units, fields = settings.network.units, len(pde.fields)
    nodes = (1.5 * units + 6) ** pde.dimension
    tables = 30 * fields * (units * min(pde.dimension, 2) ** 2) ** 2
    numbers = 4 * nodes * (len(pde.partials) + 2 * fields) + tables
    return 1 + 8e-9 * numbers, 10 + 2e-6 * numbers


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
