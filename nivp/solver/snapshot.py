"""The solution at one time, in a form that can be stored and read anywhere in the box."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np

from nivp.ansatz.measures.base import Measures
from nivp.ansatz.reading import Frozen
from nivp.ansatz.registry import ansatz_of
from nivp.problem.model import Axis, Partial, Pde, Region
from nivp.progress import Tree
from nivp.settings import Settings
from nivp.solver.state import State


def take_snapshot(pde: Pde, settings: Settings, state: State) -> Tree:
    ansatz = ansatz_of(state.kind)
    estimate = math.hypot(ansatz.error_estimate(state.memory), state.unresolved_data)
    return {
        "kind": state.kind,
        **vars(ansatz.freeze(pde, settings, state.weights)),
        **({"backward": list(pde.velocities.values())} if pde.backward else {}),  # they change sign
        **({"region": True} if pde.region else {}),
        **ansatz.remarks(settings, state.weights, state.memory),
        "fields": list(pde.outputs),
        "axes": [asdict(axis) for axis in pde.axes],
        "parameters": ansatz.parameter_count(state.weights),
        "error_estimate": estimate + pde.smoothing(state.weights.time),
    }


class Snapshot:
    """Reads a stored snapshot. `pde` is called only if the ansatz needs the boundary data."""

    def __init__(self, tree: Tree, pde: Callable[[], Pde]) -> None:
        self.time: float = tree["time"]
        self.fields: tuple[str, ...] = tuple(tree["fields"])
        self.axes = tuple(Axis(**axis) for axis in tree["axes"])
        self.error_estimate: float = tree.get("error_estimate", 0.0)
        self.ansatz = ansatz_of(tree["kind"])
        self.frozen = Frozen(tree["layout"], tree["params"], self.time, self.axes, pde)
        self.events: int = tree.get("events", 0)  # only a state on the trail has them
        self._has_region = "region" in tree

    @property
    def region(self) -> Region | None:
        return self.frozen.pde().region if self._has_region else None

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        read = self.partials(points, [(name, ()) for name in self.fields])
        return {name: read[name, ()] for name in self.fields}

    def gradients(self, points: np.ndarray) -> dict[str, np.ndarray]:
        axes = range(len(self.axes))
        read = self.partials(points, [(name, (k,)) for name in self.fields for k in axes])
        return {name: np.stack([read[name, (k,)] for k in axes], axis=1) for name in self.fields}

    def partials(self, points: np.ndarray, wanted: Sequence[Partial]) -> dict[Partial, np.ndarray]:
        read = self.ansatz.read(self.frozen, points, tuple(sorted({axes for _, axes in wanted})))
        return {(name, axes): read[axes][:, self.fields.index(name)] for name, axes in wanted}

    def on_grid(self, nodes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        lines = [np.atleast_1d(np.asarray(line, float)) for line in nodes]
        return dict(zip(self.fields, self.ansatz.on_grid(self.frozen, lines), strict=True))

    def quadrature(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` points, and weights such that Σ weights g(points) ≈ ∫ g over the box.

        Points outside a region have the weight zero.
        """
        points, weights = self.ansatz.quadrature(self.frozen, count, seed)
        if region := self.region:
            weights = np.where(region.level([*points.T], 0.0, np) < 0, 0.0, weights)
        return points, weights

    def measures(self, rough: bool = False) -> Measures:
        return self.ansatz.measures(self, rough)
