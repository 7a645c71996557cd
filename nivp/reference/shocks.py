"""Shocks, which differences of the expanded equation move at the wrong speed.

The grids then converge to another solution, which no own error shows (Hou and LeFloch 1994).
"""

from collections.abc import Sequence

from nivp.problem.language.terms import slopes
from nivp.problem.language.trees import jets, outline
from nivp.problem.model import Pde
from nivp.reference.result import NotConverged

_SLIGHT = 1e-3  # a gap between grids that is too small to come from a shock that matters
_RECENT_GAPS = 3  # the last so many gaps show the order of convergence


def check_for_shock(pde: Pde, gaps: Sequence[float], ratio: float) -> None:
    """Refuse a solution that can steepen, and that converges at less than first order."""
    recent = gaps[-_RECENT_GAPS:]
    if not recent or recent[-1] < _SLIGHT or recent[0] > recent[-1] * ratio ** (len(recent) - 1):
        return
    if _may_go_wrong(pde):
        raise NotConverged(
            f"The finest grids differ by {recent[-1]:.1e} and hardly converge, as at a shock, "
            "which these differences would move at the wrong speed. Add some diffusion."
        )


def _may_go_wrong(pde: Pde) -> bool:
    """Whether a wave speed depends on the fields, so that a shock may move at the wrong speed.

    A single field whose speed is affine in it, as in u u_x, is exempt: centred differences
    conserve that term.
    """
    jacobian = pde.rate.jacobian.trees
    order = 2 if pde.velocities else 1
    smoothed = {name for name, (of, axes) in jacobian if name == of and len(axes) > 1}
    speeds = [
        s for (n, (_, axes)), s in jacobian.items() if len(axes) == order and n not in smoothed
    ]
    bends = [item for speed in speeds if jets(speed) for item in slopes(speed).items()]
    return any(len(pde.fields) > 1 or axes or outline(bend).symbols for (_, axes), bend in bends)
