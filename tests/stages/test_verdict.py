from types import SimpleNamespace

import numpy as np
import pytest

from nivp import Problem
from nivp.stages import verdict as module
from nivp.stages.smallness import eased
from nivp.stages.verdict import Comparison, judge

SHARP = {"error": 0.0, "least": 0.0, "most": 2e-5, "raised_estimate": False}


@pytest.fixture
def verdict(monkeypatch):
    """On three snapshots of a constant `level`. `later` are further entries of the last two."""

    def judged(
        estimate,
        error=None,
        own=None,
        tolerance=1e-4,
        level=1.0,
        later=None,
        factors=None,
        converged=True,
        **keys,
    ):
        rod = {"domain": {"x": [0, 100]}, "time": 1, "equations": "u_t = u_xx", "initial": 0}
        pde = Problem(**rod | {"boundary": {"value": 0}} | keys).build(check=False)
        reader = SimpleNamespace(values=lambda x: {"u": np.full(len(x), level)})
        monkeypatch.setattr(module, "Snapshot", lambda *_: reader)
        monkeypatch.setattr(module, "smallness", lambda *_: factors or {})
        pairs = zip((0.5, 1), np.broadcast_to(estimate, 2), strict=True)
        trees = [{"time": t, "error_estimate": each} | (later or {}) for t, each in pairs]
        errors = {} if error is None else {"u": [1.0, error, error / 2]}
        start = {"time": 0, "error_estimate": 1.0}
        return judge(pde, [start, *trees], tolerance, Comparison(errors, own, converged))

    return judged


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
def test_the_error_is_stated_beside_the_tolerance(verdict, estimate, error, own, words):
    found = verdict(estimate, error, own)
    assert all(part in str(found) for part in words.split(".*"))
    assert found.met == ("is met" in words) and bool(found.doubt) == ("TRUSTED" in words)


def test_no_tolerance_is_neither_met_nor_missed(verdict):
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
def test_a_solution_that_stays_zero_under_forcing_is_not_trusted(verdict, keys, forced):
    assert ("stays zero" in str(verdict(0.0, level=0.0, **keys))) == forced
    assert verdict(0.0, level=1e-9, **keys).met


def test_the_verdict_says_what_it_rests_on(verdict):
    alone = verdict(1e-5)
    assert alone.checked_by == ("estimate",) and "own estimate alone" in str(alone)
    both = verdict(1e-5, 1e-5, 0, later={"path_check": SHARP})
    assert both.checked_by == ("reference", "paths", "estimate") and "at most 2.0e-05" in str(both)
    blunt = verdict(1e-5, 0.04, 0.03, later={"path_check": SHARP | {"most": 0.3}})
    assert blunt.met and blunt.checked_by == ("estimate",)


def test_an_error_along_paths_is_not_capped_by_a_poor_reference(verdict):
    found = {"error": 0.2, "least": 0.1, "most": 0.3, "raised_estimate": True}
    judged = verdict([1e-5, 0.2], 1e-3, 1e-3, later={"path_check": found})
    assert "its error along paths passes 1%" in judged.doubt and judged.error == 0.2


def test_a_residual_near_one_needs_independent_grounds(verdict):
    lost = {"residual": 0.98, "pace": 1.0}
    assert "residual stayed near 1" in verdict(1e-5, later=lost).doubt
    assert verdict(1e-5, 1e-5, 0, later=lost).met
    assert verdict(1e-5, later=lost | {"path_check": SHARP}).met
    assert verdict(1e-5, later=lost | {"pace": 1e-9}).met  # it is at rest


def test_the_doubt_of_an_ansatz_and_a_failed_reference_are_named(verdict):
    doubted = verdict(1e-5, 1e-5, 0, later={"doubt": "its twin broke down."})
    assert not doubted.met and "TRUSTED: its twin broke down." in str(doubted)
    assert "reference failed to converge" in str(verdict(1e-5, converged=False))


def test_a_field_that_passes_through_zero_does_not_condemn_a_run(verdict):
    passing = np.array([1, 1e-4, 1])
    assert verdict([0.3, 1e-5], factors={"u": passing}).met
    beside = verdict([0.3, 1e-5], factors={"u": passing, "v": np.ones(3)})
    assert not beside.doubt and not beside.met  # the estimate may be that of the other field


def test_only_a_field_that_is_small_for_the_moment_is_eased():
    times = np.linspace(0, 1, 5)
    assert (eased(np.exp(-40 * times), times, 0.0) == 1).all()
    np.testing.assert_allclose(eased(np.array([1, 0.5, 1e-6, 0.5, 1]), times, 0.0)[2], 1e-5)
    assert eased(np.abs(np.cos(np.pi / 2 * times)), times, 0.0)[-1] < 1e-10


def test_the_jump_that_an_event_has_just_made_is_not_judged(verdict):
    assert verdict([0.3, 1e-5], events=[{"time": 0.5, "set": {"u": "where(x < 9, 0, u)"}}]).met
    assert verdict([1e-5, 0.3], events=[{"time": 1, "set": {"u": "where(x < 9, 0, u)"}}]).doubt
