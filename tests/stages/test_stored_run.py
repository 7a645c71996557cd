"""If these fail, a change has broken users' stored runs. Mend the change, not the archive."""

import tarfile

import numpy as np
import pytest
import xarray
import yaml
from make_stored_run import ARCHIVE
from stage_jobs import Jobs

import nivp
from nivp.config import presets
from nivp.config.network_kind import Choice


def test_the_stored_run_loads_and_resumes(tmp_path, compiled, monkeypatch):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    folder = tmp_path / "stored"
    with pytest.warns(UserWarning, match="is partial"):
        solution = nivp.load(folder)
    saved = xarray.load_dataset(folder / "solution.nc")
    assert solution.times.tolist() == [0, 0.1, 0.2, 0.3, 0.4]
    for t in solution.times:
        assert np.allclose(solution(saved.x, t)["u"], saved.u.sel(t=t), rtol=0, atol=1e-10)

    keys = yaml.safe_load((tmp_path / "config.yaml").read_text())["runs"]["stored"]
    # The config as a user would have it, under presets that now choose another network.
    keys = {key: keys[key] for key in ("problem", "preset", "output", "reference")}
    keys["evolve"] = {"restart_every": 0.2}
    monkeypatch.setattr(presets, "suitable_kind", lambda *_: Choice("mlp", ""))
    endings = Jobs(folder, keys, compiled).finish()
    assert list(endings) == ["evolve-2", "reference", "collect", "score"]
    assert "resuming from saved progress" in endings["evolve-2"].out
    exact = 1 + np.exp(-0.6) * np.sin(saved.x)
    assert np.allclose(nivp.load(folder)(saved.x, 0.6)["u"], exact, rtol=0, atol=1e-3)
