"""One spelling for each part of a problem's description. Nothing is evaluated here."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.inputs import tables
from nivp.problem.language.tokens import is_name, spelled
from nivp.problem.messages import at, quoted, unknown

KEYS = (
    *("base", "python", "description", "domain", "time", "constants", "definitions", "equations"),
    *("initial", "boundary", "exact", "positive", "integrals", "units", "output_times"),
    *("bounds", "terminal", "complex", "events", "normalize", "region"),
)
CONDITION_KEYS = ("value", "derivative", "robin")
SOLE_FIELD = ""  # the key of a value that was given without a field's name
_DATA_FILE = re.compile(r".*\.(nc|nc4|cdf|netcdf|npy)", re.IGNORECASE)


def normalise(raw: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    with at("problem"):
        if "final" in (str(key).strip().lower() for key in raw):
            raise InputError("unknown key 'final'. Give a value at the end under `terminal`.")
        given = keywords(raw, KEYS)
    forms: dict[str, Callable[[Any], Any]] = {
        "base": _text,
        "python": lambda value: _python(value, folder),
        "description": lambda value: str(value).strip(),
        "domain": _domain,
        "constants": lambda value: _constants(value, folder),
        "definitions": _named,
        "equations": _equations,
        "initial": lambda value: _initial(value, folder),
        "terminal": lambda value: _initial(value, folder),
        "complex": _switch,
        "boundary": _boundary,
        "bounds": _bounds,
        "events": _events,
        "exact": _by_field,
        "positive": lambda value: value if isinstance(value, bool) else _field_names(value),
        "integrals": _named,
        "units": lambda value: {k: str(unit or "") for k, unit in _named(value).items()},
        "output_times": _listed,
    }
    result = {}
    for key, value in given.items():
        with at(key):
            value = _plain(value)
            result[key] = forms[key](value) if key in forms and value is not None else value
    return result


def keywords(raw: Any, known: Collection[str]) -> dict[str, Any]:
    """A mapping whose keys are all known, in any letter case."""
    if not isinstance(raw, Mapping):
        raise InputError(f"expected a mapping with the keys {', '.join(known)}, not {quoted(raw)}.")
    result = _rekeyed(raw, lambda key: key.strip().lower())
    for key in result:
        if key not in known:
            raise unknown("key", key, known)
    return result


def _rekeyed(raw: Mapping[Any, Any], spelling: Callable[[str], str]) -> dict[str, Any]:
    result = {}
    for key, value in raw.items():
        name = spelling(str(key))
        if name in result:
            raise InputError(f"duplicate key {quoted(name)}, in two spellings. Keep only one.")
        result[name] = value
    return result


def _plain(value: Any, depth: int = 0) -> Any:
    """Lists, dicts and numbers in place of the tuples, arrays and paths of a Python caller."""
    if depth > limits.FILE_NESTING:
        raise InputError(f"nested beyond the limit of {limits.FILE_NESTING} levels.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{value} is not a finite number.")
    return str(value) if isinstance(value, Path) else value


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected a name, but found {quoted(value)}.")
    return value.strip()


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(
            f"expected true or false, but found {quoted(value)}. It holds for all fields."
        )
    return value


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _field_names(value: Any) -> list[str]:
    return [spelled(_text(name)) for name in _listed(value)]


def _named(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected 'name: value' pairs, but found {quoted(value)}.")
    result = _rekeyed(value, spelled)
    for name in result:
        if not is_name(name):
            raise InputError(
                f"{quoted(name)} is not a name. Use a letter, then letters, digits or underscores."
            )
    return result


def _by_field(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {SOLE_FIELD: value}
    if set(value) == {SOLE_FIELD}:
        return value
    return _named(_rekeyed(value, lambda key: re.sub(r"^[d∂](\w+)/[d∂]t$", r"\1_t", key)))


def _bounds(value: Any) -> dict[str, Any]:
    if isinstance(value, dict) and value and {key.lower() for key in value} <= {"min", "max"}:
        value = {SOLE_FIELD: value}
    found = {name: e and keywords(e, ("min", "max")) for name, e in _by_field(value).items()}
    if any(
        e is not None and all(side is None for side in (e or {}).values()) for e in found.values()
    ):
        raise InputError("give a min, a max or both, as in {u: {min: 0}}.")
    return found


def _events(value: Any) -> list[dict[str, Any]]:
    events = []
    for index, entry in enumerate(_listed(value)):
        with at(f"events[{index}]"):
            given = keywords(entry, ("time", "every", "set"))
            event = {key: item for key, item in given.items() if item not in (None, {}, [])}
            if "set" not in event or ("time" in event) == ("every" in event):
                raise InputError(
                    "give `set`, and one of `time` and `every`, as in {time: 0.5, set: {u: u + 1}}."
                )
            events.append(event | {"set": _by_field(event["set"])})
    return events


def _domain(value: Any) -> dict[str, Any]:
    return {
        name: keywords(axis, ("size", "range")) if isinstance(axis, dict) else {"range": axis}
        for name, axis in _named(value).items()
    }


def _equations(value: Any) -> list[Any]:
    """Each equation is a text, or {left side: right side}."""
    equations: list[Any] = []
    for entry in _listed(value):
        if isinstance(entry, dict):
            equations += [{left: right} for left, right in entry.items()]
        elif isinstance(entry, str):
            joined = re.sub(r"\n(?![^\n]*=)", " ", entry)  # a line without = goes on from the last
            equations += [line.strip() for line in re.split("[;\n]", joined) if line.strip()]
        else:
            raise InputError(
                f"expected an equation such as 'u_t = u_xx', but found {quoted(entry)}. "
                "In Python, give a function as {'u_t': function}."
            )
    return equations


def _initial(value: Any, folder: Path) -> dict[str, Any]:
    if isinstance(value, dict) and "file" in map(str.lower, value):
        value = {SOLE_FIELD: value}
    starts = _by_field(value)
    for name, start in starts.items():
        if isinstance(start, str) and _DATA_FILE.fullmatch(start.strip()):
            start = {"file": start}
        if isinstance(start, dict):
            start = keywords(start, ("file", "variable"))
            starts[name] = start | {"file": _path(start.get("file"), folder)}
    return starts


def _constants(value: Any, folder: Path) -> dict[str, Any]:
    constants = _named(value)
    for name, given in constants.items():
        if isinstance(given, str) and tables.FILE_NAME.fullmatch(given.strip()):
            given = {"file": given}
        if isinstance(given, dict):
            with at(f"constants.{name}"):
                source = tables.checked_source(keywords(given, tables.KEYS))
                constants[name] = source | {"file": _path(source["file"], folder)}
    return constants


def _path(value: Any, folder: Path) -> str:
    text = _text(value)
    try:
        path = folder / Path(text).expanduser()
        if not path.exists():  # a path typed on Windows
            path = folder / Path(text.replace("\\", "/")).expanduser()
        return str(path.resolve())
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{quoted(text)} is not a usable path.") from None


def _python(value: Any, folder: Path) -> str:
    file, _, name = _text(value).rpartition(":")
    if not file or not name.strip().isidentifier():
        raise InputError(f"expected FILE.py:NAME, such as my_pde.py:problem, not {quoted(value)}.")
    return f"{_path(file, folder)}:{name.strip()}"


def _boundary(value: Any) -> dict[str, Any]:
    tree = _folded(value)
    return {"all": tree} if is_condition(tree) else tree


def is_condition(value: Any) -> bool:
    return not isinstance(value, dict) or any(key in CONDITION_KEYS for key in value)


def is_steady(description: Mapping[str, Any]) -> bool:
    """Whether `time` is the word steady, and no constant of the user's has that name."""
    time = description.get("time")
    word = time.strip() if isinstance(time, str) else ""
    return word.lower() == "steady" and word not in (description.get("constants") or {})


def _folded(value: Any) -> Any:
    """Keywords in lower case, and x[0] as x0. The names of axes and fields keep their case."""
    if not isinstance(value, dict):
        return value.strip().lower() if isinstance(value, str) else value

    def spelling(key: str) -> str:
        key = re.sub(r"[\s\[\]]", "", spelled(key))
        return key.lower() if key.lower() in ("all", *CONDITION_KEYS) else key

    tree = _rekeyed(value, spelling)
    if "robin" in tree:
        tree["robin"] = keywords(tree["robin"], ("a", "b", "value"))
    return tree if is_condition(tree) else {key: _folded(item) for key, item in tree.items()}
