"""The velocity solve on advection2d at the paper's size, beside the plain algorithm.

Ours is timed on every solve of a run's first RK45 steps, from a cold start and with its
preconditioner builds: once as the presets run it, and once on the plain algorithm's terms, which
are float64 and a relative residual of 1e-8. The plain algorithm keeps nothing between solves, so it
repeats a few of them, on the same parameters and samples, each at another stage. All times include
the equation's right side and leave out compilation. It exits with 1 if a target is missed.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from measuring import RESULTS, builtin, first_steps, isolated, save

from nivp.ansatz.mlp.dynamics import MlpDynamics
from nivp.ansatz.mlp.published import PAPER
from nivp.ansatz.mlp.settings import mlp_values
from nivp.config.presets import settings_for
from nivp.galerkin.algorithm import Limits, Solved
from nivp.galerkin.jacobian import Jacobian
from nivp.galerkin.landmarks import Inverse
from nivp.galerkin.velocity import VelocitySolver
from nivp.linalg import nystrom
from nivp.linalg.cg import cg
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.solver import chain

PROBLEM = "advection2d"
STEPS, SCALING_STEPS = 8, 2
STRIDE = 15  # one more than the solves in two steps
HELD_OUT_DRAWS = 8
SKETCH_COLUMNS = 10  # at once: all 250 would take over 10 GB


class Size(NamedTuple):
    width: int
    narrow: int  # the width with a tenth of the parameters
    samples: int
    adam_steps: int


FULL, SMALL = Size(100, 28, 10_000, 6000), Size(24, 5, 1000, 1500)


def settings_at(size: Size, tuned: bool) -> Settings:
    """The paper's settings after a shorter fit; `tuned` takes the standard preset's CG."""
    pde = builtin(PROBLEM)
    standard = mlp_values(pde, "standard", 1e-3)["evolve"]
    solver = {key: standard[key] for key in ("preconditioner", "rank", "cg_tolerance") if tuned}
    fit = {"steps": size.adam_steps, "batch": 512, "learning_rate": 3e-3, "finish": 2}
    changes = {
        "network": {"width": size.width},
        "fit": fit | {"sampler": "solution"},
        "evolve": solver | {"samples": size.samples},
    }
    return settings_for(pde, "paper", None, changes)


def fitted(size: Size) -> Tree:
    outcome = chain.fit(builtin(PROBLEM), settings_at(size, True), Monitor())
    return {"state": outcome.state, "error": outcome.summary["error"]}


def timed(function: Callable, *arguments: object) -> tuple[object, Tree]:
    wall, processor = time.perf_counter(), time.process_time()
    result = jax.block_until_ready(function(*arguments))
    return result, {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - processor,
    }


@jax.jit
def warm_and_strict(
    jacobian: Jacobian, rate: Array, limits: Limits, inverse: Inverse, guess: Array, _: bool
) -> Solved:
    """`velocity.warm` in float64, with the plain algorithm's rule for stopping."""
    jacobian = jacobian.kept()

    def shifted(vector: Array) -> Array:
        return jacobian.normal(vector) + inverse.shift * vector

    whole = jacobian.transpose(rate)
    rest = whole - shifted(guess)
    correction, info = cg(
        shifted,
        rest,
        tolerance=PAPER["evolve"]["cg_tolerance"] * jnp.linalg.norm(whole) / jnp.linalg.norm(rest),
        max_iterations=limits.iterations,
        preconditioner=inverse.apply,
    )
    return Solved(guess + correction, info.iterations, inverse.largest)


def on_equal_terms(size: Size, state: Tree, steps: int) -> Tree:
    with patch("nivp.galerkin.velocity.warm", warm_and_strict):
        return ours(size, state, steps)


def ours(size: Size, state: Tree, steps: int) -> Tree:
    """A record of each solve, made by listening in on a real run."""
    settings, draws, solves = settings_at(size, True), [], []
    begin, velocity = MlpDynamics.begin, MlpDynamics.velocity

    def noted_begin(dynamics: MlpDynamics, params: Array, t: float, draw: int) -> None:
        draws.append(draw)
        begin(dynamics, params, t, draw)

    def timed_velocity(dynamics: MlpDynamics, params: Array, t: float) -> Array:
        if not solves:  # compile, and forget the preconditioner and the warm start
            velocity(dynamics, params, t)
            dynamics.solvers = [VelocitySolver(settings, dynamics.fields.mlp, None)]
        found, times = timed(velocity, dynamics, params, t)
        where = {"step": len(draws), "draw": draws[-1], "params": np.asarray(params), "t": t}
        outcome = {"velocity": np.asarray(found), "iterations": int(dynamics.solved[-1].iterations)}
        solves.append(where | outcome | times)
        return found

    with patch.multiple(MlpDynamics, begin=noted_begin, velocity=timed_velocity):
        first_steps(builtin(PROBLEM), settings, state, steps)
    return {"solves": solves}


