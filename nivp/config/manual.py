"""The tables of docs/config.md, made from the schema: `python -m nivp.config.manual FILE`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from nivp.ansatz.registry import KINDS, readers
from nivp.config import schema
from nivp.config.reading import alternatives, is_model
from nivp.settings import Settings

MARKER = "<!-- What follows is generated from the schema by `make docs`. -->"

_TYPES = {bool: "true, false", int: "count", float: "number", list: "list", dict: "mapping"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤", "max_length": "length ≤"}
_LIMITS = {
    "Runs in a config, sweeps included": f"{schema.MAX_RUNS:,}",
    "Bytes in a run's name": f"{schema.MAX_NAME_BYTES:,}",
    "Saves that `output.every` makes": f"{schema.MAX_TIMES:,}",
    "Segments in a run": f"{schema.MAX_SEGMENTS:,}",
    "Estimated memory of the solver": f"{schema.MAX_MEMORY_GB:,} GB",
    "Estimated size of a run's saved fields": f"{schema.MAX_OUTPUT_GB:,} GB",
}


def updated(page: str) -> str:
    """The page with everything after its marker written afresh."""
    return "\n".join([page.partition(MARKER)[0] + MARKER, *_lines(), ""])


def _lines() -> Iterator[str]:
    yield from _table("Keys of a run", schema.Request)
    for key, field in schema.Request.model_fields.items():
        if is_model(field.annotation):
            section = key if key in Settings.model_fields else None
            yield from _table(f"`{key}`", field.annotation, section)
    yield from ("", "## Limits", "", "| What | At most |", "|---|---|")
    yield from (f"| {what} | {limit} |" for what, limit in _LIMITS.items())


def _table(title: str, model: Any, section: str | None = None) -> Iterator[str]:
    """The preset sets the defaults of a solver's `section`, so its table names networks instead."""
    assert issubclass(model, BaseModel)
    headings = f"| Key | Values | {'Networks' if section else 'Default'} | Meaning |"
    yield from ("", f"## {title}", "", headings, "|---|---|---|---|")
    for key, field in model.model_fields.items():
        if not is_model(field.annotation):
            third = _networks(section, key) if section else _default(field)
            meaning = str(field.description).replace("|", "\\|")
            yield f"| `{key}` | {_values(field)} | {third} | {meaning} |"


def _networks(section: str, key: str) -> str:
    kinds = readers(section, key)
    return "all" if kinds == list(KINDS) else ", ".join(f"`{kind}`" for kind in kinds)


def _default(field: FieldInfo) -> str:
    if field.annotation is Any:
        return "required"
    if field.default is None:
        return "automatic"
    return f"`{field.default:g}`" if isinstance(field.default, float) else f"`{field.default}`"


def _values(field: FieldInfo) -> str:
    if field.annotation is Any:
        return "name or mapping"
    names = []
    for kind in alternatives(field.annotation):
        if get_origin(kind) is Literal:
            names += [f"`{choice}`" for choice in get_args(kind)]
        elif kind is not NoneType:
            names.append(_TYPES[get_origin(kind) or kind])
    bounds = [
        f"{sign} {getattr(constraint, name):,}"
        for name, sign in _BOUNDS.items()
        for constraint in field.metadata
        if hasattr(constraint, name)
    ]
    return ", ".join(names) + (f" ({', '.join(bounds)})" if bounds else "")


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(updated(path.read_text(encoding="utf-8")), encoding="utf-8")
