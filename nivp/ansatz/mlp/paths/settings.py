"""The presets of the MLP along paths. It imports no JAX."""

from typing import Any

import numpy as np

from nivp.problem.model import Pde

# The sizes at this tolerance. The noise of the cubature falls as the root of the samples.
USUAL_TOLERANCE = 1e-3
SAMPLES, WIDTH, ITERATIONS = 24_576, 32, 10
# The demand is USUAL_TOLERANCE over the tolerance, within these limits. Each size grows as a power
# of it, and the first two are rounded to multiples.
LEAST_DEMAND, MOST_DEMAND = 0.3, 10
SAMPLES_POWER, WIDTH_POWER, ITERATIONS_POWER = 0.3, 0.12, 0.2
SAMPLES_MULTIPLE, WIDTH_MULTIPLE = 1024, 8
FIT_DIVISOR, STEP_DIVISOR = 20, 2  # the tolerance over those of a fit and of a step
RANK_PER_UNIT = 12  # the rank of the preconditioner over the width
# By preset, the factor on the samples beyond what the tolerance asks for.
EFFORTS = {"quick": 0.5, "standard": 1.0, "accurate": 2.0}


def path_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    """The sizes and tolerances that work towards a relative error."""
    demand = float(np.clip(USUAL_TOLERANCE / tolerance, LEAST_DEMAND, MOST_DEMAND))
    samples = SAMPLES_MULTIPLE * round(
        SAMPLES * EFFORTS[preset] * demand**SAMPLES_POWER / SAMPLES_MULTIPLE
    )
    width = WIDTH_MULTIPLE * round(WIDTH * demand**WIDTH_POWER / WIDTH_MULTIPLE)
    return {
        "network": {"paths": True, "embedding": False, "width": width, "depth": 2},
        "fit": {
            "steps": 2000,
            "batch": 256,
            "learning_rate": 1e-2,
            "finish": round(ITERATIONS * demand**ITERATIONS_POWER),
            "tolerance": min(tolerance, USUAL_TOLERANCE) / FIT_DIVISOR,
        },
        "evolve": {
            "samples": samples,
            "step_tolerance": tolerance / STEP_DIVISOR,
            "regularization": 1e-9,
            "rank": RANK_PER_UNIT * width,
            "cg_tolerance": 1e-3,
            "cg_iterations": 10,
            "restarts": 0,
        },
    }
