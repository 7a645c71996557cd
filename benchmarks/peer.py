"""nivp beside ScimBa's time-stepping neural solver.

ScimBa runs from an environment of its own, which docs/mlp.md shows how to make. Both
solvers are scored on the same points, and both times include start-up and compilation.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import RESULTS, builtin, chain_seconds, run_workflow, save

import nivp
from nivp.progress import Tree
from nivp.reference.solve import reference_at, solve_reference

NODES = {"advection2d": 256, "allen_cahn1d": 4096}  # along an axis
OURS: dict[str, Tree] = {"nivp": {}, "nivp mlp": {"network": {"kind": "mlp"}}}


def compare(name: str, python: str, cores: int, scratch: Path) -> Tree:
    pde, middles = builtin(name), (np.arange(NODES[name]) + 0.5) / NODES[name]
    lines = [axis.low + (axis.high - axis.low) * middles for axis in pde.axes]
    points = np.stack([c.ravel() for c in np.meshgrid(*lines, indexing="ij")], axis=1)
    truth = reference_at(pde, solve_reference(pde, [pde.start, pde.end]), points)["u"][-1]
    rows = {}

    def record(solver: str, values: np.ndarray, seconds: float) -> None:
        error = float(np.linalg.norm(values - truth) / np.linalg.norm(truth))
        rows[solver] = {"error": error, "seconds": seconds}
        print(f"{name:<14}{solver:<10} error {error:.1e}  {seconds:5.0f} s", flush=True)

    given, taken, started = scratch / "points.npy", scratch / "values.npy", time.perf_counter()
    np.save(given, points)
    script = Path(__file__).with_name("peer_scimba.py")
    subprocess.run([python, script, name, given, taken], check=True, stdout=subprocess.DEVNULL)
    record("ScimBa", np.load(taken), time.perf_counter() - started)
    for solver, keys in OURS.items():
        folder = scratch / f"{name} {solver}"
        metrics = run_workflow(folder, {"problem": name, **keys}, cores)
        values = nivp.load(folder / "results" / "run")(points, pde.end)["u"]
        record(solver, values, chain_seconds(metrics))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter of an environment that has scimba")
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        table = {n: compare(n, options.python, options.cores, Path(scratch)) for n in NODES}
    save(RESULTS / "peer.json", table)
    for name, rows in table.items():
        for solver in OURS:
            if any(rows[solver][key] >= rows["ScimBa"][key] for key in ("error", "seconds")):
                sys.exit(f"Missed: {solver} ahead of ScimBa in both error and time on {name}.")


if __name__ == "__main__":
    main()
