"""What events and steady states do to a run's fingerprints, and to `nivp check`."""

import pytest

from nivp.config.describe import describe
from nivp.config.fingerprint import plan

SEGMENTS = {"evolve": {"restart_every": 0.5}, "output": {"every": 0.25}}


def fingerprint(config, job):
    return next(each.fingerprint for each in plan(config.runs["a"]) if each.name == job)


@pytest.mark.parametrize(("when", "stands"), [({"time": 0.5}, True), ({"every": 0.5}, False)])
def test_a_later_end_adds_a_repeated_event_at_the_old_end(load, rod, when, stands):
    events = [when | {"set": "2*u"}]
    short, long = (load({"a": rod({"events": events, "time": end}, **SEGMENTS)}) for end in (1, 2))
    assert (fingerprint(short, "evolve-1") == fingerprint(long, "evolve-1")) == stands


def test_another_event_is_another_solution(load, rod):
    first, second = (load({"a": rod({"events": {"time": t, "set": "2*u"}})}) for t in (0.2, 0.3))
    assert fingerprint(first, "evolve-0") != fingerprint(second, "evolve-0")


def test_a_steady_run_is_not_one_over_its_nominal_span(load, rod):
    steady, timed = (load({"a": rod({"time": time})}) for time in ("steady", [-1, 0]))
    assert fingerprint(steady, "fit") != fingerprint(timed, "fit")


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        (
            {"events": {"every": 0.125, "set": "u/2"}},
            "t = 0.125, 0.25, ..., 0.875 (7 times): u = u/2",
        ),
        ({"time": "steady", "normalize": "u^2"}, "the integral of u^2 is 1"),
    ],
)
def test_check_shows_them(load, rod, keys, line):
    config = load({"a": rod(keys)})
    run = config.runs["a"]
    assert line in describe(run, config.pde(run.problem))
