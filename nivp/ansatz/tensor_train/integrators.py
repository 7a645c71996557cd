"""The methods that advance a train by one step, behind one interface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train import twin
from nivp.ansatz.tensor_train.hamiltonian import joint_core, operator_cores, operator_ranks
from nivp.ansatz.tensor_train.implicit import implicit_step
from nivp.ansatz.tensor_train.lawson import filters, lawson_step
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train import tdvp
from nivp.linalg.train.algebra import (
    Train,
    apply_to_cores,
    distance,
    orthogonalized,
    rank_for,
    truncate_orthogonal,
)
from nivp.linalg.train.projection import project
from nivp.linalg.train.stacking import stacked, stacked_measure, unstacked
from nivp.linalg.train.terms import plain
from nivp.stepping.tableaus import RK34, TABLEAUS, Tableau

FAILURES = (FloatingPointError, OverflowError, np.linalg.LinAlgError)  # of a step that is too long
TWIN_PARTS = 4  # the most into which the twin cuts a step, before it counts as broken down
# Of a step's tolerance, for all its local exponentials together. They err in the finest modes,
# where more would pass for detail of the solution and raise the number of functions.
KRYLOV_SHARE = 0.03
SPAN_STEPS = 12  # whose tolerances the TDVP steps of a whole span share
LEAST_ALLOWANCE, MOST_ALLOWANCE = 0.05, 5.0  # with the last, a step may err as a rounding does
UNUSED = 0.05  # of a step's tolerance: the singular values that may make way for new directions
SINGLE_PRECISION = 5e-6  # the tolerance of a step from which that is enough for its sweeps


class Request(NamedTuple):
    """The step that is asked for."""

    t: float
    h: float
    ranks: Sequence[Sequence[int]]  # to work with, by unknown and bond
    tolerance: float  # of its error, relative to the `sizes`
    sizes: Sequence[float]  # by unknown
    rng: np.random.Generator  # for the directions by which ranks grow
    number: int  # of the steps before it
    checked: bool = True  # whether to estimate its error where that costs a further step


class Step(NamedTuple):
    """The part of the unknowns that meets homogeneous boundary conditions, after a step."""

    trains: list[Train]
    errors: list[Train] | None = None  # the difference from an embedded method's, by unknown
    other_errors: Sequence[float] = (0.0,)  # the norms of any that those leave out


class Integrator(ABC):
    order: int  # the power of h with which the estimated error of a step falls
    costly_estimate = False  # whether a step's error is found only if the request is `checked`
    first_share = 1.0  # of the usual first step

    def joint_core(self, system: System) -> int | None:
        """If the unknowns share all cores but one, the index of that."""
        return None

    def allowance(self, share: float, spent: float) -> float:
        """The factor on the tolerance of a step that covers this `share` of the span, when the
        error so far is `spent` times the run's tolerance."""
        return 1.0

    def spare_ranks(self, system: System) -> list[int]:
        """By bond, the rank that it needs beyond the solution's, to find new directions."""
        return [0] * (len(system.grid.lines) - 1)

    @abstractmethod
    def step(self, system: System, trains: list[Train], request: Request) -> Step:
        """Advance trains that meet the homogeneous boundary conditions."""

    def twin_steps(
        self, system: System, trains: list[Train], request: Request, parts: int = 1
    ) -> list[Train]:
        """The step is untried on the twin, whose sweeps may converge only on shorter ones."""
        h, found = request.h / parts, trains
        try:
            for k in range(parts):
                found = self.twin_step(system, found, request._replace(t=request.t + k * h, h=h))
        except FAILURES:
            if parts >= TWIN_PARTS:
                raise
            return self.twin_steps(system, trains, request, 2 * parts)
        return found

    def twin_step(self, system: System, trains: list[Train], request: Request) -> list[Train]:
        """A `step` with a few times the error."""
        trains, errors, _ = self.step(system, trains, request)
        if not errors:
            return trains
        return [
            project([plain(w), plain(e, -twin.STEP_ERROR)], w, space)
            for w, e, space in zip(trains, errors, system.spaces, strict=True)
        ]


class Lawson(Integrator):
    """Exponentials for the terms of single axes, and explicit Runge-Kutta stages for the rest."""

    def __init__(self, tableau: Tableau) -> None:
        self.tableau, self.order = tableau, tableau.order

    def step(self, system: System, trains: list[Train], request: Request) -> Step:
        t, h = request.t, request.h
        free, errors = lawson_step(system, self.tableau, trains, request.ranks, t, h, request.rng)
        if not errors or not (matrices := filters(system, t + h, h)):
            return Step(free, errors)
        kept = list(map(apply_to_cores, free, matrices))
        taken = [distance(u, v, system.grid.measure) for u, v in zip(free, kept, strict=True)]
        return Step(kept, list(map(apply_to_cores, errors, matrices)), taken)


