"""Whether an equation can form a shock."""

from nivp.problem.language.trees import jets
from nivp.problem.model import Pde

SHOCK = (
    "nivp cannot follow a shock. Give it a width with a small viscosity, as in + 0.001*u_xx for "
    "each field, or end the run before it forms."
)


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
