"""The `predict` command."""

from argparse import Namespace

import numpy as np

from gpytorch_alf.cli import destinations, flags, tables
from gpytorch_alf.cli.console import show
from gpytorch_alf.data.concatenation import outputs_like
from gpytorch_alf.errors import ColumnNotFound, DataError, warn_fit
from gpytorch_alf.fitted.loading import load
from gpytorch_alf.results.tables import with_actual
from gpytorch_alf.storage.archive import atomic_write


def run(args: Namespace) -> None:
    """Write `mean`, `sd`, `lower` and `upper` for each run, in the table's order."""
    options = flags.reader_options(args)
    destinations.check([args.out], reads=[args.fit, args.table, options.get("outputs_from")])
    fit = load(args.fit, device=args.device)
    for problem in fit.diagnostics.problems:
        warn_fit(f"{args.fit}: " + problem)
    known = fit.model.data
    try:
        new = tables.read_like(
            known,
            args.table,
            args.output,
            options,
            regrid=args.regrid,
            by_position=args.by_position,
            names=args.inputs,
        )
    except ColumnNotFound as error:
        hint = f" If the model's {list(known.inputs)} are named otherwise, list them with inputs=."
        raise DataError(f"{error}{hint * (error.option == 'inputs=')}") from None
    tables.announce(args, args.table, new)

    if known.output_axis is None and new.output_axis is not None:
        raise DataError(f"The fit has one output, {known.output_name!r}. Give --output one column.")
    table = fit.predict(new, level=args.level, noise=not args.no_noise, exact=args.exact)
    if new.y is not None:
        table = with_actual(table, new.y if known.output_axis is None else outputs_like(known, new))
    if known.output_axis is not None:
        labels = (
            f"{key}_{at if isinstance(at, str) else np.format_float_positional(at, trim='-')}"
            for key, at in table.columns
        )
        table = table.set_axis(list(labels), axis=1).copy()
    if new.ids is not None:
        table.insert(0, options.get("id", "id"), new.ids, allow_duplicates=True)
    text = tables.as_csv(table)
    if args.out is None:
        show(text, "utf-8")
    else:
        with atomic_write(args.out) as file:
            file.write(text.encode())
