"""Config text as people save it, starts from data files, and problems in Python."""

import jax
import jax.numpy as jnp
import netCDF4
import numpy as np
import pytest

from nivp.errors import InputError
from nivp.problem.build import build
from nivp.problem.inputs.loading import files
from nivp.problem.inputs.reading import parse_yaml, read_yaml
from nivp.problem.python import Problem
from nivp.problem.spec import relocate, resolve

TEXT = "name: été  # 20 °C\nequation: u_t = -u²\nnumbers: [1e-8, 1E3, 010, 1:30]\n"
PLATE = {"x": [0, 1], "y": [0, 2]}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding, newline):
    path = tmp_path / "données du jour.yaml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    expected = {"name": "été", "equation": "u_t = -u²", "numbers": [1e-8, 1000, 10, "1:30"]}
    assert read_yaml(path) == expected


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n\tb: 1", "line 2: a tab"),
        ("a: 1\na: 2", "line 2: duplicate key 'a'"),
        ("a: {nu: 0,5}", "decimal comma"),
        ("a: [0, 0,5]", "decimal comma"),
        ("a: {u: max(x, 0)}", "a comma split the expression"),
        ("a: {value:0}", "space after the colon"),
        ("a: {u: x[0]}", "put quotes round"),
        ("a: !!python/name:os.getcwd", "tags"),
        ("# nothing", "empty"),
        ("a: &a [*a]", "nesting"),
        pytest.param("a: " + "[" * 999, "limit of 30", id="deep"),
        pytest.param("#" * 1_000_001, "limit of 1,000,000", id="large"),
        pytest.param(ALIASES, "limit of 200,000", id="aliases"),
    ],
)
def test_what_is_ambiguous_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "config.yaml")


def write_netcdf(path, values, **coordinates):
    with netCDF4.Dataset(path, "w") as data:
        for name, nodes in coordinates.items():
            data.createDimension(name, len(nodes))
            data.createVariable(name, "f8", (name,))[:] = nodes
        data.createVariable("measured", "f8", tuple(coordinates))[:] = values


def test_a_netcdf_start_is_matched_by_name_and_time(rod, tmp_path):
    folder = tmp_path / "mes données"
    folder.mkdir()
    x, y = np.linspace(0, 1, 40) ** 1.3, np.linspace(2, 0, 50)
    values = np.sin(3 * x) * np.exp(y)[:, None]
    write_netcdf(folder / "start.nc", [0 * values, values], time=[0, 2], y=y, x=x)
    start = rod(folder, domain=PLATE, time=[2, 3], initial="start.nc").initial["u"]
    p, q = np.linspace(0, 1, 7)[:, None], np.linspace(0, 2, 9)
    np.testing.assert_allclose(start([p, q], 2.0, np), np.sin(3 * p) * np.exp(q), atol=1e-6)
    slope = jax.jit(jax.grad(lambda point: start(list(point), 2.0, jnp)))(jnp.array([0.0, 1.0]))
    np.testing.assert_allclose(slope, [3 * np.e, 0], atol=1e-5)


@pytest.mark.parametrize("endpoint", [False, True])
def test_a_periodic_npy_start_with_or_without_its_last_point(rod, tmp_path, endpoint):
    nodes = np.linspace(0, 1, 64, endpoint=endpoint)
    np.save(tmp_path / "start.npy", np.sin(2 * np.pi * nodes + 1))
    pde = rod(tmp_path, initial={"u": "start.npy"}, boundary="periodic")
    x = np.linspace(-1, 2, 101)
    np.testing.assert_allclose(pde.initial["u"]([x], 0.0, np), np.sin(2 * np.pi * x + 1), atol=1e-8)
    assert pde.notes == ()


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.nc", lambda path: None, "there is no file"),
        ("a.nc", lambda path: path.write_text("1, 2"), "cannot be read"),
        ("a.npy", lambda path: path.write_text(""), "cannot be read"),
        ("a.npy", lambda path: np.save(path, np.array([{}, {}, {}])), "cannot be read"),
        ("a.npy", lambda path: np.save(path, np.ones((4, 4))), r"shape \(4, 4\)"),
        ("a.npy", lambda path: np.save(path, [1j, 2, 3]), "real numbers"),
        ("a.npy", lambda path: np.save(path, [1, np.nan, 3]), r"first at index \[1\]"),
        ("a.nc", lambda path: write_netcdf(path, 1, x=[0, 0.1, 0.2]), "covers x from 0 to 0.2"),
        ("a.nc", lambda path: write_netcdf(path, 1, x=[0, 1, 0.5]), "rise or fall"),
        ("a.nc", lambda path: write_netcdf(path, 1, t=[1, 2], x=[0, 0.5, 1]), "not the start"),
    ],
)
def test_bad_data(rod, tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"initial.u: .*{message}"):
        rod(tmp_path, initial=name)


def test_jax_functions_stand_for_expressions(rod):
    problem = Problem(
        domain={"x": (0, 1)},
        time=1,
        definitions={"D": lambda x, u: 1 + jnp.sin(x * u)},
        equations="u_t = div(D*grad(u))",
        initial={"u": lambda x: jnp.sin(jnp.pi * x)},
        boundary={"value": lambda t: t},
    )
    pde, twin = problem.build(), rod(equations="u_t = div((1 + sin(x*u))*grad(u))")
    x = np.linspace(0, 1, 5)
    partials = {partial: np.cos(x + k) for k, partial in enumerate(twin.partials)}
    expected = twin.rate(partials, [x], 0.0, np)["u"]
    np.testing.assert_allclose(pde.rate(partials, [x], 0.0, np)["u"], expected)
    np.testing.assert_allclose(
        jax.jit(lambda x: pde.rate(partials, [x], 0.0, jnp))(x)["u"], expected
    )
    assert pde.sides["u"][0][1][0].value([x], 0.25, np) == 0.25


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda z: z, "undefined name 'z'"), (lambda x: 1.0 if x > 0 else 0.0, "jnp.where")],
)
def test_bad_functions(rod, function, message):
    with pytest.raises(InputError, match=f"initial.u: .*{message}"):
        rod(initial=function)


SOURCE = """
from heat_settings import END
problem = dict(domain={"x": [0, 1]}, time=END, equations="u_t = u_xx", initial="start.npy",
               boundary={"value": 0})
"""


def test_a_python_problem_lists_its_files_and_sees_changes(tmp_path):
    (tmp_path / "heat.py").write_text(SOURCE)
    (tmp_path / "heat_settings.py").write_text("END = 1")
    np.save(tmp_path / "start.npy", np.zeros(8))
    resolved = resolve({"python": "heat.py:problem"}, tmp_path)
    assert [path.name for path in files(resolved)] == ["heat.py", "heat_settings.py", "start.npy"]
    assert build(resolved).end == 1
    (tmp_path / "heat_settings.py").write_text("END = 2")
    assert build(resolved).end == 2
    assert build(resolve({"python": "heat.py:problem", "time": 3}, tmp_path)).end == 3
    moved = relocate(resolved, {tmp_path / "heat.py": "kept.py"})
    assert moved == {"python": "kept.py:problem"}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\n1/0", "line 2 failed: ZeroDivisionError"),
        ("problem = (", "SyntaxError"),
        ("problems = 1", "Did you mean 'problems'"),
        ("problem = 1", "must be a nivp.Problem"),
    ],
)
def test_bad_python_files(tmp_path, source, message):
    (tmp_path / "bad.py").write_text(source)
    with pytest.raises(InputError, match=f"python: .*{message}"):
        build(resolve({"python": "bad.py:problem"}, tmp_path))
