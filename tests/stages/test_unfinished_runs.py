import shutil
import signal
import warnings

import numpy as np
import pytest
from stage_jobs import Blow

import nivp
from nivp.store import checkpoint
from nivp.store.saves import Saves

X = np.linspace(0, 6, 7)


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_stopped_run_is_read_up_to_its_last_save_and_left_as_it_is(ring, ring_copy):
    jobs, whole = ring_copy("evolve-1", "collect", checkpoint_every=0), nivp.load(ring.folder)
    shutil.rmtree(jobs.folder / "checkpoints" / "solution")
    with pytest.warns(UserWarning, match="partial, with 5 of its 9 saved times.*at evolve-1"):
        assert nivp.load(jobs.folder).times[-1] == 0.2

    assert jobs.run("evolve-1", Blow(signal.SIGKILL, "step", 4)).status == -signal.SIGKILL
    before = contents(jobs.folder)
    with pytest.warns(UserWarning, match="is partial"):
        solution = nivp.load(jobs.folder)
    assert contents(jobs.folder) == before
    assert solution.partial and not whole.partial and "Partial" in repr(solution)
    assert 0.2 < solution.times[-1] < 0.4
    for t in solution.times:
        assert np.array_equal(solution(X, t)["u"], whole(X, t)["u"])
    with pytest.raises(nivp.InputError, match="let the run go on"):
        solution(X, 0.4)

    assert jobs.run("evolve-1").status == 0
    with warnings.catch_warnings(action="error", category=UserWarning):
        uncollected = nivp.load(jobs.folder)
    assert not uncollected.partial and uncollected.times.tolist() == whole.times.tolist()


def test_an_earlier_configs_solution_is_not_passed_off_as_the_new_one(ring_copy, ring_keys):
    jobs = ring_copy(problem=ring_keys["problem"] | {"initial": {"u": "2 + sin(x)"}})
    with pytest.warns(UserWarning, match="an earlier config's solution"):
        assert nivp.load(jobs.folder)(0, 0)["u"] == pytest.approx(1, 1e-3)
    assert jobs.run("fit").status == 0
    with pytest.warns(UserWarning, match="with 1 of its 9"):
        assert nivp.load(jobs.folder)(0, 0)["u"] == pytest.approx(2, 1e-3)


def test_a_reader_follows_a_job_that_replaces_its_saves(tmp_path, monkeypatch):
    saves, verify = Saves(tmp_path / "run [1]", "abc"), checkpoint.verify
    saves.add({"step": np.ones(3)})

    def overtaken(path):
        manifest = verify(path)
        if path.name.endswith("1"):
            saves.add({"step": np.full(3, 2)})
            saves.add({"step": np.full(3, 3)})
        return manifest

    monkeypatch.setattr(checkpoint, "verify", overtaken)
    assert saves.peek()["step"].tolist() == [3, 3, 3]
