"""One field's boundary conditions as plain data, from which its constraints are rebuilt."""

import numpy as np

from nivp.errors import InputError
from nivp.problem.analysis.features import Features
from nivp.problem.analysis.probes import at_points, scatter
from nivp.problem.model import Formula, Pde, Side
from nivp.progress import Tree


def check_sides(pde: Pde) -> None:
    """Refuse the conditions that cannot be built into a pointwise network."""
    for name in pde.fields:
        if pde.region:
            _check_region(pde, name, pde.region.values[name])
        for axis, pair in zip(pde.axes, pde.sides[name], strict=True):
            for sign, side in zip("-+", pair, strict=True):
                if len(side) > 1 or any(any(condition.weights[2:]) for condition in side):
                    raise InputError(
                        f"network.kind: side {axis.name}{sign} of {name} has two conditions or one "
                        "on a second derivative, and this kind of network takes one value, "
                        "derivative or Robin condition a side. Use network.kind: product."
                    )
                if side and not side[0].homogeneous and _jumps_in_time(pde, side[0].value):
                    raise InputError(
                        f"network.kind: the value of {name} on side {axis.name}{sign} jumps in "
                        "time, and this kind of network would jump with it inside the box too. Use "
                        "network.kind: product, or smooth the step, as in tanh((t - 1)/0.02)."
                    )


def _check_region(pde: Pde, name: str, value: Formula) -> None:
    for axis, pair in zip(pde.axes, pde.sides[name], strict=True):
        for sign, side in zip("-+", pair, strict=True):
            if any(any(condition.weights[1:]) for condition in side):
                raise InputError(
                    f"region: side {axis.name}{sign} of the box bounds it too, and there {name} "
                    "has a condition on a derivative. Give that side a value, or leave it open."
                )
    if _jumps_in_time(pde, value):
        raise InputError(
            f"region: the value of {name} on its edge jumps in time, and the network would jump "
            "with it inside too. Smooth the step, as in tanh((t - 1)/0.02)."
        )


def _jumps_in_time(pde: Pde, value: Formula) -> bool:
    if pde.autonomous:
        return False
    x, gap = list(scatter(pde.axes, 64)), 1e-9 * (pde.end - pde.start)
    for t in Features([value.tree], pde.axes, pde.start, pde.end).time.jumps:
        # A kink may be written as a jump; across that, the change shrinks with the gap.
        near, far = (
            np.abs(
                at_points(value, x, min(t + g, pde.end))
                - at_points(value, x, max(t - g, pde.start))
            ).max()
            for g in (gap, 100 * gap)
        )
        if near > far / 2 + 1e-12 * np.abs(at_points(value, x, t)).max():
            return True
    return False


def describe(pde: Pde, name: str, walls: bool = False) -> Tree:
    """The box and the homogeneous part of the conditions. `walls` holds u = 0 on open faces.

    With each axis scaled to s in [-1, 1], `value[axis][face]` and `slope[axis][face]` are a and b
    in a u + b du/ds; both are zero on an open or periodic face. `lifted` says whether any face
    has data, so that the field needs `lift.lift` too.
    """
    check_sides(pde)
    weights = [
        [_weights(side, axis.high - axis.low, walls and not axis.periodic) for side in pair]
        for axis, pair in zip(pde.axes, pde.sides[name], strict=True)
    ]
    return {
        "low": [float(axis.low) for axis in pde.axes],
        "high": [float(axis.high) for axis in pde.axes],
        "periodic": [bool(axis.periodic) for axis in pde.axes],
        "value": [[a for a, _ in pair] for pair in weights],
        "slope": [[b for _, b in pair] for pair in weights],
        "lifted": any(not c.homogeneous for pair in pde.sides[name] for s in pair for c in s),
    }


def _weights(side: Side, length: float, wall: bool) -> tuple[float, float]:
    if not side:
        return float(wall), 0.0
    value, slope = (*side[0].weights, 0.0)[:2]
    return float(value), float(slope * 2 / length)
