"""The box and the time span."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.inputs.normal_form import is_steady
from nivp.problem.language.scope import Scope
from nivp.problem.language.tensors import whole
from nivp.problem.messages import at, quoted
from nivp.problem.model import Axis, Region

_BACKWARD = " To go backward from a final value, let the times rise and give it under `terminal`."


@dataclass(frozen=True)
class Domain:
    axes: tuple[Axis, ...]
    coordinates: dict[str, int | list[int]]  # the axis of each name, or the axes of a vector
    region: Region | None = None

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    def indices(self, name: str) -> list[int]:
        """The axes that a coordinate or a component stands for; none if it is neither."""
        found = self.coordinates.get(name, [i for i, a in enumerate(self.axes) if a.name == name])
        return [found] if isinstance(found, int) else found


def read_domain(resolved: Mapping[str, Any]) -> Domain:
    scope = Scope(resolved.get("constants"))
    axes: list[Axis] = []
    coordinates: dict[str, int | list[int]] = {}
    for name, entry in resolved["domain"].items():
        with at(f"domain.{name}"):
            if name in ("t", "time"):
                raise InputError("time is not an axis of the box. Give it as `time: [start, end]`.")
            low, high = _interval(entry.get("range"), scope, "[low, high]")
            if "size" in entry:
                size = whole(scope.read(entry["size"]), "size", 1, limits.DIMENSION)
                coordinates[name] = list(range(len(axes), len(axes) + size))
                axes += [Axis(f"{name}{index}", low, high) for index in range(size)]
            else:
                coordinates[name] = len(axes)
                axes.append(Axis(name, low, high))
            if len(axes) > limits.DIMENSION:
                raise InputError(f"the box is beyond the limit of {limits.DIMENSION} dimensions.")
            if len({axis.name for axis in axes}) < len(axes):
                raise InputError("a vector's component and another axis share a name. Rename one.")
    return Domain(tuple(axes), coordinates)


def read_span(resolved: Mapping[str, Any]) -> tuple[float, float]:
    """The user's start and end. A steady problem has a nominal span, which its solver ends at 0."""
    time = resolved["time"]
    if is_steady(resolved):
        return (0.0, 1.0) if "terminal" in resolved else (-1.0, 0.0)
    with at("time"):
        pair = time if isinstance(time, list) else [0, time]
        scope = Scope(resolved.get("constants"))
        return _interval(pair, scope, "the end, or [start, end]", _BACKWARD)


def _interval(pair: Any, scope: Scope, form: str, if_falling: str = "") -> tuple[float, float]:
    if not isinstance(pair, list) or len(pair) != 2:
        comma = " Decimals need a point, not a comma." * (isinstance(pair, list) and len(pair) > 2)
        raise InputError(f"expected {form}, but found {quoted(pair)}.{comma}")
    low, high = map(scope.number, pair)
    if not low < high:
        hint = if_falling * (high < low)
        raise InputError(f"the span from {low:g} to {high:g} is empty. End above the start.{hint}")
    if not 1e-12 * max(abs(low), abs(high), 1e-88) < high - low < 1e100:
        raise InputError(
            f"the span from {low!r} to {high!r} cannot be resolved in double precision. "
            "Shift the origin or change the units."
        )
    return low, high
