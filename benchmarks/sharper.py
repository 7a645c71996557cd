"""Score finished runs of one built-in at its end time, against many more Feynman-Kac paths.

A run's own reference spreads its work over all saved times, so its noise can hide a small error.
"""

import argparse
from pathlib import Path

from measuring import builtin

import nivp
from nivp.reference.result import relative_error
from nivp.reference.solve import solve_reference


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem")
    parser.add_argument("runs", nargs="+", type=Path, help="their folders")
    parser.add_argument("--paths", type=int, default=16_384)
    options = parser.parse_args()
    pde, solutions = builtin(options.problem), {run: nivp.load(run) for run in options.runs}
    # The start only shows the points where to begin their search for the solution.
    times = [pde.start, pde.end]
    reference = solve_reference(pde, times, kind="feynman_kac", paths=options.paths)
    print(f"The reference's own error is {reference.own_error:.1e}: {reference.settings}")
    for run, solution in solutions.items():
        values = solution(reference.points[-1], pde.end)["u"]
        print(f"{run}  error {relative_error(reference, 1, 'u', values):.2e}")


if __name__ == "__main__":
    main()
