"""Building `Curves` from parsed values. Gaps are filled only if the options allow it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpytorch_alf.data.curves import Curves
from gpytorch_alf.data.interpolation import shared_grid
from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import Floats, check_index, from_unit_index
from gpytorch_alf.io.options import Options, as_list, quote
from gpytorch_alf.io.runs import Grid, Ragged
from gpytorch_alf.times import from_times

SKIP_THEM = "skip_missing_outputs=True leaves out every run that has no output."


def make_curves(
    read: Grid | Ragged, name: str, log_index: bool, options: Options, source: str
) -> Curves:
    """Return the curves, interpolated if they need it and the options allow it."""
    shared: dict[str, Any] = {"log_index": log_index, "index_label": read.index_label or None}
    filling: dict[str, Any] = shared | {"name": name, "extrapolate": options.extrapolate}
    grid = options.grid.get(name) if isinstance(options.grid, Mapping) else options.grid
    if isinstance(read, Grid):
        _check_gaps(read, name, options)
    elif not options.interpolate and grid is None:
        raise DataError(
            f"{source}: the runs have {quote(name)} at different values of "
            f"{quote(read.index_label)}. Pass interpolate=True to put them on one grid."
        )
    try:
        if isinstance(read, Ragged):
            indexes = [np.sort(index) for index, _ in read.pairs]
            return Curves.from_ragged(read.pairs, _grid(grid, indexes, name, **shared), **filling)
        if np.isnan(read.values).any():
            curves = Curves.from_gaps(read.values, read.index, **filling)
        else:
            curves = Curves(read.values, read.index, name=name, **shared)
        if grid is None:
            curves.former = read.former
            return curves
        index = _grid(grid, [read.index], name, **shared)
        return curves.regrid(index, extrapolate=options.extrapolate, name=name)
    except DataError as error:
        raise DataError(f"{source}: {error}") from None


def _grid(
    asked: Any, indexes: list[Floats], name: str, log_index: bool, index_label: str | None
) -> Any:
    called = f"input {name!r}"
    for index in indexes if log_index else ():
        check_index(index[[0, -1]], log_index=True, name=f"The index of {called}")
    if asked is None:
        return shared_grid(indexes, called, log_index, index_label, "grid='full'")
    if as_list(asked) == ["full"]:
        ends = [min(index[0] for index in indexes), max(index[-1] for index in indexes)]
        size = int(np.median([len(index) for index in indexes]))
        return from_unit_index(np.linspace(0, 1, size), ends, log_index)
    try:
        return asked if from_times(asked) else np.array(as_list(asked), dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"grid= takes the points or 'full', not {quote(asked)}.") from None


def output_curves(read: Grid | Ragged, name: str, log_index: bool, source: str) -> Curves:
    """Return curves that are an output, which is never filled."""
    if isinstance(read, Ragged):
        raise DataError(
            f"{source}: the runs have the output {quote(name)} at different values of "
            f"{quote(read.index_label)}. Put them on one grid, as Curves.from_ragged does."
        )
    if len(gaps := np.argwhere(np.isnan(read.values))):
        raise DataError(
            f"{read.where(*gaps[0])}: the value is missing ({len(gaps):,} gap(s) in the output "
            f"{quote(name)}). An output is never filled: correct it, or remove the run. {SKIP_THEM}"
        )
    return make_curves(read, name, log_index, Options(), source)


def refuse_runs_without_output(y: dict[str, Floats], ids: list[str] | None, source: str) -> None:
    """Raise `DataError` if a run has none of the outputs."""
    if len(empty := np.flatnonzero(np.isnan(list(y.values())).all(axis=0))):
        first = empty[0] + 1 if ids is None else quote(ids[empty[0]])
        raise DataError(
            f"{source}: {len(empty)} run(s) have none of the outputs, first run {first}. Fill one "
            f"in. {SKIP_THEM}"
        )


def _check_gaps(grid: Grid, name: str, options: Options) -> None:
    """Check the gaps before `Curves` does, so that the error names the cell in the file."""
    gaps = np.isnan(grid.values)
    if not gaps.any():
        return
    if len(sparse := np.flatnonzero((~gaps).sum(axis=1) < 2)):
        raise DataError(
            f"{grid.where(sparse[0], int(gaps[sparse[0]].argmax()))}: the value is missing, and "
            f"the run has too few values of {quote(name)} to fill it. Remove the run (skip_rows=)."
        )
    ends = np.argwhere(gaps[:, [0, -1]])
    if not options.interpolate:
        raise DataError(
            f"{grid.where(*np.argwhere(gaps)[0])}: the value is missing ({gaps.sum():,} gap(s) in "
            f"{quote(name)}). Pass interpolate=True to fill gaps linearly"
            f"{', and extrapolate=True for those at the ends' if len(ends) else ''}."
        )
    if len(ends) and not options.extrapolate:
        run, end = ends[0]
        raise DataError(
            f"{grid.where(run, -end)}: the value is missing at an end of {quote(name)}. "
            "Pass extrapolate=True to repeat the nearest value."
        )
