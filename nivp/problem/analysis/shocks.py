"""What an equation does to fine detail: it diffuses it, carries it, or makes shocks or kinks."""

from functools import lru_cache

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
    return [axis for axis, only_kinks in _nonlinear_speeds(pde).items() if not only_kinks]


def kinking_axes(pde: Pde) -> list[int]:
    """Those along which nothing diffuses, and each field's speed depends on its own gradient.

    That is a Hamilton-Jacobi equation. Its solution gets kinks, but stays continuous.
    """
    return [axis for axis, only_kinks in _nonlinear_speeds(pde).items() if only_kinks]


@lru_cache(maxsize=8)
def _nonlinear_speeds(pde: Pde) -> dict[int, bool]:
    """For each axis of either kind, whether it is of the second."""
    if pde.linear:
        return {}
    found = {}
    for axis in range(pde.dimension):
        order = max(axes.count(axis) for _, axes in pde.partials)
        leading = [
            (name, field, slope)
            for (name, (field, axes)), slope in pde.rate.jacobian.trees.items()
            if axes.count(axis) == order
        ]
        waves = order == 2 and all(pde.velocities.get(field) == name for name, field, _ in leading)
        if (order == 1 or waves) and any(jets(slope) for *_, slope in leading):
            found[axis] = not waves and all(
                name == field and all(s.axes and s.field == name for s in jets(slope))
                for name, field, slope in leading
            )
    return found
