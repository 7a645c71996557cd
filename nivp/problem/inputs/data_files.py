"""Reads a grid of values from a netCDF or .npy file."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.inputs import units
from nivp.problem.messages import quoted, unknown
from nivp.problem.model import Axis, Pde
from nivp.problem.parts import owner


class Grid(NamedTuple):
    nodes: list[np.ndarray]  # of each axis
    values: np.ndarray
    notes: list[str]  # on what had to be assumed


def read_grid(file: str, variable: str | None, field: str, pde: Pde) -> Grid:
    """A grid whose axes are those of the box, in their order."""
    path = Path(file)
    if not path.is_file():
        raise InputError(f"there is no file {path}. Paths are relative to the config file.")
    if pde.dimension > limits.GRID_DIMENSION:
        raise InputError(
            f"a data file is beyond the limit of {limits.GRID_DIMENSION} dimensions. "
            "Write it as a formula."
        )
    try:
        if path.suffix.lower() != ".npy":
            return _netcdf(path, variable, field, pde)
        if variable is not None:
            raise InputError("a .npy file holds one array. Remove `variable`.")
        return _npy(path, owner(field)[1], pde)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).partition('. ')[0]}). It must be a netCDF file, "
            "or an array of numbers written by numpy.save."
        ) from None


def _npy(path: Path, part: str | None, pde: Pde) -> Grid:
    stored = np.lib.format.open_memmap(path, mode="r")
    _check_shape(stored.shape, pde)
    values = _numbers(getattr(stored, part) if part else stored, path.name)
    return Grid([_even(a, values, k) for k, a in enumerate(pde.axes)], values, [])


def _netcdf(path: Path, wanted: str | None, field: str, pde: Pde) -> Grid:
    import netCDF4  # slow to import

    notes: list[str] = []
    with netCDF4.Dataset(path) as data:
        chosen, held = _choose_part(data, wanted, field, pde)
        variable = data[chosen]
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        kept = {name: _positions(data, variable, name, pde) for name in sizes if sizes[name] != 1}
        index: dict[str, Any] = dict.fromkeys(sizes, 0) | dict.fromkeys(kept, slice(None))
        for name, positions in list(kept.items()):
            if positions is not None and _is_time(positions, pde):
                index[name] = _start_index(_converted(positions, "t", pde, notes), pde)
                del kept[name]
        _check_shape(tuple(sizes[name] for name in kept), pde)
        known_as = [_axis_of(each, pde) or name for name, each in kept.items()]
        order = _axis_order(known_as, [axis.name for axis in pde.axes])
        values = _numbers(variable[tuple(index.values())], variable.name).transpose(order)
        nodes = []
        for k, (name, positions) in enumerate(list(kept.items())[i] for i in order):
            if positions is None:
                nodes.append(_even(pde.axes[k], values, k))
                notes += _overlooked(data, variable, name, pde.axes[k].name, pde)
            else:
                nodes.append(_converted(positions, pde.axes[k].name, pde, notes))
    return Grid(nodes, held * values, notes)


def _text(variable: Any, attribute: str) -> str:
    return str(variable.getncattr(attribute)).strip() if attribute in variable.ncattrs() else ""


def _choose_part(data: Any, wanted: str | None, name: str, pde: Pde) -> tuple[str, bool]:
    """The variable, and whether it holds this part. A complex field is NAME_real and NAME_imag."""
    field, part = owner(name)
    if part is None:
        return _choose(data, wanted, field, pde), True
    for key, each in data.variables.items():
        own = [_text(each, attribute) for attribute in ("field", "part", "view")]
        if key == f"{wanted or field}_{part}" or own == [wanted or field, part, "grid"]:
            return key, True
    return _choose(data, wanted, field, pde), part == "real"


def _choose(data: Any, wanted: str | None, field: str, pde: Pde) -> str:
    found = {
        n: each for n, each in data.variables.items() if each.ndim and n not in data.dimensions
    }
    if wanted is not None and wanted not in found:
        raise unknown("variable", str(wanted), found)
    # nivp's own results respell some names, and keep the original as an attribute.
    own = [n for n, v in found.items() if (_text(v, "field"), _text(v, "view")) == (field, "grid")]
    if wanted or own or field in found:
        return wanted or (own[0] if own else field)
    keys = ("coordinates", "bounds")
    listed = {n for v in data.variables.values() for key in keys for n in _text(v, key).split()}
    names = [n for n, each in found.items() if n not in listed and not _axis_of(each, pde)]
    if len(names) != 1:
        raise InputError(
            f"the file has no variable {quoted(field)}. Choose one of {', '.join(found) or 'none'} "
            "with {file: FILE, variable: NAME}."
        )
    return names[0]


def _axis_of(variable: Any, pde: Pde) -> str | None:
    """The axis of the box that a variable is named after."""
    if variable is None:
        return None
    name = _text(variable, "coordinate") or variable.name
    axes = {axis.name.lower(): axis.name for axis in pde.axes} | {a.name: a.name for a in pde.axes}
    return axes.get(name) or axes.get(name.lower())


def _positions(data: Any, variable: Any, dimension: str, pde: Pde) -> Any:
    """The variable with a dimension's positions: CF's coordinate variable or an auxiliary one."""
    others = [v for v in data.variables.values() if v is not variable and dimension in v.dimensions]
    others = [v for v in others if v.name not in pde.fields and v.dtype is not str]
    lines, listed = [v for v in others if v.ndim == 1], _text(variable, "coordinates").split()
    own = [v for v in lines if v.name == dimension]
    for candidates in (
        [v for v in own if _axis_of(v, pde)],
        [v for v in lines if _axis_of(v, pde)],
        own,
        [v for v in others if v.name in listed or _axis_of(v, pde)],
    ):
        if len(candidates) > 1 or any(each.ndim > 1 for each in candidates):
            raise InputError(
                f"the positions along {dimension} are {' and '.join(v.name for v in candidates)}, "
                "which is not one line of nodes an axis. Interpolate scattered or curvilinear data "
                "onto a grid, and name each of its coordinates after an axis."
            )
        if candidates:
            return candidates[0]
    return None


def _overlooked(data: Any, variable: Any, dimension: str, axis: str, pde: Pde) -> list[str]:
    """Notes on variables that rise or fall throughout, and so may be the missing positions."""
    return [
        f"The file marks no positions along {axis}, so its nodes are taken to be even. If they are "
        f"in its variable {quoted(name)}, rename that to {axis}."
        for name, each in data.variables.items()
        if each.dimensions == (dimension,)
        and name not in (variable.name, *pde.fields)
        and np.dtype(each.dtype).kind in "fiu"
        and abs(np.sign(np.diff(each[:].astype(float))).sum()) == each.size - 1
    ]


def _is_time(positions: Any, pde: Pde) -> bool:
    named = {positions.name.lower(), positions.dimensions[0].lower()} & {"t", "time"}
    marked = _text(positions, "axis") == "T" or " since " in _text(positions, "units")
    return bool(named or marked) and not _axis_of(positions, pde)


def _converted(positions: Any, axis: str, pde: Pde, notes: list[str]) -> np.ndarray:
    """The positions in the problem's unit of an axis or t, where both units are known."""
    given, wanted = _text(positions, "units"), pde.units.get(axis, "")
    factor = units.factor(given, wanted) if given and wanted else None
    # Time zero is the same in every unit.
    if factor is None and given not in ("", "1") and (pde.start if axis == "t" else wanted):
        stated = f"the problem in {quoted(wanted)}" if wanted else "the problem in no stated unit"
        notes.append(
            f"The file has {axis} in {quoted(given)} and {stated}, so its numbers are taken as "
            "they stand. Check `units`."
        )
    return (factor or 1.0) * _numbers(positions[:], positions.name)


