"""A resolved run in words, for `nivp check`."""

import textwrap
from collections.abc import Mapping
from typing import Any

from nivp.ansatz.registry import readers
from nivp.config import presets
from nivp.config.run import Run
from nivp.problem.model import Axis, Pde


def describe(run: Run, pde: Pde) -> str:
    settings, kind = run.settings.model_dump(), run.settings.network.kind
    memory_gb, _ = presets.footprint(pde, run.settings)
    chosen = {"seed": settings.pop("seed"), "memory_gb": settings.pop("memory_gb")}
    times = f"from {pde.start:g} to {pde.end:g}; {len(run.times)} saved"
    lines = [
        *(("equation", equation) for equation in pde.equations),
        ("domain", ", ".join(map(_axis, pde.axes))),
        ("time", f"{times}; restarts: {len(run.breaks) - 2}"),
        ("preset", f"{run.preset}; {_pairs({**chosen, 'tolerance': run.tolerance})}"),
        *(
            (section, _pairs({k: v for k, v in values.items() if kind in readers(section, k)}))
            for section, values in settings.items()
        ),
        ("reference", _pairs(run.reference.model_dump())),
        ("device", f"{run.device}; up to about {memory_gb:.1f} GB"),
        *(("WARNING", note) for note in pde.notes),
    ]
    wrapped = (
        textwrap.fill(text, 100, initial_indent=f"  {label:<11}", subsequent_indent=13 * " ")
        for label, text in lines
    )
    return "\n".join([f"{run.name}:", *wrapped])


def _axis(axis: Axis) -> str:
    return f"{axis.name} in [{axis.low:g}, {axis.high:g}]" + " (periodic)" * axis.periodic


def _pairs(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in values.items()
        if value is not None
    )