def plain_solve(
    jacobian: Jacobian, rate: Array, key: Array, settings: Settings
) -> tuple[Array, Array]:
    """Autodiff products, a new Gaussian sketch, and CG from zero."""
    evolve, (features, weights) = settings.evolve, jacobian.flat()
    _, push = jax.linearize(lambda own: weights * jacobian.network(own, features), jacobian.params)
    pull = jax.linear_transpose(push, jacobian.params)

    def normal(vector: Array) -> Array:
        return pull(push(vector))[0]

    low_rank, info = nystrom.sketched(
        lambda block: jax.lax.map(normal, block.T, batch_size=SKETCH_COLUMNS).T,
        key,
        jacobian.network.size,
        evolve.rank,
    )
    shift = evolve.regularization * info.largest
    velocity, report = cg(
        lambda vector: normal(vector) + shift * vector,
        pull(rate.ravel())[0],
        tolerance=evolve.cg_tolerance,
        max_iterations=evolve.cg_iterations,
        preconditioner=nystrom.preconditioner(low_rank, shift),
    )
    return velocity, report.iterations


def plain(size: Size, state: Tree, repeated: list[Tree]) -> Tree:
    """The plain algorithm on some of our solves, and the held-out residuals of both."""
    settings, solves, compiled = settings_at(size, False), [], None
    dynamics = MlpDynamics(builtin(PROBLEM), settings, state["layout"], state["memory"]["dynamics"])

    def arguments(params: Array, t: float) -> tuple:
        return (
            dynamics.jacobians(params)[0],
            dynamics.wanted(params, t)[0],
            jax.random.key(len(solves)),
        )

    def solve(params: Array, t: float) -> tuple[Array, Array]:
        return compiled(*arguments(params, t))

    for record in repeated:
        params, t = jnp.asarray(record["params"]), record["t"]
        dynamics.begin(params, t, record["draw"])
        if compiled is None:
            lowered = jax.jit(plain_solve, static_argnums=3).lower(*arguments(params, t), settings)
            compiled = lowered.compile()
        (velocity, iterations), times = timed(solve, params, t)
        own, other = residuals(dynamics, params, t, [velocity, record["velocity"]])
        solves.append(times | {"iterations": int(iterations), "residual": own, "ours": other})
    return {"solves": solves}


def residuals(
    dynamics: MlpDynamics, params: Array, t: float, velocities: list[Array]
) -> list[float]:
    """|J v - f| / |f| for each velocity, on the same new points."""
    squares = np.zeros((len(velocities), 2))
    for draw in range(HELD_OUT_DRAWS):
        dynamics.begin(params, t, 10**6 + draw)
        defects = [dynamics.defect(params, velocity, t) for velocity in velocities]
        squares += np.square([(defect.residual[0], defect.rate[0]) for defect in defects])
    return np.sqrt(squares[:, 0] / squares[:, 1]).tolist()


def product_rates(size: Size, state: Tree) -> Tree:
    """GFLOP/s of M v, counted as 4np, and of a large matrix product in the same precision."""
    dynamics = MlpDynamics(
        builtin(PROBLEM), settings_at(size, True), state["layout"], state["memory"]["dynamics"]
    )
    params, rates = jnp.asarray(state["params"]), {}
    dynamics.begin(params, state["time"], 0)
    jacobian = jax.jit(Jacobian.kept)(dynamics.jacobians(params)[0])

    def best(operations: float, function: Callable, *arguments: object) -> float:
        return operations / min(timed(function, *arguments)[1]["seconds"] for _ in range(8)) / 1e9

    for kind in ("float32", "float64"):
        factors = jax.tree.map(lambda array, kind=kind: array.astype(kind), jacobian.factors)
        product = jax.jit(Jacobian.normal), replace(jacobian, factors=factors), params
        square = jnp.ones((1500, 1500), kind)
        own = best(4 * size.samples * len(params), *product)
        machine = best(2 * len(square) ** 3, jnp.matmul, square, square)
        rates[kind] = {"gflops": own, "matmul_gflops": machine, "share": own / machine}
        rates[kind]["milliseconds"] = 4e-6 * size.samples * len(params) / own
    return {"rates": rates}


