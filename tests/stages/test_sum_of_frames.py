"""A run whose bumps each have a frame network, through every job of the workflow."""

import signal

import pytest
from stage_jobs import Blow, Jobs

BUMPS = " + ".join(
    f"exp(-((x - {a} - t*y)^2 + (y - {b})^2)/0.1)" for a, b in ((-1.5, 1), (1.5, -1))
)
KEYS = {
    "problem": {
        "domain": {"x": [-3, 3], "y": [-3, 3]},
        "time": 0.4,
        "equations": "u_t + y*u_x = 0",
        "initial": BUMPS,
        "exact": BUMPS,
        "boundary": "open",
        "integrals": {"mass": "u"},
    },
    "preset": "quick",
    "network": {"kind": "frame", "interactions": 0},
    "fit": {"samples": 1024, "steps": 0},
    "evolve": {"samples": 512, "restarts": 1},
    "output": {"every": 0.2, "grid": 17},
}


@pytest.mark.slow
def test_it_is_stopped_in_each_stage_and_ends_right(tmp_path, compiled):
    jobs = Jobs(tmp_path / "run", KEYS, compiled)
    for job, count in (("fit", 2), ("evolve-0", 1), ("refit-1", 2)):
        assert "Progress is saved" in jobs.run(job, Blow(signal.SIGURG, "step", count)).err
        ending = jobs.run(job)
        assert ending.status == 0 and "resuming from saved progress" in ending.out, ending.err
    jobs.finish(without=())
    metrics = jobs.metrics()
    assert metrics["tolerance_met"] and metrics["worst_error"] < 1e-3
