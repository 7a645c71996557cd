"""Problems with closed forms, and settings of one shape, so that tests share compiled code."""

from functools import cache
from pathlib import Path

import numpy as np

from nivp.config.presets import settings_for
from nivp.problem import build, spec
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot


def problem(**description):
    return build.build(spec.resolve(description, Path()), check=False)


HEAT = problem(
    domain={"x": [-1, 1]},
    time=0.4,
    equations="u_t = 0.1*u_xx",
    initial={"u": "sin(pi*x)"},
    boundary={"value": 0},
    exact={"u": "sin(pi*x)*exp(-0.1*pi^2*t)"},
)
SMALL = {
    "network": {"width": 8, "depth": 2, "octaves": 1},
    "fit": {"steps": 1000, "batch": 64, "samples": 200, "learning_rate": 1e-2},
    "evolve": {"samples": 200, "rank": 32},
}
TUNED = {"preconditioner": "reused", "cg_tolerance": 0.05, "sampler": "solution"}


class Keeping(Monitor):
    """Keeps the progress of every step."""

    def __init__(self):
        self.kept = []

    def step(self, done, figures, progress):
        self.kept.append(progress())


def small(preset="paper", memory_gb=2.0, **sections):
    changes = {key: SMALL.get(key, {}) | sections.get(key, {}) for key in SMALL | sections}
    return settings_for(HEAT, preset, None, changes | {"memory_gb": memory_gb})


@cache
def heat_fit():
    return chain.fit(HEAT, small(), Monitor())


def to_the_end(pde, settings, state, monitor=None, resume=None):
    return chain.evolve(pde, settings, state, pde.end, [pde.end], monitor or Monitor(), resume)


def error(pde, outcome, name="u"):
    """The relative L2 error of the last snapshot."""
    snapshot = Snapshot(outcome.snapshots[-1], lambda: pde)
    points, weights = snapshot.quadrature(400, 0)
    truth = pde.exact[name](list(points.T), snapshot.time, np)
    return np.sqrt(weights @ (snapshot.values(points)[name] - truth) ** 2 / (weights @ truth**2))
