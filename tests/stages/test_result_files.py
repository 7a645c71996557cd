import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
import yaml

import nivp
from nivp.config.schema import Output
from nivp.problem.model import Axis
from nivp.reference.result import Reference
from nivp.reference.solve import solve_reference
from nivp.solver.snapshot import Snapshot
from nivp.stages import journal, views
from nivp.stages.comparison import reference_like
from nivp.stages.reference import as_dataset, read_reference
from nivp.stages.score import json_safe, measure
from nivp.store import checkpoint, netcdf
from nivp.store.fields import FieldFile

PAGE = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")

# Names that CF forbids, that CF reads as places, and that the files use for their own variables.
AXES = ("θ", "depth", "sample", "component")
BUMP = "exp(-((θ - t)^2 + depth^2 + sample^2 + component^2)/0.08)/(0.08*pi)^2"


class Known(Snapshot):
    """The exact solution in the place of a network."""

    def __init__(self, pde, t):
        axes = [vars(axis) for axis in pde.axes]
        tree = {"time": t, "fields": pde.fields, "axes": axes, "kind": "mlp"}
        super().__init__(tree | {"layout": {}, "params": None}, lambda: pde)

        class Exact(type(self.ansatz)):
            def read(self, frozen, points, orders):
                return {(): np.stack([f(points.T, t, np) for f in pde.exact.values()], axis=1)}

        self.ansatz = Exact()


@pytest.fixture(scope="module")
def bump(tmp_path_factory):
    """The files of a Gaussian of variance 0.04 that moves along the first of four axes."""
    pde = nivp.Problem(
        domain={name: [-2, 2] for name in AXES},
        time=1,
        equations=["weight_t = -diff(weight, θ)", "Ψ_t = -diff(Ψ, θ)"],
        initial={"weight": BUMP, "Ψ": f"-2*{BUMP}"},
        exact={"weight": BUMP, "Ψ": f"-2*{BUMP}"},
        boundary="open",
        positive=["weight"],
        units=dict.fromkeys(AXES, "m") | {"t": "s", "weight": "m^-4"},
    ).build(check=False)
    folder, snapshots = tmp_path_factory.mktemp("bump"), [Known(pde, t) for t in (0.0, 1.0)]
    output = Output(grid=41, probes=[[1, 0, 0, 0]])
    solution, integrals = views.full(pde, snapshots, output, "a bump")
    reference = solve_reference(pde, [0, 1], points=64)
    for name, dataset in {
        "solution": solution,
        "reference": as_dataset(pde, reference),
        "score": reference_like(solution, pde, reference),
        "sliced": views.full(pde, snapshots[1:], Output(slices=[{"depth": 0.2, "sample": 0}]), "a")[
            0
        ],
    }.items():
        netcdf.write(folder / f"{name}.nc", dataset, "abc")
    return folder, pde, reference, integrals


def test_the_reference_is_shown_without_ripples_at_a_kink_of_the_initial_condition():
    tent = {"u": "min(x, 1 - x)"}
    keys = {"domain": {"x": [0, 1]}, "time": 0.1, "equations": "u_t = u_xx", "initial": tent}
    pde = nivp.Problem(**keys, boundary={"value": 0}).build(check=False)
    file, x = FieldFile(pde, [0, 0.1], "a tent"), np.linspace(0, 1, 101)
    file.add_field("u", "", [file.axis(0, x)], np.zeros((2, 101)), view="grid")
    shown = reference_like(file.dataset, pde, solve_reference(pde, [0, 0.1], points=24))
    first, last = shown.variables["u"].values
    assert np.allclose(first, np.minimum(x, 1 - x), atol=1e-12)
    assert last[50] == pytest.approx(4 / np.pi**2 * np.exp(-0.1 * np.pi**2), rel=0.01)


