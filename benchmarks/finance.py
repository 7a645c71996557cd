"""nivp beside QuantLib, on Heston's model, a basket and a Bermudan call on the best asset.

QuantLib runs from an environment of its own, which docs/mlp.md shows how to make. It gives one
price a call, so its time for 1,000 points is 1,000 times its mean on the few that are scored. All
times are of the processor, and nivp's include compilation.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from measuring import RESULTS, isolated, save

import nivp
from nivp.ansatz.mlp.paths.network import SkipMlp
from nivp.ansatz.mlp.paths.projection import CHUNK
from nivp.ansatz.mlp.paths.settings import SAMPLES
from nivp.galerkin.jacobian import Jacobian
from nivp.progress import Tree

MANY = 1000  # points of the surface
PRICE = "V_t + generator(V, (r - q)*S, diag(sigma*S) @ cholesky(C)) = r*V"
HESTON = (
    "V_t + v*S^2*V_SS/2 + rho*xi*v*S*V_Sv + xi^2*v*V_vv/2 + r*S*V_S + kappa*(theta - v)*V_v = r*V"
)


class Case(NamedTuple):
    problem: Tree  # without its constants
    numbers: Tree
    points: np.ndarray
    truth: list[float] | None = None  # or else QuantLib's most exact engine gives it


def cases() -> dict[str, Case]:
    rng = np.random.default_rng(0)
    heston = Case(
        {"domain": {"S": [60, 140], "v": [0, 0.4]}, "equations": HESTON}
        | {"terminal": {"V": "max(S - 100, 0)"}},
        {"T": 1, "r": 0.03, "kappa": 1.5, "theta": 0.04, "xi": 0.5, "rho": -0.7},
        rng.uniform([60, 0], [140, 0.4], (20, 2)),
    )
    basket = Case(
        {"domain": {"S": {"size": 20, "range": [80, 120]}}, "equations": PRICE}
        | {"terminal": {"V": "max(mean(S) - 100, 0)"}},
        {"T": 1, "r": 0.03, "q": 0, "sigma": np.linspace(0.15, 0.4, 20).tolist()}
        | {"C": (0.4 + 0.6 * np.eye(20)).tolist()},
        rng.uniform(80, 120, (8, 20)),
    )
    bermudan = Case(
        {"domain": {"S": {"size": 5, "range": [85, 115]}}, "equations": PRICE}
        | {"terminal": {"V": "max(max(S) - 100, 0)"}}
        | {"events": [{"every": "T/dates", "set": {"V": "max(V, max(S) - 100)"}}]},
        {"T": 3, "dates": 9, "r": 0.05, "q": 0.1, "sigma": [0.2] * 5, "C": np.eye(5).tolist()},
        np.outer([90, 100, 110], np.ones(5)),
        [16.640, 26.156, 36.767],  # amid the intervals of Becker, Cheridito and Jentzen (2019)
    )
    return {"heston": heston, "basket": basket, "bermudan": bermudan}


def ours(name: str) -> Tree:
    case, started = cases()[name], time.process_time()
    solution = nivp.solve(
        case.problem | {"constants": case.numbers, "time": "T", "boundary": "open"}
    )
    values = solution(case.points, 0)["V"].tolist()
    one = time.process_time() - started
    solution(np.resize(case.points, (MANY, case.points.shape[1])), 0)
    return {"values": values, "seconds": one, "seconds_for_many": time.process_time() - started}


def compare(name: str, python: str, scratch: Path) -> Tree:
    case, task, result = cases()[name], scratch / "task.json", scratch / "result.json"
    given = {"name": name, "numbers": case.numbers, "points": case.points.tolist()}
    task.write_text(json.dumps(given))
    subprocess.run([python, Path(__file__).with_name("peer_quantlib.py"), task, result], check=True)
    rows = {f"QuantLib, {key}": row for key, row in json.loads(result.read_text()).items()}
    truth = np.array(case.truth or rows["QuantLib, truth"]["values"])
    rows["nivp"] = isolated(ours, name)
    for solver, row in rows.items():
        row["error"] = float(np.linalg.norm(row["values"] - truth) / np.linalg.norm(truth))
        row.setdefault("seconds_for_many", MANY * row["seconds"])
        print(
            f"{name:<10}{solver:<30} error {row['error']:.1e}  1 point {row['seconds']:8.2g} s  "
            f"{MANY:,} points {row['seconds_for_many']:8.3g} s",
            flush=True,
        )
    return rows


def product_rate() -> Tree:
    """A product with JᵀJ at the basket's size, beside a large matrix product, both in float32."""
    rng, network = np.random.default_rng(0), SkipMlp(21, (32, 24), "swish")
    inputs = rng.standard_normal((SAMPLES // CHUNK, CHUNK, network.inputs), np.float32)
    params = rng.standard_normal(network.size, np.float32)
    square = jax.device_put(rng.standard_normal((1024, 1024), np.float32))
    jacobian = jax.jit(Jacobian.kept)(Jacobian(params, inputs, inputs[..., 0], network, True))
    rates = {}
    for name, function, arguments, operations in (
        ("products", jax.jit(Jacobian.normal), (jacobian, params), 4 * SAMPLES * network.size),
        ("matrix", jax.jit(jax.numpy.matmul), (square, square), 2 * len(square) ** 3),
    ):
        function(*arguments).block_until_ready()
        started = time.process_time()
        for _ in range(30):
            function(*arguments).block_until_ready()
        rates[name] = 30e-9 * operations / (time.process_time() - started)
    print(
        "GFLOP/s: {products:.0f} in products with JᵀJ, {matrix:.0f} in a matrix's".format(**rates)
    )
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter of an environment that has QuantLib")
    parser.add_argument("--cases", nargs="*", choices=list(cases()), default=list(cases()))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        table = {name: compare(name, options.python, Path(scratch)) for name in options.cases}
    save(RESULTS / "finance.json", table | {"gflops": product_rate()})


if __name__ == "__main__":
    main()
