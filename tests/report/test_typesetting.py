"""The report's equations: typed, typeset and expanded; and what its verdict rests on."""

from xml.etree import ElementTree

import numpy as np
import pytest

from nivp.report.fields import layers
from nivp.report.run import write_report
from nivp.report.typesetting import typeset

FORMS = {"msub": "{}_{{{}}}", "msup": "{}^{{{}}}", "mfrac": "{{{}}}/{{{}}}", "msqrt": "√{{{}}}"}


def linear(element):
    parts = [linear(child) for child in element]
    form = FORMS.get(element.tag)
    return form.format(*parts) if form else (element.text or "") + "".join(parts)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u_t = nu*u_xx - (a - b)", "u_{t}=νu_{xx}−(a−b)"),
        ("u_t = -(a + b)/2*laplace(u^3)", "u_{t}=−{a+b}/{2}Δ(u^{3})"),
        ("u_t = a/b/c + 1e-4*2", "u_{t}={{a}/{b}}/{c}+10^{−4}·2"),
        ("u_t = (-u)^2 + (u^a)^b", "u_{t}=(−u)^{2}+(u^{a})^{b}"),
        ("∂u/∂t = div(D*grad(u, v))", "∂_{t}u=∇·(D∇_{v}u)"),
        ("u_t = sum((x[1:] - x0)^2)*sqrt(Sigma)", "u_{t}=(∑(x_{1:}−x_{0})^{2})√{Σ}"),
        ("u_t = where(0 < x <= 1, |u|, lambda)", "u_{t}=where(0<xandx≤1,|u|,λ)"),
        ("u_t = (u^2)_x + integral(u, v)", "u_{t}=(u^{2})_{x}+∫udv"),
    ],
)
def test_brackets_and_order_are_kept(text, expected):
    assert linear(ElementTree.fromstring(typeset(text, {"u", "x", "v"}))) == expected


def test_what_is_no_equation_is_not_set():
    assert typeset("u_t = <script>", ()) is None


def test_the_page_shows_what_was_typed_and_folds_the_rest(stored_run):
    problem = {"equations": ["u_t + div(w*u) = 0"], "definitions": {"w": "1"}}
    folder = stored_run(run={"problem": problem}, metrics={"checked_by": ["paths", "estimate"]})
    write_report(folder)
    page = (folder / "report.html").read_text("utf-8")
    assert page.count("<math") == 2 and '<pre id="equations">u_t + div(w*u) = 0<' in page
    assert '</summary><pre id="expanded">u_t = -u_x<' in page
    assert "simulated paths of the equation and the solver&#39;s own estimate." in page


def test_a_price_keeps_a_scale_of_one_sign():
    price = np.array([-3.0, 0, 20, 60])
    solution, reference, _ = layers(price, np.array([-50.0, 0, 20, 60]))
    assert (solution.scale.low, solution.scale.high, reference.scale.low) == (-3, 60, -60)
