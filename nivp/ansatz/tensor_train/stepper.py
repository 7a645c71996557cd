"""The steps of a train, whose ranks and layers follow the solution."""

import math
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train import fitting, obstacle, twin
from nivp.ansatz.tensor_train.adaptation import Review, size_of, smoothing
from nivp.ansatz.tensor_train.damping import damping_for
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.events import Update
from nivp.ansatz.tensor_train.grid import Grid
from nivp.ansatz.tensor_train.implicit import implicit_step
from nivp.ansatz.tensor_train.lawson import filters, lawson_step
from nivp.ansatz.tensor_train.settings import ROUNDING
from nivp.ansatz.tensor_train.system import System, system_for
from nivp.errors import SolverError
from nivp.linalg.train.algebra import Train, across, distance, inner, limited, ranks, scaled
from nivp.linalg.train.projection import project
from nivp.linalg.train.terms import plain
from nivp.problem.model import Event
from nivp.progress import Monitor, Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Measurement, Stepper, Weights
from nivp.stepping.tableaus import RK34, TABLEAUS

SWEEP_COST = 0.5  # of a sweep of an implicit stage, in Lawson steps, as profiled
MOST_SLACK = 3.0  # which leaves a rounding at a third of the run's tolerance
REPEATS = 6  # of a step that outgrows its ranks or layers, before a shorter one is tried
_FAILURES = (FloatingPointError, OverflowError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Memory:
    """All but the trains that steers the steps. Checkpoints hold these names."""

    twin: list[Train]  # on the `twin.coarser` grid
    ranks: list[list[int]]  # to work with, by unknown and bond
    sizes: list[float]
    floors: list[float]  # under the sizes
    damping: np.ndarray
    implicit: bool
    rough_until: float  # see `Review`
    saturation: float  # see `Review.saturation`
    gap: float  # the relative distance from the twin
    lasting: float = 0.0  # errors that the twin does not carry
    residual: float = 0.0  # the last step's error over its change
    capped: Tree | None = None  # the limit that first cost the tolerance, and when
    draw: int = 0
    review_at: int = 12
    implicit_cost: float = 6.0  # of a step, in Lawson steps
    longest: float = math.inf  # step that any bounds allow
    splitting: float = 0.0  # the error of keeping to them, as its mean over the steps so far
    offset: float = 1.0  # see `Review.offset`
    worst: float = 0.0  # of the earlier gaps
    roughness: float = 0.0  # the fit's error in the box, which counts until `rough_until`
    broken_at: float | None = None  # the time at which the twin first broke down

    @property
    def estimate(self) -> float:
        return math.hypot(self.gap, self.lasting, self.splitting, self.roughness)

    def tree(self) -> Tree:
        return asdict(replace(self, twin=[])) | {"twin": self.twin}


class _Attempt(NamedTuple):
    h: float
    review: Review
    ranks: list[list[int]]
    residual: float
    cost: float  # of an implicit one
    correction: float  # see `obstacle.bounded`


class TrainStepper(Stepper):
    remedy = "raise `tolerance`, or for a stiff problem set `evolve.method: implicit`"

    def __init__(
        self, equation: Equation, settings: Settings, weights: Weights, kept: Tree, monitor: Monitor
    ) -> None:
        self.equation, self.settings, self.monitor = equation, settings, monitor
        self.weights = replace(weights, params=weights.params)
        self.kept = Memory(**kept | {"twin": kept["twin"]})
        self.grid = Grid.from_tree(weights.layout)
        self._systems = lru_cache(maxsize=4)(partial(system_for, equation, settings=settings))
        self._attempt: _Attempt

    @property
    def method(self) -> str:
        chosen = self.settings.evolve.method
        return chosen if chosen != "auto" else "implicit" if self.kept.implicit else "rk34"

    @property
    def order(self) -> int:
        """On rough data a Lawson step loses order, and its error grows slowly with its size."""
        tableau = TABLEAUS.get(self.method, RK34)
        rough = self.kept.rough_until > self.equation.pde.start
        return 2 if rough and not tableau.diagonal else tableau.order

    @property
    def max_step(self) -> float:
        return self.kept.longest

    def memory(self) -> Tree:
        return self.kept.tree()

    def measure(self, remaining: float) -> Measurement:
        return Measurement(self.kept.residual, self.kept.estimate, 0.0)

    def figures(self) -> dict[str, float]:
        return {"rank": max(max(ranks(train), default=1) for train in self.weights.params)}

    def review(self, step: float, taken: int, remaining: float) -> None:
        """Now and then, try whether the other kind of step would cover the time for less work."""
        equation, implicit = self.equation, self.kept.implicit
        if self.settings.evolve.method != "auto" or taken < self.kept.review_at:
            return
        self.kept = before = replace(self.kept, review_at=2 * taken)
        cost, tolerance = self.kept.implicit_cost, self.settings.evolve.step_tolerance
        if not (equation.dissipative or equation.driven):
            return
        if remaining > 10 * (1 if implicit else cost) * step:
            self.kept, trial = replace(before, implicit=not implicit), 1.5 * step
            passed = self.attempt(trial / cost if implicit else trial * cost) <= tolerance
            if passed and (implicit or self._attempt.cost <= 1.5 * cost):
                self.monitor.note(f"t = {self.weights.time:.6g}: switched to {self.method} steps")
            else:
                self.kept = replace(before, implicit_cost=self._attempt.cost if passed else cost)

    def attempt(self, h: float) -> float:
        try:
            with np.errstate(all="ignore"):
                error = self._attempted(h)
        except _FAILURES:
            return math.inf
        return error if math.isfinite(error) else math.inf

    def accept(self, time: float) -> None:
        (h, review, used, residual, cost, correction), kept = self._attempt, self.kept
        stepped, coarse = review.system.grid, twin.coarser(review.system.grid)
        try:
            with np.errstate(all="ignore"):
                others = self._twin_step(coarse, twin.lower(used), h)
                gap = twin.gap(review, others)
        except _FAILURES:
            gap = math.inf
        if not gap < 10:  # the twin has broken down, and starts again from the solution
            broken_at = time if kept.broken_at is None else kept.broken_at
            kept, gap = replace(kept, lasting=kept.estimate, broken_at=broken_at), 0.0
            others = coarse.taken_from(stepped, review.trains)
        self.grid, _ = review.adapted(trim=True)
        self.weights = Weights(self.grid.tree(), self.grid.taken_from(stepped, review.trains), time)
        rng = stream(self.settings.seed, "damping", kept.draw)
        self.kept = replace(
            kept,
            twin=twin.coarser(self.grid).taken_from(coarse, others),
            ranks=review.ranks,
            sizes=review.sizes,
            damping=damping_for(review.system, review.trains, time, rng),
            saturation=review.saturation,
            offset=review.offset,
            gap=gap,
            worst=max(kept.worst, kept.gap),
            residual=residual,
            roughness=kept.roughness if time < kept.rough_until else 0.0,
            implicit_cost=cost or kept.implicit_cost,
            draw=kept.draw + 1,
        )
        if (pde := self.equation.pde).bounds:
            gained = h / (time - pde.start) * (obstacle.SHARE * correction - kept.splitting)
            longest = obstacle.longest_step(h, correction, pde, self.settings)
            self.kept = replace(self.kept, splitting=kept.splitting + gained, longest=longest)
        if not kept.capped and (limit := review.limit(self.kept.estimate, self.settings)):
            self.kept = replace(self.kept, capped={"key": limit, "time": self.weights.time})
            self.monitor.note(f"WARNING: {warning(self.kept, self.settings)}")

    def apply(self, event: Event) -> None:
        """The solution and its twin are each fitted to what the event makes of them."""
        equation, settings, t, kept = self.equation, self.settings, self.weights.time, self.kept
        target = fitting.event_target(Update(equation, event, t, self.grid, self.weights.params))
        worse = target._replace(
            trains=Update(equation, event, t, twin.coarser(self.grid), kept.twin)
        )
        try:
            review, _ = fitting.fit(equation, target, self.grid, settings, Monitor())
            others = fitting.twin_of(review, worse, settings)
        except FloatingPointError:
            raise SolverError(
                f"The event at t = {t:.6g} gives values that are not finite. Check it throughout "
                "the box, and in a margin beyond its open sides."
            ) from None
        self.grid = review.system.grid
        self.weights = Weights(self.grid.tree(), review.trains, t)
        self.kept = replace(
            kept,
            twin=others,
            ranks=review.ranks,
            sizes=np.maximum(review.sizes, kept.floors).tolist(),
            damping=review.system.damping,
            rough_until=review.rough_until if review.rough_until > t else kept.rough_until,
            saturation=review.saturation,
            offset=review.offset,
            gap=twin.gap(review, others),
        )

    def rescale(self, factor: float) -> None:
        kept, trains = self.kept, [scaled(u, factor) for u in self.weights.params]
        others = self.grid.taken_from(twin.coarser(self.grid), kept.twin)
        overlap, square = (
            sum(inner(v, u, self.grid.box_measure) for u, v in zip(each, others, strict=True))
            for each in (trains, others)
        )
        nearest = overlap / square if square else factor
        self.weights = replace(self.weights, params=trains)
        self.kept = replace(
            kept,
            twin=[scaled(v, nearest.real) for v in kept.twin],
            sizes=[factor * size for size in kept.sizes],
            floors=[max(factor * floor, fitting.LEAST_SIZE) for floor in kept.floors],
        )

    @property
    def _slack(self) -> float:
        """Nothing has to be far better than `max_rank` or bounds allow, or than what stays."""
        level, kept = self.settings.fit.tolerance, self.kept
        stays = kept.gap * (ROUNDING if self.equation.dissipative else 1.0)
        gathered = min(max(stays / level, 1.0), MOST_SLACK)
        # The digits that an offset would add are of no use once the error has been above them.
        unused = max(kept.offset * min(ROUNDING * max(kept.worst, kept.gap) / level, 1.0), 1.0)
        return max(kept.saturation / level, kept.splitting / level, gathered * unused)

    def _attempted(self, h: float) -> float:
        """A step that outgrows its ranks or its layers is repeated with larger ones."""
        grid, wanted, t, network = (
            self.grid,
            self.kept.ranks,
            self.weights.time,
            self.settings.network,
        )
        tolerance, level = self.settings.evolve.step_tolerance, self.settings.fit.tolerance
        # A field that passes through zero is not held to the digits of nothing.
        least = np.maximum(self.kept.floors, 0.3 * np.array(self.kept.sizes))
        for _ in range(REPEATS):
            system, before = self._system(grid), grid.taken_from(self.grid, self.weights.params)
            system.sweeps = 0
            free, errors, filtered = self._step(system, before, wanted, h)
            whole = system.whole(free, t + h)
            sizes = np.maximum([size_of(u, grid) for u in whole], least).tolist()
            if errors and (later := smoothing(system, t + h, self.kept.rough_until)):
                errors = list(map(across, errors, later))
            lengths = [math.sqrt(abs(inner(e, e, grid.measure))) for e in errors or ()]
            error = float(np.max(np.hypot(lengths or 0.0, filtered) / sizes)) / self._slack
            if not np.isfinite(sizes).all():
                return math.inf
            if not error <= tolerance:
                return error
            correction = 0.0
            if self.equation.corrections:
                whole, correction = obstacle.bounded(system, whole, t + h, self.kept.draw)
                longest = obstacle.longest_step(h, correction, self.equation.pde, self.settings)
                if h > 2 * longest:  # as at a first contact
                    return tolerance * (h / longest) ** self.order
            review = Review(
                system, whole, sizes, level * self._slack, t + h, network, self.kept.rough_until
            )
            larger, overshot = review.adapted(trim=False)
            if review.outgrew(wanted):
                more = np.maximum(wanted, np.add(review.ranks, 2))
                wanted = np.minimum(more, network.max_rank).tolist()
            elif not overshot:
                residual = _residual(lengths, before, review)
                cost = SWEEP_COST * system.sweeps
                self._attempt = _Attempt(h, review, wanted, residual, cost, correction)
                noise = review.noise(errors) if errors and self.method != "implicit" else 0.0
                # After a window has moved, a far longer step might go right round it unseen.
                return max(error, noise * tolerance, (grid != self.grid) * tolerance / 2)
            grid = larger if overshot else grid
        return math.inf

    def _system(self, grid: Grid) -> System:
        system = self._systems(grid)
        system.damping = self.kept.damping
        return system

    def _step(
        self, system: System, trains: list[Train], wanted: list[list[int]], h: float
    ) -> tuple[list[Train], list[Train] | None, list[float]]:
        """The new trains, their embedded errors, and the norms of what a filter took from them."""
        tableau, t = TABLEAUS.get(self.method, RK34), self.weights.time
        free, rng = system.free(trains), stream(self.settings.seed, "ranks", self.kept.draw)
        if tableau.diagonal:
            limits = self.settings.evolve.step_tolerance * self._slack, self.kept.sizes
            return *implicit_step(system, tableau, free, wanted, t, h, rng, *limits), [0.0]
        free, errors = lawson_step(system, tableau, free, wanted, t, h, rng)
        if not errors or not (matrices := filters(system, t + h, h)):
            return free, errors, [0.0]
        kept = list(map(across, free, matrices))
        taken = [distance(u, v, system.grid.measure) for u, v in zip(free, kept, strict=True)]
        return kept, list(map(across, errors, matrices)), taken

    def _twin_step(self, grid: Grid, wanted: list[list[int]], h: float) -> list[Train]:
        system = self._system(grid)
        before = grid.taken_from(twin.coarser(self.grid), self.kept.twin)
        free, errors, _ = self._step(system, before, wanted, h)
        if errors:
            free = [
                project([plain(w), plain(e, -twin.STEP_ERROR)], w, space)
                for w, e, space in zip(free, errors, system.spaces, strict=True)
            ]
        whole = system.whole(free, self.weights.time + h)
        if self.equation.corrections:
            whole, _ = obstacle.bounded(system, whole, self.weights.time + h, self.kept.draw + 1)
        return [limited(u, grid.measure, most) for u, most in zip(whole, wanted, strict=True)]


def warning(memory: Memory, settings: Settings) -> str | None:
    if not memory.capped:
        return None
    key, time = memory.capped["key"], memory.capped["time"]
    needs = "a higher rank" if key == "max_rank" else "more functions along an axis"
    other = ", or try `network: {kind: mlp}`, which assumes no low rank" * (key == "max_rank")
    return (
        f"From t = {time:.6g} on, the tolerance needs {needs} than `network.{key}` allows, which "
        f"is {getattr(settings.network, key)}. The run goes on with what it has, and the error "
        f"estimate shows the cost. Raise `network.{key}`{other}."
    )


def _residual(errors: list[float], before: list[Train], review: Review) -> float:
    measure, sizes = review.system.grid.measure, np.array(review.sizes)
    changes = [
        abs(inner(u, u, measure) + inner(v, v, measure) - 2 * inner(u, v, measure).real)
        for u, v in zip(before, review.trains, strict=True)
    ]
    change = math.sqrt(np.sum(changes / sizes / sizes))
    return float(np.linalg.norm((errors or 0.0) / sizes)) / change if change else 0.0
