"""Measures against closed forms: within a region, and of a broad field in many dimensions."""

import math
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest

import nivp
from nivp.ansatz.measures.gridded import GriddedMeasures
from nivp.ansatz.measures.region import inside
from nivp.ansatz.measures.sampled import SampledMeasures
from nivp.config.run import make_run
from nivp.problem.build import build
from nivp.problem.language.program import formula
from nivp.problem.language.trees import ONE, jet, variable
from nivp.problem.model import Axis, Region
from nivp.problem.spec import resolve
from nivp.progress import Monitor
from nivp.sampling.proposal import Proposal
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot
from nivp.stages import views
from nivp.store import netcdf

ANNULUS = {
    "domain": {"x": [-1, 1], "y": [-1, 1]},
    "region": "0.25 < x^2 + y^2 < 1",
    "time": 1,
    "equations": "u_t = laplace(u)",
    "initial": "x*(x^2 + y^2 - 0.25)*(1 - x^2 - y^2)",
    "boundary": {"value": 0},
}


def measures(dimension, field, in_ball=False):
    axes = tuple(Axis(f"x{k}", -1, 1) for k in range(dimension))
    level = formula(ONE - sum(variable(k) ** 2 for k in range(dimension)))
    reader = SimpleNamespace(
        time=0.0,
        fields=("u",),
        axes=axes,
        region=Region(level, {}) if in_ball else None,
        partials=lambda points, wanted: dict.fromkeys(wanted, field(points)),
    )
    kind = GriddedMeasures.pointwise if dimension <= 3 else SampledMeasures
    return kind(reader, Proposal.uniform(axes))


def dome(x):
    """It is far from zero outside the ball, as a network may be."""
    return 1 - np.sum(x**2, axis=1)


@pytest.mark.parametrize(("dimension", "tolerance"), [(2, 1e-3), (5, 5e-3), (10, 2e-2)])
def test_integrals_and_samples_keep_to_a_ball(dimension, tolerance):
    ball = measures(dimension, dome, in_ball=True)
    volume = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    assert ball.integral(ONE).value == pytest.approx(volume, rel=tolerance)
    assert ball.integral(jet("u")).value == pytest.approx(
        2 * volume / (dimension + 2), rel=tolerance
    )
    assert (dome(ball.sample("u", 200, np.random.default_rng(0))) >= 0).all()


def test_the_outside_of_a_disc_is_blank_and_adds_nothing_to_a_marginal():
    disc, x = measures(2, dome, in_ball=True), np.array([-0.9, 0.0, 0.6])
    assert disc.marginal("u", [0], x[:, None]) == pytest.approx(4 / 3 * (1 - x**2) ** 1.5, abs=1e-3)
    blank = np.isnan(disc.section(np.zeros(2), {0: x, 1: x})["u"])
    assert np.array_equal(blank, np.add.outer(x**2, x**2) > 1)


def test_the_edge_is_inside():
    disc, angles = measures(2, dome, in_ball=True), np.linspace(0, 6, 100)
    rim = np.array([np.cos(angles), np.sin(angles)])
    assert inside(disc.reader.region, disc.axes, rim).all()
    assert not inside(disc.reader.region, disc.axes, (1 + 1e-9) * rim).any()


@pytest.mark.parametrize("dimension", [5, 60])
def test_the_marginals_of_a_broad_field_are_smooth(dimension):
    rates, x = np.linspace(1, 2, dimension) / dimension**0.5 / 2, np.linspace(-1, 1, 65)
    broad, masses = measures(dimension, lambda x: np.exp(x @ rates)), 2 * np.sinh(rates) / rates
    line = broad.cell_marginal("u", {1: x})
    assert line == pytest.approx(np.exp(rates[1] * x) * masses.prod() / masses[1], rel=0.02)
    plane = np.exp(np.add.outer(rates[0] * x, rates[3] * x)) * masses.prod() / masses[[0, 3]].prod()
    assert broad.cell_marginal("u", {0: x, 3: x}) == pytest.approx(plane, rel=0.05)


@pytest.mark.slow
def test_a_solution_ends_at_the_edge_of_its_region(tmp_path):
    resolved = resolve(ANNULUS, tmp_path)
    pde = build(resolved)
    small = {"network": {"width": 8}, "fit": {"steps": 5, "samples": 256, "finish": 0}}
    run = make_run("annulus", small, pde, resolved)
    trees = chain.fit(pde, run.settings, Monitor()).snapshots
    solution = nivp.Solution(trees, lambda: pde)
    assert solution.evaluate("u", [[0.6, 0.8], [0.3, -0.4]]) == pytest.approx(0, abs=1e-6)
    assert solution.integrate("1") == pytest.approx(0.75 * np.pi, rel=1e-3)
    with pytest.raises(nivp.InputError, match=r"\(0.1, 0\) lies outside the region"):
        solution([[0.7, 0], [0.1, 0]])

    shown = views.preview(pde, [Snapshot(tree, lambda: pde) for tree in trees], "")
    netcdf.write(tmp_path / "a.nc", shown, "")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        squares = np.add.outer(file["x"][:] ** 2, file["y"][:] ** 2)
        assert np.array_equal(file["u"][0].mask, (squares < 0.25) | (squares > 1))
