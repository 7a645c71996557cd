"""The presets and the needs of a `frame` network."""

from typing import Any

from nivp.ansatz.kind import Kind, check_sampled
from nivp.ansatz.sizing import (
    MANY_DIMENSIONS,
    SAMPLED_KEYS,
    dense_footprint,
)
from nivp.problem.model import Pde

# The basis functions of a factor, the interaction units, the width of the MLP, and the
# samples. More samples let weaker interactions stand clear of the noise.
SIZES = {
    "quick": (24, 128, 20, 4096),
    "standard": (40, 384, 36, 4096),
    "accurate": (48, 768, 44, 12_288),
}
WALLED = 1.6  # times the basis functions, for the thin layers that form at faces
FULL_SIZE_PARTIALS = 8  # with more derivatives than this, units and samples shrink in proportion
FEWEST_FUNCTIONS = 24  # of a factor, however many the axes
FEWEST_SAMPLES, SAMPLES_PER_AXIS = 4096, 400  # two floors on the samples of a step


def preset_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    units, interactions, width, samples = SIZES[preset]
    # Each derivative in the equation is another pass over the interaction units.
    interactions, samples = (
        n * FULL_SIZE_PARTIALS // max(len(pde.partials), FULL_SIZE_PARTIALS)
        for n in (interactions, samples)
    )
    if any(side for axes in pde.sides.values() for pair in axes for side in pair):
        units = round(WALLED * units)
    units = max(units * MANY_DIMENSIONS // max(pde.dimension, MANY_DIMENSIONS), FEWEST_FUNCTIONS)
    return {
        "network": {
            "units": units,
            "interactions": interactions,
            "width": width,
            "depth": 2,
        },
        "fit": {
            "steps": 4000,
            "batch": 256,
            "learning_rate": 1e-2,
            "samples": 8192,
            "sampler": "solution",
            "finish": 20,
            "tolerance": tolerance / 10,
        },
        "evolve": {
            "method": "auto",
            "step_tolerance": tolerance / 100,
            "samples": max(samples, FEWEST_SAMPLES, SAMPLES_PER_AXIS * pde.dimension),
            "sampler": "solution",
            "regularization": min(max(tolerance / 1000, 1e-9), 1e-5),
            "cg_tolerance": tolerance / 30,
        },
    }


FRAME = Kind(
    "nivp.ansatz.frame.ansatz:FrameAnsatz",
    preset_values,
    dense_footprint,
    keys=(*SAMPLED_KEYS, "network.units", "network.interactions"),
    check=check_sampled,
)
