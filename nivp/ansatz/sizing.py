"""What the presets of several ansätze share. It imports no JAX."""

from typing import Any

import numpy as np

from nivp.problem.model import Pde
from nivp.settings import Settings

MANY_DIMENSIONS = 12  # above which the presets aim lower
PROBES = 8192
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
    numbers = fields * count * (3 * samples + 4 * count)
    return 1 + 8e-9 * numbers, 20 + 3e-10 * fields * samples * count**2


def wavenumbers(pde: Pde) -> np.ndarray:
    """For each axis, the initial condition's typical wavenumber times the axis's length."""
    nudge, most = 1e-4, np.zeros(pde.dimension)
    unit = np.random.default_rng(0).uniform(0, 1 - nudge, (PROBES, pde.dimension))
    with np.errstate(all="ignore"):
        for name in pde.fields:
            values = initial_values(pde, name, unit)
            changes = [
                initial_values(pde, name, unit + step) - values
                for step in nudge * np.eye(len(most))
            ]
            found = np.sqrt(np.mean(np.square(changes), axis=1)) / nudge / np.std(values)
            most = np.fmax(most, np.where(np.isfinite(found), found, 0))
    return most


def initial_values(pde: Pde, name: str, unit: np.ndarray) -> np.ndarray:
    """At points of the unit box."""
    low, high = np.array([(axis.low, axis.high) for axis in pde.axes]).T
    values = pde.initial[name](list((low + (high - low) * unit).T), pde.start, np)
    return np.broadcast_to(values, len(unit))
