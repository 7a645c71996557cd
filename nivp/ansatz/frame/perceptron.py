"""The MLP of a frame network."""

from functools import partial

import flax.linen as nn
from jax import Array


class Correction(nn.Module):
    width: int
    depth: int

    @nn.compact
    def __call__(self, inputs: Array) -> Array:
        dense = partial(nn.Dense, bias_init=nn.initializers.normal(0.5))
        for _ in range(self.depth):
            inputs = nn.swish(dense(self.width)(inputs))
        return dense(2)(inputs)
