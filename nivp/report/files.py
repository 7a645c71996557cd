"""Reading a run's result files. docs/results.md describes them."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from nivp.problem.messages import abridged
from nivp.problem.parts import DENSITY, PARTS, part_name
from nivp.report.drawing import short
from nivp.store import netcdf, paths
from nivp.store.files import DamagedError, check_version


class Standing(NamedTuple):
    words: str
    style: str


class Results:
    """One finished run. Each file is read when it is first needed."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        self.name = self.folder.absolute().name

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return read_mapping(self.folder / paths.METRICS, json.loads)

    @cached_property
    def config(self) -> dict[str, Any]:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        return read_mapping(self.folder / paths.CONFIG, lambda text: yaml.load(text, loader))

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        variables = netcdf.read(self.folder / paths.DIAGNOSTICS).variables
        return {name: variable.values.astype(float) for name, variable in variables.items()}

    @cached_property
    def solution(self) -> netcdf.Dataset:
        return _with_densities(netcdf.read(self.folder / paths.SOLUTION))

    @cached_property
    def reference(self) -> netcdf.Dataset:
        """At the places of the solution."""
        return _with_densities(netcdf.read(self.folder / paths.fields("score")))

    @property
    def fields(self) -> list[str]:
        """The user's own, then the time derivatives that a second-order equation adds."""
        understood = self.config["understood"]
        return sorted(understood["fields"], key=lambda f: f in understood["velocities"].values())

    @property
    def drawn(self) -> list[str]:
        """The same, with complex fields as their squared moduli and then their two parts."""
        if not any("part" in each.attributes for each in self.solution.variables.values()):
            return self.fields
        shown = [(field, DENSITY) for field in self.fields]
        shown += [(field, part) for field in self.fields for part in PARTS]
        names = [name for field, part in shown for name in (_drawn_as(field, part), field)]
        return [name for name in dict.fromkeys(names) if self.solution.find(field=name)]

    @property
    def final(self) -> int:
        """The index of the time at which solving ends: the first, from a terminal condition."""
        return 0 if self.metrics.get("backward") else -1

    @property
    def steady(self) -> bool:
        """Whether the one saved time is a steady state. The steps' times only lead towards it."""
        return bool(self.config["understood"].get("steady"))

    @property
    def axes(self) -> list[str]:
        return [axis["name"] for axis in self.config["understood"]["axes"]]

    @property
    def standing(self) -> Standing:
        """The verdict in a few words. Older results, and some presets, have no tolerance."""
        met = self.metrics.get("tolerance_met")
        if not self.metrics["trusted"]:
            return Standing("not to be trusted", "bad")
        if met is None:
            return Standing("no tolerance to meet", "fair")
        return Standing("tolerance met", "good") if met else Standing("tolerance not met", "fair")

    @property
    def largest_rank(self) -> int:
        return int(np.max(self.metrics["ranks"]))

    def axis_groups(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The labels of each coordinate's axes, which a vector has many of, and the first one."""
        axes = self.config["understood"]["axes"]
        for _, group in groupby(axes, lambda a: a | {"name": a["name"].rstrip("0123456789")}):
            alike = list(group)
            yield abridged([self.label(axis["name"]) for axis in alike]), alike[0]

    def label(self, name: str) -> str:
        """A field, an axis or t, with its unit."""
        unit = self.config["understood"]["units"].get(name)
        return f"{name} [{unit}]" if unit else name

    def moment(self, time: float) -> str:
        if self.steady:
            return "steady state"
        unit = self.config["understood"]["units"].get("t", "")
        return f"t = {short(time, 6)} {unit}".strip()

    def when(self, time: float) -> str:
        return "in the steady state" if self.steady else f"at {self.moment(time)}"

    def error(self) -> np.ndarray:
        """Of the worst field at each saved time; NaN where there is none.

        The u_t of a second-order equation passes through zero, so its relative error says little.
        """
        understood = self.config["understood"]
        passing = [*understood["velocities"].values(), *understood.get("potentials", [])]
        errors = self.metrics["error"] or {}
        series = [np.array(errors[name], float) for name in errors if name not in passing]
        return np.fmax.reduce([np.full(len(self.metrics["times"]), np.nan), *series])

    def restarts(self, kept: bool = True) -> list[float]:
        return [each["time"] for each in self.metrics["restarts"] if bool(each["kept"]) == kept]

    def seconds(self) -> float:
        return float(sum(self.metrics["seconds"].values()))


def _drawn_as(field: str, part: str) -> str:
    return f"|{field}|²" if part == DENSITY else part_name(field, part)


def _with_densities(dataset: netcdf.Dataset) -> netcdf.Dataset:
    """With each part of a complex field, and its squared modulus, as a field of its own."""
    for real, imag in zip(*(dataset.find(part=part) for part in PARTS), strict=True):
        squares, about = real.values**2 + imag.values**2, real.attributes | {"part": DENSITY}
        dataset.add(f"|{len(dataset.variables)}|", real.dimensions, squares, **about)
    for about in (variable.attributes for variable in dataset.variables.values()):
        if "part" in about:
            about["field"] = _drawn_as(about["field"], about["part"])
    return dataset


def read_mapping(path: Path, parse: Callable[[bytes], Any]) -> dict[str, Any]:
    try:
        content = parse(path.read_bytes())
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise DamagedError(path, getattr(error, "strerror", "it cannot be parsed")) from None
    check_version(path, content.get("format_version") if isinstance(content, dict) else None)
    return dict(content)
