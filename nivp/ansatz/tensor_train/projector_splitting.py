"""Steps of Schrödinger's equation on the train's own tangent space."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from nivp.ansatz.tensor_train.dvr import AxisStates
from nivp.ansatz.tensor_train.hamiltonian import AxisOperator, joint_core, operator_ranks
from nivp.ansatz.tensor_train.integrator import Integrator, Request, Step
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train import tdvp
from nivp.linalg.train.algebra import (
    Train,
    Truncated,
    apply_to_core,
    distance,
    orthogonalized,
    rank_for,
    truncate_orthogonal,
)
from nivp.linalg.train.arrays import Array, adjoint
from nivp.linalg.train.stacking import stacked, stacked_measure, unstacked

# Shares of a step's tolerance. The first is for all its local exponentials together. They err in
# the finest modes, where more would pass for detail of the solution and raise the number of nodes.
KRYLOV_SHARE = 0.03
UNUSED_SHARE = 0.05  # for the singular values that make way for new directions
STATES_SHARE = 0.1  # of what a rounding may drop: the states of single axes that are left out
OVERFLOW = 5.0  # a step is repeated if it puts this multiple of their share in the highest states
TWIN_STATES = 3.0  # the weight of those that the twin leaves out, over the solution's
SPAN_STEPS = 12  # whose tolerances the steps of a whole span share
LEAST_ALLOWANCE, MOST_ALLOWANCE = 0.05, 5.0  # with the last, a step may err as a rounding does
# A step runs in single precision if it is not checked and its rounding may drop the first, or if
# its tolerance is at least the second.
SINGLE_ROUNDING, SINGLE_TOLERANCE = 5e-5, 5e-6
SINGLE_KRYLOV = 5e-8  # the least error of a local exponential in single precision


class ProjectorSplitting(Integrator):
    """A symmetric pair of TDVP sweeps, on one train that holds all the fields.

    A step is two opposite sweeps of h/2, so its local error is O(h³). A checked step also takes
    four sweeps of h/4, keeps their result, and reports the distance between the two. The twin takes
    one sweep a step, in turn in either direction, which is the same method at twice the step.
    """

    order, costly_estimate = 3, True
    first_share = 0.01  # from a product state, each step can add only a few directions

    def joint_core(self, system: System) -> int:
        return joint_core(system.equation, system.grid.order)

    def allowance(self, share: float, spent: float) -> float:
        """Unitary evolution damps no error, so the steps share SPAN_STEPS tolerances by length.

        Once the run's tolerance is `spent`, more exact steps would gain nothing. The factor then
        follows the error so far.
        """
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
        request = request._replace(checked=False, rounding=TWIN_STATES * request.rounding)
        start, backward = self._start(system, trains, request), bool(request.number % 2)
        return self._fields(system, self._swept(system, start, [request.h], request, backward))

    def _measure(self, system: System) -> list[np.ndarray]:
        joint, count = self.joint_core(system), len(system.equation.fields)
        return stacked_measure(system.grid.measure, joint, count)

    def _start(self, system: System, trains: list[Train], request: Request) -> Truncated:
        """One train, less the directions that it does not use: the sweeps choose better ones."""
        train, wanted = stacked(trains, self.joint_core(system)), np.max(request.ranks, axis=0)
        measure, unused = self._measure(system), UNUSED_SHARE * request.tolerance

        def keep(bond: int, values: np.ndarray) -> int:
            return min(rank_for(values, unused * values[0]), int(wanted[bond]))

        return truncate_orthogonal(orthogonalized(train, measure), measure, keep)

    def _fields(self, system: System, train: Train) -> list[Train]:
        return unstacked(train, self.joint_core(system), len(system.equation.fields))

    def _swept(
        self,
        system: System,
        start: Truncated,
        times: list[float],
        request: Request,
        backward: bool = True,
    ) -> Train:
        """The train after a sweep for each of the `times`."""
        roots = [np.sqrt(weights[0])[:, None, None] for weights in self._measure(system)]
        counts = [basis.count for basis in system.grid.bases]

        def weighted(train: Sequence[Array]) -> list[Array]:
            """Cores (n, r, F, r′), whose inner product is the plain sum."""
            return [
                (root * core).reshape(count, -1, *core.shape[1:]).swapaxes(1, 2)
                for root, core, count in zip(roots, train, counts, strict=True)
            ]

        # Only the first core is not orthonormal. It is scaled, lest single precision underflow.
        cores = weighted(start.train)
        length = float(np.linalg.norm(cores[0])) or 1.0
        cores[0] = cores[0] / length
        cores = _sweeps(
            _axis_states(system), cores, weighted(start.centres), times, request, backward
        )
        cores[0] = length * cores[0]
        return [
            core.swapaxes(1, 2).reshape(len(root), core.shape[1], -1) / root
            for root, core in zip(roots, cores, strict=True)
        ]


def _sweeps(
    axes: list[AxisStates],
    cores: list[Array],
    centres: list[Array],
    times: list[float],
    request: Request,
    backward: bool,
) -> list[Array]:
    """Run TDVP sweeps in the DVR of each axis.

    If an axis ends with too much weight in its two highest states, all sweeps are done again with
    more. The errors of the local exponentials, about 4d of them, are taken to add as squares.

    Args:
        axes: The eigenstates of each core's axis.
        cores: The train, as cores (n, r, F, r′) that are scaled by the roots of the weights.
        centres: Each of its cores as the orthogonality centre, which shows the states it needs.
        times: The length of each sweep.
        request: Gives the ranks and the tolerances.
        backward: Whether the first sweep runs from the last core to the first.

    Returns:
        The cores after the sweeps, on the nodes and scaled as before.
    """
    ranks, root = np.max(request.ranks, axis=0).tolist(), math.sqrt(len(cores))
    left_out = STATES_SHARE * request.rounding / root
    local = KRYLOV_SHARE * request.tolerance / (2 * root)
    dtype: type = np.complex128
    unchecked = not request.checked and request.rounding >= SINGLE_ROUNDING
    if unchecked or request.tolerance >= SINGLE_TOLERANCE:
        dtype, local = np.complex64, max(local, SINGLE_KRYLOV)
    counts = [axis.count_for(core, left_out) for axis, core in zip(axes, centres, strict=True)]
    while True:
        bases = [axis.dvr(count, dtype) for axis, count in zip(axes, counts, strict=True)]
        reduced = [
            core if basis.functions is None else apply_to_core(core, adjoint(basis.functions))
            for basis, core in zip(bases, cores, strict=True)
        ]
        swept = tdvp.sweeps([basis.site for basis in bases], reduced, ranks, times, local, backward)
        lacking = {
            k: count
            for k, count in enumerate(counts)
            if count and axes[k].highest_weight(count, swept.centres[k]) > OVERFLOW * left_out
        }
        if not lacking:
            return [
                core if basis.functions is None else apply_to_core(core, basis.functions)
                for basis, core in zip(bases, swept.train, strict=True)
            ]
        for k, count in lacking.items():
            counts[k] = axes[k].count_for(centres[k], left_out, count + 1)


@lru_cache(maxsize=4)
def _axis_states(system: System) -> list[AxisStates]:
    return [
        AxisStates(AxisOperator(system.equation, system.grid, k, projector))
        for k, projector in enumerate(system.spaces[0].projectors)
    ]
