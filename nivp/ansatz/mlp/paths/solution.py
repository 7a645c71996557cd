"""The solution at one time, as a function of the coordinates.

It is the initial condition itself until the first step, and then a network. Bounds and the events
of the present instant are applied on top of that as they are written. So the network never has to
fit a kink of the data: a step smooths it first.
"""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import expm

from nivp.ansatz.mlp.paths import features
from nivp.ansatz.mlp.paths.network import SkipMlp
from nivp.ansatz.mlp.paths.process import Chart, Process
from nivp.problem.assembly.bounds import clipped
from nivp.problem.model import Partial, Pde, Values
from nivp.progress import Tree

_MODELS: dict[tuple[Pde, bytes], "Model"] = {}


class Model:
    """All that stays fixed through a run: the problem, and the network's inputs and shape.

    Its layout has these entries.
        chart: The fields of a `Chart`.
        precision: The name of the floating-point type of the steps.
        range: The least and the greatest value that u can take, each a number or None.
        features: Those that stay in place.
        carried: Those that are read where the affine drift takes a point by the start, or None.
        data: Whether the initial condition itself is a feature. It is carried, if any are.
        centre, spread: (d, 1), which standardise the coordinates.
        means, whitening: (k, 1) and (k, k), which do so for the features.
        widths, activation: Of the hidden layers.
        quadratic: d if the network has a quadratic form in the coordinates, and else 0.
    """

    def __init__(self, pde: Pde, layout: Tree) -> None:
        self.pde, self.layout, self.chart = pde, layout, Chart(**layout["chart"])
        self.dtype = np.dtype(layout["precision"])

    @classmethod
    def of(cls, pde: Pde, layout: Tree) -> "Model":
        """Equal layouts give one object, and so share their compiled code."""
        leaves, structure = jax.tree.flatten(layout)
        content = pickle.dumps([str(structure), *(np.asarray(leaf).tobytes() for leaf in leaves)])
        key = pde, hashlib.sha256(content).digest()
        if key not in _MODELS:
            if len(_MODELS) >= 8:
                _MODELS.clear()
            _MODELS[key] = cls(pde, layout)
        return _MODELS[key]

    @cached_property
    def process(self) -> Process:
        return Process(self.pde, self.chart)

    @cached_property
    def network(self) -> SkipMlp:
        inputs = self.pde.dimension + len(self.layout["means"])
        widths, activation = tuple(self.layout["widths"]), self.layout["activation"]
        return SkipMlp(inputs, widths, activation, self.layout["quadratic"])

    def flow(self, t: float) -> np.ndarray:
        """[Φ c], (d, d + 1), such that the affine drift takes y at time t to Φ y + c at the start.

        It is empty if no feature is carried.
        """
        if self.layout["carried"] is None:
            return np.zeros(0)
        generator = np.pad(np.hstack(self.process.affine_drift[:2]), ((0, 1), (0, 0)))
        return np.asarray(expm((t - self.pde.start) * generator)[:-1])

    def data(self, y: Array) -> Array:
        """The initial condition, (n,)."""
        x = jnp.unstack(self.chart.positions(y))
        found = self.pde.initial[self.pde.fields[0]](x, self.pde.start, jnp)
        return jnp.broadcast_to(found, y.shape[1:]).astype(y.dtype)

    def features(self, y: Array, flow: Array) -> Array:
        """The features (k, n) at the points y (d, n), before they are standardised."""
        rows = [y[:0], *features.evaluate(self.layout["features"], self.chart, y)]
        if self.layout["carried"] is not None:
            y = flow[:, :-1] @ y + flow[:, -1:]
            rows += features.evaluate(self.layout["carried"], self.chart, y)
        if self.layout["data"]:
            rows.append(self.data(y)[None])
        return jnp.concatenate(rows)

    def inputs(self, y: Array, flow: Array) -> Array:
        """The network's inputs, (d + k, n): standardised coordinates, and whitened features."""
        keys = ("centre", "spread", "means", "whitening")
        centre, spread, means, whitening = (self.layout[key].astype(y.dtype) for key in keys)
        whitened = whitening @ (self.features(y, flow) - means)
        return jnp.concatenate([(y - centre) * (1 / spread), whitened])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution:
    """u at one time.

    Attributes:
        params: Empty for the initial condition. Otherwise u = level + scale · N(network), on the
            model's inputs under its `flow`.
        events: The indices of those that have been applied at this time, in their order.
    """

    params: Tree
    time: Values
    model: Model = field(metadata={"static": True})
    events: tuple[int, ...] = field(default=(), metadata={"static": True})

    def typed(self, dtype: np.dtype) -> Self:
        return jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf, dtype)), self)

    def __call__(self, y: Array) -> Array:
        """u at the points y (d, n)."""
        if self.events:
            return self.bounded(y, self.event(y, lambda _, values: values))
        return self.bounded(y, self.unbounded(y)) if self.params else self.model.data(y)

    def unbounded(self, y: Array) -> Array:
        """What the network itself gives."""
        inputs = self.model.inputs(y, self.params["flow"])
        output = self.model.network.on_columns(self.params["network"], inputs)
        return self.params["level"] + self.params["scale"] * output

    def bounded(self, y: Values, values: Values) -> Values:
        """The nearest values within the problem's bounds and the model's range."""
        if self.model.layout["range"] != [None, None]:
            values = jnp.clip(values, *self.model.layout["range"])
        x = jnp.unstack(self.model.chart.positions(y))
        for bounds in self.model.pde.bounds.values():
            values = clipped(bounds, values, x, self.time, jnp).astype(y.dtype)
        return values

    @property
    def before(self) -> Self:
        """The solution before the last of its events."""
        return replace(self, events=self.events[:-1])

    def event(self, y: Array, watch: Callable[[Array, Array], Array]) -> Array:
        """What the last event sets at y. Each value of u that it reads passes through
        `watch(points, values)`."""
        chart, pde = self.model.chart, self.model.pde
        x = jnp.unstack(chart.positions(y))

        def read(partial: Partial, points: Sequence[Values]) -> Array:
            there = y
            if points is not x:
                moved = jnp.stack([jnp.broadcast_to(each, y.shape[1:]) for each in points])
                there = chart.coordinates(moved.astype(y.dtype))
            if not partial[1]:
                return watch(there, self.before(there))
            return (with_gradient(self.before, there)[1] / chart.stretch(there))[partial[1][0]]

        found = pde.events[self.events[-1]].apply(read, x, self.time, jnp)[pde.fields[0]]
        return jnp.broadcast_to(found, y.shape[1:]).astype(y.dtype)


def with_gradient(function: Callable[[Array], Array], y: Array) -> tuple[Array, Array]:
    """The values (n,) at the points y, and the gradient (d, n): zero where it is undefined."""
    values, back = jax.vjp(function, y)
    (gradient,) = back(jnp.ones_like(values))
    return values, jnp.where(jnp.isfinite(gradient), gradient, 0)


@jax.jit
def values_at(solution: Solution, y: Array) -> Array:
    """The compiled call of a solution."""
    return solution(y)
