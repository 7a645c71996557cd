from types import SimpleNamespace

import numpy as np
import pytest

from nivp import Problem
from nivp.stages.verdict import judge


def verdict(estimate, error=None, own=None, tolerance=1e-4, level=1.0, **keys):
    rod = {"domain": {"x": [0, 100]}, "time": 1, "equations": "u_t = u_xx", "initial": 0}
    pde = Problem(**rod | {"boundary": {"value": 0}} | keys).build(check=False)
    snapshots = [
        SimpleNamespace(time=t, values=lambda x: {"u": np.full(len(x), level)}) for t in (0, 0.5, 1)
    ]
    errors = None if error is None else {"u": [1.0, error, error / 2]}
    return judge(pde, snapshots, [1.0, estimate, estimate], tolerance, errors, own)


@pytest.mark.parametrize(
    ("estimate", "error", "own", "words"),
    [
        (
            1e-3,
            2e-5,
            0,
            "tolerance is met: the relative error reaches 2.0e-05, with a",
        ),
        (1e-3, 2e-4, 0, "NOT MET: the relative error reaches 2.0e-04"),
        (1e-3, None, None, "NOT MET: the estimated relative error reaches 1.0e-03"),
        (0.09, 0.09, 0, "NOT TO BE TRUSTED: its error against the reference passes 1% by t = 0.5"),
        (0.2, 1e-5, 0, "NOT TO BE TRUSTED: its error estimate passes 10%"),
        (1e-5, 2e-3, 1e-5, "NOT TO BE TRUSTED: at t = 0.5 it differs from the reference"),
        (1e-5, 2e-3, 2e-3, "is met: the estimated relative error reaches 1.0e-05"),
        (1e-5, np.nan, 0, "NOT TO BE TRUSTED.*not finite"),
    ],
)
def test_the_error_is_stated_beside_the_tolerance(estimate, error, own, words):
    found = verdict(estimate, error, own)
    assert all(part in str(found) for part in words.split(".*"))
    assert found.met == ("is met" in words) and bool(found.doubt) == ("TRUSTED" in words)


def test_no_tolerance_is_neither_met_nor_missed():
    assert verdict(1e-3, tolerance=None).met is None
    assert verdict(0.09, tolerance=None).doubt


@pytest.mark.parametrize(
    ("keys", "forced"),
    [
        ({"equations": "u_t = u_xx + exp(-1e8*(x - 31)^2)"}, True),
        ({"boundary": {"value": "where(0.3 < t < 0.3001, 1, 0)"}}, True),
        ({"equations": "u_t = u_xx + where(t > 2, 1, 0) + sin(u)"}, False),
        ({}, False),
    ],
)
def test_a_solution_that_stays_zero_under_forcing_is_not_trusted(keys, forced):
    assert ("stays zero" in str(verdict(0.0, level=0.0, **keys))) == forced
    assert verdict(0.0, level=1e-9, **keys).met
