"""Tables from files: nothing is dropped or guessed without a word."""

import datetime
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from nivp.cli import main
from nivp.errors import InputError
from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.features.intervals import Ranges
from nivp.problem.build import build
from nivp.problem.inputs.reading import parse_yaml
from nivp.problem.inputs.tables import load_table
from nivp.problem.spec import resolve

DAYS = {"since": "2023-02-27", "unit": "days"}
SURFACE = "depth\\day,1,3,7\n0,10,14,12\n2,8,9,11\n5,7,7.5,8\n"


@pytest.fixture
def table(tmp_path):
    def load(content, **options):
        (tmp_path / "a.csv").write_text(content, "utf-8")
        return load_table({"file": tmp_path / "a.csv", **options})

    return load


@pytest.fixture
def with_table(rod, tmp_path):
    def make(content, options=(), **keys):
        (tmp_path / "a.csv").write_text(content, "utf-8")
        return rod(tmp_path, constants={"a": {"file": "a.csv", **dict(options)}}, **keys)

    return make


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("rate\n0.5\n0.75\n", {}, [0.5, 0.75]),
        ("0.5;0.75;1\n", {}, [0.5, 0.75, 1]),
        ("rate\n0,5\n0,75\n", {"decimal": ","}, [0.5, 0.75]),
        ("pump,rate\nleft,0.5\nright,0.75\n", {}, [0.5, 0.75]),
        ("% z [m]  flow [m3 / s]  head [m]\n1 2 3\n4 5 6\n", {"columns": ["flow"]}, [2, 5]),
        ("t,mean,y,who\n1,,7,me\n2,NA,8,me\n3,4,9,me\n", {"columns": ["y"]}, [7, 8, 9]),
        ("a,b,a\n1,2,3\n4,5,6\n", {"columns": ["b"]}, [2, 5]),
        ("0,1\n2.5,3\n4,5\n", {"columns": ["1"]}, [3, 5]),
        ("year;yield\n1;3,1 %\n2;-0,7%\n", {}, [[1, 0.031], [2, -0.007]]),
        ("\tgas\toil\ngas\t1\t0.4\noil\t0.4\t1\n", {}, [[1, 0.4], [0.4, 1]]),
        ('"gas" "oil"\n"gas" 1 0.4\n"oil" 0.4 1\n', {}, [[1, 0.4], [0.4, 1]]),
        (",1Y,2Y\n1Y,1,0.9\n2Y,0.9,1\n", {}, [[1, 0.9], [0.9, 1]]),
        ('t,"wall\ntemperature"\n0,1.5\n1,2\n', {"columns": ["wall temperature"]}, [1.5, 2]),
        ("2023-02-28,5\n2023-03-01,6\n", DAYS, [[1, 5], [2, 6]]),
        ("20230228,5\n20230301,6\n", DAYS, [[1, 5], [2, 6]]),
        ("28/02/2023,5\n01/03/2023,6\n", DAYS, [[1, 5], [2, 6]]),
        ("2/28/23 6:00 PM,5\n3/1/23 12:00 AM,6\n", DAYS, [[1.75, 5], [2, 6]]),
        ("01.03.2023;5\n02.03.2023;6\n", DAYS, [[2, 5], [3, 6]]),
        ('"Mar 1, 2023",5\n"Mar 2, 2023",6\n', DAYS, [[2, 5], [3, 6]]),
        ("1-Mar-2023\t5\n2-Mar-2023\t6\n", DAYS, [[2, 5], [3, 6]]),
        ("2023-02-28 12:00,5\n2023-03-01 06:00,6\n", DAYS, [[1.5, 5], [2.25, 6]]),
        ("2023-02-28 12:00 5\n2023-03-01 06:00 6\n", DAYS, [[1.5, 5], [2.25, 6]]),
        ("day\n2023-02-28 12:00\n2023-03-01 06:00\n", DAYS, [1.5, 2.25]),
        ("0:30:00,5\n25:15:00,6\n", {"unit": "hours"}, [[0.5, 5], [25.25, 6]]),
        (  # across the change to summer time
            "2023-03-26T01:30+01:00,5\n2023-03-26T03:30+02:00,6\n",
            {"since": "2023-03-26T00:00Z", "unit": "minutes"},
            [[30, 5], [90, 6]],
        ),
    ],
)
def test_what_is_clear_is_read_without_a_warning(table, content, options, expected):
    found = table(content, **options)
    assert found.array().tolist() == expected and not found.warnings


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,y,who\n0,n/a,me\n1,2,me\n2,3,me\n", {}, "line 2: 'n/a'"),
        ("rate\nNaN\n0.5\n0.7\n", {}, "line 2: 'NaN'"),
        ("rate\n0.4x\n0.5\n0.7\n", {}, "line 2: '0.4x'"),
        ("t,a,b\n,1,2\n1,2,3\n2,3,4\n", {}, "line 2: a value is missing"),
        ("rate\n0,5\n0,75\n", {}, "decimal comma"),
        ("t\tload\n1\t870\n2\t1.020\n", {}, "line 3: '1.020' .* decimal"),
        ("a,b,a\n1,2,3\n4,5,6\n", {"columns": ["a"]}, "2 columns called 'a'.* 0 and 2"),
        ("# wall temp flux\n1 2\n3 4\n", {"columns": ["temp"]}, "no header with one name"),
        ("t,y\n1,3%\n2,4.5\n", {}, "line 3: '4.5' stands among percentages"),
        (",oil,gas\ngas,0.4,1\noil,1,0.4\n", {}, "same order"),
        ("oil,gas,\n0.4,1,gas\n1,0.4,oil\n", {}, "same order"),
        ("2023-03-01,5\n2023-03-02,6\n", {}, "`since` and `unit`.*since: 2023-03-01"),
        ("2023-03-01,5\n2023-03-02,6\n", {"since": "2023-03-01"}, "`since` and `unit`"),
        ("01/03/2023,5\n02/03/2023,6\n", DAYS, "2023-01-03 or 2023-03-01"),
        ("28/02/2023,5\n03/30/2023,6\n", DAYS, "line 2: .* another order"),
        ("2023-02-28,5\n2023-02-30,6\n2023-03-01,7\n", DAYS, "line 2: '2023-02-30'"),
        ("2023-02-28T01:00Z,5\n2023-03-01T01:00,6\n", DAYS, "line 2: .* time zone"),
        ("44985,5\n44986,6\n", DAYS, "holds no dates"),
        ("1,2\n3,4\n", {"sheet": "one"}, "not a workbook"),
        (SURFACE, {}, r"line 1: .* interp\(a, b, table\)"),
    ],
)
def test_what_is_unclear_is_an_error(table, content, options, message):
    with pytest.raises(InputError, match=message):
        table(content, **options).array()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("0,1\n0.25,7\n0.5,8\n", "line 1 .* may be a header"),
        (",y\n0,0.5\n1,0.7\n", "counts the rows"),
        ("t,y,mass\n0,1.5,3 kg\n1,2,4 kg\n", "'mass' is left out, since '3 kg'"),
        ("t,gap,y\n0,,1.5\n1,,2\n", "'gap' is left out, since it is empty"),
        ("rate\n0.5\n\n0.7\n", "line 3 is empty"),
        ("rate\nabout 0.4\n0.5\n0.7\n", "'about 0.4' is not taken as data"),
        ("who,share\nme,0.5\nyou,0.5\nTotal,1\n", "'Total' is taken as data"),
        ("1,5\n2,25\n", "one with a decimal comma"),
        ("t\ty\n0\t1.125\n1\t2.250\n", "thousands separator"),
        ("0.5,n/a\nfault,fault\n1,2\n2,3\n", "line 1 begins with a number"),
    ],
)
def test_what_is_doubtful_gets_a_warning(with_table, content, warning):
    [note] = with_table(content).notes
    assert re.match(f"constants.a: .*{warning}", note)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=2, max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", "."), ("|", ".")]),
    st.sampled_from(["", "p,q,r\n", "Trial seven\n\np,q,r\n", "# p,q,r\n"]),
    st.sampled_from(["{!r}", "{:.17e}"]),
)
def test_any_numbers_come_back_or_are_refused(tmp_path_factory, rows, marks, head, form):
    (separator, mark), path = marks, tmp_path_factory.mktemp("table") / "a.txt"
    lines = [separator.join(form.format(x).replace(".", mark) for x in row) for row in rows]
    path.write_text(head.replace(",", separator) + "\n".join(lines))
    assert load_table({"file": path, "decimal": mark}).array().tolist() == rows


