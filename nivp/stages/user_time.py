"""Results of a terminal problem, which is solved in the time s = -t, in the user's own time."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from nivp.errors import SolverError
from nivp.problem.model import Pde
from nivp.problem.parts import DENSITY, owners
from nivp.progress import Monitor, Tree
from nivp.store.netcdf import Dataset

_MOMENT = re.compile(r"\bt = (-?)([0-9.]+(e[-+][0-9]+)?)")
_SERIES = ("residual", "error_estimate", "ranks_by_time")
_UNSIGNED_VIEWS = ("mean", "variance", "standard_error")


def retimed(pde: Pde, text: str) -> str:
    """A sentence of the solver or a reference. Those name a time only as `t = NUMBER`."""

    def negated(match: re.Match[str]) -> str:
        return "t = " + "-" * (not match[1] and bool(match[2].strip("0."))) + match[2]

    return _MOMENT.sub(negated, text) if pde.backward else text


@contextmanager
def reported(pde: Pde, monitor: Monitor) -> Iterator[Monitor]:
    """The monitor to hand to a computation, so that its figures, notes and failure are retimed."""
    try:
        yield _Retiming(pde, monitor) if pde.backward else monitor
    except SolverError as error:
        error.args = (retimed(pde, str(error)),)
        raise


class _Retiming(Monitor):
    def __init__(self, pde: Pde, outer: Monitor) -> None:
        self.pde, self.outer = pde, outer

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        times = {key: self.pde.user_time(figures[key]) for key in ("time", "t") if key in figures}
        self.outer.step(done, {**figures, **times}, progress)

    def note(self, message: str) -> None:
        self.outer.note(retimed(self.pde, message))


def turned(pde: Pde, dataset: Dataset) -> Dataset:
    """A dataset in the solver's time as one in the user's, or the reverse."""
    if not pde.backward:
        return dataset
    names = ["t"] if "t" in dataset.variables else ["step_time", "restart_time"]
    clocks = {name: dataset.variables[name] for name in names}
    timelines = {variable.dimensions[0] for variable in clocks.values()}
    velocities, found = owners(pde.velocities.values()), {}
    for name, variable in dataset.variables.items():
        about, values = variable.attributes, variable.values
        signed = about.get("view") not in _UNSIGNED_VIEWS and about.get("part") != DENSITY
        if name in clocks or (signed and about.get("field") in velocities):
            values = 0.0 - values
        timed = not timelines.isdisjoint(variable.dimensions[:1])
        found[name] = replace(variable, values=np.array(values[::-1]) if timed else values)
    return replace(dataset, variables=found)


def turned_metrics(pde: Pde, metrics: Tree) -> Tree:
    if not pde.backward:
        return metrics

    def backward(series: Tree | None) -> Tree | None:
        return series and {k: v[::-1] if isinstance(v, list) else v for k, v in series.items()}

    return metrics | {
        "times": [pde.user_time(t) for t in metrics["times"][::-1]],
        "error": backward(metrics["error"]),
        **{key: metrics[key][::-1] for key in _SERIES if key in metrics},
        "restarts": [r | {"time": pde.user_time(r["time"])} for r in metrics["restarts"][::-1]],
        "integrals": {name: backward(each) for name, each in metrics["integrals"].items()},
        "backward": True,
    }
