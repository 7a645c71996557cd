"""A netCDF dataset in a problem's own names and units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nivp.problem.model import Pde
from nivp.problem.parts import owner
from nivp.store.netcdf import Dataset, Variable, legal_name

# To CF software, a dimension with one of these names is a date or a place on the Earth.
EARTHLY = ("time", "lat", "latitude", "lon", "longitude", "height", "depth", "altitude", "pressure")


def solver_field(variable: Variable, fields: Sequence[str]) -> str:
    """Which of a Pde's fields a variable was made from."""
    about = variable.attributes["field"], variable.attributes.get("part")
    return next((name for name in fields if owner(name) == about), about[0])


def _stem(field: str) -> str:
    """psi_real for real(psi)."""
    return "_".join(filter(None, owner(field)))


class FieldFile:
    """Builds a dataset. The problem's names have first claim on the file's names."""

    def __init__(self, pde: Pde, times: Sequence[float] | np.ndarray, title: str) -> None:
        self.pde = pde
        self.dataset = Dataset(attributes={"title": title, "equations": "\n".join(pde.equations)})
        self._names: dict[tuple[str, str], str] = {}
        self.time = self.name("t")
        own = [axis.name for axis in pde.axes] + list(map(_stem, pde.outputs))
        for name in sorted(own, key=lambda name: name != legal_name(name)):
            self.name(name, "problem")
        times = np.asarray(times, float)
        self.dataset.add(self.time, (self.time,), times, long_name="t", units=pde.units.get("t"))

    def name(self, wanted: str, owner: str = "file") -> str:
        """A legal name for a variable or a dimension, which nothing else in the file has."""
        if (wanted, owner) not in self._names:
            name, taken = legal_name(wanted), set(self._names.values())
            if any(axis.name == wanted for axis in self.pde.axes):
                taken.update(EARTHLY)
            while name in taken:
                name += "_"
            self._names[wanted, owner] = name
        return self._names[wanted, owner]

    def axis(self, index: int, nodes: np.ndarray) -> str:
        """The dimension of an axis, with its coordinate variable."""
        own = self.pde.axes[index].name
        name = self.name(own, "problem")
        self.dataset.add(
            name, (name,), nodes, long_name=own, units=self.pde.units.get(own), coordinate=own
        )
        return name

    def component(self) -> str:
        """The dimension that runs over the axes, with their names."""
        dimension, names = self.name("component"), [axis.name for axis in self.pde.axes]
        self.dataset.add(self.name("component_name"), (dimension,), names, long_name="axis")
        return dimension

    def add_field(
        self, field: str, suffix: str, dimensions: Sequence[str], values: Any, **attributes: Any
    ) -> None:
        """A variable over time and `dimensions`, by default with the field's name and units."""
        stem, (whole, part) = _stem(field), owner(field)
        name = self.name(f"{stem}_{suffix}", field + "'s") if suffix else self.name(stem, "problem")
        own = {"long_name": field, "units": self.pde.units.get(whole), "field": whole, "part": part}
        self._add(name, (self.time, *dimensions), values, own | attributes)

    def add(self, name: str, dimensions: Sequence[str], values: Any, **attributes: Any) -> None:
        self._add(self.name(name), tuple(dimensions), values, attributes)

    def length_units(self) -> str | None:
        """The units of the axes, if they all have the same."""
        units = {self.pde.units.get(axis.name) for axis in self.pde.axes}
        return units.pop() if len(units) == 1 else None

    def _add(
        self, name: str, dimensions: tuple[str, ...], values: Any, attributes: dict[str, Any]
    ) -> None:
        if self._names.get(("component", "file")) in dimensions:
            attributes = attributes | {"coordinates": self.name("component_name")}
        self.dataset.add(name, dimensions, values, **attributes)
