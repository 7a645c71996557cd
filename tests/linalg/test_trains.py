"""Tensor trains against the dense tensors that they stand for."""

from functools import reduce

import numpy as np
import pytest

from nivp.linalg.train import algebra
from nivp.linalg.train.cross import converged_cross, cross
from nivp.linalg.train.folding import folded
from nivp.linalg.train.projection import Space, padded, project
from nivp.linalg.train.solve import Eigen, Shifted, solve_sweep
from nivp.linalg.train.terms import (
    Site,
    Term,
    kronecker_site,
    kronecker_sum,
    plain,
    sum_of_products,
)

SHAPE = (5, 4, 6, 3)
SEEDS = pytest.mark.parametrize("seed", range(4))


def random_train(rng, rank, shape=SHAPE, imaginary=False):
    bonds = [1, *[rank] * (len(shape) - 1), 1]
    sizes = [(n, a, b) for n, a, b in zip(shape, bonds, bonds[1:], strict=False)]
    return [rng.normal(size=s) + (1j * rng.normal(size=s) if imaginary else 0) for s in sizes]


def random_measure(rng, count, shape=SHAPE):
    return [rng.dirichlet(np.full(n, 3), count) for n in shape]


def dense(train):
    return reduce(lambda a, core: np.tensordot(a, core, (-1, 1)), train, np.ones(1))[..., 0]


def dense_weights(measure):
    return np.mean([reduce(np.multiply.outer, rows) for rows in zip(*measure, strict=True)], axis=0)


def on_axis(matrix, tensor, axis):
    return np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)


def free(measure):
    return Space(measure, [None] * len(measure))


