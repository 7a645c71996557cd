"""The weighted Jacobian J of one network on all samples, so that M = JᵀJ and F = Jᵀf."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from nivp.ansatz.mlp.jacobian import Factors, factorise
from nivp.ansatz.mlp.network import Mlp


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """Its methods go through the samples a chunk at a time, and are meant to be traced."""

    params: Array
    features: Array  # (chunks, size, inputs)
    weights: Array  # (chunks, size): the root of a sample's weight, times the sides' factor
    mlp: Mlp = field(metadata={"static": True})
    roomy: bool = field(metadata={"static": True})  # whether all factors fit in memory
    factors: Factors | None = None

    def sweep(self, visit: Callable[..., tuple[Any, Any]], *values: Any) -> tuple[Any, Any]:
        """Call visit(factors, *values) on each chunk: sum its first result, stack its second."""

        def on_chunk(chunk: tuple) -> tuple[Any, Any]:
            factors, features, weights, rest = chunk
            return visit(factors or factorise(self.mlp, self.params, features, weights), *rest)

        def accumulate(total: Any, chunk: tuple) -> tuple[Any, Any]:
            term, kept = on_chunk(chunk)
            return jax.tree.map(jnp.add, total, term), kept

        chunks = (self.factors, self.features, self.weights, values)
        shapes, _ = jax.eval_shape(on_chunk, jax.tree.map(lambda array: array[0], chunks))
        return jax.lax.scan(accumulate, jax.tree.map(jnp.zeros_like, shapes), chunks)

    def total(self, term: Callable[..., Any], *values: Any) -> Any:
        return self.sweep(lambda *chunk: (term(*chunk), None), *values)[0]

    def kept(self) -> Self:
        """The same, with its factors built once if there is room for them."""
        if not self.roomy or self.factors:
            return self
        return replace(self, factors=self.sweep(lambda factors: (None, factors))[1])

    def outputs(self, params: Array) -> Array:
        """The weighted network at other parameters, (chunks, size)."""
        return self.weights * jax.lax.map(lambda chunk: self.mlp(params, chunk), self.features)

    def apply(self, vector: Array) -> Array:
        """J vector, (chunks, size)."""
        return jax.jvp(self.outputs, (self.params,), (vector,))[1]

    def transpose(self, values: Array) -> Array:
        """Jᵀ values."""
        return self.total(lambda j, v: j.transpose(v.astype(j.dtype)), values).astype(values.dtype)

    def normal(self, vector: Array) -> Array:
        """M vector."""
        product = self.total(lambda j: j.transpose(j.apply(vector.astype(j.dtype))))
        return product.astype(vector.dtype)

    def normal_block(self, vectors: Array) -> Array:
        """M vectors, for so many columns that forming a chunk's rows of J pays."""
        return self.total(lambda j: (j.rows() @ vectors).T @ j.rows()).T

    def matrix(self) -> Array:
        """M itself."""
        return self.total(lambda j: j.rows().T @ j.rows())

    def kernel(self) -> Array:
        """J Jᵀ, which has the same eigenvalues but for zeros."""
        factors = factorise(self.mlp, self.params, *self.flat())
        return factors.kernel(factors)

    def flat(self) -> tuple[Array, Array]:
        """The features and weights, in the order of the samples."""
        return self.features.reshape(-1, self.mlp.inputs), self.weights.ravel()
