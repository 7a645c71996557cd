"""The equation and the fields on chunks of samples, compiled once for each shape."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
from jax import Array

from nivp.ansatz.mlp.fields import Fields, rates
from nivp.ansatz.mlp.samples import over_chunks
from nivp.problem.model import Pde, Values


class Batch(NamedTuple):
    """Samples in chunks; the lists have an entry a field."""

    points: Array
    roots: Array  # of the samples' weights
    features: list[Array]
    weights: list[Array]  # the roots, times the sides' factor


@jax.jit
def batch_of(fields: Fields, points: Array, roots: Array) -> Batch:
    features, factors = over_chunks(fields.inputs, points)
    return Batch(points, roots, features, [roots * factor for factor in factors])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Equation:
    """At one time. Points are (chunks, size, d)."""

    pde: Pde = field(metadata={"static": True})
    fields: Fields
    t: Values

    @jax.jit
    def rates(self, params: Array, points: Array) -> tuple[Array, Array]:
        """∂u/∂t by the equation, and the part of it that the sides' data supply."""
        functions = self.fields.functions(params, self.t)
        return over_chunks(
            lambda x: (rates(self.pde, functions, x, self.t), self.fields.lift_rates(x, self.t)),
            points,
        )

    @jax.jit
    def wanted(self, params: Array, points: Array, roots: Array) -> list[Array]:
        """What J v should equal for each field: the weighted rate, in the network's units."""
        rate, supplied = self.rates(params, points)
        rest = rate - supplied
        return [roots * rest[..., k] / own.scale for k, own in enumerate(self.fields.each)]

    @jax.jit
    def moved(self, params: Array, change: Array, points: Array) -> tuple[Array, Array]:
        """u, and its first-order change."""
        return over_chunks(
            lambda x: jax.jvp(lambda own: self.fields(own, x, self.t), (params,), (change,)), points
        )
