"""Where an MLP is sampled, and how many samples fit in memory at once."""

from dataclasses import replace

import numpy as np

from nivp.ansatz.mlp.network import Mlp
from nivp.problem.model import Pde
from nivp.sampling.devices import devices
from nivp.sampling.proposal import Proposal

MARGIN = 0.1  # beyond an open face, as a share of the axis
SURPLUS = 6  # points drawn from a proposal for each that is kept
LEAST_SIZE = 0.05  # of a field's typical size: errors are relative to no less than this
CPU_CHUNK = 1024  # a chunk's factors then stay in the cache


def region(pde: Pde, walls: bool) -> Proposal:
    """The box, with a margin beyond open faces: what lies there may flow in."""
    axes = []
    for k, axis in enumerate(pde.axes):
        reach = 0.0 if walls else MARGIN * (axis.high - axis.low)
        low, high = (all(pde.is_open(name, k, side) for name in pde.fields) for side in (0, 1))
        axes.append(replace(axis, low=axis.low - low * reach, high=axis.high + high * reach))
    return Proposal.uniform(axes)


def within(proposal: Proposal, pde: Pde) -> Proposal:
    """The proposal without its margins, for measuring errors."""
    box = Proposal.uniform(pde.axes)
    return replace(proposal, low=box.low, high=box.high)


def draw(
    proposal: Proposal, sampler: str, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points in random order, and weights such that Σ weights g(points) ≈ the mean of g.

    An MLP errs where the solution is not, too, and a proposal puts few points there. So of a
    surplus, the heaviest make up a third, and the rest are taken at random and reweighted.
    """
    if sampler == "uniform":
        points = rng.uniform(proposal.low, proposal.high, (count, len(proposal.low)))
        return points, np.full(count, 1 / count)
    points, weights = proposal.sample(SURPLUS * count, rng)
    light, heavy = np.split(np.argsort(weights), [len(weights) - count // 3])
    chosen = rng.choice(light, count - len(heavy), replace=False)
    weights[chosen] *= len(light) / len(chosen)
    kept = rng.permutation(np.concatenate([heavy, chosen]))
    return points[kept], weights[kept]


def chunk_limit(mlp: Mlp, derivatives: int, memory_gb: float) -> int:
    """The most samples in a chunk, such that its rows of J or its derivatives take a quarter."""
    numbers = 2 * mlp.size + 8 * mlp.width * (mlp.depth + derivatives)
    most = max(int(0.25e9 * memory_gb / (8 * numbers)), 1)
    return len(devices()) * (min(most, CPU_CHUNK) if devices()[0].platform == "cpu" else most)


def factors_fit(mlp: Mlp, count: int, memory_gb: float) -> bool:
    """Whether the factors of all samples may be kept. If not, every product rebuilds them."""
    return 8 * count * sum(map(sum, mlp.shapes)) <= 0.4e9 * memory_gb
