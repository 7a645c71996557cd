"""The built-in problems through the whole workflow: error, estimate, time and memory.

Finished runs are kept, so an interrupted table goes on.
"""

import argparse
import shutil
import sys
from pathlib import Path

from measuring import chain_seconds, run_workflow, save

from nivp.problem import catalog
from nivp.progress import Tree

VARIANTS: dict[str, Tree] = {
    "seed0": {"seed": 0},
    "seed1": {"seed": 1},
    "accurate": {"preset": "accurate"},
}
# Finer references, where the usual one errs more than the solver does.
REFERENCE_POINTS = {"allen_cahn1d": 3000, "heat2d": 160}


def row_of(metrics: Tree) -> Tree:
    return {
        "network": metrics["network"],
        "error": metrics["error"]["u"][-1],
        "error_estimate": metrics["error_estimate"][-1],
        "reference_error": metrics["reference"]["own_error"],
        "seconds": chain_seconds(metrics),
        "peak_gb": max(metrics["peak_gb_by_stage"].get(s, 0) for s in ("fit", "evolve", "refit")),
        "parameters": metrics["parameters"],
        "steps": metrics["steps"],
    }


def is_understated(row: Tree) -> bool:
    """Whether the estimate is under a third of the error that the reference cannot account for."""
    return 3 * row["error_estimate"] < row["error"] - (row["reference_error"] or 0)


def borrow_reference(finished: Path, new: Path) -> None:
    """Start from a copy of another variant's results. The workflow keeps only their reference."""
    if (finished / "results/run/metrics.json").exists() and not new.exists():
        shutil.copytree(finished / "results", new / "results")


def main() -> None:
    names = list(catalog.builtins())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=["seed0"])
    parser.add_argument("--cores", type=int, default=2, help="for each run; they go one by one")
    parser.add_argument("--folder", type=Path, default=Path("results/accuracy"))
    options = parser.parse_args()
    table: dict[str, Tree] = {}
    for name in options.only:
        for variant in options.variants:
            reference = {"points": REFERENCE_POINTS.get(name)}
            keys = {"problem": name, "reference": reference, **VARIANTS[variant]}
            folder = options.folder / f"{name}-{variant}"
            borrow_reference(options.folder / f"{name}-seed0", folder)
            row = table[folder.name] = row_of(run_workflow(folder, keys, options.cores))
            print(
                f"{folder.name:<26}{row['network']:<13} error {row['error']:.1e}  estimate "
                f"{row['error_estimate']:.1e}  {row['seconds']:5.0f} s  {row['peak_gb']:.1f} GB",
                flush=True,
            )
    save(options.folder / "accuracy.json", {"runs": table})
    if understated := [name for name, row in table.items() if is_understated(row)]:
        sys.exit(f"The estimate is too low for {', '.join(understated)}.")


if __name__ == "__main__":
    main()
