"""Weighted points on which frame networks are fitted and solved."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from nivp.ansatz.frame.factors import Function, factors_at
from nivp.ansatz.frame.layout import Member, Region
from nivp.ansatz.frame.network import wrapped
from nivp.ansatz.frame.tangent import BLOCK, tangent_of
from nivp.progress import Tree
from nivp.sampling.proposal import BINS, REACH, Proposal, pooled

POINTS_PER_PARAMETER = 4


class Sample(NamedTuple):
    points: np.ndarray
    roots: np.ndarray  # of the weights
    values: np.ndarray

    def size(self, member: Member) -> float:
        """Of the values, less the member's offset."""
        size = np.linalg.norm(self.roots * (self.values - member.shape.offset))
        return max(float(size), member.floor)

    def gap(self, member: Member) -> "Sample":
        """What the member lacks."""
        return self._replace(values=self.values - evaluate(member)(self.points))

    def error(self, member: Member) -> float:
        """The member's distance from the values, relative to their size."""
        return float(np.linalg.norm(self.roots * self.gap(member).values)) / self.size(member)


def draw(
    region: Region,
    proposals: list[Proposal],
    target: Function,
    count: int,
    rng: np.random.Generator,
) -> Sample:
    points, weights = pooled(proposals, count // len(proposals), rng)
    return Sample(points, np.sqrt(weights * region.weight(points)), target(points))


def evaluate(member: Member) -> Function:
    values = tangent_of(member).values
    return lambda points: np.asarray(values(member.shape, member.flat, points))


def sample_count(member: Member, least: int) -> int:
    """Enough points to determine the member's parameters, in whole blocks."""
    return BLOCK * math.ceil(max(least, POINTS_PER_PARAMETER * len(member.flat)) / BLOCK)


def covering(member: Member, region: Region) -> Proposal:
    """Points that lie, one axis at a time, anywhere in the basis, and else where the field is.

    Every basis function is then determined by many points, however small the field is around it.
    """
    shape, (dimension, count) = member.shape, member.params["factors"].shape
    half = np.where(shape.ring, count / 2, count / 2 + 4)
    middle = np.where(shape.ring, 0.0, (count - 1) / 2)
    positions = middle[:, None] + half[:, None] * ((2 * np.arange(BINS) + 1) / BINS - 1)
    sizes = maximum_filter1d(np.abs(factors_at(member, positions)), 3, axis=1) ** 1.6 + 1e-300
    centre, unmix = member.frame
    root = np.linalg.inv(unmix)
    z = shape.first[:, None] + shape.spacing[:, None] * positions
    inside = region.weight(centre + z[..., None] * root.T[:, None, :]) + 0.05
    # Thin layers form at walls, and hold most of the residual.
    layers = shape.pinned[:, None] * (minimum_filter1d(inside, 9, axis=1) < inside)
    shares = (sizes * inside, inside * (1 + 4 * layers))
    typical, anywhere = (a / a.sum(axis=1, keepdims=True) for a in shares)
    flat = min(0.3, 1.5 / dimension)
    return replace(
        Proposal.uniform(region.extended),
        centre=centre + root @ (shape.first + shape.spacing * middle),
        root=root * shape.spacing * half / REACH,
        bins=(1 - flat) * typical + flat * anywhere,
    )


def remember(proposal: Proposal, member: Member) -> Tree:
    """A proposal, with the frame in which it was made."""
    centre, unmix = member.frame
    return {"proposal": proposal.tree(), "centre": centre, "unmix": unmix}


def followed(memory: Tree, member: Member) -> Proposal:
    """A remembered proposal, moved as the member's frame has moved since."""
    proposal = Proposal(**memory["proposal"])
    centre, unmix = member.frame
    stretch = np.linalg.solve(unmix, memory["unmix"])
    behind = np.asarray(wrapped(proposal.centre - memory["centre"], member.shape.period))
    return proposal.moved(centre + stretch @ behind, stretch)
