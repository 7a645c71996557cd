"""Make released_runs.tar.xz: runs of each network that every later version must load and resume.

For each network there is a finished run, and the same run stopped by a signal in some of its jobs.
The archive was made by the first release, commit 87069b8. Keep it: a new format gets another.

    PYTHONPATH=A_CHECKOUT_OF_THE_RELEASE python tests/stages/make_released_runs.py
"""

import shutil
import signal
import tarfile
import tempfile
from pathlib import Path

from make_stored_run import anonymous
from stage_jobs import Blow, Jobs

ARCHIVE = Path(__file__).with_name("released_runs.tar.xz")

_SHARED = {
    "preset": "quick",
    "output": {"every": 0.1, "grid": 9},
    "reference": {"kind": "exact", "points": 16},
}
_DECAY, _BEND = "1 + exp(-t)*sin(x)", "exp(-2*(x - 0.3*t*y^2)^2 - 2*y^2)"
_ROD = {
    "domain": {"x": [0, 2]},
    "time": 0.4,
    "equations": "u_t = u_xx",
    "initial": {"u": _DECAY},
    "boundary": {"x-": {"value": 1}, "x+": {"derivative": "exp(-t)*cos(2)"}},
    "exact": {"u": _DECAY},
}
RUNS = {
    "product": {
        "problem": _ROD,
        "network": {"kind": "product"},
        "evolve": {"restarts": 1, "method": "implicit", "step_tolerance": 1e-7},
    },
    "mlp": {
        "problem": _ROD,
        "network": {"kind": "mlp", "width": 8, "depth": 2, "octaves": 1},
        "fit": {"steps": 1000, "batch": 64, "samples": 200, "finish": 4, "tolerance": 1e-7},
        "evolve": {"restarts": 1, "samples": 200, "rank": 16},
    },
    "frame": {
        "problem": {
            "domain": {"x": [-3, 3], "y": [-3, 3]},
            "time": 0.4,
            "equations": "u_t + 0.3*y^2*u_x = 0",
            "initial": {"u": _BEND},
            "boundary": {"value": 0},
            "exact": {"u": _BEND},
            "positive": True,
        },
        "network": {"kind": "frame", "interactions": 16, "width": 8},
        "fit": {"samples": 1024, "steps": 0},
        "evolve": {"restarts": 1, "samples": 512},
    },
}
# The jobs that are stopped, and after how many steps.
STOPS = {
    "product": {"evolve-1": 1},
    "mlp": {"fit": 3, "refit-1": 1, "evolve-1": 1},
    "frame": {"refit-1": 1, "evolve-1": 1},
}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        results, cache = Path(scratch, "results"), Path(scratch, "compiled")
        for kind, keys in RUNS.items():
            folder, keys = results / kind / "finished" / "run", _SHARED | keys
            # Every setting is written out, so that a later change to a preset is not a new run.
            keys |= Jobs(folder, keys, cache).plan.run.settings.model_dump(mode="json")
            jobs = Jobs(folder, keys, cache)
            for job in jobs.due()[:-1]:  # all but the report
                if job in STOPS[kind]:
                    stopped = jobs.run(job, Blow(signal.SIGURG, "step", STOPS[kind][job]))
                    assert "Progress is saved" in stopped.err, (kind, job, stopped.out)
                    shutil.copytree(folder.parent, results / kind / job)
                ending = jobs.run(job)
                assert ending.status == 0, ending.err
        for logs in list(results.glob("*/*/run/logs")):  # they name this machine
            shutil.rmtree(logs)
        with tarfile.open(ARCHIVE, "w:xz") as archive:
            archive.add(results, ".", filter=anonymous)


if __name__ == "__main__":
    main()
