"""A problem's description as plain data, with built-ins expanded and paths absolute."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nivp.errors import InputError
from nivp.problem import catalog
from nivp.problem.inputs.normal_form import SOLE_FIELD, is_steady, normalise
from nivp.problem.messages import at, quoted

_STARTS = ("initial", "terminal")
_MERGED = (
    *("constants", "definitions", *_STARTS, "exact", "integrals", "units", "boundary", "bounds"),
)
# The keys that give a problem another solution, whatever their new value.
_DEFINING = ("equations", *_STARTS, "boundary", "bounds", "events", "normalize", "region")
_REQUIRED = {
    "domain": "{x: [0, 1]}",
    "time": "1",
    "equations": "u_t = u_xx",
    "initial": "{u: sin(pi*x)}",
}


def resolve(raw: str | Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Expand a built-in's name or `base`. Resolving the result again changes nothing."""
    if isinstance(raw, str):
        with at("problem"):
            return resolve(catalog.load(raw), catalog.FOLDER)
    if not isinstance(raw, Mapping):
        raise InputError(f"problem: expected a built-in's name or a mapping, not {quoted(raw)}.")
    given = normalise(raw, Path(folder))
    base = given.pop("base", None)
    if given.get("python"):
        if base:
            raise InputError("problem: give either `base` or `python`, not both.")
        return given
    if base:
        with at("base"):
            original = catalog.load(base)
        return altered(resolve(original, catalog.FOLDER), given)
    return altered({}, given)


def altered(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A complete description from another and normalised changes. None removes an entry."""
    result = dict(base)
    given = [key for key in _STARTS if changes.get(key)]
    if len(given) > 1:
        raise InputError(
            "terminal: it stands in place of `initial`, since the equations run one way in time. "
            "Keep `terminal` to solve backward from the end, or `initial` to solve forward."
        )
    if given and given[0] not in result:  # the direction changes, or there is no base
        result = {key: value for key, value in result.items() if key not in (*_STARTS, "exact")}
    if any(key in changes for key in _DEFINING):
        result.pop("exact", None)  # it was the solution of another problem
    constants = (base.get("constants") or {}) | (changes.get("constants") or {})
    if "time" in changes and is_steady(base) != is_steady({**changes, "constants": constants}):
        result = {key: value for key, value in result.items() if key not in ("time", "exact")}
    for key, change in changes.items():
        result[key] = _merged(key, result.get(key), change)
    for key, other in (("constants", "definitions"), ("definitions", "constants")):
        if changes.get(key) and result.get(other) and other not in changes:
            result[other] = {k: v for k, v in result[other].items() if k not in changes[key]}
    result = {key: value for key, value in result.items() if value not in (None, {}, [])}
    for key, example in _REQUIRED.items():
        if key not in result and not (key == "initial" and "terminal" in result):
            raise InputError(f"{key}: it is missing. Add it, as in `{key}: {example}`.")
    return result


def _merged(key: str, old: Any, new: Any) -> Any:
    if old is None or new is None:
        return new
    if key == "time" and isinstance(old, list) and not isinstance(new, list):
        return [old[0], new]
    if key == "domain":
        axes = {name: old.get(name, {}) | axis for name, axis in new.items()}
        return {
            name: axis for name, axis in (old | axes).items() if axis.get("range", 0) is not None
        }
    if key not in _MERGED or (key == "boundary" and "all" in new):
        return new
    if SOLE_FIELD in new:
        return {next(iter(old)): new[SOLE_FIELD]} | dict(list(old.items())[1:])
    if key == "boundary":
        old = {place: rule for place, rule in old.items() if place.rstrip("+-") not in new}
    return {name: value for name, value in (old | new).items() if value is not None}


def relocate(resolved: Mapping[str, Any], moves: Mapping[Any, Any]) -> dict[str, Any]:
    """The same problem with its files elsewhere."""
    new = {str(old): str(path) for old, path in moves.items()}
    result = dict(resolved)
    for (key, name), source in data_sources(resolved).items():
        moved = source | {"file": new.get(source["file"], source["file"])}
        result[key] = result[key] | {name: moved}
    if "python" in resolved:
        file, _, name = resolved["python"].rpartition(":")
        result["python"] = f"{new.get(file, file)}:{name}"
    return result


def data_sources(resolved: Mapping[str, Any]) -> dict[tuple[str, str], dict[str, Any]]:
    """The entries that come from files, by key and name."""
    return {
        (key, name): source
        for key in (*_STARTS, "constants")
        for name, source in (resolved.get(key) or {}).items()
        if isinstance(source, dict)
    }
