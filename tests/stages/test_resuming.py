import os
import shutil
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
import yaml
from stage_jobs import RING, Blow, Jobs, all_results

import nivp
from nivp.store import checkpoint, netcdf
from nivp.store.status import Status, run_status

# The paper's network, whose fits take many steps, at the smallest size that still solves.
TINY_MLP = {
    "problem": RING | {"time": 0.1},
    "preset": "paper",
    "checkpoint_every": 0,
    "network": {"width": 6, "depth": 1, "octaves": 1},
    "fit": {"steps": 1000, "batch": 16, "samples": 64},
    "evolve": {"samples": 64, "solver": "dense", "method": "rk23", "restarts": 1},
    "output": {"every": 0.05, "grid": 17},
    "reference": {"points": 8, "order": 2},
}


@pytest.mark.slow
def test_ten_kills_across_every_stage_change_nothing(tmp_path, compiled):
    calm = Jobs(tmp_path / "calm" / "run", TINY_MLP, compiled)
    events = {job: ending.events for job, ending in calm.finish(without=()).items()}
    rough, rng = Jobs(tmp_path / "rough" / "run", TINY_MLP, compiled), np.random.default_rng(0)
    kills = 0
    for job in rough.due():
        blows = []
        if job in ("fit", "evolve-1"):  # inside the second save of its progress
            word = f"{job}/.{_fingerprint(rough, job)}.000000002.partial"
            blows.append(Blow(signal.SIGKILL, word, rng.integers(3, 12)))
        # Anywhere in the middle third. A second attempt skips less than the last third.
        count = len(events[job])
        blows.append(Blow(signal.SIGKILL, "", rng.integers(count // 3, count * 2 // 3)))
        for blow in blows:
            assert rough.run(job, blow).status == -signal.SIGKILL, (job, blow)
            assert rough.due()[0] == job
            kills += 1
        ending = rough.run(job)
        assert ending.status == 0, ending.err
        if job not in ("collect", "score", "report"):
            assert "resuming" in ending.out, job
            assert ending.events.count("step") < events[job].count("step"), job
    assert kills == 10
    assert all_results(rough.folder) == all_results(calm.folder)
    assert not [*rough.folder.rglob("*.partial"), *rough.folder.glob(".state/progress/*")]
    assert run_status(rough.folder) == Status("done", 0.1, None)


def _fingerprint(jobs, name):
    return next(job.fingerprint for job in jobs.plan.jobs if job.name == name)


def test_each_signal_saves_the_step_and_damaged_progress_falls_back(ring, ring_copy):
    jobs, reached = ring_copy("evolve-0"), []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGURG):
        ending = jobs.run("evolve-0", Blow(number, "step", 1 + (number != signal.SIGURG)))
        assert ending.status == 128 + number
        assert f"stopped by {number.name} at t = " in ending.err and "Traceback" not in ending.err
        status = run_status(jobs.folder)
        assert status.stage == "evolve-0" and number.name in status.error
        reached.append(status.time)
    assert 0 < reached[0] < reached[1] < reached[2] <= 0.2
    _, newest = sorted(jobs.folder.glob(".state/progress/evolve-0/*"))
    (newest / checkpoint.MANIFEST).write_text("{")
    ending = jobs.run("evolve-0")
    assert f"WARNING: {newest} is damaged" in ending.out
    assert f"resuming from saved progress at t = {reached[1]:.6g}" in ending.out
    assert all_results(jobs.folder) == all_results(ring.folder)
    log = (jobs.folder / "logs" / "evolve-0.log").read_text()
    assert (log.count("started on"), log.count("stopped by")) == (5, 3)


def test_a_job_with_nothing_to_save_stops_at_once_but_ignores_the_early_warning(ring_copy):
    jobs = ring_copy("collect")
    ending = jobs.run("collect", Blow(signal.SIGTERM, "checkpoints/fit", 1))
    assert ending.status == 128 + signal.SIGTERM and "solution.nc" not in str(ending.events)
    assert "SIGTERM" in run_status(jobs.folder).error
    assert jobs.run("collect", Blow(signal.SIGURG, "checkpoints/fit", 1)).status == 0


def test_of_two_twins_only_one_works(ring_copy):
    jobs = ring_copy("evolve-1")
    endings = [twin.wait() for twin in [jobs.start("evolve-1"), jobs.start("evolve-1")]]
    idle, busy = sorted(endings, key=lambda ending: len(ending.events))
    assert idle.status == busy.status == 0
    assert "another process has finished it" in idle.out and "step" not in idle.events
    assert "step" in busy.events and "evolve-1" not in jobs.due()


def test_a_moved_run_goes_on_to_a_later_end_from_where_it_was(ring, ring_copy, ring_keys):
    jobs = ring_copy(problem=ring_keys["problem"] | {"time": 0.6}, output={"every": 0.05})
    assert list(jobs.finish()) == ["refit-2", "evolve-2", "reference", "collect", "score"]
    before, after = ring.metrics(), jobs.metrics()
    assert after["error_estimate"][:9] == before["error_estimate"]
    assert after["times"][-1] == 0.6 and after["error"]["u"][-1] < 1e-3


def test_a_damaged_result_is_named_and_kept_and_deleting_it_mends_the_run(ring, ring_copy):
    jobs = ring_copy("refit-1")
    damaged = jobs.folder / "checkpoints" / "evolve-0"
    (damaged / "state" / "_METADATA").write_text("")
    ending = jobs.run("refit-1")
    assert ending.status == 1 and f"{damaged} is damaged" in ending.err
    assert "Traceback" not in ending.err and "damaged" in run_status(jobs.folder).error
    shutil.rmtree(damaged)
    assert list(jobs.finish()) == ["evolve-0", "refit-1"]
    assert all_results(jobs.folder) == all_results(ring.folder)


def test_torn_compiled_code_is_replaced(ring, ring_copy, tmp_path):
    jobs = ring_copy("evolve-0")
    jobs.cache = tmp_path / "compiled"  # with no entries that other tests' jobs made
    jobs.finish()
    for entry in jobs.cache.glob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:100])
    (jobs.folder / ".state" / "evolve-0.json").unlink()
    assert jobs.finish()["evolve-0"].err == ""
    sizes = [entry.stat().st_size for entry in jobs.cache.glob("*-cache")]
    assert sizes and min(sizes) > 100
    assert all_results(jobs.folder) == all_results(ring.folder)


