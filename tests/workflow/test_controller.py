"""The planning of work, with records written by hand in place of the stages."""

import os
import shutil
from pathlib import Path

import pytest

from nivp.errors import InputError
from nivp.pipeline.controller import Controller
from nivp.pipeline.graph import Graph
from nivp.pipeline.task import workstation_threads
from nivp.store import records

RESTART = {"restarts": 1}
AFTER_FIT = {"evolve-0", "refit-1", "evolve-1", "collect", "score", "report", "index"}


def due(controller):
    """The tasks without stamps, which are those that Snakemake would run."""
    return [task for task in controller.graph.tasks.values() if not os.path.lexists(task.stamp)]


def work(config, stop_after=None, forced=()):
    """Do what a workflow would, and return the names of the jobs that it ran."""
    controller = Controller(config)
    tasks = due(controller) + [t for t in controller.graph.tasks.values() if t.job in forced]
    controller.start({task.stamp for task in tasks})
    for task in sorted(tasks, key=lambda task: task.rule == "share")[:stop_after]:
        folder = Path(task.folder)
        if task.rule == "share":
            records.share(Path(task.sources[0]), folder, task.job, task.fingerprint)
            continue
        (folder / task.job).mkdir(exist_ok=True)
        records.write_text(folder / task.job / "state", task.fingerprint)
        records.write(folder, task.job, {"fingerprint": task.fingerprint, "files": [task.job]})
    return {task.job for task in tasks}


@pytest.fixture
def finished(load, rod):
    config = load({"a": rod(evolve=RESTART)})
    assert work(config) == AFTER_FIT | {"fit", "reference"}
    return config


def test_finished_work_needs_nothing_but_its_folder(finished, load, rod):
    shutil.rmtree(".snakemake")
    os.rename("results", "moved")
    assert not work(load({"a": rod(evolve=RESTART)}, results="moved"))


def test_a_deleted_file_or_a_damaged_record_is_rebuilt(finished):
    shutil.rmtree("results/a/reference")
    assert work(finished) == {"reference", "score", "report", "index"}
    Path("results/a/.state/score.json").write_text('{"finger')
    assert work(finished) == {"score", "report", "index"}


def test_going_back_to_a_setting_recomputes_what_was_replaced(finished, load, rod):
    work(load({"a": rod(evolve=RESTART, seed=1)}), stop_after=1)
    assert work(finished) == AFTER_FIT | {"fit"}


def test_what_follows_a_forced_job_stays_due_after_an_interruption(finished):
    work(finished, forced=["fit"], stop_after=1)
    assert work(finished) == AFTER_FIT


def test_a_dry_run_withdraws_nothing(finished, load, rod):
    assert due(Controller(load({"a": rod(seed=1)})))
    assert not work(finished)


def test_one_controller_at_a_time(finished, load, rod):
    first = Controller(finished)
    with pytest.raises(InputError, match="another workflow is running"):
        Controller(finished).claim()
    Controller(load({"a": rod(seed=1)}))
    assert not due(first)
    first.release()
    Controller(finished).claim()


def test_runs_share_stages_and_each_keeps_its_own_copy(finished, load, rod):
    config = load({"new": rod(evolve=RESTART | {"method": "rk23"}), "a": rod(evolve=RESTART)})
    shared = [task for task in Graph(config).tasks.values() if task.rule == "share"]
    assert [(Path(task.folder).name, task.job) for task in shared] == [
        ("new", "fit"),
        ("new", "reference"),
    ]
    work(config)
    shutil.rmtree("results/a")
    assert Path("results/new/fit/state").read_text() == shared[0].fingerprint
    assert work(load({"new": rod(evolve=RESTART | {"method": "rk23"})})) == {"index"}


def test_a_train_books_no_gpu(load, rod):
    graph = Graph(load({"a": rod(device="gpu", network={"kind": "tensor_train"})}))
    requests = [task.request for task in graph.tasks.values()]
    assert {(each.gpu, each.device) for each in requests} == {(0, "cpu")}


def test_only_neural_jobs_of_a_gpu_run_ask_for_one(load, rod):
    graph = Graph(load({"a": rod(evolve=RESTART, device="gpu"), "b": rod(seed=1)}))
    asking = {(Path(t.folder).name, t.rule) for t in graph.tasks.values() if t.request.gpu}
    assert asking == {("a", "fit"), ("a", "evolve"), ("a", "refit")}


def test_a_larger_run_asks_for_more(load, rod):
    graph = Graph(load({"a": rod(preset="ednn", network={"width": [10, 100]})}))
    small, large = (task.request for task in graph.tasks.values() if task.rule == "evolve")
    assert small.threads < large.threads
    assert small.mem_mb < large.mem_mb
    assert small.runtime < large.runtime


@pytest.mark.parametrize(
    ("cores", "runs", "threads"), [(1, 1, 1), (2, 2, 2), (2, 3, 1), (8, 2, 4), (64, 1, 8)]
)
def test_runs_share_the_cores_of_a_workstation(cores, runs, threads):
    assert workstation_threads(cores, runs) == threads


def test_a_study_follows_its_runs_and_no_others(load, rod):
    def config(seed_of_a=0, seed_of_b=0):
        runs = {"a": rod(seed=seed_of_a, tolerance=[1e-2, 1e-3]), "b": rod(seed=seed_of_b)}
        return load(runs, studies={"both": {"kind": "compare", "runs": ["a"]}})

    study, index = list(Graph(config()).tasks.values())[-2:]
    assert [Path(path).name for path in study.sources[1:]] == [
        "a_tolerance=0.01",
        "a_tolerance=0.001",
    ]
    assert study.stamp in index.inputs
    assert "study" in work(config())
    assert Path(study.sources[0]).exists()
    assert "study" not in work(config(seed_of_b=1))
    assert "study" in work(config(seed_of_a=2, seed_of_b=1))
