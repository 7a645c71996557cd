"""What Snakemake makes of the rules. Its jobs are stand-ins, which note when they ran and how."""

import asyncio
import errno
import fcntl
import itertools
import json
import os
import re
import sys
from pathlib import Path

import pytest
import snakemake_executor_plugin_slurm as plugin

from nivp.config.load import load_config
from nivp.errors import StoreError
from nivp.pipeline import cards, machine
from nivp.pipeline.controller import Controller
from nivp.pipeline.slurm import notice_every_ending
from nivp.pipeline.task import COMPILED

ROOT = Path(__file__).parents[2]

STAND_IN = """
import json, os, sys, time
from pathlib import Path
from nivp.pipeline.task import link_report, load_tasks
from nivp.store import records
from nivp.pipeline import cards

locks = cards.claim()
if locks:
    Path("cards", os.environ["CUDA_VISIBLE_DEVICES"]).touch()
task, began = load_tasks(sys.argv[1])[sys.argv[2]], time.time()
time.sleep(0.5 * (task.rule == "fit"))
if task.rule == "report":
    Path(task.folder, "report.html").touch()
    link_report(task)
records.write(Path(task.folder), task.job, {"fingerprint": task.fingerprint, "files": []})
with open("ran", "a") as file:
    print(json.dumps([task.job, began, time.time(), os.environ.get("JAX_PLATFORMS")]), file=file)
"""
PRELUDE = """
from nivp.pipeline import machine, rules as nivp_rules
nivp_rules.Pipeline.command = "{params.python:q} job.py {wildcards.run} {wildcards.fingerprint}"
"""


@pytest.fixture
def snakemake(command, write_config, monkeypatch):
    """Run a Snakefile with the stand-ins, and return the jobs that ran and what was printed."""
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    Path("job.py").write_text(STAND_IN)

    def run(text, *flags):
        Path("Snakefile").write_text(PRELUDE + text)
        Path("ran").write_text("")
        status, output = command("snakemake", "--cores", 4, "--scheduler", "greedy", *flags)
        assert status == 0, output
        return [json.loads(line) for line in Path("ran").read_text().splitlines()], output

    return run


INCLUDE = f"include: {str(ROOT / 'Snakefile')!r}\nworkflow.default_target = 'all'\n"


def overlap(jobs):
    return any(a[1] < b[2] and b[1] < a[2] for a, b in itertools.combinations(jobs, 2))


def test_jobs_wait_for_memory(snakemake, write_config, rod):
    write_config({"a": rod(seed=[1, 2])})
    small = "machine.memory_mb = lambda: 2000\n"
    jobs, _ = snakemake(small + INCLUDE, "--until", "fit")
    assert len(jobs) == 2 and not overlap(jobs)


