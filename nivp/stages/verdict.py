"""Whether a solution meets its tolerance and is to be trusted, in sentences for its reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nivp.problem.features import find_features
from nivp.problem.features.intervals import Ranges, largest
from nivp.problem.language.trees import TIME, ZERO, jets, substitute
from nivp.problem.model import Pde
from nivp.solver.snapshot import Snapshot

SLACK = 3.0  # an error estimate may be this many times too low
LEAST_LIMIT, LIMIT = 0.01, 0.1  # bounds on the error at which trust ends, whatever the tolerance

_REMEDY = "Try `preset: accurate`, a lower `tolerance` or a shorter time."
_PROBES = 4096


@dataclass(frozen=True)
class Verdict:
    error: float  # the worst of the times after the start
    measured: bool  # whether that is from the reference, and not the estimate
    tolerance: float | None
    doubt: str | None  # why the solution is not to be trusted

    @property
    def met(self) -> bool | None:
        return None if self.tolerance is None else not self.doubt and self.error <= self.tolerance

    def __str__(self) -> str:
        kind = "relative error" if self.measured else "estimated relative error"
        asked = f"a tolerance of {self.tolerance:.2g}" if self.tolerance else "no tolerance set"
        figures = f"the {kind} reaches {self.error:.1e}, with {asked}."
        if self.doubt:
            return f"This solution is NOT TO BE TRUSTED: {self.doubt} In all, {figures}"
        if self.met is None:
            return figures.capitalize()
        return f"The tolerance is {'met' if self.met else 'NOT MET'}: {figures}"


def judge(
    pde: Pde,
    snapshots: Sequence[Snapshot],
    estimate: Sequence[float],
    tolerance: float | None,
    errors: Mapping[str, Sequence[float]] | None = None,
    own_error: float | None = None,
) -> Verdict:
    """The verdict, from the estimate and any errors against a reference with this own error.

    The start time is not judged. No network fits a jump, which diffusion removes at once, and an
    error that lasts shows at the later times. A difference within twice the reference's own error
    is no measurement, and only caps the estimate.
    """
    times, guess = (
        [pde.user_time(each.time) for each in snapshots[1:]],
        np.array(estimate[1:], float),
    )
    known, measured, own = guess, np.zeros(len(times), bool), own_error or 0.0
    if errors:
        gaps = np.max([series[1:] for series in errors.values()], axis=0)
        measured = ~(gaps < 2 * own)
        known = np.where(measured, gaps, np.minimum(guess, gaps + own))
        known = np.maximum(known, [pde.smoothing(each.time) for each in snapshots[1:]])
    limit = float(np.clip(SLACK * (tolerance or LEAST_LIMIT), LEAST_LIMIT, LIMIT))
    doubt = None
    if (over := ~(known <= limit)).any():
        first = over.argmax()
        subject = "its error against the reference" if measured[first] else "its error estimate"
        doubt = f"{subject} {_passes(limit, times[first], known)}. {_REMEDY}"
    elif (over := ~(guess <= LIMIT)).any():
        doubt = f"its error estimate {_passes(LIMIT, times[over.argmax()], guess)}. {_REMEDY}"
    elif (over := known > np.maximum(SLACK * (guess + own), tolerance or 1e-10)).any():
        first = over.argmax()
        doubt = (
            f"at t = {times[first]:.6g} it differs from the reference by {known[first]:.1e}, far "
            f"more than its estimate, {guess[first]:.1e}, and the reference's own error, "
            f"{own:.1e}, allow. One of the two has missed something."
        )
    if _ignores_forcing(pde, snapshots):
        doubt = (
            "it stays zero, although a source or a boundary value is not zero. That may be too "
            "narrow or too brief for the network: widen it, or shrink the box."
        )
    worst = known.argmax()
    return Verdict(float(known[worst]), bool(measured[worst]), tolerance, doubt)


def _passes(limit: float, time: float, errors: np.ndarray) -> str:
    worst = f"reaches {errors.max():.0%}" if np.isfinite(errors).all() else "is not finite"
    return f"passes {100 * limit:.2g}% by t = {time:.6g} and {worst}"


def _ignores_forcing(pde: Pde, snapshots: Sequence[Snapshot]) -> bool:
    """Whether the solution starts at zero and is still nothing beside what drives it."""
    if any(start.tree is not ZERO for start in pde.initial.values()):
        return False
    box = {k: (axis.low, axis.high) for k, axis in enumerate(pde.axes)}
    ranges, span = Ranges(box | {TIME: (pde.start, pde.end)}), pde.end - pde.start
    sources = [substitute(f, dict.fromkeys(jets(f), ZERO)) for f in pde.rate.trees.values()]
    conditions = [c for pairs in pde.sides.values() for pair in pairs for s in pair for c in s]
    sizes = [span * largest(ranges(source)) for source in sources]
    sizes += [largest(ranges(c.value.tree)) / sum(map(abs, c.weights)) for c in conditions]
    if not any(sizes):
        return False
    nothing = 1e-30 * max((size for size in sizes if np.isfinite(size)), default=0.0)
    rng = np.random.default_rng(0)
    cells = [(each.edges[1:] + each.edges[:-1]) / 2 for each in find_features(pde).axes]
    points = np.stack([rng.choice(middles, _PROBES) for middles in cells], axis=1)
    values = (field for each in reversed(snapshots) for field in each.values(points).values())
    return all(np.abs(field).max() <= nothing for field in values)


def weak_reference(own_error: float | None, errors: Mapping[str, Sequence[float]]) -> bool:
    """Whether the reference is too coarse to measure the error."""
    worst = max((max(values[1:]) for values in errors.values()), default=np.inf)
    return own_error is not None and own_error >= max(worst / 2, 1e-12)
