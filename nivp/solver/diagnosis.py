"""Why a run cannot go on, from the solution that it has reached."""

import math
from collections.abc import Callable

import numpy as np

from nivp.errors import SolverError
from nivp.paths.axes import open_faces
from nivp.paths.diffusion import diffusion_of, has_paths
from nivp.problem.analysis.probes import at_points, point_text, scatter_within, state_at_start
from nivp.problem.analysis.shocks import SHOCK, steepening_axes
from nivp.problem.language.program import Program
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde
from nivp.solver.snapshot import Snapshot

PROBES = 2048
BLOWN_UP = 100.0  # the growth of the largest value from which on a blow-up is suspected
# The slope of a front that may be a shock, in the field's range over the axis's length.
STEEP = 20.0
STIFF = 1e3  # the span, in times of the fastest term, from which on that is named as the cause
NEGATIVE = 1e-3  # the share of a diffusivity's greatest size by which it must be below zero


def likely_cause(pde: Pde, snapshot: Callable[[], Snapshot]) -> str | None:
    """Sentences with a cause that the solution shows and its remedy, or None if it shows none."""
    x = scatter_within(pde, PROBES).T
    try:
        with np.errstate(all="ignore"):
            reached = snapshot()
            found = (sign(pde, reached, x) for sign in (_blow_up, _negative_diffusion, _shock))
            return next(filter(None, found), None) or _singular_coefficient(pde)
    except (ArithmeticError, ValueError, SolverError):  # the solution is past reading
        return None


def stiffness(pde: Pde) -> str | None:
    """Sentences on a term that acts far faster than the span, if there is one."""
    rate = fastest_rate(pde)
    if not (ratio := rate * (pde.end - pde.start)) > STIFF:
        return None
    return (
        f"The equation is stiff: its fastest term acts within {1 / rate:.1e}, and the span is "
        f"{ratio:.0e} times that. Shorten `time` or raise `tolerance`. If only the state that it "
        "settles in matters, try `time: steady`."
    )


def fastest_rate(pde: Pde) -> float:
    """The typical rate of the fastest term, on a change as wide as the box, at the start."""
    x, rates = list(scatter_within(pde, PROBES // 8)), [0.0]
    with np.errstate(all="ignore"):
        slopes = pde.rate.jacobian(state_at_start(pde, x), x, pde.start, np)
    for (name, (of, axes)), slope in slopes.items():
        if name == of and np.isfinite(size := np.median(np.abs(slope))):
            rates.append(size / math.prod(pde.axes[k].high - pde.axes[k].low for k in axes))
    return float(max(rates))


def _blow_up(pde: Pde, reached: Snapshot, x: np.ndarray) -> str | None:
    values = reached.values(x)
    now = max(np.abs(values[name]).max() for name in pde.fields)
    first = max(np.abs(at_points(pde.initial[n], list(x.T), pde.start)).max() for n in pde.fields)
    # In many dimensions the probes miss a narrow start, and then find it as it spreads.
    if pde.linear or not now > BLOWN_UP * first > 0:
        return None
    return (
        f"The solution has grown from {first:.2g} to {now:.2g}, so it probably blows up. End the "
        "run sooner, or check the signs of the nonlinear terms."
    )


def _negative_diffusion(pde: Pde, reached: Snapshot, x: np.ndarray) -> str | None:
    for name in pde.fields if has_paths(pde) else ():
        trees = diffusion_of(pde, name).trees
        along = Program({k: trees[k, k] for k in range(pde.dimension) if (k, k) in trees})
        if not {field for field, _ in along.partials} <= set(reached.fields):
            continue
        partials = reached.partials(x, along.partials) if along.partials else {}
        for k, values in along(partials, list(x.T), reached.time, np).items():
            values = np.broadcast_to(values, len(x))
            if values.min() < -NEGATIVE * np.abs(values).max():
                return (
                    f"The diffusion of {name} along {pde.axes[k].name} is negative at "
                    f"{point_text(pde, x.T, values.argmin())}, so the problem is ill posed there. "
                    "Check its sign, or keep it positive with `max`."
                )
    return None


def _shock(pde: Pde, reached: Snapshot, x: np.ndarray) -> str | None:
    """Only a front within the box counts. Trouble beyond an open face is not cured by viscosity."""
    values = reached.values(x)
    for k in steepening_axes(pde):
        axis = pde.axes[k]
        slopes = reached.partials(x, [(name, (k,)) for name in pde.fields])
        for (name, _), slope in slopes.items():
            if np.abs(slope).max() * (axis.high - axis.low) > STEEP * np.ptp(values[name]) > 0:
                place = point_text(pde, x.T, np.abs(slope).argmax())
                return f"{name} has a steep front at {place}, which is probably a shock. {SHOCK}"
    return None


def _singular_coefficient(pde: Pde) -> str | None:
    """Whether the rate divides by a derivative of the solution, as an unbounded control does."""
    divisors = {
        symbol.partial
        for tree in pde.rate.trees.values()
        for power in tree.find(lambda node: node.is_Pow and node.exp.is_negative)
        for symbol in jets(power.base)
        if power.base == symbol and symbol.axes
    }
    if not divisors:
        return None
    field, axes = max(divisors)
    faces = [pde.axes[axis].name + "-+"[side] for axis, side in open_faces(pde)]
    beyond = f" That may be beyond the open face {' or '.join(faces[:4])}." if faces else ""
    return (
        f"The equation divides by {field}_{''.join(pde.axes[k].name for k in axes)}, so its "
        f"coefficients have no bound where that nears zero.{beyond} Limit the quotient with `min` "
        "and `max`, or give the faces a condition."
    )
