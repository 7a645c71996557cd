"""What can be asked of a solution at one time, and the parts that all ways to answer share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from sympy import Expr

from nivp.ansatz.measures.region import inside
from nivp.ansatz.reading import Frozen
from nivp.problem.analysis.features import Features
from nivp.problem.language.program import Key, Program
from nivp.problem.language.trees import TIME, depends_on, jets
from nivp.problem.model import Axis, Partial, Region, Values
from nivp.problem.parts import DENSITY, PARTS, owner, part_name
from nivp.sampling.quadrature import grid_points

Lines = Mapping[int, np.ndarray]  # axis -> its nodes
Moments = tuple[np.ndarray, np.ndarray]

LEVELS = (1.0, 1.4, 2.0, 2.8, 4.0, 8.0, 16.0)  # times the nodes, in successive rules
AGREEMENT = 1e-8  # of two rules, as a share of ∫|integrand|, at which refinement ends
# The mean resultant length |E exp(iφ)| above which a mass on a periodic axis has a centre.
LEAST_RESULTANT = 0.1


class Reader(Protocol):
    """A snapshot."""

    time: float
    fields: tuple[str, ...]
    axes: tuple[Axis, ...]
    frozen: Frozen
    error_estimate: float

    @property
    def region(self) -> Region | None: ...

    def partials(
        self, points: np.ndarray, wanted: Sequence[Partial]
    ) -> dict[Partial, np.ndarray]: ...


class Estimate(NamedTuple):
    value: float
    absolute: float  # the integral of the absolute value, to a few digits
    standard_error: float = 0.0  # of sampling
    gap: float = 0.0  # between the last two rules of a quadrature


class Measures(ABC):
    """A `name` is that of a real field, or abs2(psi) for the squared modulus of a complex one.

    If the problem has a region, every field and integrand counts as zero outside it.
    """

    def __init__(self, reader: Reader) -> None:
        self.reader, self.axes = reader, reader.axes

    @abstractmethod
    def integral(self, tree: Expr) -> Estimate:
        """The integral over the box of a real expression in the fields."""

    @abstractmethod
    def marginal(self, name: str, axes: Sequence[int], points: np.ndarray) -> np.ndarray:
        """(n,): the integral over all other axes, at points (n, len(axes))."""

    @abstractmethod
    def cell_marginal(self, name: str, lines: Lines) -> np.ndarray:
        """The same on a grid of one or two axes, averaged over the cell around each node."""

    @abstractmethod
    def moments(self, name: str) -> Moments:
        """The mean and variance of each coordinate under |field|; those of the box if it is 0."""

    @abstractmethod
    def sample(self, name: str, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points (count, d) with a density ∝ |field|; none if it is 0."""

    def section(self, point: np.ndarray, lines: Lines) -> dict[str, np.ndarray]:
        """Each field on the grid that has these lines, and passes `point` along the other axes."""
        names, shape = self.reader.fields, [len(line) for line in lines.values()]
        points = spread(point, lines)
        read = self.reader.partials(points, [(name, ()) for name in names])
        return {n: self.confined(read[n, ()], points.T, np.nan).reshape(shape) for n in names}

    def confined(
        self, values: Values, x: Sequence[Values] | np.ndarray, outside: float = 0.0
    ) -> np.ndarray:
        """Replace the values beyond the region by `outside`. x has an array for each axis."""
        region = self.reader.region
        return np.where(inside(region, self.axes, x), values, outside) if region else values

    def values(self, name: str, points: np.ndarray) -> np.ndarray:
        return self.confined(combined(name, self.reader.partials(points, needs(name))), points.T)

    def evaluated(
        self, tree: Expr, partials: Mapping[Partial, Values], x: Sequence[Values]
    ) -> np.ndarray:
        values = evaluated_at(self.reader, _program(tree), partials, x)[""]
        return np.asarray(self.confined(values, x), float)

    def features(self, tree: Expr) -> Features:
        return _features(tree, self.axes, self.reader.time if depends_on(tree, TIME) else 0.0)


