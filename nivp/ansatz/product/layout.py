"""The shape of a product network: its bases and modes, and how far it may grow."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from nivp.basis import modes
from nivp.basis.axis import SizeRule
from nivp.basis.gaussian import GaussianBasis
from nivp.basis.spline import SplineBasis
from nivp.linalg.kronecker import apply_kronecker
from nivp.paths.axes import OpenAxis
from nivp.problem.model import Pde, Values
from nivp.progress import Tree

SMALLEST = 20  # the fewest functions that an axis has
# Each size is compiled anew, so there should be few of them.
SIZING = SizeRule(kept=0.8, growth=1.5)
NEGLIGIBLE_TAIL = 0.02  # an axis does not grow if its tail is below this share of the largest
LEAST_GROWTH = 1.1  # a smaller factor is not worth compiling
MOST_SHARE = 4  # one axis may have this many times `network.units` functions
# By dimension, the narrowest cell at a new jump or kink, as a share of the axis. Diffusion soon
# removes what that leaves unresolved, and the basis is refined further if it does not.
FIRST_CELL = (2**-13, 2**-7, 2**-4)
# At a jump or a kink that nothing smooths, the error falls as a low power of the size, and the work
# rises as a high one. So the network then grows only to this share of what `network.units` allows.
SINGULAR_SHARE = 1 / 3


class Limits(NamedTuple):
    """What the basis of an axis keeps to, whenever it is remade."""

    least: modes.LocalBasis  # the coarsest basis that resolves the problem's data
    narrowest: float  # the least width of a spline's cell
    data: tuple[float, ...] = ()  # the edges between which the data are smooth, if they have detail
    singular: bool = False  # whether the solution keeps a jump or a kink that no basis resolves


@dataclass(frozen=True, eq=False)
class Layout:
    """The fields share their bases. Each has its own modes, because it has its own conditions."""

    bases: tuple[modes.LocalBasis, ...]
    mixes: tuple[tuple[np.ndarray, ...], ...]  # field -> axis -> (basis functions, modes)
    free: tuple[tuple[int, ...], ...]  # field -> axis -> modes that move
    offsets: np.ndarray  # constants that the fields are measured from
    floors: np.ndarray  # the least sizes that their errors are measured against
    limits: tuple[Limits, ...]

    @classmethod
    def build(
        cls,
        pde: Pde,
        bases: Sequence[modes.LocalBasis],
        offsets: np.ndarray,
        floors: np.ndarray,
        limits: Sequence[Limits],
    ) -> Self:
        sides = [list(zip(bases, pde.sides[name], strict=True)) for name in pde.fields]
        return cls(
            tuple(bases),
            tuple(tuple(modes.mixing(*pair) for pair in pairs) for pairs in sides),
            tuple(
                tuple(a.count - len(modes.constraints(a, s)) for a, s in pairs) for pairs in sides
            ),
            offsets,
            floors,
            tuple(limits),
        )

    def with_bases(self, pde: Pde, bases: Sequence[modes.LocalBasis]) -> Self:
        return self.build(pde, bases, self.offsets, self.floors, self.limits)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        bases = bases_of(tree)
        # A layout without limits has only Gaussians.
        stored = tree.get("limits") or [
            [own | {"count": SMALLEST}, 0.0, ()] for own in tree["layers"]
        ]
        return cls(
            bases,
            tuple(map(tuple, tree["mixes"])),
            tuple(map(tuple, tree["free"])),
            tree["offsets"],
            tree["floors"],
            tuple(Limits(_basis(own[0]), own[1], tuple(own[2]), *own[3:]) for own in stored),
        )

    def tree(self) -> Tree:
        # The modes are stored because their signs differ between linear algebra libraries.
        return {
            "layers": [_basis_tree(basis) for basis in self.bases],
            "mixes": [list(mixes) for mixes in self.mixes],
            "free": [list(free) for free in self.free],
            "offsets": self.offsets,
            "floors": self.floors,
            "limits": [[_basis_tree(own.least), *own[1:]] for own in self.limits],
        }

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(basis.count for basis in self.bases)

    def most(self, units: int) -> int:
        """The n for which a field may grow to nᵈ coefficients, given `network.units`."""
        return affordable(units, [own.singular for own in self.limits])

    @property
    def weighted(self) -> bool:
        """Whether some axis is covered as far as its paths go, under their density."""
        return any(isinstance(basis, SplineBasis) and basis.beyond for basis in self.bases)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(math.prod, self.free))

    @property
    def nodes(self) -> list[np.ndarray]:
        """The nodes of the solve's quadrature along each axis."""
        return [modes.rule(basis).nodes for basis in self.bases]

    @cached_property
    def analyses(self) -> list[list[np.ndarray]]:
        """Field -> axis -> the map from values on the solve's nodes to the weights of modes."""
        return [
            [modes.analysis(a, mix, modes.rule(a)) for a, mix in zip(self.bases, m, strict=True)]
            for m in self.mixes
        ]

    def split(self, params: Values) -> list[Values]:
        """The weights of each field's free modes."""
        ends = np.cumsum([0, *map(math.prod, self.free)])
        return [params[a:b].reshape(f) for a, b, f in zip(ends, ends[1:], self.free, strict=False)]

    def project(self, values: Sequence[np.ndarray], rules: Sequence[modes.Rule]) -> np.ndarray:
        """The L2 projection: the parameters nearest to each field's values on a grid."""
        parts = []
        for field, mixes, free, offset in zip(
            values, self.mixes, self.free, self.offsets, strict=True
        ):
            maps = [
                modes.analysis(basis, mix, on)[:count]
                for basis, mix, on, count in zip(self.bases, mixes, rules, free, strict=True)
            ]
            parts.append(apply_kronecker(maps, field - offset, np).ravel())
        return np.concatenate(parts)


