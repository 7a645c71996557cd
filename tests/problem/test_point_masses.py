"""The kernels that stand in for delta."""

import numpy as np
import pytest

from nivp.config.fingerprint import plan
from nivp.config.run import make_run
from nivp.errors import InputError
from nivp.problem.analysis.features import find_features

X = np.linspace(0, 1, 2**16, endpoint=False)
PLANE = {"x": {"size": 2, "range": [0, 1]}}


@pytest.mark.parametrize("place", [0.3, 0, 0.999, 2.5])
def test_the_stated_error_bounds_that_of_the_heat_kernel(rod, place):
    pde = rod(
        equations="u_t = 0.01*u_xx", initial=f"2*delta(2*x - {2 * place})", boundary="periodic"
    )
    waves = 2 * np.pi * np.arange(2000)
    misses = np.fft.rfft(pde.initial["u"]([X], 0, np))[:2000] / len(X) - np.exp(-1j * waves * place)
    assert pde.notes == ()
    for t in (1e-3, 1e-2, 0.1):
        decay = np.exp(-0.01 * waves**2 * t)
        error = np.linalg.norm(misses * decay) / np.linalg.norm(decay)
        assert pde.smoothing(t) / 3 < error < pde.smoothing(t)
    assert error < 1e-7


def test_a_greens_function_may_be_the_exact_solution(rod):
    exact = "exp(-(x - 0.5)^2/(4*t))/sqrt(4*pi*t)"
    assert rod(initial="delta(x - 0.5)", exact=exact, boundary="open").notes == ()


def test_the_fit_depends_on_the_span_and_no_paths_judge_it(rod):
    box = {"x": {"size": 4, "range": [0, 1]}}
    problems = [
        rod(domain=box, time=end, equations="u_t = laplace(u)/99", initial="delta(x - 0.5)")
        for end in (1, 2)
    ]
    runs = [make_run("a", {}, pde, {}) for pde in problems]
    assert plan(runs[0])[0].fingerprint != plan(runs[1])[0].fingerprint
    assert (runs[0].reference.kind, runs[0].settings.network.kind) == ("none", "tensor_train")


def test_a_kernel_keeps_clear_of_walls_and_kinks(rod):
    for keys in ({"initial": "delta(x - 0.01)"}, {"equations": "u_t = u_xx + abs(x - 0.51)*u"}):
        pde = rod(**{"initial": "delta(x - 0.5)", "positive": True} | keys)
        assert pde.initial["u"]([X], 0, np).mean() == pytest.approx(1, abs=1e-8)
        assert pde.initial["u"]([np.array([0, 0.51])], 0, np) == pytest.approx(0, abs=1e-5)


def test_noise_in_a_velocity_spreads_the_position(rod):
    pde = rod(
        domain={"x": [-3, 3], "v": [-3, 3]},
        equations="u_t = fokker_planck(u, [v, -v], [0, 1])",
        initial="delta([x, v] - 1)",
    )
    assert pde.smoothing(0.1) < 1e-7
    for axis in find_features(pde).axes:
        [peak] = axis.narrow
        assert peak.low < 1 < peak.high


@pytest.mark.parametrize(
    "keys",
    [
        {"equations": "u_t = u_xx + delta(x - 0.2 - t/2)"},
        {"equations": "u_t = u_xx + delta(x - 0.2 - 3*t)", "boundary": "periodic"},
        {"equations": "u_t = u_xx + delta(t - 0.2) + delta(x - 0.4)"},
    ],
)
def test_a_source_is_a_gaussian_of_which_a_note_tells(rod, keys):
    pde = rod(initial=0, **keys)
    assert pde.rate({("u", (0, 0)): 0.0}, [X], 0.9, np)["u"].mean() == pytest.approx(1)
    assert ["stands for a Gaussian" in note for note in pde.notes] == [True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": "delta(x)"}, "initial.u: a delta lies on or beyond a face"),
        ({"equations": "u_t = u_xx + delta(t)"}, "equations: .* an end of the time span"),
        ({"initial": "delta(x - 0.5)", "equations": "u_t = u_x"}, "nothing diffuses"),
        (
            {"initial": "delta(x - 0.5)", "equations": "u_t = i*u_xx", "complex": True},
            "nothing diff",
        ),
        (
            {"initial": "delta(x - 0.5)", "equations": "u_t = diff(u, x[0], 2)", "domain": PLANE},
            "nothing",
        ),
        ({"initial": "delta(x - 0.5)^2"}, "no square"),
        ({"initial": "delta(x - 0.5)*delta(2*x - 1)"}, "no square"),
        ({"initial": "exp(delta(x - 0.5))"}, "no function of it"),
        ({"initial": "delta(x^2 - 0.5)"}, "linear in position"),
        ({"initial": "diff(delta(x - 0.5), x)"}, "cannot be differentiated"),
        ({"equations": "u_t = u_xx - delta(x - 0.5)*u"}, "multiplied by a field"),
        ({"boundary": {"value": "delta(t - 0.5)"}}, "boundary: delta may stand only"),
    ],
)
def test_misuse(rod, keys, message):
    with pytest.raises(InputError, match=message):
        rod(**keys)


@pytest.mark.parametrize("kind", ["mlp", "frame"])
def test_a_sampled_network_names_one_that_can(rod, kind):
    with pytest.raises(InputError, match=r"miss a delta\. Use product"):
        make_run("a", {"network": {"kind": kind}}, rod(initial="delta(x - 0.5)"), {})


def test_a_users_own_delta_wins(rod):
    pde = rod(definitions={"delta": "2*x"}, constants={"δ": 3}, equations="u_t = δ (delta(x))")
    assert pde.equations == ("u_t = 6*x",)
