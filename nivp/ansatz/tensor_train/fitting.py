"""The initial condition or an event's result as a train, and the bases that it needs.

It is built term by term on a fine rule that resolves its features, then projected on the bases.
So a second bump is not missed, and a jump along an axis is placed exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train import resolution, twin
from nivp.ansatz.tensor_train.adaptation import DETAIL, Truncation, size_of
from nivp.ansatz.tensor_train.damping import damping_for
from nivp.ansatz.tensor_train.data import data_count, fine_rule, rule_for
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.evaluation import Evaluator
from nivp.ansatz.tensor_train.events import Update
from nivp.ansatz.tensor_train.grid import GridAxis, TrainGrid
from nivp.ansatz.tensor_train.operator import Nodes
from nivp.ansatz.tensor_train.ordering import axis_order
from nivp.ansatz.tensor_train.polynomials import Polynomial
from nivp.ansatz.tensor_train.reach import mixture
from nivp.ansatz.tensor_train.resolution import band, count_for
from nivp.ansatz.tensor_train.survey import survey
from nivp.ansatz.tensor_train.system import System, system_for
from nivp.linalg.train.algebra import (
    Train,
    apply_to_cores,
    centres,
    entries,
    norm,
    orthogonalized,
    ranks,
)
from nivp.problem.analysis.features import AxisFeatures, Features, find_features
from nivp.problem.analysis.probes import at_points
from nivp.problem.model import Axis, Pde
from nivp.progress import Monitor
from nivp.sampling.streams import stream
from nivp.settings import Settings

FIRST_COUNT = 33  # of the functions of an axis, in the first attempt at a fit
SMOOTHING_TIME = 0.05  # of the time span: half the way to the first of the usual saved times
LEAST_SIZE = 1e-140  # a size whose square is still a number
# Of the size that a field could reach: its errors count as if it had this much.
ZERO_START_SHARE = 1e-5
# A fit over the initial condition, at their largest. Beyond it, a nonlinear run seeks a better one.
MOST_OVERSHOOT = 30.0
TIGHTENINGS = (1.0, 1e-2, 1e-4)  # of the tolerance, in those attempts
# The error of a target's train on the fine rule, as a share of a rounding's. The twin shares much
# of it. In a mixture it counts for more, since the field may be far smaller in one of the measures.
FINE_ERROR, FINE_ERROR_IN_MIXTURE = 1 / 30, 1 / 300
CHECKS = 2048  # points on which the fit is compared with the initial condition
# The edges of the cells from which half of those are drawn: across the box, and across the window.
BOX_EDGES, WINDOW_EDGES = 9, 129
MARGIN_SHARE = 3  # what lies beyond the margins may add a rounding's error over this
SEARCH_EDGES = 7  # of the even cells, in the box and in the basis, on which a window is sought
SETTLED_WINDOW = 0.3  # that search ends once each window keeps this share of its length
# Data that look smooth count as rough once an axis has this multiple of the functions that
# diffusion leaves a need for, and still does not resolve them.
ROUGH_COUNT_RATIO = 3
SOURCE_TIMES = 12  # at which a source that depends on time is sized
SIZED_FACES = 4  # the most boundary data that are sized for an unknown


class Target(NamedTuple):
    """What is to be fitted."""

    t: float
    trains: Callable[[Nodes], list[Train]]  # each unknown on any nodes
    features: list[AxisFeatures]  # by core
    rough_until: float  # the time by which diffusion may have removed what no basis resolves


class Fine(NamedTuple):
    """A target on a fine rule for each core."""

    rules: list[tuple[np.ndarray, np.ndarray]]
    measure: list[np.ndarray]
    trains: list[Train]

    def on(self, grid: TrainGrid) -> list[Train]:
        matrices = [basis.fit(*rule) for basis, rule in zip(grid.bases, self.rules, strict=True)]
        return [apply_to_cores(train, matrices) for train in self.trains]


def initial_target(equation: Equation, grid: TrainGrid) -> Target:
    pde = equation.pde

    def trains(on: Nodes) -> list[Train]:
        attempts = []
        for factor in TIGHTENINGS:
            evaluator = Evaluator(equation.separation, on._replace(tolerance=factor * on.tolerance))
            found = [evaluator.train(polynomial, pde.start, {}) for polynomial in equation.initial]
            overshoot = 0.0 if pde.linear else _overshoot(equation, found, on)
            attempts.append((overshoot, found))
            if overshoot <= MOST_OVERSHOOT or any(on.max_rank in ranks(each) for each in found):
                break
        return min(attempts, key=lambda attempt: attempt[0])[1]

    features = find_features(pde, ["initial"], _extended_axes(pde, grid))
    along = [features.along(axis) for axis in grid.order]
    return Target(pde.start, trains, along, _rough_until(equation, pde.start))


def _overshoot(equation: Equation, trains: list[Train], on: Nodes) -> float:
    """The largest value of a fit over that of the initial condition, at nodes drawn evenly.

    Where many axes are far out at once, a train's errors multiply. The measure gives that next
    to no weight, but the powers that a nonlinear step takes would outgrow it.
    """
    pde, rng, worst = equation.pde, stream(on.seed, "overshoot"), 0.0
    chosen = [rng.integers(len(x), size=CHECKS // 8) for x in on.x]
    rows = [np.eye(len(x))[nodes] for x, nodes in zip(on.x, chosen, strict=True)]
    points = [on.x[k][chosen[k]] for k in np.argsort(on.order)]
    for names, train in zip(equation.fields, trains, strict=True):
        wanted = max(np.abs(at_points(pde.initial[n], points, pde.start)).max() for n in names)
        size = max(wanted, norm(train, on.measure), LEAST_SIZE)
        worst = max(worst, np.abs(entries(train, rows)).max() / size)
    return float(worst)


def event_target(update: Update) -> Target:
    pde, t = update.equation.pde, update.t
    trees = list(update.event.trees.values())
    features = Features(trees, _extended_axes(pde, update.grid), pde.start, pde.end)
    along = [features.along(axis) for axis in update.grid.order]
    return Target(t, update, along, _rough_until(update.equation, t))


def _rough_until(equation: Equation, t: float) -> float:
    """At most half way to the next event or to the end."""
    pde = equation.pde
    if not equation.dissipative:
        return t
    span = pde.end - pde.start
    later = [time for event in pde.events for time in event.times if time > t + 1e-9 * span]
    return t + min(SMOOTHING_TIME * span, (min(later, default=pde.end) - t) / 2)


def _extended_axes(pde: Pde, grid: TrainGrid) -> list[Axis]:
    limits = {axis: grid_axis.reach.limits for axis, grid_axis in grid.numbered_axes()}
    return [replace(each, low=limits[k][0], high=limits[k][1]) for k, each in enumerate(pde.axes)]


def first_grid(equation: Equation, settings: Settings) -> TrainGrid:
    """Bases on the whole of each axis, or on a window where the solution is zero elsewhere."""
    tolerance, order = settings.fit.tolerance, axis_order(equation)
    reaches, grid_axes = survey(equation, tolerance / MARGIN_SHARE), []
    for k in order:
        count = min(FIRST_COUNT, reaches[k].most_polynomials or FIRST_COUNT, settings.network.units)
        grid_axes.append(GridAxis.spanning(reaches[k], count, tolerance))
    grid = TrainGrid(tuple(order), tuple(grid_axes))
    while (
        any(equation.has_window(k) and not reaches[k].paths for k in order)
        and (narrower := _windows(equation, grid, settings)) != grid
    ):
        pairs, grid = zip(narrower.bases, grid.bases, strict=True), narrower
        if all(new.length > SETTLED_WINDOW * old.length for new, old in pairs):
            break
    return grid


def fit(
    equation: Equation, target: Target, grid: TrainGrid, settings: Settings, monitor: Monitor
) -> tuple[Truncation, Fine]:
    """Raise the count of each axis until it resolves the fields, then cut it to what they need.

    A jump, a kink or a contradiction of the boundary conditions is never resolved. Under
    diffusion it is enough to hold what will be left of it after `SMOOTHING_TIME`.
    """
    most, t, until = settings.network.units, target.t, target.rough_until
    least = [data_count(equation, *pair, most)[0] for pair in grid.numbered_axes()]
    rough = not all(each.smooth for each in target.features)
    while True:
        counts = np.array([basis.count for basis in grid.bases])
        monitor.note(f"fitting with up to {counts.max()} functions an axis")
        fine = on_fine_rule(target, grid, settings, settings.seed)
        truncation = _truncation(
            system_for(equation, grid, settings), fine.on(grid), settings, t, until
        )
        wanted, lacking = _counts(truncation)
        if not rough and until > t:
            whole, unresolved = _counts(replace(truncation, rough_until=t))
            rough = bool(
                np.any(unresolved & (counts >= np.minimum(ROUGH_COUNT_RATIO * wanted, most)))
            )
            wanted, lacking = (wanted, lacking) if rough else (whole, unresolved)
        larger = np.minimum(np.maximum(np.where(lacking, 3 * counts // 2, counts), least), most)
        if not np.any(larger > counts):
            break
        grid = grid.resized(np.maximum(larger, counts).tolist())
    grid = grid.resized(np.minimum(np.maximum(wanted, least), counts).tolist())
    system = system_for(equation, grid, settings)
    return _truncation(system, fine.on(grid), settings, t, until if rough else t), fine


def twin_of(truncation: Truncation, target: Target, settings: Settings) -> list[Train]:
    """A fit of its own, with another seed and coarser tables."""
    coarse = twin.coarser(truncation.system.grid)
    system = system_for(truncation.system.equation, coarse, settings)
    trains = on_fine_rule(target, coarse, settings, settings.seed + 1, twin.FINENESS).on(coarse)
    whole = system.with_lift(system.homogeneous_part(trains), target.t)
    lower = twin.lower(truncation.ranks)
    return twin.truncated(whole, coarse, lower, truncation.sizes, truncation.negligible)


def _counts(truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """The count that each axis needs, and whether that may be more than it has.

    A few fine modes that are empty may be a gap in the spectrum, and not its end.
    """
    wanted = np.array([count_for(tails, truncation.detail) for tails in truncation.tails])
    return wanted, wanted > [len(tails) - band(len(tails)) for tails in truncation.tails]


def _truncation(
    system: System, trains: list[Train], settings: Settings, t: float, until: float
) -> Truncation:
    """The boundary conditions win where the trains contradict them."""
    whole = system.with_lift(system.homogeneous_part(trains), t)
    system.damping = damping_for(system, whole, t, stream(settings.seed, "damping"))
    sizes = [max(size_of(u, system.grid), LEAST_SIZE) for u in whole]
    return Truncation(
        system, whole, sizes, settings.fit.tolerance, t, settings.network.units, until
    )


def on_fine_rule(
    target: Target, grid: TrainGrid, settings: Settings, seed: int, fineness: float = 1.0
) -> Fine:
    rules = [rule_for(*pair, fineness) for pair in zip(grid.bases, target.features, strict=True)]
    return _evaluated(target, grid, rules, settings, seed, fineness)


def size_floors(truncation: Truncation) -> list[float]:
    """The least size of each unknown. One that starts at zero gets a small share of what its
    sources, the other fields or its boundary data could give it in the time span."""
    system = truncation.system
    equation, pde = system.equation, system.equation.pde
    if all(equation.initial):
        return [LEAST_SIZE] * len(equation.fields)
    edges = find_features(pde, ["equations", "boundary"]).time.edges
    shares = np.linspace(0, 1, 2 * SOURCE_TIMES)[1::2]
    times = [pde.start] if pde.autonomous else np.quantile(edges, shares)

    def size(polynomial: Polynomial) -> float:
        found = (
            system.evaluator.train(polynomial, t, dict(enumerate(truncation.trains))) for t in times
        )
        return max(norm(train, system.grid.measure) for train in found)

    reached = [
        max([(pde.end - pde.start) * size(rest), *(size(data) for *_, data in faces[:SIZED_FACES])])
        for rest, faces in zip(equation.rest, equation.data, strict=True)
    ]
    fallback = min(
        (each for each in (*reached, *truncation.sizes) if each > LEAST_SIZE), default=0.0
    )
    return [
        LEAST_SIZE if start else max(ZERO_START_SHARE * (own or fallback), LEAST_SIZE)
        for start, own in zip(equation.initial, reached, strict=True)
    ]


def misfit(
    equation: Equation, truncation: Truncation, seed: int, fine: Fine | None = None
) -> float:
    """The worst relative error in the box, on points drawn from it and from the solution.

    With `fine`, it is the error of those trains at their nearest nodes, in which the bases have
    no part.
    """
    pde, grid, rng = equation.pde, truncation.system.grid, stream(seed, "misfit")
    points, odds = np.empty((pde.dimension, CHECKS)), np.zeros(CHECKS)
    for (axis, grid_axis), profile in zip(grid.numbered_axes(), truncation.profiles, strict=True):
        low, high = grid_axis.reach.low, grid_axis.reach.high
        ends = np.clip([grid_axis.basis.low, grid_axis.basis.high], low, high)
        cuts = np.unique(
            [*np.linspace(low, high, BOX_EDGES), *np.linspace(ends[0], ends[1], WINDOW_EDGES)]
        )
        table = grid_axis.basis((cuts[1:] + cuts[:-1]) / 2)
        chances = np.sum(np.abs(table @ profile.functions) ** 2, axis=1) * np.diff(cuts) + 1e-300
        chances /= chances.sum()
        cells = rng.choice(len(chances), CHECKS // 2, p=chances)
        drawn = cuts[cells] + np.diff(cuts)[cells] * rng.random(len(cells))
        points[axis] = np.concatenate([drawn, rng.uniform(low, high, CHECKS // 2)])
        cells = np.clip(np.searchsorted(cuts, points[axis]) - 1, 0, len(chances) - 1)
        odds += np.log(chances[cells] / np.diff(cuts)[cells] * (high - low))
    weights, worst = np.exp(-np.logaddexp(odds, 0)), 0.0
    rows = [grid_axis.basis(points[axis]) for axis, grid_axis in grid.numbered_axes()]
    for k, (nodes, _) in enumerate(fine.rules if fine else ()):
        nearest = np.abs(points[grid.order[k], :, None] - nodes).argmin(axis=1)
        points[grid.order[k]], rows[k] = nodes[nearest], np.eye(len(nodes))[nearest]
    for names, train in zip(equation.fields, (fine or truncation).trains, strict=True):
        parts = [at_points(pde.initial[name], list(points), pde.start) for name in names]
        wanted = parts[0] + 1j * parts[-1] * (len(parts) - 1)
        if size := weights @ np.abs(wanted) ** 2:
            worst = max(worst, np.sqrt(weights @ np.abs(entries(train, rows) - wanted) ** 2 / size))
    return float(worst)


def _evaluated(
    target: Target,
    grid: TrainGrid,
    rules: list,
    settings: Settings,
    seed: int,
    fineness: float = 1.0,
) -> Fine:
    ages = mixture([grid_axis.reach for grid_axis in grid.axes])
    pairs = zip(grid.axes, rules, strict=True)
    measure = [grid_axis.reach.weights(x, rule, ages) for grid_axis, (x, rule) in pairs]
    share = FINE_ERROR_IN_MIXTURE if len(ages) > 1 else FINE_ERROR
    limits = share * settings.fit.tolerance, settings.network.max_rank, seed
    nodes = Nodes(grid.order, [x for x, _ in rules], measure, *limits, fineness=fineness)
    return Fine(rules, measure, target.trains(nodes))


def _windows(equation: Equation, grid: TrainGrid, settings: Settings) -> TrainGrid:
    """The grid, with each axis that may have a window cut to where the initial condition is."""
    target, rules = initial_target(equation, grid), []
    for grid_axis, features in zip(grid.axes, target.features, strict=True):
        basis, reach = grid_axis.basis, grid_axis.reach
        even = [np.linspace(each.low, each.high, SEARCH_EDGES) for each in (reach, basis)]
        edges = np.concatenate([*even, features.edges])
        rules.append(fine_rule(np.clip(edges, basis.low, basis.high)))
    fine, masses = _evaluated(target, grid, rules, settings, settings.seed), [0.0] * len(rules)
    for train in fine.trains:
        whole = centres(orthogonalized(train, fine.measure), fine.measure)
        for k, (centre, (_, weights)) in enumerate(zip(whole, rules, strict=True)):
            mass = np.sum(np.abs(np.asarray(centre)) ** 2, axis=(1, 2)) * weights
            masses[k] = masses[k] + mass / (mass.sum() or 1.0)
    grid_axes, error = [], DETAIL * settings.fit.tolerance / np.sqrt(len(rules)) / 2
    for (axis, grid_axis), (x, _), mass in zip(grid.numbered_axes(), rules, masses, strict=True):
        if equation.has_window(axis) and not grid_axis.reach.paths and np.any(mass):
            low, high = resolution.buffered(
                grid_axis, *resolution.support(x, np.asarray(mass), error)
            )
            grid_axis = grid_axis.covering(low, high, grid_axis.basis.count)
        grid_axes.append(grid_axis)
    return replace(grid, axes=tuple(grid_axes))