def bases_of(tree: Tree) -> tuple[modes.LocalBasis, ...]:
    return tuple(map(_basis, tree["layers"]))


def _basis(tree: Tree) -> modes.LocalBasis:
    if "edges" not in tree:
        return GaussianBasis(**tree)
    basis = replace(SplineBasis(**tree), edges=tuple(tree["edges"]))
    if not tree.get("beyond"):
        return basis
    ends: Tree = {key: tuple(tree[key]) for key in ("extrapolated", "exponents")}
    return replace(basis, beyond=OpenAxis.from_tree(tree["beyond"]), **ends)


def _basis_tree(basis: modes.LocalBasis) -> Tree:
    tree = asdict(basis)
    if isinstance(basis, SplineBasis) and basis.beyond is None:
        del tree["beyond"], tree["extrapolated"], tree["exponents"]
    return tree


def affordable(units: int, singular: Sequence[bool]) -> int:
    """The n for which a field may grow to nᵈ coefficients, given which axes are `singular`."""
    return int(units * SINGULAR_SHARE ** (1 / len(singular))) if any(singular) else units


def grown(counts: Sequence[int], tails: np.ndarray, tolerance: float, units: int) -> list[int]:
    """A larger count for each axis whose tail passes the tolerance.

    The network may hold units^d coefficients in all.
    """
    tolerance = max(tolerance, NEGLIGIBLE_TAIL * tails.max())
    wanting = np.sum(tails > tolerance)
    room = (units ** len(counts) / math.prod(counts)) ** (1 / wanting) if wanting else 1.0
    if room <= LEAST_GROWTH:
        return list(counts)
    return [
        max(count, min(int(SIZING.grown(count, tail, tolerance, room) + 1e-6), MOST_SHARE * units))
        for count, tail in zip(counts, tails, strict=True)
    ]


def mesh(nodes: Sequence[Values]) -> list[Values]:
    """The nodes of each axis, shaped to broadcast into the grid."""
    return [
        x.reshape([-1 if i == k else 1 for i in range(len(nodes))]) for k, x in enumerate(nodes)
    ]


def mean(values: Values, weights: Sequence[Values], xp: ModuleType = np) -> Values:
    """The mean over the box of values on a grid."""
    return apply_kronecker([w[None, :] for w in weights], values, xp).reshape(())
