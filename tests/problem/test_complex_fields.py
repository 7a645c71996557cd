"""A complex field becomes two real ones."""

import jax.numpy as jnp
import numpy as np
import pytest

from nivp.errors import InputError
from nivp.problem.parts import joined

X = np.array([0.1, 0.45, 0.9])
Z = 1 - 3 * X + 1j * (X - 0.3)


def start(pde):
    return joined({name: each([X], 0.0, np) for name, each in pde.initial.items()})["u"]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        *((f"{name}(z)", getattr(np, name)(Z)) for name in ("exp", "log", "sqrt", "sin", "cos")),
        *((f"{name}(z)", getattr(np, name)(Z)) for name in ("tan", "sinh", "cosh", "tanh")),
        ("cot(z) + 2*coth(z) + 3*sech(z)", 1 / np.tan(Z) + 2 / np.tanh(Z) + 3 / np.cosh(Z)),
        ("z^5 - 2/z^3 + z^0.3", Z**5 - 2 / Z**3 + Z**0.3),
        ("2^z + z^z + e^(i x)", 2**Z + Z**Z + np.exp(1j * X)),
        ("conj(z)*arg(z) + real(z)*imag(z)", Z.conj() * np.angle(Z) + Z.real * Z.imag),
        ("|z|^2 + abs(z) + norm([z, 2i])", abs(Z) ** 2 + abs(Z) + np.hypot(abs(Z), 2)),
        ("where(x < 0.5, z, i)", np.where(X < 0.5, Z, 1j)),
        ("diff(sin(c*z), x)", (2 - 1j) * (1j - 3) * np.cos((2 - 1j) * Z)),
        ("inv([[c, 1], [0, z]])[0, 1]", -1 / ((2 - 1j) * Z)),
        (lambda z, c, x: jnp.exp(z * c + 1j * x), np.exp(Z * (2 - 1j) + 1j * X)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_arithmetic_is_numpys(rod, text, wanted):
    names = {"constants": {"c": "2 - i"}, "definitions": {"z": "1 - 3*x + i*(x - 0.3)"}}
    assert start(rod(complex=True, initial=text, check=False, **names)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    "equation",
    [
        "i*u_t = -u_xx + (x + abs(u)^2)*u",
        {"u_t": lambda u, u_xx, x: 1j * (u_xx - (x + jnp.abs(u) ** 2) * u)},
    ],
)
def test_the_rate(rod, equation):
    pde, bend = rod(complex=True, equations=equation, check=False), Z**2
    state = {("real(u)", ()): Z.real, ("imag(u)", ()): Z.imag}
    state |= {("real(u)", (0, 0)): bend.real, ("imag(u)", (0, 0)): bend.imag}
    assert pde.fields == ("real(u)", "imag(u)")
    rate = joined(pde.rate(state, [X], 0.0, np))["u"]
    assert rate == pytest.approx(1j * (bend - (X + abs(Z) ** 2) * Z))


def test_conditions_and_velocities_have_parts(rod):
    wave = "exp(i*(2*x - 3*t))"
    pde = rod(
        complex=True,
        equations="u_tt = u_xx - 5*u",
        initial={"u": wave, "u_t": "-3i*u"},
        boundary={
            "u": {"x-": {"value": wave}},
            "x+": {"robin": {"a": 1, "b": 1, "value": f"(1 + 2i)*{wave}"}},
        },
        exact=wave,
        integrals={"overlap": "u", "energy": "abs(u_t)^2"},
    )
    assert pde.notes == ()
    assert pde.linear
    assert list(pde.integrals) == ["overlap", "imag(overlap)", "energy", "norm of u"]


def test_a_start_from_a_file(rod, tmp_path):
    np.save(tmp_path / "u.npy", np.exp(3j * np.linspace(0, 1, 40)))
    assert start(rod(tmp_path, complex=True, initial="u.npy")) == pytest.approx(np.exp(3j * X))


def test_a_users_own_names_win(rod):
    pde = rod(complex=True, constants={"i": 3, "arg": 2}, initial="i*arg*x")
    assert start(pde) == pytest.approx(6 * X)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equations": "u_t = max(u, 0)"}, "equations: 'max' takes real numbers"),
        ({"initial": "where(i*x < 1, 1, 0)"}, "initial.u: '<' takes real numbers"),
        ({"initial": "exp(1j*x)"}, "unit is written i"),
        ({"positive": True}, "positive: a complex field has no sign"),
        ({"complex": ["u"]}, "complex: expected true or false"),
        ({"equations": ["u_t = 1", "u_t = i"]}, r"2 equations for 1 fields \(u\)"),
        ({"complex": False, "equations": "u_t = i*u_xx"}, "add `complex: true`"),
    ],
)
def test_misuse(rod, keys, message):
    with pytest.raises(InputError, match=message):
        rod(**{"complex": True} | keys)
