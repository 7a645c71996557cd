"""The ways in which a netCDF file says where its values are."""

import numpy as np
import pytest
import xarray

from nivp.errors import InputError
from nivp.store import netcdf
from nivp.store.fields import FieldFile

X = np.linspace(0, 1, 200) ** 2
U = np.sin(np.pi * X)


@pytest.fixture
def read(rod, tmp_path):
    def problem(variables, coordinates=None, **keys):
        xarray.Dataset(variables, coordinates).to_netcdf(tmp_path / "a.nc")
        return rod(tmp_path, initial="a.nc", **keys)

    return problem


def value(pde, x):
    return pytest.approx(float(pde.initial["u"]([np.array(x)], 0.0, np)), abs=1e-6)


@pytest.mark.parametrize(
    ("variables", "coordinates"),
    [
        ({"u": ("n", U)}, {"x": ("n", X)}),
        ({"heat": ("n", U)}, {"place": ("n", X)}),
        ({"heat": ("n", U), "X": ("n", X)}, None),
        ({"u": ("n", U)}, {"n": np.arange(200), "x": ("n", X)}),
        ({"u": ("x", U)}, {"x": ("x", 100 * X, {"units": "cm"})}),
    ],
)
def test_uneven_positions_are_found(read, variables, coordinates):
    pde = read(variables, coordinates, units={"x": "m"})
    assert value(pde, 0.5) == 1 and pde.notes == ()


def test_what_may_be_misread_is_noted_or_refused(read):
    assert "variable 'place'" in read({"u": ("n", U), "place": ("n", X)}).notes[0]
    feet = {"x": ("x", X, {"units": "ft"})}
    assert (
        "in 'ft' and the problem in 'm'" in read({"u": ("x", U)}, feet, units={"x": "m"}).notes[0]
    )
    with pytest.raises(InputError, match="curvilinear"):
        read({"u": ("n", U)}, {"a": ("n", X), "b": ("n", X + 1)})


def test_times_are_converted(read):
    times = {"x": X, "time": ("time", [0, 1, 60], {"units": "minutes since 2020-01-01"})}
    values = {"u": (("time", "x"), np.outer([1, 2, 3], U))}
    assert value(read(values, times, time=[60, 61], units={"t": "s"}), 0.5) == 2
    assert "no stated unit" in read(values, times, time=[60, 61]).notes[0]


@pytest.mark.parametrize("box", [[0, 360], [-180, 180], [-177, 183], [720, 1080]])
def test_a_period_may_begin_anywhere(read, box):
    degrees = np.arange(0, 360, 5.0)
    values = {"u": ("x", np.sin(np.radians(degrees) + 1))}
    pde = read(values, {"x": degrees}, domain={"x": box}, boundary="periodic")
    for x in np.linspace(*box, 8):
        assert value(pde, x) == np.sin(np.radians(x) + 1)


def test_a_result_with_respelled_names_is_read_back(rod, tmp_path):
    box = {"domain": {"depth": [0, 1], "θ": [0, 1]}, "equations": "ρ_t = laplace(ρ)"}
    file = FieldFile(rod(**box, initial=0), [0.0, 0.1], "")
    axes = [file.axis(0, X), file.axis(1, X[::-1])]
    file.add_field("ρ", "", axes, [np.outer(U, X[::-1])] * 2, view="grid")
    file.add_field("ρ", "probe", ["probe"], np.zeros((2, 1)), view="probe")
    netcdf.write(tmp_path / "a.nc", file.dataset, "")
    start = rod(tmp_path, **box, initial="a.nc").initial["ρ"]
    assert start([np.array(0.5), np.array(0.25)], 0.0, np) == pytest.approx(0.25)
