"""When a run saves its fields and when it restarts, in the user's time."""

import bisect
from fractions import Fraction

from nivp.config.schema import DEFAULT_TIMES, MAX_SEGMENTS, MAX_TIMES, Output
from nivp.errors import InputError
from nivp.problem.model import Pde
from nivp.settings import Evolve

# Times closer than this share of the span differ only by rounding.
ROUNDING = 1e-10


def saved_times(pde: Pde, output: Output) -> list[float]:
    """Every saved time in order, with the start and the end. A steady state has only 0."""
    if pde.steady:
        if output.every is not None or any(output.times or ()):
            key = "every" if output.every is not None else "times"
            raise InputError(f"output.{key}: a steady state has no times to save. Remove it.")
        return [0.0]
    first, last = pde.user_span
    margin = ROUNDING * (last - first)
    for time in output.times or ():
        if not first - margin <= time <= last + margin:
            raise InputError(
                f"output.times: {time:g} lies outside the span [{first:g}, {last:g}]. "
                "Remove it, or change the problem's time."
            )
    wanted = [*pde.output_times, *(output.times or ())]
    if output.every is not None:
        wanted += _multiples(pde, output.every, "output.every", MAX_TIMES)
    elif output.times is None:
        wanted += _divisions(pde, DEFAULT_TIMES - 1)
    times = [first]
    for time in sorted(wanted):
        if times[-1] + margin < time < last - margin:
            times.append(time)
    return [*times, last]


def break_times(pde: Pde, evolve: Evolve, times: list[float]) -> list[float]:
    """The start, each restart and the end. A restart within rounding of a save falls on it."""
    first, last = pde.user_span
    if pde.steady:  # the length of the march is not known, so it is one segment
        return [first, last]
    if evolve.restart_every is None:
        restarts = _divisions(pde, evolve.restarts + 1)
    else:
        restarts = _multiples(pde, evolve.restart_every, "evolve.restart_every", MAX_SEGMENTS)
    margin = ROUNDING * (last - first)
    breaks = {first, last}
    for time in restarts:
        following = times[bisect.bisect_left(times, time - margin)]
        breaks.add(following if following <= time + margin else time)
    return sorted(breaks)


def _decimal(value: float) -> Fraction:
    """The number as it was typed, so that three times 0.1 is 0.3."""
    return Fraction(repr(float(value)))


def _divisions(pde: Pde, parts: int) -> list[float]:
    start, end = map(_decimal, pde.user_span)
    return [float(start + (end - start) * k / parts) for k in range(1, parts)]


def _multiples(pde: Pde, interval: float, key: str, most: int) -> list[float]:
    first, last = pde.user_span
    start, step = _decimal(first), _decimal(interval)
    parts = (_decimal(last) - start) // step
    if parts > most:
        raise InputError(
            f"{key}: {interval:g} cuts the span into more than {most:,} parts. "
            f"Use at least {(last - first) / most:g}."
        )
    return [float(start + k * step) for k in range(1, parts + 1)]
