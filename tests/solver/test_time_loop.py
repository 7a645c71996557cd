"""The time loop on u' = -u, with a stepper that is exact and lists what is done to it."""

from dataclasses import replace

import numpy as np
import pytest
from solver_runs import Recorder, problem

from nivp.ansatz.interface import Ansatz
from nivp.ansatz.kind import Kind
from nivp.ansatz.registry import KINDS
from nivp.config.run import make_run
from nivp.errors import InputError, SolverError, TooMuchWork
from nivp.problem.language.program import Program
from nivp.problem.model import Event
from nivp.progress import Monitor
from nivp.settings import Evolve, Network, Settings
from nivp.solver import chain
from nivp.stepping.stepper import Fitted, Measurement, Stepper, Weights
from nivp.store import trees

SETTINGS = Settings(network=Network(kind="decay"))


class Decay(Ansatz, Stepper):
    method, order = "exact", 2

    def fit(self, pde, settings, monitor, resume):
        return Fitted(Weights({}, np.ones(1), pde.start), 0.0, {"applied": []})

    def refit(self, pde, settings, old, memory, attempt, monitor, resume):
        return Fitted(old, 0.0, memory)

    def error_estimate(self, memory):
        return 0.0

    def read(self, frozen, points, orders):
        return {axes: np.full((len(points), 1), 0 if axes else frozen.params[0]) for axes in orders}

    def stepper(self, pde, settings, weights, memory, monitor):
        stepper = type(self)()
        stepper.weights, stepper.applied = weights, memory["applied"]
        return stepper

    def measure(self, remaining):
        return Measurement(residual=0.0, error_estimate=0.0, pace=1.0)

    def attempt(self, h):
        return 1e-3 * h**2

    def accept(self, time):
        self.weights = Weights({}, self.weights.params * np.exp(self.weights.time - time), time)

    def apply(self, event):
        values, t = self.weights.params, self.weights.time
        self.weights = Weights({}, event.apply(lambda *_: values, [0.0], t, np)["u"], t)
        self.applied = [*self.applied, t]

    def memory(self):
        return {"applied": self.applied}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    kind = Kind(f"{__name__}:Decay", lambda *_: {}, lambda *_: (1, 1), serves=("events",))
    monkeypatch.setitem(KINDS, "decay", kind)


def decay(equation="u_t = -u"):
    return problem(domain={"x": [0, 1]}, time=1, equations=equation, initial=1, boundary="periodic")


def event(expression, *times):
    return Event(times, Program(decay(f"u_t = {expression}").rate.trees))


def run(pde, monitor=None, resume=None):
    """Two segments with a refit between. `resume` is the progress of the first."""
    state, monitor = chain.fit(pde, SETTINGS, Monitor()).state, monitor or Monitor()
    first = chain.evolve(pde, SETTINGS, state, 0.5, [0.3, 0.5], monitor, resume)
    state = chain.refit(pde, SETTINGS, first.state, Monitor()).state
    return first, chain.evolve(pde, SETTINGS, state, 1.0, [1.0], Monitor())


@pytest.mark.parametrize(
    "equation", ["u_t = -u", "u_t = -u*where(t < 0.3, 1, 2)*where(t < 0.5, 1, 2)"]
)
def test_events_are_applied_once_in_order_and_before_the_save(equation):
    dose, halving = event("u + 1", 0.17, 0.1 + 0.2, 0.5, 1.0), event("u/2", 0.5)
    first, second = run(replace(decay(equation), events=(dose, halving)))
    applied = second.state["memory"]["applied"]
    np.testing.assert_allclose(applied, [0.17, 0.3, 0.5, 0.5, 1.0], atol=1e-10)
    early = (np.exp(-0.17) + 1) * np.exp(-0.13) + 1
    middle = (early * np.exp(-0.2) + 1) / 2
    saved = [each["params"][0] for each in first.snapshots + second.snapshots]
    np.testing.assert_allclose(saved, [early, middle, middle * np.exp(-0.5) + 1], rtol=1e-9)


