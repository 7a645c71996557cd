import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from small_runs import HEAT, TUNED, heat_fit, small

from nivp.errors import InputError
from nivp.progress import Monitor
from nivp.sampling import devices
from nivp.sampling.chunks import chunked
from nivp.solver import chain


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_a_missing_gpu_is_an_error_and_auto_is_not():
    with pytest.raises(InputError, match="device: a GPU was asked for"):
        devices.select("gpu")
    for name in ("cpu", "auto"):
        devices.select(name)
        assert {device.platform for device in devices.devices()} == {"cpu"}


def advanced(state, until):
    settings = small(evolve=TUNED | {"cg_tolerance": 1e-6})  # too tight for float32 products
    return chain.evolve(HEAT, settings, state, until, [], Monitor()).state


def serve(path):
    """In a process with three devices, which do not divide the samples: go on from a state."""
    jax.config.update("jax_disable_most_optimizations", True)
    (points,) = chunked(99, np.zeros((200, 1)))
    assert len({shard.index[1].start for shard in points.addressable_shards}) == 3
    path.write_bytes(pickle.dumps(advanced(pickle.loads(path.read_bytes()), 0.2)))


@pytest.mark.slow
def test_a_state_moves_to_three_devices_and_back(tmp_path):
    path, early = tmp_path / "state", advanced(heat_fit().state, 0.1)
    path.write_bytes(pickle.dumps(early))
    three = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, __file__, path], env=three, check=True)
    spread, single = pickle.loads(path.read_bytes()), advanced(early, 0.2)
    moved = np.linalg.norm(single["params"] - early["params"])
    for ours, theirs in ((spread, single), (advanced(spread, 0.3), advanced(single, 0.3))):
        assert np.linalg.norm(ours["params"] - theirs["params"]) < 1e-8 * moved


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
