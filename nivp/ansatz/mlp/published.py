"""The `paper` and `ednn` presets. Users compare against them, so their values never change."""

import math
from typing import Any

# The appendix of Finzi et al. (2023), with the choices that the authors' code makes.
PAPER: dict[str, Any] = {
    "network": {"kind": "mlp", "width": 100, "depth": 3, "octaves": 5, "walls": True},
    "fit": {"steps": 50_000, "batch": 10_000, "learning_rate": 1e-3, "head": True, "finish": 0},
    "evolve": {
        "method": "rk45",
        "step_tolerance": 1e-4,
        "samples": 10_000,
        "regularization": 1e-6,
        "preconditioner": "sketch",
        "rank": 250,
        "cg_tolerance": 1e-8,
        "cg_iterations": 1000,
        "restarts": 10,
    },
    "refit": {"fresh": True, "share": None},
}


# Their baseline, after Du and Zaki (2021), as changes to the above.
EDNN: dict[str, Any] = {
    "network": {"width": 30, "depth": 4, "activation": "tanh", "embedding": False},
    "fit": {"head": False},
    "evolve": {"solver": "dense", "restarts": 0},
}


# How a user's tolerance ε sets those of the solver.
STEP_DIVISOR = 10  # the fit and each step aim at ε over this
MOST_REGULARIZATION = 1e-4  # μ is ε², up to this
CG_DIVISOR = 100  # CG stops at √ε over this, or at ε if that is less


def tolerances(tolerance: float) -> dict[str, Any]:
    """The changes that a user's `tolerance` makes to either preset."""
    return {
        "fit": {"tolerance": tolerance / STEP_DIVISOR},
        "evolve": {
            "step_tolerance": tolerance / STEP_DIVISOR,
            "regularization": min(tolerance**2, MOST_REGULARIZATION),
            "cg_tolerance": min(tolerance, math.sqrt(tolerance) / CG_DIVISOR),
        },
    }