def test_one_column_is_a_vector_and_can_still_be_indexed_as_a_matrix(with_table):
    pde = with_table("0.5\n3\n", initial="(diag(a) @ a)[1] + a[0] + sum(a[:, 0])", check=False)
    assert pde.initial["u"]([0.0], 0, np) == 9 + 0.5 + 3.5


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return {"file": path}


def test_workbooks(tmp_path):
    first, second = datetime.datetime(2023, 2, 28), datetime.datetime(2023, 3, 1, 6)
    log = [["Well 4"], [], ["day", "level"], [first, 1.234], [second, 2.5]]
    source = workbook(tmp_path / "a.xlsx", log=log)
    assert load_table(source | DAYS).array().tolist() == [[1, 1.234], [2.25, 2.5]]
    source = workbook(tmp_path / "b.xlsx", log=log, sums=[[1, "=A1*2"], [2, "=A2*2"]])
    with pytest.raises(InputError, match="has the sheets log, sums"):
        load_table(source)
    with pytest.raises(InputError, match="row 1: a formula has no saved result"):
        load_table(source | {"sheet": "sums"})
    assert load_table(source | {"sheet": "Log", "columns": ["level"]}).array().shape == (2,)


def test_numpy_arrays(rod, tmp_path):
    def load(array, **options):
        np.save(tmp_path / "a.npy", array)
        return load_table({"file": tmp_path / "a.npy", **options}).array()

    assert load(np.arange(6).reshape(2, 3), columns=[2]).tolist() == [2, 5]
    pde = rod(tmp_path, constants={"a": "a.npy"}, initial="a[1, 1]", check=False)
    assert pde.initial["u"]([0.0], 0, np) == 4
    with pytest.raises(InputError, match=r"first at index \[1\]"):
        load(np.array([1, np.nan]))
    with pytest.raises(InputError, match="array of numbers"):
        load(np.array([{}], dtype=object))


