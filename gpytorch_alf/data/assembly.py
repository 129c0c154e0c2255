"""The arguments of `Dataset`, taken from a table."""

from typing import Any

from gpytorch_alf.data.curves import Curves
from gpytorch_alf.data.filling import (
    SKIP_THEM,
    make_curves,
    output_curves,
    refuse_runs_without_output,
)
from gpytorch_alf.data.text import declared, mostly_words
from gpytorch_alf.errors import DataError, warn_of_change
from gpytorch_alf.grid import Floats
from gpytorch_alf.io.cells import as_text, looks_numeric
from gpytorch_alf.io.columns import refuse_spectra_in_columns
from gpytorch_alf.io.files import (
    Numbers,
    complete_labels,
    is_gap,
    notes_on,
    open_runs,
    warn_of_encoding,
    with_outputs,
)
from gpytorch_alf.io.fills import warn_of_fill_values
from gpytorch_alf.io.options import Options, as_list
from gpytorch_alf.io.roles import (
    Names,
    Scalar,
    choose_inputs,
    choose_outputs,
    logarithmic_curves,
    named_by,
    noise_columns,
)
from gpytorch_alf.io.runs import Candidate
from gpytorch_alf.io.table import Table


def assemble(
    table: Table, output: Names, inputs: Names, options: Options, *, needs_ids: bool = False
) -> dict[str, Any]:
    """Return the keywords of `Dataset`. With `needs_ids`, the ids default to the row numbers."""
    wanted = [as_text(name) for name in as_list(output)]
    files = open_runs(table, wanted, options)
    if options.skip_missing_outputs:
        files, left_out = with_outputs(files, wanted)
        if left_out:
            warn_of_change(f"{table.source}: {left_out}.")
    main = files[0]
    targets, series = choose_outputs(files, wanted)
    chosen = choose_inputs(files, inputs, [*targets.values(), *series.values()])
    curves = {name: item for name, item in chosen.items() if isinstance(item, Candidate)}
    groups = named_by(files, options.groups, "groups")
    y_sds = noise_columns(files, options, wanted)
    others = (*targets.values(), *y_sds)
    scalars = [item for item in (*chosen.values(), *others) if isinstance(item, tuple)]
    words = [item for item in chosen.values() if isinstance(item, tuple) and _holds_words(item)]
    logarithmic = logarithmic_curves(options, [*curves, *wanted[: len(series)]])

    numeric = {runs: [c for r, c in scalars if r is runs and (r, c) not in words] for runs in files}
    numeric[main] += [column for curve in curves.values() for column in curve.columns]
    for runs, curve in series.items():
        numeric[runs] += curve.columns
    labelling = words + ([groups] if groups else [])
    used = {runs: numeric[runs] + [c for r, c in labelling if r is runs] for runs in files}
    if options.layout is None and table.declared is None and 0 not in used[main] + main.structural:
        refuse_spectra_in_columns(main.table)
    numbers = {runs: Numbers(runs, columns) for runs, columns in numeric.items() if columns}

    def scalar_values(item: Scalar, may_lack: bool = False) -> Floats:
        runs, column = item
        return runs.scalar(column, numbers[runs].of([column])[:, 0], may_lack)

    values: dict[str, Any] = {}
    for name, item in chosen.items():
        if isinstance(item, Candidate):
            grid = main.grid(item, numbers[main].of(item.columns))
            values[name] = make_curves(grid, name, name in logarithmic, options, table.source)
        else:
            values[name] = declared(complete_labels(item)) if item in words else scalar_values(item)
    is_several = len(targets) > 1
    try:
        y: Any = {name: scalar_values(item, is_several) for name, item in targets.items()}
    except DataError as error:
        raise DataError(f"{error} {SKIP_THEM}" if "is missing" in str(error) else error) from None
    for runs, curve in series.items():
        grid = runs.grid(curve, numbers[runs].of(curve.columns))
        y[wanted[0]] = output_curves(grid, wanted[0], wanted[0] in logarithmic, runs.table.source)
    if is_several:
        refuse_runs_without_output(y, main.ids, table.source)
    sds = [scalar_values(item, is_several) for item in y_sds]

    for name, value in (values | y).items():
        if isinstance(value, Curves):
            warn_of_fill_values(value.values[~value.filled], name, table.source)
        elif chosen.get(name) not in words:
            warn_of_fill_values(value, name, table.source)
    levels = [text for item in words for text in complete_labels(item)]
    warn_of_encoding(table, [*(main.ids or ()), *(values if inputs is None else ()), *levels])
    notes = [line for runs in files for line in notes_on(runs, used[runs])]
    places = [f"row {place}" for place in main.table.places] if needs_ids else None
    return {
        "inputs": values,
        "y": y or None,
        "ids": main.ids or places,
        "notes": notes,
        "groups": groups and complete_labels(groups),
        "y_sd": None if not sds else dict(zip(y, sds, strict=True)) if is_several else sds[0],
    }


def _holds_words(item: Scalar) -> bool:
    runs, column = item
    cells = (text for text in set(runs.table.text(column)) if not is_gap(text, runs.options))
    return mostly_words(cells, lambda text: looks_numeric(text.replace(" ", "").replace("'", "")))
