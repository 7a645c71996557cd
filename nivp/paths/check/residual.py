"""The Feynman-Kac sum of a solution's residuals along each random path.

The package's docstring derives it. Here v is the computed solution, interpolated in time, and r =
F(v) − v_t is its residual. Each of n paths is sampled once in each of S cells of time, from the end
back to the start. Its weight W is the exponential of the reaction rate's integral so far.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivp.paths.check.derivatives import Derivatives
from nivp.paths.check.walk import Contact, Samples
from nivp.problem.analysis.probes import at_points
from nivp.problem.assembly.bounds import clipped
from nivp.problem.model import Bounds


class Sums(NamedTuple):
    """Each member is (n,), for n paths."""

    errors: np.ndarray  # whose mean over the paths from a point is the error there
    remainders: np.ndarray  # whose mean is about what the linearisation leaves out


def summed(derivatives: Derivatives, samples: Samples, touching: float) -> Sums:
    """Sum up each path's estimate of the error u − v at the point where it sets out.

        error = Σₛ Wₛ r(Xₛ, tₛ) Δtₛ + Σ W · misfit

    A misfit is what v lacks of the initial condition, of an event's result or of a boundary
    condition, where the path meets one of these.

    Where the solution lies on a bound, the bound takes the equation's place and its error is only
    its distance from it. So a path ends there, as in optimal stopping, and its last term is W times
    the change that would bring v within the bounds.

    Args:
        derivatives: Evaluates v and r at any points.
        samples: The paths' positions (S, n, d), times and weights (S, n), and what they met.
        touching: The distance within which the solution is taken to lie on a bound.

    Returns:
        For each path, that sum, and the like sum of |W| Δt times the size of the nonlinear terms
        that the formula leaves out.
    """
    weights = samples.weights * samples.lengths[:, None]
    alive = np.nonzero(weights)
    x, t, intervals = samples.x[alive], samples.t[alive], samples.intervals[alive[0]]
    residuals = derivatives.residual(x, t, intervals)
    terms, remainders = np.zeros((2, *weights.shape))
    terms[alive] = weights[alive] * residuals.residual
    remainders[alive] = np.abs(weights[alive]) * residuals.remainder
    misfits = samples.jumps + _wall_misfits(derivatives, samples)
    if bounds := derivatives.pde.bounds.get(derivatives.field):
        on_bound = np.zeros(weights.shape, bool)
        on_bound[alive] = _bound_is_active(
            derivatives, bounds, x, intervals, residuals.residual, touching
        )
        to_bound = clipped(bounds, residuals.values, list(x.T), t, np) - residuals.values
        terms[alive] = np.where(on_bound[alive], samples.weights[alive] * to_bound, terms[alive])
        remainders[on_bound] = np.abs(samples.weights[on_bound]) * touching
        # Row s says whether the path stopped before sample s, so the stopping sample still counts.
        stopped = np.logical_or.accumulate(np.pad(on_bound, ((1, 0), (0, 0))), axis=0)
        misfits[stopped], terms[stopped[:-1]], remainders[stopped[:-1]] = 0.0, 0.0, 0.0
    return Sums(terms.sum(axis=0) + misfits.sum(axis=0), remainders.sum(axis=0))


def _bound_is_active(
    derivatives: Derivatives,
    bounds: Bounds,
    x: np.ndarray,
    intervals: np.ndarray,
    residual: np.ndarray,
    touching: float,
) -> np.ndarray:
    """Whether a bound, and not the equation, governs the solution at each of m points.

    It does if the solution touches it at just one end of the interpolant's interval of time, since
    the free boundary then passes the point. If it touches at both, it does unless the equation
    pulls the solution away.

    Args:
        derivatives: Evaluates v.
        bounds: The lower and the upper bound, either of which may be missing.
        x: The points, (m, d).
        intervals: The index of each point's interval, (m,).
        residual: r at each point, (m,).
        touching: The distance within which v touches a bound.

    Returns:
        Booleans, (m,).
    """
    interpolant, held = derivatives.interpolant, np.zeros(len(x), bool)
    ends = np.array([(each.early, each.late) for each in interpolant.intervals])[intervals].T
    values = interpolant.read(np.vstack([x, x]), ends.ravel(), np.tile(intervals, 2), [()]).values
    for bound, inward in zip(bounds, (1, -1), strict=True):
        if bound:
            limits = [at_points(bound, list(x.T), t) for t in ends]
            touches_early, touches_late = inward * (values.reshape(2, -1) - limits) <= touching
            held |= (touches_early != touches_late) | (
                touches_early & touches_late & (inward * residual <= 0)
            )
    return held


def _wall_misfits(derivatives: Derivatives, samples: Samples) -> np.ndarray:
    """What the boundary conditions αu + β ∂u/∂xₖ = g add to the paths' sums.

    Each contact with a wall adds g − αv − β ∂v/∂xₖ, times a factor that walk.py has found from the
    path's weight and the kind of the wall.

    Returns:
        An array (S + 1, n), whose row s has the contacts between samples s − 1 and s.
    """
    misfits = np.zeros(samples.jumps.shape)
    by_wall: dict[tuple[int, int], list[Contact]] = {}
    for contact in samples.contacts:
        if len(contact.paths):
            by_wall.setdefault((contact.axis, id(contact.condition)), []).append(contact)
    interval_ends = np.array([each.late for each in derivatives.interpolant.intervals])
    for contacts in by_wall.values():
        axis, condition = contacts[0].axis, contacts[0].condition
        x, t = _concatenated(contacts, "x"), _concatenated(contacts, "t")
        intervals = np.minimum(np.searchsorted(interval_ends, t), len(interval_ends) - 1)
        orders = [(axis,) * order for order in range(len(condition.weights))]
        left_side = (
            np.array(condition.weights)
            @ derivatives.interpolant.read(x, t, intervals, orders).values
        )
        misfit = at_points(condition.value, list(x.T), t) - left_side
        rows = np.concatenate([np.full(len(each.paths), each.sample) for each in contacts])
        np.add.at(
            misfits,
            (rows, _concatenated(contacts, "paths")),
            _concatenated(contacts, "factor") * misfit,
        )
    return misfits


def _concatenated(contacts: Sequence[Contact], member: str) -> np.ndarray:
    return np.concatenate([getattr(each, member) for each in contacts])
