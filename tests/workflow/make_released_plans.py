"""Make released_plans.json: configs, and the plans that the first release (87069b8) made of them.

PYTHONPATH=A_CHECKOUT_OF_THE_RELEASE python tests/workflow/make_released_plans.py
"""

import json
import tempfile
from pathlib import Path

from nivp.config.load import load_config
from nivp.pipeline.graph import Graph

PLANS = Path(__file__).with_name("released_plans.json")


def heat(size: int, boundary: object = "periodic") -> dict:
    return {
        "domain": {"x": {"size": size, "range": [-1, 1]}},
        "time": 0.2,
        "equations": "u_t = 0.1*laplace(u)",
        "initial": {"u": "prod(cos(pi*x))"},
        "boundary": boundary,
    }


PARAMETER = {
    "domain": {"x": [0, "2*pi"], "k": [1, 2]},
    "time": 0.2,
    "equations": "u_t = k*u_xx",
    "initial": {"u": "sin(x)"},
    "boundary": {"x": "periodic", "k": "open"},
}
CONFIG = {
    "runs": {
        "frame": {"problem": heat(6), "evolve": {"restart_every": 0.1}, "output": {"every": 0.1}},
        "walled": {"problem": heat(14, {"derivative": 0}), "preset": "quick"},
        "product": {"problem": heat(3), "preset": "accurate", "tolerance": 1e-5},
        "mlp": {"problem": heat(2), "network": {"kind": "mlp"}},
        "ednn": {"problem": heat(2), "preset": "ednn"},
        "parameter": {"problem": PARAMETER, "preset": "quick"},
        "chosen": {
            "problem": heat(2),
            "network": {"units": 40},
            "evolve": {"method": "rk23"},
            "reference": {"kind": "none"},
        },
    },
    "studies": {"fits": {"kind": "fit", "cases": {"a": {"problem": heat(5), "seed": [1, 2]}}}},
}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "config.yaml").write_text(json.dumps(CONFIG))
        graph = Graph(load_config(Path(scratch, "config.yaml"), scratch))
    plans = {path.parents[1].name: [path.name, text] for path, text in graph.plans.items()}
    [study] = [task.fingerprint for task in graph.tasks.values() if task.rule == "study"]
    PLANS.write_text(json.dumps({"plans": plans, "study": study}, indent=1) + "\n")


if __name__ == "__main__":
    main()
