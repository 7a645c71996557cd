"""The error of one step, relative to the sizes of the fields."""

import math
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train.adaptation import size_of, smoothing
from nivp.ansatz.tensor_train.fitting import LEAST_SIZE
from nivp.ansatz.tensor_train.integrator import Integrator, Request, Step
from nivp.ansatz.tensor_train.memory import Memory
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, apply_to_cores, inner
from nivp.progress import Tree

LEAST_SIZE_RATIO = 0.3  # of the size that errors are measured against, to that of the step before
# Where the error of a step costs a further one, it is found at every so many steps, and whenever
# they have grown by this factor. In between it is taken to follow the step's order.
CHECK_EVERY, CHECK_GROWTH = 16, 1.6


class Trial(NamedTuple):
    """A step before it is rounded."""

    trains: list[Train]  # with the lifts of their boundary data
    sizes: list[float]
    errors: list[Train] | None  # as far as diffusion leaves them; see `smoothing`
    error: float  # the largest, relative to the sizes
    doubled: Tree | None  # see `Memory`


def is_checked(kept: Memory, integrator: Integrator, h: float) -> bool:
    """Whether the next step is to estimate its error."""
    last = kept.doubled
    if not (last and integrator.costly_estimate):
        return True
    return kept.draw >= last["draw"] + CHECK_EVERY or h > CHECK_GROWTH * last["step"]


def assess_step(
    step: Step, system: System, integrator: Integrator, request: Request, kept: Memory
) -> Trial:
    """Add the lifts of the boundary data, and find the fields' sizes and the step's error.

    The error is the largest hypot(‖e‖, other error) / size of any unknown, for the difference e
    from the embedded method. For a step that is not checked, it is extrapolated from the last
    checked one, as h to the power of the integrator's order.

    Raises:
        FloatingPointError: If the fields are not finite.
    """
    grid, t, errors = system.grid, request.t + request.h, step.errors
    lifted = system.with_lift(step.trains, t)
    if integrator.joint_core(system) is None:
        # A field that passes through zero is not held to the digits of nothing.
        # But all that `normalize` takes out comes back, and the errors with it.
        shrinking = 0.0 if system.equation.pde.normalize else LEAST_SIZE_RATIO
        least = np.maximum(kept.floors, shrinking * np.array(kept.sizes))
        sizes = np.maximum([size_of(u, grid) for u in lifted], least).tolist()
    else:  # the parts of one wave function, whose mean is as much information as the rest
        length = math.sqrt(sum(abs(inner(u, u, grid.measure)) for u in lifted))
        sizes = [max(length, LEAST_SIZE)] * len(lifted)
    if not np.isfinite(sizes).all():
        raise FloatingPointError("the step is not finite")
    if errors and (later := smoothing(system, t, kept.rough_until)):
        errors = list(map(apply_to_cores, errors, later))
    lengths = [math.sqrt(abs(inner(e, e, grid.measure))) for e in errors or ()]
    error = float(np.max(np.hypot(lengths or 0.0, step.other_errors) / sizes))
    doubled = kept.doubled
    if doubled and not request.checked:
        error = doubled["error"] * (request.h / doubled["step"]) ** integrator.order
    elif integrator.costly_estimate:
        doubled = {"draw": kept.draw, "step": request.h, "error": error}
    return Trial(lifted, sizes, errors, error, doubled)


def error_per_change(
    trial: Trial, before: list[Train], after: list[Train], system: System
) -> float:
    """A step's error over the norm of the change that it made, both relative to the sizes.

    It is reported in place of the residual |u_t − f| / |f|, which a train does not compute.
    """
    measure, sizes = system.grid.measure, np.array(trial.sizes)
    changes = [
        abs(inner(u, u, measure) + inner(v, v, measure) - 2 * inner(u, v, measure).real)
        for u, v in zip(before, after, strict=True)
    ]
    change = math.sqrt(np.sum(changes / sizes / sizes))
    return trial.error / change if change else 0.0
