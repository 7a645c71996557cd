"""Integrals, Poisson's equation, bounds and nonlinear fluxes: how they are read, and misused."""

import numpy as np
import pytest

from nivp.config.network_kind import suitable_kind
from nivp.config.run import make_run
from nivp.errors import InputError
from nivp.problem.analysis.probes import initial_partial
from nivp.reference.kinds import choose_kind

PHASE = {
    "domain": {"x": [0, "2*pi"], "v": [-5, 5]},
    "initial": {"u": "(2 + cos(x))*exp(-v^2)"},
    "boundary": "periodic",
}
VLASOV = "u_t + v*u_x + phi_x*u_v = 0"
EACH = [
    {"equations": "u_t = u_xx - integral(u)"},
    {"equations": ["u_t = u_xx - phi", "phi_xx = u"]},
    {"bounds": {"u": {"min": 0}}},
    {"boundary": {"derivative": "-u^4"}},
    {"boundary": {"robin": {"a": "1 + t", "b": 1}}},
]


@pytest.mark.parametrize(
    "poisson",
    [
        "laplace(phi, x) = integral(u, v) - 1",
        "-2*phi_xx + 2*integral(u, v) = 2",
        "div(grad(phi, x), x) + 1 = integral(u, v)",
        "∂²phi/∂x² = integral(u, v) - 1",
    ],
)
def test_a_potential_has_only_its_own_axes(rod, poisson):
    pde = rod(**PHASE, equations=[poisson, "u_t + v*u_x + sum(grad(phi))*u_v = 0"])
    (density, integral), (name, own) = pde.nonlocals.items()
    assert (pde.fields, pde.outputs, name) == (("u",), ("u", "phi"), "phi")
    assert (own.axes, integral.axes, integral.over) == ((0,), (0,), {1: (-5, 5)})
    assert own.expression({(density, ()): 3.0}, [0, 0], 0, np) / own.weights[0] == 2
    assert [axes for field, axes in pde.partials if field == "phi"] == [(0,)]


def test_a_narrow_integrand_is_found_in_many_dimensions(rod):
    keys = {"domain": {"x": {"size": 8, "range": [-5, 5]}}, "initial": "exp(-2*norm(x - 1)^2)"}
    pde = rod(**keys, equations="u_t = laplace(u)/integral(u)", check=False)
    [name] = pde.nonlocals
    found = initial_partial(pde, (name, ()))([0.0] * 8, 0.0, np)
    assert found == pytest.approx((np.pi / 2) ** 4, rel=0.2)


def test_a_users_own_name_wins(rod):
    assert not rod(constants={"integral": 2}, equations="u_t = integral*u_xx").nonlocals


def test_bounds_win_over_the_initial_condition(rod):
    pde = rod(bounds={"max": "0.5 + t"})
    assert pde.initial["u"]([np.array([0.0, 0.5])], 0.0, np).tolist() == [0, 0.5]
    assert "outside its bounds" in pde.notes[0]
    assert not pde.autonomous


@pytest.mark.parametrize("keys", EACH)
def test_what_cannot_take_account_of_them_declines(rod, keys):
    pde = rod(**keys)
    assert choose_kind(pde) == "finite_difference"
    for kind in ("characteristics", "feynman_kac"):
        with pytest.raises(InputError, match="cannot take account of"):
            choose_kind(pde, kind)
    for raw in ({"network": {"kind": "frame"}}, {"network": {"kind": "mlp"}}, {"preset": "paper"}):
        with pytest.raises(InputError, match=r"cannot take account of .* Use product, or tensor"):
            make_run("run", {"problem": {}} | raw, pde, {})
    narrow = {"domain": {"x": {"size": 5, "range": [0, 1]}}, "initial": "exp(-9e3*norm(x - 0.5)^2)"}
    if "equations" not in keys:
        many = rod(**keys, **narrow, equations="u_t = 1e-6*laplace(u)", check=False)
        assert suitable_kind(many, ["fit.samples"]).kind == "tensor_train"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equations": "u_t = u_xx + integral(u, t)"}, "whole coordinates in space"),
        ({"equations": "u_t = u_xx + integral(u, x, 0, 1)"}, "For a part of the box"),
        ({"equations": "u_t = u_xx + diff(integral(u), t)"}, "time derivative of an integral"),
        ({"equations": "u_t = u_xx + integral(u_t)"}, "u_t is not a field"),
        ({"equations": "u_t = u_xx + mean(u)"}, "write integral(E)"),
        ({"initial": "x/integral(x)"}, "only an equation may hold an integral"),
        ({"integrals": {"mass": "integral(u)"}}, "Leave out integral"),
        ({"equations": ["u_t = phi", "laplace(phi) = exp(phi) - u"]}, "not Poisson's equation"),
        ({"equations": ["u_t = phi", "(x*phi_x)_x = u"]}, "constant coefficients"),
        ({"equations": ["u_t = phi", "phi_xx + phi = u"]}, "need not have one solution"),
        ({"equations": ["u_t = phi", "phi_xx = integral(phi)"]}, "phi is given through itself"),
        ({"equations": ["u_t = phi", "phi_xx = rho"]}, "undefined name 'rho'"),
        ({"equations": ["u_t = phi", "phi_xx = psi_x"]}, "gives phi and psi"),
        ({"equations": ["u_t = phi", "phi_xx = u"], "boundary": "open"}, "it needs a condition"),
        (
            {"equations": ["u_t = phi", "phi_xx = u"], "initial": {"u": 0, "phi": 0}},
            "leave phi out of `initial`",
        ),
        (
            {"equations": ["u_t = u_xx", "phi_xx = u"], "boundary": {"derivative": "u"}},
            "Give it its own, under `phi:`",
        ),
        (PHASE | {"equations": [VLASOV, "laplace(phi, x) = u"]}, "source varies along v"),
        ({"bounds": {"u": {"min": "x", "max": 0.5}}}, "bounds.u: min lies above max"),
        ({"bounds": {"w": {"min": 0}}}, "unknown evolving field 'w'"),
        ({"bounds": {"u": {"low": 0}}}, "unknown key 'low'"),
        ({"bounds": {"u": {}}}, "give a min, a max or both"),
        ({"bounds": {"u": 1}}, "the keys min, max"),
        ({"bounds": {"u": {"min": "u/2"}}}, "not on a field"),
        ({"bounds": {"u": {"min": "log(x - 0.5)"}}}, "not a number"),
        ({"bounds": {"u": {"min": "x/2"}}}, "the value on x+ breaks it by 0.5"),
        (
            {"equations": "u_tt = u_xx", "initial": {"u": 0, "u_t": 1}, "bounds": {"max": 1}},
            "law of impact",
        ),
        ({"boundary": {"derivative": "u_x^2"}}, "Solve it for the normal derivative"),
        ({"boundary": {"derivative": "u_t"}}, "u_t is not a field"),
        ({"equations": "u_t = -u_xxxx", "boundary": {"derivative": "u"}}, "of second order"),
        ({"equations": "u_t = u_x", "boundary": {"derivative": "u"}}, "a term in u_xx"),
    ],
)
def test_misuse(rod, keys, message):
    with pytest.raises(InputError) as raised:
        rod(**keys)
    assert message in str(raised.value)
