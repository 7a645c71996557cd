"""The steps of a train, whose ranks and bases follow the solution."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train import fitting, obstacle, twin
from nivp.ansatz.tensor_train.adaptation import Truncation, size_of, smoothing
from nivp.ansatz.tensor_train.damping import damping_for
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.events import Update
from nivp.ansatz.tensor_train.grid import TrainGrid
from nivp.ansatz.tensor_train.hamiltonian import hamiltonian_of
from nivp.ansatz.tensor_train.integrators import (
    FAILURES,
    Integrator,
    Lawson,
    Request,
    integrator_for,
)
from nivp.ansatz.tensor_train.memory import Memory
from nivp.ansatz.tensor_train.settings import ROUNDING
from nivp.ansatz.tensor_train.system import System, system_for
from nivp.errors import SolverError
from nivp.linalg.train.algebra import Train, apply_to_cores, inner, ranks, scaled, truncate_to_ranks
from nivp.problem.model import Event
from nivp.progress import Monitor, Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Measurement, Stepper, Weights

SWEEP_COST = 0.5  # of a sweep of an implicit stage, in Lawson steps, as profiled
# What a step takes on a nominal processor: for each core, and for each of its multiplications.
CORE_SECONDS, PRODUCT_SECONDS = 4e-3, 4e-8
MOST_SHRINKING = 0.3  # of the size that errors are measured against, in one step
MOST_SLACK = 3.0  # which leaves a rounding at a third of the run's tolerance
REPEATS = 6  # of a step that outgrows its ranks or bases, before a shorter one is tried
# Where the error of a step costs a further one, it is found at every so many steps, and whenever
# they have grown by this factor. In between it is taken to follow the step's order.
CHECK_EVERY, CHECK_GROWTH = 8, 1.6


class _Trial(NamedTuple):
    """A step before it is rounded."""

    trains: list[Train]
    sizes: list[float]
    errors: list[Train] | None
    error: float  # the largest, relative to the sizes
    doubled: Tree | None  # see `Memory`


class _Attempt(NamedTuple):
    h: float
    truncation: Truncation
    ranks: list[list[int]]
    residual: float
    cost: float  # of an implicit one
    correction: float  # see `obstacle.bounded`
    doubled: Tree | None  # see `Memory`


class TrainStepper(Stepper):
    remedy = "raise `tolerance`, or for a stiff problem set `evolve.method: implicit`"

    def __init__(
        self, equation: Equation, settings: Settings, weights: Weights, kept: Tree, monitor: Monitor
    ) -> None:
        self.equation, self.settings, self.monitor = equation, settings, monitor
        self.weights = weights
        self.kept = Memory(**kept)
        self.grid = TrainGrid.from_tree(weights.layout)
        self._systems = lru_cache(maxsize=4)(partial(system_for, equation, settings=settings))
        self._attempt: _Attempt

    @property
    def method(self) -> str:
        if self.settings.evolve.method != "auto":
            return self.settings.evolve.method
        if hamiltonian_of(self.equation):
            return "tdvp"
        return "implicit" if self.kept.implicit else "rk34"

    @property
    def integrator(self) -> Integrator:
        return integrator_for(self.method)

    @property
    def order(self) -> int:
        """On rough data a Lawson step loses order, and its error grows slowly with its size."""
        rough = self.kept.rough_until > self.equation.pde.start
        return 2 if rough and isinstance(self.integrator, Lawson) else self.integrator.order

    @property
    def cost(self) -> float:
        """Contractions are of third order in the ranks, and of fourth with a nonlinear term."""
        seconds, mixed = 0.0, len(self.grid.measure[0])
        for core in (core for train in self.weights.params for core in train):
            rank = math.sqrt(core[0].size)
            products = mixed * core.size * rank * (1 if self.equation.pde.linear else 1 + rank / 8)
            seconds += CORE_SECONDS + PRODUCT_SECONDS * products
        return seconds * (self.kept.implicit_cost if self.method == "implicit" else 1)

    @property
    def hindrance(self) -> str | None:
        if self.figures()["rank"] < self.settings.network.max_rank:
            return None
        return (
            "The train's ranks have reached `network.max_rank`, which makes each step dear. Raise "
            "`tolerance`, or try `network: {kind: mlp}`, which assumes no low rank."
        )

    @property
    def max_step(self) -> float:
        return self.kept.longest

    def first_step(self, room: float, pace: float, tolerance: float) -> float:
        return self.integrator.first_share * super().first_step(room, pace, tolerance)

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

    def change_method(self) -> bool:
        """Lawson steps that crawl may be held by a stiffness that the trials did not see."""
        free = self.settings.evolve.method == "auto" and self.equation.dissipative
        if not free or self.method != "rk34":
            return False
        self.kept = replace(self.kept, implicit=True, review_at=2 * self.kept.review_at)
        return True

    def attempt(self, h: float) -> float:
        try:
            with np.errstate(all="ignore"):
                error = self._attempted(h)
        except FAILURES:
            return math.inf
        return error if math.isfinite(error) else math.inf

    def accept(self, time: float) -> None:
        (h, truncation, used, residual, cost, correction, doubled), kept = self._attempt, self.kept
        stepped, coarse = truncation.system.grid, twin.coarser(truncation.system.grid)
        try:
            with np.errstate(all="ignore"):
                others = self._twin_step(coarse, twin.lower(used), h, truncation.negligible)
                gap = twin.gap(truncation, others)
        except FAILURES:
            gap = math.inf
        if not gap < 10:  # the twin has broken down, and starts again from the solution
            broken_at = time if kept.broken_at is None else kept.broken_at
            kept, gap = replace(kept, lasting=kept.estimate, broken_at=broken_at), 0.0
            others = coarse.taken_from(stepped, truncation.trains)
        self.grid, _ = truncation.adapted(trim=True)
        self.weights = Weights(
            self.grid.tree(), self.grid.taken_from(stepped, truncation.trains), time
        )
        rng = stream(self.settings.seed, "damping", kept.draw)
        self.kept = replace(
            kept,
            twin=twin.coarser(self.grid).taken_from(coarse, others),
            ranks=truncation.ranks,
            sizes=truncation.sizes,
            damping=damping_for(truncation.system, truncation.trains, time, rng),
            saturation=truncation.saturation,
            offset=truncation.offset,
            gap=gap,
            worst=max(kept.worst, kept.gap),
            residual=residual,
            doubled=doubled,
            roughness=kept.roughness if time < kept.rough_until else 0.0,
            implicit_cost=cost or kept.implicit_cost,
            draw=kept.draw + 1,
        )
        if (pde := self.equation.pde).bounds:
            gained = h / (time - pde.start) * (obstacle.SHARE * correction - kept.splitting)
            longest = obstacle.longest_step(h, correction, pde, self.settings)
            self.kept = replace(self.kept, splitting=kept.splitting + gained, longest=longest)
        if not kept.capped and (limit := truncation.limit(self.kept.estimate, self.settings)):
            self.kept = replace(self.kept, capped={"key": limit, "time": self.weights.time})
            self.monitor.note(f"WARNING: {self.kept.warning(self.settings)}")

    def apply(self, event: Event) -> None:
        """The solution and its twin are each fitted to what the event makes of them."""
        equation, settings, t, kept = self.equation, self.settings, self.weights.time, self.kept
        target = fitting.event_target(Update(equation, event, t, self.grid, self.weights.params))
        worse = target._replace(
            trains=Update(equation, event, t, twin.coarser(self.grid), kept.twin)
        )
        try:
            truncation, _ = fitting.fit(equation, target, self.grid, settings, Monitor())
            others = fitting.twin_of(truncation, worse, settings)
        except FloatingPointError:
            raise SolverError(
                f"The event at t = {t:.6g} gives values that are not finite. Check it throughout "
                "the box, and in a margin beyond its open sides."
            ) from None
        self.grid = truncation.system.grid
        self.weights = Weights(self.grid.tree(), truncation.trains, t)
        self.kept = replace(
            kept,
            twin=others,
            ranks=truncation.ranks,
            sizes=np.maximum(truncation.sizes, kept.floors).tolist(),
            damping=truncation.system.damping,
            rough_until=truncation.rough_until if truncation.rough_until > t else kept.rough_until,
            saturation=truncation.saturation,
            offset=truncation.offset,
            gap=twin.gap(truncation, others),
            doubled=None,
        )

    def rescale(self, factor: float) -> None:
        kept, trains = self.kept, [scaled(u, factor) for u in self.weights.params]
        self.weights = replace(self.weights, params=trains)
        # The floors have not shared the decay that the factor undoes, and must not pile it up.
        least, most = fitting.LEAST_SIZE, fitting.ZERO_START_SHARE * factor * max(kept.sizes)
        floors = [min(factor * floor, most) if floor > least else least for floor in kept.floors]
        self.kept = replace(
            kept,
            twin=twin.aligned(self.grid, trains, kept.twin),
            sizes=[factor * size for size in kept.sizes],
            floors=[max(floor, least) for floor in floors],
        )

    @property
    def _slack(self) -> float:
        """The factor ≥ 1 by which the tolerances of a step and a rounding are relaxed, once the
        rank cap, an obstacle or the steps so far have already cost more than they allow."""
        level, kept = self.settings.fit.tolerance, self.kept
        stays = kept.gap * (ROUNDING if self.equation.dissipative or self.method == "tdvp" else 1.0)
        gathered = min(max(stays / level, 1.0), MOST_SLACK)
        # The digits that an offset would add are of no use once the error has been above them.
        unused = max(kept.offset * min(ROUNDING * max(kept.worst, kept.gap) / level, 1.0), 1.0)
        return max(kept.saturation / level, kept.splitting / level, gathered * unused)

    def _step_slack(self, h: float) -> float:
        pde, spent = self.equation.pde, ROUNDING * self.kept.gap / self.settings.fit.tolerance
        if self.kept.saturation:  # the ranks are at their cap, which is about to cost more
            spent = max(spent, 1.0)
        return self._slack * self.integrator.allowance(h / (pde.end - pde.start), spent)

    def _attempted(self, h: float) -> float:
        """A step that outgrows its ranks or its bases is repeated with larger ones."""
        grid, t, kept, network = self.grid, self.weights.time + h, self.kept, self.settings.network
        tolerance, level = self.settings.evolve.step_tolerance, self.settings.fit.tolerance
        joint = self.integrator.joint_core(self._system(grid))
        spare = self.integrator.spare_ranks(self._system(grid))
        # A first step from a simple start gains as many ranks as the operator has.
        least = spare if kept.draw or joint is not None else self._system(grid).operator_ranks()
        wanted = np.clip(kept.ranks, np.add(least, 1), network.max_rank).astype(int).tolist()
        for _ in range(REPEATS):
            system, before = self._system(grid), grid.taken_from(self.grid, self.weights.params)
            slack = self._step_slack(h)
            whole, sizes, errors, error, doubled = self._trial(system, before, wanted, h)
            if not error / slack <= tolerance:
                return error / slack
            correction = 0.0
            if self.equation.corrections:
                whole, correction = obstacle.bounded(system, whole, t, kept.draw)
                longest = obstacle.longest_step(h, correction, self.equation.pde, self.settings)
                if h > 2 * longest:  # as at a first contact
                    return tolerance * (h / longest) ** self.order
            limits = level * self._slack, t, network, kept.rough_until
            truncation = Truncation(system, whole, sizes, *limits, joint, spare)
            larger, overshot = truncation.adapted(trim=False)
            if truncation.outgrew(wanted):
                more = np.maximum(wanted, np.add(truncation.ranks, 2))
                wanted = np.minimum(more, network.max_rank).tolist()
            elif not overshot:
                residual, cost = _residual(error, before, truncation), SWEEP_COST * system.sweeps
                self._attempt = _Attempt(h, truncation, wanted, residual, cost, correction, doubled)
                noise = truncation.noise(errors) if errors and self.method != "implicit" else 0.0
                # After a window has moved, a far longer step might go right round it unseen.
                moved = 0.5 if grid != self.grid else 0.0
                return max(error / slack, tolerance * max(noise, moved))
            grid = larger if overshot else grid
        return math.inf

    def _trial(
        self, system: System, before: list[Train], wanted: list[list[int]], h: float
    ) -> _Trial:
        grid, kept, integrator, request = (
            system.grid,
            self.kept,
            self.integrator,
            self._request(wanted, h),
        )
        system.sweeps, t = 0, self.weights.time + h
        free, errors, others = integrator.step(system, system.homogeneous_part(before), request)
        whole = system.with_lift(free, t)
        if integrator.joint_core(system) is None:
            # A field that passes through zero is not held to the digits of nothing.
            # But all that `normalize` takes out comes back, and the errors with it.
            shrinking = 0.0 if self.equation.pde.normalize else MOST_SHRINKING
            least = np.maximum(kept.floors, shrinking * np.array(kept.sizes))
            sizes = np.maximum([size_of(u, grid) for u in whole], least).tolist()
        else:  # the parts of one wave function, whose mean is as much information as the rest
            length = math.sqrt(sum(abs(inner(u, u, grid.measure)) for u in whole))
            sizes = [max(length, fitting.LEAST_SIZE)] * len(whole)
        if not np.isfinite(sizes).all():
            raise FloatingPointError("the step is not finite")
        if errors and (later := smoothing(system, t, kept.rough_until)):
            errors = list(map(apply_to_cores, errors, later))
        lengths = [math.sqrt(abs(inner(e, e, grid.measure))) for e in errors or ()]
        error, doubled = float(np.max(np.hypot(lengths or 0.0, others) / sizes)), kept.doubled
        if doubled and not request.checked:
            error = doubled["error"] * (h / doubled["step"]) ** integrator.order
        elif integrator.costly_estimate:
            doubled = {"draw": kept.draw, "step": h, "error": error}
        return _Trial(whole, sizes, errors, error, doubled)

    def _system(self, grid: TrainGrid) -> System:
        system = self._systems(grid)
        system.damping = self.kept.damping
        return system

    def _request(self, wanted: list[list[int]], h: float) -> Request:
        kept, last = self.kept, self.kept.doubled
        tolerance = self.settings.evolve.step_tolerance * self._step_slack(h)
        rng = stream(self.settings.seed, "ranks", kept.draw)
        checked = (
            not last or kept.draw >= last["draw"] + CHECK_EVERY or h > CHECK_GROWTH * last["step"]
        )
        return Request(self.weights.time, h, wanted, tolerance, kept.sizes, rng, kept.draw, checked)

    def _twin_step(
        self, grid: TrainGrid, wanted: list[list[int]], h: float, negligible: float
    ) -> list[Train]:
        system, t, integrator = self._system(grid), self.weights.time + h, self.integrator
        before = system.homogeneous_part(grid.taken_from(twin.coarser(self.grid), self.kept.twin))
        whole = system.with_lift(integrator.twin_steps(system, before, self._request(wanted, h)), t)
        if self.equation.corrections:
            whole, _ = obstacle.bounded(system, whole, t, self.kept.draw + 1)
        if integrator.joint_core(system) is not None:  # its step has kept to the ranks
            return whole
        return [
            truncate_to_ranks(u, grid.measure, most, twin.DROPPED * negligible * size)
            for u, most, size in zip(whole, wanted, self.kept.sizes, strict=True)
        ]


def _residual(error: float, before: list[Train], truncation: Truncation) -> float:
    measure, sizes = truncation.system.grid.measure, np.array(truncation.sizes)
    changes = [
        abs(inner(u, u, measure) + inner(v, v, measure) - 2 * inner(u, v, measure).real)
        for u, v in zip(before, truncation.trains, strict=True)
    ]
    change = math.sqrt(np.sum(changes / sizes / sizes))
    return error / change if change else 0.0
