"""Making `Curves` of what was read, filling gaps only with consent."""

import numpy as np

from gpytorch_alf.data.curves import Curves
from gpytorch_alf.data.reading.options import Options, quote
from gpytorch_alf.data.reading.runs import Array, Grid, Ragged
from gpytorch_alf.errors import DataError


def make_curves(
    read: Grid | Ragged, name: str, log_index: bool, options: Options, source: str
) -> Curves:
    """Return the curves, interpolated if they need it and the options allow it."""
    label, extrapolate = read.index_label or None, options.extrapolate
    if isinstance(read, Grid):
        _check_gaps(read, name, options)
    elif not options.interpolate:
        raise DataError(
            f"{source}: the runs have {quote(name)} at different values of {quote(label)}. "
            "Pass interpolate=True to put them on one grid."
        )
    try:
        if isinstance(read, Ragged):
            return Curves.from_ragged(
                read.pairs,
                extrapolate=extrapolate,
                log_index=log_index,
                index_label=label,
                name=name,
            )
        if np.isnan(read.values).any():
            return Curves.from_gaps(
                read.values,
                read.index,
                extrapolate=extrapolate,
                log_index=log_index,
                index_label=label,
                name=name,
            )
        return Curves(read.values, read.index, log_index=log_index, index_label=label, name=name)
    except DataError as error:
        raise DataError(f"{source}: {error}") from None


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
            f"{quote(name)}). An output is never filled: correct it, or remove the run."
        )
    return make_curves(read, name, log_index, Options(), source)


def refuse_runs_without_output(y: dict[str, Array], ids: list[str] | None, source: str) -> None:
    """A run may lack some of several outputs, but not all."""
    if len(empty := np.flatnonzero(np.isnan(list(y.values())).all(axis=0))):
        first = empty[0] + 1 if ids is None else quote(ids[empty[0]])
        raise DataError(
            f"{source}: {len(empty)} run(s) have none of the outputs, first run {first}. Fill one "
            "in, or leave those runs out."
        )


def _check_gaps(grid: Grid, name: str, options: Options) -> None:
    """Refuse here what `Curves` would refuse, to name the place in the file."""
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
