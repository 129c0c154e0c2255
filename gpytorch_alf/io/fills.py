"""Detecting fill values, such as −999, that may mark missing data."""

import numpy as np

from gpytorch_alf.errors import warn_of_change
from gpytorch_alf.grid import Floats
from gpytorch_alf.io.cells import as_text
from gpytorch_alf.io.options import quote

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 8) for part in range(4)]
_SIZES = np.array([*_NINES, 32767, 32768, 65535, 2**31 - 1, 2**31])
_HUGE = 1e19


def warn_of_fill_values(values: Floats, name: str, source: str) -> None:
    """Warn if the minimum or maximum is a common fill value, and lies far from all others."""
    given = values[~np.isnan(values)]
    ends = {float(given.min()), float(given.max())} if given.size else set()
    marks = [end for end in ends if abs(end) > _HUGE or np.isclose(abs(end), _SIZES, 1e-7, 0).any()]
    rest = given[~np.isin(given, marks)] if marks else given[:0]
    for mark in sorted(marks) if rest.size > 1 else ():
        low, high = float(rest.min()), float(rest.max())
        if max(low - mark, mark - high) > 3 * (high - low) > 0:
            warn_of_change(
                f"{source}: {quote(name)} is {as_text(mark)} in {(given == mark).sum():,} cell(s), "
                f"and otherwise {low:.4g} to {high:.4g}. If that marks a gap, pass "
                f"missing={as_text(mark)!r}."
            )
