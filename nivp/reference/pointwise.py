"""The references that can be had at any one point, behind one interface."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nivp.errors import SolverError
from nivp.problem.model import Formula, Pde
from nivp.reference import characteristics, feynman_kac
from nivp.reference.data_scales import DataScales, operations
from nivp.reference.path_equation import dense_drift
from nivp.reference.result import norm

Fields = dict[str, np.ndarray]
Generator = np.random.Generator

# Arithmetic operations, over all times, of which a core makes some 2e9 a second. Work is counted
# and never timed, so that a resumed run decides alike.
WORK = 4e10
_PILOT = 2048  # points on which the number of steps is chosen
_RANDOM_PILOT = _PILOT // 16  # the same for random paths
_LEAST_PILOT = 65  # the same where work is short; fewer points would only get more paths each
_ROUGH_STEPS = 32  # along a characteristic, to find where the solution is
_FEWEST_STEPS = 16  # along a characteristic, for the reference's own values
_NONSMOOTH_FACTOR = 3  # on the own error of characteristics, if the equation is not smooth
_STEPS_AN_ASKED_PATH = 64.0  # the work allowed for each path that `reference.paths` asks for
# The cost model, in operations: the factor on those of an exact formula, the cost of a row of a
# path's state in one Runge-Kutta stage, and that of an entry of a matrix in a product.
_FORMULA_FACTOR, _STATE_ROW, _MATRIX_ENTRY = 4, 6, 0.25
_PILOT_STEPS = 6  # the most steps that a random pilot takes for each one that is chosen
# The least chance that a random path meets a feature, if each point has _USUAL_PATHS of them. There
# are then some 1e5 paths at a time.
_LEAST_CHANCE, _USUAL_PATHS = 1e-4, 256
_LEAST_SHARE = 10 * _LEAST_CHANCE  # of the box, that a source must fill for scattered points


class Sample(NamedTuple):
    points: np.ndarray  # (n, d)
    weights: np.ndarray
    t: float


class Solved(NamedTuple):
    values: Fields
    own_error: float = 0.0
    effort: Mapping[str, int] = {}  # the steps and paths that it took
    standard_error: Fields | None = None


def formulas_at(formulas: Mapping[str, Formula], points: np.ndarray, t: float) -> Fields:
    return {
        name: np.array(np.broadcast_to(formula(list(points.T), t, np), len(points)), float)
        for name, formula in formulas.items()
    }


class ByFormula:
    """The problem's `exact` solution. The methods that follow paths share its interface."""

    grid_counts = (2049, 257, 65)  # nodes along each axis, in one, two and three dimensions
    scattered = 20_000  # points at each time, in more dimensions
    locating = 8192  # points in one round of finding where the solution is

    def __init__(self, pde: Pde) -> None:
        self.pde = pde

    def check(self, scattered: bool) -> None:
        """Raise a SolverError if the method would be blind to some of the data."""

    def cost(self, steps: int) -> float:
        """The operations of `at`, for one point."""
        return _FORMULA_FACTOR * operations(
            [each.tree for each in self.pde.exact.values() if each.tree]
        )

    def rough_cost(self) -> float:
        return self.cost(_ROUGH_STEPS)

    def at(self, points: np.ndarray, t: float, steps: int, rng: Generator) -> Fields:
        """Values from a known number of steps."""
        return formulas_at(self.pde.exact, points, t)

    def rough(self, points: np.ndarray, t: float, rng: Generator) -> Fields:
        return self.at(points, t, _ROUGH_STEPS, rng)

    def solve(self, sample: Sample, rng: Generator, heartbeat: Callable[[], None]) -> Solved:
        return Solved(self.at(sample.points, sample.t, 0, rng))


class _AlongPaths(ByFormula):
    def __init__(self, pde: Pde, times: np.ndarray, unlimited: bool) -> None:
        super().__init__(pde)
        self._elapsed, self._unlimited = times - pde.start, unlimited
        dense, terms = dense_drift(pde) is not None, []
        for term in pde.terms[pde.fields[0]]:
            axes = term.partial[1] if term.partial else ()
            # The stages read no mixed derivative's coefficient, and a dense drift as a matrix.
            if len(set(axes)) < 2 and not (dense and len(axes) == 1):
                terms.append(term.coefficient)
        stage = operations(terms) + _STATE_ROW * (pde.dimension + 2)
        self._step_cost = 4 * (stage + (_MATRIX_ENTRY * pde.dimension**2 if dense else 0))

    @cached_property
    def _scales(self) -> DataScales:
        return DataScales(self.pde)

    @cached_property
    def _least_steps(self) -> float:
        return self._scales.least_steps()

    def check(self, scattered: bool) -> None:
        if scattered and self._scales.forced_share() < _LEAST_SHARE:
            raise SolverError(
                "A source or a boundary value fills too little of the box for scattered points to "
                "find what it makes."
            )

    def _allowance(self, t: float, power: int) -> float:
        """The work for one time, whose share goes as a power of the time elapsed."""
        return float(WORK * (t - self.pde.start) ** power / np.sum(self._elapsed**power))

    def _step_range(self, t: float, fewest: int, affordable: float, cap: int) -> tuple[int, int]:
        """The least and the most steps, which are powers of two."""
        needed = self._least_steps * (t - self.pde.start) / (self.pde.end - self.pde.start)
        least = max(fewest, 2 ** math.ceil(math.log2(max(needed / 2, 1))))  # stages halve a step
        most = cap if self._unlimited else min(cap, 2 ** int(math.log2(max(affordable, 1))))
        if least > max(most, fewest):
            raise SolverError(
                f"A source, a coefficient or a boundary value is so narrow or so brief that paths "
                f"need {least:,} steps to meet it, and there is work for {most:,}."
            )
        return least, max(most, least)


