"""The fields of a problem as functions of the parameters, one MLP each.

A field is u = lift + factor · (level + scale · (N(θ) - N(anchor))). The last term is there only
for a field that starts constant: a zero last layer would hide all other layers from the Jacobian.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp.embedding import embed, embedding_size
from nivp.ansatz.mlp.network import Mlp
from nivp.boundary.constraints import Constraints
from nivp.boundary.lift import lift
from nivp.galerkin.derivatives import partials
from nivp.problem.model import Partial, Pde
from nivp.progress import Tree

# One field at one point (d,).
Pointwise = Callable[[Array], Array]


class Form:
    """What no fit changes about a field: its architecture and its sides."""

    def __init__(self, description: Tree, pde: Pde | None) -> None:
        sides = description["sides"]
        self.periodic = tuple(bool(flag) for flag in sides["periodic"])
        self.octaves = description["octaves"]
        inputs = embedding_size(self.periodic, self.octaves)
        self.mlp = Mlp(inputs, *(description[key] for key in ("width", "depth", "activation")))
        self.constraints = Constraints(sides)
        self.lift = lift(pde, description["name"], sides) if pde else lambda x, t: 0 * t

    def features(self, point: Array) -> Array:
        return embed(self.constraints.warp(point), self.periodic, self.octaves)


@lru_cache(maxsize=64)
def _form(description: str, pde: Pde | None) -> Form:
    """Equal forms are one object, so that code compiled before a refit serves after it."""
    return Form(json.loads(description), pde)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Field:
    """One field. It takes one point (d,), and the parameters of its own network."""

    form: Form = field(metadata={"static": True})
    level: Array
    scale: Array
    anchor: Array | None

    def __call__(self, params: Array, point: Array, t: Array) -> Array:
        features = self.form.features(point)
        output = self.form.mlp(params, features)
        if self.anchor is not None:
            output -= self.form.mlp(jnp.asarray(self.anchor), features)
        free = self.level + self.scale * output
        return self.form.lift(point, t) + self.form.constraints.factor(point) * free


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fields:
    """All the fields. Their flat parameters are those of each field in turn."""

    each: list[Field]

    @classmethod
    def of(cls, layout: Tree, pde: Callable[[], Pde]) -> Self:
        """`pde` is called only if a side has data."""
        each = []
        for entry in layout["fields"]:
            fixed = layout | {"fields": None, "name": entry["name"], "sides": entry["sides"]}
            text = json.dumps(fixed, sort_keys=True, default=lambda a: np.asarray(a).tolist())
            form = _form(text, pde() if entry["sides"]["lifted"] else None)
            each.append(Field(form, entry["level"], entry["scale"], entry["anchor"]))
        return cls(each)

    @property
    def mlp(self) -> Mlp:
        return self.each[0].form.mlp

    def split(self, params: Array) -> Array:
        return params.reshape(len(self.each), self.mlp.size)

    def functions(self, params: Array, t: Array) -> list[Pointwise]:
        pairs = zip(self.each, self.split(params), strict=True)
        return [partial(own, part, t=t) for own, part in pairs]

    def __call__(self, params: Array, point: Array, t: Array) -> Array:
        return jnp.stack([function(point) for function in self.functions(params, t)])

    def inputs(self, point: Array) -> tuple[list[Array], list[Array]]:
        """For each field, the network's features and the factor on its output."""
        features = [own.form.features(point) for own in self.each]
        return features, [own.form.constraints.factor(point) for own in self.each]

    def lifts(self, point: Array, t: Array) -> Array:
        return jnp.stack([own.form.lift(point, t) for own in self.each])

    def lift_rates(self, point: Array, t: Array) -> Array:
        """The part of ∂u/∂t that the sides' data supply."""
        return partials(lambda s: self.lifts(point, s[0]), jnp.reshape(t, 1), [(0,)])[0,]


def rates(pde: Pde, functions: Sequence[Pointwise], point: Array, t: Array) -> Array:
    """The right side of the equations at one point, (fields,)."""
    known: dict[Partial, Array] = {}
    for name, function in zip(pde.fields, functions, strict=True):
        wanted = [axes for own, axes in pde.partials if own == name]
        known |= {(name, axes): value for axes, value in partials(function, point, wanted).items()}
    rate = pde.rate(known, list(point), t, jnp)
    return jnp.stack([jnp.asarray(rate[name], point.dtype).reshape(()) for name in pde.fields])
