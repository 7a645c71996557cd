"""A whole fit, one field after another, which can stop and go on between any two steps."""

import math
from dataclasses import replace

import jax
import numpy as np
from jax import Array

from nivp.ansatz.mlp import logarithm, samples
from nivp.ansatz.mlp.fields import Equation, Fields
from nivp.ansatz.mlp.scaling import locate, scaled_layout
from nivp.galerkin import landmarks
from nivp.galerkin.algorithm import Limits, solve_head, train
from nivp.galerkin.jacobian import Jacobian
from nivp.galerkin.levenberg_marquardt import RANK, levenberg_marquardt
from nivp.galerkin.velocity import prepared, warm
from nivp.problem.model import Values
from nivp.progress import Monitor, Tree
from nivp.sampling.chunks import chunked
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted, Weights

# Adam takes its steps in runs, between which the fit can stop.
POOL = 16_384  # fresh points for each run
LEAST_POOL_BATCHES = 2  # those points make up at least this many batches
RUN_OPERATIONS = 5e10  # the most in a run: about a second
RUN_STEPS = 500  # the most in a run
STEP_OPERATIONS = 6  # of a step, for each sample and parameter
# The finish by Levenberg-Marquardt steps.
FIRST_DAMPING = 1e-5  # which the steps adapt
MOST_DAMPING = 1  # above which the finish gives up
PATIENCE = 6  # steps with no gain on held-out points, after which it ends
# The finish of a linearised network: μ is as low as float64 lets the preconditioner go.
LINEAR_RANK, LINEAR_LIMITS = 1200, Limits(1e-13, 0.05, 40)
SAMPLES_PER_RANK = 4  # the fewest samples for each row of that preconditioner
_UNSTARTED = {"adam": None, "finish": None}


def first_state(
    source: Equation, layout: Tree, proposal: Proposal, settings: Settings, purpose: str
) -> Tree:
    """What a `Fitter` starts from: its scales, its sampler and its first weights."""
    rng, mlp = stream(settings.seed, purpose), source.fields.mlp
    proposal = locate(source, proposal, rng)
    scaled, lessons = scaled_layout(source, layout, proposal, settings)
    if layout.get("waves"):  # Adam starts afresh, since the last fit moved in other directions
        starts = [mlp.core(len(layout["waves"]["vectors"])).initial(rng) for _ in lessons]
    elif source.params is None or settings.refit.fresh:
        starts = [mlp.initial(rng) for _ in lessons]
    else:
        starts = np.split(np.array(source.params), len(lessons))
        for params, old, new in zip(starts, layout["fields"], scaled["fields"], strict=True):
            params[-1] += (old["level"] - new["level"]) / old["scale"]
            params[-mlp.width - 1 :] *= old["scale"] / new["scale"]
    fixed = {"layout": scaled, "lessons": lessons, "proposal": proposal.tree()}
    return fixed | {"params": starts, "field": 0} | _UNSTARTED


