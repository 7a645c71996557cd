import re
from html.parser import HTMLParser
from urllib.parse import unquote

import matplotlib
import numpy as np
import pytest

from nivp.errors import StoreError
from nivp.report.drawing import scale_for, short
from nivp.report.files import Results
from nivp.report.frames import slider
from nivp.report.index import write_index
from nivp.report.run import write_report
from nivp.report.views import Coordinate, View, read_views
from nivp.store import netcdf


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.pieces = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self.pieces.append(data)


def figures(folder):
    return {path.stem for path in (folder / "figures").iterdir()}


def test_the_page_opens_with_the_verdict_and_needs_no_other_file(stored_run, drawn):
    folder = stored_run(units={"x": "m", "t": "s", "u": "K"})
    write_report(folder)
    page = Page(folder / "report.html")
    verdict = "Tolerance met: relative error 1e-3, for a tolerance of 2e-3"
    parts = [verdict, "u_t = -u_x", "solution − reference", "Diagnostics", "Time by stage", "rk45"]
    assert sorted(parts, key=page.text.index) == parts
    assert page.addresses and all(each.startswith("data:image/png") for each in page.addresses)
    assert figures(folder) == {"solution", "space_time", "errors", "iterations"}

    space_time, errors, iterations, solution = (figure.axes for figure in drawn)
    assert (space_time[0].get_xlabel(), space_time[0].get_ylabel()) == ("x [m]", "t [s]")
    assert space_time[0].images[0].get_array().argmax(axis=1).tolist() == [10, 15, 20, 25, 30]
    assert solution[2].get_ylabel() == "u [K]"
    assert solution[2].lines[0].get_ydata().max() == pytest.approx(1e-3)
    assert iterations[0].lines[0].get_ydata()[0] == 9
    for axes in (*errors, *iterations):
        assert [line.get_xdata()[0] for line in axes.lines if line.get_label() == "restart"] == [
            0.5
        ]


def test_a_run_without_a_reference_gives_its_estimate_and_says_why_it_is_distrusted(stored_run):
    doubts = {"trusted": False, "warnings": ["Too rough."], "error_estimate": [0, 0, 0, 0.1, 0.4]}
    folder = stored_run(axes="xy", scored=False, metrics=doubts)
    (folder / "figures").mkdir()
    for name in ("probes", "mine"):
        (folder / "figures" / f"{name}.png").touch()
    write_report(folder)
    text = Page(folder / "report.html").text
    assert "Not to be trusted: estimated relative error 0.4" in text and "Too rough." in text
    assert "solution − reference" not in text
    assert figures(folder) == {"solution", "errors", "iterations", "mine"}


def test_a_missed_tolerance_is_in_the_headline(stored_run):
    missed = {"tolerance_met": False, "worst_error": 0.005, "worst_error_measured": True}
    folder = stored_run(metrics=missed | {"network": "tensor_train", "ranks": [[1, 7, 1]]})
    write_report(folder)
    text = Page(folder / "report.html").text
    assert "Tolerance not met: relative error 5e-3, for a tolerance of 2e-3" in text
    assert "tensor_train, of rank up to 7" in text


def test_many_dimensions_get_slices_marginals_and_moments(stored_run):
    folder = stored_run(axes="xyzvw")
    write_report(folder)
    assert figures(folder) >= {"solution", "marginals", "moments", "probes"}
    assert "u at z = 0.5, v = 0.5, w = 0.5" in Page(folder / "report.html").text


def test_a_field_that_fills_the_box_is_shown_by_its_means(stored_run, drawn):
    folder = stored_run(axes="xyzvw")
    solution = netcdf.read(folder / "solution.nc")
    for marginal in solution.find(view="marginal"):
        marginal.values[:] = 3 * 2**4
    netcdf.write(folder / "solution.nc", solution, "")
    write_report(folder)
    assert "moments" not in figures(folder)
    assert drawn[0].axes[0].get_ylabel() == "mean of u"
    assert set(drawn[0].axes[0].lines[0].get_ydata()) == {3}


def test_only_integrals_that_change_are_drawn_and_only_settings_that_apply_are_listed(
    stored_run, drawn
):
    integrals = {
        name: {"values": [1, 1, 1, 1, 1 - drift], "standard_error": [0] * 5, "drift": drift}
        for name, drift in (("mass", 1e-5), ("population", 0.5))
    }
    settings = {"network": {"kind": "tensor_train", "max_rank": 48, "octaves": 5}}
    folder = stored_run(axes="xy", metrics={"integrals": integrals}, run={"settings": settings})
    write_report(folder)
    assert [axes.get_ylabel() for axes in drawn[0].axes] == ["population"]
    text = Page(folder / "report.html").text
    assert "max_rank 48" in text and "octaves" not in text and "±" not in text


