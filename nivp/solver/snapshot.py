"""The solution at one time, in a form that can be stored and read anywhere in the box."""

import hashlib
import math
import pickle
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property

import jax
import numpy as np
from scipy.special import roots_legendre

from nivp.ansatz.registry import ansatz_of
from nivp.galerkin.derivatives import partials as differentiate
from nivp.problem.model import Axis, Partial, Pde
from nivp.progress import Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.solver.state import State

CHUNK = 1024  # points read at once: one shape to compile, and bounded memory
GRID_DIMENSIONS = 3


def take_snapshot(pde: Pde, settings: Settings, state: State) -> Tree:
    frozen = ansatz_of(state.kind).frozen(pde, settings, state.weights)
    return {
        "kind": state.kind,
        "time": frozen.time,
        "layout": frozen.layout,
        "params": frozen.params,
        "fields": list(pde.fields),
        "axes": [asdict(axis) for axis in pde.axes],
        "parameters": len(state.weights.params),
        "error_estimate": state.budget.estimate,
    }


class Snapshot:
    """Reads a stored snapshot. `pde` is called only if the network needs the sides' data."""

    def __init__(self, tree: Tree, pde: Callable[[], Pde]) -> None:
        self.time: float = tree["time"]
        self.fields: tuple[str, ...] = tuple(tree["fields"])
        self.axes = tuple(Axis(**axis) for axis in tree["axes"])
        self._tree, self._pde, self._ansatz = tree, pde, ansatz_of(tree["kind"])

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        read = self.partials(points, [(name, ()) for name in self.fields])
        return {name: read[name, ()] for name in self.fields}

    def gradients(self, points: np.ndarray) -> dict[str, np.ndarray]:
        axes = range(len(self.axes))
        read = self.partials(points, [(name, (k,)) for name in self.fields for k in axes])
        return {name: np.stack([read[name, (k,)] for k in axes], axis=1) for name in self.fields}

    def partials(self, points: np.ndarray, wanted: Sequence[Partial]) -> dict[Partial, np.ndarray]:
        orders = tuple(sorted({axes for _, axes in wanted}))
        read, count = self._compiled(orders), len(points)
        padded = np.tile([axis.low for axis in self.axes], (count + -count % CHUNK or CHUNK, 1))
        padded = padded.astype(float)
        padded[:count] = points
        params = jax.device_put(self._tree["params"])
        chunks = [read(params, c, self.time) for c in np.split(padded, len(padded) // CHUNK)]
        joined = {axes: np.concatenate([c[axes] for c in chunks])[:count] for axes in orders}
        return {(name, axes): joined[axes][:, self.fields.index(name)] for name, axes in wanted}

    def on_grid(self, nodes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        lines = [np.atleast_1d(np.asarray(line, float)) for line in nodes]
        fast = self._ansatz.on_grid(self._tree["layout"], self._tree["params"], lines)
        if fast is not None:
            return dict(zip(self.fields, fast, strict=True))
        shape = [len(line) for line in lines]
        return {name: v.reshape(shape) for name, v in self.values(_points(lines)).items()}

    def quadrature(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` points, and weights such that Σ weights g(points) ≈ ∫ g over the box."""
        volume = math.prod(axis.high - axis.low for axis in self.axes)
        if len(self.axes) <= GRID_DIMENSIONS:
            roots, weights = roots_legendre(min(round(count ** (1 / len(self.axes))), 2048))
            lines = [axis.low + (axis.high - axis.low) * (roots + 1) / 2 for axis in self.axes]
            return _points(lines), volume * _points([weights / 2] * len(lines)).prod(axis=1)
        rng = stream(seed, "quadrature")
        hint = self._ansatz.whereabouts(self._tree["layout"], self._tree["params"])
        proposal = (hint or Proposal.uniform(self.axes)).located(
            lambda points: np.log(np.abs(self.values(points)[self.fields[0]])) / 2, rng
        )
        points, weights = proposal.sample(count, rng)
        return points, volume * weights

    @cached_property
    def _key(self) -> tuple[str, bytes, object]:
        digest = hashlib.sha256(pickle.dumps(self._tree["layout"])).digest()
        return self._tree["kind"], digest, self._pde

    def _compiled(self, orders: tuple[tuple[int, ...], ...]) -> Callable[..., dict]:
        """Snapshots of one layout share their compiled readers."""
        key = (*self._key, orders)
        if key not in _READERS:
            if len(_READERS) >= 64:
                _READERS.clear()
            read = self._ansatz.reader(self._tree["layout"], self._pde)

            def at(params: jax.Array, point: jax.Array, t: jax.Array) -> dict:
                return differentiate(lambda x: read(params, x, t), point, orders)

            _READERS[key] = jax.jit(jax.vmap(at, (None, 0, None)))
        return _READERS[key]


_READERS: dict[tuple, Callable[..., dict]] = {}


def _points(lines: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack([c.ravel() for c in np.meshgrid(*lines, indexing="ij")], axis=1)
