"""A pointwise reference at every saved time, on a grid or at points that follow it."""

import numpy as np

from nivp.errors import InputError, SolverError
from nivp.problem.analysis.features import Features
from nivp.problem.analysis.probes import at_points
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.reference.grading import Grading, data_trees, fine_cells, graded
from nivp.reference.kinds import GRID_DIMENSIONS
from nivp.reference.pointwise import WORK, ByFormula, Sample, Solved, formulas_at, method_for
from nivp.reference.result import Reference
from nivp.reference.sampling import fills_box, kept_grid, trapezoid_weights
from nivp.sampling.proposal import Proposal
from nivp.sampling.quadrature import grid_points

HOPELESS = 0.2  # the own error at which a reference is given up
_LEAST_POINTS = 5  # the least effective sample size (Kish), under the square of the solution
_SLIGHT = 1e-3  # a share of the data that the nodes need not follow
_MANY_DIMENSIONS = 12  # above this, a solution that fills the box gets uniform points
_FILLING_PROBES = 256  # uniform points that show whether it does
_MOST_ROUNDS = 60  # of adapting the points to the solution, at one time
_LOCATING_DIVISOR = 3  # those rounds may take the reference's work divided by this
_DRAW = 1000  # operations that it takes to draw and weigh one coordinate of a point
_MOST_COORDINATES = 2e8  # of scattered points that are stored, over all times
# By default, each time has at most _EXTRA_POINTS more than fit in that limit over _DEFAULT_DIVISOR.
_DEFAULT_DIVISOR, _EXTRA_POINTS = 40, 64


def tabulate(
    kind: str,
    pde: Pde,
    times: np.ndarray,
    points: int | None,
    paths: int | None,
    seed: int,
    monitor: Monitor,
    resume: Tree | None,
) -> Reference:
    method = method_for(kind, pde, times, points, paths)
    method.check(scattered=pde.dimension > GRID_DIMENSIONS)
    grid, count = None, points or _scattered_count(method, len(times))
    if pde.dimension <= GRID_DIMENSIONS:
        count = points or method.grid_counts[pde.dimension - 1]
        grid = kept_grid(
            pde,
            _gradings(kind, pde, None if points else count),
            [count] * pde.dimension,
            len(times),
        )
        x = grid_points(list(grid))
        weights = _grid_weights(pde, grid).ravel()
    rows = list(resume["rows"]) if resume else []
    proposal = Proposal(**resume["proposal"]) if resume else Proposal.uniform(pde.axes)
    if grid is None and count * len(times) * pde.dimension > _MOST_COORDINATES:
        raise InputError(f"reference.points: {count} at each time is too many to keep. Lower it.")

    def heartbeat() -> None:
        figures = {"t": float(times[min(len(rows), len(times) - 1)])}
        progress = {"rows": list(rows), "proposal": proposal.tree()}
        monitor.step(len(rows) / len(times), figures, lambda: progress)

    for t in times[len(rows) :]:
        rng, following, row = np.random.default_rng([seed, len(rows)]), proposal, {}
        if grid is None:
            following = _follow(proposal, method, t, len(times), rng)
            x, weights = following.sample(count, rng)
            weights = weights * _within(pde, x)
            row = {"points": x, "weights": weights}
        if t == pde.start and kind != "exact":
            solved = Solved(formulas_at(pde.initial, x, t))
        else:
            solved = method.solve(Sample(x, weights, t), rng, heartbeat)
        if pde.region:
            inside = _within(pde, x)
            solved = Solved({name: np.where(inside, u, 0.0) for name, u in solved.values.items()})
        _check_finite(kind, solved, x, t)
        if not (points or paths):
            _check_use(solved, weights, t, grid is None and t > pde.start)
        rows.append(row | solved._asdict() | {"effort": dict(solved.effort)})
        proposal = following
        heartbeat()
    return _gathered(kind, pde, times, grid, rows)


def _within(pde: Pde, points: np.ndarray) -> np.ndarray:
    """Which of the points (n, d) of the box belong to the problem."""
    if pde.region is None:
        return np.ones(len(points), bool)
    return at_points(pde.region.level, list(points.T), pde.start) > 0


def _grid_weights(pde: Pde, grid: tuple[np.ndarray, ...]) -> np.ndarray:
    weights = trapezoid_weights(pde.axes, grid)
    return weights * _within(pde, grid_points(list(grid))).reshape(weights.shape)


def _scattered_count(method: ByFormula, times: int) -> int:
    return min(
        method.scattered,
        int(_MOST_COORDINATES / _DEFAULT_DIVISOR / times / method.pde.dimension) + _EXTRA_POINTS,
    )