def test_three_dimensions_are_cut_where_the_solution_is(stored_run):
    views = list(read_views(Results(stored_run(axes="xyz"))))
    assert [view.title(-1) for view in views] == [f"u at {axis} = 0.5" for axis in "zyx"]
    assert [axis.label for axis in views[1].axes] == ["x", "z"]
    assert np.unravel_index(views[1].values[0].argmax(), (41, 41)) == (10, 30)
    np.testing.assert_allclose(views[1].values, 1.001 * views[1].reference)


def test_users_text_stays_text_in_pages_and_figures(stored_run, drawn):
    markup, unit = "<i>&amp;", r"$\per{ <script>$"
    folder = stored_run(markup, field="_ρ", units={"x": unit}, metrics={"warnings": [markup]})
    with matplotlib.rc_context({"text.usetex": True}):
        write_report(folder)
    page = Page(folder / "report.html")
    assert "i" not in page.tags and page.tags.count("script") == 1
    assert f"⚠ {markup}" in page.text and f"x [{unit}]" in page.text
    assert drawn[0].axes[0].get_xlabel() == f"x [{unit}]"


@pytest.mark.parametrize(
    ("values", "colours", "limits"),
    [
        ([-1, 3], "RdBu_r", (-3, 3)),
        ([-1e-4, 3], "viridis", (-1e-4, 3)),
        ([273, 373, np.nan], "viridis", (273, 373)),
        ([-5, -2], "viridis_r", (-5, -2)),
        ([0, 0], "RdBu_r", (-1, 1)),
        ([np.nan], "RdBu_r", (-1, 1)),
    ],
)
def test_colours_suit_the_sign(values, colours, limits):
    scale = scale_for(np.array(values, float))
    assert (scale.colours, scale.low, scale.high) == (colours, *limits)


@pytest.mark.parametrize(("growth", "scales"), [(2, 1), (1000, 2)])
def test_the_scale_follows_the_slider_only_where_one_would_hide_the_solution(growth, scales):
    nodes = np.linspace(1e6, 1e6 + 1, 9)
    values = np.outer([1, growth], np.linspace(0, 1, 9))
    view = View("u", "u", np.arange(2.0), [Coordinate("x", nodes)], ["", ""], values, None)
    (row,) = slider([view])["rows"]
    assert len({str(frame["ticks"]) for frame in row["panels"][0]["frames"]}) == scales
    for place, text in row["axes"][0][0]["ticks"]:
        assert float(text) == pytest.approx(1e6 + place / 100, abs=1e-6)


def test_numbers_are_short():
    values = [0.0, -0.0, 0.25, 1500.0, 2e-5, 9.999e-4, -3.14159e7]
    assert list(map(short, values)) == ["0", "0", "0.25", "1500", "2e-5", "1e-3", "-3.14e7"]


def test_the_index_links_every_run_and_plots_a_sweep_against_its_setting(stored_run, drawn):
    folders = [stored_run("a #1 <b>?", scored=False)]
    for tolerance in (1e-2, 1e-4, 1e-3):
        swept = {"group": "rod", "sweep": {"tolerance": tolerance}}
        metrics = {"error": {"u": [3 * tolerance] * 5}, "trusted": tolerance < 1e-2}
        folders.append(stored_run(f"rod_tolerance={tolerance}", metrics=metrics, run=swept))
    results = folders[0].parent
    write_index(results, folders)
    page = Page(results / "index.html")
    links = [unquote(each) for each in page.addresses if not each.startswith("data:")]
    assert [(results / link).parent for link in links] == folders
    assert not any(re.search("[#?]", each) for each in page.addresses)
    assert "rod_tolerance=0.01 not to be trusted 0.03" in page.text
    assert figures(results) == {"rod_history", "rod_outcome"}
    expected = [[1e-4, 3e-4], [1e-3, 3e-3], [1e-2, 3e-2]]
    np.testing.assert_allclose(drawn[1].axes[0].lines[0].get_xydata(), expected)


@pytest.mark.parametrize(
    ("content", "cause"), [("{", "is damaged"), ('{"format_version": 2}', "Upgrade nivp")]
)
def test_an_unreadable_file_is_named(stored_run, content, cause):
    folder = stored_run()
    (folder / "metrics.json").write_text(content)
    with pytest.raises(StoreError, match=rf"metrics\.json.*{cause}"):
        write_report(folder)
