"""A step along paths: draw samples, step u at each, and fit the network to the result."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from nivp.ansatz.mlp.paths import projection
from nivp.ansatz.mlp.paths.estimate import Stage, error_in_box
from nivp.ansatz.mlp.paths.projection import CHUNK, Effort, Projection
from nivp.ansatz.mlp.paths.sampling import samples, starts, through_event
from nivp.ansatz.mlp.paths.solution import Model, Solution, values_at
from nivp.ansatz.mlp.paths.step import BLOCK, LEAST_DIRECTIONS, Cubature, step, stepped
from nivp.problem.model import Event, Pde, Values
from nivp.progress import Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.stepper import Measurement, Stepper, Weights

FEWEST_STEPS = 8  # over the span
VARYING_STEPS = 0.5  # if the volatility varies, there are at least this / √step_tolerance steps
LAST_STEP_SLACK = 1.01  # a step counts as the last if this multiple of it reaches the end
# Each step has a share of `step_tolerance` in proportion to its length, but at least that of one
# of so many. At a kink the error of a step falls slowly, and errors partly cancel.
SHARING_STEPS = 32
SPLITTING_FACTOR = 0.25  # a step's error over the differences between its variants: `_probe_step`
PROBED_BLOCKS = 2  # on which the error of a step is found before the rest are stepped
# The error of holding a bound only between steps, over the mean amount by which one step breaks it.
BOUND_LOSS = 0.5
LAST_EFFORT = 4  # times the iterations, for the first fit and the last, which no later step smooths
GAIN = 0.04  # `Effort.gain`, which those two fits divide by LAST_EFFORT
LEAST_SCALE = 1e-6  # of the root mean square of u: the least scale of the network's output
# The cubature is repeated until its noise is this many times `step_tolerance`, since the fit
# averages most of it out, or until it has so many directions.
NOISE, MOST_DIRECTIONS = 2.0, 160
NEGLIGIBLE = 0.01  # of `step_tolerance`: a splitting error that the estimate need not look for
ESTIMATES = 10  # of the error, over the span
CHECKED_SHARE = 0.25  # the most paths of an estimate, over the samples
# The cost model of `PathStepper.cost`.
PRODUCT_RATE = 1e10  # multiplications a second
STEERED_READINGS = 4  # the cost of a point of the cubature, in values, if it needs the gradient too


@dataclass(frozen=True)
class Memory:
    """Checkpoints hold these names. The first five have an entry for the start and each step."""

    times: np.ndarray
    networks: np.ndarray  # level, scale and the network's parameters; zero at the start
    events: list[list[int]]  # those that were applied at each time
    repeats: list[int]  # see `Stage`
    doubles: list[bool]
    interrupted: bool = True  # whether the present time has an event, or a jump in the data
    damping: float = projection.FIRST_DAMPING
    residual: float = 0.0  # the last fit's misfit, over the change that its step made
    estimate: float = 0.0
    estimated: int = 0  # the number of tenths of the span that had passed by the last estimate

    @classmethod
    def started(cls, model: Model) -> "Memory":
        nothing = np.zeros((1, 2 + model.network.size))
        return cls(np.array([model.pde.start]), nothing, [[]], [0], [False])

    def state(self, model: Model, index: int) -> Solution:
        t, row = float(self.times[index]), self.networks[index]
        params = {"level": row[0], "scale": row[1], "network": row[2:], "flow": model.flow(t)}
        return Solution(params if row[1] else {}, t, model, tuple(self.events[index]))

    def weights(self, model: Model, time: float) -> Weights:
        now = self.state(model, -1)
        events = {"events": list(now.events), "instant": now.time} if now.events else {}
        return Weights(model.layout | events, now.params, time)


class Fit(NamedTuple):
    row: np.ndarray  # of `Memory.networks`
    projection: Projection
    misfit: float  # root mean square, in the units of u


class Probe(NamedTuple):
    """What a step on a few of the samples shows."""

    error: float  # relative, on the scale of `step_tolerance`
    inexact: bool  # whether the step has any error in time to speak of
    repeats: int  # that the cubature needs
    change: float  # of u in the step, but at least its size times the step's share of the span


def model_of(pde: Pde, layout: Tree) -> Model:
    """The model for the layout of some `Weights`, less the events that the layout may name."""
    return Model.of(pde, {k: v for k, v in layout.items() if k not in ("events", "instant")})


def fitted(
    model: Model,
    settings: Settings,
    y: np.ndarray,
    values: np.ndarray,
    t: float,
    previous: np.ndarray | None,
    damping: float,
    careful: bool,
    rng: np.random.Generator,
) -> Fit:
    """Fit the network for the time t to values at samples.

    Args:
        model: Gives the network and its inputs.
        settings: Give the iterations and the tolerance of the fit.
        y: The points, (d, n).
        values: u there, (n,).
        t: The time of those values.
        previous: The row of `Memory.networks` to start from, or None to start with Adam.
        damping: The first Levenberg-Marquardt damping, as `projection.project` takes it.
        careful: Whether to take LAST_EFFORT times the iterations, as a fit without `previous` does.
        rng: For Adam and the preconditioner.
    """
    network, level, size = model.network, values.mean(), math.sqrt(np.mean(values**2))
    scale = max(values.std(), LEAST_SCALE * size, 1e-30)
    inputs = np.asarray(_inputs(model, y, model.flow(t).astype(model.dtype)))
    unit = ((values - level) / scale).astype(model.dtype)
    if previous is None:
        params = projection.adam_fit(network, inputs, unit, settings, rng)
    else:
        params = network.rescaled(previous[2:], previous[1] / scale, (previous[0] - level) / scale)
    times = LAST_EFFORT if careful or previous is None else 1
    effort = Effort(
        times * settings.fit.finish, settings.fit.tolerance * size / scale, GAIN / times
    )
    found = projection.project(network, params, inputs, unit, damping, effort, settings, rng)
    return Fit(np.concatenate([[level, scale], found.params]), found, scale * found.misfit)


def sample_count(settings: Settings) -> int:
    return CHUNK * math.ceil(settings.evolve.samples / CHUNK)


class PathStepper(Stepper):
    remedy = (
        "check that the data and the equation are finite wherever the paths from the box go, "
        "or raise `tolerance`"
    )

    def __init__(self, pde: Pde, settings: Settings, weights: Weights, memory: Tree) -> None:
        self.pde, self.settings, self.weights = pde, settings, weights
        self.model, self.kept = model_of(pde, weights.layout), Memory(**memory)
        self.span, self.count = pde.end - pde.start, sample_count(settings)

    @property
    def method(self) -> str:
        return "semi-Lagrangian"

    @property
    def order(self) -> int:
        return 2

    @property
    def max_step(self) -> float:
        if self.model.process.constant_volatility is not None:
            return self.span / FEWEST_STEPS
        # `attempt` does not see the error that a varying volatility makes.
        return self.span / max(
            FEWEST_STEPS, VARYING_STEPS * self.settings.evolve.step_tolerance**-0.5
        )

    @property
    def cost(self) -> float:
        process, fit, evolve = self.model.process, self.settings.fit, self.settings.evolve
        readings = (2 * len(process.noisy) + 1) * (STEERED_READINGS if process.steered else 1)
        products = readings + fit.finish * evolve.cg_iterations
        return products * evolve.samples * self.model.network.size / PRODUCT_RATE

    def first_step(self, room: float, pace: float, tolerance: float) -> float:
        """The longest step allowed, since a longer one smooths a kink of the data more."""
        return self.max_step

    def measure(self, remaining: float) -> Measurement:
        return Measurement(self.kept.residual, self.kept.estimate, 1 / self.span)

    def attempt(self, h: float) -> float:
        model, settings, t = self.model, self.settings, self.weights.time
        rng = stream(settings.seed, "mlp paths", len(self.kept.times))
        now = replace(self.kept.state(model, -1), time=t).typed(model.dtype)
        y = samples(now, t + h, self.count, rng)
        self.probe = self._probe_step(now, y[:, : PROBED_BLOCKS * BLOCK], h, rng)
        if not self.probe.error <= settings.evolve.step_tolerance:
            return self.probe.error if math.isfinite(self.probe.error) else math.inf
        values = stepped(now, y, h, self.probe.repeats, rng)
        if not np.isfinite(values).all():
            return math.inf
        previous = self.kept.networks[-1] if now.params else None
        last = t + LAST_STEP_SLACK * h >= self.pde.end
        self.fit = fitted(model, settings, y, values, t + h, previous, self.kept.damping, last, rng)
        return self.probe.error if math.isfinite(self.fit.misfit) else math.inf

    def figures(self) -> dict[str, float]:
        found = self.fit.projection
        return {"cg_iterations": found.cg_iterations, "eigenvalue": found.eigenvalue}

    def accept(self, time: float) -> None:
        kept = self.kept
        unpaired = not (kept.interrupted or kept.doubles[-1])
        self.kept = replace(
            kept,
            times=np.append(kept.times, time),
            networks=np.vstack([kept.networks, self.fit.row]),
            events=[*kept.events, []],
            repeats=[*kept.repeats, self.probe.repeats],
            doubles=[*kept.doubles, self.probe.inexact and unpaired],
            interrupted=False,
            damping=self.fit.projection.damping,
            residual=self.fit.misfit / self.probe.change,
        )
        self.weights = self.kept.weights(self.model, time)
        passed = math.floor(ESTIMATES * (time - self.pde.start) / self.span + 1e-6)
        if passed > kept.estimated or len(kept.times) == 1:
            self.kept = replace(self.kept, estimate=self._estimate(passed), estimated=passed)

    def skip_to(self, time: float) -> None:
        self.kept = replace(self.kept, interrupted=True)
        self.weights = replace(self.weights, time=time)

    def apply(self, event: Event) -> None:
        """The event stays a formula on top of the network, so it adds no error. But it magnifies
        the relative error that there is, if it takes away most of u."""
        *earlier, now = self.kept.events
        events = [*earlier, [*now, self.pde.events.index(event)]]
        self.kept = replace(self.kept, events=events, interrupted=True)
        self.weights = self.kept.weights(self.model, self.weights.time)

        model, rng = self.model, stream(self.settings.seed, "mlp paths event")
        after, y = self.kept.state(model, -1).typed(model.dtype), starts(model, BLOCK, rng)
        slope = _root_mean_square(through_event(after, y, rng.random(BLOCK, model.dtype))[1])
        old, new = (_root_mean_square(values_at(each, y)) for each in (after.before, after))
        if new and slope * old > new:
            self.kept = replace(self.kept, estimate=self.kept.estimate * slope * old / new)

    def memory(self) -> Tree:
        return dict(vars(self.kept))

    def _probe_step(
        self, now: Solution, y: np.ndarray, h: float, rng: np.random.Generator
    ) -> Probe:
        """Estimate the splitting error and the cubature's noise of a step h, on a few points y.

        Let Sₛ(h) be the step that puts the share s of A after D (see `step`), and let C(h) = S₀(h)
        − S₁(h). With one cubature for all of them, the local error is taken as

            SPLITTING_FACTOR · max(mean |(S₀ + S₁) / 2 − S½|, mean |C(h) − 4 C(h / 2)|).

        That is multiplied by the number of such steps in the span, up to SHARING_STEPS, and the
        loss at any bound is added. The noise is the difference between two independent cubatures,
        over √2. The points are (d, PROBED_BLOCKS · BLOCK).
        """
        model, tolerance = self.model, self.settings.evolve.step_tolerance
        typed, rank = model.dtype.type, len(model.process.noisy)
        rules = [(block, Cubature.drawn(model, rng)) for block in np.hsplit(y, PROBED_BLOCKS)]

        def split(h: float, share: float) -> np.ndarray:
            return np.hstack([step(now, own, typed(h), rule, typed(share)) for own, rule in rules])

        early, even, late = (split(h, share) for share in (0, 0.5, 1))
        size = max(_root_mean_square(even), 1e-300)
        # Strang's error has the terms [A, [A, D]] and [D, [D, A]]. The first is the curvature in
        # the share. The second is seen in how far the commutator early − late departs from h².
        departure = early - late - 4 * (split(h / 2, 0) - split(h / 2, 1))
        error = SPLITTING_FACTOR * max(_mean_size((early + late) / 2 - even), _mean_size(departure))
        error *= min(self.span / h, SHARING_STEPS)
        if self.pde.bounds:
            within = replace(now, time=typed(self.weights.time + h)).bounded(y, even)
            error += BOUND_LOSS * _mean_size(within - even)
        commutes = max(error, _mean_size(early - late)) < NEGLIGIBLE * tolerance * size
        exact = commutes and model.process.constant_volatility is not None

        noise = _root_mean_square(stepped(now, y, h, 1, rng) - even) / math.sqrt(2) / size
        wanted = np.nan_to_num(np.ceil((noise / (NOISE * tolerance)) ** 2))
        repeats = max(int(min(wanted, MOST_DIRECTIONS // max(rank, LEAST_DIRECTIONS))), 1)
        before = np.hstack([values_at(now, own) for own, _ in rules])
        change = max(_root_mean_square(even - before), size * h / self.span)
        return Probe(error / size, not exact, repeats, change)

    def _estimate(self, passed: int) -> float:
        model, kept = self.model, self.kept
        stages = [
            Stage(kept.state(model, index).typed(model.dtype), repeats, doubles)
            for index, (repeats, doubles) in enumerate(zip(kept.repeats, kept.doubles, strict=True))
        ]
        rng = stream(self.settings.seed, "mlp paths estimate", len(stages))
        most = round(CHECKED_SHARE * self.count / BLOCK)
        enough = self.settings.evolve.step_tolerance if passed < ESTIMATES else 0.0
        found = error_in_box(stages, enough, most, rng)
        return found if math.isfinite(found) else 1.0


def _root_mean_square(values: Values) -> float:
    return math.sqrt(np.mean(np.asarray(values, float) ** 2))


def _mean_size(values: Values) -> float:
    return float(np.mean(np.abs(np.asarray(values, float))))


@jax.jit(static_argnums=0)
def _inputs(model: Model, y: Array, flow: Array) -> Array:
    """The network's inputs as rows, (n, inputs)."""
    return model.inputs(y, flow).T
