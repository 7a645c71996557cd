"""The solution as a file shows it: on a grid, on slices, at probes, and by its marginals."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from nivp.ansatz.measures.base import Measures, Moments
from nivp.ansatz.measures.region import inside
from nivp.config.schema import Output
from nivp.problem.model import Pde
from nivp.problem.parts import distributions
from nivp.sampling.quadrature import GRID_DIMENSIONS
from nivp.solver.snapshot import Snapshot
from nivp.stages.measures import named_integrals
from nivp.stages.zoom import add_zooms, default_slices
from nivp.store.fields import FieldFile
from nivp.store.netcdf import Dataset

# Nodes along an axis in 1, 2, 3 and more dimensions. They are odd, so that the middle is one.
NODES = (1025, 129, 49, 65)
PREVIEW_NODES = (257, 65, 25, 33)
FILLED = 0.8  # of an even density's variance, from which on a field fills an axis


def preview(pde: Pde, snapshots: Sequence[Snapshot], title: str) -> Dataset:
    """A coarse view that takes no notice of `output`, so that changing that re-runs no solver."""
    count = PREVIEW_NODES[min(pde.dimension, len(NODES)) - 1]
    views = Views(pde, snapshots, count, title)
    if pde.dimension <= GRID_DIMENSIONS:
        views.add_grid()
    else:
        first = distributions(pde.fields)[0]
        centres = [each.measures(rough=True).moments(first)[0] for each in snapshots]
        views.add_slice(0, (0, 1), np.array(centres))
    return views.file.dataset


def full(
    pde: Pde,
    snapshots: Sequence[Snapshot],
    output: Output,
    title: str,
    tell: Callable[[float, Mapping[str, float]], object] = lambda done, figures: None,
) -> tuple[Dataset, list[dict]]:
    """All that `output` asks for, and the integrals at each time. `tell` hears of the progress."""
    views = Views(pde, snapshots, output.grid or {}, title)
    sampled = pde.dimension > GRID_DIMENSIONS
    integrals, summaries, summarised = [], [], distributions(pde.fields)
    if sampled or pde.integrals or pde.positive:
        for measures in (snapshot.measures() for snapshot in snapshots):
            integrals.append(named_integrals(measures, pde))
            tell(len(integrals) / (len(snapshots) + 1), {"t": pde.user_time(measures.reader.time)})
            if sampled:
                summaries.append({name: views.summary(measures, name) for name in summarised})
    if sampled:
        for name in summarised:
            views.add_summary(name, [summary[name] for summary in summaries])
    else:
        views.add_grid()
    for number, fixed in enumerate(output.slices):
        views.add_fixed_slice(number, fixed)
    if sampled and not output.slices:
        centres = np.array([_centre(pde, *summary[summarised[0]][:2]) for summary in summaries])
        for number, free in enumerate(default_slices(pde.dimension)):
            views.add_slice(number, free, centres)

    @cache
    def moments(index: int) -> Moments:
        if not sampled:
            return snapshots[index].measures().moments(summarised[0])
        means, variances, *_ = summaries[index][summarised[0]]
        return means, variances

    if pde.dimension > 1 and not output.slices:
        add_zooms(views.file, snapshots, moments)
    if output.probes:
        views.add_probes(np.array(output.probes))
    return views.file.dataset, integrals


def _centre(pde: Pde, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The point that slices pass: the mean, to the digits that matter beside the spread.

    Along an axis that the field fills, as a price does, it is the middle of the box.
    """
    low, high = np.array([(axis.low, axis.high) for axis in pde.axes]).T
    unit = 10 ** np.floor(np.log10(np.sqrt(variances) / 5 + 1e-300))
    fills = variances > FILLED * (high - low) ** 2 / 12
    return np.where(fills, (low + high) / 2, np.round(means / unit) * unit + 0.0)


def marginal_axes(dimension: int) -> list[tuple[int, ...]]:
    """Each axis, and then up to six pairs: neighbours, and axes half the list apart, as a position
    and its velocity are."""
    half, last = dimension // 2, dimension - 1
    pairs = [(0, 1), (0, half), (1, half + 1), (half, half + 1), (last - 1, last), (0, last)]
    chosen = combinations(range(dimension), 2) if dimension == 4 else sorted(set(pairs))
    return [*((k,) for k in range(dimension)), *chosen]


