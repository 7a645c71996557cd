"""Runs the Python file that a problem names, and lists the files that a problem reads."""

import importlib.util
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

from nivp.errors import InputError
from nivp.problem.inputs.tables import load_table
from nivp.problem.messages import at, suggestion
from nivp.problem.spec import data_sources, resolve


class Loaded(NamedTuple):
    description: dict[str, Any]
    sources: tuple[Path, ...]  # the file, and the modules beside it that it imported


# The folders of the files being loaded: data paths in such a file are relative to it.
folders: list[Path] = []


def load(target: str) -> Loaded:
    """Run FILE and take its NAME: a Problem, a mapping, or a function that returns one."""
    file, _, name = target.rpartition(":")
    with at("python"):
        if not Path(file).is_file():
            raise InputError(f"there is no file {file}. Paths are relative to the config file.")
        loaded = _load(Path(file), name, _stamps([Path(file)]))
        if loaded[1] != _stamps(loaded[0].sources):
            _load.cache_clear()
            return load(target)
        return loaded[0]


def files(resolved: Mapping[str, Any]) -> list[Path]:
    """The data and Python files that the problem depends on. A Python problem is loaded."""
    found = [Path(source["file"]) for source in data_sources(resolved).values()]
    if "python" in resolved:
        loaded = load(resolved["python"])
        found += [*loaded.sources, *files(loaded.description)]
    return list(dict.fromkeys(found))


def described_tables(resolved: Mapping[str, Any]) -> list[str]:
    """The shape, names and range of each constant that comes from a file."""
    own = load(resolved["python"]).description if "python" in resolved else {}
    constants = (own.get("constants") or {}) | (resolved.get("constants") or {})
    return [
        f"{name}, from {load_table(source).description}"
        for name, source in constants.items()
        if isinstance(source, dict)
    ]


def _stamps(paths: Any) -> tuple[bytes | None, ...]:
    return tuple(path.read_bytes() if path.is_file() else None for path in paths)


@lru_cache(maxsize=32)
def _load(path: Path, name: str, _content: object) -> tuple[Loaded, object]:
    loader = SourceFileLoader("nivp_user_problem", str(path))
    spec = importlib.util.spec_from_loader(loader.name, loader)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    with _importing_beside(path) as sources:
        sys.modules[loader.name] = module
        loader.exec_module(module)
        if not hasattr(module, name):
            raise InputError(f"{path.name} defines no '{name}'.{suggestion(name, vars(module))}")
        problem = getattr(module, name)
        problem = problem() if callable(problem) else problem
        is_plain = isinstance(problem, Mapping)
        found = resolve(problem, path.parent) if is_plain else getattr(problem, "description", None)
    if not isinstance(found, dict) or "python" in found:
        raise InputError(f"'{name}' in {path.name} must be a nivp.Problem with its own equations.")
    return Loaded(found, tuple(sources)), _stamps(sources)


@contextmanager
def _importing_beside(path: Path) -> Iterator[list[Path]]:
    """Let a file import its neighbours, list them, and report its failures as bad input."""
    before, sources = set(sys.modules), [path]
    # Cached bytecode would hide an edit made within the same second.
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(path.parent))
    folders.append(path.parent)
    try:
        yield sources
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise InputError(f"{path.name}{line} failed: {type(error).__name__}: {error}") from None
    finally:
        folders.pop()
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = writing
        for name in sorted(set(sys.modules) - before):
            file = Path(getattr(sys.modules[name], "__dict__", {}).get("__file__") or "")
            top = path.parent / name.partition(".")[0]
            if not name.startswith("nivp.") and (
                top in file.parents or file == top.with_suffix(".py")
            ):
                sources.append(file)
                del sys.modules[name]
