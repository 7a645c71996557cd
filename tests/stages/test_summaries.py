"""What the files hold of a train: exact marginals and masses, its ranks, and zooms."""

import numpy as np
import pytest
import xarray
from scipy.stats import norm
from stage_jobs import Jobs

# A Gaussian on the periodic seam of its first axis, whose variances are WIDTHS + t/50. The train
# takes the axes in another order, for the sake of a coupling that is too weak to matter.
MEANS, WIDTHS = np.array([3.9, 0.5, -1, 0]), np.array([0.05, 0.06, 0.07, 0.08])
BUMP = "exp(-sum(y^2/v)/2)/sqrt(prod(2*pi*v))"
PROBLEM = {
    "domain": {"x": {"size": 4, "range": [-4, 4]}},
    "time": 1,
    "constants": {"m": MEANS.tolist(), "w": WIDTHS.tolist()},
    "definitions": {"y": "mod(x - m + 4, 8) - 4", "v": "w + t/50"},
    "equations": "p_t = laplace(p)/100 + 1e-9*diff(p, x0, x3)",
    "initial": {"p": BUMP},
    "exact": {"p": BUMP},
    "boundary": "periodic",
    "positive": True,
    "integrals": {"spread": "p*(x1 - 0.5)^2"},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("summaries")
    keys = {"problem": PROBLEM, "preset": "quick", "tolerance": 1e-4, "output": {"every": 0.5}}
    jobs = Jobs(folder / "results" / "bump", keys | {"reference": {"points": 64}}, folder / "cache")
    jobs.finish(without=())
    return jobs


def cell_means(axis, x):
    """Of the exact marginal at the end."""
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    spread = np.sqrt(WIDTHS[axis] + 0.02)
    below = sum(norm(MEANS[axis] + shift, spread).cdf(edges) for shift in (-8, 0))
    return np.diff(below) / np.diff(edges)


def test_integrals_moments_and_marginals_have_no_sampling_noise(run):
    integrals, file = run.metrics()["integrals"], xarray.load_dataset(run.folder / "solution.nc")
    assert integrals["mass of p"]["values"] == pytest.approx([1] * 3, abs=1e-4)
    assert integrals["spread"]["values"] == pytest.approx([0.06, 0.07, 0.08], abs=1e-4)
    assert np.allclose(file.p_mean, MEANS, atol=1e-4)
    assert np.allclose(file.p_variance[-1], WIDTHS + 0.02, atol=1e-4)
    exact = [cell_means(k, file[f"x{k}"].values) for k in range(4)]
    for k in range(4):
        assert np.allclose(file[f"p_marginal_x{k}"][-1], exact[k], atol=2e-4)
        for j in range(k):
            pair = file[f"p_marginal_x{j}_x{k}"][-1]
            assert np.allclose(pair, np.outer(exact[j], exact[k]), atol=2e-4)


def test_zooms_follow_the_bump_across_the_seam(run):
    file, score = (xarray.load_dataset(run.folder / n) for n in ("solution.nc", "fields/score.nc"))
    zoom, variances = file.p_zoom_0[-1], WIDTHS + 0.02
    assert zoom.zoom_x0.max() == pytest.approx(3.9 + 4.5 * np.sqrt(0.07), abs=1e-3)
    bell = np.exp(-((zoom.zoom_x0 - 3.9) ** 2) / 0.14 - (zoom.zoom_x1 - 0.5) ** 2 / 0.16)
    for found in (zoom, score.p_zoom_0[-1]):
        assert abs(found * np.sqrt(np.prod(2 * np.pi * variances)) - bell).max() < 2e-4
    assert "(zoom)" in (run.folder / "report.html").read_text(encoding="utf-8")


def test_the_ranks_are_kept_and_drawn(run):
    metrics, steps = run.metrics(), xarray.load_dataset(run.folder / "diagnostics.nc")
    assert np.shape(metrics["ranks_by_time"]) == (3, 3)
    assert metrics["ranks_by_time"][-1] == metrics["ranks"]
    assert steps["rank"][0] == max(metrics["ranks_by_time"][0])
    assert {"ranks", "pair_marginals"} <= {path.stem for path in (run.folder / "figures").iterdir()}
