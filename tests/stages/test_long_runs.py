"""Runs whose length is not known beforehand: steady states, and those that need too much work."""

import signal

import numpy as np
import pytest
from stage_jobs import RING, Blow, Jobs

import nivp
from nivp.solver import segment
from nivp.stages import journal

WELL = {
    "domain": {"x": [-6, 6]},
    "time": "steady",
    "equations": "psi_t = psi_xx/2 - x^2/2*psi",
    "initial": {"psi": "exp(-x^2)"},
    "exact": {"psi": "exp(-x^2/2)/pi^0.25"},
    "normalize": "psi^2",
    "boundary": {"value": 0},
}


@pytest.mark.slow
def test_a_steady_state_survives_a_kill_and_is_scored(tmp_path, compiled):
    jobs = Jobs(tmp_path / "well", {"problem": WELL}, compiled)
    assert jobs.run("fit").status == 0
    assert jobs.run("evolve-0", Blow(signal.SIGTERM, "step", 12)).status
    assert "resuming" in jobs.finish(without=())["evolve-0"].out
    metrics = jobs.metrics()
    assert metrics["times"] == [0] and metrics["checked_by"] == ["reference", "estimate"]
    assert metrics["tolerance_met"] and metrics["steady"]["growth"] == pytest.approx(-0.5, rel=1e-4)


@pytest.mark.slow
def test_a_run_that_needs_too_much_work_goes_on_with_more_patience(tmp_path, compiled):
    wave = RING | {"equations": "u_t + u_x = 0", "time": 3000}
    keys = {"problem": wave, "preset": "quick", "evolve": {"restarts": 0, "patience": 1e-3}}
    jobs = Jobs(tmp_path / "wave", keys, compiled)
    assert jobs.run("fit").status == 0
    stopped = jobs.run("evolve-0")
    assert stopped.status and "`evolve.patience`" in stopped.err
    keys["evolve"]["patience"] = 60
    patient = Jobs(tmp_path / "wave", keys, compiled)
    assert patient.due() == jobs.due() and patient.plan.run.settings.evolve.patience == 60
    resumed = patient.run("evolve-0", Blow(signal.SIGTERM, "step", 3))
    assert "resuming from saved progress" in resumed.out


def test_solve_hands_over_the_times_that_it_reached(monkeypatch):
    monkeypatch.setattr(segment, "MOST_CHANGES", 0)
    with pytest.raises(nivp.SolverError, match="the rest would take") as stop:
        nivp.solve(RING, preset="quick", evolve={"patience": 1e-9}, output={"every": 0.01})
    solution = stop.value.solution
    assert solution.partial and 0 < solution.times[-1] < 0.4
    assert solution([np.pi / 2])["u"] == pytest.approx(1 + np.exp(-solution.times[-1]), rel=1e-3)


def test_the_time_left_follows_the_latest_pace(monkeypatch, capsys):
    clock = iter([0, 1, 31, 61])
    with monkeypatch.context() as patch:
        patch.setattr(journal.time, "monotonic", lambda: next(clock))
        speaker = journal.Journal("job")
        for done in (0.0, 0.8, 0.81):
            speaker.progress(done, {})
    assert capsys.readouterr().out.endswith("81%  slowing: at least 0:09:30 left\n")
