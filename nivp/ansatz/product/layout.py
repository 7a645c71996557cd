"""The shape of a product network: its layers and modes, and how far it may grow."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np

from nivp.basis import modes
from nivp.basis.gaussian import GaussianLayer
from nivp.linalg.kronecker import across
from nivp.problem.model import Pde, Values
from nivp.progress import Tree

SMALLEST = 20
GROWTH = 1.5  # each size is compiled anew, so there should be few of them


@dataclass(frozen=True, eq=False)
class Layout:
    """The fields share their layers. Each has its own modes, because it has its own conditions."""

    layers: tuple[GaussianLayer, ...]
    mixes: tuple[tuple[np.ndarray, ...], ...]  # field -> axis -> (basis functions, modes)
    free: tuple[tuple[int, ...], ...]  # field -> axis -> modes that move
    offsets: np.ndarray  # constants that the fields are measured from
    floors: np.ndarray  # the least sizes that their errors are measured against

    @classmethod
    def build(
        cls, pde: Pde, counts: Sequence[int], offsets: np.ndarray, floors: np.ndarray
    ) -> Self:
        layers = layers_for(pde, counts)
        sides = [list(zip(layers, pde.sides[name], strict=True)) for name in pde.fields]
        return cls(
            layers,
            tuple(tuple(modes.mixing(*pair) for pair in pairs) for pairs in sides),
            tuple(tuple(a.count - len(modes.conditions(s)) for a, s in pairs) for pairs in sides),
            offsets,
            floors,
        )

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(
            layers_of(tree),
            tuple(map(tuple, tree["mixes"])),
            tuple(map(tuple, tree["free"])),
            tree["offsets"],
            tree["floors"],
        )

    def tree(self) -> Tree:
        # The modes are stored because their signs differ between linear algebra libraries.
        return {
            "layers": [asdict(layer) for layer in self.layers],
            "mixes": [list(mixes) for mixes in self.mixes],
            "free": [list(free) for free in self.free],
            "offsets": self.offsets,
            "floors": self.floors,
        }

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(layer.count for layer in self.layers)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(math.prod, self.free))

    @cached_property
    def analyses(self) -> list[list[np.ndarray]]:
        """Field -> axis -> the map from values on the solve's nodes to the weights of modes."""
        return [
            [modes.analysis(a, mix, modes.rule(a)) for a, mix in zip(self.layers, m, strict=True)]
            for m in self.mixes
        ]

    def split(self, params: Values) -> list[Values]:
        """The weights of each field's free modes."""
        ends = np.cumsum([0, *map(math.prod, self.free)])
        return [params[a:b].reshape(f) for a, b, f in zip(ends, ends[1:], self.free, strict=False)]

    def project(self, values: Sequence[np.ndarray], rules: Sequence[modes.Rule]) -> np.ndarray:
        """The head solve: the parameters nearest to each field's values on a grid."""
        parts = []
        for field, mixes, free, offset in zip(
            values, self.mixes, self.free, self.offsets, strict=True
        ):
            maps = [
                modes.analysis(layer, mix, on)[:count]
                for layer, mix, on, count in zip(self.layers, mixes, rules, free, strict=True)
            ]
            parts.append(across(maps, field - offset, np).ravel())
        return np.concatenate(parts)


def layers_for(pde: Pde, counts: Sequence[int]) -> tuple[GaussianLayer, ...]:
    return tuple(
        GaussianLayer(float(axis.low), float(axis.high), bool(axis.periodic), int(count))
        for axis, count in zip(pde.axes, counts, strict=True)
    )


def layers_of(tree: Tree) -> tuple[GaussianLayer, ...]:
    return tuple(GaussianLayer(**layer) for layer in tree["layers"])


def grown(counts: Sequence[int], tails: np.ndarray, tolerance: float, units: int) -> list[int]:
    """A larger count for each axis whose tail passes the tolerance.

    The head may hold units^d weights, and one axis four times its share of them.
    """
    wanting = tails > max(tolerance, 0.02 * tails.max())
    if not wanting.any():
        return list(counts)
    room = (units ** len(counts) / math.prod(counts)) ** (1 / wanting.sum())
    factor = min(GROWTH, room) if room > 1.1 else 1.0
    return [
        max(count, min(int(count * factor + 1e-6), 4 * units)) if wants else count
        for count, wants in zip(counts, wanting, strict=True)
    ]


def mesh(nodes: Sequence[Values]) -> list[Values]:
    """One array an axis, shaped to broadcast into the grid."""
    return [
        x.reshape([-1 if i == k else 1 for i in range(len(nodes))]) for k, x in enumerate(nodes)
    ]


def mean(values: Values, weights: Sequence[Values], xp: ModuleType = np) -> Values:
    """The mean over the box of values on a grid."""
    return across([w[None, :] for w in weights], values, xp).reshape(())
