"""Whether a solution meets its tolerance and is to be trusted, in sentences for its reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.features.intervals import Ranges, largest
from nivp.problem.language.trees import TIME, ZERO, jets, substitute
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.solver.snapshot import Snapshot
from nivp.stages.smallness import smallness
from nivp.stages.user_time import retimed
from nivp.stepping.schedule import SIMULTANEOUS

SLACK = 3.0  # an error estimate may be this many times too low
LEAST_LIMIT, LIMIT = 0.01, 0.1  # bounds on the error at which trust ends, whatever the tolerance
# A network has not followed the equation if its residual is above the first at the second share of
# the saved times.
LARGE_RESIDUAL, MOST_TIMES = 0.5, 0.75
AT_REST = 1e-3  # the relative change over the span, at the present rate, that counts as none

_REMEDY = "Try `preset: accurate`, a lower `tolerance` or a shorter time."
_PROBES = 4096


@dataclass(frozen=True)
class Comparison:
    """With a reference: by field the relative error at each saved time, and the reference's own."""

    errors: Mapping[str, Sequence[float]] = field(default_factory=dict)
    own_error: float | None = None
    converged: bool = True
    own_errors: np.ndarray | None = None  # by time, if the reference gives them


@dataclass(frozen=True)
class Verdict:
    error: float  # the worst of the times after the start
    measured: bool  # whether that is from the reference, and not the estimate
    tolerance: float | None
    doubt: str | None  # why the solution is not to be trusted
    checked_by: tuple[str, ...] = ("estimate",)
    remarks: tuple[str, ...] = ()  # sentences on what the verdict rests on

    @property
    def met(self) -> bool | None:
        return None if self.tolerance is None else not self.doubt and self.error <= self.tolerance

    def __str__(self) -> str:
        kind = "relative error" if self.measured else "estimated relative error"
        asked = f"a tolerance of {self.tolerance:.2g}" if self.tolerance else "no tolerance set"
        figures = f"the {kind} reaches {self.error:.1e}, with {asked}."
        if self.doubt:
            first = f"This solution is NOT TO BE TRUSTED: {self.doubt} In all, {figures}"
        elif self.met is None:
            first = figures.capitalize()
        else:
            first = f"The tolerance is {'met' if self.met else 'NOT MET'}: {figures}"
        return " ".join([first, *self.remarks])


def judge(
    pde: Pde, trees: Sequence[Tree], tolerance: float | None, comparison: Comparison | None = None
) -> Verdict:
    """The verdict on the snapshots of a run.

    The start is not judged, nor is the time of an event short of the end. No network fits a jump,
    which diffusion removes at once, and an error that lasts shows at the later times. A bad verdict
    is reconsidered with the fields' sizes, since a relative error says little near zero.
    """
    comparison, snapshots = comparison or Comparison(), [Snapshot(t, lambda: pde) for t in trees]
    verdict = _judged(pde, trees, tolerance, comparison, {})
    if verdict.doubt or verdict.met is False:
        verdict = _judged(pde, trees, tolerance, comparison, smallness(pde, snapshots))
    if _ignores_forcing(pde, snapshots):
        doubt = (
            "it stays zero, although a source or a boundary value is not zero. That may be too "
            "narrow or too brief for the network: widen it, or shrink the box."
        )
        return replace(verdict, doubt=doubt)
    return verdict


