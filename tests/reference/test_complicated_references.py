"""Finite differences for integrals, potentials, nonlinear fluxes and bounds."""

from pathlib import Path

import numpy as np
import pytest

from nivp.problem.inputs.reading import read_yaml
from nivp.reference.solve import solve_reference

PROBLEMS = read_yaml(Path(__file__).parents[1] / "complicated.yaml")


def solved(pde, points):
    return solve_reference(pde, [pde.start, pde.end], kind="finite_difference", points=points)


@pytest.mark.parametrize(
    ("name", "points", "limit"),
    [
        ("mean_field", 90, 1e-5),
        ("screened", 21, 1e-6),
        ("kinetic", 21, 1e-6),
        ("radiating", 21, 1e-6),
        ("absorbing", 90, 1e-4),
        ("receding", 32, 1e-3),
    ],
)
def test_closed_forms(make, true_error, name, points, limit):
    pde = make(**PROBLEMS[name])
    reference = solved(pde, points)
    assert true_error(pde, reference) < min(limit, 3 * reference.own_error)


def test_a_potential_between_insulating_faces_has_the_mean_zero(make):
    pde = make(
        domain={"x": [0, 1]},
        time=1,
        equations=["u_t = 0", "phi_xx = u"],
        initial="6*x",
        boundary={"phi": {"x-": {"derivative": -1}, "x+": {"derivative": 4}}},
    )
    reference = solved(pde, 21)
    [x] = reference.grid
    np.testing.assert_allclose(reference.values["phi"][-1], x**3 + x - 0.75, atol=1e-9)
