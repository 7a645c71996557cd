"""The check along paths, of the states that a run has left."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from itertools import groupby

import numpy as np

from nivp.paths.check.estimate import Check, Cost, Finding
from nivp.paths.check.scope import Inapplicable, require_paths
from nivp.problem.analysis.probes import at_points, scatter
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.sampling.quadrature import GRID_DIMENSIONS
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.solver.snapshot import Snapshot
from nivp.solver.trail import MOST_STATES, unpacked

SHARE, LEAST_SECONDS = 0.08, 0.15  # of the solve's nominal seconds, for the first pass
QUADRATURE = 2048  # points for the solution's norm, among which the paths start
# The solution is taken to be known as far as paths get with this many times the fit's tolerance,
# within these limits.
REACH, CHANCES = 100.0, (1e-4, 0.05)


def obstacle_to_check(pde: Pde, settings: Settings) -> str | None:
    """Why a run cannot be checked along paths, if that is known before it starts."""
    if settings.network.kind == "mlp" and settings.network.activation == "relu":
        return "a network with relu has kinks"
    try:
        require_paths(pde)
    except Inapplicable as reason:
        return str(reason)
    return None


def checked(pde: Pde, settings: Settings, last: Tree, segments: Sequence[Tree]) -> Tree:
    """The snapshot at the end of a run, with what the check found under `path_check`.

    That holds the members of a `Finding`, or else the reason why the check was `skipped`. The error
    estimate is raised to the measured error if it lies below the range that was found.

    Args:
        pde, settings: Of the run.
        last: Its last snapshot.
        segments: The summary of each of its segments.
    """
    try:
        with np.errstate(all="ignore"):
            found = _finding(pde, settings, last, segments)
    except Inapplicable as reason:
        return last | {"path_check": {"skipped": str(reason)}}
    estimate = last["error_estimate"]
    raised = found.least > estimate
    return last | {
        "path_check": asdict(found) | {"raised_estimate": raised},
        "error_estimate": found.error if raised else estimate,
    }


def _finding(pde: Pde, settings: Settings, last: Tree, segments: Sequence[Tree]) -> Finding:
    if reason := obstacle_to_check(pde, settings):
        raise Inapplicable(reason)
    trails = [summary.get("trail") for summary in segments]
    trees = [state for trail in trails if trail for state in unpacked(trail)]
    stages = {tree["events"] for tree in trees}
    if not all(trails) or len(stages) <= sum(len(event.times) for event in pde.events):
        raise Inapplicable("the run did not keep its states between the saved times")
    states = [Snapshot(last | tree, lambda: pde) for tree in _thinned(pde, trees)]
    end = states[-1]
    if pde.dimension <= GRID_DIMENSIONS:
        points, shares = end.quadrature(QUADRATURE, settings.seed)
    else:
        points, shares = scatter(pde.axes, QUADRATURE).T, np.ones(QUADRATURE)
    if pde.region:
        inside = at_points(pde.region.level, list(points.T), 0.0) > 0
        points, shares = points[inside], shares[inside]
        if not inside.any():
            raise Inapplicable("the region fills too little of the box")
    call, value = end.ansatz.reading_cost(end.frozen, ((),))
    partials = end.ansatz.reading_cost(end.frozen, tuple(axes for _, axes in pde.partials))[1]
    expected = max(last["error_estimate"], 0.0)
    chance = float(np.clip(REACH * settings.fit.tolerance, *CHANCES))
    check = Check(pde, states, points, shares, Cost(call, value, partials), expected, chance)
    seconds = LEAST_SECONDS + SHARE * segments[-1]["work"]
    return check.run(seconds, partial(stream, settings.seed, "path check"))


def _thinned(pde: Pde, trees: list[Tree]) -> list[Tree]:
    """The states that an interpolant takes, and not too many if there are many segments.

    One that follows an event at once is left out, unless it is the last of the run.
    """
    kept: list[Tree] = []
    stride = -(-len(trees) // (2 * MOST_STATES))
    for _, group in groupby(trees, lambda tree: tree["events"]):
        begins = kept[-1]["time"] if kept else pde.start
        piece = {tree["time"]: tree for tree in group if tree["time"] > begins or tree is trees[-1]}
        kept += list(piece.values())[::-stride][::-1]
    return kept
