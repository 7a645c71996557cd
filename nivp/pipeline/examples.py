"""The example configs in examples/, from which `nivp init` can start."""

import re
from pathlib import Path

from nivp.problem import spec
from nivp.problem.inputs import loading
from nivp.problem.inputs.reading import read_yaml


def find_examples(folder: Path) -> dict[str, Path]:
    """By name, in the order of their fields."""
    return {path.stem: path for path in sorted(folder.glob("*/*.yaml"))}


def summary(example: Path) -> str:
    """The first sentence of its opening comment."""
    lines = re.findall(r"^# ?(.*)", example.read_text("utf-8").partition("\nruns:")[0], re.M)
    return re.split(r"(?<=[.:]) ", " ".join(lines))[0].rstrip(".:")


def data_files(example: Path) -> list[Path]:
    """The files that it reads. They lie beside it."""
    problems = [run["problem"] for run in read_yaml(example)["runs"].values()]
    found = (file for own in problems for file in loading.files(spec.resolve(own, example.parent)))
    return list(dict.fromkeys(found))
