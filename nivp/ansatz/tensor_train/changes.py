"""Changes to the fields between two steps: an event, and the rescaling of a steady problem."""

from dataclasses import replace

import numpy as np

from nivp.ansatz.tensor_train import fitting, twin
from nivp.ansatz.tensor_train.adaptation import Truncation
from nivp.ansatz.tensor_train.events import Update
from nivp.ansatz.tensor_train.grid import TrainGrid
from nivp.ansatz.tensor_train.memory import Memory
from nivp.errors import SolverError
from nivp.linalg.train.algebra import Train
from nivp.progress import Monitor
from nivp.settings import Settings


def after_event(
    update: Update, twin_update: Update, kept: Memory, settings: Settings
) -> tuple[Truncation, Memory]:
    """Fit the solution and its twin, each to what the event makes of it."""
    t, target = update.t, fitting.event_target(update)
    try:
        truncation, _ = fitting.fit(update.equation, target, update.grid, settings, Monitor())
        twin_trains = fitting.twin_of(truncation, target._replace(trains=twin_update), settings)
    except FloatingPointError:
        raise SolverError(
            f"The event at t = {t:.6g} gives values that are not finite. Check it throughout "
            "the box, and in a margin beyond its open sides."
        ) from None
    return truncation, replace(
        kept,
        twin=twin_trains,
        ranks=truncation.ranks,
        sizes=np.maximum(truncation.sizes, kept.floors).tolist(),
        damping=truncation.system.damping,
        rough_until=truncation.rough_until if truncation.rough_until > t else kept.rough_until,
        saturation=truncation.saturation,
        offset=truncation.offset,
        gap=twin.gap(truncation, twin_trains),
        doubled=None,
    )


def after_rescaling(kept: Memory, grid: TrainGrid, trains: list[Train], factor: float) -> Memory:
    """The memory that goes with `trains`, which have just been multiplied by the factor."""
    # The floors are capped, lest the rescaling of a decaying solution raise them without limit.
    least, most = fitting.LEAST_SIZE, fitting.ZERO_START_SHARE * factor * max(kept.sizes)
    floors = [min(factor * floor, most) if floor > least else least for floor in kept.floors]
    return replace(
        kept,
        twin=twin.aligned(grid, trains, kept.twin),
        sizes=[factor * size for size in kept.sizes],
        floors=[max(floor, least) for floor in floors],
    )
