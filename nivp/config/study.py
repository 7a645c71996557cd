"""A study: figures made from several runs, or from cases that it works through itself."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args

from nivp.config import sweep
from nivp.config.fingerprint import Plan
from nivp.config.reading import keyword, known_keys, suggestion
from nivp.config.recorded import continued_run
from nivp.config.run import Run
from nivp.config.schema import Request
from nivp.errors import InputError
from nivp.problem import spec
from nivp.problem.build import build
from nivp.problem.model import Pde
from nivp.settings import Section

Kind = Literal["compare", "conditioning", "fit", "solve", "cost"]

# What each kind needs, then what it may also have.
_KEYS = {
    "compare": ("runs", "cases"),
    "conditioning": ("runs",),
    "fit": ("cases",),
    "solve": ("cases",),
    "cost": ("cases",),
}


class Study(Section):
    name: str
    kind: Kind
    runs: list[str]
    cases: list[Run]

    @property
    def neural(self) -> bool:
        return self.kind != "compare"

    def is_recorded_in(self, text: str) -> bool:
        """Whether a plan, which may be an older version's, asks for the same work."""
        alike = {"cases": {"__all__": {"overrides"}}}
        try:
            recorded = self.model_validate_json(text)
        except ValueError:
            return False
        return recorded.model_dump(exclude=alike) == self.model_dump(exclude=alike)

    def check(self, runs: Sequence[Run]) -> None:
        """Refuse the runs that this kind of study cannot use."""
        for run in runs:
            if self.kind == "conditioning" and run.settings.network.kind != "mlp":
                raise InputError(
                    f"runs: {run.name!r} has a {run.settings.network.kind} network, and "
                    "conditioning is studied on an mlp. Give it `preset: paper`."
                )


def read_study(name: str, raw: Any, folder: Path, earlier: Mapping[str, Plan]) -> tuple[Study, str]:
    """Data files are found from `folder`. Cases go on as in `continued_run`, whose words follow."""
    keys = known_keys(raw, ("kind", "runs", "cases"), "")
    kind: Any = keyword(keys.pop("kind", ""))
    if kind not in _KEYS:
        raise InputError(f"kind: it is missing or unknown. {suggestion(kind, get_args(Kind))}")
    needed = _KEYS[kind][0]
    if not keys.get(needed):
        raise InputError(f"{needed}: a `{kind}` study needs at least one. Add `{needed}:`.")
    for key in keys.keys() - _KEYS[kind]:
        raise InputError(f"{key}: a `{kind}` study has no use for it. Remove it.")
    runs, cases = keys.get("runs", []), keys.get("cases") or {}
    if not isinstance(cases, Mapping):
        raise InputError("cases: it must map names to cases, as `runs` does at the top.")
    found, newer = _cases(kind, cases, folder, earlier)
    names = [str(run) for run in (runs if isinstance(runs, list) else [runs])]
    return Study(name=name, kind=kind, runs=names, cases=found), newer


def _cases(
    kind: Kind, cases: Mapping[Any, Any], folder: Path, earlier: Mapping[str, Plan]
) -> tuple[list[Run], str]:
    found: list[Run] = []
    first_newer = ""
    built: dict[str, Pde] = {}
    for group, entry in cases.items():
        try:
            for name, raw, chosen in sweep.expand(str(group), entry):
                keys = known_keys(raw, Request.model_fields, "")
                resolved = spec.resolve(keys.get("problem"), folder)  # type: ignore[arg-type]
                pde = built[repr(resolved)] = built.get(repr(resolved)) or build(resolved)
                case, newer = continued_run(name, keys, pde, resolved, earlier.get(name))
                first_newer = first_newer or newer
                found.append(case.model_copy(update={"group": str(group), "sweep": chosen}))
                _check_case(kind, found[-1], pde)
        except InputError as error:
            raise InputError(f"case {str(group)[:100]!r}: {error}") from None
    return found, first_newer


def _check_case(kind: Kind, case: Run, pde: Pde) -> None:
    if kind == "compare":
        if case.reference.kind != "finite_difference" or not pde.exact:
            raise InputError(
                "in a `compare` study a case is a grid solve, scored against the exact solution. "
                "Give it a problem with `exact`, and `reference: {kind: finite_difference}`."
            )
    elif not any(type(value) in (int, float) for value in case.sweep.values()):
        raise InputError(
            "it sweeps no number, so there is nothing to plot it against. "
            "Give a setting a list, as in `network: {width: [20, 40]}`."
        )