@SEEDS
def test_sums_norms_and_entries(seed):
    rng = np.random.default_rng(seed)
    a, b = random_train(rng, 2, imaginary=seed % 2), random_train(rng, 3)
    measure = random_measure(rng, 1 + seed // 2 * 2)
    weights = dense_weights(measure)
    np.testing.assert_allclose(dense(algebra.add(a, algebra.scaled(b, 2))), dense(a) + 2 * dense(b))
    np.testing.assert_allclose(dense(algebra.reverse(a)), dense(a).T)
    assert algebra.inner(a, b, measure) == pytest.approx(
        np.sum(weights * dense(a).conj() * dense(b))
    )
    gap = np.sqrt(np.sum(weights * abs(dense(a) - dense(b)) ** 2))
    assert algebra.distance(a, b, measure) == pytest.approx(gap)
    assert algebra.distance(a, a, measure) < 1e-12 * gap
    rows = [np.eye(n)[[1, 2]] for n in SHAPE]
    np.testing.assert_allclose(algebra.entries(a, rows), dense(a)[([1, 2],) * 4])


@SEEDS
def test_rounding_drops_the_singular_values_of_the_unfoldings(seed):
    rng = np.random.default_rng(seed)
    train, measure = random_train(rng, 5, imaginary=seed % 2), random_measure(rng, 1)
    weighted = np.sqrt(dense_weights(measure)) * dense(train)
    found = algebra.truncate_orthogonal(
        algebra.orthogonalized(train, measure), measure, lambda _, s: len(s)
    )
    np.testing.assert_allclose(dense(found.train), dense(train), atol=1e-10)
    tails = []
    for bond, values in enumerate(found.spectra):
        exact = np.linalg.svdvals(weighted.reshape(np.prod(SHAPE[: bond + 1]), -1))
        np.testing.assert_allclose(values, exact[: len(values)], atol=1e-10)
        tails.append(np.linalg.norm(exact[2:]))
    error = algebra.distance(algebra.truncate_to_ranks(train, measure, [2, 2, 2]), train, measure)
    assert max(tails) <= error <= np.linalg.norm(tails)


@SEEDS
def test_rounding_finds_the_rank_of_a_redundant_sum_in_a_mixture(seed):
    rng = np.random.default_rng(seed)
    train, measure = random_train(rng, 2), random_measure(rng, 3)
    tripled = algebra.truncate(algebra.add(train, train, train), measure, 1e-9)
    assert algebra.ranks(tripled) == [2, 2, 2]
    np.testing.assert_allclose(dense(tripled), 3 * dense(train), atol=1e-8)


@SEEDS
def test_one_sweep_gives_a_sum_of_products_exactly(seed):
    rng = np.random.default_rng(seed)
    u, v, c = (random_train(rng, 2, imaginary=seed % 2) for _ in range(3))
    matrices = [rng.normal(size=(n, n)) for n in SHAPE]
    sites = [Site(k[:, None], (a[:, None], b[:, None])) for k, a, b in zip(c, u, v, strict=True)]
    terms = [plain(v, 2.0), kronecker_sum(matrices, u), Term(-1.0, sites)]
    space = free(random_measure(rng, 1 + seed // 2 * 2))
    found = project(terms, padded(u, [14] * 3, rng), space)
    applied = sum(on_axis(matrix, dense(u), k) for k, matrix in enumerate(matrices))
    exact = 2 * dense(v) + applied - dense(c) * dense(u) * dense(v)
    np.testing.assert_allclose(dense(found), exact, atol=1e-7 * abs(exact).max())


def test_a_sum_over_all_pairs_has_rank_three_whatever_its_scale():
    d, rng = 9, np.random.default_rng(0)
    words = {((i, "x"), (j, "x")): 1e-20 for i in range(d) for j in range(i + 1, d)}
    words |= {((i, "y"),): 1.0 + i for i in range(d)}
    cores = sum_of_products(words, d)
    assert max(core.shape[2] for _, core in cores) == 3
    values = [{"x": 1e10 * rng.normal(), "y": rng.normal(), None: 1.0} for _ in range(d)]
    pairs = zip(cores, values, strict=True)
    matrices = [np.tensordot([at[name] for name in names], core, 1) for (names, core), at in pairs]
    exact = sum(w * np.prod([values[k][name] for k, name in word]) for word, w in words.items())
    assert reduce(np.matmul, matrices).item() == pytest.approx(exact, rel=1e-10)


@SEEDS
def test_cross_finds_a_function_of_position_and_of_a_train(seed):
    rng, shape = np.random.default_rng(seed), (9, 8, 10, 9, 7)
    x, measure = [np.linspace(0, 1, n) for n in shape], random_measure(rng, 2, shape)
    grid = np.meshgrid(*x, indexing="ij")

    def bump(nodes, values):
        return 1 / (1 + sum((k + 1) * x[k][i] ** 2 for k, i in enumerate(nodes)))

    train = converged_cross(bump, [], measure, 1e-8, 30, rng)
    exact = 1 / (1 + sum((k + 1) * g**2 for k, g in enumerate(grid)))
    np.testing.assert_allclose(dense(train), exact, atol=1e-5)
    sine = cross(lambda _, values: np.sin(3 * values[0]), [train], train, measure, 1e-8, 30, rng)
    assert np.sum(dense_weights(measure) * (dense(sine) - np.sin(3 * exact)) ** 2) < 1e-4**2


@pytest.mark.parametrize("combine", [np.add, np.multiply, np.maximum])
def test_folding_a_function_of_a_running_reduction(combine):
    x = [np.linspace(0.5, 1.5, n) for n in (21, 17, 19, 23)]
    measure = [np.full((1, len(nodes)), 1 / len(nodes)) for nodes in x]
    exact = np.sin(reduce(combine, np.meshgrid(*x, indexing="ij")))
    error = dense(folded(np.sin, combine, x, measure, 1e-6, 100)) - exact
    assert np.sqrt(np.mean(error**2)) < (3e-4 if combine is np.maximum else 1e-5)


@SEEDS
def test_sweeps_solve_a_shifted_kronecker_sum(seed):
    rng = np.random.default_rng(seed)
    measure, right = [np.full((1, n), 1 / n) for n in SHAPE], random_train(rng, 2)
    roots = [rng.normal(size=(n, n)) for n in SHAPE]
    matrices = [-100 * a @ a.T + a - a.T for a in roots]
    eigen = [Eigen(w, v, v.T) for w, v in (np.linalg.eigh((m + m.T) / 2) for m in matrices)]
    matrix = Shifted(0.5, lambda k, core: [kronecker_site(matrices[k], core, k, 4)], eigen)
    train = padded(right, [20] * 3, rng)
    for _ in range(3):
        train = solve_sweep(matrix, [plain(right)], train, free(measure), 1e-13)
    w = dense(train)
    applied = w - 0.5 * sum(on_axis(m, w, k) for k, m in enumerate(matrices))
    np.testing.assert_allclose(applied, dense(right), atol=1e-7)
