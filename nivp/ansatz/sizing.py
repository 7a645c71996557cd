"""What the presets of several ansätze share. It imports no JAX."""

from typing import Any

import numpy as np

from nivp.problem.model import Pde
from nivp.settings import Settings

MANY_DIMENSIONS = 12  # above which the presets aim lower
PROBES = 8192  # random points on which the wavenumbers are measured
PROBE_STEP = 1e-4  # of an axis: the step of the finite differences in `wavenumbers`
# The cost model of `dense_footprint`. That of the MLP uses the first three constants too.
BASE_GB, BASE_MINUTES = 1, 20  # for any run
GB_PER_NUMBER = 8e-9
JACOBIAN_COPIES, GRAM_COPIES = 3, 4  # of J and of M = JᵀJ that are held at once
MINUTES_PER_PRODUCT = 3e-10  # of a whole run, for each multiplication in forming M once
# The settings of any network that is trained by Adam and moved on random samples.
_SAMPLED = (
    "network.width network.depth fit.steps fit.batch fit.learning_rate fit.samples fit.finish "
    "evolve.method evolve.samples evolve.regularization evolve.cg_tolerance refit.fresh"
)
SAMPLED_KEYS = tuple(_SAMPLED.split())


def by_dimension(row: tuple[Any, ...], pde: Pde) -> Any:
    """The entry for 1, 2, … dimensions; the last serves all higher ones."""
    return row[min(pde.dimension, len(row)) - 1]


def dense_footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    """The GB and the minutes of a network whose J and M are formed."""
    network, fields = settings.network, len(pde.fields)
    samples = max(settings.evolve.samples, settings.fit.samples)
    count = network.depth * network.width * (network.width + 1) + network.interactions
    count += pde.dimension * (network.units + network.width + pde.dimension)
    numbers = fields * count * (JACOBIAN_COPIES * samples + GRAM_COPIES * count)
    return (
        BASE_GB + GB_PER_NUMBER * numbers,
        BASE_MINUTES + MINUTES_PER_PRODUCT * fields * samples * count**2,
    )


def wavenumbers(pde: Pde) -> np.ndarray:
    """The initial condition's typical wavenumber along each axis, times the axis's length L.

    It is L rms(∂u/∂xₖ) / std(u) on random points, for the field where that is largest: (d,).
    """
    h, largest = PROBE_STEP, np.zeros(pde.dimension)
    unit = np.random.default_rng(0).uniform(0, 1 - h, (PROBES, pde.dimension))
    with np.errstate(all="ignore"):
        for name in pde.fields:
            values = initial_values(pde, name, unit)
            changes = [
                initial_values(pde, name, unit + step) - values for step in h * np.eye(len(largest))
            ]
            found = np.sqrt(np.mean(np.square(changes), axis=1)) / h / np.std(values)
            largest = np.fmax(largest, np.where(np.isfinite(found), found, 0))
    return largest


def initial_values(pde: Pde, name: str, unit: np.ndarray) -> np.ndarray:
    """A field's initial values (n,) at points (n, d) of the unit cube, mapped onto the box."""
    low, high = np.array([(axis.low, axis.high) for axis in pde.axes]).T
    values = pde.initial[name](list((low + (high - low) * unit).T), pde.start, np)
    return np.broadcast_to(values, len(unit))
