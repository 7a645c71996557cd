"""A tiny version of each of the paper's studies, and the two configs that hold them all."""

import json
import re
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

from nivp.config.load import load_config
from nivp.config.study import read_study
from nivp.errors import InputError, SolverError
from nivp.pipeline.graph import Graph
from nivp.report.index import write_index
from nivp.stages.job import run_job
from nivp.stages.stopping import Stopper
from nivp.store import paths
from nivp.store.files import write_text
from nivp.studies import cases
from nivp.studies.job import run_study

ROOT = Path(__file__).parents[2]

DRIFT = {
    "domain": {"x": [0, "2*pi"]},
    "time": 0.2,
    "equations": "u_t = u_x",
    "initial": {"u": "exp(sin(x))"},
    "boundary": "periodic",
    "exact": {"u": "exp(sin(x + t))"},
}
TINY = {
    "problem": DRIFT,
    "preset": "paper",
    "network": {"width": 8, "depth": 2, "octaves": 1},
    "fit": {"steps": 500, "batch": 64, "samples": 128, "learning_rate": 1e-2},
    "evolve": {"samples": 128, "rank": 20, "restarts": 0, "method": "rk23"},
    "output": {"every": 0.1, "grid": 33, "slices": [{}]},
    "reference": {"points": 32},
}


def tiny(**sections):
    return TINY | {name: TINY.get(name, {}) | changes for name, changes in sections.items()}


