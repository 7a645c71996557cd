"""A frame network for each field, and the region in which they are solved."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import jax
import numpy as np

from nivp.ansatz.frame.network import FrameNetwork, Params, Shape, frame
from nivp.boundary.constraints import Constraints
from nivp.problem.model import Axis, Values
from nivp.progress import Tree
from nivp.stepping.stepper import Weights

MARGIN_DECAY = 5  # e-foldings of a point's weight, from a face to the end of its margin


@dataclass(frozen=True)
class ExtendedBox:
    """The box, and a margin beyond its open sides in which points count for less and less."""

    axes: tuple[Axis, ...]
    margins: tuple[tuple[float, float], ...]

    @property
    def extended(self) -> list[Axis]:
        return [
            replace(axis, low=axis.low - before, high=axis.high + after)
            for axis, (before, after) in zip(self.axes, self.margins, strict=True)
        ]

    def weight(self, points: Values, xp: Values = np) -> Values:
        """exp(−MARGIN_DECAY Σ s²) at points (…, d), where s is the share of a margin passed.

        It is one in the box, and zero beyond the margins.
        """
        low, high, periodic = np.array([[a.low, a.high, a.periodic] for a in self.axes]).T
        beyond = xp.stack([low - points, points - high], axis=-1) * (1 - periodic)[:, None]
        share = xp.maximum(beyond, 0) / np.maximum(self.margins, 1e-100)
        inside = xp.all(share <= 1, axis=(-2, -1))
        return inside * xp.exp(-MARGIN_DECAY * xp.sum(xp.minimum(share, 1) ** 2, axis=(-2, -1)))


@dataclass(frozen=True, eq=False)
class FieldModel:
    """One field's network with its numbers: the fixed `shape`, and the `params` that move."""

    sides: Tree
    width: int
    depth: int
    shape: Shape
    params: Params
    floor: float  # the least size that the field's errors are measured against

    @property
    def network(self) -> FrameNetwork:
        return FrameNetwork(Constraints(self.sides), self.width, self.depth)

    @property
    def frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre c (d,) and the matrix A (d, d) of the coordinates z = A (x − c)."""
        return jax.device_get(frame(self.shape, self.params))

    @property
    def structure(self) -> "Structure":
        sizes = jax.tree.map(np.shape, self.params)
        return Structure(repr((sorted(self.sides.items()), self.width, self.depth, sizes)), self)

    @property
    def flat(self) -> np.ndarray:
        return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(self.params)])

    def unflatten(self, flat: Values) -> Params:
        leaves, structure = jax.tree.flatten(self.params)
        ends = np.cumsum([0, *(np.size(leaf) for leaf in leaves)])
        pieces = zip(ends, ends[1:], leaves, strict=False)
        return jax.tree.unflatten(structure, [flat[a:b].reshape(np.shape(x)) for a, b, x in pieces])

    def moved(self, flat: Values) -> Self:
        return replace(self, params=self.unflatten(np.asarray(flat)))


@dataclass(frozen=True)
class Structure:
    """All that a model's compiled functions depend on, as a key, with one such model."""

    key: str
    model: FieldModel = field(compare=False)


def split(models: Sequence[FieldModel], params: Values) -> list[Values]:
    ends = np.cumsum([0, *(len(model.flat) for model in models)])
    return [params[a:b] for a, b in pairwise(ends)]


def pack(region: ExtendedBox, models: Sequence[FieldModel], t: float) -> Weights:
    fields = [
        {
            "sides": model.sides,
            "width": model.width,
            "depth": model.depth,
            "shape": jax.tree.map(np.asarray, model.shape._asdict()),
            "template": jax.tree.map(np.zeros_like, jax.device_get(model.params)),
            "floor": model.floor,
        }
        for model in models
    ]
    layout: Tree = {"axes": [vars(a) for a in region.axes], "fields": fields}
    layout["margins"] = [list(pair) for pair in region.margins]
    return Weights(layout, np.concatenate([model.flat for model in models]), t)


def unpack(layout: Tree, params: np.ndarray | None = None) -> tuple[ExtendedBox, list[FieldModel]]:
    """The region and the models, whose parameters are zero unless they are given."""
    models = [
        FieldModel(
            f["sides"], f["width"], f["depth"], Shape(**f["shape"]), f["template"], f["floor"]
        )
        for f in layout["fields"]
    ]
    if params is not None:
        models = [m.moved(flat) for m, flat in zip(models, split(models, params), strict=True)]
    axes = tuple(Axis(**axis) for axis in layout["axes"])
    return ExtendedBox(axes, tuple(map(tuple, layout["margins"]))), models
