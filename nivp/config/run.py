"""One run with every setting decided."""

import bisect
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nivp.ansatz.kind import FEATURES
from nivp.ansatz.registry import KINDS
from nivp.config import presets
from nivp.config.reading import read_model
from nivp.config.schema import (
    MAX_MEMORY_GB,
    MAX_OUTPUT_GB,
    Device,
    Output,
    Preset,
    ReferenceSettings,
    Request,
)
from nivp.config.timeline import break_times, saved_times
from nivp.errors import InputError
from nivp.problem.model import Axis, Pde
from nivp.reference.kinds import choose_kind
from nivp.settings import Section, Settings

EDGE = 1e-9  # how far a region's level may be below zero at a point on its edge


class Run(Section):
    name: str
    problem: dict[str, Any]
    preset: Preset = "standard"
    tolerance: float | None = None
    device: Device = "cpu"
    checkpoint_every: float = 60.0
    settings: Settings
    overrides: list[str] | None = None  # the keys that the user set; version 0.1.0 did not say
    reference: ReferenceSettings = ReferenceSettings()
    output: Output = Output()
    times: list[float]  # all that are saved, with the start and the end
    breaks: list[float]  # the start, each restart and the end
    backward: bool = False  # whether the solver goes from the last of those times to the first
    has_open_side: bool = False
    has_point_mass: bool = False
    has_open_parameter: bool = False
    group: str | None = None  # the name in the config, if this run is one of a sweep
    sweep: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)

    def segment(self, index: int) -> tuple[float, list[float]]:
        """Where a segment of the evolution ends, and the times that it saves, for the solver."""
        start, until = self.for_solver(self.breaks)[index : index + 2]
        times = self.for_solver(self.times)
        first, last = (bisect.bisect_right(times, time) for time in (start, until))
        return until, times[first:last]

    def for_solver(self, times: list[float]) -> list[float]:
        """Rising times of the user's, as rising times of the Pde."""
        return [0.0 - time for time in times[::-1]] if self.backward else times


def make_run(
    name: str,
    raw: Mapping[str, Any],
    pde: Pde,
    resolved_problem: dict[str, Any],
    recorded: Mapping[str, Any] | None = None,
) -> Run:
    """Check a run's keys against its problem. The preset, or `recorded`, fills in the rest."""
    request = read_model(Request, raw)
    if recorded is None:
        settings = presets.settings_for(pde, request.preset, request.tolerance, request.overrides())
    else:
        settings = presets.overridden(recorded, request.overrides())
    _check_served(pde, settings.network.kind)
    KINDS[settings.network.kind].check(pde, settings)
    if pde.fluxes and not KINDS[settings.network.kind].keeps_fluxes:
        raise InputError(
            f"network.kind: {settings.network.kind} cannot keep a flux continuous where its "
            "coefficient jumps. Smooth the step, as in tanh((x - 0.5)/0.02), or in up to four "
            "dimensions use network.kind: product."
        )
    if settings.evolve.method in ("rk34", "tdvp") and settings.network.kind != "tensor_train":
        raise InputError(
            f"evolve.method: only network.kind: tensor_train has {settings.evolve.method}. Choose "
            "that kind, or another method."
        )
    _check_memory(pde, settings)
    times = saved_times(pde, request.output)
    _check_output(pde, request.output, len(times))
    kind = choose_kind(pde, request.reference.kind)
    return Run(
        name=name,
        problem=resolved_problem,
        preset=request.preset,
        tolerance=request.tolerance,
        # A train computes in NumPy, so a GPU that it booked would idle.
        device="cpu" if settings.network.kind == "tensor_train" else request.device,
        checkpoint_every=request.checkpoint_every,
        settings=settings,
        overrides=request.overridden(),
        reference=request.reference.model_copy(update={"kind": kind}),
        output=request.output,
        times=times,
        breaks=break_times(pde, settings.evolve, times),
        backward=pde.backward,
        has_point_mass=pde.smoothing_error is not None,
        has_open_side=any(
            pde.is_open(field, axis, side)
            for field in pde.fields
            for axis in range(pde.dimension)
            for side in (0, 1)
        ),
        has_open_parameter=has_open_parameter(pde),
    )


def has_open_parameter(pde: Pde) -> bool:
    return any(
        pde.is_parameter(axis) and pde.is_open(pde.fields[0], axis, side)
        for axis in range(pde.dimension)
        for side in (0, 1)
    )