class Views:
    def __init__(
        self, pde: Pde, snapshots: Sequence[Snapshot], grid: int | Mapping[str, int], title: str
    ) -> None:
        self.pde, self.snapshots = pde, snapshots
        self.file = FieldFile(pde, [snapshot.time for snapshot in snapshots], title)
        default = NODES[min(pde.dimension, len(NODES)) - 1]
        self.nodes = [
            np.linspace(a.low, a.high, grid if isinstance(grid, int) else grid.get(a.name, default))
            for a in pde.axes
        ]

    def add_grid(self) -> None:
        rows = [snapshot.on_grid(self.nodes) for snapshot in self.snapshots]
        if self.pde.region:
            kept = inside(self.pde.region, self.pde.axes, np.ix_(*self.nodes))
            rows = [{name: np.where(kept, v, np.nan) for name, v in row.items()} for row in rows]
        self._add("", range(self.pde.dimension), rows, view="grid")

    def add_fixed_slice(self, number: int, fixed: Mapping[str, float]) -> None:
        axes = self.pde.axes
        free = tuple(k for k, axis in enumerate(axes) if axis.name not in fixed)
        point = [fixed.get(axis.name, (axis.low + axis.high) / 2) for axis in axes]
        self.add_slice(number, free, np.tile(point, (len(self.snapshots), 1)))

    def add_slice(self, number: int, free: tuple[int, ...], through: np.ndarray) -> None:
        """`through` has a point of the slice for each time."""
        rows = []
        for snapshot, point in zip(self.snapshots, through, strict=True):
            lines = {k: self.nodes[k] for k in free}
            rows.append(snapshot.measures(rough=True).section(point, lines))
        self._add(f"slice_{number}", free, rows, view="slice", slice=np.int32(number))
        self.file.add(
            f"slice_{number}_point",
            (self.file.time, self.file.component()),
            through,
            long_name=f"a point of slice {number}",
            units=self.file.length_units(),
            view="slice_point",
            slice=np.int32(number),
        )

    def add_probes(self, points: np.ndarray) -> None:
        file, probe = self.file, self.file.name("probe")
        rows = [snapshot.values(points) for snapshot in self.snapshots]
        for name in self.pde.outputs:
            file.add_field(name, "probe", [probe], [row[name] for row in rows], view="probe")
        file.add(
            "probe_point",
            (probe, file.component()),
            points,
            long_name="the probes",
            units=file.length_units(),
            view="probe_point",
        )

    def summary(self, measures: Measures, field: str) -> list[np.ndarray]:
        """The mean, the variance, and the marginal for each of `marginal_axes`."""
        grids = [{k: self.nodes[k] for k in kept} for kept in marginal_axes(self.pde.dimension)]
        marginals = [measures.cell_marginal(field, lines) for lines in grids]
        return [*measures.moments(field), *marginals]

    def add_summary(self, field: str, rows: Sequence[Sequence[np.ndarray]]) -> None:
        file, (means, variances, *marginals) = self.file, zip(*rows, strict=True)
        length = file.length_units()
        for view, values, units in (
            ("mean", means, length),
            ("variance", variances, length and f"({length})^2"),
        ):
            about = {"long_name": f"{view} of each coordinate under |{field}|", "units": units}
            file.add_field(field, view, [file.component()], values, view=view, **about)
        for kept, values in zip(marginal_axes(self.pde.dimension), marginals, strict=True):
            names = [self.pde.axes[k].name for k in kept]
            others = [other.name for other in self.pde.axes if other.name not in names]
            factors = [self.pde.units.get(name) for name in (field, *others)]
            file.add_field(
                field,
                "_".join(["marginal", *names]),
                [file.axis(k, self.nodes[k]) for k in kept],
                values,
                long_name=f"{field} integrated over all axes but {' and '.join(names)}",
                units=" ".join(f"({each})" for each in factors) if all(factors) else None,
                view="marginal" if len(kept) == 1 else "pair_marginal",
                coordinate=names[0] if len(kept) == 1 else None,
            )

    def _add(
        self, suffix: str, axes: Sequence[int], rows: list[dict[str, np.ndarray]], **about: object
    ) -> None:
        dimensions = [self.file.axis(k, self.nodes[k]) for k in axes]
        for name in self.pde.outputs:
            self.file.add_field(name, suffix, dimensions, [row[name] for row in rows], **about)
