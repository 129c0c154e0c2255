"""Warning when the labels of two indexes name different units."""

import re

from gpytorch_alf.errors import warn_of_change

# Each word holds the spellings of one unit. Other labels are not treated as units.
_UNITS = (
    "nm um|µm|μm|micron|microns mm cm m|metre|metres|meter|meters km in|inch|inches ft|feet "
    "cm-1|1/cm|cm^-1 hz khz mhz ghz ev kev pa hpa|mb|mbar kpa bar "
    "ms s|sec|seconds min|minutes h|hr|hrs|hours d|day|days"
)
_KNOWN = {spelling: unit for unit in _UNITS.split() for spelling in unit.casefold().split("|")}


def warn_of_other_unit(label: str | None, expected: str | None, name: str) -> None:
    """Warn if both axis labels name a unit, alone or in brackets at the end, and these differ."""
    found, wanted = (_unit(one or "") for one in (label, expected))
    if found and wanted and _KNOWN[found.casefold()] != _KNOWN[wanted.casefold()]:
        warn_of_change(
            f"The index of {name} is in {found}, but that of the training rows is in {wanted}. "
            "Units are not converted. Convert the index, or correct its label."
        )


def _unit(label: str) -> str | None:
    unit = re.sub(r".*[(\[](.*)[)\]]$", r"\1", label.strip())
    return unit if unit.casefold() in _KNOWN else None