def as_planned(pde: Pde, run: Run) -> Pde:
    """A run that version 0.1.0 began keeps the margins that it gave to its parameters."""
    if has_open_parameter(pde) and not run.has_open_parameter:
        return replace(pde, spares_parameters=False)
    return pde


def _check_served(pde: Pde, kind: str) -> None:
    """Refuse what the kind does not serve, and name the kinds that would take the problem."""
    unserved = KINDS[kind].unserved(pde)
    if not unserved:
        return
    if others := [name for name in KINDS if _takes(name, pde)]:
        remedy = f"Use network.kind: {' or '.join(others)}."
    else:
        serving = [name for name, other in KINDS.items() if unserved[0] in other.serves]
        remedy = f"That needs {' or '.join(serving)}, which cannot take the rest of this problem."
    raise InputError(f"network.kind: {kind} cannot take {FEATURES[unserved[0]]}. {remedy}")


def _takes(kind: str, pde: Pde) -> bool:
    if KINDS[kind].unserved(pde):
        return False
    try:
        settings = presets.settings_for(pde, "standard", None, {"network": {"kind": kind}})
        KINDS[kind].check(pde, settings)
        _check_memory(pde, settings)
    except InputError:
        return False
    return True


def _check_memory(pde: Pde, settings: Settings) -> None:
    needed, _ = presets.footprint(pde, settings)
    if needed <= MAX_MEMORY_GB:
        return
    kind = settings.network.kind
    sizes = ("network.width", "network.units", "network.max_rank", "evolve.samples")
    remedy = f"Lower {' or '.join(key for key in sizes if key in KINDS[kind].keys)}."
    if kind == "product" and pde.dimension > 3:
        remedy = "A full head grows exponentially with the dimension: use kind: tensor_train."
    raise InputError(
        f"network: these settings need about {needed:.3g} GB, and the limit is "
        f"{MAX_MEMORY_GB:,} GB. {remedy}"
    )


def _check_output(pde: Pde, output: Output, times: int) -> None:
    axes = {axis.name: axis for axis in pde.axes}
    for index, fixed in enumerate(output.slices):
        key = f"output.slices[{index}]"
        for name, value in fixed.items():
            _check_inside(key, _axis(key, name, axes), value)
        if pde.dimension - len(fixed) not in (1, 2):
            raise InputError(
                f"{key}: it leaves {pde.dimension - len(fixed)} of the axes {', '.join(axes)} "
                "free. Fix all but one or two."
            )
    for index, point in enumerate(output.probes):
        key = f"output.probes[{index}]"
        if len(point) != pde.dimension:
            raise InputError(
                f"{key}: it has {len(point)} coordinates. Give each probe as [{', '.join(axes)}], "
                "in a list of probes."
            )
        for axis, value in zip(pde.axes, point, strict=True):
            _check_inside(key, axis, value)
        if pde.region and pde.region.level([*np.array(point)], 0.0, np) < -EDGE:
            raise InputError(f"{key}: it lies outside the region {pde.region.text}. Move it in.")
    if isinstance(output.grid, dict):
        for name in output.grid:
            _axis("output.grid", name, axes)
    size = output_gb(pde, output, times)
    if size > MAX_OUTPUT_GB:
        raise InputError(
            f"output.grid: the saved fields would take {size:,.0f} GB, and the limit is "
            f"{MAX_OUTPUT_GB} GB. Save fewer points or fewer times."
        )


def output_gb(pde: Pde, output: Output, times: int) -> float:
    """About what the saved fields take; an axis that was given no count is taken to have 64."""
    grid = output.grid or {}
    counts = [grid if isinstance(grid, int) else grid.get(axis.name, 64) for axis in pde.axes]
    plane = math.prod(sorted(counts)[-2:])
    points = math.prod(counts) if pde.dimension <= 3 else plane
    points += plane * len(output.slices) + len(output.probes)
    return 8e-9 * points * times * len(pde.outputs)


def _axis(key: str, name: str, axes: Mapping[str, Axis]) -> Axis:
    if name not in axes:
        raise InputError(f"{key}: there is no axis '{name}'. Use one of: {', '.join(axes)}.")
    return axes[name]


def _check_inside(key: str, axis: Axis, value: float) -> None:
    if not axis.low <= value <= axis.high:
        raise InputError(
            f"{key}: {axis.name} = {value:g} lies outside the box. "
            f"Keep it within [{axis.low:g}, {axis.high:g}]."
        )
