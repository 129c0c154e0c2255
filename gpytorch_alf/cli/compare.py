"""The `compare` command."""

from argparse import Namespace

from gpytorch_alf import plots
from gpytorch_alf.cli import destinations, figures, flags, tables
from gpytorch_alf.cli.console import note, show
from gpytorch_alf.storage.archive import atomic_write
from gpytorch_alf.studies.comparison import compare


def run(args: Namespace) -> None:
    """Print the table of mean scores. It is an error if a fit failed."""
    # The device is left for compare to check: a cluster's GPUs need not be on this machine.
    options = flags.given(args, {**flags.COMPARISON, **flags.MODEL, **flags.TRAINER})
    sets = args.inputs and [_names(entry) for entry in args.inputs]
    data = tables.read_runs(args, sets and list(dict.fromkeys(sum(sets, []))))
    destinations.check(
        [args.scores, *figures.paths(args.figures, ["scores"])],
        reads=[args.table, vars(args).get("outputs_from")],
        folders=[args.figures, options.get("folder")],
    )
    if not args.quiet and "folder" not in options:
        note("Without --folder, a comparison that is cut short must start again.")
    result = compare(data, inputs=sets, progress=not args.quiet, **options)
    try:
        if args.scores is not None:
            with atomic_write(args.scores) as file:
                file.write(tables.as_csv(result.scores).encode())
        if args.figures is not None:
            figures.save(plots.scores(result), args.figures, "scores")
    finally:
        show(f"{result!r}\nSeed {result.seed}\n")
    if failed := result.scores["error"].count():
        raise ValueError(f"{failed} of {len(result.scores)} fits failed, and have no scores.")


def _names(entry: str) -> list[str]:
    """Split rh+temp, but not Ca2+."""
    return names if all(names := entry.split("+")) else [entry]
