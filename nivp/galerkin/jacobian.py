"""The weighted Jacobian J of a network on samples, so that M = JᵀJ and F = Jᵀf.

J is never formed. A sample's row is, layer by layer, the outer product of the layer's input a (and
a one, for the bias) with the derivative d of the output by the layer's pre-activations. So it
takes O(width) numbers a layer, and a product with it is one matrix product a layer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.linalg.cg import Operator
from nivp.linalg.power import largest_eigenvalue

POWER_ITERATIONS = 12  # for M's largest eigenvalue, which only scales μ


class Factors(NamedTuple):
    """J for n samples, in factored form. Each list has an entry for each layer.

    The block of row s for a layer is the outer product inputs[s] ⊗ slopes[s]. A vector in the
    parameters is (p,), with the layers' matrices one after another, and one in the samples is (n,).
    """

    inputs: list[Array]  # (n, fan-in + 1)
    slopes: list[Array]  # (n, fan-out)

    @property
    def dtype(self) -> jnp.dtype:
        return self.slopes[0].dtype

    def apply(self, vector: Array) -> Array:
        """J vector."""
        shapes = [(a.shape[1], d.shape[1]) for a, d in zip(*self, strict=True)]
        layers = zip(*self, blocks(vector, shapes), strict=True)
        return _total([jnp.sum((a @ block) * d, axis=1) for a, d, block in layers])

    def transpose(self, values: Array) -> Array:
        """Jᵀ values."""
        layers = [a.T @ (d * values[:, None]) for a, d in zip(*self, strict=True)]
        return jnp.concatenate([layer.ravel() for layer in layers])

    def kernel(self, other: "Factors") -> Array:
        """J otherᵀ, at O(width) an entry where the rows themselves would take O(p)."""
        return _total([(a @ b.T) * (d @ e.T) for a, d, b, e in zip(*self, *other, strict=True)])

    def diagonal(self) -> Array:
        """The diagonal of J Jᵀ, (n,)."""
        return _total([(a**2).sum(axis=1) * (d**2).sum(axis=1) for a, d in zip(*self, strict=True)])

    def rows(self) -> Array:
        """J itself, (n, p)."""
        layers = [a[:, :, None] * d[:, None, :] for a, d in zip(*self, strict=True)]
        return jnp.concatenate([layer.reshape(len(layer), -1) for layer in layers], axis=1)


class Network(ABC):
    """A differentiable function with one output and flat parameters. It must be hashable."""

    @property
    @abstractmethod
    def shapes(self) -> list[tuple[int, int]]:
        """Those of its matrices of parameters. It is linear in the last, a column: the head."""

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    @abstractmethod
    def __call__(self, params: Array, features: Array) -> Array:
        """(size,), (…, inputs) -> (…)."""

    def factorise(self, params: Array, features: Array, weights: Array) -> Factors:
        """The Jacobian of weights · N, by plain differentiation. Layers allow thinner factors."""
        rows = jax.vmap(jax.grad(self), (None, 0))(params, features)
        head = self.shapes[-1][0]
        return Factors([rows[:, :-head], rows[:, -head:]], [weights[:, None]] * 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jacobian:
    """J on all samples. Its methods go through the samples a chunk at a time, under `jit`."""

    params: Array
    features: Array  # (chunks, size, inputs)
    weights: Array  # (chunks, size): the root of a sample's weight, times any boundary factor
    network: Network = field(metadata={"static": True})
    roomy: bool = field(metadata={"static": True})  # whether all factors fit in memory
    factors: Factors | None = None  # of all chunks, if `kept` has stored them

    def sweep(self, visit: Callable[..., tuple[Any, Any]], *values: Any) -> tuple[Any, Any]:
        """Go through the samples a chunk at a time, so that only one chunk's factors are in memory.

        Args:
            visit: (a chunk's `Factors`, *that chunk of each of `values`) -> a pair of results.
            *values: Arrays of shape (chunks, size, ...).

        Returns:
            The sum over the chunks of the first result, and the stack of the second.
        """

        def on_chunk(chunk: tuple) -> tuple[Any, Any]:
            factors, features, weights, rest = chunk
            return visit(factors or self.network.factorise(self.params, features, weights), *rest)

        def accumulate(total: Any, chunk: tuple) -> tuple[Any, Any]:
            term, kept = on_chunk(chunk)
            return jax.tree.map(jnp.add, total, term), kept

        chunks = (self.factors, self.features, self.weights, values)
        shapes, _ = jax.eval_shape(on_chunk, jax.tree.map(lambda array: array[0], chunks))
        return jax.lax.scan(accumulate, jax.tree.map(jnp.zeros_like, shapes), chunks)

    def total(self, term: Callable[..., Any], *values: Any) -> Any:
        """The sum over the chunks of term(factors, *values); see `sweep`."""
        return self.sweep(lambda *chunk: (term(*chunk), None), *values)[0]

    def kept(self) -> Self:
        """The same Jacobian, with the factors of all chunks computed and stored if they fit."""
        if not self.roomy or self.factors:
            return self
        return replace(self, factors=self.sweep(lambda factors: (None, factors))[1])

    def outputs(self, params: Array) -> Array:
        """The weighted network at other parameters, (chunks, size)."""
        return self.weights * jax.lax.map(lambda chunk: self.network(params, chunk), self.features)

    def apply(self, vector: Array) -> Array:
        """J vector, (chunks, size)."""
        return jax.jvp(self.outputs, (self.params,), (vector,))[1]

    def transpose(self, values: Array) -> Array:
        """Jᵀ values."""
        return self.total(lambda j, v: j.transpose(v.astype(j.dtype)), values).astype(values.dtype)

    def normal(self, vector: Array) -> Array:
        """M vector = Jᵀ(J vector), without forming M: equation 6."""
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
        factors = self.network.factorise(self.params, *self.flat())
        return factors.kernel(factors)

    def flat(self) -> tuple[Array, Array]:
        """The features and weights, in the order of the samples."""
        return self.features.reshape(self.weights.size, -1), self.weights.ravel()

    def largest(self, normal: Operator) -> Array:
        """M's largest eigenvalue, given v -> M v."""
        return largest_eigenvalue(normal, self.transpose(self.weights), POWER_ITERATIONS)[0]

    def spectrum(self, samples: int) -> np.ndarray:
        """M's first min(parameters, samples) eigenvalues, from a dense matrix of that order."""
        smaller = Jacobian.matrix if self.network.size <= samples else Jacobian.kernel
        return np.linalg.eigvalsh(jax.jit(smaller)(self))[::-1][:samples]


def blocks(flat: Array, shapes: Sequence[tuple[int, int]]) -> list[Array]:
    """A flat vector, cut into matrices of the given shapes."""
    ends = list(accumulate(rows * columns for rows, columns in shapes))
    parts = jnp.split(flat, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])
