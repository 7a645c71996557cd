"""A first frame network for a function: the frame on its axes, and factors through its peak."""

from dataclasses import replace

import jax
import numpy as np

from nivp.ansatz.frame import factors
from nivp.ansatz.frame.factors import Function
from nivp.ansatz.frame.layout import ExtendedBox, FieldModel
from nivp.ansatz.frame.network import WALL, Shape
from nivp.ansatz.frame.samples import Sample, draw
from nivp.progress import Tree
from nivp.sampling.proposal import Proposal
from nivp.settings import Settings

SEPARABLE = 0.3  # the error above which a product is no use as a start
VANISHING = 1e-2  # the share of a function that may be left at the ends of a moving axis
TAIL_DIVISOR = 10  # `tail_cutoff` is the fit's tolerance over this
ENVELOPE_CUTOFF = 1e-3  # replaces it where the factors follow the Gaussian G, not the function
TYPICAL_POINTS = 128  # that are moved to the ends of an axis, to see what is left there


def tail_cutoff(settings: Settings) -> float:
    """The share of its peak below which a factor needs no basis functions."""
    return settings.fit.tolerance / TAIL_DIVISOR


def separable_fit(
    sides: Tree,
    region: ExtendedBox,
    proposal: Proposal,
    guide: Function,
    settings: Settings,
    rng: np.random.Generator,
) -> FieldModel:
    """Approximate a function by one product of factors, in the best of a few frames.

    Args:
        sides: The field's boundary conditions.
        region: Where the error is measured.
        proposal: A density that follows the function. Its centre and spread give the frames.
        guide: The function, from points (n, d) to values (n,).
        settings: Give the sizes of the network and of the sample.
        rng: For the sample.

    Returns:
        The rank-one cross approximation with the least error, if that is below SEPARABLE.
        Otherwise a model of amplitude zero, whose factors follow the Gaussian G.
    """
    sample = draw(region, [proposal], guide, settings.fit.samples, rng)
    peak = sample.points[np.argmax(np.abs(sample.values) * region.weight(sample.points))]
    ends = [_shares_at_ends(proposal, sample, guide, depth, rng) for depth in (0, WALL / 2)]
    blank = _blank(sides, proposal, sample, ends, settings)
    roots = _candidate_frames(blank.shape, proposal)
    turned = [replace(blank, shape=blank.shape._replace(root=root)) for root in roots]
    candidates = [
        factors.cross_approximation(m, region, guide, peak, tail_cutoff(settings)) for m in turned
    ]
    errors = [sample.error(candidate) for candidate in candidates]
    if min(errors) < SEPARABLE:
        return candidates[np.argmin(errors)]
    blank, network, height = turned[-1], blank.network, np.abs(sample.values).max()
    carriers = jax.jit(jax.vmap(lambda x: network.carriers(blank.shape, blank.params, x)[1][1]))
    model = factors.cross_approximation(
        blank, region, lambda x: height * np.asarray(carriers(x)), proposal.centre, ENVELOPE_CUTOFF
    )
    return replace(model, params=model.params | {"amplitude": np.zeros(())})


def _candidate_frames(shape: Shape, proposal: Proposal) -> list[np.ndarray]:
    """The matrices `root` (d, d) to try: along the box's axes, and two more for a tilted guide.

    Both of those whiten the proposal's covariance. The first mixes the axes least. The second
    follows the principal axes, as a row of bumps needs.
    """
    free = np.ix_(*[shape.moving & ~shape.pinned] * 2)
    whitened, principal = shape.root.copy(), shape.root.copy()
    whitened[free] = proposal.root[free]
    if np.allclose(whitened, shape.root, atol=0):
        return [shape.root]
    directions, lengths, _ = np.linalg.svd(proposal.root[free])
    principal[free] = directions * lengths
    return [shape.root, whitened, principal]


def _blank(
    sides: Tree, proposal: Proposal, sample: Sample, shares: list[np.ndarray], settings: Settings
) -> FieldModel:
    """A model with its frame on the guide's axes, and no factors yet.

    `shares` are the guide's `_shares_at_ends`, at the faces and just short of them.
    """
    dimension, periodic, (ends, near_ends) = len(proposal.low), proposal.periodic, shares
    ring = periodic & (ends > tail_cutoff(settings))
    moving = (ends < VANISHING) & ~ring
    shape = Shape(
        centre=proposal.centre,
        root=np.diag(np.linalg.norm(proposal.root, axis=1)),
        period=periodic * (proposal.high - proposal.low) if periodic.any() else None,
        moving=moving,
        pinned=moving & (near_ends > VANISHING) & ~periodic,
        ring=ring,
        first=np.zeros(dimension),
        spacing=np.ones(dimension),
        offset=np.zeros(()),
        scale=np.ones(()),
        background=np.linalg.norm(sample.roots * sample.values),
        logarithmic=np.array(False),
        free={},
    )
    params = {
        "shift": np.zeros(dimension),
        "mix": np.zeros((dimension, dimension)),
        "level": np.zeros(()),
        "amplitude": np.ones(()),
        "background": np.zeros(()),
        "factors": np.zeros((dimension, settings.network.units)),
    }
    return FieldModel(sides, settings.network.width, settings.network.depth, shape, params, 0.0)


def _shares_at_ends(
    proposal: Proposal, sample: Sample, guide: Function, depth: float, rng: np.random.Generator
) -> np.ndarray:
    """For each axis, the share of the guide that is left when typical points move to its ends.

    They stop short by `depth`, as a share of the axis.
    """
    mass = (sample.roots * sample.values) ** 2
    typical = sample.points[rng.choice(len(mass), TYPICAL_POINTS, p=mass / mass.sum())]
    length = proposal.high - proposal.low
    opposite = proposal.low + (proposal.centre - proposal.low + length / 2) % length
    inner = [proposal.low + depth * length, proposal.high - depth * length]
    ends = np.where(proposal.periodic, opposite, inner)
    shares = [
        [np.linalg.norm(guide(np.where(chosen, end, typical))) for end in ends]
        for chosen in np.eye(len(opposite), dtype=bool)
    ]
    return np.max(shares, axis=1) / np.linalg.norm(guide(typical))
