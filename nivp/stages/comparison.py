"""The reference at the places where solution.nc has the solution."""

import numpy as np

from nivp.ansatz.measures.base import spread
from nivp.problem.model import Pde
from nivp.reference.pointwise import formulas_at
from nivp.reference.result import Reference
from nivp.reference.solve import affordable_values, reference_at
from nivp.reference.stencils import along, regridding
from nivp.sampling.quadrature import grid_points
from nivp.stages.zoom import wrapped
from nivp.store.fields import solver_field
from nivp.store.netcdf import Dataset, Variable


def reference_like(solution: Dataset, pde: Pde, reference: Reference) -> Dataset:
    """The solution's dataset, with the reference's values for its own."""
    like = Dataset(attributes={"title": "The reference", "equations": "\n".join(pde.equations)})
    groups: dict[tuple[str, int | None], dict[str, Variable]] = {}
    for name, variable in solution.variables.items():
        about = variable.attributes
        if "field" not in about:
            like.variables[name] = variable
        elif about["view"] in ("grid", "slice", "zoom", "probe") and reference.values:
            like.add(name, variable.dimensions, np.full_like(variable.values, np.nan), **about)
            group = groups.setdefault((about["view"], about.get("slice", about.get("zoom"))), {})
            group[solver_field(variable, pde.fields)] = like.variables[name]
    budget = affordable_values(pde, reference)
    for group in sorted(groups.values(), key=lambda group: _turn(group[pde.fields[0]])):
        first = group[pde.fields[0]]
        for index in reversed(range(len(reference.times))):
            if first.values[index].size > budget:
                break
            budget -= first.values[index].size
            for name, values in _values(solution, first, index, pde, reference).items():
                group[name].values[index] = values.reshape(first.values.shape[1:])
    return like


def _turn(variable: Variable) -> tuple[int, bool, int]:
    """Lines come before planes, and the zooms, which the report shows, before the slices."""
    return variable.values.ndim, variable.attributes["view"] != "zoom", variable.values.size


def _values(
    solution: Dataset, variable: Variable, index: int, pde: Pde, reference: Reference
) -> dict[str, np.ndarray]:
    view = variable.attributes["view"]
    if view == "probe":
        return reference_at(pde, reference, solution.find(view="probe_point")[0].values, [index])
    names = [axis.name for axis in pde.axes]
    if view == "zoom":
        windows = {names.index(w.attributes["of"]): w for w in solution.coordinates_of(variable)}
        lines = {k: wrapped(pde.axes[k], w.values[index]) for k, w in windows.items()}
        centre = solution.find(view="zoom_point")[0].values[index]
        return reference_at(pde, reference, spread(centre, lines), [index])
    coordinates = [solution.variables[name] for name in variable.dimensions[1:]]
    lines = {names.index(each.attributes["coordinate"]): each.values for each in coordinates}
    if view == "grid" and reference.kind == "finite_difference":
        return _regridded(pde, reference, index, list(lines.values()))
    point = np.zeros(pde.dimension)
    if view == "slice":
        [points] = solution.find(view="slice_point", slice=variable.attributes["slice"])
        point = points.values[index]
    return reference_at(pde, reference, spread(point, lines), [index])


def _regridded(
    pde: Pde, reference: Reference, index: int, nodes: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """Axis by axis, which in three dimensions is far faster than point by point."""
    assert reference.grid is not None
    found = {name: values[index] for name, values in reference.values.items()}
    for axis, matrix in enumerate(regridding(pde.axes, reference.grid, nodes)):
        found = {name: along(matrix, values, axis) for name, values in found.items()}
    if reference.times[index] == pde.start:  # interpolation would ring around a jump or a kink
        found |= formulas_at(pde.initial, grid_points(nodes), pde.start)
    return found
