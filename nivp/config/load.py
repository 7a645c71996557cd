"""Read a config file into resolved runs, refusing all bad input before anything is written."""

import json
import os
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nivp.config import sweep
from nivp.config.reading import known_keys, suggestion
from nivp.config.recorded import continued_run, recorded_cases, recorded_plan
from nivp.config.run import Run
from nivp.config.schema import MAX_NAME_BYTES, MAX_RUNS, Request
from nivp.config.study import Study, read_study
from nivp.errors import InputError
from nivp.problem import spec
from nivp.problem.build import build
from nivp.problem.inputs.reading import read_yaml
from nivp.problem.model import Pde

# What the results folder holds beside the runs.
RESERVED_NAMES = ("index.html", "figures")

_EXAMPLE = "Write, for example:\n  runs:\n    ripple:\n      problem: wave2d"


@dataclass(frozen=True)
class Config:
    results: Path
    runs: dict[str, Run] = field(default_factory=dict)
    studies: dict[str, Study] = field(default_factory=dict)
    # By run or study that keeps its recorded settings: what a new folder would get instead.
    superseded: dict[str, str] = field(default_factory=dict)
    _built: dict[str, Pde] = field(default_factory=dict)

    def pde(self, resolved: dict[str, Any]) -> Pde:
        """A problem, built once however many runs have it."""
        identity = json.dumps(resolved)
        if identity not in self._built:
            self._built[identity] = build(resolved)
        return self._built[identity]

    def kept_note(self, name: str) -> str:
        return (
            f"{name} keeps the settings that its folder recorded. For today's "
            f"({self.superseded[name]}), delete {self.results / name} or choose another `results`."
        )

    def members(self, names: list[str]) -> list[Run]:
        """The runs that these entries under `runs` stand for; a sweep stands for several."""
        runs = self.runs.values()
        return [run for name in names for run in runs if name in (run.group, run.name)]


def load_config(path: Path | str, results: Path | str | None = None) -> Config:
    """Data files are found from the config's folder, and `results` from the working directory."""
    path = Path(path).absolute()
    return read_config(read_yaml(path), path, results)


def read_config(raw: Any, path: Path, results: Path | str | None = None) -> Config:
    """The same for what such a file would hold."""
    top = known_keys(raw, ("results", "runs", "studies"), "")
    config = Config(_results_folder(top.get("results", "results") if results is None else results))
    if top.get("runs") or not top.get("studies"):
        _add_runs(config, top.get("runs"), path)
    if top.get("studies"):
        _add_studies(config, top["studies"], path)
    return config


def _add_runs(config: Config, runs: Any, path: Path) -> None:
    for group, name, raw, chosen in _variants(runs):
        with _blaming(name):
            _check_folder(config.results / name, path)
            keys = known_keys(raw, Request.model_fields, "")
            if keys.get("problem") is None:
                raise InputError(f"problem: it is missing. {_EXAMPLE}")
            resolved = spec.resolve(keys["problem"], path.parent)
            earlier = recorded_plan(config.results / name)
            run, newer = continued_run(name, keys, config.pde(resolved), resolved, earlier)
        if newer:
            config.superseded[name] = newer
        config.runs[name] = (
            run.model_copy(update={"group": group, "sweep": chosen}) if chosen else run
        )


def _add_studies(config: Config, studies: Any, path: Path) -> None:
    if not isinstance(studies, Mapping):
        raise InputError("studies: it must map names to studies, as `runs` does to runs.")
    taken = set(map(_folded, config.runs))
    for name, raw in zip(map(str, studies), studies.values(), strict=True):
        with _blaming(name, "study"):
            _check_name(name)
            if _folded(name) in taken:
                raise InputError("a run or another study has the same folder. Rename one.")
            taken.add(_folded(name))
            _check_folder(config.results / name, path)
            study, newer = read_study(name, raw, path.parent, recorded_cases(config.results / name))
            config.studies[name] = study
            if newer:
                config.superseded[name] = newer
            for wanted in study.runs:
                if not config.members([wanted]):
                    known = dict.fromkeys(run.group or run.name for run in config.runs.values())
                    hint = suggestion(wanted, known) if known else "Add it under `runs`."
                    raise InputError(f"runs: there is no run {wanted!r}. {hint}")
            study.check(config.members(study.runs))


@contextmanager
def _blaming(name: str, what: str = "run") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{what} {name[:MAX_NAME_BYTES]!r}: {error}") from None


def _folded(name: str) -> str:
    """Some file systems tell neither case nor the forms of an accent apart."""
    return unicodedata.normalize("NFC", name).casefold()


def _variants(runs: Any) -> list[tuple[str, str, Any, dict[str, Any]]]:
    """The group, name, keys and swept values of every run."""
    if not isinstance(runs, Mapping) or not runs:
        raise InputError(f"runs: it must map at least one name to a run. {_EXAMPLE}")
    found = {}
    for group, entry in runs.items():
        with _blaming(str(group)):
            _check_name(str(group))
            for name, raw, chosen in sweep.expand(str(group), entry):
                _check_name(name)
                folded = _folded(name)
                if folded in found:
                    raise InputError(
                        f"two runs would share the folder {name!r}. "
                        "Rename one, or remove a repeated value from the sweep."
                    )
                found[folded] = (str(group), name, raw, chosen)
        if len(found) > MAX_RUNS:
            raise InputError(f"runs: there are over {MAX_RUNS:,}. Split the config.")
    return list(found.values())


def _check_name(name: str) -> None:
    if not name or name.startswith(".") or "/" in name or "\\" in name:
        cause = "it must name one folder inside the results: no slash, and no dot at the start"
    elif not name.isprintable() or name != name.strip():
        cause = "it has a control character, or a space at one end"
    elif len(name.encode()) > MAX_NAME_BYTES:
        cause = f"with its swept values it is longer than {MAX_NAME_BYTES} bytes"
    elif name.casefold() in RESERVED_NAMES:
        cause = "the results folder has its own use for it"
    else:
        return
    raise InputError(f"the name cannot be used: {cause}. Rename the run.")


def _results_folder(value: Any) -> Path:
    text = str(value) if isinstance(value, str | Path | int) else ""
    if not text or not text.isprintable():
        raise InputError("results: it must be the path of a folder, such as `results`.")
    folder = Path(os.path.realpath(os.path.expanduser(text)))
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"results: {nearest} is a file. Choose another folder.")
    return folder


def _check_folder(folder: Path, config_file: Path) -> None:
    """A run never writes over what it did not make."""
    if os.path.realpath(folder / "config.yaml") == os.path.realpath(config_file):
        raise InputError("its results would replace this config. Choose another `results` folder.")
    if not os.path.exists(folder) or any(
        os.path.exists(folder / sign) for sign in (".state", "checkpoints")
    ):
        return
    if not folder.is_dir() or any(folder.iterdir()):
        raise InputError(
            f"{folder} exists and is not a run's folder. "
            "Rename the run, or choose another `results` folder."
        )