class Implicit(Integrator):
    """Implicit Runge-Kutta stages, each solved core by core."""

    def __init__(self, tableau: Tableau) -> None:
        self.tableau, self.order = tableau, tableau.order

    def step(self, system: System, trains: list[Train], request: Request) -> Step:
        t, h, wanted, tolerance, sizes, rng, *_ = request
        return Step(
            *implicit_step(system, self.tableau, trains, wanted, t, h, rng, tolerance, sizes)
        )


class ProjectorSplitting(Integrator):
    """A symmetric pair of TDVP sweeps, for Schrödinger's equation.

    Its error is estimated by step doubling. The twin takes one sweep a step, in turn in either
    direction, which is the same method at twice the step.
    """

    order, costly_estimate = 3, True
    first_share = 0.01  # from a product state, each step can add only a few directions

    def joint_core(self, system: System) -> int:
        return joint_core(system.equation, system.grid.order)

    def allowance(self, share: float, spent: float) -> float:
        """Nothing damps its errors, so they are held to a sum over the span. Once roundings have
        cost more than that sum, they lie in directions that are noise anyway."""
        if spent < 1:
            return float(np.clip(SPAN_STEPS * share, LEAST_ALLOWANCE, 1))
        return float(np.clip(spent / 2, 1, MOST_ALLOWANCE))

    def spare_ranks(self, system: System) -> list[int]:
        """H moves even a product state in as many directions as it has ranks."""
        return operator_ranks(system.equation, system.grid.order)

    def step(self, system: System, trains: list[Train], request: Request) -> Step:
        start, h = self._start(system, trains, request), request.h
        whole = self._swept(system, start, [h / 2] * 2, request)
        if not request.checked:
            return Step(self._fields(system, whole))
        halves = self._swept(system, start, [h / 4] * 4, request)
        error = distance(whole, halves, self._measure(system))
        return Step(self._fields(system, halves), None, [error])

    def twin_step(self, system: System, trains: list[Train], request: Request) -> list[Train]:
        backward = bool(request.number % 2)
        start = self._start(system, trains, request)
        return self._fields(system, self._swept(system, start, [request.h], request, backward))

    def _measure(self, system: System) -> list[np.ndarray]:
        return stacked_measure(system.grid.measure, *self._layout(system))

    def _layout(self, system: System) -> tuple[int, int]:
        return self.joint_core(system), len(system.equation.fields)

    def _start(self, system: System, trains: list[Train], request: Request) -> Train:
        """One train, less the directions that it does not use: the sweeps choose better ones."""
        train, wanted = stacked(trains, self.joint_core(system)), np.max(request.ranks, axis=0)
        measure, unused = self._measure(system), UNUSED * request.tolerance

        def keep(bond: int, values: np.ndarray) -> int:
            return min(rank_for(values, unused * values[0]), int(wanted[bond]))

        return truncate_orthogonal(orthogonalized(train, measure), measure, keep).train

    def _fields(self, system: System, train: Train) -> list[Train]:
        return unstacked(train, *self._layout(system))

    def _swept(
        self,
        system: System,
        train: Train,
        times: list[float],
        request: Request,
        backward: bool = True,
    ) -> Train:
        roots = [np.sqrt(weights[0])[:, None, None] for weights in self._measure(system)]
        # Each core is scaled to order one, lest single precision overflow or underflow.
        sizes = [
            np.linalg.norm(root * core) / math.sqrt(core.shape[1]) or 1.0
            for root, core in zip(roots, train, strict=True)
        ]
        scale = float(np.prod(sizes))
        cores = [
            (root / size * core).reshape(basis.count, -1, *core.shape[1:]).swapaxes(1, 2)
            for root, size, core, basis in zip(roots, sizes, train, system.grid.bases, strict=True)
        ]
        operator = _operator(system, request.tolerance >= SINGLE_PRECISION)
        tolerance = KRYLOV_SHARE * request.tolerance / math.sqrt(4 * len(cores))
        cores = tdvp.sweeps(
            operator, cores, np.max(request.ranks, axis=0).tolist(), times, tolerance, backward
        )
        cores[0] = scale * cores[0]
        return [
            core.swapaxes(1, 2).reshape(len(root), core.shape[1], -1) / root
            for root, core in zip(roots, cores, strict=True)
        ]


@lru_cache(maxsize=4)
def _operator(system: System, single: bool) -> tdvp.Operator:
    cores = operator_cores(system.equation, system.grid, system.spaces[0].projectors)
    return tdvp.Operator(cores, np.complex64 if single else np.complex128)


def integrator_for(method: str) -> Integrator:
    if method == "tdvp":
        return ProjectorSplitting()
    tableau = TABLEAUS.get(method, RK34)
    return Implicit(tableau) if tableau.diagonal else Lawson(tableau)
