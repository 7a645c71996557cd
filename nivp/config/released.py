"""Which settings of a run by version 0.1.0 were the user's own. Its plans do not say.

They are those that differ from what its presets chose, so those presets are written down here.
Nothing is solved with them, and they must never change.
"""

import math
from typing import Any

from nivp.config import presets
from nivp.config.run import Run
from nivp.config.schema import dotted
from nivp.problem.model import Pde
from nivp.settings import Settings

_PRESETS = ("quick", "standard", "accurate")  # the order of the rows below
# The columns are for 1, 2, … dimensions, and the last serves all higher ones.
_TOLERANCES = ((1e-3, 1e-3, 1e-2), (1e-5, 1e-4, 1e-3), (1e-7, 1e-6, 1e-4))
_PRODUCT_UNITS = ((256, 68, 45, 24), (1152, 153, 68, 30), (1728, 230, 102, 36))
_MLP_WIDTHS = ((16, 24, 32), (24, 32, 48), (32, 48, 64))
_MLP_SAMPLES = ((600, 2000, 4000), (1500, 4000, 8000), (3000, 8000, 16_000))
_MLP_RANKS = ((96, 320, 480), (192, 480, 800), (256, 800, 1200))


def overrides(run: Run, pde: Pde) -> list[str]:
    """The dotted keys that the user must have set. One set to the preset's value is not found."""
    kind, recorded = run.settings.network.kind, dotted(run.settings.model_dump())
    if run.preset in _PRESETS:
        chosen = dotted(Settings().model_dump()) | _tuned(run, pde)
        # In four dimensions the choice depended on the initial condition.
        usual = {"product": pde.dimension <= 4, "frame": pde.dimension >= 4}.get(kind)
        chosen["network.kind"] = kind if usual else None
    else:
        chosen = dotted(presets.settings_for(pde, run.preset, run.tolerance, {}).model_dump())
    found = [key for key, value in recorded.items() if value != chosen[key]]
    return found + ["reference.kind"] * (run.reference.kind != _automatic_reference(pde))


def _tuned(run: Run, pde: Pde) -> dict[str, Any]:
    row, dimension = _PRESETS.index(run.preset), pde.dimension

    def entry(table: tuple[tuple[Any, ...], ...]) -> Any:
        return table[row][:dimension][-1]

    tolerance = run.tolerance or entry(_TOLERANCES) * (10 if dimension > 12 else 1)
    if run.settings.network.kind == "product":
        return {
            "network.units": entry(_PRODUCT_UNITS),
            "fit.tolerance": min(max(3 * tolerance, 1e-7), 0.1),
            "evolve.method": "auto",
            "evolve.step_tolerance": max(tolerance / 30, 1e-10),
        }
    sampled = {
        "fit.batch": 256,
        "fit.learning_rate": 1e-2,
        "fit.sampler": "solution",
        "evolve.method": "auto",
        "evolve.sampler": "solution",
    }
    if run.settings.network.kind == "mlp":
        aim = max(tolerance, math.sqrt(1e-3 * tolerance))
        return sampled | {
            "network.width": entry(_MLP_WIDTHS),
            "network.octaves": run.settings.network.octaves,  # measured from the initial condition
            "fit.samples": entry(_MLP_SAMPLES),
            "fit.steps": (3000, 6000, 12_000)[row],
            "fit.finish": (15, 40, 80)[row],
            "fit.tolerance": aim / 10,
            "evolve.samples": entry(_MLP_SAMPLES),
            "evolve.step_tolerance": aim / 10,
            "evolve.regularization": min(max(aim**2 / 100, 1e-12), 1e-6),
            "evolve.rank": entry(_MLP_RANKS),
            "evolve.cg_tolerance": 0.05,
        }
    walled = any(side for axes in pde.sides.values() for pair in axes for side in pair)
    units = round((24, 40, 48)[row] * (1.6 if walled else 1))
    partials = max(len(pde.partials), 8)
    return sampled | {
        "network.units": max(units * 12 // max(dimension, 12), 24),
        "network.interactions": (128, 384, 768)[row] * 8 // partials,
        "network.width": (20, 36, 44)[row],
        "network.depth": 2,
        "fit.steps": 4000,
        "fit.samples": 8192,
        "fit.finish": 20,
        "fit.tolerance": tolerance / 10,
        "evolve.step_tolerance": tolerance / 100,
        "evolve.samples": max((4096, 4096, 12_288)[row] * 8 // partials, 4096, 400 * dimension),
        "evolve.regularization": min(max(tolerance / 1000, 1e-9), 1e-5),
        "evolve.cg_tolerance": tolerance / 30,
    }


def _automatic_reference(pde: Pde) -> str:
    """What `reference.kind: auto` meant."""
    if pde.exact:
        return "exact"
    order = max((len(axes) for _, axes in pde.partials), default=0)
    scalar = pde.linear and len(pde.fields) == 1
    sides = (side for ends in pde.sides[pde.fields[0]] for side in ends)
    if scalar and order <= 1 and all(len(each.weights) <= 1 for side in sides for each in side):
        return "characteristics"
    if pde.dimension <= 3:
        return "finite_difference"
    return "feynman_kac" if scalar and order == 2 else "none"
