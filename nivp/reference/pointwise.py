"""The references that can be had at any one point, behind one interface."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from nivp.problem.model import Formula, Pde
from nivp.reference import feynman_kac
from nivp.reference.characteristics import Characteristics
from nivp.reference.result import norm

Fields = dict[str, np.ndarray]
Generator = np.random.Generator

_PILOT = 2048  # points on which the number of steps is chosen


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
    grid_counts = (2049, 257, 65)  # by dimension
    scattered = 20_000
    locating = 8192

    def __init__(self, pde: Pde) -> None:
        self.pde = pde

    def at(self, points: np.ndarray, t: float, steps: int, rng: Generator) -> Fields:
        """Values from a known number of steps."""
        return formulas_at(self.pde.exact, points, t)

    def rough(self, points: np.ndarray, t: float, rng: Generator) -> Fields:
        return self.at(points, t, 32, rng)

    def solve(self, sample: Sample, rng: Generator, heartbeat: Callable[[], None]) -> Solved:
        return Solved(self.at(sample.points, sample.t, 0, rng))


class ByCharacteristics(ByFormula):
    grid_counts = (2049, 193, 49)
    locating = 4096

    def __init__(self, pde: Pde) -> None:
        super().__init__(pde)
        self._paths = Characteristics(pde)

    def at(self, points: np.ndarray, t: float, steps: int, rng: Generator) -> Fields:
        return {self.pde.fields[0]: self._paths.values(points, t, steps)}

    def solve(self, sample: Sample, rng: Generator, heartbeat: Callable[[], None]) -> Solved:
        points, weights, t = sample
        pilot = rng.permutation(len(points))[:_PILOT]
        steps, error = self._paths.converge(points[pilot], weights[pilot], t)
        heartbeat()
        return Solved(self.at(points, t, steps, rng), error, {"steps": steps})


class ByPaths(ByFormula):
    grid_counts = (65, 25, 11)
    scattered = 384
    locating = 2048

    def __init__(self, pde: Pde, times: np.ndarray, paths: int | None) -> None:
        super().__init__(pde)
        self._paths, self._asked = feynman_kac.FeynmanKac(pde), paths
        # Paths scatter and lengthen with time, so later times get more of the work.
        self._shares = float(np.sum((times - pde.start) ** 4))

    def at(self, points: np.ndarray, t: float, steps: int, rng: Generator) -> Fields:
        return {self.pde.fields[0]: next(self._paths.estimates(points, t, steps, rng)).values}

    def rough(self, points: np.ndarray, t: float, rng: Generator) -> Fields:
        return {self.pde.fields[0]: self._paths.rough(points, t, rng)}

    def solve(self, sample: Sample, rng: Generator, heartbeat: Callable[[], None]) -> Solved:
        points, weights, t = sample
        pilot = rng.permutation(len(points))[: _PILOT // 16]
        allowance = feynman_kac.WORK * (t - self.pde.start) ** 4 / self._shares / points.size
        if self._asked:
            allowance = self._asked * 64.0
        steps, bias = self._paths.choose_steps(points[pilot], weights[pilot], t, allowance, rng)
        most = self._asked or allowance / steps / np.sqrt(2)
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


def method_for(kind: str, pde: Pde, times: np.ndarray, paths: int | None = None) -> ByFormula:
    if kind == "feynman_kac":
        return ByPaths(pde, times, paths)
    return ByCharacteristics(pde) if kind == "characteristics" else ByFormula(pde)
