"""A solved problem, to be evaluated anywhere in its box."""

import os
import warnings
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nivp.ansatz.measures.region import inside
from nivp.errors import InputError
from nivp.problem import spec
from nivp.problem.messages import quoted
from nivp.problem.model import Axis, Pde
from nivp.problem.parts import distributions, joined, owners
from nivp.progress import Tree
from nivp.solver.snapshot import Snapshot
from nivp.stages import questions
from nivp.stages.stored import stored_solution
from nivp.store import paths

# A time or a coordinate may be off by this share of its range, which allows for single precision.
ROUNDING = 1e-6


class Solution:
    """What `nivp.load` and `nivp.solve` return.

    Every `t` is a saved time. If it is left out, it is where the solver ends: the last time, or
    the first for a terminal condition.
    """

    def __init__(
        self, trees: Sequence[Tree], pde: Callable[[], Pde], partial: bool = False
    ) -> None:
        self.partial = partial  # whether the run has yet to reach its end
        self._backward, self._negated = "backward" in trees[0], trees[0].get("backward", ())
        trees = trees[::-1] if self._backward else trees
        self._snapshots = [Snapshot(tree, pde) for tree in trees]
        self._estimates = [tree["error_estimate"] for tree in trees]
        self._growth = trees[-1].get("steady", {}).get("growth")
        self._axes = self._snapshots[0].axes
        self._measures = lru_cache(maxsize=1)(Snapshot.measures)

    @property
    def times(self) -> np.ndarray:
        """The saved times, in order."""
        times = np.array([snapshot.time for snapshot in self._snapshots])
        return 0.0 - times if self._backward else times

    @property
    def fields(self) -> tuple[str, ...]:
        return owners(self._snapshots[0].fields)

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The range of each axis, in the order of the columns of `points`."""
        return {axis.name: (axis.low, axis.high) for axis in self._axes}

    @property
    def error_estimate(self) -> np.ndarray:
        """An estimate of the relative error at each saved time."""
        return np.array(self._estimates)

    @property
    def growth(self) -> float | None:
        """The rate that `normalize` takes out of a steady state: minus a ground state's energy."""
        return None if self._growth is None else float(self._growth)

    def __call__(self, points: ArrayLike, t: float | None = None) -> dict[str, np.ndarray]:
        """Each field (n,) at points (n, d) and a saved time."""
        snapshot, (rows, shape) = self._at(t), self._within(points)
        return self._shown(snapshot.values(rows), shape)

    def gradient(self, points: ArrayLike, t: float | None = None) -> dict[str, np.ndarray]:
        """Each field's spatial gradient (n, d) at points (n, d) and a saved time."""
        snapshot, (rows, shape) = self._at(t), self._within(points)
        shape = (*shape, len(self._axes))
        return self._shown(snapshot.gradients(rows), shape)

    def evaluate(self, expression: str, points: ArrayLike, t: float | None = None) -> np.ndarray:
        """An expression in the equation language, such as "S*V_S/V", at points (n, d).

        The result is (n,) for a scalar, (n, k) for a vector and (n, k, m) for a matrix.
        """
        snapshot, (rows, shape) = self._at(t), self._within(points)
        values = questions.evaluated(snapshot, lambda: self._measures(snapshot), expression, rows)
        return values.reshape((*shape, *values.shape[1:]))

    def integrate(self, expression: str, t: float | None = None) -> float | complex:
        """The integral over the box of an expression in the equation language, at a saved time."""
        return questions.integral(self._measures(self._at(t)), expression)

    def marginal(
        self, axes: Sequence[str], points: ArrayLike, t: float | None = None
    ) -> dict[str, np.ndarray]:
        """Each field's integral (n,) over all but the named axes, at points (n, len(axes)).

        A complex field psi also gives that of |psi|², as abs2(psi).
        """
        snapshot, kept = self._at(t), questions.axis_indices(axes, list(self.domain))
        rows, shape = self._inside(points, [self._axes[k] for k in kept])
        measures, fields = self._measures(snapshot), snapshot.fields
        names = dict.fromkeys([*fields, *distributions(fields)])
        found = {name: measures.marginal(name, kept, rows) for name in names}
        squares = {name: found.pop(name).reshape(shape) for name in names if name not in fields}
        return self._shown(found, shape) | squares

    def sample(
        self,
        count: int,
        t: float | None = None,
        *,
        seed: int | None = None,
        field: str | None = None,
    ) -> np.ndarray:
        """Independent points (count, d) of the box, with a density in proportion to the first
        field, or to `field`; to its squared modulus if it is complex."""
        return questions.sample(self._measures(self._at(t)), count, seed, field)

    def __repr__(self) -> str:
        times, name = self.times, "Partial Solution" if self.partial else "Solution"
        when = f"{len(times)} times from {times[0]:g} to " if len(times) > 1 else "t = "
        return (
            f"<{name} for {', '.join(self.fields)} over {', '.join(self.domain)} at "
            f"{when}{times[-1]:g}>"
        )

    def _shown(
        self, values: dict[str, np.ndarray], shape: tuple[int, ...]
    ) -> dict[str, np.ndarray]:
        """The solver's fields as the user's."""
        signs = {name: -1 if name in self._negated else 1 for name in values}
        return joined({name: signs[name] * each.reshape(shape) for name, each in values.items()})

    def _at(self, t: float | None) -> Snapshot:
        if t is None:
            return self._snapshots[0 if self._backward else -1]
        times, wanted = self.times, _numbers(t, "t")
        if wanted.size != 1:
            raise InputError("t: give one time. For several, loop over `solution.times`.")
        gaps = np.abs(times - wanted.item())
        order = np.argsort(gaps)
        if gaps[order[0]] > ROUNDING * (times[-1] - times[0]):
            nearest = " and ".join(f"{time:.10g}" for time in np.sort(times[order[:2]]))
            unreached = self.partial and not times[0] < wanted.item() < times[-1]
            remedy = (
                "let the run go on" if unreached else "solve again with this time in `output.times`"
            )
            if len(times) == 1 and not self.partial:
                raise InputError(f"t: the only saved time is {times[0]:.10g}. Leave `t` out.")
            raise InputError(
                f"t: {wanted.item():.10g} is not a saved time; the nearest are {nearest}. Take one "
                f"of `solution.times`, or {remedy}."
            )
        return self._snapshots[order[0]]

    def _within(self, points: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        """As `_inside`, for points that have all the axes and must also lie in any region."""
        rows, shape = self._inside(points, self._axes)
        region = self._snapshots[0].region
        if region and not (kept := inside(region, self._axes, rows.T, ROUNDING)).all():
            point = ", ".join(f"{x:.10g}" for x in rows[kept.argmin()])
            raise InputError(
                f"points: ({point}) lies outside the region {quoted(region.text)}, where nothing "
                "was solved. Keep only the points at which that holds."
            )
        return rows, shape

    def _inside(
        self, points: ArrayLike, axes: Sequence[Axis]
    ) -> tuple[np.ndarray, tuple[int, ...]]:
        """The points as rows in the box, and the shape in which they came."""
        array, dimension = _numbers(points, "points"), len(axes)
        if dimension == 1 and array.ndim < 2:
            array = array[..., None]
        if array.shape[-1:] != (dimension,):
            raise InputError(
                f"points: the shape is {array.shape}. Give (n, {dimension}), with the columns "
                f"{', '.join(axis.name for axis in axes)}."
            )
        rows = array.reshape(-1, dimension).copy()
        for axis, x in zip(axes, rows.T, strict=True):
            length, beyond = axis.high - axis.low, np.maximum(axis.low - x, x - axis.high)
            if axis.periodic:
                x[:] = np.where(beyond > 0, axis.low + (x - axis.low) % length, x)
            elif np.any(beyond > ROUNDING * length):
                raise InputError(
                    f"points: {axis.name} = {x[beyond.argmax()]:.10g} lies outside the box, where "
                    f"nothing was solved. Keep it within [{axis.low:.10g}, {axis.high:.10g}]."
                )
            np.clip(x, axis.low, axis.high, out=x)
        return rows, array.shape[:-1]


def load(folder: str | os.PathLike[str], *, run_code: bool = False) -> Solution:
    """The solution in a run's folder, such as `results/ripple`, as far as it has been saved.

    `run_code` allows the folder's copy of a problem written in Python to be run. `evaluate` and
    `integrate` need it, and some networks do for the boundary values.
    """
    folder = Path(folder).expanduser().absolute()
    stored, caveat = stored_solution(folder)
    if caveat:
        warnings.warn(caveat, stacklevel=2)

    @cache
    def pde() -> Pde:
        from nivp.problem.build import build

        problem = stored["problem"]
        if "python" in problem and not run_code:
            raise InputError(
                f"This needs the problem of {folder}, which is Python code, in {paths.INPUTS}/. If "
                "you trust that code, load the folder with `run_code=True`."
            )
        copies = {path.relative_to(folder): path for path in (folder / paths.INPUTS).rglob("*")}
        return build(spec.relocate(problem, copies), check=False)

    return Solution(stored["snapshots"], pde, stored.get("partial", False))


def _numbers(given: Any, key: str) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{key}: its rows differ in length. Give a rectangular array.") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{key}: it must hold finite real numbers only.")
    return array.astype(float)
