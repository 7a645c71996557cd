"""The files and pages of a run that has one saved time."""

import numpy as np
import pytest
from stage_jobs import Jobs

import nivp
from nivp.report.index import write_index
from nivp.store import netcdf

# The mean time that a particle with unit noise takes to leave an interval is x (1 - x).
EXIT_TIME = {
    "domain": {"x": [0, 1]},
    "time": "steady",
    "equations": "T_t + generator(T, 0, 1) + 1 = 0",
    "terminal": 0,
    "boundary": {"value": 0},
    "integrals": {"mean": "T"},
}


@pytest.mark.slow
def test_a_steady_run_is_collected_and_reported(tmp_path):
    keys = {"problem": EXIT_TIME, "preset": "quick", "output": {"probes": [[0.5]]}}
    jobs = Jobs(tmp_path / "results" / "exit", keys, tmp_path)
    jobs.finish(without=())
    write_index(jobs.folder.parent, [jobs.folder])

    fields = netcdf.read(jobs.folder / "solution.nc").variables
    x = fields["x"].values
    assert fields["t"].values.tolist() == [0]
    assert fields["T"].values[0] == pytest.approx(x * (1 - x), abs=1e-3)
    marched = netcdf.read(jobs.folder / "diagnostics.nc").variables["step_time"].values
    assert marched[0] == 0 and (np.diff(marched) > 0).all()
    page = (jobs.folder / "report.html").read_text("utf-8")
    assert '<div id="controls" hidden>' in page and "<td>(0.5)</td>" in page

    solution = nivp.load(jobs.folder)
    assert solution.growth is None and solution.integrate("T") == pytest.approx(1 / 6, abs=1e-3)
    with pytest.raises(nivp.InputError, match="only saved time is 0"):
        solution(0.5, 1)
