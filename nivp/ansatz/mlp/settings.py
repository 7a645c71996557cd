"""The tuned presets and the needs of an `mlp` network."""

import math
from typing import Any, NamedTuple

import numpy as np

from nivp.ansatz.kind import Kind, check_sampled
from nivp.ansatz.sizing import SAMPLED_KEYS, dense_footprint, wavenumbers
from nivp.problem.model import Pde
from nivp.settings import Settings


class Effort(NamedTuple):
    widths: tuple[int, int, int]  # in 1, 2 and more dimensions, like the samples and ranks
    samples: tuple[int, int, int]
    ranks: tuple[int, int, int]
    adam_steps: int
    finish: int


EFFORTS = {
    "quick": Effort((16, 24, 32), (600, 2000, 4000), (96, 320, 480), 3000, 15),
    "standard": Effort((24, 32, 48), (1500, 4000, 8000), (192, 480, 800), 6000, 40),
    "accurate": Effort((32, 48, 64), (3000, 8000, 16_000), (256, 800, 1200), 12_000, 80),
}
EASY = 1e-3  # the error that an MLP reaches with no great effort


def mlp_values(pde: Pde, preset: str, tolerance: float) -> dict[str, Any]:
    """The preset's sizes, and the tolerances that work towards a relative error."""
    effort, column = EFFORTS[preset], min(pde.dimension, 3) - 1
    # Each further digit sends the parameters along weaker and more curved directions, and the
    # step shrinks. So of the digits asked for beyond EASY, an MLP goes after half.
    aim = max(tolerance, math.sqrt(EASY * tolerance))
    sampling = {"samples": effort.samples[column], "sampler": "solution"}
    return {
        "network": {
            "kind": "mlp",
            "width": effort.widths[column],
            "depth": 3,
            "octaves": _octaves(pde),
        },
        "fit": sampling
        | {
            "steps": effort.adam_steps,
            "batch": 256,
            "learning_rate": 1e-2,
            "finish": effort.finish,
            "tolerance": aim / 10,
        },
        "evolve": sampling
        | {
            "method": "auto",
            "step_tolerance": aim / 10,
            "regularization": min(max(aim**2 / 100, 1e-12), 1e-6),
            "preconditioner": "reused",
            "rank": effort.ranks[column],
            "cg_tolerance": 0.05,
        },
    }


def _octaves(pde: Pde) -> int:
    """Up to a quarter of the initial typical wavenumber: higher octaves spoil the velocity."""
    cycles = wavenumbers(pde) / [8 * np.pi if axis.periodic else 4 * np.pi for axis in pde.axes]
    return min(int(math.log2(max(*cycles, 1.0))), 5)


def footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    if settings.evolve.solver == "dense":
        return dense_footprint(pde, settings)
    network, fields = settings.network, len(pde.fields)
    hidden = network.depth * network.width * (network.width + 1)
    samples = max(settings.evolve.samples, settings.fit.samples)
    numbers = fields * (samples * 4 * network.depth * network.width)
    numbers += 4 * fields * settings.evolve.rank * max(hidden, samples)
    adam = 1e-11 * settings.fit.steps * settings.fit.batch * hidden * (1 + settings.evolve.restarts)
    return 1 + settings.memory_gb + 8e-9 * numbers, 20 + fields * (adam + 1e-5 * samples * hidden)


_KEYS = (
    "network.activation network.embedding network.octaves network.walls fit.sampler fit.head "
    "evolve.sampler evolve.solver evolve.preconditioner evolve.rank evolve.cg_iterations"
)
MLP = Kind(
    "nivp.ansatz.mlp.ansatz:MlpAnsatz",
    mlp_values,
    footprint,
    keys=(*SAMPLED_KEYS, *_KEYS.split()),
    check=check_sampled,
)
