"""The targets table: every built-in problem through the whole workflow, against its floor and aim.

A floor is to be met with nothing but `problem: NAME`, on two seeds. An aim may take the `accurate`
preset and three times as long. Finished runs are kept, so an interrupted table goes on.
"""

import argparse
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from measuring import chain_seconds, run_workflow, save

from nivp.progress import Tree


class Target(NamedTuple):
    floor: float
    minutes: float
    aim: float


TARGETS = {
    "advection2d": Target(1e-3, 3, 1e-4),
    "wave2d": Target(5e-3, 3, 1e-4),
    "allen_cahn1d": Target(1e-4, 3, 1e-5),
    "burgers1d": Target(2e-3, 10, 5e-5),
    "kdv1d": Target(1e-2, 10, 1e-4),
    "heat2d": Target(1e-4, 5, 1e-6),
    "vlasov6d": Target(3e-3, 3, 3e-4),
    "trap8d": Target(1e-2, 10, 1e-3),
    "fokker_planck8d": Target(5e-2, 10, 3e-3),
    "fokker_planck20d": Target(2e-1, 20, 2e-2),
    "wave3d": Target(1e-1, 20, 1e-2),
    "wave_maps": Target(5e-2, 15, 3e-3),
}
VARIANTS: dict[str, Tree] = {
    "seed0": {"seed": 0},
    "seed1": {"seed": 1},
    "accurate": {"preset": "accurate"},
}
# Finer references, where the usual one errs more than the solver does.
REFERENCE_POINTS = {"allen_cahn1d": 3000, "heat2d": 160}
ESTIMATE_RANGE = (1 / 3, 30)  # times the true error


def row_of(metrics: Tree) -> Tree:
    return {
        "error": metrics["error"]["u"][-1],
        "error_estimate": metrics["error_estimate"][-1],
        "reference_error": metrics["reference"]["own_error"],
        "seconds": chain_seconds(metrics),
        "peak_gb": max(metrics["peak_gb_by_stage"][stage] for stage in ("fit", "evolve", "refit")),
        "parameters": metrics["parameters"],
        "steps": metrics["steps"],
    }


def misses(target: Target, rows: dict[str, Tree]) -> list[str]:
    found = []
    for variant, row in rows.items():
        aiming = variant == "accurate"
        if row["error"] > (target.aim if aiming else target.floor):
            found.append(f"{variant} misses the {'aim' if aiming else 'floor'}")
        if row["seconds"] > 60 * target.minutes * (3 if aiming else 1):
            found.append(f"{variant} takes too long")
        if not ESTIMATE_RANGE[0] <= row["error_estimate"] / row["error"] <= ESTIMATE_RANGE[1]:
            found.append(f"the estimate of {variant} is off")
    if {"seed0", "accurate"} <= set(rows) and rows["accurate"]["error"] >= rows["seed0"]["error"]:
        found.append("accurate does not beat standard")
    return found


def borrow_reference(finished: Path, new: Path) -> None:
    """Start from a copy of another variant's results. The workflow keeps only their reference."""
    if (finished / "results/run/metrics.json").exists() and not new.exists():
        shutil.copytree(finished / "results", new / "results")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--cores", type=int, default=2, help="for each run; they go one by one")
    parser.add_argument("--folder", type=Path, default=Path("results/targets"))
    options = parser.parse_args()
    table: dict[str, Tree] = {}
    for name in options.only:
        rows = {}
        for variant in options.variants:
            reference = {"points": REFERENCE_POINTS.get(name)}
            keys = {"problem": name, "reference": reference, **VARIANTS[variant]}
            folder = options.folder / f"{name}-{variant}"
            borrow_reference(options.folder / f"{name}-seed0", folder)
            metrics = run_workflow(folder, keys, options.cores)
            row = rows[variant] = row_of(metrics)
            print(
                f"{name:<17}{variant:<9} error {row['error']:.1e}  estimate "
                f"{row['error_estimate']:.1e}  {row['seconds']:5.0f} s  {row['peak_gb']:.1f} GB",
                flush=True,
            )
        table[name] = TARGETS[name]._asdict() | rows | {"misses": misses(TARGETS[name], rows)}
    save(options.folder / "targets.json", {"problems": table})
    if missed := [f"{name}: {miss}" for name, row in table.items() for miss in row["misses"]]:
        sys.exit("\n".join(["Missed:", *missed]))


if __name__ == "__main__":
    main()
