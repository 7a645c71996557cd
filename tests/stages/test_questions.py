"""Integrals, marginals and samples, against the closed forms of Gaussians."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy.stats import kstest, multivariate_normal, norm

import nivp
from nivp.ansatz.mlp.ansatz import MlpAnsatz
from nivp.solver import snapshot

END = 0.25


def spreading(dimension):
    """A tilted Gaussian under the heat equation, with its mean and its covariance at the end."""
    mean = np.array([0.5, -0.3, 0.2, 0.0])[:dimension]
    covariance = np.diag([0.4, 0.5, 0.6, 0.5][:dimension])
    covariance[0, -1] = covariance[-1, 0] = 0.2
    problem = {
        "domain": {"x": {"size": dimension, "range": [-6, 6]}},
        "time": END,
        "constants": {"m": mean.tolist(), "P": np.linalg.inv(covariance).tolist()},
        "definitions": {"y": "x - m"},
        "equations": "p_t = laplace(p)/2",
        "initial": {"p": f"{multivariate_normal(mean, covariance).pdf(mean)}*exp(-dot(y, P@y)/2)"},
        "boundary": {"value": 0},
        "positive": True,
    }
    return problem, mean, covariance + END * np.eye(dimension)


def solved(problem, **keys):
    return nivp.solve(problem, **{"preset": "quick", "output": {"every": END}} | keys)


def pointwise(problem, density, monkeypatch):
    """A solution that can only be read point by point, as a network without structure is."""

    class Known(MlpAnsatz):
        def read(self, frozen, points, orders):
            return {(): density(points).reshape(-1, 1)}

    pde = nivp.Problem(**problem).build(check=False)
    tree = {"fields": ["p"], "axes": list(map(asdict, pde.axes)), "kind": "mlp", "layout": {}}
    trees = [tree | {"time": t, "params": None, "error_estimate": 0.0} for t in (0.0, END)]
    with monkeypatch.context() as patch:
        patch.setattr(snapshot, "ansatz_of", lambda kind: Known())
        return nivp.Solution(trees, lambda: pde)


@pytest.fixture(
    scope="module",
    params=[("product", 2), ("tensor_train", 4), ("pointwise", 2), ("pointwise", 4)],
    ids=str,
)
def gaussian(request):
    kind, dimension = request.param
    problem, mean, covariance = spreading(dimension)
    if kind == "pointwise":
        density = multivariate_normal(mean, covariance).pdf
        solution = pointwise(problem, density, pytest.MonkeyPatch())
    else:
        solution = solved(problem, tolerance=1e-5, network={"kind": kind})
    return solution, mean, covariance, 3e-3 if request.param == ("pointwise", 4) else 3e-5


def test_integrals_are_as_accurate_as_the_solution(gaussian):
    solution, mean, covariance, error = gaussian
    last, logdet = len(mean) - 1, np.linalg.slogdet(2 * np.pi * covariance)[1]
    wave = np.eye(len(mean))[[0, -1]].sum(axis=0)
    for text, exact in {
        "p": 1,
        f"p*y[0]*y[{last}]*t": covariance[0, -1] * END,
        "p*(x0 > 0.8)": norm(mean[0], covariance[0, 0] ** 0.5).sf(0.8),
        "(p + 1e-4)^2 - 2e-4*p": np.exp(-logdet / 2) / 2 ** (len(mean) / 2)
        + 1e-8 * 12 ** len(mean),
        f"p*cos(y[0] + y[{last}])": np.exp(-wave @ covariance @ wave / 2),
    }.items():
        assert solution.integrate(text, END) == pytest.approx(exact, abs=error), text
    entropy = (logdet + len(mean)) / 2
    assert solution.integrate("-p*log(p)", END) == pytest.approx(entropy, rel=max(error, 3e-4))
    oblique = norm(mean[0] + mean[1], covariance[:2, :2].sum() ** 0.5).sf(0)
    assert solution.integrate("p*(x0 + x1 > 0)", END) == pytest.approx(oblique, abs=3e-3)


def test_marginals_are_those_of_the_gaussian_in_the_order_asked(gaussian):
    solution, mean, covariance, error = gaussian
    for kept in ([1], [len(mean) - 1, 0], list(range(len(mean)))[::-1]):
        points = np.random.default_rng(0).uniform(-1, 1, (2, 3, len(kept)))
        exact = multivariate_normal(mean[kept], covariance[np.ix_(kept, kept)]).pdf(points)
        found = solution.marginal([f"x{k}" for k in kept], points, END)["p"]
        assert found.shape == (2, 3) and np.abs(found - exact).max() < error


def test_samples_follow_the_density_and_the_seed(gaussian):
    solution, mean, covariance, _ = gaussian
    points = solution.sample(4000, END, seed=1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (points - mean).T)
    assert np.abs(np.cov(white) - np.eye(len(mean))).max() < 0.08
    assert all(kstest(row, "norm").pvalue > 1e-3 for row in white)
    assert len(np.unique(points[:, 0])) == 4000
    few = [solution.sample(5, END, seed=seed) for seed in (1, 1, 2)]
    assert np.array_equal(few[0], few[1]) and not np.array_equal(few[0], few[2])


@pytest.mark.parametrize(("kind", "dimension"), [("product", 1), ("tensor_train", 4)])
def test_a_wave_packet_has_its_momentum_and_spreads(kind, dimension):
    problem = {
        "domain": {"x": {"size": dimension, "range": [-7, 7]}},
        "time": END,
        "complex": True,
        "equations": "i*psi_t = -laplace(psi)/2",
        "initial": {"psi": "exp(-sum(x^2)/2 + 2*i*x[0])/pi^(size(x)/4)"},
        "boundary": "periodic",
    }
    solution = solved(problem, tolerance=1e-5, network={"kind": kind})
    place = norm(2 * END, np.sqrt((1 + END**2) / 2))
    assert solution.integrate("abs(psi)^2*x[0]", END) == pytest.approx(2 * END, abs=1e-4)
    assert solution.integrate("conj(psi)*diff(psi, x[0])", END) == pytest.approx(2j, abs=1e-4)
    x = np.array([-0.5, 0.4, 15.0])
    found = solution.marginal(["x0"], x, END)
    assert np.allclose(found["abs2(psi)"], place.pdf([-0.5, 0.4, 1.0]), atol=1e-4)
    z = 1 + 1j * END
    line = np.exp(-((x - 14 * (x > 7) - 2j) ** 2) / (2 * z) - 2) / np.sqrt(z) / np.pi**0.25
    assert np.allclose(found["psi"], line * (4 * np.pi) ** ((dimension - 1) / 4), rtol=1e-3)
    assert kstest(solution.sample(2000, END, seed=0)[:, 0], place.cdf).pvalue > 1e-3


@pytest.fixture(scope="module")
def string():
    """u = cos(t - END) sin(x), from its end."""
    return solved(
        {
            "domain": {"x": [0, "2*pi"]},
            "time": END,
            "equations": "u_tt = u_xx",
            "terminal": {"u": "sin(x)", "u_t": 0},
            "boundary": "periodic",
        }
    )


def test_a_terminal_problem_is_asked_in_the_users_time(string):
    assert string.integrate("u_t*sin(x)", 0) == pytest.approx(np.pi * np.sin(END), rel=1e-3)
    assert string.integrate("t*u_x^2", END) == pytest.approx(END * np.pi, rel=1e-3)
    assert string.marginal("x", [1], 0)["u_t"] == pytest.approx(np.sin(END) * np.sin(1), rel=1e-3)


def test_a_train_that_changes_sign_is_weighed_by_its_size():
    problem = spreading(4)[0] | {"initial": {"p": "x0*exp(-sum(x^2)/2)"}, "positive": False}
    solution = solved(problem)
    with pytest.warns(UserWarning, match="no density"):
        points = solution.sample(2000, 0, seed=0)
    assert kstest(np.abs(points[:, 0]), "rayleigh").pvalue > 1e-3
    assert solution.integrate("abs(p)", 0) == pytest.approx(2 * (2 * np.pi) ** 1.5, rel=3e-3)
    assert solution._at(0).measures().moments("p")[1] == pytest.approx([2, 1, 1, 1], rel=0.02)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda s: s.integrate("__import__('os')", 0), "expression"),
        (lambda s: s.integrate(len, 0), "as text"),
        (lambda s: s.integrate("v", 0), "expression: .*v"),
        (lambda s: s.integrate("[u, u]", 0), "expression"),
        (lambda s: s.integrate("u_tt", 0), "not a field"),
        (lambda s: s.integrate("u*delta(x - 1)", 0), "delta"),
        (lambda s: s.integrate("integral(u)", 0), "Leave out"),
        (lambda s: s.integrate("log(u)", 0), "not finite"),
        (lambda s: s.integrate("u", 0.1), "not a saved time"),
        (lambda s: s.marginal(["y"], [0], 0), "unknown axis"),
        (lambda s: s.marginal([], [0], 0), "axes to keep"),
        (lambda s: s.marginal(["x", "x"], [0, 0], 0), "twice"),
        (lambda s: s.marginal(["x"], [[0, 0]], 0), "shape"),
        (lambda s: s.sample(1.5, 0), "count"),
        (lambda s: s.sample(1, 0, seed=-1), "seed"),
        (lambda s: s.sample(1, 0, field="v"), "unknown field"),
        (lambda s: s.sample(1, END, field="u_t"), "is zero"),
    ],
)
def test_a_bad_question_is_refused(string, ask, words):
    with pytest.raises(nivp.InputError, match=words):
        ask(string)
