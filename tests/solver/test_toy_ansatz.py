"""A new ansatz is one class and one registration. This one has no velocity and no flat θ."""

import numpy as np
import pytest
from solver_runs import Recorder, error, problem, solve

from nivp.ansatz.interface import Ansatz
from nivp.ansatz.kind import Kind
from nivp.ansatz.registry import KINDS
from nivp.config.presets import settings_for
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.stepping.stepper import Fitted, Measurement, Stepper, Weights
from nivp.store import trees

HEAT = problem(
    "exp(-t)*sin(x) + exp(-9*t)*cos(3*x) + exp(-25*t)*sin(5*x)",
    domain={"x": [0, "2*pi"]},
    time=1,
    equations="u_t = u_xx",
    boundary="periodic",
)


class Fourier(Ansatz, Stepper):
    """The heat equation by the trapezoidal rule, on a Fourier series that sheds faded modes."""

    method, order = "trapezoid", 3

    def fit(self, pde, settings, monitor, resume):
        values = pde.initial["u"]([np.arange(16) * np.pi / 8], pde.start, np)
        params = [np.arange(9), np.fft.rfft(values) / 8]
        return Fitted(Weights({}, params, pde.start), 0.0, {"error": 0.0})

    def refit(self, pde, settings, old, memory, attempt, monitor, resume):
        return Fitted(old, 0.0, memory)

    def error_estimate(self, memory):
        return memory["error"]

    def read(self, frozen, points, orders):
        k, modes = frozen.params
        waves = np.exp(1j * points * k) * modes
        return {axes: (waves @ (1j * k[:, None]) ** len(axes)).real for axes in orders}

    def stepper(self, pde, settings, weights, memory, monitor):
        stepper = Fourier()
        stepper.weights, stepper.error, stepper.log = weights, memory["error"], monitor.note
        return stepper

    def measure(self, remaining):
        return Measurement(residual=0.0, error_estimate=self.error, pace=25.0)

    def attempt(self, h):
        k, modes = self.weights.params
        whole, halves = (modes * ((2 * n - h * k**2) / (2 * n + h * k**2)) ** n for n in (1, 2))
        self.trial = halves, np.linalg.norm(whole - halves) / np.linalg.norm(halves) / 3
        return self.trial[1]

    def accept(self, time):
        (k, _), (modes, error) = self.weights.params, self.trial
        kept = np.abs(modes) > 1e-9
        if not kept.all():
            self.log(f"{kept.sum()} modes are left")
        self.weights, self.error = Weights({}, [k[kept], modes[kept]], time), self.error + error

    def figures(self):
        return {"highest_mode": self.weights.params[0].max()}

    def memory(self):
        return {"error": self.error}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    def preset(pde, name, tolerance):
        return {"evolve": {"step_tolerance": tolerance}}

    monkeypatch.setitem(KINDS, "fourier", Kind(f"{__name__}:Fourier", preset, lambda *_: (1, 1)))


def test_it_is_solved_to_the_tolerance_while_its_shapes_change():
    log = Recorder()
    outcome = solve(HEAT, tolerance=1e-7, monitor=log, network={"kind": "fourier"})
    assert error(HEAT, outcome) < outcome.snapshots[-1]["error_estimate"] < 1e-4
    assert outcome.summary["method"] == "trapezoid" and "2 modes are left" in log.notes
    history = outcome.history
    assert (history["parameters"][0], history["parameters"][-1]) == (6, 4)
    assert (history["highest_mode"][0], history["highest_mode"][-1]) == (5, 3)


def test_it_lands_on_saved_times_and_resumes_bit_for_bit_from_a_stored_tree():
    settings, log = settings_for(HEAT, "quick", 1e-5, {"network": {"kind": "fourier"}}), Recorder()
    start = chain.fit(HEAT, settings, Monitor()).state
    whole = chain.evolve(HEAT, settings, start, 1, [0.1, 1], log)
    assert [snapshot["time"] for snapshot in whole.snapshots] == [0.1, 1]
    for saved in (log.saves[0], log.saves[-3]):
        saved = trees.join(*trees.split(saved))
        resumed = chain.evolve(HEAT, settings, start, 1, [0.1, 1], Monitor(), saved)
        np.testing.assert_equal(vars(resumed), vars(whole))
