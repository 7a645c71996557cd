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

POINTS_PER_PARAMETER = 4
# Of `basis_proposal`: the power of a factor that typical points follow, the weight of places
# outside the region, and the extra weight of the layers at walls.
TYPICAL_POWER, OUTSIDE_WEIGHT, LAYER_WEIGHT = 1.6, 0.05, 4
# The share of points that lie anywhere along an axis is the lesser of the first and the second / d.
MOST_FLAT, FLAT_AXES = 0.3, 1.5


class Sample(NamedTuple):
    points: np.ndarray
    roots: np.ndarray  # of the weights
    values: np.ndarray

    def size(self, model: FieldModel) -> float:
        """Of the values, less the model's offset."""
        size = np.linalg.norm(self.roots * (self.values - model.shape.offset))
        return max(float(size), model.floor)

    def gap(self, model: FieldModel) -> "Sample":
        """What the model lacks."""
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
    """Points that lie, one axis at a time, anywhere in the basis, and else where the field is.

    Every basis function is then determined by many points, however small the field is around it.
    """
    shape, (dimension, count) = model.shape, model.params["factors"].shape
    half = np.where(shape.ring, count / 2, count / 2 + 4)
    middle = np.where(shape.ring, 0.0, (count - 1) / 2)
    positions = middle[:, None] + half[:, None] * ((2 * np.arange(BINS) + 1) / BINS - 1)
    sizes = (
        maximum_filter1d(np.abs(factors_at(model, positions)), 3, axis=1) ** TYPICAL_POWER + 1e-300
    )
    centre, unmix = model.frame
    root = np.linalg.inv(unmix)
    z = shape.first[:, None] + shape.spacing[:, None] * positions
    inside = region.weight(centre + z[..., None] * root.T[:, None, :]) + OUTSIDE_WEIGHT
    # Thin layers form at walls, and hold most of the residual.
    layers = shape.pinned[:, None] * (minimum_filter1d(inside, 9, axis=1) < inside)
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
