"""Workflows through the SLURM profile, on the private cluster that .ci/slurm starts."""

import math
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import nivp
from nivp.store.status import run_status

pytestmark = pytest.mark.skipif(
    "NIVP_SLURM_LAB" not in os.environ,
    reason="needs a private SLURM: as root, bash .ci/slurm .venv/bin/python -m pytest "
    "tests/workflow/test_cluster.py",
)

PROFILE = Path(__file__).parents[2] / "profiles" / "slurm"
RESULTS = "results on {a} cluster's disk"
RUN = Path(RESULTS, "rod")
PATIENCE = 900  # seconds; it is used up only by a failure


@pytest.fixture
def slow_rod(write_config, rod):
    """A save after each of sixty steps makes the first segment last long enough to catch."""
    keys = {"evolve": {"restart_every": 0.9}, "output": {"every": 0.015}, "checkpoint_every": 0}
    write_config({"rod": rod(preset="quick", reference={"kind": "none"}, **keys)}, results=RESULTS)


def slurm(*words):
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def jobs(states):
    """What SLURM knows of the jobs from this working directory, oldest first."""
    names = slurm("squeue", "--noheader", "--states", states, "--format", "%i").split()
    texts = [slurm("scontrol", "show", "job", name) for name in sorted(names, key=int)]
    found = [dict(re.findall(r"(\S+?)=(\S*)", text)) for text in texts]
    return [job for job in found if job["WorkDir"] == os.getcwd()]


@contextmanager
def workflow(*flags):
    command = [sys.executable, "-m", "nivp", "run", "--", "--profile", str(PROFILE), *flags]
    command += ["--slurm-init-seconds-before-status-checks", "2"]
    command += ["--seconds-between-status-checks", "2"]
    with Path("output.log").open("w") as output:
        controller = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
    try:
        yield controller
    finally:
        controller.kill()
        controller.wait()
        print(Path("output.log").read_text())


def job_in_mid_segment(controller):
    deadline = time.monotonic() + PATIENCE
    while controller.poll() is None and time.monotonic() < deadline:
        if (RUN / ".state" / "plan.json").exists():
            status = run_status(RUN)
            if status.stage == "evolve-0" and status.time > 0:
                (job,) = jobs("RUNNING")
                return job["JobId"]
        time.sleep(0.1)
    pytest.fail("the first segment never started")


def assert_resumed(controller, signal):
    assert controller.wait(PATIENCE) == 0
    log = (RUN / "logs" / "evolve-0.log").read_text()
    (stopped,) = re.findall(rf"stopped by {signal} at t = (\S+)\. Progress is saved", log)
    assert re.findall(r"resuming from saved progress at t = (\S+)", log) == [stopped]
    assert 0 < float(stopped) < 0.9
    assert (RUN / "logs" / "fit.log").read_text().count("started on") == 1
    middle = nivp.load(RUN)([[0.5]], 1.0)["u"]
    assert middle == pytest.approx([math.exp(-0.1 * math.pi**2)], rel=1e-3)
    assert Path(RESULTS, "index.html").exists()


def test_a_warned_job_stops_in_mid_segment_and_its_retry_goes_on(slow_rod):
    with workflow() as controller:
        slurm("scancel", "--signal", "URG", job_in_mid_segment(controller))
        assert_resumed(controller, "SIGURG")
    # Eight stages make three jobs: two segments, each with its fit, and the finish.
    submitted = jobs("all")
    assert [job["JobState"] for job in submitted] == ["FAILED", *3 * ["COMPLETED"]]
    for job in submitted:
        assert job["CPUs/Task"] == "2"
        assert re.fullmatch(r"\d\d:\d\d:00", job["TimeLimit"])
        assert "MinMemoryNode" in job
        assert "gpu" not in job.get("TresPerJob", "")


def test_a_gpu_is_asked_for_and_its_absence_is_an_error(write_config, rod, monkeypatch):
    """The cluster's GPU is only a file, so JAX finds none."""
    # Its one node would be given anyway, so the request itself is noted.
    Path("sbatch").write_text(f'#!/bin/sh\necho "$@" >>asked\nexec {shutil.which("sbatch")} "$@"\n')
    Path("sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    write_config({"rod": rod(preset="quick", device="gpu")})
    with workflow("--retries", "0", "--until", "fit") as controller:
        assert controller.wait(PATIENCE) == 1
    (job,) = jobs("all")
    assert job["TresPerJob"].endswith("gpu:1")
    assert Path("asked").read_text().count("--nodes=1") == 1
    assert "a GPU was asked for" in Path("output.log").read_text()


# SLURM takes a minute or more over each of these, so the job is frozen in the meantime.
# It gets SIGCONT just before SIGTERM.


@pytest.mark.slow
def test_a_time_limit_without_a_warning_is_survived(slow_rod):
    no_warning = [f"{rule}:slurm_extra=''" for rule in ("fit", "refit", "evolve")]
    with workflow("--set-resources", *no_warning) as controller:
        job = job_in_mid_segment(controller)
        slurm("scancel", "--signal", "STOP", job)
        slurm("scontrol", "update", f"JobId={job}", "TimeLimit=1")
        assert_resumed(controller, "SIGTERM")
    assert jobs("all")[0]["JobState"] == "TIMEOUT"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("partition", "key", "value"),
    [("normal", "Restarts", "1"), ("fragile", "JobState", "PREEMPTED")],
)
def test_a_preemption_is_survived(slow_rod, partition, key, value):
    chosen = [f"{rule}:slurm_partition={partition}" for rule in ("fit", "refit", "evolve")]
    with workflow("--set-resources", *chosen) as controller:
        slurm("scancel", "--signal", "STOP", job_in_mid_segment(controller))
        urgent = ["--partition", "priority", "--exclusive", "--chdir", "/", "--output", os.devnull]
        slurm("sbatch", *urgent, "--wrap", "true")
        assert_resumed(controller, "SIGTERM")
    assert jobs("all")[0][key] == value
