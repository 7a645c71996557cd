"""Reading a stored ansatz at many points, by differentiating its value at one."""

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jax import Array

from nivp.galerkin.derivatives import Axes, partials
from nivp.problem.model import Axis, Pde
from nivp.sampling.chunks import in_chunks
from nivp.stepping.stepper import Weights

# (params, one point (d,), t) -> the fields (fields,), in the user's units. It can be traced.
Pointwise = Callable[[Array, Array, Array], Array]

CHUNK = 1024  # points read at once: one shape to compile, and bounded memory
_COMPILED: dict[tuple, Callable[..., dict]] = {}


@dataclass(frozen=True)
class Frozen(Weights):
    """Weights as a snapshot stores them, with their box.

    Call `pde` only if the layout does not define the fields: it may have to run a user's code.
    """

    axes: tuple[Axis, ...]
    pde: Callable[[], Pde]

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(pickle.dumps(self.layout)).digest()


def read_pointwise(
    pointwise: Callable[[Frozen], Pointwise], frozen: Frozen, points: np.ndarray, orders: tuple
) -> dict[Axes, np.ndarray]:
    """Each derivative (n, fields) at points (n, d). Equal layouts share their compiled code."""
    key = pointwise.__qualname__, frozen.digest, frozen.pde, orders
    if key not in _COMPILED:
        if len(_COMPILED) >= 64:
            _COMPILED.clear()
        function = pointwise(frozen)

        def at(params: Array, point: Array, t: Array) -> dict:
            return partials(lambda x: function(params, x, t), point, orders)

        _COMPILED[key] = jax.jit(jax.vmap(at, (None, 0, None)))
    read, params = _COMPILED[key], jax.device_put(frozen.params)
    return in_chunks(lambda chunk: read(params, chunk, frozen.time), points, CHUNK)
