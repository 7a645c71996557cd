"""Where an MLP is sampled, and how many samples fit in memory at once."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.special import roots_legendre

from nivp.ansatz.mlp.network import Mlp
from nivp.paths.axes import open_axes
from nivp.problem.analysis.enclosure import margins
from nivp.problem.model import Axis, Pde
from nivp.progress import Tree
from nivp.sampling.devices import devices
from nivp.sampling.interior import Density, Interior
from nivp.sampling.proposal import Proposal
from nivp.sampling.quadrature import GRID_DIMENSIONS, grid_points

SURPLUS = 6  # points drawn from a proposal for each that is kept
HEAVY_DIVISOR = 3  # one in this many of the kept points is kept for its large weight
LEAST_SIZE = 0.05  # of a field's typical size: errors are relative to no less than this
ESCAPE = 1e-5  # the chance that a path from a region passes the end of a margin
CPU_CHUNK = 1024  # a chunk's factors then stay in the cache
# The memory model: the bytes of each GB of `memory_gb` that one chunk may take, and that the
# factors of J on all samples may take.
CHUNK_BYTES, FACTOR_BYTES = 0.25e9, 0.4e9
# The numbers that a sample needs: for each parameter, and for each unit of a layer or a derivative.
NUMBERS_PER_PARAMETER, NUMBERS_PER_UNIT = 2, 8


class Batch(NamedTuple):
    points: Array  # (chunks, size, d)
    roots: Array  # (chunks, size): √ of the points' weights. In a solve, (chunks, size, fields)


def region(pde: Pde, walls: bool) -> Proposal:
    """The box, and beyond each open face the margin from which the solution may flow in.

    No condition holds the network at the margin's far end. So the margin is wide enough that errors
    from there do not reach the box within the time span.
    """
    if walls:
        added = np.zeros((pde.dimension, 2))
    elif pde.region and (paths := open_axes(pde)):
        added = np.abs([np.subtract(own.extent(ESCAPE), (own.low, own.high)) for own in paths])
    else:
        added = margins(pde, held=False)
    pairs = zip(pde.axes, added.tolist(), strict=True)
    axes = [replace(a, low=a.low - m[0], high=a.high + m[1]) for a, m in pairs]
    return restored(pde, Proposal.uniform(axes).tree())


def restored(pde: Pde, tree: Tree) -> Proposal:
    """The proposal that gave a tree. It keeps to the problem's curved region, if there is one."""
    if pde.region:
        return Interior(**tree, region=pde.region, density=_density(pde))
    return Proposal(**tree)


@lru_cache(maxsize=4)
def _density(pde: Pde) -> Density:
    """Beyond an open face, errors count as far as the equation's paths are likely to get there."""
    paths = open_axes(pde)
    return lambda axis, x: paths[axis].density(x) if paths else np.ones_like(x)


def within(proposal: Proposal, pde: Pde) -> Proposal:
    """The proposal without its margins, for measuring errors."""
    box = Proposal.uniform(pde.axes)
    return replace(proposal, low=box.low, high=box.high)


def draw(
    proposal: Proposal, sampler: str, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points in random order, and weights such that Σ weights g(points) ≈ the mean of g.

    An MLP also errs far from the solution, where a proposal puts few points, of large weight. So a
    surplus is drawn. Its heaviest points are all kept, and the rest are thinned and reweighted.
    """
    if isinstance(proposal, Interior):
        return proposal.sample(count, rng)
    if sampler == "uniform":
        points = rng.uniform(proposal.low, proposal.high, (count, len(proposal.low)))
        return points, np.full(count, 1 / count)
    points, weights = proposal.sample(SURPLUS * count, rng)
    light, heavy = np.split(np.argsort(weights), [len(weights) - count // HEAVY_DIVISOR])
    chosen = rng.choice(light, count - len(heavy), replace=False)
    weights[chosen] *= len(light) / len(chosen)
    kept = rng.permutation(np.concatenate([heavy, chosen]))
    return points[kept], weights[kept]


def even(proposal: Proposal, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Like `draw`, but a product rule in random order: Gauss-Legendre, or equispaced if periodic.

    It integrates by parts almost exactly. Random points do not, and on fixed ones the asymmetry
    makes waves grow. Beyond the reach of a grid, the points are random.
    """
    dimension = len(proposal.low)
    if dimension > GRID_DIMENSIONS or isinstance(proposal, Interior):
        return draw(proposal, "uniform", count, rng)
    nodes = math.ceil(count ** (1 / dimension) - 1e-9)
    equispaced = (2 * np.arange(nodes) + 1) / nodes - 1, np.full(nodes, 2 / nodes)
    rules = [equispaced if wraps else roots_legendre(nodes) for wraps in proposal.periodic]
    unit, weights = (grid_points(lines) for lines in zip(*rules, strict=True))
    points = proposal.low + (proposal.high - proposal.low) * (unit + 1) / 2
    order = rng.permutation(len(unit))
    return points[order], (weights / 2).prod(axis=1)[order]


def midpoints(axes: Sequence[Axis], count: int) -> np.ndarray:
    """The midpoints (*shape, d) of about `count` equal cells, as held-out points for `even`."""
    cells = 1 + math.ceil(count ** (1 / len(axes)) - 1e-9)
    lines = [a.low + (a.high - a.low) * (np.arange(cells) + 0.5) / cells for a in axes]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


def chunk_limit(mlp: Mlp, derivatives: int, memory_gb: float) -> int:
    """The most samples in a chunk whose rows of J and derivatives fit in CHUNK_BYTES a GB."""
    numbers = NUMBERS_PER_PARAMETER * mlp.size + NUMBERS_PER_UNIT * mlp.width * (
        mlp.depth + derivatives
    )
    most = max(int(CHUNK_BYTES * memory_gb / (8 * numbers)), 1)
    return len(devices()) * (min(most, CPU_CHUNK) if devices()[0].platform == "cpu" else most)


def factors_fit(mlp: Mlp, count: int, memory_gb: float) -> bool:
    """Whether the factors of all samples may be kept. If not, every product rebuilds them."""
    return 8 * count * sum(map(sum, mlp.shapes)) <= FACTOR_BYTES * memory_gb
