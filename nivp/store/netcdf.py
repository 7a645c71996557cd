"""netCDF files that follow the CF conventions, held in memory as plain data."""

import re
import unicodedata
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from nivp.errors import StoreError
from nivp.store.files import FORMAT_VERSION, DamagedError, check_version, library_writing, replacing

_LONGEST_NAME = 200  # netCDF allows 256 bytes, and a clash adds to a name


@dataclass
class Variable:
    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: dict[str, Any]


@dataclass
class Dataset:
    variables: dict[str, Variable] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    def add(self, name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any) -> None:
        """Attributes that are None are left out."""
        given = {key: value for key, value in attributes.items() if value is not None}
        self.variables[name] = Variable(dimensions, np.asarray(values), given)

    def coordinates_of(self, variable: Variable) -> list[Variable]:
        """Its auxiliary coordinates."""
        return [self.variables[name] for name in variable.attributes["coordinates"].split()]

    def find(self, **attributes: Any) -> list[Variable]:
        """The variables that have these attributes."""
        return [
            variable
            for variable in self.variables.values()
            if all(variable.attributes.get(key) == value for key, value in attributes.items())
        ]


def legal_name(name: str) -> str:
    """The nearest name that CF allows: a letter, then letters, digits and underscores."""
    spelled = re.sub("[^A-Za-z0-9_]", lambda m: _spelled(m[0]), unicodedata.normalize("NFKD", name))
    return (spelled if spelled[:1].isalpha() else f"v{spelled}")[:_LONGEST_NAME]


def write(path: Path, dataset: Dataset, fingerprint: str) -> None:
    source = f"nivp {version('nivp')}"
    provenance = {
        "Conventions": "CF-1.11",
        "format_version": np.int32(FORMAT_VERSION),
        "source": source,
        "history": f"Written by {source}",  # no date, so that equal results are equal files
        "fingerprint": fingerprint,
    }
    with (
        replacing(path) as partial,
        library_writing(partial),
        netCDF4.Dataset(partial.absolute(), "w") as file,
    ):
        file.setncatts(dataset.attributes | provenance)
        for name, variable in dataset.variables.items():
            _write_variable(file, name, variable)


def read(path: Path, fingerprint: str | None = None) -> Dataset:
    """With a `fingerprint`, only the file that has it will do."""
    try:
        with netCDF4.Dataset(path.absolute()) as file:
            file.set_auto_maskandscale(False)
            dataset = Dataset(attributes=_attributes(file))
            check_version(path, dataset.attributes.get("format_version"))
            for name, stored in file.variables.items():
                dataset.add(name, stored.dimensions, stored[...], **_attributes(stored))
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        if isinstance(error, StoreError):
            raise
        raise DamagedError(path, getattr(error, "strerror", None) or str(error)) from error
    if fingerprint not in (None, dataset.attributes.get("fingerprint")):
        raise DamagedError(path, "it comes from another problem or other settings")
    return dataset


def _write_variable(file: netCDF4.Dataset, name: str, variable: Variable) -> None:
    values = variable.values
    for dimension, size in zip(variable.dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    if values.dtype.kind in "UO":
        stored, values = file.createVariable(name, str, variable.dimensions), values.astype(object)
    else:
        # Declaring NaN as the fill value lets other programs leave it blank, as outside a region.
        fill = np.nan if values.dtype.kind == "f" and np.isnan(values).any() else None
        stored = file.createVariable(
            name, values.dtype, variable.dimensions, fletcher32=True, fill_value=fill
        )
    stored.setncatts({key: own for key, own in variable.attributes.items() if key != "_FillValue"})
    if values.size:
        stored[...] = values


def _attributes(holder: Any) -> dict[str, Any]:
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in vars(holder).items()}


def _spelled(character: str) -> str:
    if unicodedata.combining(character):
        return ""
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"]:
        return f"u{ord(character):04x}" if character.isalpha() else "_"
    letter = words[-1].replace("LAMDA", "LAMBDA")
    return letter.capitalize() if "CAPITAL" in words else letter.lower()
