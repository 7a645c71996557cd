"""The bases of one axis, and their quadratures."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from nivp.basis import modes
from nivp.basis.gaussian import GaussianBasis
from nivp.basis.refinement import Sampled, refined
from nivp.basis.spline import SplineBasis


def test_the_modes_of_a_large_layer_are_orthonormal_on_another_quadrature():
    basis = GaussianBasis(0.0, 1.0, False, 512)
    mix, fine = modes.mixing(basis, ((), ())), modes.rule(basis, panels=2)
    at = basis(fine.nodes) @ mix
    assert np.abs(np.linalg.eigvalsh((at.T * fine.weights) @ at) - 1).max() < 0.5
    weights = modes.analysis(basis, mix, fine) @ np.sin(300 * fine.nodes)
    assert np.abs(at @ weights - np.sin(300 * fine.nodes)).max() < 1e-6


EDGES = (0.0, 0.1, 0.5, 0.5001, 0.7, 1.0)


@pytest.mark.parametrize("smoothness", [-1, 0, 1, 3])
def test_splines_and_their_derivatives_are_those_of_scipy(smoothness):
    basis, x = SplineBasis(EDGES, False, 6, smoothness), np.random.default_rng(0).random(200)
    knots = np.concatenate([[0] * 7, np.repeat(EDGES[1:-1], 6 - smoothness), [1] * 7])
    theirs = BSpline(knots, np.eye(basis.count), 6)
    for order in range(4):
        assert np.allclose(basis(x, order), theirs(x, order), rtol=1e-9, atol=1e-9)


def test_periodic_splines_are_as_smooth_at_the_seam_as_elsewhere():
    basis = SplineBasis(EDGES, True, 6, 2)
    jumps = [np.abs(np.diff(basis(np.array([-1e-12, 1e-12]), k), axis=0)).max() for k in range(4)]
    assert max(jumps[:3]) < 1e-5 and jumps[3] > 1
    assert np.allclose(basis(np.linspace(-1, 2, 100)).sum(axis=1), 1)


def test_the_weak_derivative_of_a_step_is_a_point_source():
    basis = SplineBasis(EDGES, False, 6, 0)
    mix, on = modes.mixing(basis, ((), ())), modes.rule(basis)
    found = modes.weak_derivative(basis, mix) @ (on.nodes**2 + 3 * (on.nodes > 0.7))
    smooth = (on.weights * 2 * on.nodes) @ basis(on.nodes) @ mix
    assert np.allclose(found, smooth + 3 * basis(np.array(0.7)) @ mix, atol=1e-7)


def test_refinement_holds_a_narrow_peak_with_few_cells():
    def peak(x):
        return np.exp(-(((x[:, None] - 0.3) / 1e-4) ** 2))

    sampled = Sampled(peak, 0.3 + 1e-4 * np.arange(-6, 7))
    first = SplineBasis((0.0, 0.5, 1.0), False, 8, 1)
    basis = refined(first, sampled.cell_errors, 1e-8, 1000, 0.0)
    assert len(basis.edges) < 30 and refined(first, sampled.cell_errors, 1e-8, 50, 0.0).count <= 50
    on, x = modes.rule(basis), 0.3 + np.linspace(-1e-3, 1e-3, 501)
    mix = modes.mixing(basis, ((), ()))
    weights = modes.analysis(basis, mix, on) @ peak(on.nodes)
    assert np.abs(basis(x) @ mix @ weights - peak(x)).max() < 1e-5
