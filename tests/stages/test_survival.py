"""Whatever befalls a run, it ends with the bits of one that was left in peace."""

import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from stage_jobs import RING, Blow, Jobs, all_results
from test_resuming import TINY_MLP

from nivp.store import paths
from nivp.store.status import run_status

pytestmark = pytest.mark.slow

# Nonlinear, so that its ranks and layers grow, and its steps draw random numbers.
TINY_TRAIN = {
    "problem": {
        "domain": {"x": {"size": 4, "range": [0, "2*pi"]}},
        "time": 0.6,
        "equations": "u_t = 0.2*laplace(u) + u*(1 - u)",
        "initial": {"u": "0.5 + 0.4*prod(sin(x))"},
        "boundary": "periodic",
    },
    "preset": "quick",
    "tolerance": 1e-3,
    "checkpoint_every": 0,
    "network": {"kind": "tensor_train"},
    "evolve": {"restarts": 1},
    "output": {"every": 0.05, "grid": 9},
}
RUNS = {"tensor_train": TINY_TRAIN, "mlp": TINY_MLP}
KILLS = {"fit": 7, "evolve-0": 16, "refit-1": 4, "evolve-1": 16, "collect": 5, "score": 2}


@pytest.mark.parametrize("kind", RUNS)
def test_fifty_kills_change_nothing(tmp_path, compiled, kind):
    calm, rough = (Jobs(tmp_path / name / "run", RUNS[kind], compiled) for name in ("a", "b"))
    rng, kills, resumed = np.random.default_rng(0), 0, set()
    for job, undisturbed in calm.finish().items():
        events = undisturbed.events
        steps = [n for n, event in enumerate(events) if event == "step"]
        last = events.index(f"open /{paths.STATE}/.{job}.json.partial")
        for moment in sorted(rng.choice(last, KILLS.get(job, 0), replace=False)):
            # Every step is saved, and an attempt skips the events of those that were.
            saves = (rough.folder / paths.progress(job)).glob("[!.]*")
            saved = max((int(save.suffix[1:]) for save in saves), default=0)
            skipped = [*steps, last][saved] - steps[0] if saved else 0
            delay = rng.uniform(0, 0.01) * (len(steps) > 2 and moment < steps[-2])
            ending = rough.run(job, Blow(signal.SIGKILL, "", max(moment - skipped, 1), delay))
            assert ending.status == -signal.SIGKILL, (job, moment, ending.err)
            assert rough.due()[0] == job and "damaged" not in ending.out
            kills += 1
            resumed |= {line for line in ending.out.splitlines() if "resuming" in line}
        ending = rough.run(job)
        assert ending.status == 0, ending.err
    assert kills == 50 and len(resumed) >= 6, resumed  # from as many different times
    assert all_results(rough.folder) == all_results(calm.folder)
    assert not [*rough.folder.rglob("*.partial"), *rough.folder.glob(f"{paths.PROGRESS}/*")]


@pytest.fixture
def disk(tmp_path):
    """A small file system, and a function that leaves it with so many kB free."""
    folder, ballast = tmp_path / "disk", tmp_path / "disk" / "ballast"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")

    def leave(free_kb):
        ballast.unlink(missing_ok=True)
        ballast.write_bytes(bytes(max(shutil.disk_usage(folder).free - 1024 * free_kb, 0)))

    yield folder, leave
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_workflow_that_cannot_even_write_its_plan_says_why(disk):
    folder, leave = disk
    (folder / "config.yaml").write_text("runs: {a: {problem: heat2d}}")
    leave(0)
    command = [sys.executable, "-m", "nivp", "run"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 1 and "the disk is full" in done.stderr, done.stderr
    assert "Traceback" not in done.stderr, done.stderr


def test_a_full_disk_stops_each_job_plainly_and_spoils_nothing(disk, tmp_path, compiled):
    keys = {"problem": RING, "preset": "quick", "checkpoint_every": 0, "reference": {"points": 32}}
    (folder, leave), calm = disk, Jobs(tmp_path / "calm" / "run", keys, compiled)
    calm.finish()
    cramped = Jobs(folder / "run", keys, compiled)
    for job in cramped.due():
        for free_kb in (0, *(12 * 2**n for n in range(10))):
            leave(free_kb)
            ending = cramped.run(job)
            if ending.status == 0:
                break
            assert ending.status == 1 and "the disk is full" in ending.err, ending.err
            assert len(ending.err.splitlines()) == 1, ending.err
            assert cramped.due()[0] == job
        assert free_kb > 0 and ending.status == 0
    assert run_status(cramped.folder).stage == "done"
    assert all_results(cramped.folder) == all_results(calm.folder)
