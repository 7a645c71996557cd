"""The MLP of a frame network."""

from functools import partial

import flax.linen as nn
from jax import Array

BIAS_DEVIATION = 0.5  # the standard deviation of the first biases


class Correction(nn.Module):
    """An MLP with swish activations, whose two outputs are m₁ and m₂ of network.py."""

    width: int
    depth: int

    @nn.compact
    def __call__(self, inputs: Array) -> Array:
        dense = partial(nn.Dense, bias_init=nn.initializers.normal(BIAS_DEVIATION))
        for _ in range(self.depth):
            inputs = nn.swish(dense(self.width)(inputs))
        return dense(2)(inputs)