class Fitter:
    """Fits a source. `state` is replaced and never changed, so a saved one stays valid."""

    def __init__(
        self, source: Equation, settings: Settings, purpose: str, monitor: Monitor, state: Tree
    ) -> None:
        self.source, self.settings, self.fit = source, settings, settings.fit
        self.purpose, self.monitor, self.state = purpose, monitor, state
        self.proposal = samples.restored(source.pde, state["proposal"])
        self.entries = state["layout"]["fields"]
        self.mlp, self.waves = source.fields.mlp, state["layout"].get("waves")
        self.trained = self.mlp.core(len(self.waves["vectors"])) if self.waves else self.mlp

    def run(self) -> Fitted:
        while (k := self.state["field"]) < len(self.entries):
            params = list(self.state["params"])
            if self.waves:
                if "anchors" not in self.state:
                    anchor = self.mlp.widened(self.trained, self._adam(k), self.waves["emphasis"])
                    self.state = self.state | {"anchors": [anchor] * len(params)}
                params[k] = self._solve(k, self.state["anchors"][k])
            else:
                params[k] = self._finish(k, self._adam(k))
            self.state = self.state | {"params": params, "field": k + 1} | _UNSTARTED
        parts = zip(self.state["lessons"], self.state["params"], strict=True)
        anchors = self.state.get("anchors") or [own if lesson else None for lesson, own in parts]
        entries = [e | {"anchor": own} for e, own in zip(self.entries, anchors, strict=True)]
        layout = self.state["layout"] | {"fields": entries}
        weights = Weights(layout, np.concatenate(self.state["params"]), float(self.source.t))
        return Fitted(weights, self._error(weights), {"proposal": self.state["proposal"]})

    def _adam(self, k: int) -> np.ndarray:
        """Train the network of field k with Adam (Kingma and Ba 2015), and return its parameters.

        If a finish follows, Adam only has to find good features. It then runs in float32, and its
        learning rate falls to zero as a squared cosine.
        """
        fit, start = self.fit, self.state["params"][k]
        dtype = np.float32 if fit.finish else np.float64
        runs = math.ceil(
            fit.steps
            * max(STEP_OPERATIONS * fit.batch * self.trained.size / RUN_OPERATIONS, 1 / RUN_STEPS)
        )
        length = math.ceil(fit.steps / max(runs, 1))
        zero = np.zeros(self.trained.size, dtype)
        now = self.state["adam"] or {"taken": 0, "error": 1.0, "state": [start, zero, zero]}
        while now["taken"] < fit.steps and now["error"] > fit.tolerance:
            rng = stream(self.settings.seed, f"{self.purpose} adam {k}", now["taken"])
            count = max(LEAST_POOL_BATCHES * fit.batch, min(POOL, length * fit.batch))
            points, weights = samples.draw(self.proposal, fit.sampler, count, rng)
            roots = np.sqrt(weights * count) / self._scaled_size(k)
            features, *weighted = self._least_squares_data(k, points, roots, logarithm.ADAM_TAIL)
            pool = tuple(a.astype(dtype) for a in (features[:, : self.trained.inputs], *weighted))
            steps = now["taken"] + np.arange(length)
            decay = np.cos(np.pi / 2 * steps / fit.steps) ** 2 if fit.finish else 1.0
            rates = (fit.learning_rate * decay * (steps < fit.steps)).astype(dtype)
            schedule = rng.integers(count - fit.batch + 1, size=length), rates
            before, taken = [np.asarray(part, dtype) for part in now["state"]], now["taken"]
            after, loss = train(self.trained, fit.batch, pool, before, np.int32(taken), schedule)
            taken, error = min(taken + length, fit.steps), math.sqrt(loss)
            now = {"taken": taken, "error": error, "state": jax.device_get(after)}
            self._report("adam", now, taken / fit.steps * (0.5 if fit.finish else 1), error)
        return np.asarray(now["state"][0], float)

    def _finish(self, k: int, params: np.ndarray) -> np.ndarray:
        """The head solve, then Levenberg-Marquardt steps while held-out points gain from them."""
        fit, rng = self.fit, stream(self.settings.seed, f"{self.purpose} finish {k}")
        (jacobian, values), (held_out, truth) = (self._sample(k, params, rng) for _ in range(2))

        def error_of(params: Values) -> float:
            return float(_misfit(held_out, params, truth)) / self._scaled_size(k)

        now = self.state["finish"]
        if now is None:
            if fit.head:
                params = np.asarray(solve_head(jacobian, values))
            now = {"taken": 0, "idle": 0, "damping": FIRST_DAMPING, "params": params}
            now |= {"best": params, "error": error_of(params)}
        plan = landmarks.plan(self.mlp, RANK, fit.samples, self.settings.memory_gb)
        while now["taken"] < fit.finish and now["error"] > fit.tolerance:
            if now["idle"] >= PATIENCE or now["damping"] > MOST_DAMPING:
                break
            rng = stream(self.settings.seed, f"{self.purpose} landmarks {k}", now["taken"])
            here, damping = replace(jacobian, params=now["params"]), np.float64(now["damping"])
            moved, damping = levenberg_marquardt(here, values, damping, plan.noise(rng), plan.rank)
            params, error = np.asarray(moved), error_of(moved)
            gain = {"best": params, "error": error, "idle": 0} if error < now["error"] else {}
            now = now | {"taken": now["taken"] + 1, "idle": now["idle"] + 1, "params": params}
            now |= {"damping": float(damping)} | gain
            self._report("finish", now, 0.5 + 0.5 * now["taken"] / fit.finish, now["error"])
        return now["best"]

    def _solve(self, k: int, anchor: np.ndarray) -> np.ndarray:
        """For a linearised network: the head solve, then the same for all layers, by CG.

        Each finishing step solves for the misfit that is left (iterated Tikhonov regularisation).
        """
        if self.state["lessons"][k]:  # without its head, the output is zero and J stays whole
            return self.mlp.headless(anchor)
        fit, rng = self.fit, stream(self.settings.seed, f"{self.purpose} finish {k}")
        jacobian, values = self._sample(k, anchor, rng, fit.sampler == "uniform")
        held_out, truth = self._sample(k, anchor, rng)

        def error_of(params: Values) -> float:
            return float(
                np.linalg.norm(_linear_misfit(held_out, params, truth))
            ) / self._scaled_size(k)

        now = self.state["finish"]
        if now is None:
            params = np.asarray(solve_head(jacobian, values)) if fit.head else anchor
            now = {"taken": 0, "params": params, "error": error_of(params)}
        plan = landmarks.plan(
            self.mlp,
            min(fit.samples // SAMPLES_PER_RANK, LINEAR_RANK),
            fit.samples,
            self.settings.memory_gb,
        )
        rows = landmarks.build(jacobian, plan.noise(rng), plan.rank)
        near = prepared(jacobian, rows, LINEAR_LIMITS.regularization)
        while now["taken"] < fit.finish and now["error"] > fit.tolerance:
            misfit = _linear_misfit(jacobian, now["params"], values)
            step = warm(jacobian, misfit, LINEAR_LIMITS, near, np.zeros_like(anchor), False)
            params = now["params"] + np.asarray(step.velocity)
            if not (error := error_of(params)) < now["error"]:
                break
            now = {"taken": now["taken"] + 1, "params": params, "error": error}
            self._report("finish", now, 0.5 + 0.5 * now["taken"] / fit.finish, error)
        return now["params"]

    def _report(self, stage: str, now: Tree, done: float, error: float) -> None:
        state = self.state = self.state | {stage: now}
        share = (state["field"] + done) / len(self.entries)
        self.monitor.step(share, {"error": error}, lambda: state)

    def _scaled_size(self, k: int) -> float:
        """The field's size, in the units of its network."""
        return self.entries[k]["size"] / self.entries[k]["scale"]

    def _least_squares_data(
        self, k: int, points: np.ndarray, roots: np.ndarray, tail: float = logarithm.TAIL
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Set up the fit of field k as the least-squares problem weights · N(features) ≈ values.

        The target is u less its lift and level, or its logarithm. A field that starts constant is
        fitted to its rate instead: see `scaled_layout`.

        Args:
            k: The index of the field.
            points: (n, d).
            roots: The square roots of their quadrature weights, (n,).
            tail: For a logarithm, the least share of the weights that goes to the tails.

        Returns:
            The features (n, inputs), the weights (n,) and the values (n,).
        """
        entry, lesson = self.entries[k], self.state["lessons"][k]
        values, lifts, factor, features = (part[:, k] for part in self.source.read(points))
        if lesson:
            rest = self.source.read_rates(points, lesson["time"])[:, k] * lesson["span"]
            if self.source.pde.region:
                # The rate need not vanish on the edge as the factor does. Their ratio would teach
                # the network a pole there, beside which no other direction of J counts.
                rest = rest * factor**2
        elif self.source.fields.logarithm:
            ratio = values / np.where(factor > 0, entry["scale"] * factor, np.inf)
            exponents = np.log(np.maximum(ratio, math.exp(logarithm.DEEPEST)))
            along = self.source.read_axis_factors(points)[:, k]
            rows = factor * logarithm.balanced(roots, exponents, along, tail)
            return features, logarithm.GAIN * rows, rows * exponents
        else:
            rest = values - lifts - entry["level"] * factor
        return features, roots * factor, roots * (rest / entry["scale"])

    def _sample(
        self, k: int, params: Values, rng: np.random.Generator, even: bool = False
    ) -> tuple[Jacobian, Array]:
        """On new points, or on those of `samples.even`: the Jacobian, and the weighted values."""
        count, memory_gb = self.fit.samples, self.settings.memory_gb
        if even:
            points, weights = samples.even(self.proposal, count, rng)
        else:
            points, weights = samples.draw(self.proposal, self.fit.sampler, count, rng)
        limit = samples.chunk_limit(self.mlp, 0, memory_gb)
        inputs, rows, wanted = chunked(
            limit, *self._least_squares_data(k, points, np.sqrt(weights))
        )
        roomy = samples.factors_fit(self.mlp, count, memory_gb)
        return Jacobian(params, inputs, rows, self.mlp, roomy), wanted

    def _error(self, weights: Weights) -> float:
        """The largest relative L2 error of a field, on new points that follow the solution."""
        rng, pde = stream(self.settings.seed, f"{self.purpose} error"), self.source.pde
        points, shares = samples.draw(
            samples.within(self.proposal, pde), "solution", POOL // 2, rng
        )
        fitted = Equation(
            pde, Fields.of(weights.layout, lambda: pde), weights.params, self.source.t
        )
        wrong = fitted.read(points)[0] - self.source.read(points)[0]
        return float(np.max(np.sqrt(shares @ wrong**2) / [entry["size"] for entry in self.entries]))


@jax.jit
def _linear_misfit(jacobian: Jacobian, params: Array, values: Array) -> Array:
    return values - jacobian.outputs(jacobian.params) - jacobian.apply(params - jacobian.params)


@jax.jit
def _misfit(jacobian: Jacobian, params: Array, values: Array) -> Array:
    return jax.numpy.linalg.norm(values - jacobian.outputs(params))
