"""Gather the neural jobs' checkpoints into the files that users read."""

import os
import platform
import shutil
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml

from nivp.problem import spec
from nivp.problem.inputs import loading
from nivp.problem.model import Pde
from nivp.problem.parts import owner, owners
from nivp.progress import Tree
from nivp.solver.checking import checked
from nivp.solver.snapshot import Snapshot
from nivp.solver.state import COLUMNS
from nivp.stages import views
from nivp.stages.user_time import turned
from nivp.stages.work import Work
from nivp.store import checkpoint, netcdf, paths
from nivp.store.files import FORMAT_VERSION, replacing, write_text

PACKAGES = ("nivp", "jax", "jaxlib", "flax", "optax", "numpy", "scipy", "sympy", "orbax-checkpoint")

# Variable -> its column in a segment's history or a refit's summary, its meaning, and its type.
STEP_VARIABLES = {
    "step_time": ("time", "the time at which the step starts", float),
    "step_size": ("step", "the length of the step", float),
    "residual": ("residual", "relative residual on points that the solve did not use", float),
    "error_estimate": ("error_estimate", "estimate of the relative error", float),
    "cg_iterations": ("cg_iterations", "mean CG iterations in a solve", float),
    "eigenvalue": ("eigenvalue", "largest eigenvalue of M", float),
    "parameters": ("parameters", "parameters of the network", np.int32),
    "rank": ("rank", "largest rank of the tensor train", np.int32),
    "rejected": ("rejected", "tries rejected before the step", np.int32),
}
RESTART_VARIABLES = {
    "restart_time": ("time", "the time of the refit", float),
    "restart_error": ("error", "relative error that the refit adds", float),
    "restart_kept": ("kept", "1 if the refit was kept", np.int32),
    "restart_attempts": ("attempts", "tries at the refit", np.int32),
}


def collect(work: Work) -> None:
    outcomes: dict[str, list[Tree]] = {"fit": [], "evolve": [], "refit": []}
    trees: list[Tree] = []
    for job in work.jobs(*outcomes):
        outcome = work.read(job)
        del outcome["state"]
        outcomes[job.stage].append(outcome)
        trees += outcome["snapshots"]
    histories = [outcome["history"] for outcome in outcomes["evolve"]]
    columns = [key for key in (*COLUMNS, "rank") if all(key in each for each in histories)]
    history = {key: np.concatenate([each[key] for each in histories]) for key in columns}
    restarts = [outcome["summary"] for outcome in outcomes["refit"]]
    if not work.pde.steady:  # The fit measures no residual; the first step does, at the same time.
        trees[0]["residual"] = float(history["residual"][0])
    segments = [outcome["summary"] for outcome in outcomes["evolve"]]
    trees[-1] = checked(work.pde, work.run.settings, trees[-1], segments)

    fingerprint, name = work.job.fingerprint, work.run.name
    snapshots = [Snapshot(tree, lambda: work.pde) for tree in trees]
    fields, integrals = views.full(
        work.pde, snapshots, work.run.output, f"{name}: the solution", work.journal.progress
    )
    netcdf.write(work.output(paths.SOLUTION), turned(work.pde, fields), fingerprint)
    diagnostics = _diagnostics(work.pde, history, restarts, f"{name}: steps and restarts")
    if not work.pde.steady:  # whose steps count the time marched, in either direction
        diagnostics = turned(work.pde, diagnostics)
    netcdf.write(work.output(paths.DIAGNOSTICS), diagnostics, fingerprint)
    problem = _own_problem(work)
    write_text(work.output(paths.CONFIG), _config(work, problem))
    solution = {
        "snapshots": trees,
        "problem": problem,
        "fit_error": outcomes["fit"][0]["summary"]["error"],
        "restarts": restarts,
        "steps": len(history["time"]),
        "integrals": integrals,
    }
    checkpoint.save(work.output(paths.NETWORKS), solution, fingerprint)


def _diagnostics(pde: Pde, history: Tree, restarts: Sequence[Tree], title: str) -> netcdf.Dataset:
    dataset = netcdf.Dataset(attributes={"title": title})
    refits = {key: [each[key] for each in restarts] for key, _, _ in RESTART_VARIABLES.values()}
    for dimension, table, columns in (
        ("step", STEP_VARIABLES, history),
        ("restart", RESTART_VARIABLES, refits),
    ):
        for name, (column, meaning, kind) in table.items():
            if column not in columns:
                continue
            dataset.add(
                name,
                (dimension,),
                np.array(columns[column], kind),
                long_name=meaning,
                units=pde.units.get("t") if column in ("time", "step") else "1",
                coordinates=None if column == "time" else f"{dimension}_time",
            )
    return dataset


def _own_problem(work: Work) -> Tree:
    """Copy the problem's files into the run, and name them from the run's folder."""
    files = loading.files(work.run.problem)
    if not files:
        return work.run.problem
    # A Python problem finds its modules and data from its own place, so they keep their places.
    places = {file: Path(os.path.abspath(file)) for file in files}
    root = os.path.commonpath([place.parent for place in places.values()])
    names = {file: place.relative_to(root) for file, place in places.items()}
    with replacing(work.output(paths.INPUTS)) as partial:
        for file, name in names.items():
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, partial / name)
    return spec.relocate(work.run.problem, {file: paths.INPUTS / n for file, n in names.items()})


def _config(work: Work, problem: Tree) -> str:
    pde = work.pde
    record = {
        "format_version": FORMAT_VERSION,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in PACKAGES},
        "understood": {
            "equations": list(pde.equations),
            "typed": list(pde.typed),
            **({"steady": True} if pde.steady else {}),
            **({"region": pde.region.text} if pde.region else {}),
            "fields": list(owners(pde.outputs)),
            "velocities": {owner(u)[0]: owner(v)[0] for u, v in pde.velocities.items()},
            **({"potentials": list(pde.potentials)} if pde.potentials else {}),
            "positive": sorted(pde.positive),
            "units": dict(pde.units),
            "axes": [asdict(axis) for axis in pde.axes],
        },
        "run": work.run.model_dump(mode="json") | {"problem": problem},
    }
    return yaml.safe_dump(record, sort_keys=False, allow_unicode=True, default_flow_style=None)
