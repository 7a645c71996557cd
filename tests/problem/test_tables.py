"""interp, and tables from files as people save them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nivp.config.fingerprint import plan
from nivp.config.run import make_run
from nivp.errors import InputError
from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.features.intervals import Ranges
from nivp.problem.build import build
from nivp.problem.inputs.tables import read_table
from nivp.problem.spec import resolve

ROWS = [[0, 1.5], [0.25, -2], [0.3, 1200.5], [0.75, 4]]
CLEAN = "0,1.5\n0.25,-2\n0.3,1200.5\n0.75,4\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content, **options):
    (folder / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table({"file": folder / "a.csv", **options}).tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "Run 7, north wall\nSensor,12\n\nt,T\n[s],[K]\n" + CLEAN + "\n,\n",
        "\ufeffsep=;\r\nZeit;Wert\r\n" + GERMAN.replace("\n", ";\r\n"),
        ("t\tT °C\n" + GERMAN.replace(";", "\t")).encode("utf-16"),
        ("t;T °C\n" + GERMAN.replace("1200", "1.200")).encode("cp1252"),
        "# t T\n" + CLEAN.replace(",", "   ").replace("-", "\u2212") + "# end",
        '"0","1,5"\r"0,25","-2"\r\r"0,3","1 200,5"\r"0,75","4"',
        CLEAN.replace("-2", "-2,door open"),
        ",t,T\n" + "".join(f",{line}\n" for line in CLEAN.split()),
    ],
)
def test_spellings_of_one_table(tmp_path, content):
    assert read(tmp_path, content) == ROWS


def test_columns_and_the_decimal_mark_can_be_stated(tmp_path):
    content = "when;t;note;T\n2026-01-01;1,000;;2,500\n2026-01-02;2,000;door open;3,500\n"
    assert read(tmp_path, content, columns=["t", 3], decimal=",") == [[1, 2.5], [2, 3.5]]
    assert read(tmp_path, content, columns=["T", "t"], decimal=".") == [[2500, 1000], [3500, 2000]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("t,T\n0,\n1,2\n2,3\n", "line 2: a value is missing"),
        ("t,T\nO,1\n1,2\n2,3\n", "line 2: 'O' is not a number"),
        (CLEAN + "Total,7\n", "line 5: 'Total' is not a number"),
        ("0,1\n1,NaN\n2,3\n", "line 2: 'NaN'"),
        ("2026-01-01,1\n2026-01-02,2\n", "line 1: '2026-01-01' .* date"),
        ("0;1.234\n1;2.500\n", "'1.234' may have a decimal mark or a thousands"),
        ("0;1,5\n1;2.5\n", "line 2: .* one mark"),
        ("t,T\n0,1\n0,5,2,5\n1,3\n", "line .*decimal commas"),
        ("t,T\n#DIV/0!,1\n1,2\n2,3\n", "line 2: '#DIV/0!'"),
        ("T,time [s]\n0,1\n1,2\n", "time in its second column"),
        (b"PK\3\4...", "Save the table as CSV"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_values_and_slopes(rod):
    pde = rod(
        constants={"a": ROWS}, initial="interp(x, a)", exact="diff(interp(x^2, a), x)", check=False
    )
    x = np.array([-1, 0.1, 0.52, 0.6, 2])
    assert pde.initial["u"]([x], 0, np) == pytest.approx(np.interp(x, *np.transpose(ROWS)))
    slopes = jax.vmap(jax.grad(lambda s: pde.initial["u"]([s**2], 0, jnp)))(x)
    assert pde.exact["u"]([x], 0, np) == pytest.approx(np.array(slopes))
    assert pde.exact["u"]([x], 0, jnp) == pytest.approx(np.array(slopes))


def test_the_knots_are_found(rod):
    pde = rod(constants={"a": ROWS}, equations="u_t = u_xx + interp(t, a) + interp(2*x, a)")
    features = find_features(pde)
    assert features.time.kinks == (0.25, 0.3, 0.75)
    assert features.axes[0].kinks == (0.125, 0.15, 0.375)
    assert not features.opaque


def test_ranges_are_tight(rod):
    tree = rod(constants={"a": ROWS}, initial="interp(x, a)", check=False).initial["u"].tree
    low, high = Ranges({0: (np.array([-1, 0.1, 0.2, 0.8]), np.array([0, 0.2, 0.5, 9]))})(tree)
    assert low == pytest.approx([1.5, -1.3, -2, 4])
    assert high == pytest.approx([1.5, 0.1, 1200.5, 4])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[0, 1], [2, 2], [1, 3]], "must rise, but row 3 has 1 after 2"),
        ([[0, 1], [0, 2]], "must rise"),
        ([[0, 1, 2], [1, 2, 3]], "transpose"),
        ({"file": "none.csv"}, "constants.a: cannot read .*none.csv"),
        ({"file": "a.csv", "column": 1}, "Did you mean 'columns'"),
    ],
)
def test_bad_tables(rod, table, message):
    with pytest.raises(InputError, match=message):
        rod(constants={"a": table}, boundary={"value": "interp(t, a)"})


def test_a_file_counts_by_its_content(tmp_path):
    def fingerprints(name, content):
        (tmp_path / name).write_text(content)
        keys = {"base": "wave2d", "constants": {"a": name}, "boundary": {"value": "interp(t, a)"}}
        resolved = resolve(keys, tmp_path)
        return {
            job.fingerprint for job in plan(make_run("a", {}, build(resolved, False), resolved))
        }

    assert fingerprints("a.csv", CLEAN) == fingerprints("b.csv", CLEAN)
    assert not fingerprints("a.csv", CLEAN) & fingerprints("c.csv", CLEAN + "1,1")
