"""A folder goes on with the settings that it recorded, though the presets now choose others."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from make_released_plans import CONFIG, PLANS

from nivp.ansatz.registry import KINDS
from nivp.cli import main
from nivp.config import presets, run
from nivp.config.network_kind import Choice
from nivp.config.run import as_planned
from nivp.pipeline.controller import Controller
from nivp.pipeline.graph import Graph
from nivp.problem.analysis.enclosure import margins
from nivp.store import records

RUNS = CONFIG["runs"]
FINISH = {"collect", "score", "report"}


@pytest.fixture
def upgrade(monkeypatch):
    """Make the presets choose another network, other settings and another reference."""

    def tightened(preset):
        return lambda pde, name, tolerance: preset(pde, name, tolerance / 2)

    def install():
        for name, kind in KINDS.items():
            monkeypatch.setitem(KINDS, name, replace(kind, preset=tightened(kind.preset)))
        monkeypatch.setattr(presets, "suitable_kind", lambda *_: Choice("mlp", ""))
        monkeypatch.setattr(run, "choose_kind", lambda pde, asked: asked.replace("auto", "none"))

    return install


@pytest.fixture
def released(load, upgrade):
    """The release's plans, with a record of every job, under presets that have moved on."""
    stored = json.loads(PLANS.read_text())
    for name, (file, text) in stored["plans"].items():
        folder = Path("results", name)
        records.write_text(folder / ".state" / file, text)
        for job in json.loads(text).get(
            "jobs", [{"name": "study", "fingerprint": stored["study"]}]
        ):
            records.write(folder, job["name"], {"fingerprint": job["fingerprint"], "files": []})
    upgrade()


def due(config):
    graph = Graph(config)
    return {task.job for task in graph.tasks.values() if task.stamp not in graph.finished} - {
        "index"
    }


def test_nothing_of_the_release_runs_again(released, load):
    config = load(RUNS, studies=CONFIG["studies"])
    assert due(config) == set()
    assert config.runs["frame"].settings.network.kind == "frame"
    assert config.superseded["frame"] == "network.kind=mlp, reference.kind=none"
    assert "fits" in config.superseded


def test_check_says_how_to_get_the_new_settings_and_that_works(released, load, capsys):
    load({"frame": RUNS["frame"]})
    main(["check"])
    shown = capsys.readouterr().out
    assert "kind=frame" in shown
    assert "frame keeps the settings that its folder recorded" in shown
    assert f"delete {Path('results/frame').absolute()}" in shown
    shutil.rmtree("results/frame")
    config = load({"frame": RUNS["frame"]})
    assert (config.runs["frame"].settings.network.kind, config.superseded) == ("mlp", {})


@pytest.mark.parametrize(
    ("changes", "again"),
    [
        ({"device": "auto", "network": {"kind": "frame"}}, set()),
        ({"output": {"every": 0.1, "grid": 9}}, FINISH),
        ({"reference": {"points": 64}}, {"reference"} | FINISH),
        ({"refit": {"share": 0.5}}, {"refit-1", "evolve-1"} | FINISH),
        (
            {"problem": RUNS["frame"]["problem"] | {"time": 0.3}},
            {"refit-2", "evolve-2", "reference"} | FINISH,
        ),
    ],
)
def test_a_change_to_later_stages_keeps_the_earlier_ones(released, load, changes, again):
    assert due(load({"frame": RUNS["frame"] | changes})) == again


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 1},
        {"preset": "quick"},
        {"tolerance": 1e-2},
        {"fit": {"steps": 10}},
        {"problem": RUNS["frame"]["problem"] | {"equations": "u_t = laplace(u)"}},
    ],
)
def test_a_change_to_the_fit_gets_todays_settings(released, load, changes):
    config = load({"frame": RUNS["frame"] | changes})
    assert (
        config.runs["frame"].settings == load({"new": RUNS["frame"] | changes}).runs["new"].settings
    )


@pytest.mark.parametrize("planner", ["the release", "this version"])
@pytest.mark.parametrize(
    ("name", "key", "first"),
    [
        ("mlp", "network", "fit"),
        ("chosen", "network", "fit"),
        ("chosen", "evolve", "evolve-0"),
        ("chosen", "reference", "reference"),
    ],
)
def test_an_override_that_is_removed_does_not_linger(
    released, load, monkeypatch, planner, name, key, first
):
    monkeypatch.setattr(presets, "suitable_kind", lambda *_: Choice("product", ""))
    monkeypatch.setattr(run, "choose_kind", lambda pde, asked: asked.replace("auto", "exact"))
    if planner == "this version":
        Controller(load({name: RUNS[name]})).start(set())
        assert json.loads(Path("results", name, ".state/plan.json").read_text())["run"]["overrides"]
    assert due(load({name: RUNS[name]})) == set()
    again = due(load({name: {k: v for k, v in RUNS[name].items() if k != key}}))
    assert first in again
    assert ("fit" in again) == (first == "fit")


def test_a_run_that_has_only_begun_keeps_its_settings(load, rod, upgrade):
    before = load({"a": rod()})
    Controller(before).start(set())
    upgrade()
    assert load({"a": rod()}).runs["a"].settings == before.runs["a"].settings
    assert load({"b": rod()}).runs["b"].settings != before.runs["a"].settings


def test_a_parameter_keeps_the_margin_that_the_release_gave_it(released, load):
    config = load({"parameter": RUNS["parameter"], "new": RUNS["parameter"]})
    old, new = (margins(as_planned(config.pde(r.problem), r))[1] for r in config.runs.values())
    assert old.min() > 0 == new.max()