def evaluated_at(
    reader: Reader, program: Program[Key], partials: Mapping[Partial, Values], x: Sequence[Values]
) -> dict[Key, np.ndarray]:
    """Evaluate a program on the fields' values and derivatives at x.

    Rounding may leave a `positive` field below zero, where its logarithm is undefined. So results
    that are not finite are evaluated again with the absolute value of such fields.
    """
    values = program(partials, x, reader.time, np)
    if all(np.isfinite(each).all() for each in values.values()):
        return values
    positive = {(name, ()) for name in reader.frozen.pde().positive}
    lifted = {p: abs(v) + 1e-150 if p in positive else v for p, v in partials.items()}
    again = program(lifted, x, reader.time, np)
    return {k: np.asarray(np.where(np.isfinite(own), own, again[k])) for k, own in values.items()}


def needs(name: str) -> list[Partial]:
    """The real fields that make up `name`: itself, or both parts for a squared modulus."""
    field, part = owner(name)
    return [(part_name(field, each), ()) for each in (PARTS if part == DENSITY else [part])]


def combined(name: str, partials: Mapping[Partial, np.ndarray]) -> np.ndarray:
    """The values of `name`, from those of the fields that it `needs`."""
    first, *others = (partials[each] for each in needs(name))
    return first**2 + others[0] ** 2 if others else first


def partials_in(tree: Expr) -> list[Partial]:
    return sorted({symbol.partial for symbol in jets(tree)})


def spread(point: np.ndarray, lines: Lines) -> np.ndarray:
    """The points (n, d) of the grid that has these lines along some axes, and passes `point`."""
    grid = grid_points(list(lines.values()))
    points = np.tile(np.asarray(point, float), (len(grid), 1))
    points[:, list(lines)] = grid
    return points


def refined(at: Callable[[float], Estimate | None]) -> Estimate:
    """Refine a quadrature through LEVELS until two successive results agree.

    `at` maps a level to its estimate, or to None if that rule would be too large.
    """
    best = at(LEVELS[0])
    assert best is not None
    for level in LEVELS[1:]:
        if not np.isfinite(best.value) or (finer := at(level)) is None:
            break
        best = finer._replace(gap=abs(finer.value - best.value))
        if best.gap <= AGREEMENT * best.absolute:
            break
    return best


def moments_of(axes: Sequence[Axis], lines: Sequence[tuple[np.ndarray, np.ndarray]]) -> Moments:
    """The means and variances, each (d,), from the positions and masses along each axis."""
    pairs = [_moments(axis, x, masses) for axis, (x, masses) in zip(axes, lines, strict=True)]
    means, variances = np.array(pairs).T
    return means, variances


def _moments(axis: Axis, x: np.ndarray, masses: np.ndarray) -> tuple[float, float]:
    length = axis.high - axis.low
    if not masses.sum():
        return axis.low + length / 2, length**2 / 12
    shares = masses / masses.sum()
    if axis.periodic:
        # A bump that straddles the seam is one bump, so the axis is cut opposite its centre.
        resultant = shares @ np.exp(2j * np.pi * (x - axis.low) / length)
        if abs(resultant) > LEAST_RESULTANT:
            cut = axis.low + length * (np.angle(resultant) / (2 * np.pi) - 0.5)
            x = cut + (x - cut) % length
    mean = float(shares @ x)
    wrapped = axis.low + (mean - axis.low) % length if axis.periodic else mean
    return wrapped, float(shares @ (x - mean) ** 2)


@lru_cache(maxsize=64)
def _program(tree: Expr) -> Program[str]:
    return Program({"": tree})


@lru_cache(maxsize=64)
def _features(tree: Expr, axes: tuple[Axis, ...], t: float) -> Features:
    return Features([tree], axes, t, t)