def test_a_solution_that_breaks_down_keeps_what_was_good(tmp_path, compiled):
    # The root's argument turns negative at t = 1/4, when the sine has decayed to exp(-1/4).
    root = "sqrt((u - 1)^2 + u_x^2 - exp(-0.5))"
    problem = RING | {"equations": f"u_t = u_xx + 1e-9*{root}"}
    keys = {"problem": problem, "preset": "quick", "evolve": {"restarts": 0}}
    jobs = Jobs(tmp_path / "run", keys, compiled)
    assert jobs.run("fit").status == 0
    ending = jobs.run("evolve-0")
    assert ending.status == 1 and "Traceback" not in ending.err
    assert "The last good checkpoint is kept: checkpoints/fit" in ending.err
    assert jobs.due()[0] == "evolve-0" and run_status(jobs.folder).time == pytest.approx(0.25, 0.1)
    stopped = netcdf.read(jobs.folder / "fields" / "evolve-0.stopped.nc")
    assert stopped.variables["t"].values.tolist() == [0.04, 0.08, 0.12, 0.16, 0.2, 0.24]
    with pytest.warns(UserWarning, match="is partial.*The last good checkpoint"):
        assert nivp.load(jobs.folder).times[-1] == 0.24


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_a_gpu_that_is_missing_stops_only_the_neural_jobs(ring_copy):
    jobs = ring_copy("fit", "collect", device="gpu")
    ending = jobs.run("fit")
    assert ending.status == 2 and "a GPU was asked for" in run_status(jobs.folder).error
    assert jobs.run("collect").status == 0


@pytest.mark.slow
def test_a_frame_network_of_four_dimensions_resumes_exactly(tmp_path, compiled):
    problem = {
        "domain": {"x": {"size": 4, "range": [-2, 2]}},
        "time": 0.2,
        "equations": "u_t = 0.05*laplace(u) - sum(sin(x)*grad(u))",
        "initial": {"u": "exp(-5*dot(x, x))"},
        "boundary": "open",
    }
    keys = {"problem": problem, "preset": "quick", "reference": {"points": 64, "paths": 16}}
    keys |= {"network": {"kind": "frame"}, "output": {"every": 0.05, "grid": 9}}
    calm, rough = (Jobs(tmp_path / name / "run", keys, compiled) for name in ("calm", "rough"))
    for job, ending in calm.finish().items():
        if steps := ending.events.count("step"):
            assert rough.run(job, Blow(signal.SIGURG, "step", (steps + 1) // 2)).status
        assert rough.run(job).status == 0
    assert all_results(rough.folder) == all_results(calm.folder)


@pytest.mark.slow
def test_killing_snakemake_and_its_jobs_ten_times_changes_nothing(tmp_path):
    """As above, but from outside: the whole process group is killed once a job writes a file."""
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"runs": {"run": TINY_MLP}}))

    def start(results):
        command = [sys.executable, "-m", "nivp", "run", "--cores", "1", "--results", results]
        return subprocess.Popen(command, cwd=tmp_path, start_new_session=True)

    assert start("calm").wait() == 0
    folder, rng = tmp_path / "rough" / "run", np.random.default_rng(0)
    # The order of the two branches is Snakemake's choice, so take whichever sign comes next.
    working = ("fit", "evolve-0", "refit-1", "evolve-1", "reference")
    signs = [f".state/progress/{job}/[!.]*" for job in working]
    signs += [f".state/progress/{job}/.*2.partial" for job in ("fit", "evolve-1")]
    signs += [f".state/{job}.status" for job in ("collect", "score", "report")]
    while signs:
        workflow = start("rough")
        while not (seen := [sign for sign in signs if any(_matches(folder, sign))]):
            assert workflow.poll() is None, signs
            time.sleep(0.005)
        if "partial" not in seen[0]:
            time.sleep(rng.uniform(0, 0.02))
        os.killpg(workflow.pid, signal.SIGKILL)
        assert workflow.wait() == -signal.SIGKILL
        signs.remove(seen[0])
    assert start("rough").wait() == 0
    assert all_results(folder) == all_results(tmp_path / "calm" / "run")


def _matches(folder, pattern):
    try:
        return list(folder.glob(pattern))
    except FileNotFoundError:  # a folder went while it was being read
        return []
