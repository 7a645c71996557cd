"""When a field is so small, for the moment, that its relative error says little."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from sympy import Expr

from nivp.problem.language.trees import ZERO, jet
from nivp.problem.model import Pde
from nivp.problem.parts import owner
from nivp.solver.snapshot import Snapshot

SHARE = 0.1  # of the size that a field comes to have, against which its errors are measured
ROUNDING = 1e-13  # the share of the largest field below which another is zero
MOST_TIMES = 128  # saved ones, at which the norms are computed


def smallness(pde: Pde, snapshots: Sequence[Snapshot]) -> dict[str, np.ndarray]:
    """By field and saved time, its norm over the size that its error is measured against."""
    chosen = np.unique(np.linspace(0, len(snapshots) - 1, MOST_TIMES).round().astype(int))
    moduli: dict[str, Expr] = defaultdict(lambda: ZERO)  # |u|², over the parts of a complex field
    for name in pde.fields:
        moduli[owner(name)[0]] += jet(name, ()) ** 2
    squares = {name: np.zeros(len(chosen)) for name in moduli}
    for column, index in enumerate(chosen):
        measures = snapshots[index].measures(rough=True)
        for name, modulus in moduli.items():
            with np.errstate(all="ignore"):
                squares[name][column] = abs(measures.integral(modulus).value)
    if not np.isfinite(list(squares.values())).all():
        return {}
    zero = ROUNDING * np.sqrt(np.max(list(squares.values())))
    times, found = np.array([snapshots[index].time for index in chosen]), {}
    for name, square in squares.items():
        found[name] = np.ones(len(snapshots))
        if square.any():
            found[name][chosen] = eased(np.sqrt(square), times, zero)
    return found


def eased(norms: np.ndarray, times: np.ndarray, zero: float) -> np.ndarray:
    """Factors in (0, 1] for the relative errors of a field with these norms at rising times.

    A field that has yet to grow, or that passes through zero, is held to a share of the greatest
    size that it has later. At the last time it is held to a share of what its decay until then
    would leave. So a field that simply decays keeps its own size, however small.
    """
    later = np.maximum.accumulate(norms[::-1])[::-1]
    if len(norms) > 2 and norms[-3] > 0:
        windows = (times[-1] - times[-2]) / (times[-2] - times[-3])
        later[-1] = max(later[-1], norms[-2] * min(norms[-2] / norms[-3], 1.0) ** windows)
    sizes = np.maximum(np.maximum(norms, SHARE * later), zero)
    return np.where(norms > 0, norms / np.maximum(sizes, 1e-300), 1.0)
