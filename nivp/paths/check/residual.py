"""The residuals of a solution, summed along each path."""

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
    """Σ W r Δt along each path, with the misfits of the start, the events and the walls.

    Where the solution lies on a bound, the bound takes the equation's place and its error is only
    its distance from it. So a path ends there, as in optimal stopping.

    Args:
        derivatives: The reader of the interpolant.
        samples: The paths.
        touching: The distance within which the solution is taken to lie on a bound.
    """
    weights = samples.weights * samples.lengths[:, None]
    alive = np.nonzero(weights)
    x, t, within = samples.x[alive], samples.t[alive], samples.intervals[alive[0]]
    found = derivatives.residual(x, t, within)
    terms, remainders = np.zeros((2, *weights.shape))
    terms[alive] = weights[alive] * found.residual
    remainders[alive] = np.abs(weights[alive]) * found.remainder
    jumps = samples.jumps + _wall_misfits(derivatives, samples)
    if bounds := derivatives.pde.bounds.get(derivatives.field):
        stops = np.zeros(weights.shape, bool)
        stops[alive] = _held(derivatives, bounds, x, within, found.residual, touching)
        breach = clipped(bounds, found.values, list(x.T), t, np) - found.values
        terms[alive] = np.where(stops[alive], samples.weights[alive] * breach, terms[alive])
        remainders[stops] = np.abs(samples.weights[stops]) * touching
        stopped = np.logical_or.accumulate(np.pad(stops, ((1, 0), (0, 0))), axis=0)
        jumps[stopped], terms[stopped[:-1]], remainders[stopped[:-1]] = 0.0, 0.0, 0.0
    return Sums(terms.sum(axis=0) + jumps.sum(axis=0), remainders.sum(axis=0))


def _held(
    derivatives: Derivatives,
    bounds: Bounds,
    x: np.ndarray,
    within: np.ndarray,
    residual: np.ndarray,
    touching: float,
) -> np.ndarray:
    """Whether a bound holds the solution at each of the points (n, d).

    It does if the solution touches it at one end of the interval, so that the free boundary passes.
    If it touches at both, it does unless the equation pulls it away.
    """
    interpolant, held = derivatives.interpolant, np.zeros(len(x), bool)
    ends = np.array([(each.early, each.late) for each in interpolant.intervals])[within].T
    values = interpolant.read(np.vstack([x, x]), ends.ravel(), np.tile(within, 2), [()]).values
    for bound, inward in zip(bounds, (1, -1), strict=True):
        if bound:
            limits = [at_points(bound, list(x.T), t) for t in ends]
            early, late = inward * (values.reshape(2, -1) - limits) <= touching
            held |= (early != late) | (early & late & (inward * residual <= 0))
    return held


def _wall_misfits(derivatives: Derivatives, samples: Samples) -> np.ndarray:
    """(S + 1, n): each contact's factor times g − αv − βv′, by the sample that comes next."""
    misfits = np.zeros(samples.jumps.shape)
    by_wall: dict[tuple[int, int], list[Contact]] = {}
    for contact in samples.contacts:
        if len(contact.paths):
            by_wall.setdefault((contact.axis, id(contact.condition)), []).append(contact)
    edges = np.array([each.late for each in derivatives.interpolant.intervals])
    for contacts in by_wall.values():
        axis, condition = contacts[0].axis, contacts[0].condition
        x, t = _joined(contacts, "x"), _joined(contacts, "t")
        within = np.minimum(np.searchsorted(edges, t), len(edges) - 1)
        orders = [(axis,) * order for order in range(len(condition.weights))]
        met = (
            np.array(condition.weights) @ derivatives.interpolant.read(x, t, within, orders).values
        )
        misfit = at_points(condition.value, list(x.T), t) - met
        rows = np.concatenate([np.full(len(each.paths), each.sample) for each in contacts])
        np.add.at(misfits, (rows, _joined(contacts, "paths")), _joined(contacts, "factor") * misfit)
    return misfits


def _joined(contacts: Sequence[Contact], member: str) -> np.ndarray:
    return np.concatenate([getattr(each, member) for each in contacts])