def test_the_files_of_a_run_hold_the_solution(ring):
    solution = xarray.load_dataset(ring.folder / "solution.nc")
    assert solution.u.dims == ("t", "x") and solution.u.shape == (9, 33)
    assert [solution[name].units for name in ("t", "x", "u")] == ["s", "m", "kg/m"]
    assert solution.source.startswith("nivp ") and solution.equations == "u_t = u_xx"
    assert np.allclose(
        solution.u_probe, 1 + np.exp(-solution.t.values[:, None]) * np.sin([1, 2]), atol=1e-3
    )
    fields = [f"fields/{job}.nc" for job in ("fit", "evolve-0", "refit-1", "evolve-1", "score")]
    for name in ("solution.nc", "reference.nc", *fields):
        file = xarray.load_dataset(ring.folder / name)
        assert abs(file.u - 1 - np.exp(-file.t) * np.sin(file.x)).max() < 1e-3, name
    steps = xarray.load_dataset(ring.folder / "diagnostics.nc")
    assert steps.step_size.sum() == pytest.approx(0.4) and steps.restart_time.values.tolist() == [
        0.2
    ]
    config = yaml.safe_load((ring.folder / "config.yaml").read_text())
    assert config["run"]["settings"] == ring.plan.run.settings.model_dump()
    assert config["versions"]["numpy"] == np.__version__


def test_the_metrics_are_those_of_the_solution(ring):
    metrics, x = ring.metrics(), np.linspace(0, 2 * np.pi, 200, endpoint=False)
    exact = 1 + np.exp(-0.4) * np.sin(x)
    error = np.linalg.norm(nivp.load(ring.folder)(x, 0.4)["u"] - exact) / np.linalg.norm(exact)
    slack = 3 * metrics["reference"]["own_error"]
    assert metrics["error"]["u"][-1] == pytest.approx(error, rel=0.05, abs=slack)
    assert metrics["network"] == "product" and "ranks" not in metrics
    assert metrics["trusted"] and len(metrics["residual"]) == 9 and None not in metrics["residual"]
    mass, slope = (metrics["integrals"][name] for name in ("mass of u", "slope"))
    assert mass["values"] == pytest.approx([2 * np.pi] * 9, rel=1e-4) and mass["drift"] < 1e-4
    assert slope["drift"] == pytest.approx(1 - np.exp(-0.8), rel=1e-3)
    assert set(metrics["seconds"]) == {job.stage for job in ring.plan.jobs} - {"report"}
    assert [key for key in metrics if f"`{key}`" not in PAGE] == []


def test_a_large_estimate_or_error_is_not_trusted(ring):
    pde, times = nivp.Problem(**ring.plan.run.problem).build(check=False), ring.plan.run.times
    solution = checkpoint.load(ring.folder / "checkpoints" / "solution")
    right = read_reference(ring.folder / "reference.nc", None)
    wrong = replace(right, values={"u": 2 * right.values["u"]})
    metrics = measure(pde, solution, wrong)
    assert not metrics["trusted"] and "against the reference" in metrics["warnings"][0]
    metrics = measure(pde, solution, replace(wrong, own_error=0.4, own_errors=None))
    assert metrics["trusted"] and "dropped. The reference's own error" in metrics["warnings"][0]
    assert metrics["error"] is None and metrics["reference"]["kind"] == "none"
    solution["snapshots"][0]["error_estimate"] = 0.5  # as for a start with a jump
    for estimate, trusted in ((0.09, True), (0.11, False), (float("nan"), False)):
        solution["snapshots"][3]["error_estimate"] = estimate
        metrics = measure(pde, solution, Reference("none", np.array(times)), 0.05)
        assert metrics["trusted"] is trusted and metrics["error"] is None
        assert trusted or "NOT TO BE TRUSTED" in metrics["warnings"][0]
    assert json.dumps(json_safe(metrics["error_estimate"])).count("null") == 1


