"""The presets and the needs of a `product` network."""

from typing import Any

import numpy as np

from nivp.ansatz.kind import Kind
from nivp.ansatz.sizing import by_dimension
from nivp.problem.features import find_features
from nivp.problem.model import Pde
from nivp.problem.probes import at_points, scatter
from nivp.problem.shocks import carries
from nivp.problem.weak_form import weak_form
from nivp.settings import Settings

# The most basis functions for each axis, in 1, 2, 3 and more dimensions.
UNITS = {
    "quick": (256, 68, 45, 24),
    "standard": (1152, 153, 68, 30),
    "accurate": (1728, 230, 102, 36),
}
# The units and the step tolerance for a plucked or struck string. Its velocity jumps for good, so
# its error falls as the root of the units while the cost rises as their cube.
RINGING = {"quick": (256, 6e-5), "standard": (384, 3e-5), "accurate": (576, 1e-5)}
NUDGE = 1e-8  # of the axis, in a difference


def preset_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    units, least = RINGING[preset] if _rings(pde) else (by_dimension(UNITS[preset], pde), 1e-10)
    return {
        "network": {"units": units},
        # The fit's tolerance applies to a layer of four fifths the resolution, so it can be wide.
        "fit": {"tolerance": min(max(3 * tolerance, 1e-7), 0.1)},
        "evolve": {"method": "auto", "step_tolerance": max(tolerance / 30, least)},
    }


def _rings(pde: Pde) -> bool:
    """Whether a wave on a line starts with a jump in its slope or its velocity.

    The features also list places where two pieces join smoothly, so each is measured.
    """
    if pde.dimension > 1 or not pde.velocities or not carries(pde, 0):
        return False
    (axis,), breaks = pde.axes, find_features(pde, ["initial"]).axes[0].breaks
    x = np.add.outer(breaks, NUDGE * (axis.high - axis.low) * np.array([-3, -1, 1, 3]))

    def jumps(name: str, order: int) -> bool:
        near, far = (
            at_points(pde.initial[name], own, pde.start)
            for own in ([x], [*scatter(pde.axes, 1024)])
        )
        found = np.abs(np.diff(near, order + 1)) / NUDGE**order
        return bool(np.any(found > 0.1 * np.ptp(np.append(near, far))))

    return any(jumps(u, 1) or jumps(v, 0) for u, v in pde.velocities.items())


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
)