def _start_index(times: np.ndarray, pde: Pde) -> int:
    start = pde.user_time(pde.start)
    index = int(np.argmin(np.abs(times - start)))
    if abs(times[index] - start) > 1e-6 * (pde.end - pde.start):
        raise InputError(
            f"the file holds times from {times.min():g} to {times.max():g}, but not the "
            f"{'end' if pde.backward else 'start'}, {start:g}. Give one of them in "
            "`time: [start, end]`."
        )
    return index


def _axis_order(dimensions: list[str], axes: list[str]) -> list[int]:
    for spelling in (str, str.lower):
        have, want = (list(map(spelling, names)) for names in (dimensions, axes))
        if len(set(have)) == len(have) and set(have) == set(want):
            return [have.index(name) for name in want]
    if len(axes) > 1:
        raise InputError(
            f"the file's dimensions are {', '.join(dimensions)}, but the axes are "
            f"{', '.join(axes)}. Give them the same names, so that none is transposed."
        )
    return [0]


def _check_shape(shape: tuple[int, ...], pde: Pde) -> None:
    if len(shape) != pde.dimension or min(shape) < 3:
        raise InputError(
            f"the data have the shape {shape}, but the box has {pde.dimension} dimension(s). "
            "Give one index for each axis, with at least 3 values along it."
        )
    if np.prod(shape, dtype=float) > limits.GRID_VALUES:
        raise InputError(f"the data pass the limit of {limits.GRID_VALUES:,} values. Coarsen them.")


def _numbers(stored: np.ndarray, name: str) -> np.ndarray:
    if np.asarray(stored).dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {np.asarray(stored).dtype}.")
    values = np.ma.filled(np.ma.asarray(stored).astype(float), np.nan)
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        raise InputError(
            f"{name} has {len(bad)} missing or non-finite value(s), the first at index "
            f"{bad[0].tolist()}. Fill them in."
        )
    return np.array(values)


def _even(axis: Axis, values: np.ndarray, k: int) -> np.ndarray:
    """Even nodes from side to side. A periodic axis ends a step short, unless its data repeat."""
    first, second, last = (values.take(i, k) for i in (0, 1, -1))
    repeats = np.abs(last - first).max() <= 1e-9 * np.abs(second - first).max()
    return np.linspace(axis.low, axis.high, values.shape[k], endpoint=repeats or not axis.periodic)