def test_slices_marginals_and_moments_follow_a_bump(bump):
    folder, _, _, integrals = bump
    file = xarray.load_dataset(folder / "solution.nc")
    assert np.allclose(file.Psi_mean, [[0, 0, 0, 0], [1, 0, 0, 0]], atol=0.01)
    assert np.allclose(file.weight_variance, 0.04, rtol=0.05)
    normal = np.exp(-((file.theta - file.t) ** 2) / 0.08) / np.sqrt(0.08 * np.pi)
    assert abs(file.Psi_marginal_theta + 2 * normal).max() < 0.05 * 2 * normal.max()
    peak = 1 / (0.08 * np.pi) ** 2
    assert file.weight_slice_0.dims == ("t", "theta", "depth_")
    assert np.allclose(file.weight_slice_1.max(["theta", "sample"]), peak, rtol=0.01)
    assert file.weight_probe[1, 0] == pytest.approx(peak)
    assert (file.Psi_slice_2.field, file.theta.coordinate, file.depth_.long_name) == (
        "Ψ",
        *AXES[:2],
    )
    sliced = xarray.load_dataset(folder / "sliced.nc").weight_slice_0
    assert sliced.sel(t=1, theta=1, component=0) == pytest.approx(peak * np.exp(-0.5))
    for mass in (row["mass of weight"] for row in integrals):
        assert abs(mass["value"] - 1) < 3 * mass["standard_error"] < 0.05


def test_the_reference_is_stored_whole_and_shown_where_the_solution_is(bump):
    folder, _, reference, _ = bump
    stored = read_reference(folder / "reference.nc", "abc")
    np.testing.assert_equal(vars(stored), vars(reference))
    with pytest.raises(nivp.StoreError, match="other settings"):
        read_reference(folder / "reference.nc", "xyz")
    solution, score = (xarray.load_dataset(folder / f"{n}.nc") for n in ("solution", "score"))
    for name in ("Psi_slice_0", "weight_slice_1", "weight_slice_2", "Psi_probe"):
        xarray.testing.assert_allclose(solution[name], score[name])


def test_a_bump_across_a_periodic_seam_has_its_mean_there(bump):
    pde = replace(
        bump[1],
        axes=(Axis("x", 0, 10, periodic=True),),
        fields=("u",),
        exact={"u": lambda x, t, xp: np.exp(-(((x[0] - 4.9) % 10 - 5) ** 2) / 0.5)},
    )
    mean, variance = Known(pde, 0.0).measures().moments("u")
    assert (mean[0], variance[0]) == pytest.approx((9.9, 0.25))


@pytest.mark.skipif(not shutil.which("compliance-checker"), reason="compliance-checker is absent")
def test_every_file_passes_a_cf_check(ring, bump, ring_copy):
    plain = ring_copy(evolve={"restarts": 0}, reference={"kind": "none"})
    plain.finish()
    files = [*ring.folder.rglob("*.nc"), *bump[0].glob("*.nc"), *plain.folder.glob("*.nc")]
    command = ["compliance-checker", "--test", "cf:1.11", "--criteria", "strict", *files]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.count("All tests passed!") == len(files), done.stdout


def test_progress_lines_are_spaced_and_give_the_time_left(tmp_path, monkeypatch, capsys):
    clock = iter([0, 1, 11, 21, 31])
    figures = {"time": 0.25, "step": 0.01, "cg_iterations": 41.6, "residual": 2e-3, "rejected": 0}
    with monkeypatch.context() as patch:
        patch.setattr(journal.time, "monotonic", lambda: next(clock))
        speaker = journal.Journal("rod: evolve-0", tmp_path / "log")
        for done in (0.1, 0.2, 0.3, 0.4):
            speaker.progress(done, figures)
    early, line = (
        f"{done}%  t = 0.25  step 1.0e-02  CG 42  residual 2.0e-03  {left} left\n"
        for done, left in ((20, "0:01:20"), (40, "0:01:00"))
    )
    assert capsys.readouterr().out == f"rod: evolve-0:  {early}rod: evolve-0:  {line}"
    assert (tmp_path / "log").read_text().endswith(line)
