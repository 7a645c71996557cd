"""What each network is asked to learn, scaled to order one."""

import numpy as np

from nivp.ansatz.mlp import linearisation, samples
from nivp.ansatz.mlp.fields import Equation
from nivp.ansatz.scales import OFFSET_DEVIATIONS, field_scales
from nivp.boundary.conditions import describe
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings

PROBES = 8192  # points on which a field's scales are measured
TIMES = 5  # at which the rate of a constant field is tried
CONSTANT = 1e-4  # a field counts as constant if it varies by less than this and `fit.tolerance`
WIDEST = 1.5  # of a scaled coordinate in a margin: the paper's embedding repeats itself beyond 2


def bare_layout(pde: Pde, settings: Settings, region: Proposal) -> Tree:
    """A layout that has the architecture and the boundary conditions, and is not yet scaled."""
    unscaled = {"level": 0.0, "scale": 1.0, "anchor": None}
    network, count, box = settings.network, settings.fit.samples, Proposal.uniform(pde.axes)
    reach = np.maximum(region.high - box.centre, box.centre - region.low) / (box.high - box.centre)
    return {
        "width": network.width,
        "depth": network.depth,
        "activation": network.activation,
        "octaves": network.octaves if network.embedding else None,
        "stretch": np.maximum(reach / WIDEST, 1.0) if network.embedding else 1.0,
        "waves": linearisation.waves(pde, count) if network.linearised else None,
        "logarithm": network.linearised and not network.walls and linearisation.has_logarithms(pde),
        "fields": [
            {"name": name, "sides": describe(pde, name, network.walls)} | unscaled
            for name in pde.fields
        ],
    } | ({"region": True} if pde.region else {})


def locate(source: Equation, proposal: Proposal, rng: np.random.Generator) -> Proposal:
    """A proposal that follows the fields, each measured from its median and against its peak."""
    first = source.read(proposal.sample(PROBES, rng)[0])[0]
    middle = np.median(first, axis=0)
    offsets = np.where(np.abs(middle) > OFFSET_DEVIATIONS * first.std(axis=0), middle, 0)
    peaks = np.maximum(np.abs(first - offsets).max(axis=0), np.finfo(float).tiny)
    peaks = np.where(np.ptp(first, axis=0) > 0, peaks / peaks.max(), 1)

    def log_size(points: np.ndarray) -> np.ndarray:
        sizes = np.log(np.abs(source.read(points)[0] - offsets) / peaks)
        for k, name in enumerate(source.pde.fields):  # far from a narrow bump, the values underflow
            if name in source.pde.log_initial and source.t == source.pde.start and not offsets[k]:
                exact = source.pde.log_initial[name](list(points.T), source.t, np)
                sizes[:, k] = exact - np.log(peaks[k])
        return sizes.max(axis=1)

    return proposal.located(log_size, rng)


def scaled_layout(
    source: Equation, layout: Tree, proposal: Proposal, settings: Settings
) -> tuple[Tree, list[Tree | None]]:
    """The layout with each field's scales, and what to learn for those that are constant.

    Such a field's network learns the shape of its rate instead, `rate * span` at `time`, so that
    the field can move off in the right direction. That time and span are called its lesson.

    Returns:
        The layout, and for each field its lesson, or None if it is not constant.
    """
    pde = source.pde
    rng = stream(settings.seed, "mlp scales")
    points, weights = samples.within(proposal, pde).sample(PROBES, rng)
    weights /= weights.sum()
    values, lifts, factors, _ = source.read(points)
    if source.params is None:
        offsets, sizes = field_scales(pde, list(points.T), weights)
        if pde.region:  # its edge may hold a field far from where it starts
            sizes = np.maximum(sizes, np.sqrt(weights @ (lifts - values) ** 2))
    else:  # the offsets stay, and the sizes are taken as they now stand
        offsets, sizes = (np.array([e[k] for e in layout["fields"]]) for k in ("offset", "size"))
        sizes = np.maximum(np.sqrt(weights @ (values - offsets) ** 2), samples.LEAST_SIZE * sizes)
    entries, lessons = [], []
    for k, entry in enumerate(layout["fields"]):
        factor, rest = factors[:, k], values[:, k] - lifts[:, k]
        if layout.get("logarithm"):
            scale = _amplitude(rest, factor, weights)
            flat = _rms(rest - scale * factor, weights) <= 1e-12 * sizes[k]
            entries.append(entry | {"scale": scale, "offset": 0.0, "size": _rms(rest, weights)})
            lessons.append(_rate_target(source, k, points, weights, sizes)[0] if flat else None)
            continue
        level = float(weights @ (factor * rest) / (weights @ factor**2))
        if abs(level) * _rms(factor, weights) <= OFFSET_DEVIATIONS * _rms(
            rest - level * factor, weights
        ):
            level = 0.0
        rest, size, lesson = rest - level * factor, sizes[k], None
        if _rms(rest, weights) <= min(settings.fit.tolerance, CONSTANT) * size:
            lesson, rest = _rate_target(source, k, points, weights, sizes)
            if _rms(values[:, k] - offsets[k], weights) < samples.LEAST_SIZE * size:
                size = _rms(rest, weights) or size
        scales = {"level": level, "scale": _amplitude(rest, factor, weights) or float(size)}
        entries.append(entry | scales | {"offset": float(offsets[k]), "size": float(size)})
        lessons.append(lesson)
    return layout | {"fields": entries}, lessons


def _rate_target(
    source: Equation, k: int, points: np.ndarray, weights: np.ndarray, sizes: np.ndarray
) -> tuple[Tree, np.ndarray]:
    """Choose what the network of the constant field k is fitted to.

    Returns:
        The `time` at which its rate is largest and the `span` for which that would act, and the
        product of that rate and span at the points, (n,).
    """
    pde = source.pde
    times = np.linspace(source.t, pde.end, 1 if pde.autonomous else TIMES)
    rate, time = max(
        ((source.read_rates(points, t)[:, k], t) for t in times), key=lambda r: _rms(r[0], weights)
    )
    span = pde.end - pde.start
    for position, velocity in pde.velocities.items():  # a wave turns back after 1/ω
        if velocity == pde.fields[k] and rate.any():
            span = min(span, np.sqrt(sizes[pde.fields.index(position)] / _rms(rate, weights)))
    return {"time": float(time), "span": float(span)}, rate * span


def _rms(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt(weights @ values**2))


def _amplitude(values: np.ndarray, factor: np.ndarray, weights: np.ndarray) -> float:
    """The size of v / factor where the values v are large: about its peak, but less noisy.

    It is rms(v²) / rms(v · factor).
    """
    size = _rms(values, weights)
    if not size:
        return 0.0
    return size * _rms((values / size) ** 2, weights) / _rms(values / size * factor, weights)
