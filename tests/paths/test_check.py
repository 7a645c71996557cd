"""The check along paths, on closed forms with a known damage and on solutions of wrong problems."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import nivp
from nivp.config.run import make_run
from nivp.paths.check.estimate import Check, Cost, mean_square
from nivp.paths.check.interpolant import lagrange
from nivp.paths.check.scope import Inapplicable, require_paths
from nivp.problem import build, spec
from nivp.problem.analysis.probes import scatter, scatter_within
from nivp.progress import Monitor
from nivp.sampling.streams import stream
from nivp.solver import chain
from nivp.solver.checking import checked
from nivp.solver.snapshot import Snapshot
from nivp.solver.trail import MOST_STATES, unpacked

LINE, CIRCLE = {"x": [0, 1]}, {"x": [0, "2*pi"]}
FRONT = "1/(1 + exp((x - 5*t/sqrt(6))/sqrt(6)))^2"
# Each has its domain, equation and boundary, and then its solution.
CLOSED_FORMS = {
    "periodic": (CIRCLE, "u_t = u_xx/2 - u_x", "periodic", "2 + exp(-t/2)*sin(x - t)"),
    "values on walls": (LINE, "u_t = u_xx/4 - u", {"value": "s"}, "exp(x - 3*t/4)"),
    "fluxes at walls": (
        LINE,
        "u_t = u_xx/4",
        {"x-": {"derivative": "-s"}, "x+": {"derivative": "s"}},
        "exp(x + t/4)",
    ),
    "Robin's condition": (
        LINE,
        "u_t = u_xx/4",
        {
            "x-": {"robin": {"a": 2, "b": 1, "value": "s"}},
            "x+": {"robin": {"a": 1, "b": 1, "value": "2*s"}},
        },
        "exp(x + t/4)",
    ),
    "characteristics": (LINE, "u_t + x*u_x = u", "open", "exp(t)*cos(x*exp(-t))"),
    "a variance that vanishes": (
        LINE,
        "u_t = x*u_xx/2 + (0.3 - x)*u_x",
        "open",
        "0.3 + (x - 0.3)*exp(-t)",
    ),
    "a reaction": ({"x": [-3, 3]}, "u_t = u_xx + u*(1 - u)", "open", FRONT),
    "a Hamiltonian": (
        {"x": [-1, 1]},
        "u_t = u_xx/2 - u_x^2/2",
        "open",
        "x^2/(2 + 2*t) + log(1 + t)/2",
    ),
    "correlated prices": (
        {"x": {"size": 5, "range": [0.8, 1.2]}},
        "u_t = generator(u, 0*x, 0.2*diag(x)) + 0.02*x @ hessian(u) @ x",
        "open",
        "exp(0.04*t)*x[0]*x[1] + exp(0.08*t)*x[2]^2 + x[3]",
    ),
}


def problem(**description):
    return build.build(spec.resolve({"time": 1} | description, Path()), check=False)


@dataclass
class Formula:
    """A state in closed form, with derivatives by differences of fourth order."""

    function: object
    time: float
    events: int = 0

    def partials(self, points, wanted):
        return {(name, axes): self.derivative(points, axes) for name, axes in wanted}

    def derivative(self, x, axes):
        if not axes:
            return self.function(x, self.time)
        step = 2e-3 * np.eye(x.shape[1])[axes[0]]
        pairs = zip((-2, -1, 1, 2), (1, -8, 8, -1), strict=True)
        return sum(w * self.derivative(x + k * step, axes[1:]) for k, w in pairs) / 24e-3


def measured(pde, states, seed=0, paths=1e-5, expected=1e-9):
    points = np.unique(scatter_within(pde, 512).T, axis=0)
    check = Check(pde, states, points, np.ones(512), Cost(0, paths / 30, paths), expected, 1e-5)
    return check.run(0.12, partial(stream, seed, "test")), points


def damaged(name, size, seed=0):
    """The finding, and the true error of a solution that gains a smooth error as it goes."""
    domain, equation, boundary, solution = CLOSED_FORMS[name]
    known = {"definitions": {"s": solution}, "initial": {"u": "s"}, "exact": {"u": "s"}}
    pde = problem(domain=domain, equations=equation, boundary=boundary, **known)

    def exact(x, t):
        return pde.exact["u"](list(x.T), t, np)

    def spoilt(x, t):
        return exact(x, t) + size * (0.3 + t**2) * (1 + np.sin(x[:, 0] + 2 * t))

    found, x = measured(pde, [Formula(spoilt, t) for t in np.linspace(0, 1, 17)[1:]], seed)
    return found, np.linalg.norm(spoilt(x, 1) - exact(x, 1)) / np.linalg.norm(spoilt(x, 1))


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_damage_is_measured(name):
    found, error = damaged(name, 1e-3)
    assert 0.5 * error < found.least <= error <= found.most
    assert found.error == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_an_exact_solution_is_not_accused(name):
    found, _ = damaged(name, 0.0)
    assert found.least < 1e-9 and found.most < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_range_holds_the_error_on_other_seeds(name):
    for seed in range(1, 9):
        found, error = damaged(name, 10.0 ** -(2 + seed % 3), seed)
        assert found.least <= error <= 1.05 * found.most


@pytest.mark.parametrize("early", [0.0, 1e-3])
def test_an_error_is_followed_through_an_event_that_reads_elsewhere(early):
    event = {"time": 0.5, "set": {"u": "3*at(u, x + 1) - u"}}
    pde = problem(
        domain=CIRCLE, equations="u_t = u_xx", initial="sin(x)", boundary="periodic", events=[event]
    )

    def before(x, t):
        return (1 + early) * np.exp(-t) * np.sin(x[:, 0])

    def after(x, t):
        return 3 * before(x + 1, t) - before(x, t)

    states = [Formula(after if t > 0.5 else before, t, int(t > 0.5)) for t in np.arange(1, 21) / 20]
    found, _ = measured(pde, states)
    assert found.least <= early + 1e-9 and found.error == pytest.approx(early, rel=0.2, abs=1e-5)


def test_paths_end_at_the_edge_of_a_region():
    disc = {"domain": {"x": {"size": 2, "range": [-1, 1]}}, "region": "x @ x < 1"}
    pde = problem(
        **disc, equations="u_t = laplace(u)/4 + 1", initial="1 - x @ x", boundary={"value": 0}
    )

    def spoilt(x, t):
        return (1 - np.sum(x**2, axis=1)) * (1 + 1e-3 * t)

    found, _ = measured(pde, [Formula(spoilt, t) for t in np.arange(1, 9) / 8])
    assert found.least < 1e-3 < found.most and found.error == pytest.approx(1e-3, rel=0.15)


def test_the_mean_square_is_unbiased_and_its_standard_error_is_true():
    rng, means = np.random.default_rng(0), np.linspace(0, 0.5, 20)[:, None]
    draws = [mean_square(means + rng.standard_normal((20, 16)), np.ones(20)) for _ in range(2000)]
    squares, errors = np.transpose(draws)
    assert squares.mean() == pytest.approx(np.sum(means**2), rel=0.03)
    assert 1 <= errors.mean() / squares.std() < 1.3


def test_lagrange_reproduces_a_polynomial_and_its_slope():
    nodes, t = np.array([0.3, 0.1, 0.9, 0.5]), np.linspace(0, 1, 7)
    np.testing.assert_allclose(nodes**3 @ lagrange(nodes, t), [t**3, 3 * t**2], atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"equations": "u_t = -u_xxx"}, "no drift and noise"),
        ({"equations": "u_t = u_xx - integral(u)"}, "an integral"),
        ({"events": [{"time": 0.5, "set": {"u": "u_x"}}]}, "reads a derivative"),
    ],
)
def test_what_paths_cannot_check_is_named(keys, reason):
    heat = {"domain": CIRCLE, "equations": "u_t = u_xx", "initial": 1, "boundary": "periodic"}
    with pytest.raises(Inapplicable, match=reason):
        require_paths(problem(**heat | keys))


PUT = {
    "domain": {"S": [60, 140]},
    "constants": {"r": 0.05, "sigma": 0.3},
    "equations": "V_t + sigma^2*S^2*V_SS/2 + r*S*V_S = r*V",
    "terminal": {"V": "max(100 - S, 0)"},
    "boundary": "open",
}
AMERICAN = PUT | {"bounds": {"V": {"min": "max(100 - S, 0)"}}}


def solved(description):
    pde = problem(**description)
    settings = make_run("a", {"tolerance": 1e-4}, pde, {}).settings
    start = chain.fit(pde, settings, Monitor()).state
    outcome = chain.evolve(pde, settings, start, pde.end, [pde.end], Monitor())
    return pde, settings, outcome.snapshots[-1], [outcome.summary]


def distance(pde, first, second):
    x = scatter(pde.axes, 512).T
    u, v = (Snapshot(tree, lambda: pde).values(x)["V"] for tree in (first, second))
    return np.linalg.norm(u - v) / np.linalg.norm(u)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (PUT, PUT | {"constants": {"r": 0.05, "sigma": 0.303}}),
        (PUT, PUT | {"terminal": {"V": "max(100.2 - S, 0)"}}),
        (PUT, PUT | {"equations": PUT["equations"] + " + 0.1"}),
        (AMERICAN, AMERICAN | {"constants": {"r": 0.05, "sigma": 0.31}}),
    ],
)
def test_the_solution_of_a_slightly_wrong_problem_gets_its_true_error(right, wrong):
    pde, settings, good, segments = solved(right)
    assert len(unpacked(segments[0]["trail"])) <= MOST_STATES + 1
    kept = checked(pde, settings, good, segments)
    assert kept["error_estimate"] == good["error_estimate"] and kept["path_check"]["most"] < 0.01
    _, _, bad, segments = solved(wrong)
    raised = checked(pde, settings, bad, segments)
    assert raised["error_estimate"] == pytest.approx(distance(pde, bad, good), rel=0.3)
    assert raised["path_check"] == checked(pde, settings, bad, segments)["path_check"]


def test_solve_warns_of_an_error_that_only_the_paths_see(monkeypatch):
    heat = {"domain": CIRCLE, "time": 1, "initial": "2 + sin(x)", "boundary": "periodic"}
    other, evolve = problem(**heat, equations="u_t = u_xx + 0.05*u"), chain.evolve
    monkeypatch.setattr(chain, "evolve", lambda _, *arguments: evolve(other, *arguments))
    with pytest.warns(UserWarning, match="NOT TO BE TRUSTED: its error along paths"):
        solution = nivp.solve(heat | {"equations": "u_t = u_xx"}, preset="quick")
    assert solution.error_estimate[-1] == pytest.approx(-np.expm1(-0.05), rel=0.05)
