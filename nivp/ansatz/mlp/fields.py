"""The fields of a problem as functions of the parameters, one MLP each.

A field is u = lift + factor · (level + scale · (N(θ) - N(anchor))). The last term is there only
for a field that starts constant: a zero last layer would hide all other layers from the Jacobian.

A linearised network has N(anchor) + J(anchor) (θ - anchor) in place of that difference. All fields
share that anchor: with a tangent space each, the waves between them would grow. If the network
gives a logarithm, u = factor · scale · exp(GAIN · N).
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp.logarithm import DEEPEST, GAIN
from nivp.ansatz.mlp.network import Mlp, embed, embedding_size, fourier_features
from nivp.boundary.constraints import Constraints
from nivp.boundary.lift import lift
from nivp.boundary.region import region_factor, region_lift
from nivp.galerkin.derivatives import partials
from nivp.galerkin.residual import rates
from nivp.problem.model import Event, Partial, Pde, Values
from nivp.progress import Tree
from nivp.sampling.chunks import in_chunks, over_chunks

CHUNK = 2048  # NumPy points that are read at once


class Form:
    """What no fit changes about a field: its architecture and its boundary conditions."""

    def __init__(self, description: str, pde: Pde | None) -> None:
        own = json.loads(description)
        self.periodic, self.octaves = tuple(map(bool, own["sides"]["periodic"])), own["octaves"]
        self.stretch, self.logarithm = np.array(own.get("stretch", 1.0)), own.get("logarithm")
        inputs = embedding_size(self.periodic, self.octaves) + 2 * own["waves"]
        self.mlp = Mlp(inputs, own["width"], own["depth"], own["activation"])
        self.constraints = Constraints(own["sides"])
        self.lift = lift(pde, own["name"], own["sides"]) if pde else lambda x, t: 0 * t
        self.factor: Callable[[Array], Array] = self.constraints.factor
        if pde and pde.region:
            self.lift = region_lift(pde, own["name"], self.lift, self.constraints)
            self.factor = region_factor(pde, self.constraints)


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
    waves: Tree | None  # only if the networks are linearised

    @classmethod
    def of(cls, layout: Tree, pde: Callable[[], Pde]) -> Self:
        """The fields of a layout. `pde` is called only if there is boundary data, or a region."""
        forms, entries, waves = [], layout["fields"], layout.get("waves")
        shared = layout | {"fields": None, "waves": len(waves["vectors"]) if waves else 0}
        for entry in entries:
            fixed = shared | {"name": entry["name"], "sides": entry["sides"]}
            text = json.dumps(fixed, sort_keys=True, default=lambda a: np.asarray(a).tolist())
            needed = entry["sides"]["lifted"] or layout.get("region")
            forms.append(_form(text, pde() if needed else None))
        levels, scales, anchors = ([e[k] for e in entries] for k in ("level", "scale", "anchor"))
        return cls(tuple(forms), levels, scales, anchors, waves)

    @property
    def mlp(self) -> Mlp:
        return self.forms[0].mlp

    @property
    def logarithm(self) -> bool:
        return bool(self.forms[0].logarithm)

    def zero(self) -> np.ndarray | float:
        """The parameters θ₀ at which linearised networks give zero, so that N = J (θ − θ₀).

        They are the anchors with a last layer of zero. Other networks give the number 0.
        """
        return np.concatenate([self.mlp.headless(a) for a in self.anchors]) if self.waves else 0.0

    def features(self, k: int, point: Array) -> Array:
        form = self.forms[k]
        scaled = form.constraints.warp(point) / form.stretch
        own = embed(scaled, form.periodic, form.octaves)
        if not self.waves:
            return own
        return jnp.concatenate([self.waves["gain"] * own, fourier_features(scaled, self.waves)])

    def output(self, k: int, params: Array, point: Array) -> Array:
        network = partial(self.mlp, features=self.features(k, point))
        own, anchor = params.reshape(len(self.forms), -1)[k], self.anchors[k]
        if anchor is None:
            return network(own)
        if self.waves:
            return jnp.add(*jax.jvp(network, [jnp.asarray(anchor)], [own - anchor]))
        return network(own) - network(jnp.asarray(anchor))

    def exponents(self, params: Array, point: Array) -> Array:
        """The exponents w in u = factor · scale · exp(w), (fields,), for logarithmic networks."""
        return GAIN * jnp.stack([self.output(k, params, point) for k in range(len(self.forms))])

    def axis_factors(self, point: Array) -> Array:
        """(fields, d), which multiply to the factors on the networks' outputs."""
        return jnp.stack([form.constraints.axis_factors(point) for form in self.forms])

    def value(self, k: int, params: Array, point: Array, t: Array) -> Array:
        """Field k at one point (d,)."""
        form, output = self.forms[k], self.output(k, params, point)
        free = self.levels[k] + self.scales[k] * (
            jnp.exp(GAIN * output) if form.logarithm else output
        )
        return form.lift(point, t) + form.factor(point) * free

    def __call__(self, params: Array, point: Array, t: Array) -> Array:
        return jnp.stack([self.value(k, params, point, t) for k in range(len(self.forms))])

    def lifts(self, point: Array, t: Array) -> Array:
        return jnp.stack([form.lift(point, t) for form in self.forms])

    def inputs(self, point: Array) -> tuple[Array, Array]:
        """The factors (fields,) on the networks' outputs, and their features (fields, inputs)."""
        factors = jnp.stack([form.factor(point) for form in self.forms])
        return factors, jnp.stack([self.features(k, point) for k in range(len(self.forms))])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Equation:
    """The fields at one time: at `params`, or without those the initial condition.

    With an `event`, they are what that makes of them.

    Points are (chunks, size, d) unless a method says otherwise, and results (…, fields).
    """

    pde: Pde = field(metadata={"static": True})
    fields: Fields
    params: Values
    t: Values
    event: Event | None = field(default=None, metadata={"static": True})

    @jax.jit
    def rates(self, points: Array, t: Values) -> tuple[Array, Array]:
        """The rate f of these fields at any time t, and the time derivative of their lifts."""
        each = [partial(self._value, k) for k in range(len(self.pde.fields))]
        supplied = jax.jacfwd(self.fields.lifts, 1)
        return over_chunks(lambda x: (rates(self.pde, each, x, t), supplied(x, t)), points)

    @jax.jit
    def wanted(self, params: Array, points: Array, roots: Array) -> list[Array]:
        """The right side of each field's least-squares problem for θ', in its network's units.

        It is roots · (f − ∂lift/∂t) / scale. For a network that gives a logarithm w, it is also
        divided by GAIN · exp(w).

        Args:
            params: θ of all fields, (parameters,).
            points: (chunks, size, d).
            roots: The square roots of the samples' weights, (chunks, size, fields).

        Returns:
            An array (chunks, size) for each field.
        """
        rest = jnp.subtract(*replace(self, params=params).rates(points, self.t))
        if self.fields.logarithm:
            exponents = over_chunks(partial(self.fields.exponents, params), points)
            rest *= jnp.exp(-jnp.maximum(exponents, DEEPEST)) / GAIN
        return [roots[..., k] * rest[..., k] / scale for k, scale in enumerate(self.fields.scales)]

    @jax.jit
    def moved(self, change: Array, points: Array) -> tuple[Array, Array]:
        """The fields u, and their first-order change J δθ for a `change` δθ of the parameters."""
        at = partial(self.fields, t=self.t)
        return over_chunks(lambda x: jax.jvp(lambda p: at(p, x), [self.params], [change]), points)

    def read(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """At NumPy points (n, d): the values, the lifts, and `Fields.inputs`."""
        return in_chunks(self._read, points, CHUNK)

    def read_axis_factors(self, points: np.ndarray) -> np.ndarray:
        return in_chunks(partial(_axis_factors, self.fields), points, CHUNK)

    def read_rates(self, points: np.ndarray, t: float) -> np.ndarray:
        """f − ∂lift/∂t at NumPy points (n, d), with zero where it is not finite."""
        found = in_chunks(lambda x: np.subtract(*self.rates(x[None], t))[0], points, CHUNK)
        return np.nan_to_num(found, posinf=0, neginf=0)

    @jax.jit
    @partial(jax.vmap, in_axes=(None, 0))
    def _read(self, point: Array) -> tuple:
        values = jnp.stack([self._value(k, point) for k in range(len(self.pde.fields))])
        return values, self.fields.lifts(point, self.t), *self.fields.inputs(point)

    def _value(self, k: int, point: Array) -> Array:
        if self.event and self.pde.fields[k] in self.event.trees:
            found = self.event.apply(self._before_event, list(point), self.t, jnp)
            return jnp.asarray(found[self.pde.fields[k]], point.dtype).reshape(())
        if self.params is not None:
            return self.fields.value(k, self.params, point, self.t)
        initial = self.pde.initial[self.pde.fields[k]](list(point), self.pde.start, jnp)
        return jnp.asarray(initial, point.dtype).reshape(())

    def _before_event(self, wanted: Partial, x: Sequence[Values]) -> Array:
        name, axes = wanted
        value = partial(self.fields.value, self.pde.fields.index(name), self.params, t=self.t)
        return partials(value, jnp.asarray(x, float), [axes])[axes]


_axis_factors = jax.jit(jax.vmap(Fields.axis_factors, (None, 0)))
