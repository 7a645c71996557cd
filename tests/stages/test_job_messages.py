import threading
import time
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

from nivp.errors import SolverError
from nivp.sampling import devices
from nivp.stages import job, journal
from nivp.stages.journal import Journal


def test_an_event_that_recurs_is_said_twice_and_warnings_always(capsys):
    log = Journal("job")
    with log.attending(time.monotonic()):
        for step in range(1, 30):
            log.note(f"t = {step / 1e6:.6g}: the network was remade with {step * 100:,} parameters")
        for line in ("t = 1: switched to rk45 steps", "WARNING: x1 jumps", "WARNING: x1 jumps"):
            log.note(line)
    assert capsys.readouterr().out.splitlines() == [
        "job: t = 1e-06: the network was remade with 100 parameters",
        "job: t = 1: switched to rk45 steps",
        *2 * ["job: WARNING: x1 jumps"],
        "job: t = 2.9e-05: the network was remade with 2,900 parameters (29 times in all)",
    ]


def test_a_long_step_is_not_silent_and_progress_has_the_rank(monkeypatch):
    monkeypatch.setattr(journal, "SILENT_SECONDS", 0.01)
    log, lines, spoke = Journal("job"), [], threading.Event()
    monkeypatch.setattr(log, "say", lambda line: (lines.append(line), spoke.set()))
    log.progress(0.25, {"time": 0.5, "rank": 12})
    with log.attending(time.monotonic() - 61):
        assert spoke.wait(60)
    assert lines[0].startswith(" 25%  t = 0.5  rank 12  0:01:") and lines[0].endswith("so far")


def test_jax_running_out_of_memory_names_a_remedy_and_other_errors_pass():
    with pytest.raises(SolverError, match=r"ran out of memory.*device: cpu"), job._explaining():
        jnp.ones(2**57).block_until_ready()  # more than any machine can address
    with pytest.raises(RuntimeError, match="another"), job._explaining():
        raise RuntimeError("another")


def test_float32_products_keep_their_precision_on_a_gpu(monkeypatch):
    def compiled():
        return jax.jit(lambda a: a @ a).lower(jnp.ones((2, 2), jnp.float32)).as_text()

    monkeypatch.setattr(devices, "devices", lambda: [SimpleNamespace(platform="gpu")])
    assert "HIGHEST" not in compiled()
    try:
        devices.select("auto")
        assert "HIGHEST" in compiled()
    finally:
        jax.config.update("jax_default_matmul_precision", None)
