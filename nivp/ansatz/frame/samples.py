"""Weighted points on which frame networks are fitted and solved."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from nivp.ansatz.frame.factors import Function, factors_at
from nivp.ansatz.frame.layout import ExtendedBox, FieldModel
from nivp.ansatz.frame.network import wrapped
from nivp.ansatz.frame.tangent import BLOCK, tangent_of
from nivp.progress import Tree
from nivp.sampling.proposal import BINS, REACH, Proposal, pooled

POINTS_PER_PARAMETER = 4  # the fewest in a least-squares problem

# The density of `basis_proposal` along each axis.
OVERHANG = 4  # spacings by which it reaches beyond the basis at each end
TYPICAL_POWER = 1.6  # typical points follow this power of a factor's magnitude
ENVELOPE_BINS = 3  # that magnitude is the largest in so many bins, which bridges a factor's zeros
OUTSIDE_WEIGHT = 0.05  # the weight of places outside the region
LAYER_WEIGHT = 4  # the extra weight of the layers at walls
LAYER_BINS = 9  # a bin is in such a layer if a window of so many around it reaches the wall
# The share of points that lie anywhere along an axis is min(MOST_FLAT, FLAT_AXES / d).
MOST_FLAT, FLAT_AXES = 0.3, 1.5


class Sample(NamedTuple):
    """A function's values (n,) on weighted points (n, d)."""

    points: np.ndarray
    roots: np.ndarray  # of the weights
    values: np.ndarray

    def size(self, model: FieldModel) -> float:
        """The weighted norm of the values less the model's offset, or its floor if larger."""
        size = np.linalg.norm(self.roots * (self.values - model.shape.offset))
        return max(float(size), model.floor)

    def gap(self, model: FieldModel) -> "Sample":
        """The sample of the residual: the values less those of the model."""
        return self._replace(values=self.values - as_function(model)(self.points))

    def error(self, model: FieldModel) -> float:
        """The model's distance from the values, relative to their size."""
        return float(np.linalg.norm(self.roots * self.gap(model).values)) / self.size(model)


def draw(
    region: ExtendedBox,
    proposals: list[Proposal],
    target: Function,
    count: int,
    rng: np.random.Generator,
) -> Sample:
    points, weights = pooled(proposals, count // len(proposals), rng)
    return Sample(points, np.sqrt(weights * region.weight(points)), target(points))


def as_function(model: FieldModel) -> Function:
    values = tangent_of(model).values
    return lambda points: np.asarray(values(model.shape, model.flat, points))


def sample_count(model: FieldModel, least: int) -> int:
    """Enough points to determine the model's parameters, in whole blocks."""
    return BLOCK * math.ceil(max(least, POINTS_PER_PARAMETER * len(model.flat)) / BLOCK)


def basis_proposal(model: FieldModel, region: ExtendedBox) -> Proposal:
    """A density that covers every basis function of the factors.

    Each coordinate of the frame mostly follows its factor, and now and then lies anywhere in its
    basis. So every basis function is determined by many points, however small the field is near it.
    """
    shape, (dimension, count) = model.shape, model.params["factors"].shape
    half = np.where(shape.ring, count / 2, count / 2 + OVERHANG)
    middle = np.where(shape.ring, 0.0, (count - 1) / 2)
    positions = middle[:, None] + half[:, None] * ((2 * np.arange(BINS) + 1) / BINS - 1)
    sizes = (
        maximum_filter1d(np.abs(factors_at(model, positions)), ENVELOPE_BINS, axis=1)
        ** TYPICAL_POWER
        + 1e-300
    )
    centre, unmix = model.frame
    root = np.linalg.inv(unmix)
    z = shape.first[:, None] + shape.spacing[:, None] * positions
    inside = region.weight(centre + z[..., None] * root.T[:, None, :]) + OUTSIDE_WEIGHT
    # Thin layers form at walls, and hold most of the residual.
    layers = shape.pinned[:, None] * (minimum_filter1d(inside, LAYER_BINS, axis=1) < inside)
    shares = (sizes * inside, inside * (1 + LAYER_WEIGHT * layers))
    typical, anywhere = (a / a.sum(axis=1, keepdims=True) for a in shares)
    flat = min(MOST_FLAT, FLAT_AXES / dimension)
    return replace(
        Proposal.uniform(region.extended),
        centre=centre + root @ (shape.first + shape.spacing * middle),
        root=root * shape.spacing * half / REACH,
        bins=(1 - flat) * typical + flat * anywhere,
    )


def proposal_in_frame(proposal: Proposal, model: FieldModel) -> Tree:
    """A proposal, with the frame in which it was made."""
    centre, unmix = model.frame
    return {"proposal": proposal.tree(), "centre": centre, "unmix": unmix}


def moved_proposal(memory: Tree, model: FieldModel) -> Proposal:
    """A remembered proposal, moved as the model's frame has moved since."""
    proposal = Proposal(**memory["proposal"])
    centre, unmix = model.frame
    stretch = np.linalg.solve(unmix, memory["unmix"])
    behind = np.asarray(wrapped(proposal.centre - memory["centre"], model.shape.period))
    return proposal.moved(centre + stretch @ behind, stretch)
