"""The bases of one axis, and their quadratures."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from nivp.basis import modes
from nivp.basis.gaussian import GaussianLayer
from nivp.basis.refinement import Sampled, refined
from nivp.basis.spline import SplineLayer


def test_the_modes_of_a_large_layer_are_orthonormal_on_another_quadrature():
    layer = GaussianLayer(0.0, 1.0, False, 512)
    mix, fine = modes.mixing(layer, ((), ())), modes.rule(layer, panels=2)
    at = layer(fine.nodes) @ mix
    assert np.abs(np.linalg.eigvalsh((at.T * fine.weights) @ at) - 1).max() < 0.5
    weights = modes.analysis(layer, mix, fine) @ np.sin(300 * fine.nodes)
    assert np.abs(at @ weights - np.sin(300 * fine.nodes)).max() < 1e-6


EDGES = (0.0, 0.1, 0.5, 0.5001, 0.7, 1.0)


@pytest.mark.parametrize("smoothness", [-1, 0, 1, 3])
def test_splines_and_their_derivatives_are_those_of_scipy(smoothness):
    layer, x = SplineLayer(EDGES, False, 6, smoothness), np.random.default_rng(0).random(200)
    knots = np.concatenate([[0] * 7, np.repeat(EDGES[1:-1], 6 - smoothness), [1] * 7])
    theirs = BSpline(knots, np.eye(layer.count), 6)
    for order in range(4):
        assert np.allclose(layer(x, order), theirs(x, order), rtol=1e-9, atol=1e-9)


def test_periodic_splines_are_as_smooth_at_the_seam_as_elsewhere():
    layer = SplineLayer(EDGES, True, 6, 2)
    jumps = [np.abs(np.diff(layer(np.array([-1e-12, 1e-12]), k), axis=0)).max() for k in range(4)]
    assert max(jumps[:3]) < 1e-5 and jumps[3] > 1
    assert np.allclose(layer(np.linspace(-1, 2, 100)).sum(axis=1), 1)


def test_the_weak_derivative_of_a_step_is_a_point_source():
    layer = SplineLayer(EDGES, False, 6, 0)
    mix, on = modes.mixing(layer, ((), ())), modes.rule(layer)
    found = modes.weak_derivative(layer, mix) @ (on.nodes**2 + 3 * (on.nodes > 0.7))
    smooth = (on.weights * 2 * on.nodes) @ layer(on.nodes) @ mix
    assert np.allclose(found, smooth + 3 * layer(np.array(0.7)) @ mix, atol=1e-7)


def test_refinement_holds_a_narrow_peak_with_few_cells():
    def peak(x):
        return np.exp(-(((x[:, None] - 0.3) / 1e-4) ** 2))

    sampled = Sampled(peak, 0.3 + 1e-4 * np.arange(-6, 7))
    first = SplineLayer((0.0, 0.5, 1.0), False, 8, 1)
    layer = refined(first, sampled.cell_errors, 1e-8, 1000, 0.0)
    assert len(layer.edges) < 30 and refined(first, sampled.cell_errors, 1e-8, 50, 0.0).count <= 50
    on, x = modes.rule(layer), 0.3 + np.linspace(-1e-3, 1e-3, 501)
    mix = modes.mixing(layer, ((), ()))
    weights = modes.analysis(layer, mix, on) @ peak(on.nodes)
    assert np.abs(layer(x) @ mix @ weights - peak(x)).max() < 1e-5