def test_a_surface_and_its_slopes(with_table):
    box = {"domain": {"x": [-1, 6], "y": [0, 8]}, "equations": "u_t = laplace(u)", "check": False}
    pde = with_table(SURFACE, initial="interp(x, y, a)", exact="diff(interp(x, y, a), y)", **box)
    x, y = np.random.default_rng(0).uniform([-1, 0], [6, 8], (200, 2)).T
    values = [[10, 14, 12], [8, 9, 11], [7, 7.5, 8]]
    truth = RegularGridInterpolator(([0, 2, 5], [1, 3, 7]), values)((x.clip(0, 5), y.clip(1, 7)))
    surface, slope = pde.initial["u"], pde.exact["u"]
    assert surface([x, y], 0, np) == pytest.approx(truth)
    traced = jax.jit(jax.vmap(jax.grad(lambda a, b: surface([a, b], 0, jnp), 1)))(x, y)
    assert slope([x, y], 0, np) == pytest.approx(np.array(traced), abs=1e-5)
    assert [axis.kinks for axis in find_features(pde).axes] == [(0, 2, 5), (1, 3, 7)]
    for formula in (surface, slope):
        for reach in (0.01, 2):
            low, high = Ranges({0: (x - reach, x + reach), 1: (y, y + reach)})(formula.tree)
            inside = formula([x + reach / 2, y + reach / 3], 0, np)
            assert (low - 1e-12 <= inside).all() and (inside <= high + 1e-12).all()


def test_a_header_of_names_is_not_taken_for_a_surface(with_table):
    with pytest.raises(InputError, match="needs the values of b"):
        with_table("K,1M,3M\n1,2,3\n2,3,4\n3,4,5\n", initial="interp(x, 1, a)")


def test_a_table_that_misses_the_run_gets_a_warning(with_table):
    [note] = with_table("day,y\n20230228,0\n20230301,1\n", boundary={"value": "interp(t, a)"}).notes
    assert "from 20230228 to 20230301, but interp reads it from 0 to 1" in note


@pytest.mark.parametrize("argument", ["t", "1 - t", "t^2"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_short_pulse_in_a_long_table_is_found(rod, argument, noise):
    s = np.linspace(0, 1, 6001)
    values = 2 + np.sin(5 * s) + noise * np.random.default_rng(0).standard_normal(len(s))
    values[2160] += 50  # at 0.36
    rows = np.column_stack([s, values]).tolist()
    pde = rod(constants={"a": rows}, equations=f"u_t = u_xx + interp({argument}, a)", check=False)
    time, place = find_features(pde).time, {"t": 0.36, "1 - t": 0.64, "t^2": 0.6}[argument]
    assert time.complete and np.sort(np.abs(np.array(time.kinks) - place))[2] < 2e-4
    assert len(time.kinks) > 5900 if noise else len(time.kinks) < 100


def test_a_narrow_peak_in_a_long_noisy_table_is_found_in_space(rod):
    s = np.linspace(0, 1, 6001)
    values = 0.01 * np.random.default_rng(0).standard_normal(len(s)) + 50 * (s == s[2160])
    rows = np.column_stack([s, values]).tolist()
    pde = rod(constants={"a": rows}, equations="u_t = u_xx + interp(x, a)")
    [axis], [note] = find_features(pde).axes, pde.notes
    assert set(s[2159:2162]) <= set(axis.kinks) and len(axis.kinks) <= 32 < len(axis.edges)
    assert "more corners along x" in note


def test_a_table_of_the_greatest_length_can_be_sliced(rod, tmp_path):
    s = np.linspace(0, 1, 100_000)
    np.save(tmp_path / "a.npy", np.column_stack([s, -s, s**2]))
    pde = rod(tmp_path, constants={"a": "a.npy"}, initial="interp(x, a[:, ::2])", check=False)
    assert pde.initial["u"]([0.3], 0, np) == pytest.approx(0.09)


PAGE = (Path(__file__).parents[2] / "docs" / "tables.md").read_text("utf-8")


@pytest.fixture
def page_files(tmp_path, monkeypatch):
    for name, content in re.findall(r"`(\w+\.csv)`:\n\n```text\n(.*?)```", PAGE, re.S):
        (tmp_path / name).write_text(content, "utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", PAGE, re.S), ids=lambda _: "")
def test_the_examples_of_the_page_build_without_warnings(text, page_files):
    assert not build(resolve(parse_yaml(text, "example"), page_files)).notes


def test_check_shows_what_the_page_says(page_files, capsys):
    example = re.findall(r"```yaml\n(.*?)```", PAGE, re.S)[1]
    Path("config.yaml").write_text("runs:\n a:\n  problem:\n" + re.sub("(?m)^", "   ", example))
    main(["check"])
    [shown] = re.findall(r"```console\n(.*?)```", PAGE, re.S)
    assert " ".join(shown.split()) in " ".join(capsys.readouterr().out.split())
