"""The reference job, and its file."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from nivp.errors import SolverError
from nivp.problem.model import Pde
from nivp.reference.result import NotConverged, Reference
from nivp.reference.solve import solve_reference
from nivp.stages.user_time import reported, retimed, turned
from nivp.stages.work import Work
from nivp.store import netcdf, paths
from nivp.store.fields import FieldFile, solver_field


def reference(work: Work) -> str:
    settings = work.run.reference.model_dump()
    times = work.run.for_solver(work.run.times)
    try:
        with reported(work.pde, work) as monitor:
            result = solve_reference(
                work.pde, times, **settings, monitor=monitor, resume=work.resume()
            )
        result = replace(result, dropped=result.dropped and retimed(work.pde, result.dropped))
    except SolverError as failure:  # the solution still has its estimate, and gets its report
        converged = not isinstance(failure, NotConverged)
        result = Reference("none", np.array(times), dropped=str(failure), converged=converged)
        work.note(f"WARNING: {result.dropped}")
    netcdf.write(
        work.output(paths.REFERENCE),
        turned(work.pde, as_dataset(work.pde, result)),
        work.job.fingerprint,
    )
    return result.kind + (f"  own error {result.own_error:.1e}" if result.own_error else "")


def as_dataset(pde: Pde, result: Reference) -> netcdf.Dataset:
    file = FieldFile(pde, result.times, "The reference solution")
    file.dataset.attributes |= {
        "kind": result.kind,
        "settings": json.dumps(result.settings, default=lambda value: value.tolist()),
        **({} if result.own_error is None else {"own_error": float(result.own_error)}),
        **({} if result.dropped is None else {"dropped": result.dropped}),
    }
    if not result.converged:
        file.dataset.attributes["converged"] = "no"
    if result.own_errors is not None:
        about = {"long_name": "the reference's own relative error", "view": "own_error"}
        file.add("own_error", [file.time], result.own_errors, units="1", **about)
    if result.weights is None:
        return file.dataset
    if result.grid is not None:
        view, dimensions = "grid", [file.axis(k, nodes) for k, nodes in enumerate(result.grid)]
        weighed = dimensions
    else:
        view, dimensions = "points", [file.name("sample")]
        weighed = [file.time, *dimensions]
        named = {"long_name": "the points", "units": file.length_units(), "view": "point"}
        file.add("point", [*weighed, file.component()], result.points, **named)
    file.add("weight", weighed, result.weights, long_name="weight", units="1", view="weight")
    for name, values in result.values.items():
        file.add_field(name, "", dimensions, values, view=view)
    for name, values in (result.standard_error or {}).items():
        about = {"long_name": f"standard error of {name}", "view": "standard_error"}
        file.add_field(name, "standard_error", dimensions, values, **about)
    return file.dataset


def read_reference(path: Path, fingerprint: str, pde: Pde | None = None) -> Reference:
    """With `pde`, in its time and by its fields."""
    dataset = netcdf.read(path, fingerprint)
    dataset = turned(pde, dataset) if pde else dataset

    def by_field(view: str) -> dict[str, np.ndarray]:
        return {
            solver_field(each, pde.fields if pde else ()): each.values
            for each in dataset.find(view=view)
        }

    weight, point, own_errors = (
        next(iter(dataset.find(view=view)), None) for view in ("weight", "point", "own_error")
    )
    on_grid = weight is not None and point is None
    return Reference(
        kind=dataset.attributes["kind"],
        times=dataset.variables["t"].values,
        own_error=dataset.attributes.get("own_error"),
        settings=json.loads(dataset.attributes["settings"]),
        grid=(
            tuple(dataset.variables[name].values for name in weight.dimensions)
            if weight and on_grid
            else None
        ),
        points=point.values if point else None,
        weights=weight.values if weight else None,
        values=by_field("grid" if on_grid else "points"),
        standard_error=by_field("standard_error") or None,
        dropped=dataset.attributes.get("dropped"),
        converged=dataset.attributes.get("converged") != "no",
        own_errors=own_errors.values if own_errors else None,
    )
