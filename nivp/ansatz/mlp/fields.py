"""The fields of a problem as functions of the parameters, one MLP each.

A field is u = lift + factor · (level + scale · (N(θ) - N(anchor))). The last term is there only
for a field that starts constant: a zero last layer would hide all other layers from the Jacobian.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp.network import Mlp, embed, embedding_size
from nivp.boundary.constraints import Constraints
from nivp.boundary.lift import lift
from nivp.galerkin.residual import rates
from nivp.problem.model import Pde, Values
from nivp.progress import Tree
from nivp.sampling.chunks import in_chunks, over_chunks

CHUNK = 2048  # NumPy points that are read at once


class Form:
    """What no fit changes about a field: its architecture and its boundary conditions."""

    def __init__(self, description: str, pde: Pde | None) -> None:
        own = json.loads(description)
        self.periodic, self.octaves = tuple(map(bool, own["sides"]["periodic"])), own["octaves"]
        inputs = embedding_size(self.periodic, self.octaves)
        self.mlp = Mlp(inputs, own["width"], own["depth"], own["activation"])
        self.constraints = Constraints(own["sides"])
        self.lift = lift(pde, own["name"], own["sides"]) if pde else lambda x, t: 0 * t

    def features(self, point: Array) -> Array:
        return embed(self.constraints.warp(point), self.periodic, self.octaves)


# Equal forms are one object, so that code compiled before a refit serves after it.
_form = lru_cache(maxsize=64)(Form)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fields:
    """All the fields. Their flat parameters are those of each field in turn."""

    forms: tuple[Form, ...] = field(metadata={"static": True})
    levels: list[Array]
    scales: list[Array]
    anchors: list[Array | None]

    @classmethod
    def of(cls, layout: Tree, pde: Callable[[], Pde]) -> Self:
        """`pde` is called only if there is boundary data."""
        forms, entries = [], layout["fields"]
        for entry in entries:
            fixed = layout | {"fields": None, "name": entry["name"], "sides": entry["sides"]}
            text = json.dumps(fixed, sort_keys=True, default=lambda a: np.asarray(a).tolist())
            forms.append(_form(text, pde() if entry["sides"]["lifted"] else None))
        return cls(tuple(forms), *([e[k] for e in entries] for k in ("level", "scale", "anchor")))

    @property
    def mlp(self) -> Mlp:
        return self.forms[0].mlp

    def value(self, k: int, params: Array, point: Array, t: Array) -> Array:
        """Field k at one point (d,)."""
        form, features, anchor = self.forms[k], self.forms[k].features(point), self.anchors[k]
        output = self.mlp(params.reshape(len(self.forms), -1)[k], features)
        if anchor is not None:
            output -= self.mlp(jnp.asarray(anchor), features)
        free = self.levels[k] + self.scales[k] * output
        return form.lift(point, t) + form.constraints.factor(point) * free

    def __call__(self, params: Array, point: Array, t: Array) -> Array:
        return jnp.stack([self.value(k, params, point, t) for k in range(len(self.forms))])

    def lifts(self, point: Array, t: Array) -> Array:
        return jnp.stack([form.lift(point, t) for form in self.forms])

    def inputs(self, point: Array) -> tuple[Array, Array]:
        """The factors (fields,) on the networks' outputs, and their features (fields, inputs)."""
        factors = jnp.stack([form.constraints.factor(point) for form in self.forms])
        return factors, jnp.stack([form.features(point) for form in self.forms])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Equation:
    """The fields at one time: at `params`, or without those the initial condition.

    Points are (chunks, size, d) unless a method says otherwise, and results (…, fields).
    """

    pde: Pde = field(metadata={"static": True})
    fields: Fields
    params: Values
    t: Values

    @jax.jit
    def rates(self, points: Array, t: Values) -> tuple[Array, Array]:
        """These fields' f at any time t, and the part of it that the boundary data supply."""
        each = [partial(self._value, k) for k in range(len(self.pde.fields))]
        supplied = jax.jacfwd(self.fields.lifts, 1)
        return over_chunks(lambda x: (rates(self.pde, each, x, t), supplied(x, t)), points)

    @jax.jit
    def wanted(self, params: Array, points: Array, roots: Array) -> list[Array]:
        """What J v should equal for each field: the weighted rate, in the network's units."""
        rest = jnp.subtract(*replace(self, params=params).rates(points, self.t))
        return [roots * rest[..., k] / scale for k, scale in enumerate(self.fields.scales)]

    @jax.jit
    def moved(self, change: Array, points: Array) -> tuple[Array, Array]:
        """u, and its first-order change."""
        at = partial(self.fields, t=self.t)
        return over_chunks(lambda x: jax.jvp(lambda p: at(p, x), [self.params], [change]), points)

    def read(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """At NumPy points (n, d): the values, the lifts, and `Fields.inputs`."""
        return in_chunks(self._read, points, CHUNK)

    def read_rates(self, points: np.ndarray, t: float) -> np.ndarray:
        """Likewise the rates that the networks would have to supply; zero where not finite."""
        found = in_chunks(lambda x: np.subtract(*self.rates(x[None], t))[0], points, CHUNK)
        return np.nan_to_num(found, posinf=0, neginf=0)

    @jax.jit
    @partial(jax.vmap, in_axes=(None, 0))
    def _read(self, point: Array) -> tuple:
        values = jnp.stack([self._value(k, point) for k in range(len(self.pde.fields))])
        return values, self.fields.lifts(point, self.t), *self.fields.inputs(point)

    def _value(self, k: int, point: Array) -> Array:
        if self.params is not None:
            return self.fields.value(k, self.params, point, self.t)
        initial = self.pde.initial[self.pde.fields[k]](list(point), self.pde.start, jnp)
        return jnp.asarray(initial, point.dtype).reshape(())