def test_a_run_that_is_stopped_after_any_step_applies_each_event_once():
    pde, log = replace(decay(), events=(event("u + 1", 0.17, 0.3, 0.5),)), Recorder()
    whole = run(pde, log)
    assert {0.17, 0.3, 0.5} <= {saved["state"]["time"] for saved in log.saves}
    for saved in log.saves:
        resumed = run(pde, resume=trees.join(*trees.split(saved)))
        np.testing.assert_equal(list(map(vars, resumed)), list(map(vars, whole)))


def test_the_step_starts_small_again_after_an_event():
    history = run(replace(decay(), events=(event("u + 1", 0.75),)))[1].history
    after = history["time"].index(0.75)
    assert history["step"][after] <= history["step"][after - 1] / 5


def test_a_kind_that_does_not_serve_events_is_refused_and_one_that_does_is_named():
    pde = replace(decay(), events=(event("u + 1", 0.5),))
    with pytest.raises(InputError, match=r"frame cannot take `events`.*Use network.kind: .*decay"):
        make_run("a", {"network": {"kind": "frame"}}, pde, {})


class Crawler(Decay):
    """Each step takes a nominal second. Its `longest` is a function of the time."""

    cost, hindrance = 1.0, "The test holds the steps down."

    @property
    def max_step(self):
        return self.longest(self.weights.time)


def crawled(monkeypatch, longest, pde=None, monitor=None, resume=None, **evolve):
    kind = Kind(f"{__name__}:Crawler", lambda *_: {}, lambda *_: (1, 1), serves=("events",))
    monkeypatch.setitem(KINDS, "decay", kind)
    monkeypatch.setattr(Crawler, "longest", staticmethod(longest), raising=False)
    pde, settings = pde or decay(), SETTINGS.model_copy(update={"evolve": Evolve(**evolve)})
    state = chain.fit(pde, settings, Monitor()).state
    return chain.evolve(pde, settings, state, 1.0, [1.0], monitor or Monitor(), resume)


def test_a_run_that_crawls_stops_soon_with_the_cause_and_goes_on_with_patience(monkeypatch):
    log = Recorder()
    with pytest.raises(TooMuchWork, match=r"about 41\.\d minutes.*holds the steps down.*patience"):
        crawled(monkeypatch, lambda t: 4e-4, monitor=log)
    assert len(log.saves) < 40
    resumed = crawled(monkeypatch, lambda t: 4e-4, resume=log.saves[-1], patience=45)
    assert resumed.state["params"] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    "longest",
    [lambda t: 1e-12 + t / 10, lambda t: 1e-3],
    ids=["steps that grow from a rough start", "a steady pace within the patience"],
)
def test_a_run_that_will_end_is_left_alone(monkeypatch, longest):
    assert crawled(monkeypatch, longest).state["time"] == 1


def test_short_steps_in_a_brief_pulse_are_not_taken_for_the_rest(monkeypatch):
    pde = decay("u_t = -u*where(0.5 < t < 0.5001, 100, 1)")
    outcome = crawled(monkeypatch, lambda t: 1e-6 if 0.5 < t < 0.5001 else 0.05, pde)
    assert outcome.summary["steps"] > 100


def test_a_run_whose_solution_is_lost_stops_sooner(monkeypatch):
    monkeypatch.setattr(Crawler, "measure", lambda *_: Measurement(0.0, 0.9, 1.0))
    log = Recorder()
    with pytest.raises(TooMuchWork, match="error estimate is already 90%"):
        crawled(monkeypatch, lambda t: 1e-5, monitor=log)
    assert len(log.saves) == 5
    assert crawled(monkeypatch, lambda t: 0.01).state["time"] == 1


def test_another_method_is_tried_before_giving_up(monkeypatch):
    steps, log = [1e-5], Recorder()
    monkeypatch.setattr(Crawler, "change_method", lambda self: not steps.append(0.1))
    assert crawled(monkeypatch, lambda t: steps[-1], monitor=log).state["time"] == 1
    assert len(steps) == 2 and "too much work" in log.notes[0]


@pytest.mark.parametrize("error", [OverflowError("math range error"), KeyError("u_q")])
def test_a_raw_error_of_a_stepper_is_explained(monkeypatch, error):
    def attempt(self, h):
        raise error

    monkeypatch.setattr(Decay, "attempt", attempt)
    with pytest.raises(SolverError, match=r"another `network\.kind`"):
        run(decay())
