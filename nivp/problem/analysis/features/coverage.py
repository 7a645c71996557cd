"""Warnings on how a problem uses its tables, and on detail in time that cannot all be found."""

from collections.abc import Sequence

import numpy as np

from nivp.problem.analysis.features import TABLE_CELLS, find_features
from nivp.problem.analysis.features.intervals import Ranges, axes_of
from nivp.problem.language.interpolation import Tabulated
from nivp.problem.language.numeric_constants import Use
from nivp.problem.language.trees import TIME
from nivp.problem.model import Pde

MANY_STOPS = 5000  # kinks in time, from which on they rather than the tolerance set the run's cost


def coverage_notes(pde: Pde, uses: Sequence[Use]) -> list[str]:
    box = {k: (axis.low, axis.high) for k, axis in enumerate(pde.axes)}
    ranges, notes = Ranges(box | {TIME: (pde.start, pde.end)}), []
    calls = [
        (use.name, own) for use in uses for own in use.calls.flat if isinstance(own, Tabulated)
    ]
    for name, call in calls:
        for k, (argument, knots) in enumerate(zip(call.args, call.knots, strict=True)):
            low, high = map(float, ranges(argument))
            # A steady problem has no span of time.
            timeless = pde.steady and TIME in axes_of(argument)
            if (high <= knots[0] or low >= knots[-1]) and not timeless:
                notes.append(
                    f"constants.{name}: its first {'row' if k else 'column'} runs from "
                    f"{knots[0]:.10g} to {knots[-1]:.10g}, but interp reads it from "
                    f"{low + 0.0:.6g} to {high + 0.0:.6g}. That lies outside the table, where it "
                    "is constant. Check the units; for dates, give `since` and `unit`."
                )
    for k in sorted({k for _, call in calls for k in axes_of(call)} - {TIME}):
        if find_features(pde).along(k).crowded:
            notes.append(
                f"A table has more corners along {pde.axes[k].name} than can be resolved. The "
                f"{TABLE_CELLS} most prominent are, and the rest is only sampled, which the error "
                "estimate may not show in full. Smooth the table, or average its rows."
            )
    time = find_features(pde, ("equations", "boundary")).time
    if time.crowded:
        notes.append(
            "The equations or boundary values jump or bend more often than can be listed, so a "
            "step may pass over a short pulse without the error estimate showing it. Solve over a "
            "shorter time, or smooth the data."
        )
    elif calls and (stops := len(np.union1d(time.kinks, time.jumps))) > MANY_STOPS:
        notes.append(
            f"The tables have {stops:,} corners within the time span, and the solver stops at "
            "each. If that takes too long, smooth them or average their rows."
        )
    return list(dict.fromkeys(notes))
