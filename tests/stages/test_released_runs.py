"""If these fail, a change has broken users' stored runs. Mend the change, not the archive."""

import tarfile

import numpy as np
import pytest
import xarray
import yaml
from make_released_runs import ARCHIVE, STOPS
from stage_jobs import Jobs

import nivp
from nivp.store import checkpoint, paths


@pytest.fixture(scope="module")
def stored(tmp_path_factory, compiled):
    """(kind, "finished" or the job that was stopped) -> that run, planned by today's code."""
    root = tmp_path_factory.mktemp("released")
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(root, filter="data")

    def jobs(kind, name):
        keys = yaml.safe_load((root / kind / name / "config.yaml").read_text())["runs"]["run"]
        return Jobs(root / kind / name / "run", keys, compiled)

    return jobs


def outcome(jobs, job):
    return checkpoint.load(jobs.folder / paths.checkpoint(job))


@pytest.mark.parametrize("kind", STOPS)
def test_a_finished_run_loads_and_nothing_is_run_again(stored, kind):
    jobs = stored(kind, "finished")
    assert jobs.due() == ["report"]
    solution, saved = nivp.load(jobs.folder), xarray.load_dataset(jobs.folder / "solution.nc")
    points = np.stack(np.meshgrid(*(saved[x] for x in solution.domain), indexing="ij"), axis=-1)
    assert solution.times.tolist() == [0, 0.1, 0.2, 0.3, 0.4]
    for t in solution.times:
        assert np.allclose(solution(points, t)["u"], saved.u.sel(t=t), rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", STOPS)
def test_a_stopped_segment_goes_on_to_the_same_end(stored, kind):
    jobs, finished = stored(kind, "evolve-1"), stored(kind, "finished")
    ending = jobs.run("evolve-1")
    assert ending.status == 0 and "resuming from saved progress" in ending.out, ending.err
    assert jobs.run("collect").status == 0
    ours, theirs = (xarray.load_dataset(j.folder / "solution.nc").u for j in (jobs, finished))
    # Another machine rounds otherwise, and then takes other steps, under the release's code too.
    allowed = finished.plan.run.settings.evolve.step_tolerance
    if kind != "product":
        # Other steps then solve on other random points. That changes the part of the error which
        # the residual makes, which the step tolerance does not bound and the estimate does.
        allowed = max(allowed, nivp.load(finished.folder).error_estimate[-1] / 3)
    assert np.abs(ours - theirs).max() < allowed * np.abs(theirs).max()
    ours, theirs = (outcome(j, "evolve-1")["history"] for j in (jobs, finished))
    assert ours["step"][0] == theirs["step"][0]
    assert ours["error_estimate"][1] == pytest.approx(theirs["error_estimate"][1], rel=0.01)


@pytest.mark.parametrize(
    ("kind", "job"), [("mlp", "fit"), ("mlp", "refit-1"), ("frame", "refit-1")]
)
def test_a_stopped_fit_goes_on_to_the_same_function(stored, kind, job):
    jobs, finished = stored(kind, job), stored(kind, "finished")
    ending = jobs.run(job)
    assert ending.status == 0 and "resuming from saved progress" in ending.out, ending.err
    error = outcome(finished, job)["summary"]["error"]
    assert outcome(jobs, job)["summary"]["error"] < 2 * error
    ours, theirs = (xarray.load_dataset(j.folder / paths.fields(job)).u for j in (jobs, finished))
    assert np.abs(ours - theirs).max() < 10 * error * np.abs(theirs).max()
