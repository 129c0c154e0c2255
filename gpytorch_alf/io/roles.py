"""Resolving the names of inputs and outputs to columns and curves."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import as_text, matches
from gpytorch_alf.io.numeric import read_numbers
from gpytorch_alf.io.options import Options, as_list, listing, quote
from gpytorch_alf.io.runs import Candidate, Runs
from gpytorch_alf.io.table import Table

# A scalar: the file that holds it, and its column there.
Scalar = tuple[Runs, int]
Names = str | Sequence[str] | None


def choose_outputs(
    files: Sequence[Runs], names: list[str]
) -> tuple[dict[str, Scalar], dict[Runs, Candidate]]:
    """Return the outputs that are columns, or else the one that is a curve, by its file."""
    targets: dict[str, Scalar] = {}
    for name in names:
        for runs in files[::-1]:
            found = [runs.curves[at] for at in matches(name, [c.name for c in runs.curves])]
            column = runs.table.find(name)
            if found and (column is None or found[0].columns == [column]):
                if len(names) > 1:
                    raise DataError(
                        f"{runs.table.source}: {quote(name)} is a curve, and must then be the only "
                        "output. Fit it apart from the others."
                    )
                return {}, {runs: found[0]}
            if column is not None:
                break
        if (item := find_scalar(files[::-1], name, "output=")) in targets.values():
            raise DataError(f"output= names {quote(name)} twice. Remove one.")
        targets[name] = item
    return targets, {}


def choose_inputs(
    files: Sequence[Runs], inputs: Names, outputs: list[Candidate | Scalar]
) -> dict[str, Candidate | Scalar]:
    main = files[0]
    if inputs is None:
        curves = [c for c in main.curves if c not in outputs and not c.is_former]
        return {c.name: c for c in curves if c.by_default} or _no_curves(main, curves)
    chosen: dict[str, Candidate | Scalar] = {}
    for name in map(as_text, as_list(inputs)):
        found = matches(name, [curve.name for curve in main.curves])
        if len(found) > 1:
            names = listing([main.curves[at].name for at in found])
            raise DataError(f"{main.table.source}: {quote(name)} could be {names}. Spell it so.")
        item = main.curves[found[0]] if found else find_scalar(files, name, "inputs=")
        if item in outputs:
            raise DataError(f"{quote(name)} is the output. Remove it from inputs=.")
        if item in chosen.values():
            raise DataError(f"inputs= names {quote(name)} twice. Remove one.")
        chosen[name] = item
    if not chosen:
        raise DataError("inputs= is empty. Name an input, or leave it out to use all the curves.")
    return chosen


def noise_columns(files: Sequence[Runs], options: Options, outputs: list[str]) -> list[Any]:
    names = as_list(options.y_sd)
    if names and len(names) != max(len(outputs), 1):
        raise DataError(
            "y_sd= takes the name of a column for each output. Give its values to Dataset."
        )
    return [named_by(files, name, "y_sd") for name in names]


def named_by(files: Sequence[Runs], name: object, option: str) -> Scalar | None:
    if name is not None and not isinstance(name, str | int):
        raise DataError(f"{option}= takes the name of a column. Give its values to Dataset.")
    return None if name is None else find_scalar(files, as_text(name), f"{option}=")


def find_scalar(files: Sequence[Runs], name: str, option: str) -> Scalar:
    for runs in files:
        if (column := runs.table.find(name)) is not None:
            return runs, column
    names = []
    for runs in files:
        curves = [curve for curve in runs.curves if curve.by_default]
        inside = {column for curve in curves for column in curve.columns}
        if option in ("inputs=", "output="):
            names += [curve.name for curve in runs.curves if not curve.is_former]
        names += [header for at, header in enumerate(runs.table.headers) if at not in inside]
    raise files[0].table.not_found(name, option, names or files[0].table.headers)


def logarithmic_curves(options: Options, curves: list[str]) -> set[str]:
    if isinstance(options.log_index, bool):
        return set(curves) if options.log_index else set()
    names = set()
    for name in as_list(options.log_index):
        if not (found := matches(str(name), curves)):
            raise DataError(
                f"log_index= names {quote(name)}, but the curves are {listing(curves)}."
            )
        names.add(curves[found[0]])
    return names


def _no_curves(runs: Runs, curves: list[Candidate]) -> NoReturn:
    table = runs.table
    if curves and table.header_row == 0:
        guess = {"x": _alike(table, curves[0], runs.options)}
        raise DataError(
            f"{table.source}: without a header, other outputs could pass for the curve's points. "
            f"Say which columns it has. By their values, that would be curves={guess}."
        )
    if curves:
        raise DataError(
            f"{table.source}: the output's header fits curve {quote(curves[0].name)}, which "
            f"could leak it. To use its other columns, pass inputs=[{quote(curves[0].name)}]."
        )
    raise DataError(
        f"{table.source}: no curve among the headers {listing(table.headers, 6)}. Head curve "
        "columns with their index (850 or rh_250), name scalars in inputs=, give its "
        "columns in curves=, or pass layout='long', layout='columns'"
        + (", header_row= or delimiter=." if table.rows_are_the_files else ".")
    )


def _alike(table: Table, curve: Candidate, options: Options) -> str:
    """Return the longest range of columns in which no neighbours differ much."""
    values = read_numbers(table.take(range(min(len(table.rows), 200))), curve.columns, options)
    means, steps = pd.DataFrame(values).mean().to_numpy(), pd.DataFrame(values).std().to_numpy()
    jumps = np.abs(np.diff(means))
    apart = jumps > 10 * np.minimum(steps[1:], steps[:-1]) + 20 * np.percentile(jumps, 25)
    cuts = np.flatnonzero(apart | (np.diff(curve.columns) > 1)) + 1
    longest = max(np.split(np.array(curve.columns), cuts), key=len)
    return f"{table.headers[longest[0]]}:{table.headers[longest[-1]]}"