def study(folder, runs=(), **raw):
    if runs:
        raw["runs"] = [run.name for run in runs]
    run_study(read_study(folder.name, raw, folder, {})[0], folder, runs)
    return json.loads((folder / "study.json").read_text())


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Real runs, with their jobs done in this process so that they share compiled code."""
    folder = tmp_path_factory.mktemp("studies")
    runs = {
        "plain": TINY,
        "restarted": tiny(evolve={"restarts": 1, "preconditioner": "none"}),
        "ednn": TINY | {"preset": "ednn"},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump({"runs": runs}))
    for plan_file, text in Graph(load_config(folder / "config.yaml", folder)).plans.items():
        run = plan_file.parents[1]
        write_text(run / paths.PLAN, text)
        for job in json.loads(text)["jobs"][:-1]:  # all but the report
            run_job(run, job["name"], run / paths.PLAN, Stopper(), time.monotonic())
    return {name: folder / name for name in runs}


def test_rescaling_is_an_exact_symmetry_of_relu_alone(solved, tmp_path):
    found = study(tmp_path, [solved["plain"]], kind="conditioning")
    (row,), series = found["rows"], found["series"]["plain"]
    assert row["rescaling_relu"] < 1e-25 and row["rescaling_swish"] > 1e-10
    assert 0 < row["above_regularization"] < row["eigenvalues"] / 2
    assert [fit["time"] for fit in series["fits"]] == [0.1, 0.2]
    assert all(fit["error"] < 0.05 and fit["cg_iterations"] >= 1 for fit in series["fits"])
    assert list(found["figures"]) == ["conditioning", "symmetry"]


def test_runs_are_compared_with_each_other_and_with_a_grid(solved, tmp_path, drawn):
    reference = {"kind": "finite_difference", "order": 2, "points": [32, 64]}
    grids = {"grid": {"problem": DRIFT, "reference": reference}}
    found = study(tmp_path / "wave", list(solved.values()), kind="compare", cases=grids)
    plain, restarted, ednn, coarse, fine = found["rows"]
    assert restarted["cg_iterations"] > 3 * plain["cg_iterations"]
    assert ednn["cg_iterations"] is None and plain["error"] < ednn["error"] < 0.2
    assert coarse["error"] / fine["error"] == pytest.approx(4, rel=0.1)

    history, profiles = (figure.axes for figure in drawn)
    assert [line.get_ydata()[-1] for line in history[0].lines] == [
        r["error"] for r in found["rows"]
    ]
    x, exact = profiles[-1].lines[0].get_data()
    np.testing.assert_allclose(exact, np.exp(np.sin(x + 0.2)))

    write_index(tmp_path, [tmp_path / "wave"])
    page = (tmp_path / "index.html").read_text()
    assert page.count("data:image/png") == 2 and "grid_points=64" in page


def test_planes_are_compared_at_the_time_that_the_problem_names(stored_run, tmp_path, drawn):
    keys = {"problem": {"output_times": [0.25]}, "times": [0, 1], "output": {"slices": [{"z": 0}]}}
    runs = [stored_run(name, axes="xyzv", run=keys) for name in ("one", "other")]
    found = study(tmp_path / "maps", runs, kind="compare")
    assert "t = 0.25" in found["figures"]["slice"]
    assert [axes.get_title() for axes in drawn[1].axes] == ["one", "other", "reference"]
    assert drawn[1].axes[0].images[0].get_array()[30].argmax() == 15  # at x = -0.25


def test_a_higher_frequency_fits_worse_and_a_head_solve_helps(tmp_path, drawn, monkeypatch):
    problem = {
        "domain": {"x": [-1, 1], "y": [-1, 1]},
        "time": 1,
        "equations": "u_t = 0",
        "constants": {"f": {"sweep": [1, 9]}},
        "initial": {"u": "cos(f*x)*(1 - x^2)*(1 - y^2)"},
        "boundary": {"value": 0},
    }
    packet = tiny(fit={"head": [False, True], "steps": 100})
    raw = {
        "packet": {key: packet[key] for key in ("preset", "network", "fit")} | {"problem": problem}
    }
    rows = study(tmp_path, kind="fit", cases=raw)["rows"]
    errors = np.reshape([row["error"] for row in rows], (2, 2))  # by head, then frequency
    assert (errors[:, 0] < errors[:, 1]).all() and (errors[1] < errors[0]).all()
    np.testing.assert_array_equal([line.get_ydata() for line in drawn[0].axes[0].lines], errors)

    monkeypatch.setitem(cases.MEASURES, "fit", lambda *_: pytest.fail("a case was repeated"))
    assert study(tmp_path, kind="fit", cases=raw)["rows"] == rows


def test_a_case_that_fails_is_a_finding(tmp_path, monkeypatch, drawn):
    evolve = cases.chain.evolve

    def breaking(pde, settings, *rest):
        if settings.seed:
            raise SolverError("The step collapsed.")
        return evolve(pde, settings, *rest)

    monkeypatch.setattr(cases.chain, "evolve", breaking)
    good, bad = study(tmp_path, kind="solve", cases={"drift": TINY | {"seed": [0, 1]}})["rows"]
    assert good["failure"] is None and good["reached"] == 0.2 and 0 < good["error"] < 0.05
    assert (bad["failure"], bad["reached"], bad["error"]) == ("The step collapsed.", 0, None)
    marks = [line for line in drawn[0].axes[0].lines if line.get_label() == "failed"]
    assert [line.get_xdata()[0] for line in marks] == [1]


def test_dense_and_iterative_solves_are_timed_on_the_same_system(tmp_path, drawn):
    timed = tiny(network={"width": [8]}, evolve={"solver": ["dense", "cg"]})
    dense, iterative = study(tmp_path, kind="cost", cases={"drift": timed})["rows"]
    assert dense["residual"] == pytest.approx(iterative["residual"], rel=1e-3)
    assert dense["cg_iterations"] is None and iterative["cg_iterations"] >= 1
    assert drawn[0].axes[0].lines[0].get_xydata().tolist() == [
        [dense["parameters"], dense["seconds"]]
    ]


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        ({"kind": "compar", "runs": ["a"]}, "Did you mean 'compare'"),
        ({"kind": "fit", "runs": ["a"]}, "cases: a `fit` study needs"),
        ({"kind": "conditioning", "runs": ["a"], "cases": {}}, "no use for it"),
        ({"kind": "conditioning", "runs": ["a"]}, "has a product network"),
        ({"kind": "fit", "cases": ["a"]}, "must map names"),
        ({"kind": "fit", "cases": {"b": {"problem": DRIFT}}}, "case 'b': it sweeps no number"),
        ({"kind": "fit", "cases": {"b": {"seed": [0, 1]}}}, "case 'b': problem:"),
        ({"kind": "compare", "runs": "a", "cases": {"b": {"problem": DRIFT}}}, "a grid solve"),
    ],
)
def test_a_bad_study_is_refused_before_any_job(tmp_path, raw, message):
    config = {"runs": {"a": {"problem": DRIFT}}, "studies": {"s": raw}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    with pytest.raises(InputError, match=f"study 's': .*{re.escape(message)}"):
        load_config(tmp_path / "config.yaml", tmp_path / "results")


def test_both_configs_plan_the_same_eight_studies(tmp_path):
    def outline(name):
        config = load_config(ROOT / "workflow/configs" / name, tmp_path)
        tasks = Graph(config).tasks.values()
        assert sum(task.rule == "study" for task in tasks) == len(config.studies)
        return {
            name: (each.kind, each.runs, {case.group for case in each.cases})
            for name, each in config.studies.items()
        }

    full = outline("paper.yaml")
    assert {name[0] for name in full} == set("12345678")
    assert outline("studies.yaml") == full


def test_the_example_in_the_manual_is_a_valid_config(tmp_path):
    text = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    (tmp_path / "config.yaml").write_text(re.search("```yaml\n(.*?)```", text, re.DOTALL)[1])
    config = load_config(tmp_path / "config.yaml", tmp_path / "results")
    assert [len(each.cases) for each in config.studies.values()] == [0, 3]
