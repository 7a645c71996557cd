"""The shape of a product network: its layers and modes, and how far it may grow."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from nivp.basis import modes
from nivp.basis.gaussian import GaussianLayer
from nivp.basis.spline import SplineLayer
from nivp.linalg.kronecker import across
from nivp.paths.axes import OpenAxis
from nivp.problem.model import Pde, Values
from nivp.progress import Tree

SMALLEST = 20
GROWTH = 1.5  # each size is compiled anew, so there should be few of them
# By dimension, the narrowest cell at a new jump or kink, as a share of the axis. Diffusion soon
# removes what that leaves unresolved, and the layer is refined further if it does not.
FIRST_CELL = (2**-13, 2**-7, 2**-4)
# At a jump or a kink that nothing smooths, the error falls as a low power of the size, and the work
# rises as a high one. So the network then grows only to this share of what `network.units` allows.
SINGULAR_SHARE = 1 / 3


class Limits(NamedTuple):
    """What the layer of an axis keeps to, whenever it is remade."""

    least: modes.Layer  # that resolves the problem's data
    narrowest: float  # cell of a spline layer
    data: tuple[float, ...] = ()  # the edges between which the data are smooth, if they have detail
    singular: bool = False  # whether the solution keeps a jump or a kink that no layer resolves


@dataclass(frozen=True, eq=False)
class Layout:
    """The fields share their layers. Each has its own modes, because it has its own conditions."""

    layers: tuple[modes.Layer, ...]
    mixes: tuple[tuple[np.ndarray, ...], ...]  # field -> axis -> (basis functions, modes)
    free: tuple[tuple[int, ...], ...]  # field -> axis -> modes that move
    offsets: np.ndarray  # constants that the fields are measured from
    floors: np.ndarray  # the least sizes that their errors are measured against
    limits: tuple[Limits, ...]

    @classmethod
    def build(
        cls,
        pde: Pde,
        layers: Sequence[modes.Layer],
        offsets: np.ndarray,
        floors: np.ndarray,
        limits: Sequence[Limits],
    ) -> Self:
        sides = [list(zip(layers, pde.sides[name], strict=True)) for name in pde.fields]
        return cls(
            tuple(layers),
            tuple(tuple(modes.mixing(*pair) for pair in pairs) for pairs in sides),
            tuple(
                tuple(a.count - len(modes.constraints(a, s)) for a, s in pairs) for pairs in sides
            ),
            offsets,
            floors,
            tuple(limits),
        )

    def with_layers(self, pde: Pde, layers: Sequence[modes.Layer]) -> Self:
        return self.build(pde, layers, self.offsets, self.floors, self.limits)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        layers = layers_of(tree)
        # A layout without limits has only Gaussians.
        stored = tree.get("limits") or [
            [own | {"count": SMALLEST}, 0.0, ()] for own in tree["layers"]
        ]
        return cls(
            layers,
            tuple(map(tuple, tree["mixes"])),
            tuple(map(tuple, tree["free"])),
            tree["offsets"],
            tree["floors"],
            tuple(Limits(_layer(own[0]), own[1], tuple(own[2]), *own[3:]) for own in stored),
        )

    def tree(self) -> Tree:
        # The modes are stored because their signs differ between linear algebra libraries.
        return {
            "layers": [_layer_tree(layer) for layer in self.layers],
            "mixes": [list(mixes) for mixes in self.mixes],
            "free": [list(free) for free in self.free],
            "offsets": self.offsets,
            "floors": self.floors,
            "limits": [[_layer_tree(own.least), *own[1:]] for own in self.limits],
        }

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(layer.count for layer in self.layers)

    def most(self, units: int) -> int:
        """The functions an axis that it may grow to, under the setting `network.units`."""
        return affordable(units, [own.singular for own in self.limits])

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(math.prod, self.free))

    @property
    def nodes(self) -> list[np.ndarray]:
        """Of the solve's quadrature."""
        return [modes.rule(layer).nodes for layer in self.layers]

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


def layers_of(tree: Tree) -> tuple[modes.Layer, ...]:
    return tuple(map(_layer, tree["layers"]))


def _layer(tree: Tree) -> modes.Layer:
    if "edges" not in tree:
        return GaussianLayer(**tree)
    layer = replace(SplineLayer(**tree), edges=tuple(tree["edges"]))
    if not tree.get("beyond"):
        return layer
    ends = {key: tuple(tree[key]) for key in ("extrapolated", "exponents")}
    return replace(layer, beyond=OpenAxis.from_tree(tree["beyond"]), **ends)


def _layer_tree(layer: modes.Layer) -> Tree:
    tree = asdict(layer)
    if isinstance(layer, SplineLayer) and layer.beyond is None:
        del tree["beyond"], tree["extrapolated"], tree["exponents"]
    return tree


def affordable(units: int, singular: Sequence[bool]) -> int:
    """The functions an axis that a network may grow to, given which of its axes are `singular`."""
    return int(units * SINGULAR_SHARE ** (1 / len(singular))) if any(singular) else units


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
