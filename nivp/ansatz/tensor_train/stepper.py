"""The steps of a train, whose ranks and bases follow the solution."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train import changes, mass, obstacle, step_error, threads, twin
from nivp.ansatz.tensor_train.adaptation import Truncation
from nivp.ansatz.tensor_train.damping import damping_for
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.events import Update
from nivp.ansatz.tensor_train.grid import TrainGrid
from nivp.ansatz.tensor_train.hamiltonian import hamiltonian_of
from nivp.ansatz.tensor_train.implicit import Implicit
from nivp.ansatz.tensor_train.integrator import FAILURES, Integrator, Request, Step
from nivp.ansatz.tensor_train.lawson import Lawson
from nivp.ansatz.tensor_train.memory import Memory
from nivp.ansatz.tensor_train.projector_splitting import ProjectorSplitting
from nivp.ansatz.tensor_train.system import System, system_for
from nivp.ansatz.tensor_train.tolerances import Tolerances
from nivp.linalg.train.algebra import Train, ranks, scaled
from nivp.problem.model import Event
from nivp.progress import Monitor, Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Measurement, Stepper, Weights
from nivp.stepping.tableaus import RK34, TABLEAUS

SWEEP_COST = 0.5  # of a sweep of an implicit stage, in Lawson steps, as profiled
# What a step takes on a nominal processor: for each core, and for each of its multiplications.
CORE_SECONDS, PRODUCT_SECONDS = 4e-3, 4e-8
# The mean multiplications on a core from which the twin gets a thread. Below that, the two threads
# would mostly wait for Python's lock.
THREADED_PRODUCTS = 1e5
REPEATS = 6  # of a step that outgrows its ranks or bases, before a shorter one is tried
EXTRA_RANKS = 2  # that such a repeat gets beyond those that were found to be needed
# A step that had to be repeated on a larger grid reports at least this share of the tolerance, so
# that the next one does not grow. A far longer step might go right round a window unseen.
REGRIDDED_ERROR = 0.5
ROUGH_ORDER = 2  # with which a Lawson step's error is taken to fall, after rough data
BOUNDS_SLACK = 2  # a step is rejected if it is this many times as long as the bounds allow
NONLINEAR_RANK = 8  # the rank at which a nonlinear term doubles the work of a contraction
# The other kind of step is tried if so many steps lie ahead, and must gain by this factor.
WORTH_A_TRIAL, LEAST_GAIN = 10, 1.5
REVIEW_SPACING = 2  # the factor by which the number of steps grows between two such trials


class _Attempt(NamedTuple):
    """A step that `accept` can keep."""

    request: Request
    before: list[Train]  # on the grid of the truncation
    truncation: Truncation
    twin: twin.TwinStep
    errors: list[Train] | None  # see `Step`
    residual: float
    cost: float  # of an implicit one
    correction: float  # see `obstacle.bounded`
    doubled: Tree | None  # see `Memory`


def integrator_for(method: str) -> Integrator:
    if method == "tdvp":
        return ProjectorSplitting()
    tableau = TABLEAUS.get(method, RK34)
    return Implicit(tableau) if tableau.diagonal else Lawson(tableau)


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
        self._second_core = threads.has_second_core()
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
        """After rough data a Lawson step loses order, so its size may grow fast all the run."""
        rough = self.kept.rough_until > self.equation.pde.start
        return (
            ROUGH_ORDER if rough and isinstance(self.integrator, Lawson) else self.integrator.order
        )

    @property
    def cost(self) -> float:
        cores = sum(map(len, self.weights.params))
        seconds = cores * (CORE_SECONDS + PRODUCT_SECONDS * self._products)
        return seconds * (self.kept.implicit_cost if self.method == "implicit" else 1)

    @property
    def hindrance(self) -> str | None:
        if self.figures()["rank"] < self._system(self.grid).max_rank:
            return None
        return (
            "The train's ranks have reached their cap, which makes each step costly. Raise "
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
        """Now and then, try one step of the other method, Lawson or implicit.

        Its length is such that it would cover LEAST_GAIN times as much time for the same work. The
        method changes if that step meets the tolerance and, if it is implicit, costs at most
        LEAST_GAIN times what implicit steps last did.
        """
        equation, implicit = self.equation, self.kept.implicit
        if self.settings.evolve.method != "auto" or taken < self.kept.review_at:
            return
        self.kept = before = replace(self.kept, review_at=REVIEW_SPACING * taken)
        cost, tolerance = self.kept.implicit_cost, self.settings.evolve.step_tolerance
        if self.method == "tdvp" or not (equation.may_be_stiff or equation.driven):
            return
        if remaining > WORTH_A_TRIAL * (1 if implicit else cost) * step:
            self.kept, trial = replace(before, implicit=not implicit), LEAST_GAIN * step
            passed = self.attempt(trial / cost if implicit else trial * cost) <= tolerance
            if passed and (implicit or self._attempt.cost <= LEAST_GAIN * cost):
                self.monitor.note(f"t = {self.weights.time:.6g}: switched to {self.method} steps")
            else:
                self.kept = replace(before, implicit_cost=self._attempt.cost if passed else cost)

    def change_method(self) -> bool:
        """Lawson steps that crawl may be held by a stiffness that the trials did not see."""
        free = self.settings.evolve.method == "auto" and self.equation.may_be_stiff
        if not free or self.method != "rk34":
            return False
        self.kept = replace(
            self.kept, implicit=True, review_at=REVIEW_SPACING * self.kept.review_at
        )
        return True

    @threads.with_serial_blas
    def attempt(self, h: float) -> float:
        try:
            with np.errstate(all="ignore"):
                error = self._attempted(h)
        except FAILURES:
            return math.inf
        return error if math.isfinite(error) else math.inf

    @threads.with_serial_blas
    def accept(self, time: float) -> None:
        """Keep the last attempt.

        The mass that rounding lost is restored, and the twin finishes its step, or starts again if
        it has broken down. Both then move to the trimmed grid, and the memory is updated.
        """
        done, kept = self._attempt, self.kept
        truncation, h, correction = done.truncation, done.request.h, done.correction
        step_grid, coarse = truncation.system.grid, done.twin.system.grid
        truncation.trains = mass.restored(
            truncation.system, done.before, truncation.trains, done.request
        )
        twin_trains, gap = done.twin.finished(truncation, done.errors, kept.gap)
        if not gap < twin.BROKEN:  # it starts again from the solution
            broken_at = time if kept.broken_at is None else kept.broken_at
            kept, gap = (
                replace(kept, lasting=math.hypot(kept.gap, kept.lasting), broken_at=broken_at),
                0.0,
            )
            twin_trains = coarse.taken_from(step_grid, truncation.trains)
        self.grid, _ = truncation.adapted(trim=True)
        self.weights = Weights(
            self.grid.tree(), self.grid.taken_from(step_grid, truncation.trains), time
        )
        rng = stream(self.settings.seed, "damping", kept.draw)
        self.kept = replace(
            kept,
            twin=twin.coarser(self.grid).taken_from(coarse, twin_trains),
            ranks=truncation.ranks,
            sizes=truncation.sizes,
            damping=damping_for(truncation.system, truncation.trains, time, rng),
            saturation=truncation.saturation,
            offset=truncation.offset,
            gap=gap,
            worst=max(kept.worst, kept.gap),
            residual=done.residual,
            doubled=done.doubled,
            roughness=kept.roughness if time < kept.rough_until else 0.0,
            implicit_cost=done.cost or kept.implicit_cost,
            draw=kept.draw + 1,
        )
        if (pde := self.equation.pde).bounds:
            self.kept = replace(
                self.kept,
                splitting=obstacle.mean_error(kept.splitting, h, correction, time, pde),
                longest=obstacle.longest_step(h, correction, time, pde, self.settings),
            )
        if not kept.capped and (cap := truncation.binding_cap(self.kept.estimate, self.settings)):
            self.kept = replace(self.kept, capped={"key": cap, "time": self.weights.time})
            self.monitor.note(f"WARNING: {self.kept.warning(self.settings)}")

    @threads.with_serial_blas
    def apply(self, event: Event) -> None:
        given = self.equation, event, self.weights.time
        update = Update(*given, self.grid, self.weights.params)
        twin_update = Update(*given, twin.coarser(self.grid), self.kept.twin)
        truncation, self.kept = changes.after_event(update, twin_update, self.kept, self.settings)
        self.grid = truncation.system.grid
        self.weights = Weights(self.grid.tree(), truncation.trains, self.weights.time)

    @threads.with_serial_blas
    def rescale(self, factor: float) -> None:
        trains = [scaled(u, factor) for u in self.weights.params]
        self.weights = replace(self.weights, params=trains)
        self.kept = changes.after_rescaling(self.kept, self.grid, trains, factor)

    @property
    def _products(self) -> float:
        """The mean multiplications of a contraction on one core. They are of third order in the
        ranks, and of fourth with a nonlinear term."""
        sizes = np.array([(len(core), core[0].size) for u in self.weights.params for core in u])
        rank = np.sqrt(sizes[:, 1])
        products = (
            sizes[:, 0] * rank**3 * (1 if self.equation.pde.linear else 1 + rank / NONLINEAR_RANK)
        )
        return len(self.grid.measure[0]) * float(products.mean())

    def _attempted(self, h: float) -> float:
        """Try a step of length h. One that outgrows its ranks or bases is repeated with more.

        Returns:
            The number that the controller compares with `step_tolerance`. It is the step's error,
            over the factor by which `Tolerances` and the integrator relax that tolerance. It is
            raised if the step is too long for the bounds, errs in the finest modes or needed a
            larger grid, and it is infinite after REPEATS tries.
        """
        equation, settings = self.equation, self.settings
        kept, integrator = self.kept, self.integrator
        grid, t, tolerance = self.grid, self.weights.time + h, settings.evolve.step_tolerance
        system = self._system(grid)
        joint, spare = integrator.joint_core(system), integrator.spare_ranks(system)
        # A first step from a simple start gains as many ranks as the operator has.
        gained = spare if kept.draw or joint is not None else system.operator_ranks()
        wanted = np.maximum(kept.ranks, np.add(gained, 1))
        for _ in range(REPEATS):
            system, before = self._system(grid), grid.taken_from(self.grid, self.weights.params)
            used = np.minimum(wanted, system.max_rank).astype(int).tolist()
            request = self._request(used, h)
            step, twin_step = self._steps(system, before, request)
            trial = step_error.assess_step(step, system, integrator, request, kept)
            if not (error := tolerance * trial.error / request.tolerance) <= tolerance:
                if math.isfinite(error):  # an unchecked retry is extrapolated from this failure
                    self.kept = replace(kept, doubled=trial.doubled)
                return error
            unrounded, correction = trial.trains, 0.0
            if equation.corrections:
                unrounded, correction = obstacle.bounded(system, unrounded, t, kept.draw)
                longest = obstacle.longest_step(h, correction, t, equation.pde, settings)
                if h > BOUNDS_SLACK * longest:  # as at a first contact
                    return tolerance * (h / longest) ** self.order
            limits = request.rounding, t, settings.network.units, kept.rough_until
            truncation = Truncation(system, unrounded, trial.sizes, *limits, joint, spare)
            larger, overshot = truncation.adapted(trim=False)
            if truncation.outgrew(used):
                wanted = np.maximum(wanted, np.add(truncation.ranks, EXTRA_RANKS))
            elif not overshot:
                residual = step_error.error_per_change(trial, before, truncation.trains, system)
                figures = residual, SWEEP_COST * system.sweeps, correction, trial.doubled
                self._attempt = _Attempt(
                    request, before, truncation, twin_step, step.errors, *figures
                )
                explicit = isinstance(integrator, Lawson)
                fine_error = (
                    truncation.fine_mode_error(trial.errors) if trial.errors and explicit else 0.0
                )
                regridded = REGRIDDED_ERROR if grid != self.grid else 0.0
                return max(error, tolerance * max(fine_error, regridded))
            grid = larger if overshot else grid
        return math.inf

    def _steps(
        self, system: System, before: list[Train], request: Request
    ) -> tuple[Step, twin.TwinStep]:
        """The solution's step, and the twin's. That is taken now if there is a core for it, and
        otherwise only once the solution's is accepted. The results are the same."""
        coarse, integrator = twin.coarser(system.grid), self.integrator
        twin_trains = coarse.taken_from(twin.coarser(self.grid), self.kept.twin)
        lower = self._request(twin.lower(request.ranks), request.h)
        twin_step = twin.TwinStep(integrator, self._system(coarse), twin_trains, lower)
        system.sweeps = 0
        take = partial(integrator.step, system, system.homogeneous_part(before), request)
        if self._second_core and self._products >= THREADED_PRODUCTS and coarse != system.grid:
            return threads.beside(take, twin_step.stepped), twin_step
        return take(), twin_step

    def _system(self, grid: TrainGrid) -> System:
        system = self._systems(grid)
        system.damping = self.kept.damping
        return system

    def _request(self, wanted: Sequence[Sequence[int]], h: float) -> Request:
        pde, settings = self.equation.pde, self.settings
        kept, integrator = self.kept, self.integrator
        allowed = Tolerances(settings, kept, self.equation.dissipative or self.method == "tdvp")
        allowance = integrator.allowance(h / (pde.end - pde.start), allowed.spent)
        return Request(
            self.weights.time,
            h,
            wanted,
            kept.sizes,
            tolerance=settings.evolve.step_tolerance * allowed.slack * allowance,
            rounding=allowed.rounding,
            rng=stream(settings.seed, "ranks", kept.draw),
            number=kept.draw,
            checked=step_error.is_checked(kept, integrator, h),
        )
