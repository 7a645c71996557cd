"""The built-in problems: files in the same language that users write."""

from pathlib import Path
from typing import Any

from nivp.problem.inputs.reading import read_yaml
from nivp.problem.messages import unknown

FOLDER = Path(__file__).parent / "builtin"


def builtins() -> dict[str, str]:
    """The description of each built-in, by name."""
    return {name: load(name)["description"] for name in _names()}


def load(name: str) -> dict[str, Any]:
    folded = name.strip().lower()
    if folded not in _names():
        raise unknown("built-in problem", name, _names())
    return read_yaml(FOLDER / f"{folded}.yaml")


def _names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))