def _follow(
    proposal: Proposal, method: ByFormula, t: float, times: int, rng: np.random.Generator
) -> Proposal:
    """Adapt the density from which the points are drawn to the solution's size at the time t."""
    pde = method.pde

    def log_size(x: np.ndarray) -> np.ndarray:
        if t == pde.start and len(pde.log_initial) == len(pde.fields):
            logs = np.array(list(formulas_at(pde.log_initial, x, t).values()))
        else:
            found = formulas_at(pde.initial, x, t) if t == pde.start else method.rough(x, t, rng)
            logs = np.log(np.abs(list(found.values())))
        logs = np.where(_within(pde, x), logs, -np.inf)
        # Each field counts alike, whatever its units.
        return np.fmax.reduce(logs - np.fmax.reduce(logs, axis=1)[:, None], axis=0)

    if pde.dimension > _MANY_DIMENSIONS:  # where adapting to a broad solution only adds noise
        even = Proposal.uniform(pde.axes)
        with np.errstate(all="ignore"):
            if fills_box(np.exp(log_size(even.sample(_FILLING_PROBES, rng)[0]))):
                return even
    each = method.locating * (_DRAW * pde.dimension + method.rough_cost() * (t > pde.start))
    rounds = (
        _MOST_ROUNDS
        if t == pde.start
        else int(np.clip(WORK / _LOCATING_DIVISOR / times / each, 1, _MOST_ROUNDS))
    )
    return proposal.located(log_size, rng, method.locating, rounds)


def _gradings(kind: str, pde: Pde, count: int | None) -> list[Grading]:
    """Even nodes, but for more of them where `count` would pass over the data's detail."""
    if count is None:
        return [graded(axis, 1) for axis in pde.axes]
    trees = [each.tree for each in pde.exact.values()] if kind == "exact" else data_trees(pde)
    features, gradings = Features(trees, pde.axes, pde.start, pde.end), []
    for k, axis in enumerate(pde.axes):
        cells = fine_cells(trees, features, k, (axis.high - axis.low) / count, _SLIGHT)
        gradings.append(graded(axis, count, cells))
    return gradings


def _check_use(solved: Solved, weights: np.ndarray, t: float, scattered: bool) -> None:
    """Give up as soon as it is plain that the reference could judge no run."""
    if not solved.own_error < HOPELESS:
        raise SolverError(
            f"Its own error reaches {solved.own_error:.0%} by t = {t:.6g} with the work allowed, "
            "so it could not judge the run. Setting `reference.paths` or `reference.points` lifts "
            "that cap."
        )
    for values in solved.values.values() if scattered else ():
        mass = weights * (values / (np.abs(values).max() or 1.0)) ** 2
        if mass.sum() ** 2 < _LEAST_POINTS * np.sum(mass**2):
            raise SolverError(
                f"At t = {t:.6g} its points have lost the solution, so that fewer than "
                f"{_LEAST_POINTS} of them count. Raise `reference.points`."
            )


def _check_finite(kind: str, solved: Solved, x: np.ndarray, t: float) -> None:
    for name, values in solved.values.items():
        if not np.isfinite(values).all():
            place = ", ".join(f"{each:.6g}" for each in x[np.argmin(np.isfinite(values))])
            advice = " Its paths may also have run away, on steps too long for the drift."
            raise SolverError(
                f"The {kind} reference for {name} is not finite at ({place}), t = {t:.6g}. Make "
                "the problem's formulas finite there, or set another reference.kind."
                + ("" if kind == "exact" else advice)
            )


def _gathered(
    kind: str, pde: Pde, times: np.ndarray, grid: tuple[np.ndarray, ...] | None, rows: list[Tree]
) -> Reference:
    shape = tuple(map(len, grid)) if grid else rows[0]["weights"].shape

    def stacked(key: str) -> dict[str, np.ndarray]:
        zeros = dict.fromkeys(pde.fields, np.zeros(shape))
        return {
            name: np.stack([(row[key] or zeros)[name].reshape(shape) for row in rows])
            for name in pde.fields
        }

    effort = {key: max(row["effort"].get(key, 0) for row in rows) for key in rows[-1]["effort"]}
    return Reference(
        kind,
        times,
        own_error=max(row["own_error"] for row in rows),
        own_errors=np.array([row["own_error"] for row in rows]),
        settings={"points": list(shape) if grid else shape[0], **effort},
        grid=grid,
        points=None if grid else np.stack([row["points"] for row in rows]),
        weights=_grid_weights(pde, grid) if grid else np.stack([row["weights"] for row in rows]),
        values=stacked("values"),
        standard_error=stacked("standard_error") if kind == "feynman_kac" else None,
    )
