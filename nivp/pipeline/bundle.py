"""The workflow's files, which a wheel carries inside the package and a checkout beside it."""

import textwrap
from pathlib import Path

from nivp.errors import InputError
from nivp.pipeline import examples
from nivp.problem import catalog
from nivp.problem.messages import unknown

_PACKAGE = Path(__file__).parents[1]
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").exists() else _PACKAGE.parent

EXAMPLES = ROOT / "examples"
_SLURM_PROFILE = Path("profiles", "slurm", "config.yaml")


def write_starter(folder: Path, name: str | None) -> list[Path]:
    """Write config.yaml and its data, and the SLURM profile if there is none. Nothing is replaced.

    `name` is that of an example or a built-in problem.
    """
    contents = {folder / file: content for file, content in _starter(name).items()}
    if not (folder / _SLURM_PROFILE).exists():
        contents[folder / _SLURM_PROFILE] = (ROOT / _SLURM_PROFILE).read_bytes()
    # A file that exists goes first, so that a refusal leaves nothing behind.
    for path in sorted(contents, key=lambda path: not path.exists()):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(contents[path])
        except OSError as error:
            raise InputError(
                f"cannot create {path}: {error.strerror}. Run `nivp init` in a new folder."
            ) from None
    return list(contents)


def _starter(given: str | None) -> dict[str, bytes]:
    if given is None:
        return {"config.yaml": (ROOT / "config.yaml").read_bytes()}
    name, known = Path(given.strip().lower()).stem, examples.find_examples(EXAMPLES)
    if name in known:
        data = {file.name: file.read_bytes() for file in examples.data_files(known[name])}
        return {"config.yaml": known[name].read_bytes(), **data}
    if name not in (builtins := catalog.builtins()):
        raise unknown("example or built-in problem", given, [*known, *builtins])
    body = textwrap.indent((catalog.FOLDER / f"{name}.yaml").read_text(encoding="utf-8"), 6 * " ")
    return {"config.yaml": f"runs:\n  {name}:\n    preset: standard\n    problem:\n{body}".encode()}
