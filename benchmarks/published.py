"""The MLP along paths, on problems of finance whose prices have been published at a few points.

Times are of the processor, and include compilation.
"""

import time
from typing import NamedTuple

import numpy as np
from measuring import RESULTS, isolated, save

import nivp
from nivp.progress import Tree


class Case(NamedTuple):
    problem: Tree
    prices: dict[float, float]  # by the value that all the assets have


def best_asset(size: int) -> Tree:
    """A Bermudan call on the best of independent assets that pay dividends."""
    return {
        "domain": {"S": {"size": size, "range": [85, 115]}},
        "time": 3,
        "definitions": {"payoff": "max(max(S) - 100, 0)"},
        "equations": "V_t + generator(V, -0.05*S, 0.2*S) = 0.05*V",
        "terminal": {"V": "payoff"},
        "events": [{"every": "1/3", "set": {"V": "max(V, payoff)"}}],
        "boundary": "open",
    }


DEFAULT_RISK = {
    "domain": {"S": {"size": 100, "range": [90, 110]}},
    "time": 1,
    "definitions": {"hazard": "clip(0.02 - 0.009*(V - 70), 0.02, 0.2)"},
    "equations": "V_t + generator(V, 0.02*S, 0.2*S) = (hazard/3 + 0.02)*V",
    "terminal": {"V": "min(S)"},
    "boundary": "open",
}
# The calls' prices are the middles of the intervals of Becker, Cheridito and Jentzen (2019). The
# last is that of Han, Jentzen and E (2018).
CASES = {
    "best of 5": Case(best_asset(5), {90: 16.640, 100: 26.156, 110: 36.767}),
    "best of 20": Case(best_asset(20), {90: 37.811, 100: 51.676, 110: 65.641}),
    "default risk": Case(DEFAULT_RISK, {100: 57.300}),
}


def measure(name: str) -> Tree:
    (problem, prices), started = CASES[name], time.process_time()
    solution = nivp.solve(problem)
    points = np.outer(list(prices), np.ones(problem["domain"]["S"]["size"]))
    found, truth = solution(points, 0)["V"], np.array(list(prices.values()))
    row = {
        "prices": found.round(3).tolist(),
        "error": float(np.linalg.norm(found - truth) / np.linalg.norm(truth)),
        "estimate": float(solution.error_estimate[0]),
        "seconds": time.process_time() - started,
    }
    text = "{prices}  error {error:.1e}  estimate {estimate:.1e}  {seconds:.0f} s".format(**row)
    print(f"{name:<14}{text}", flush=True)
    return row


if __name__ == "__main__":
    save(RESULTS / "published.json", {name: isolated(measure, name) for name in CASES})
