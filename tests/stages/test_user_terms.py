"""A run shows its own times and complex fields, and keeps its tables, wherever a user looks."""

import re
import shutil

import numpy as np
import pytest
import xarray
from stage_jobs import Jobs

import nivp
from nivp.problem.build import build
from nivp.problem.spec import resolve
from nivp.store.status import run_status

# A damped wave, whose table makes sense only if it is read in the user's time.
PROBLEM = {
    "domain": {"x": [0, "2*pi"]},
    "time": [1, 2],
    "complex": True,
    "equations": "u_tt + interp(t, damping)*u_t = u_xx - 0.25*u",
    "terminal": {"u": "exp(-t/2 + i*(x - t))", "u_t": "-(0.5 + i)*u"},
    "boundary": "periodic",
}
TIMES = [1, 1.3, 1.6, 1.9, 2]


def truth(x, t):
    u = np.exp(-t / 2 + 1j * (x - t))
    return {"u": u, "u_t": -(0.5 + 1j) * u}


@pytest.fixture(scope="module")
def run(tmp_path_factory, compiled):
    folder = tmp_path_factory.mktemp("backward")
    (folder / "damping.csv").write_text("t;rate\n-2;5\n0,5;1\n3;1\n")
    keys = {
        "problem": PROBLEM | {"constants": {"damping": {"file": str(folder / "damping.csv")}}},
        "preset": "quick",
        "evolve": {"restart_every": 0.4},
        "output": {"every": 0.3, "grid": 33, "probes": [[1.0]]},
        "reference": {"points": 32},
    }
    jobs = Jobs(folder / "wave", keys, compiled)
    jobs.run("fit")
    jobs.run("evolve-0")
    assert run_status(jobs.folder).time == 1.8
    jobs.finish(without=())
    return jobs


def test_load(run, tmp_path):
    solution, x = nivp.load(shutil.copytree(run.folder, tmp_path / "moved")), np.linspace(0, 6, 9)
    assert (tmp_path / "moved" / "inputs" / "damping.csv").exists()
    assert (solution.times.tolist(), solution.fields) == (TIMES, ("u", "u_t"))
    assert solution.error_estimate.tolist() == run.metrics()["error_estimate"]
    for name, values in truth(x, 1.3).items():
        assert solution(x, 1.3)[name] == pytest.approx(values, abs=2e-3)
        assert solution.gradient(x, 1.3)[name][:, 0] == pytest.approx(1j * values, abs=2e-3)


@pytest.mark.parametrize("file", ["solution", "reference", "fields/score", "fields/evolve-2"])
def test_fields_in_files(run, file):
    with xarray.open_dataset(run.folder / f"{file}.nc") as data:
        assert data.t.values.tolist() == (TIMES[:2] if "evolve" in file else TIMES)
        for name, values in truth(data.x.values, data.t.values[:, None]).items():
            real, imag = data[f"{name}_real"], data[f"{name}_imag"]
            assert (imag.field, imag.part) == (name, "imag")
            assert (real + 1j * imag).values == pytest.approx(values, abs=2e-3)


def test_metrics_and_diagnostics(run):
    metrics = run.metrics()
    assert metrics["times"] == TIMES
    assert list(metrics["error"]) == ["u", "u_t"]
    assert metrics["error"]["u"][-1] < metrics["error"]["u"][0] < 2e-3
    assert metrics["tolerance_met"]
    assert [each["time"] for each in metrics["restarts"]] == [1.4, 1.8]
    norm = metrics["integrals"]["norm of u"]
    assert norm["values"] == pytest.approx(2 * np.pi * np.exp(-np.array(TIMES)), rel=3e-3)
    assert norm["drift"] == pytest.approx(np.e - 1, rel=1e-2)
    with xarray.open_dataset(run.folder / "diagnostics.nc") as data:
        assert data.restart_time.values.tolist() == [1.4, 1.8]
        assert (data.step_time - data.step_size).values == pytest.approx(
            [1, *data.step_time[:-1].values]
        )


def test_logs_status_and_report(run):
    logs = "".join(path.read_text() for path in (run.folder / "logs").iterdir())
    times = set(map(float, re.findall(r"\bt = (-?[0-9.]+)", logs)))
    assert {1, 1.4, 1.8} <= times
    assert min(times) == 1 == run_status(run.folder).time
    page = (run.folder / "report.html").read_text("utf-8")
    assert all(words in page for words in ("At t = 1 it differs", "|u|²", "imag(u)", "norm of u"))


def test_its_own_file_serves_as_a_terminal_condition(run):
    file = str(run.folder / "solution.nc")
    keys = {"time": [0, 1.3], "terminal": {"u": file, "u_t": file}, "equations": "u_tt = u_xx"}
    pde, x = build(resolve(PROBLEM | keys, run.folder)), np.linspace(0, 6, 9)
    found = {name: each([x], pde.start, np) for name, each in pde.initial.items()}
    assert found["imag(u)"] == pytest.approx(truth(x, 1.3)["u"].imag, abs=2e-3)
    assert found["real(u)_t"] == pytest.approx(-truth(x, 1.3)["u_t"].real, abs=2e-3)
