"""The few units between which a data file's coordinates are converted."""

import math

_TIME = {
    "us microsecond": 1e-6,
    "ms millisecond": 1e-3,
    "s sec second": 1.0,
    "min minute": 60.0,
    "h hr hour": 3600.0,
    "d day": 86400.0,
}
_LENGTH = {
    "nm nanometer nanometre": 1e-9,
    "um µm μm micron micrometer micrometre": 1e-6,
    "mm millimeter millimetre": 1e-3,
    "cm centimeter centimetre": 1e-2,
    "m meter metre": 1.0,
    "km kilometer kilometre": 1e3,
}
_ANGLE = {"rad radian": 1.0, "° deg degree degrees_east degrees_north": math.pi / 180}


def factor(given: str, wanted: str) -> float | None:
    """What a number in one unit is multiplied by to be in the other; None if that is not known.

    Of `hours since DATE` only the unit counts, so that the date is time zero.
    """
    units = [unit.partition(" since ")[0].strip() for unit in (given, wanted)]
    if units[0] == units[1]:
        return 1.0
    for table in (_TIME, _LENGTH, _ANGLE):
        sizes = {name: size for names, size in table.items() for name in names.split()}
        sizes |= {f"{name}s": size for name, size in sizes.items() if len(name) > 2}
        old, new = (sizes.get(unit.lower() if len(unit) > 2 else unit) for unit in units)
        if old and new:
            return old / new
    return None
