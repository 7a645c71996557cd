import shutil

import jax
import numpy as np
import pytest
from stage_jobs import RING, Jobs

import nivp
from nivp.stages.solution import Solution
from nivp.stepping.budget import Budget
from nivp.store import checkpoint

X = np.linspace(0, 6, 7)


def test_solve_agrees_with_the_workflow_and_leaves_no_trace(
    ring, ring_keys, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    platforms = jax.config.jax_platforms
    solved, loaded = nivp.solve(**ring_keys, device="cpu"), nivp.load(ring.folder)
    assert solved.times.tolist() == loaded.times.tolist() == ring.metrics()["times"]
    assert np.allclose(solved(X, 0.4)["u"], loaded(X, 0.4)["u"], rtol=0, atol=1e-10)
    assert loaded.error_estimate.tolist() == ring.metrics()["error_estimate"]
    assert not list(tmp_path.iterdir()) and capsys.readouterr().out == ""
    assert jax.config.jax_platforms == platforms


def test_solve_warns_of_a_large_estimate(monkeypatch, capsys):
    monkeypatch.setattr(Budget, "estimate", 0.11)
    with pytest.warns(UserWarning, match="NOT TO BE TRUSTED.*reaches 11%"):
        nivp.solve(RING, preset="quick", progress=True)
    assert "evolve-0: started" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("problem", "keys", "message"),
    [
        ("wave2", {}, "wave2d"),
        (3, {}, "problem: expected"),
        (RING, {"presets": "quick"}, "Did you mean 'preset'"),
        (RING, {"output": {"times": [7]}}, "outside the span"),
    ],
)
def test_solve_refuses(problem, keys, message):
    with pytest.raises(nivp.InputError, match=message):
        nivp.solve(problem, **keys)


def test_points_may_come_in_any_shape_and_wrap_round(ring):
    solution = nivp.load(str(ring.folder))
    assert solution.fields == ("u",) and solution.domain == {"x": (0, 2 * np.pi)}
    u, points = solution(X[:, None], 0.3)["u"], X - 4 * np.pi
    assert np.allclose(solution(points, np.float32(0.3))["u"], u, rtol=0, atol=1e-12)
    assert np.array_equal(points, X - 4 * np.pi)
    assert solution(2, 0.1 * 3)["u"] == pytest.approx(u[2], rel=1e-14)
    assert solution(np.ones((2, 3, 1)), 0)["u"].shape == (2, 3)
    assert solution.gradient(np.empty((0, 1)), 0)["u"].shape == (0, 1)


@pytest.mark.parametrize(
    ("points", "t", "message"),
    [
        (X, 0.33, "nearest are 0.3 and 0.35"),
        (X, 5, "not a saved time"),
        (X, [0.1, 0.2], "one time"),
        (X, float("nan"), "t: .* finite"),
        (np.ones((3, 2)), 0, r"Give \(n, 1\), with the columns x"),
        ([[1], [1, 2]], 0, "rectangular"),
        (["a"], 0, "real numbers"),
        ([[1], [7]], 0, "x = 7 lies outside the box"),
    ],
)
def test_a_solution_refuses(ring, points, t, message):
    trees = checkpoint.load(ring.folder / "checkpoints" / "solution")["snapshots"]
    for tree in trees:
        tree["axes"][0]["periodic"] = False
    with pytest.raises(nivp.InputError, match=message):
        Solution(trees, pytest.fail)(points, t)


def test_load_says_what_is_missing(ring_copy, tmp_path):
    folder = ring_copy("fit").folder
    with pytest.raises(nivp.InputError, match="Add the name of a run: ring"):
        nivp.load(tmp_path)
    with pytest.raises(nivp.InputError, match="not a run's folder"):
        nivp.load(tmp_path / "nothing")
    shutil.rmtree(folder / "checkpoints" / "solution")
    with pytest.raises(nivp.StoreError, match="the run is at fit"):
        nivp.load(folder)


def test_a_folder_holds_all_that_its_problem_needs(tmp_path, compiled):
    source = tmp_path / "source"
    (source / "data").mkdir(parents=True)
    np.save(source / "data" / "start.npy", np.linspace(0, 3, 20))
    (source / "hot_side.py").write_text("def held(x, t):\n    return 3 * x + t\n")
    (source / "pde.py").write_text(
        "from hot_side import held\n"
        "problem = dict(domain={'x': [0, 1]}, time=0.01, equations='u_t = 1 + 0.01*u_xx',\n"
        "    initial={'u': {'file': 'data/start.npy'}}, boundary={'value': held})\n"
    )
    keys = {
        "problem": {"python": f"{source}/pde.py:problem"},
        "preset": "ednn",
        "network": {"width": 2, "depth": 1},
        "fit": {"steps": 0, "samples": 16},
        "evolve": {"samples": 16, "method": "rk23"},
        "output": {"times": []},
    }
    Jobs(tmp_path / "results" / "run", keys, compiled).finish(("reference", "score", "report"))
    shutil.rmtree(source)
    moved = (tmp_path / "results" / "run").rename(tmp_path / "moved")
    assert str(source) not in (moved / "config.yaml").read_text()
    with pytest.raises(nivp.InputError, match="run_code=True"):
        nivp.load(moved)([0, 1], 0.01)
    assert np.allclose(nivp.load(moved, run_code=True)([0, 1], 0.01)["u"], [0.01, 3.01])