class ByCharacteristics(_AlongPaths):
    """The method of characteristics, with the steps chosen on a random subset of the points."""

    grid_counts = (2049, 193, 41)
    scattered = 8192
    locating = 4096

    @cached_property
    def _paths(self) -> characteristics.Characteristics:
        return characteristics.Characteristics(self.pde)

    def cost(self, steps: int) -> float:
        walled = any(side for pair in self.pde.sides[self.pde.fields[0]] for side in pair)
        return self._step_cost * (steps + (characteristics.BISECTIONS if walled else 0))

    def at(self, points: np.ndarray, t: float, steps: int, rng: Generator) -> Fields:
        return {self.pde.fields[0]: self._paths.values(points, t, steps)}

    def solve(self, sample: Sample, rng: Generator, heartbeat: Callable[[], None]) -> Solved:
        points, weights, t = sample
        pilot = rng.permutation(len(points))[:_PILOT]
        affordable = self._allowance(t, 1) / (self._step_cost * (len(points) + 2 * _PILOT))
        bounds = self._step_range(t, _FEWEST_STEPS, affordable, characteristics.MOST_STEPS)
        steps, error = self._paths.converge(points[pilot], weights[pilot], t, *bounds)
        heartbeat()
        # Across a jump the rule is of first order, and two step lengths may agree by chance.
        error *= 1 if self._scales.smooth else _NONSMOOTH_FACTOR
        return Solved(self.at(points, t, steps, rng), error, {"steps": steps})


class ByPaths(_AlongPaths):
    """The Feynman-Kac formula. Its own error is √(noise² + bias²), relative to the solution."""

    grid_counts = (65, 25, 11)
    scattered = 384
    locating = 2048

    def __init__(self, pde: Pde, times: np.ndarray, unlimited: bool, paths: int | None) -> None:
        super().__init__(pde, times, unlimited)
        self._paths, self._asked = feynman_kac.FeynmanKac(pde), paths
        self._step_cost += self._paths.random_paths.operations

    def check(self, scattered: bool) -> None:
        super().check(scattered)
        if (
            self._scales.chance_of_meeting() * (self._asked or _USUAL_PATHS)
            < _USUAL_PATHS * _LEAST_CHANCE
        ):
            raise SolverError(
                "The initial condition or a boundary value is so narrow that random paths would "
                "hardly ever meet it."
            )

    def cost(self, steps: int) -> float:
        return self._step_cost * steps * feynman_kac.BATCH

    def rough_cost(self) -> float:
        return self._step_cost * feynman_kac.ROUGH_STEPS * feynman_kac.ROUGH_PATHS

    def at(self, points: np.ndarray, t: float, steps: int, rng: Generator) -> Fields:
        return {self.pde.fields[0]: next(self._paths.estimates(points, t, steps, rng)).values}

    def rough(self, points: np.ndarray, t: float, rng: Generator) -> Fields:
        return {self.pde.fields[0]: self._paths.rough(points, t, rng)}

    def solve(self, sample: Sample, rng: Generator, heartbeat: Callable[[], None]) -> Solved:
        points, weights, t = sample
        pilot = rng.permutation(len(points))[:_RANDOM_PILOT]
        # Paths scatter and lengthen with time, so later times get more of the work.
        allowance = self._allowance(t, 2) / (self._step_cost * len(points))
        if self._asked:
            allowance = self._asked * _STEPS_AN_ASKED_PATH
        affordable = self._allowance(t, 1) / (
            self.cost(1) * (len(points) + _PILOT_STEPS * len(pilot))
        )
        if affordable < 1:  # in very many dimensions
            pilot = pilot[:_LEAST_PILOT]
        bounds = self._step_range(t, 1, affordable, feynman_kac.MOST_STEPS)
        steps, bias = self._paths.choose_steps(
            points[pilot], weights[pilot], t, allowance, bounds, rng
        )
        most = self._asked or allowance / steps / 2
        for values, errors, paths in self._paths.estimates(points, t, steps, rng):
            heartbeat()
            noise = norm(weights, errors) / (norm(weights, values) or 1.0)
            balanced = paths.bit_count() == 1  # Sobol points are most even in powers of two
            if (self._asked or balanced) and paths >= most:
                break
            if not self._asked and balanced and noise < feynman_kac.TARGET:
                break
        (name,) = self.pde.fields
        effort = {"steps": steps, "paths": paths}
        return Solved({name: values}, float(np.hypot(noise, bias)), effort, {name: errors})


def method_for(
    kind: str, pde: Pde, times: np.ndarray, points: int | None = None, paths: int | None = None
) -> ByFormula:
    """A user who sets the `points` or the `paths` lifts the cap on the steps."""
    if kind == "feynman_kac":
        return ByPaths(pde, times, bool(points or paths), paths)
    if kind == "characteristics":
        return ByCharacteristics(pde, times, bool(points))
    return ByFormula(pde)
