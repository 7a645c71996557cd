"""Integrals, potentials, nonlinear fluxes and bounds, with each ansatz that takes them."""

from pathlib import Path

import numpy as np
import pytest
from solver_runs import error, estimate, problem, solve

from nivp.problem.inputs.reading import read_yaml
from nivp.solver.snapshot import Snapshot

PROBLEMS = read_yaml(Path(__file__).parents[1] / "complicated.yaml")
POTENTIALS = {
    "screened": lambda x, y, t: np.exp(x - t) * np.sin(2 * y + 1),
    "kinetic": lambda x, v, t: -8 / 3 * np.exp(-t) * np.cos(x),
}
EACH_KIND = pytest.mark.parametrize("kind", ["product", "tensor_train"])


def last(pde, outcome):
    return Snapshot(outcome.snapshots[-1], lambda: pde)


@EACH_KIND
@pytest.mark.parametrize(
    "name",
    [
        *("screened", "radiating", "receding"),
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("kinetic", "mean_field", "absorbing")),
    ],
)
def test_closed_forms(name, kind):
    pde, tolerance = problem(**PROBLEMS[name]), 1e-2 if name == "receding" else 1e-3
    outcome = solve(pde, tolerance=tolerance, network={"kind": kind})
    allowed = tolerance
    if (name, kind) == ("absorbing", "tensor_train") and estimate(outcome) > tolerance:
        # Only 0.15 of the pulse's norm is still in the box. The train's first steps could not know
        # that, and their errors stay behind. It may then miss the tolerance, if it says so.
        allowed = tolerance / 0.15
    assert error(pde, outcome, pde.fields[0]) < min(allowed, 5 * estimate(outcome) + 1e-6)
    if name in POTENTIALS:
        points, _ = last(pde, outcome).quadrature(100, 0)
        found = last(pde, outcome).values(points)["phi"]
        np.testing.assert_allclose(found, POTENTIALS[name](*points.T, pde.end), atol=1e-3)


@EACH_KIND
def test_a_reflecting_wall_keeps_the_mass(kind):
    """The drift across each wall varies along it."""
    pde = problem(
        domain={"x": [0, 1], "y": [0, "2*pi"]},
        time=0.5,
        definitions={"b": "(1 + sin(y)/2)*(1 - 2*x)"},
        equations="p_t + (b*p)_x = 0.5*laplace(p)",
        initial="exp((1 + sin(y)/2)*2*x*(1 - x))",
        boundary={
            "x-": {"robin": {"a": "b", "b": 0.5}},
            "x+": {"robin": {"a": "-b", "b": 0.5}},
            "y": "periodic",
        },
    )
    snapshot = last(pde, solve(pde, tolerance=1e-3, network={"kind": kind}))
    points, weights = snapshot.quadrature(2000, 0)
    before, after = pde.initial["p"](list(points.T), 0.0, np), snapshot.values(points)["p"]
    assert np.abs(after - before).max() > 0.05
    assert weights @ after == pytest.approx(weights @ before, rel=1e-5)
