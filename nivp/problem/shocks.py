"""What an equation does to fine detail: it diffuses it, carries it, or steepens it to a shock."""

from nivp.problem.language.trees import jets
from nivp.problem.model import Pde

SHOCK = (
    "nivp cannot follow a shock. Give it a width with a small viscosity, as in + 0.001*u_xx for "
    "each field, or end the run before it forms."
)


def diffuses(pde: Pde, axis: int) -> bool:
    """Whether some field's rate holds its own second or fourth derivative along an axis."""
    return any(
        symbol.partial in ((name, (axis,) * 2), (name, (axis,) * 4))
        for name, tree in pde.rate.trees.items()
        for symbol in jets(tree)
    )


def carries(pde: Pde, axis: int) -> bool:
    """Whether detail travels along an axis undamped, as in transport and waves."""
    return any(axis in axes for _, axes in pde.partials) and not diffuses(pde, axis)


def steepening_axes(pde: Pde) -> list[int]:
    """Those along which nothing diffuses or disperses, and the speed depends on the solution."""
    if pde.linear:
        return []
    found = []
    for axis in range(pde.dimension):
        order = max(axes.count(axis) for _, axes in pde.partials)
        leading = [
            (name, field, slope)
            for (name, (field, axes)), slope in pde.rate.jacobian.trees.items()
            if axes.count(axis) == order
        ]
        waves = order == 2 and all(pde.velocities.get(field) == name for name, field, _ in leading)
        if (order == 1 or waves) and any(jets(slope) for *_, slope in leading):
            found.append(axis)
    return found
