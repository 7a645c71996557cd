"""One field's boundary conditions as plain data, from which its constraints are rebuilt."""

from nivp.errors import InputError
from nivp.problem.model import Pde, Side
from nivp.progress import Tree


def check_sides(pde: Pde) -> None:
    """Refuse the conditions that cannot be built into a pointwise network."""
    for name in pde.fields:
        for axis, pair in zip(pde.axes, pde.sides[name], strict=True):
            for sign, side in zip("-+", pair, strict=True):
                if len(side) > 1 or any(any(condition.weights[2:]) for condition in side):
                    raise InputError(
                        f"network.kind: side {axis.name}{sign} of {name} has two conditions or one "
                        "on a second derivative, and this kind of network takes one value, "
                        "derivative or Robin condition a side. Use network.kind: product."
                    )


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
