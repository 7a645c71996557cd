"""The steps of a train, whose ranks and layers follow the solution."""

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
from nivp.ansatz.tensor_train.integrators import Integrator, Lawson, Request, integrator_for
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
MOST_SLACK = 3.0  # which leaves a rounding at a third of the run's tolerance
REPEATS = 6  # of a step that outgrows its ranks or layers, before a shorter one is tried
# Where the error of a step costs a further one, it is found at every so many steps, and whenever
# they have grown by this factor. In between it is taken to follow the step's order.
CHECK_EVERY, CHECK_GROWTH = 8, 1.6
TWIN_PARTS = (1, 2, 4)  # into which the twin cuts a step, before it counts as broken down
_FAILURES = (FloatingPointError, OverflowError, np.linalg.LinAlgError)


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

    def attempt(self, h: float) -> float:
        try:
            with np.errstate(all="ignore"):
                error = self._attempted(h)
        except _FAILURES:
            return math.inf
        return error if math.isfinite(error) else math.inf

    def accept(self, time: float) -> None:
        (h, truncation, used, residual, cost, correction, doubled), kept = self._attempt, self.kept
        stepped, coarse = truncation.system.grid, twin.coarser(truncation.system.grid)
        try:
            with np.errstate(all="ignore"):
                others = self._twin_step(coarse, twin.lower(used), h)
                gap = twin.gap(truncation, others)
        except _FAILURES:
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
        """The factor ≥ 1 by which the tolerances of a step and a rounding are relaxed, once the
        rank cap, an obstacle or the steps so far have already cost more than they allow."""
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
        integrator = self.integrator
        spare = integrator.spare_ranks(self._system(grid))
        wanted = (
            np.minimum(np.maximum(wanted, np.add(spare, 1)), network.max_rank).astype(int).tolist()
        )
        for _ in range(REPEATS):
            system, before = self._system(grid), grid.taken_from(self.grid, self.weights.params)
            system.sweeps = 0
            request = self._request(wanted, h)
            free, errors, other_errors = integrator.step(
                system, system.homogeneous_part(before), request
            )
            whole, joint = system.with_lift(free, t + h), integrator.joint_core(system)
            if joint is None:
                sizes = np.maximum([size_of(u, grid) for u in whole], least).tolist()
            else:  # the parts of one wave function, whose mean is as much information as the rest
                length = math.sqrt(sum(abs(inner(u, u, grid.measure)) for u in whole))
                sizes = [max(length, fitting.LEAST_SIZE)] * len(whole)
            if errors and (later := smoothing(system, t + h, self.kept.rough_until)):
                errors = list(map(apply_to_cores, errors, later))
            lengths = [math.sqrt(abs(inner(e, e, grid.measure))) for e in errors or ()]
            error = float(np.max(np.hypot(lengths or 0.0, other_errors) / sizes))
            doubled = self.kept.doubled
            if doubled and not request.checked:
                error = doubled["error"] * (h / doubled["step"]) ** integrator.order
            elif integrator.costly_estimate:
                doubled = {"draw": self.kept.draw, "step": h, "error": error}
            error /= self._slack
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
            truncation = Truncation(
                system,
                whole,
                sizes,
                level * self._slack,
                t + h,
                network,
                self.kept.rough_until,
                joint,
                spare,
            )
            larger, overshot = truncation.adapted(trim=False)
            if truncation.outgrew(wanted):
                more = np.maximum(wanted, np.add(truncation.ranks, 2))
                wanted = np.minimum(more, network.max_rank).tolist()
            elif not overshot:
                residual = _residual(
                    lengths or [error * sizes[0] * self._slack], before, truncation
                )
                cost = SWEEP_COST * system.sweeps
                self._attempt = _Attempt(h, truncation, wanted, residual, cost, correction, doubled)
                noise = truncation.noise(errors) if errors and self.method != "implicit" else 0.0
                # After a window has moved, a far longer step might go right round it unseen.
                return max(error, noise * tolerance, (grid != self.grid) * tolerance / 2)
            grid = larger if overshot else grid
        return math.inf

    def _system(self, grid: TrainGrid) -> System:
        system = self._systems(grid)
        system.damping = self.kept.damping
        return system

    def _request(self, wanted: list[list[int]], h: float) -> Request:
        kept, last = self.kept, self.kept.doubled
        tolerance = self.settings.evolve.step_tolerance * self._slack
        rng = stream(self.settings.seed, "ranks", kept.draw)
        checked = (
            not last or kept.draw >= last["draw"] + CHECK_EVERY or h > CHECK_GROWTH * last["step"]
        )
        return Request(self.weights.time, h, wanted, tolerance, kept.sizes, rng, kept.draw, checked)

    def _twin_step(self, grid: TrainGrid, wanted: list[list[int]], h: float) -> list[Train]:
        system, t, integrator = self._system(grid), self.weights.time + h, self.integrator
        before = system.homogeneous_part(grid.taken_from(twin.coarser(self.grid), self.kept.twin))
        # Nothing has tried this step on the twin, whose sweeps may need a shorter one to converge.
        for parts in TWIN_PARTS:
            try:
                free, request = before, self._request(wanted, h / parts)
                for k in range(parts):
                    free = integrator.twin_step(
                        system, free, request._replace(t=request.t + k * request.h)
                    )
                break
            except _FAILURES:
                if parts == TWIN_PARTS[-1]:
                    raise
        whole = system.with_lift(free, t)
        if self.equation.corrections:
            whole, _ = obstacle.bounded(system, whole, t, self.kept.draw + 1)
        if integrator.joint_core(system) is not None:  # its step has kept to the ranks
            return whole
        return [
            truncate_to_ranks(u, grid.measure, most) for u, most in zip(whole, wanted, strict=True)
        ]


def _residual(errors: list[float], before: list[Train], truncation: Truncation) -> float:
    measure, sizes = truncation.system.grid.measure, np.array(truncation.sizes)
    changes = [
        abs(inner(u, u, measure) + inner(v, v, measure) - 2 * inner(u, v, measure).real)
        for u, v in zip(before, truncation.trains, strict=True)
    ]
    change = math.sqrt(np.sum(changes / sizes / sizes))
    return float(np.linalg.norm(errors / sizes)) / change if change else 0.0