def _judged(
    pde: Pde,
    trees: Sequence[Tree],
    tolerance: float | None,
    comparison: Comparison,
    factors: Mapping[str, np.ndarray],
) -> Verdict:
    """`factors` turn a field's relative errors into ones relative to a size that means something.

    A difference within twice the reference's own error is no measurement, and only caps the
    estimate. The estimate is that of the worst field, whichever it is. So it meets the tolerance
    only under the largest factor, and condemns a run only under the least.
    """
    later, ones = _judged_times(pde, trees), np.ones(len(trees))
    owns = (comparison.own_error or 0.0) if comparison.own_errors is None else comparison.own_errors
    judged, own = [trees[k] for k in later], (owns * ones)[later]
    times = [pde.user_time(tree["time"]) for tree in judged]
    estimate = np.array([tree["error_estimate"] for tree in trees], float)
    eased = estimate * np.array(list(factors.values()) or [ones])
    guess, mildest = eased.max(axis=0)[later], eased.min(axis=0)[later]
    known, least, measured = guess, mildest, np.zeros(len(times), bool)
    if comparison.errors:
        series = [factors.get(name, ones) * each for name, each in comparison.errors.items()]
        gaps, measured = np.max(series, axis=0)[later], ~(np.max(series, axis=0)[later] < 2 * own)
        kernels = [pde.smoothing(tree["time"]) for tree in judged]
        known, least = (
            np.maximum(np.where(measured, gaps, np.minimum(each, gaps + own)), kernels)
            for each in (guess, mildest)
        )
    limit = float(np.clip(SLACK * (tolerance or LEAST_LIMIT), LEAST_LIMIT, LIMIT))
    paths = trees[-1].get("path_check", {})
    # Each of these could have shown an error that ends the trust.
    by_reference = bool(comparison.errors) and bool(measured[-1] or own[-1] < limit)
    by_paths = paths.get("raised_estimate", False) or paths.get("most", np.inf) <= limit
    if paths.get("raised_estimate") and not (measured[-1] and own[-1] < (tolerance or limit)):
        known[-1] = least[-1] = max(known[-1], guess[-1])  # a poor reference does not cap it

    doubt = None
    if (over := ~(least <= limit)).any():
        first = over.argmax()
        subject = "its error against the reference" if measured[first] else "its error estimate"
        if first == len(times) - 1 and paths.get("raised_estimate") and not measured[first]:
            subject = "its error along paths"
        doubt = f"{subject} {_passes(limit, times[first], least)}. {_REMEDY}"
    elif (over := ~(mildest <= LIMIT)).any():
        doubt = f"its error estimate {_passes(LIMIT, times[over.argmax()], mildest)}. {_REMEDY}"
    elif (over := known > np.maximum(SLACK * (guess + own), tolerance or 1e-10)).any():
        first = over.argmax()
        doubt = (
            f"at t = {times[first]:.6g} it differs from the reference by {known[first]:.1e}, far "
            f"more than its estimate, {guess[first]:.1e}, and the reference's own error, "
            f"{own[first]:.1e}, allow. One of the two has missed something."
        )
    elif not (by_reference or by_paths) and _does_not_follow(pde, judged):
        doubt = (
            "its residual stayed near 1, so the network did not follow the equation, and nothing "
            f"independent confirms the result. {_REMEDY}"
        )
    if reason := next((tree["doubt"] for tree in trees if tree.get("doubt")), None):
        doubt = retimed(pde, reason)
    worst = known.argmax()
    grounds = {"reference": by_reference, "paths": by_paths, "estimate": True}
    return Verdict(
        float(known[worst]),
        bool(measured[worst]),
        tolerance,
        doubt,
        tuple(name for name, holds in grounds.items() if holds),
        _remarks(paths if by_paths else {}, tolerance or limit, by_reference, comparison.converged),
    )


def _judged_times(pde: Pde, trees: Sequence[Tree]) -> list[int]:
    """The indices of the last saved time, and of the others that follow no jump at once."""
    instants = np.array([pde.start, *(time for event in pde.events for time in event.times)])
    near = SIMULTANEOUS * (pde.end - pde.start)
    calm = [k for k, tree in enumerate(trees[:-1]) if np.abs(instants - tree["time"]).min() > near]
    return [*calm, len(trees) - 1]


def _remarks(paths: Tree, tolerance: float, by_reference: bool, converged: bool) -> tuple[str, ...]:
    found = []
    if paths.get("raised_estimate"):
        found.append(
            f"A check along paths measured {paths['error']:.1e} where the solver ends, which is "
            "more than the solver's own estimate."
        )
    elif paths and paths["most"] <= tolerance:
        found.append(
            f"A check along paths finds at most {paths['most']:.1e} where the solver ends."
        )
    elif paths and not by_reference:
        found.append(
            "A check along paths is too coarse to confirm that. It rules out only errors above "
            f"about {paths['most']:.0e} where the solver ends."
        )
    elif not by_reference:
        found.append("That rests on the solver's own estimate alone.")
    if not converged:
        found.append(
            "The reference failed to converge, which is a warning sign: the problem may be ill "
            "posed, or have detail that no method here resolves."
        )
    return tuple(found)


def _passes(limit: float, time: float, errors: np.ndarray) -> str:
    worst = f"reaches {errors.max():.0%}" if np.isfinite(errors).all() else "is not finite"
    return f"passes {100 * limit:.2g}% by t = {time:.6g} and {worst}"


def _does_not_follow(pde: Pde, trees: Sequence[Tree]) -> bool:
    """Whether the residual stayed near 1, of a rate that is large enough to matter.

    At rest the rate is only the error of its own computation, and no network follows that.
    """
    residuals = np.array([tree.get("residual") or 0.0 for tree in trees])
    paces = np.array([tree.get("pace", 0.0) for tree in trees])
    large = (residuals > LARGE_RESIDUAL) & (paces * (pde.end - pde.start) > AT_REST)
    return not pde.steady and bool(large.mean() >= MOST_TIMES)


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
    worst = max((max(values[1:] or values) for values in errors.values()), default=np.inf)
    return own_error is not None and own_error >= max(worst / 2, 1e-12)