def test_gpu_jobs_take_turns_and_auto_counts_beside_a_card(
    snakemake, write_config, rod, monkeypatch
):
    Path("nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: a pretend card'\n")
    Path("nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    write_config({"a": rod(device="gpu"), "b": rod(device="auto", seed=1)})
    environments = (
        "onsuccess:\n"
        "    pipeline._uses_conda = lambda: True\n"
        "    print([pipeline.environment(j.wildcards) for j in workflow.dag.jobs])\n"
    )
    flags = ["--until", "fit", "--resources", "mem_mb=100000"]
    jobs, output = snakemake(INCLUDE + environments, *flags)
    assert len(jobs) == 2 and not overlap(jobs)
    assert "['nivp-cuda', 'nivp-cuda']" in output


def test_gpu_jobs_side_by_side_get_a_card_each(snakemake, write_config, rod, monkeypatch):
    Path("nvidia-smi").write_text("#!/bin/sh\nfor k in 0 1 2; do echo GPU $k: pretend; done\n")
    Path("nvidia-smi").chmod(0o755)
    Path("cards").mkdir()
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,1")
    write_config({"a": rod(device="gpu", seed=[1, 2])})
    jobs, _ = snakemake(INCLUDE, "--until", "fit", "--resources", "mem_mb=100000", "gpu=2")
    used = set(os.listdir("cards"))
    assert used == {"1", "2"} or (used == {"2"} and not overlap(jobs))


def test_a_card_is_free_again_when_its_job_ends(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setenv(cards.SLOTS_VARIABLE, "")
    monkeypatch.setattr(machine, "cards", lambda: ["0", "1", "2"])
    cards.offer(4)

    def claimed(count):
        monkeypatch.setenv(cards.BOOKED_VARIABLE, str(count))
        return cards.claim(tmp_path), os.environ["CUDA_VISIBLE_DEVICES"]

    jobs = [claimed(1), claimed(2), claimed(1)]
    assert [seen for _, seen in jobs] == ["0", "1,2", "0"]
    for lock in jobs[1][0]:
        lock.close()
    assert claimed(1)[1] == "1"


def test_planning_a_python_problem_leaves_the_gpu_to_the_jobs(snakemake, write_config, rod):
    Path("rod.py").write_text(
        "import jax, nivp\n"
        "print('planned on', jax.config.jax_platforms)\n"
        f"keys = {rod()['problem']} | {{'initial': {{'u': lambda x: x * (1 - x)}}}}\n"
        "problem = nivp.Problem(**keys)\n"
    )
    write_config({"a": {"problem": {"python": "rod.py:problem"}, "device": "gpu"}})
    [(_, _, _, platforms)], output = snakemake(INCLUDE, "--until", "fit")
    assert "planned on cpu" in output
    assert platforms is None


def test_the_manuals_module_runs_once_and_feeds_a_rule_of_its_host(snakemake):
    [text] = re.findall("```snakemake\n(.*?)```", (ROOT / "docs/cluster.md").read_text(), re.S)
    text = text.replace("nivp/workflow", str(ROOT / "workflow"))
    text = text.replace("cp results/heat/metrics.json", "ls results/heat/report.html >")
    text += "use rule evolve from pde as pde_evolve with:\n    priority: 1\n"
    text += "onstart:\n    print('the host starts')\n"
    jobs, output = snakemake(text, "errors.json")
    assert [job[0] for job in jobs][-3:] == ["score", "report", "index"]
    assert Path("errors.json").exists() and "the host starts" in output
    # To Snakemake another path to Python is a changed parameter.
    moved = f"import sys\nsys.executable = {os.path.join(sys.prefix, '.', 'bin', 'python')!r}\n"
    jobs, output = snakemake(moved + text, "errors.json")
    assert not jobs and "Nothing to be done" in output


def test_a_summary_looks_on_beside_a_workflow_and_a_second_workflow_is_refused(
    command, write_config, rod
):
    working = Controller(load_config(write_config({"a": rod()})))
    working.claim()
    status, output = command("nivp", "run", "--", "--summary")
    assert (status, "update pending" in output) == (0, True), output
    status, output = command("nivp", "run")
    assert (status, "another workflow is running" in output) == (2, True), output


def test_a_container_bounds_the_memory(tmp_path, monkeypatch):
    limits = [tmp_path / name for name in ("unlimited", "limited", "absent")]
    limits[0].write_text("max\n")
    limits[1].write_text("300000000\n")
    monkeypatch.setattr(machine, "MEMORY_LIMITS", limits)
    assert machine.memory_mb() == 300


def test_old_compiled_code_goes_also_from_a_gpus_tuning_directory(load, rod):
    controller = Controller(load({"a": rod()}))
    tuning = COMPILED / "xla_gpu_per_fusion_autotune_cache_dir"
    tuning.mkdir(parents=True)
    for path in (tuning / "old", tuning / "new", COMPILED / "old"):
        path.write_text("code")
    for path in (tuning / "old", COMPILED / "old", tuning):
        os.utime(path, (0, 0))
    controller.start(set())
    assert sorted(COMPILED.rglob("*")) == [tuning, tuning / "new"]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_named(load, rod, monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(StoreError, match=r"lacks `flock`.*Choose a `results` folder"):
        Controller(load({"a": rod()})).claim()
    assert Controller(load({"a": rod()})).graph.tasks  # looking needs none


def test_preempted_and_cancelled_jobs_count_as_ended(monkeypatch):
    monkeypatch.setattr(plugin, "query_job_status", plugin.query_job_status)  # to restore it
    notice_every_ending()
    listing = r"printf '1|PREEMPTED\n2|CANCELLED by 0\n3|PENDING\n'"
    states, _ = asyncio.run(plugin.query_job_status(listing, None))
    assert states == {"1": "CANCELLED", "2": "CANCELLED", "3": "PENDING"}
