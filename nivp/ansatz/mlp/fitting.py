"""A whole fit, one field after another, which can stop and go on between any two steps."""

import math
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from nivp.ansatz.mlp import landmarks, samples, training
from nivp.ansatz.mlp.design import Design
from nivp.ansatz.mlp.scaling import Source
from nivp.ansatz.mlp.training import AdamState
from nivp.problem.model import Values
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted, Weights

POOL = 16_384  # fresh points for each run of Adam steps
RUN_OPERATIONS = 5e10  # of such a run: about a second
FIRST_DAMPING = 1e-5
PATIENCE = 6  # finishing steps with no gain on held-out points


class Fitter:
    """Fits a source. `state` is replaced and never changed, so a saved one stays valid."""

    def __init__(
        self, source: Source, settings: Settings, purpose: str, monitor: Monitor, state: Tree
    ) -> None:
        self.source, self.settings, self.fit = source, settings, settings.fit
        self.purpose, self.monitor, self.state = purpose, monitor, state
        self.proposal = Proposal(**state["proposal"])
        self.entries = state["layout"]["fields"]
        self.mlp = source.mlp
        self.limit = samples.chunk_limit(self.mlp, 0, settings.memory_gb)

    def run(self) -> Fitted:
        while (k := self.state["field"]) < len(self.entries):
            params = self._finish(k, self._adam(k))
            fitted = [params if i == k else own for i, own in enumerate(self.state["params"])]
            self.state = self.state | {
                "params": fitted,
                "field": k + 1,
                "adam": None,
                "finish": None,
            }
        parts = zip(self.entries, self.state["lessons"], self.state["params"], strict=True)
        entries = [entry | {"anchor": own if lesson else None} for entry, lesson, own in parts]
        layout = self.state["layout"] | {"fields": entries}
        weights = Weights(layout, np.concatenate(self.state["params"]), self.source.t)
        return Fitted(weights, self._error(), {"proposal": self.state["proposal"]})

    def _adam(self, k: int) -> np.ndarray:
        """Before a finish, Adam only has to find features: float32 and a falling rate do that."""
        fit, start = self.fit, self.state["params"][k]
        kind = np.float32 if fit.finish else np.float64
        runs = math.ceil(fit.steps * max(6 * fit.batch * self.mlp.size / RUN_OPERATIONS, 1 / 500))
        length = math.ceil(fit.steps / max(runs, 1))
        zero = np.zeros(self.mlp.size, kind)
        now = self.state["adam"] or {"taken": 0, "error": 1.0, "state": [start, zero, zero]}
        while now["taken"] < fit.steps and now["error"] > fit.tolerance:
            rng = stream(self.settings.seed, f"{self.purpose} adam {k}", now["taken"])
            count = max(2 * fit.batch, min(POOL, length * fit.batch))
            points, weights = samples.draw(self.proposal, fit.sampler, count, rng)
            features, factor, values = self._lesson(k, points)
            roots = np.sqrt(weights * count) / self._unit(k)
            pool = tuple(a.astype(kind) for a in (features, roots * factor, roots * values))
            steps = now["taken"] + np.arange(length)
            shape = np.cos(np.pi / 2 * steps / fit.steps) ** 2 if fit.finish else 1.0
            rates = (fit.learning_rate * shape * (steps < fit.steps)).astype(kind)
            schedule = rng.integers(count - fit.batch + 1, size=length), rates
            before = AdamState._make(np.asarray(part, kind) for part in now["state"])
            after, loss = training.adam(
                self.mlp, fit.batch, before, np.int32(now["taken"]), pool, schedule
            )
            taken, error = min(now["taken"] + length, fit.steps), math.sqrt(loss)
            now = {"taken": taken, "error": error, "state": list(jax.device_get(after))}
            self._report("adam", now, taken / fit.steps * (0.5 if fit.finish else 1), error)
        return np.asarray(now["state"][0], float)

    def _finish(self, k: int, params: np.ndarray) -> np.ndarray:
        """The head solve, then Levenberg-Marquardt steps while held-out points gain from them."""
        fit = self.fit
        roomy = samples.factors_fit(self.mlp, fit.samples, self.settings.memory_gb)
        rng = stream(self.settings.seed, f"{self.purpose} finish {k}")
        train, values = self._fixed(k, rng, roomy)
        check, truth = self._fixed(k, rng, roomy)

        def error_of(params: Values) -> float:
            return float(training.misfit(check(params), truth)) / self._unit(k)

        now = self.state["finish"]
        if now is None:
            if fit.head:
                params = np.asarray(training.solve_head(train(params), values))
            now = {"taken": 0, "idle": 0, "damping": FIRST_DAMPING, "params": params}
            now |= {"best": params, "error": error_of(params)}
        plan = landmarks.plan(self.mlp, training.FINISH_RANK, fit.samples, self.settings.memory_gb)
        while now["taken"] < fit.finish and now["error"] > fit.tolerance:
            if now["idle"] >= PATIENCE or now["damping"] > 1:
                break
            rng = stream(self.settings.seed, f"{self.purpose} landmarks {k}", now["taken"])
            design = train(now["params"])
            moved, damping = training.levenberg_marquardt(
                design, values, np.float64(now["damping"]), plan.noise(rng), plan.rank
            )
            params, error = np.asarray(moved), error_of(moved)
            gain = {"best": params, "error": error, "idle": 0} if error < now["error"] else {}
            now = now | {"taken": now["taken"] + 1, "idle": now["idle"] + 1, "params": params}
            now |= {"damping": float(damping)} | gain
            self._report("finish", now, 0.5 + 0.5 * now["taken"] / fit.finish, now["error"])
        return now["best"]

    def _report(self, stage: str, now: Tree, done: float, error: float) -> None:
        state = self.state = self.state | {stage: now}
        share = (state["field"] + done) / len(self.entries)
        self.monitor.step(share, {"error": error}, lambda: state)

    def _unit(self, k: int) -> float:
        """The field's size, in the units of its network."""
        return self.entries[k]["size"] / self.entries[k]["scale"]

    def _lesson(self, k: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features, and a factor and values such that factor · N should equal the values."""
        entry, lesson = self.entries[k], self.state["lessons"][k]
        values, lifts, factor, features = (part[:, k] for part in self.source.read(points))
        if lesson:
            rest = self.source.rates(points, lesson["time"])[:, k] * lesson["span"]
        else:
            rest = values - lifts - entry["level"] * factor
        return features, factor, rest / entry["scale"]

    def _fixed(
        self, k: int, rng: np.random.Generator, roomy: bool
    ) -> tuple[Callable[[Values], Design], Array]:
        """On one sample: the Jacobian at given parameters, and the weighted values."""
        points, weights = samples.draw(self.proposal, self.fit.sampler, self.fit.samples, rng)
        roots = np.sqrt(weights)
        features, factor, values = self._lesson(k, points)
        inputs, rows, wanted = samples.chunked(self.limit, features, roots * factor, roots * values)
        return (lambda params: Design(params, inputs, rows, self.mlp, roomy)), wanted

    def _error(self) -> float:
        """For the worst field, on new points that follow the solution whatever the sampler."""
        rng = stream(self.settings.seed, f"{self.purpose} error")
        box = samples.within(self.proposal, self.source.pde)
        points, weights = samples.draw(box, "solution", POOL // 2, rng)
        values, lifts, factors, features = self.source.read(points)
        errors = []
        for k, entry in enumerate(self.entries):
            output = training.outputs(self.mlp, self.state["params"][k], features[:, k])
            free = entry["level"] + (0 if self.state["lessons"][k] else entry["scale"] * output)
            wrong = np.asarray(lifts[:, k] + factors[:, k] * free - values[:, k])
            errors.append(np.sqrt(weights @ wrong**2) / entry["size"])
        return float(np.max(errors))
