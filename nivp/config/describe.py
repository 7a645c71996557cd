"""A resolved run in words, for `nivp check`."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from nivp.ansatz.registry import readers
from nivp.config import presets
from nivp.config.network_kind import suitable_kind
from nivp.config.run import Run
from nivp.problem.inputs.loading import described_tables
from nivp.problem.messages import abridged
from nivp.problem.model import Axis, Event, Pde


def describe(run: Run, pde: Pde) -> str:
    settings, kind = run.settings.model_dump(), run.settings.network.kind
    memory_gb, _ = presets.footprint(pde, run.settings)
    chosen = {"seed": settings.pop("seed"), "memory_gb": settings.pop("memory_gb")}
    chosen["tolerance"] = presets.tolerance_for(pde, run.preset, run.tolerance, kind)
    choice = suitable_kind(pde, run.overrides or ())
    tuned = run.preset in presets.TOLERANCES and "network.kind" not in (run.overrides or ())
    automatic = tuned and choice.kind == kind
    direction = ", solved backward" * run.backward
    times = f"from {run.times[0]:g} to {run.times[-1]:g}{direction}; {len(run.times)} saved"
    if pde.steady:
        times = f"until nothing changes{direction}"
    device = "cpu, as always for a tensor_train" if kind == "tensor_train" else run.device
    lines = [
        *(("equation", equation) for equation in pde.equations),
        *(("table", text) for text in described_tables(run.problem)),
        ("domain", ", ".join(_runs_of_axes(pde.axes))),
        *([("region", pde.region.text)] if pde.region else []),
        ("time", f"{times}; restarts: {len(run.breaks) - 2}"),
        *(("event", _event(event, pde)) for event in pde.events),
        *([("normalize", f"the integral of {pde.normalize.text} is 1")] if pde.normalize else []),
        ("preset", f"{run.preset}; {pairs(chosen)}"),
        *([("ansatz", f"{kind}, because {choice.reason}")] if automatic else []),
        *(
            (section, pairs({k: v for k, v in values.items() if kind in readers(section, k)}))
            for section, values in settings.items()
        ),
        ("reference", pairs(run.reference.model_dump())),
        ("device", f"{device}; up to about {memory_gb:.1f} GB"),
        *(("WARNING", note) for note in pde.notes),
    ]
    wrapped = (
        textwrap.fill(text, 100, initial_indent=f"  {label:<11}", subsequent_indent=13 * " ")
        for label, text in lines
    )
    return "\n".join([f"{run.name}:", *wrapped])


def _event(event: Event, pde: Pde) -> str:
    times = [f"{time:g}" for time in sorted(map(pde.user_time, event.times))]
    count = f" ({len(times)} times)" if len(times) > 4 else ""
    return f"at t = {abridged(times)}{count}: {event.text}"


def _runs_of_axes(axes: Sequence[Axis]) -> Iterator[str]:
    """The components of a vector coordinate are named together."""
    alike = groupby(axes, lambda a: (a.name.rstrip("0123456789"), a.low, a.high, a.periodic))
    for (_, low, high, periodic), group in alike:
        names = abridged([axis.name for axis in group])
        yield f"{names} in [{low:g}, {high:g}]" + " (periodic)" * periodic


def pairs(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in values.items()
        if value is not None
    )
