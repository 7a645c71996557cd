"""The paper's velocity solve beside a run's own, at the saved times of finished `mlp` runs.

Both get the same parameters and samples, and start cold. The paper's has a new Gaussian sketch of
rank 250 and goes to a relative residual of 1e-8, so its iterations show the conditioning of M. For
a wave, the field is the velocity, whose equation has the Laplacian.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from measuring import RESULTS, save

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.dynamics import MlpDynamics
from nivp.ansatz.mlp.published import PAPER
from nivp.config.recorded import recorded_plan
from nivp.galerkin.jacobian import Jacobian
from nivp.galerkin.velocity import VelocitySolver
from nivp.problem import build
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.settings import Settings
from nivp.stages.stored import stored_solution

SOLVE = {key: PAPER["evolve"][key] for key in ("preconditioner", "rank", "cg_tolerance")}


def compare(pde: Pde, settings: Settings, snapshot: Tree) -> Tree:
    """`gap` is |J (v - v')| between the two, and `residual` |J v - f| on new points, over |f|."""
    memory = {"proposal": samples.region(pde, settings.network.walls).tree()}
    dynamics = MlpDynamics(pde, settings, snapshot["layout"], memory)
    params, t = jnp.asarray(snapshot["params"]), snapshot["time"]
    systems = []
    for draw in range(2):
        dynamics.begin(params, t, draw)
        systems.append((dynamics.jacobians(params)[-1], dynamics.wanted(params, t)[-1]))
    (jacobian, rate), (held_out, truth) = systems
    papers = settings.model_copy(update={"evolve": settings.evolve.model_copy(update=SOLVE)})
    theirs, ours = (
        VelocitySolver(own, jacobian.network, None).solve(jacobian, rate, dynamics.rng)
        for own in (papers, settings)
    )
    apply, norm = jax.jit(Jacobian.apply), np.linalg.norm
    return {
        "time": t,
        "iterations": int(theirs.iterations),
        "eigenvalue": float(theirs.eigenvalue),
        "gap": float(norm(apply(jacobian, theirs.velocity - ours.velocity)) / norm(rate)),
        "residual": float(norm(apply(held_out, theirs.velocity) - truth) / norm(truth)),
        "own_residual": float(norm(apply(held_out, ours.velocity) - truth) / norm(truth)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="their folders")
    parser.add_argument("--saved", nargs="+", type=int, default=[-1], help="indices of saved times")
    options, table = parser.parse_args(), {}
    for folder in options.runs:
        snapshots, run = stored_solution(folder)[0]["snapshots"], recorded_plan(folder).run
        pde, rows = build.build(run.problem, check=False), table.setdefault(folder.name, [])
        for index in options.saved:
            rows.append(compare(pde, run.settings, snapshots[index]))
            print(
                "{name}, t = {time:g}: {iterations} iterations, eigenvalue {eigenvalue:.3g}, gap "
                "{gap:.1e}, residual {residual:.3e} beside the run's {own_residual:.3e}".format(
                    name=folder.name, **rows[-1]
                ),
                flush=True,
            )
    save(RESULTS / "same_velocity.json", {"runs": table})


if __name__ == "__main__":
    main()
