"""The tensor train beside fpcross, and its cost against the dimension.

fpcross runs from an environment of its own, which docs/performance.md shows how to make. Both
solvers are scored alike, and each is timed in a new process, with its start-up.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import yaml
from measuring import RESULTS, chain_seconds, isolated, run_workflow, save
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal

import nivp
from nivp.progress import Tree

EXAMPLES = Path(__file__).parent / "problems/many_dimensions.yaml"
STRESSES = np.array([1.03294, 2.07258])  # the polymer's eta and psi, by a Fourier solve


def beside_fpcross(name: str, python: str, cores: int, scratch: Path) -> Tree:
    """The relative L2 error of the relaxation, and the worse of the polymer's two stresses."""
    runs = yaml.safe_load(EXAMPLES.read_text())["runs"]
    matrix, end = np.array(runs["relaxation"]["problem"]["constants"]["A"]), 5.0
    steady, decay = solve_continuous_lyapunov(matrix, np.eye(5)), expm(-end * matrix)
    density = multivariate_normal(cov=steady + decay @ (np.eye(5) - steady) @ decay.T)
    points = np.clip(density.rvs(4000, random_state=0), -5, 5)
    truth = density.pdf(points)

    def row(solver: str, found: np.ndarray, seconds: float) -> Tree:
        if name == "relaxation":
            error = np.sqrt(np.sum((found - truth) ** 2 / truth) / truth.sum())
        else:
            error = np.abs(found / STRESSES - 1).max()
        print(f"{name:<12}{solver:<9} error {error:.1e}  {seconds:5.1f} s", flush=True)
        return {solver: {"error": float(error), "seconds": seconds}}

    given, taken, started = scratch / "given.npz", scratch / "taken.npy", time.perf_counter()
    np.savez(given, matrix=matrix, points=points)
    script = Path(__file__).with_name("peer_fpcross.py")
    subprocess.run([python, script, name, given, taken], check=True)
    rows = row("fpcross", np.load(taken), time.perf_counter() - started)
    started = time.perf_counter()
    found = isolated(by_nivp, runs[name], name, points, end)["found"]
    rows |= row("nivp", found, time.perf_counter() - started)
    metrics = run_workflow(scratch / name, runs[name] | {"reference": {"kind": "none"}}, cores)
    print(f"{name:<12}through the workflow {chain_seconds(metrics):.1f} s", flush=True)
    return rows | {"workflow_seconds": chain_seconds(metrics)}


def by_nivp(run: Tree, name: str, points: np.ndarray, end: float) -> Tree:
    solution = nivp.solve(**run)
    if name == "relaxation":
        return {"found": solution(points, end)["p"]}
    return {"found": np.array(list(map(solution.integrate, run["problem"]["integrals"].values())))}


def cost_at(size: int) -> float:
    """The processor seconds of a nonlinear chain whose rank is held at 4, without start-up."""
    problem = {
        "domain": {"x": {"size": size, "range": [0, "2*pi"]}},
        "time": 0.2,
        "equations": "u_t = 0.2*laplace(u) - 0.1*norm(grad(u))^2",
        "initial": "sum(cos(x[1:])*cos(x[:-1]))/4",
        "boundary": "periodic",
    }
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # that rank is below what the tolerance needs
        nivp.solve(problem, network={"max_rank": 4}, output={"times": []})
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?", help="the interpreter of an environment with fpcross")
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    costs = {size: cost_at(size) for size in (4, 10, 100)}  # the first pays for the imports
    print(f"10 dimensions {costs[10]:.1f} s, 100 dimensions {costs[100]:.1f} s", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        names = ("relaxation", "polymer") if options.python else ()
        table = {n: beside_fpcross(n, options.python, options.cores, Path(scratch)) for n in names}
    save(RESULTS / "trains.json", table | {"seconds_by_dimension": costs})
    if costs[100] > 15 * costs[10]:
        sys.exit("Ten times the dimension costs more than fifteen times as much.")


if __name__ == "__main__":
    main()
