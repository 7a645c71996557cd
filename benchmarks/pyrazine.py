"""The tensor train beside Renormalizer, on pyrazine with 4 or with 24 modes.

Renormalizer runs from an environment of its own, which docs/tensor_train.md shows how to make.
It prints the upper state's population at each sixth of the span, and for four modes its worst
error. Times are processor seconds, without nivp's imports and with Renormalizer's.
"""

import argparse
import resource
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import yaml
from measuring import RESULTS, save

import nivp
from nivp.progress import Tree

PROBLEM = Path(__file__).parent / "problems/pyrazine.yaml"
MODELS = {4: (120, 8), 24: (60, 10)}  # by the number of modes: the end in fs, and half the box
# The four-mode populations by MCTDH, as Renormalizer's tests give them.
MCTDH = [0.60692, 0.36523, 0.22028, 0.28243, 0.29536, 0.15010]
# Renormalizer's oscillator functions for each mode. The upper state of 24 modes has an unbound
# direction, so a dozen for the weak modes would act as a wall, and halve the last population.
FUNCTIONS = 32


def model(modes: int) -> Tree:
    problem = yaml.safe_load(PROBLEM.read_text())["runs"]["pyrazine"]["problem"]
    end, half = MODELS[modes]
    for name, values in problem["constants"].items():
        problem["constants"][name] = np.array(values, float)[
            (slice(modes),) * np.ndim(values)
        ].tolist()
    problem["initial"]["upper"] = f"exp(-q @ q/2)/pi^{modes // 4}"
    return problem | {"time": end, "domain": {"q": {"size": modes, "range": [-half, half]}}}


def by_nivp(
    problem: Tree, times: np.ndarray, tolerance: float, rank: int | None
) -> tuple[list[float], float]:
    keys, started = {"network": {"max_rank": rank}} if rank else {}, time.process_time()
    with warnings.catch_warnings(action="ignore"):  # the wave function is less exact than this sum
        solution = nivp.solve(
            problem, tolerance=tolerance, output={"times": times.tolist()}, **keys
        )
    seconds = time.process_time() - started
    return [solution.integrate("abs(upper)^2", t) for t in times], seconds


def by_renormalizer(
    problem: Tree, times: np.ndarray, rank: int, python: str
) -> tuple[list[float], float]:
    functions = [FUNCTIONS] * len(problem["constants"]["w"])
    with tempfile.TemporaryDirectory() as scratch:
        given, taken = Path(scratch, "given.npz"), Path(scratch, "taken.npy")
        np.savez(given, times=times, rank=rank, functions=functions, **problem["constants"])
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [python, Path(__file__).with_name("peer_renormalizer.py"), given, taken], check=True
        )
        return np.load(taken).tolist(), sum(
            resource.getrusage(resource.RUSAGE_CHILDREN)[:2]
        ) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?", help="the interpreter that has Renormalizer")
    parser.add_argument("--modes", type=int, choices=MODELS, default=4)
    parser.add_argument("--rank", type=int, help="of both; by default nivp's own, and 32")
    parser.add_argument("--tolerance", type=float, default=1e-3, help="of nivp")
    options = parser.parse_args()
    problem, (end, _) = model(options.modes), MODELS[options.modes]
    times, table = np.linspace(0, end, 7)[1:], {}

    def report(name: str, populations: list[float], seconds: float) -> None:
        table[name] = {"populations": populations, "seconds": seconds}
        line = f"{name:<13} {seconds:5.1f} s  " + " ".join(f"{each:.4f}" for each in populations)
        if options.modes == 4:
            line += f"  error {np.abs(np.subtract(populations, MCTDH)).max():.1e}"
        print(line, flush=True)

    report("nivp", *by_nivp(problem, times, options.tolerance, options.rank))
    if options.python:
        report("Renormalizer", *by_renormalizer(problem, times, options.rank or 32, options.python))
    save(RESULTS / f"pyrazine{options.modes}.json", table)


if __name__ == "__main__":
    main()
