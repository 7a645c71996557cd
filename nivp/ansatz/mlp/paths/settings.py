"""The presets of the MLP along paths. It imports no JAX."""

from typing import Any

import numpy as np

from nivp.problem.model import Pde

# The sizes at this tolerance. The noise of the cubature falls as the root of the samples.
USUAL_TOLERANCE = 1e-3
SAMPLES, WIDTH, ITERATIONS = 24_576, 32, 10
# By preset, the factor on the samples beyond what the tolerance asks for.
EFFORTS = {"quick": 0.5, "standard": 1.0, "accurate": 2.0}


def path_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    """The sizes and tolerances that work towards a relative error."""
    demand = float(np.clip(USUAL_TOLERANCE / tolerance, 0.3, 10))
    samples = 1024 * round(SAMPLES * EFFORTS[preset] * demand**0.3 / 1024)
    width = 8 * round(WIDTH * demand**0.12 / 8)
    return {
        "network": {"paths": True, "embedding": False, "width": width, "depth": 2},
        "fit": {
            "steps": 2000,
            "batch": 256,
            "learning_rate": 1e-2,
            "finish": round(ITERATIONS * demand**0.2),
            "tolerance": min(tolerance, USUAL_TOLERANCE) / 20,
        },
        "evolve": {
            "samples": samples,
            "step_tolerance": tolerance / 2,
            "regularization": 1e-9,
            "rank": 12 * width,
            "cg_tolerance": 1e-3,
            "cg_iterations": 10,
            "restarts": 0,
        },
    }
