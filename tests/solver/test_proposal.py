import numpy as np
import pytest

from nivp.problem.model import Axis
from nivp.sampling.proposal import Proposal


def box(dimension, half, periodic=False):
    return [Axis(f"x{i}", -half, half, periodic) for i in range(dimension)]


@pytest.mark.parametrize(("dimension", "width"), [(1, 0.01), (5, 0.05), (20, 0.3)])
def test_finds_a_narrow_bump_and_integrates_it(dimension, width):
    rng = np.random.default_rng(dimension)
    centre = rng.uniform(-5, 5, dimension)

    def log_size(points):
        return -np.sum((points - centre) ** 2, axis=1) / (2 * width**2)

    proposal = Proposal.uniform(box(dimension, 10)).located(log_size, rng)
    points, weights = proposal.sample(20_000, rng)
    expected = (np.sqrt(np.pi) * width / 20) ** dimension
    assert weights @ np.exp(2 * log_size(points)) == pytest.approx(expected, rel=0.05)


def test_follows_a_bump_across_a_periodic_side():
    rng = np.random.default_rng(0)

    def log_size(points):
        return -50 * np.sum(1 + np.cos(points), axis=1)

    proposal = Proposal.uniform(box(3, np.pi, periodic=True)).located(log_size, rng)
    points, weights = proposal.sample(20_000, rng)
    line = np.linspace(-np.pi, np.pi, 400, endpoint=False)[:, None]
    expected = np.mean(np.exp(2 * log_size(line))) ** 3
    assert weights @ np.exp(2 * log_size(points)) == pytest.approx(expected, rel=0.03)
    assert np.abs(points).max() <= np.pi


def test_weights_estimate_the_uniform_mean_when_the_box_cuts_the_density():
    rng = np.random.default_rng(1)
    proposal = Proposal.uniform(box(4, 1)).located(lambda x: x.sum(axis=1), rng)
    points, weights = proposal.sample(40_000, rng)
    assert weights @ np.exp(2 * points.sum(axis=1)) == pytest.approx(
        (np.sinh(2) / 2) ** 4, rel=0.02
    )
    assert weights.sum() == pytest.approx(1, rel=0.05)
