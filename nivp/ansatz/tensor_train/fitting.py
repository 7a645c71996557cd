"""The initial condition as a train, and the layers that it needs.

It is built term by term on a fine rule that resolves its features, then projected on the layers.
So a second bump is not missed, and a jump along an axis is placed exactly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train import resolution
from nivp.ansatz.tensor_train.adaptation import DETAIL, Review, size_of
from nivp.ansatz.tensor_train.damping import damping_for
from nivp.ansatz.tensor_train.data import data_count, fine_rule, rule_for
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.evaluation import Evaluator, Nodes
from nivp.ansatz.tensor_train.grid import Grid, Line, weights_on
from nivp.ansatz.tensor_train.reach import mixture, survey
from nivp.ansatz.tensor_train.resolution import band, count_for
from nivp.ansatz.tensor_train.separation import Polynomial
from nivp.ansatz.tensor_train.system import System, system_for
from nivp.basis.spectral import SpectralLayer
from nivp.linalg.train.algebra import Train, across, centres, entries, norm, orthogonalized
from nivp.problem.features import AxisFeatures, find_features
from nivp.problem.model import Pde
from nivp.problem.probes import at_points
from nivp.progress import Monitor
from nivp.sampling.streams import stream
from nivp.settings import Settings

FIRST_COUNT = 33
SMOOTHING_TIME = 0.05  # of the time span: half the way to the first of the usual saved times
NOTHING = 1e-140  # a size whose square is still a number
UNBORN = 1e-5  # of the size that a field could reach: its errors count as if it had this much
CHECKS = 2048  # points on which the fit is compared with the initial condition


class Fine(NamedTuple):
    """The initial condition on a fine rule for each core."""

    rules: list[tuple[np.ndarray, np.ndarray]]
    measure: list[np.ndarray]
    trains: list[Train]

    def on(self, grid: Grid) -> list[Train]:
        matrices = [layer.fit(*rule) for layer, rule in zip(grid.layers, self.rules, strict=True)]
        return [across(train, matrices) for train in self.trains]


def first_grid(equation: Equation, settings: Settings) -> Grid:
    """Layers on the whole of each axis, or on a window where the solution is zero elsewhere."""
    tolerance, order = settings.fit.tolerance, equation.axis_order()
    reaches, count = survey(equation.pde, tolerance / 3), min(FIRST_COUNT, settings.network.units)
    layers = [SpectralLayer(*r.limits, r.periodic, count, tolerance / 1000) for r in reaches]
    grid = Grid(tuple(order), tuple(Line(reaches[k], layers[k].resized(count)) for k in order))
    while (
        any(map(equation.has_window, order))
        and (narrower := _windows(equation, grid, settings)) != grid
    ):
        pairs, grid = zip(narrower.layers, grid.layers, strict=True), narrower
        if all(new.length > 0.3 * old.length for new, old in pairs):
            break
    return grid


def fit(equation: Equation, grid: Grid, settings: Settings, monitor: Monitor) -> Review:
    """Raise the count of each axis until it resolves the fields, then cut it to what they need.

    A jump, a kink or a contradiction of the boundary conditions is never resolved. Under
    diffusion it is enough to hold what will be left of it after `SMOOTHING_TIME`.
    """
    pde, most = equation.pde, settings.network.units
    least = [data_count(equation, *pair, most)[0] for pair in grid.axes()]
    rough = not all(each.smooth for each in _features(pde, grid))
    until = pde.start + SMOOTHING_TIME * (pde.end - pde.start) * equation.dissipative
    while True:
        counts = np.array([layer.count for layer in grid.layers])
        monitor.note(f"fitting with up to {counts.max()} functions an axis")
        fine = on_fine_rule(equation, grid, settings, settings.seed)
        review = _reviewed(system_for(equation, grid, settings), fine.on(grid), settings, until)
        wanted, lacking = _counts(review)
        if not rough and until > pde.start:
            whole, unresolved = _counts(replace(review, rough_until=pde.start))
            rough = bool(np.any(unresolved & (counts >= np.minimum(3 * wanted, most))))
            wanted, lacking = (wanted, lacking) if rough else (whole, unresolved)
        larger = np.minimum(np.maximum(np.where(lacking, 3 * counts // 2, counts), least), most)
        if not np.any(larger > counts):
            break
        grid = grid.resized(np.maximum(larger, counts).tolist())
    grid = grid.resized(np.minimum(np.maximum(wanted, least), counts).tolist())
    system = system_for(equation, grid, settings)
    return _reviewed(system, fine.on(grid), settings, until if rough else pde.start)


def _counts(review: Review) -> tuple[np.ndarray, np.ndarray]:
    """What each axis needs, and whether that may be more than it has. A few fine modes that are
    empty may be a gap in the spectrum, and not its end."""
    wanted = np.array([count_for(tails, review.detail) for tails in review.tails])
    return wanted, wanted > [len(tails) - band(len(tails)) for tails in review.tails]


def _reviewed(system: System, trains: list[Train], settings: Settings, until: float) -> Review:
    """The boundary conditions win where the initial condition contradicts them."""
    start = system.equation.pde.start
    whole = system.whole(system.free(trains), start)
    system.damping = damping_for(system, whole, start, stream(settings.seed, "damping"))
    sizes = [max(size_of(u, system.grid), NOTHING) for u in whole]
    return Review(system, whole, sizes, settings.fit.tolerance, start, settings.network, until)


def on_fine_rule(
    equation: Equation, grid: Grid, settings: Settings, seed: int, fineness: float = 1.0
) -> Fine:
    rules = list(map(rule_for, grid.layers, _features(equation.pde, grid)))
    return _evaluated(equation, grid, rules, settings, seed, fineness)


def size_floors(review: Review) -> list[float]:
    """The least size of each unknown. One that starts at zero gets a small share of what its
    sources, the other fields or its boundary data could give it in the time span."""
    system, equation, pde = review.system, review.system.equation, review.system.equation.pde
    if all(equation.initial):
        return [NOTHING] * len(equation.fields)
    edges = find_features(pde, ["equations", "boundary"]).time.edges
    times = [pde.start] if pde.autonomous else np.quantile(edges, np.linspace(0, 1, 24)[1::2])

    def size(polynomial: Polynomial) -> float:
        found = (
            system.evaluator.train(polynomial, t, dict(enumerate(review.trains))) for t in times
        )
        return max(norm(train, system.grid.measure) for train in found)

    reached = [
        max([(pde.end - pde.start) * size(rest), *(size(data) for *_, data in faces[:4])])
        for rest, faces in zip(equation.rest, equation.data, strict=True)
    ]
    fallback = min((each for each in (*reached, *review.sizes) if each > NOTHING), default=0.0)
    return [
        NOTHING if start else max(UNBORN * (own or fallback), NOTHING)
        for start, own in zip(equation.initial, reached, strict=True)
    ]


def misfit(equation: Equation, review: Review, seed: int) -> float:
    """The worst relative error in the box, on points drawn from it and from the solution."""
    pde, grid, rng = equation.pde, review.system.grid, stream(seed, "misfit")
    points, odds = np.empty((pde.dimension, CHECKS)), np.zeros(CHECKS)
    for (axis, line), profile in zip(grid.axes(), review.profiles, strict=True):
        low, high = line.reach.low, line.reach.high
        ends = np.clip([line.layer.low, line.layer.high], low, high)
        cuts = np.unique([*np.linspace(low, high, 9), *np.linspace(ends[0], ends[1], 129)])
        table = line.layer((cuts[1:] + cuts[:-1]) / 2)
        chances = np.abs(np.sum(table @ profile.gram * table, axis=1)) * np.diff(cuts) + 1e-300
        chances /= chances.sum()
        cells = rng.choice(len(chances), CHECKS // 2, p=chances)
        drawn = cuts[cells] + np.diff(cuts)[cells] * rng.random(len(cells))
        points[axis] = np.concatenate([drawn, rng.uniform(low, high, CHECKS // 2)])
        cells = np.clip(np.searchsorted(cuts, points[axis]) - 1, 0, len(chances) - 1)
        odds += np.log(chances[cells] / np.diff(cuts)[cells] * (high - low))
    weights, worst = np.exp(-np.logaddexp(odds, 0)), 0.0
    rows = [line.layer(points[axis]) for axis, line in grid.axes()]
    for names, train in zip(equation.fields, review.trains, strict=True):
        parts = [at_points(pde.initial[name], list(points), pde.start) for name in names]
        wanted = parts[0] + 1j * parts[-1] * (len(parts) - 1)
        if size := weights @ np.abs(wanted) ** 2:
            worst = max(worst, np.sqrt(weights @ np.abs(entries(train, rows) - wanted) ** 2 / size))
    return float(worst)


def _features(pde: Pde, grid: Grid) -> list[AxisFeatures]:
    limits = {axis: line.reach.limits for axis, line in grid.axes()}
    axes = [replace(each, low=limits[k][0], high=limits[k][1]) for k, each in enumerate(pde.axes)]
    features = find_features(pde, ["initial"], axes)
    return [features.along(axis) for axis in grid.order]


def _evaluated(
    equation: Equation,
    grid: Grid,
    rules: list,
    settings: Settings,
    seed: int,
    fineness: float = 1.0,
) -> Fine:
    ages = mixture([line.reach for line in grid.lines])
    pairs = zip(grid.lines, rules, strict=True)
    measure = [weights_on(line.reach, x, rule, ages) for line, (x, rule) in pairs]
    limits = settings.fit.tolerance / 30, settings.network.max_rank, seed
    nodes = Nodes(grid.order, [x for x, _ in rules], measure, *limits, fineness=fineness)
    evaluator = Evaluator(equation.separation, nodes)
    return Fine(
        rules, measure, [evaluator.train(u, equation.pde.start, {}) for u in equation.initial]
    )


def _windows(equation: Equation, grid: Grid, settings: Settings) -> Grid:
    rules = []
    for line, features in zip(grid.lines, _features(equation.pde, grid), strict=True):
        layer, box = line.layer, np.linspace(line.reach.low, line.reach.high, 7)
        edges = np.concatenate([box, np.linspace(layer.low, layer.high, 7), features.edges])
        rules.append(fine_rule(np.clip(edges, layer.low, layer.high)))
    fine, masses = _evaluated(equation, grid, rules, settings, settings.seed), [0.0] * len(rules)
    for train in fine.trains:
        whole = centres(orthogonalized(train, fine.measure), fine.measure)
        for k, (centre, (_, weights)) in enumerate(zip(whole, rules, strict=True)):
            mass = np.sum(np.abs(np.asarray(centre)) ** 2, axis=(1, 2)) * weights
            masses[k] = masses[k] + mass / (mass.sum() or 1.0)
    lines, error = [], DETAIL * settings.fit.tolerance / np.sqrt(len(rules)) / 2
    for (axis, line), (x, _), mass in zip(grid.axes(), rules, masses, strict=True):
        if equation.has_window(axis) and np.any(mass):
            low, high = resolution.buffered(line, *resolution.support(x, np.asarray(mass), error))
            line = line.covering(low, high, line.layer.count)
        lines.append(line)
    return replace(grid, lines=tuple(lines))
