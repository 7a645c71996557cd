"""Make second_release.tar.xz: runs of the kinds that released_runs.tar.xz does not hold.

These are tensor trains, linearised networks, and a `product` network with splines and a bound.
Each is there finished, and stopped by a signal in some of its jobs. Their configs leave the
settings to the presets, as users' configs do. The archive was made by commit d297c84. Keep it: a
new format gets another.

    PYTHONPATH=A_CHECKOUT_OF_THE_RELEASE python tests/stages/make_second_release.py
"""

import json
import shutil
import signal
import tarfile
import tempfile
from pathlib import Path

from make_stored_run import anonymous
from stage_jobs import Blow, Jobs

from nivp.store import checkpoint

ARCHIVE = Path(__file__).with_name("second_release.tar.xz")

_SHARED = {"preset": "quick", "tolerance": 1e-3, "output": {"every": 0.1, "grid": 5}}
_TRAIN = {
    "reference": {"kind": "exact", "points": 8},
    "network": {"kind": "tensor_train"},
    "evolve": {"restarts": 1},
}
_MLP = {
    "reference": {"kind": "exact", "points": 16},
    "network": {"kind": "mlp", "width": 8, "depth": 2, "linearised": True},
    "fit": {"steps": 300, "batch": 64, "samples": 400},
    "evolve": {"restarts": 1, "samples": 400, "rank": 32},
}


def _known(formula: str, field: str = "u", **problem: object) -> dict:
    """The keys of a run whose solution is the formula."""
    problem |= {"time": 0.4, "initial": {field: formula}, "exact": {field: formula}}
    return {"problem": problem}


RUNS = {
    "train_real": _TRAIN
    | _known(
        "exp(-t)*sin(x) + exp(-2*t)*cos(y)*sin(z) + 1",
        domain={"x": [0, "pi"], "y": [0, "2*pi"], "z": [0, 2]},
        equations="u_t = laplace(u)",
        boundary={
            "y": "periodic",
            "all": {"value": "exp(-t)*sin(x) + exp(-2*t)*cos(y)*sin(z) + 1"},
        },
    ),
    "train_complex": _TRAIN
    | _known(
        "exp(-((x - cos(t))^2 + y^2)/2 + i*(sin(2*t)/4 - x*sin(t) - t))",
        "psi",
        domain={"x": [-6, 6], "y": [-6, 6]},
        complex=True,
        equations="i*psi_t = -laplace(psi)/2 + (x^2 + y^2)/2*psi",
        boundary={"value": 0},
    ),
    "train_terminal": _TRAIN
    | {
        "problem": {
            "domain": {"S": [80, 120], "x": [-1, 1]},
            "time": 0.4,
            "equations": "V_t + 0.02*S^2*V_SS + 0.05*S*V_S + 0.125*V_xx - x*V_x = 0.05*V",
            "terminal": {"V": "max(S - 100, 0) + 5*cos(x)"},
            "boundary": "open",
        },
        "reference": {"kind": "feynman_kac", "points": 16},
    },
    "train_poisson": _TRAIN
    | _known(
        "s",
        "f",
        domain={"x": [0, "2*pi"], "v": [-1, 1]},
        definitions={"s": "1 + exp(-t)*cos(x)*(1 + v^2)", "w": "-8/3*exp(-t)*cos(x)"},
        equations=[
            "f_t = v*phi_x + diff(integral(f, v), x) + s_t + (1 - v)*w_x",
            "laplace(phi, x) = integral(f, v)",
        ],
        boundary={"x": "periodic"},
    ),
    "mlp_linearised": _MLP
    | _known(
        "1 + exp(-t)*sin(x)",
        domain={"x": [0, 2]},
        equations="u_t = u_xx",
        boundary={"x-": {"value": 1}, "x+": {"derivative": "exp(-t)*cos(2)"}},
    ),
    "mlp_logarithm": _MLP
    | {"fit": {"steps": 1000}, "evolve": {"restarts": 1, "samples": 1000}}
    | _known(
        "exp(-x @ x/(2 + 2*t))/(1 + t)^2",
        domain={"x": {"size": 4, "range": [-4, 4]}},
        equations="u_t = laplace(u)/2",
        positive=True,
        boundary="open",
    ),
    "product_bound": {
        "problem": {
            "domain": {"S": [60, 140]},
            "time": 0.4,
            "equations": "V_t + 0.045*S^2*V_SS + 0.05*S*V_S = 0.05*V",
            "terminal": {"V": "max(100 - S, 0)"},
            "bounds": {"V": {"min": "max(100 - S, 0)"}},
            "boundary": "open",
        },
        "network": {"kind": "product"},
        "evolve": {"restarts": 1},
        "reference": {"kind": "finite_difference"},
    },
}
# The jobs that are stopped, and after how many steps.
STOPS = {name: {"evolve-1": 1} for name in RUNS} | {
    "train_terminal": {"evolve-0": 2, "evolve-1": 1, "reference": 1},
    "product_bound": {"evolve-0": 2, "evolve-1": 1, "reference": 3},
}


def make(name: str, results: Path, cache: Path) -> None:
    folder = results / name / "finished" / "run"
    jobs = Jobs(folder, _SHARED | RUNS[name], cache)
    for job in jobs.due()[:-1]:  # all but the report
        if job in STOPS[name]:
            stopped = jobs.run(job, Blow(signal.SIGURG, "step", STOPS[name][job]))
            assert "Progress is saved" in stopped.err, (name, job, stopped.out, stopped.err)
            shutil.copytree(folder.parent, results / name / job)
        ending = jobs.run(job)
        assert ending.status == 0, ending.err


def _without_path(receipt: Path) -> None:
    """Take the folder's name out of a checkpoint, and renew the checksums that cover it."""
    receipt.write_text("Checkpoint commit was successful")
    path = receipt.with_name(checkpoint.MANIFEST)
    manifest = json.loads(path.read_text())
    manifest["files"][receipt.name] = checkpoint._hash(receipt)
    content = {key: manifest[key] for key in ("fingerprint", "files", "tree")}
    path.write_text(json.dumps(manifest | {"sha256": checkpoint._digest(content)}))


def pack(results: Path) -> None:
    for logs in list(results.glob("*/*/run/logs")):  # they name this machine
        shutil.rmtree(logs)
    for receipt in results.rglob("commit_success.txt"):  # and so do these, which Orbax writes
        _without_path(receipt)
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        archive.add(results, ".", filter=anonymous)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for each in RUNS:
            make(each, Path(scratch, "results"), Path(scratch, "compiled"))
        pack(Path(scratch, "results"))