def mean(run: Tree, key: str, steps: int = STEPS) -> float:
    return float(np.mean([solve[key] for solve in run["solves"] if solve.get("step", 0) <= steps]))


def summary(run: Tree, steps: int = STEPS) -> Tree:
    means = {key: mean(run, key, steps) for key in ("seconds", "cpu_seconds", "iterations")}
    return means | {"peak_gb": run["peak_gb"]}


def growth(factor: float, smaller: Tree, larger: Tree) -> Tree:
    before, after = summary(smaller, SCALING_STEPS), summary(larger, SCALING_STEPS)
    return {
        "factor": factor,
        "time_factor": after["seconds"] / before["seconds"],
        "memory_factor": after["peak_gb"] / before["peak_gb"],
        "smaller": before,
        "larger": after,
    }


def measure(size: Size) -> Tree:
    narrow = size._replace(width=size.narrow)
    fit, narrow_state = isolated(fitted, size), isolated(fitted, narrow)["state"]
    state = fit["state"]
    fast = isolated(ours, size, state, STEPS)
    equal = isolated(on_equal_terms, size, state, STEPS)
    slow = isolated(plain, size, state, fast["solves"][::STRIDE])
    fewer = isolated(ours, narrow, narrow_state, SCALING_STEPS)
    more = isolated(ours, size._replace(samples=10 * size.samples), state, SCALING_STEPS)
    return {
        "speedup": mean(slow, "seconds") / mean(fast, "seconds"),
        "equal_speedup": mean(slow, "seconds") / mean(equal, "seconds"),
        "equal": summary(equal) | {"solves": len(equal["solves"])},
        "peak_gb": fast["peak_gb"],
        "residual_ratio": mean(slow, "ours") / mean(slow, "residual"),
        "parameters": len(state["params"]),
        "samples": size.samples,
        "steps": fast["solves"][-1]["step"],
        "fit_error": fit["error"],
        "ours": summary(fast) | {"solves": len(fast["solves"]), "residual": mean(slow, "ours")},
        "plain": summary(slow)
        | {"solves": len(slow["solves"]), "residual": mean(slow, "residual")},
        "product": isolated(product_rates, size, state)["rates"],
        "scaling": {
            "parameters": growth(len(state["params"]) / len(narrow_state["params"]), fewer, fast),
            "samples": growth(10, fast, more),
        },
    }


def show(figures: Tree) -> None:
    print("{problem}: p = {parameters:,}, n = {samples:,}, {steps} steps".format(**figures))
    for name in ("ours", "plain"):
        print(
            "{name:>5}: {seconds:.3f} s a solve (mean of {solves}), {iterations:.1f} CG iterations,"
            " held-out residual {residual:.3e}, {peak_gb:.2f} GB".format(name=name, **figures[name])
        )
    print("{speedup:.1f} times as fast, at {residual_ratio:.3f} of the residual".format(**figures))
    print(
        "on equal terms: {seconds:.3f} s a solve, {iterations:.1f} CG iterations, {peak_gb:.2f} GB;"
        " {equal_speedup:.1f} times as fast".format(**figures | figures["equal"])
    )
    for kind, rate in figures["product"].items():
        print(
            "M v in {kind}: {milliseconds:.0f} ms at {gflops:.0f} GFLOP/s, {share:.0%} of the "
            "{matmul_gflops:.0f} of a large matrix product".format(kind=kind, **rate)
        )
    for name, grown in figures["scaling"].items():
        print(
            "{factor:.1f} times the {name}: {time_factor:.1f} times the time, "
            "{memory_factor:.1f} times the memory".format(name=name, **grown)
        )


def misses(figures: Tree) -> list[str]:
    met = {
        "at least 10 times as fast on equal terms": figures["equal_speedup"] >= 10,
        "a residual within 5% of the plain one": abs(figures["residual_ratio"] - 1) <= 0.05,
        "at most 2 GB": figures["peak_gb"] <= 2,
    }
    for name, grown in figures["scaling"].items():
        worst = max(grown["time_factor"], grown["memory_factor"])
        met[f"no worse than linear in the {name}"] = worst <= grown["factor"]
    return [target for target, reached in met.items() if not reached]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick trial, held to no target")
    parser.add_argument("--output", type=Path, default=RESULTS / "velocity.json")
    options = parser.parse_args()
    figures = {"problem": PROBLEM} | measure(SMALL if options.small else FULL)
    save(options.output, figures)
    show(figures)
    if not options.small and (missed := misses(figures)):
        sys.exit("Missed: " + "; ".join(missed) + ".")


if __name__ == "__main__":
    main()
