"""Choosing the device, and spreading samples over all devices of that kind."""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from nivp.errors import InputError


def select(device: str) -> None:
    """Compute on the `cpu`, on the `gpu`, or with `auto` on a GPU if there is one."""
    if device == "auto":
        jax.config.update("jax_default_device", None)
    else:
        found = _find(device)
        jax.config.update("jax_default_device", None if found == jax.devices() else found[0])
    keep_precision()


def keep_precision() -> None:
    """Left alone, a recent GPU multiplies float32 matrices as TF32, with three digits."""
    if devices()[0].platform != "cpu":
        jax.config.update("jax_default_matmul_precision", "highest")


def _find(device: str) -> list[Any]:
    if device == "cpu":  # if JAX has not started yet, this keeps it from claiming a GPU's memory
        jax.config.update("jax_platforms", "cpu")
    try:
        return jax.devices(device)
    except RuntimeError as error:
        raise InputError(
            "device: a GPU was asked for, and JAX finds none in this process. Install the `cuda` "
            "extra and run where there is a GPU, or set `device: auto` or `device: cpu`."
        ) from error


def devices() -> list[Any]:
    """All devices of the selected kind."""
    default = jax.config.values["jax_default_device"]  # a device, the name of a platform, or None
    return jax.devices(getattr(default, "platform", default))


def shard(samples: Any, axis: int = 0) -> Any:
    """The arrays of a pytree, split along an axis whose length the device count divides.

    A jitted function of them then runs on every device, and JAX adds up the partial sums.
    """
    if len(devices()) == 1:
        return jax.device_put(samples)
    mesh = Mesh(np.array(devices()), ("samples",))
    return jax.device_put(samples, NamedSharding(mesh, PartitionSpec(*[None] * axis, "samples")))
