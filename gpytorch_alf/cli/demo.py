"""The `demo` command."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from gpytorch_alf.cli import destinations, figures, flags, tables
from gpytorch_alf.cli.console import note
from gpytorch_alf.cli.finishing import finish
from gpytorch_alf.datasets import load_sounder
from gpytorch_alf.storage.archive import atomic_write
from gpytorch_alf.trainer import fit

SUMMARY = "Fit the ADE model to real atmospheric soundings, and plot relevance against height."

_TRAINING_RUNS, _TEST_RUNS = 300, 300
_PROFILES = {"rh": "relative humidity (rh)", "temp": "air temperature (temp)"}
_DEFAULT_INPUTS = ["rh", "temp"]


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    help = "the folder for the figures, the fit and the data (default: %(default)s)"
    parser.add_argument("--out", default="alf-demo", metavar="DIR", help=help)
    help = f"the profiles to learn from (default: {' '.join(_DEFAULT_INPUTS)})"
    parser.add_argument(
        "--inputs", nargs="+", choices=_PROFILES, default=_DEFAULT_INPUTS, help=help
    )
    flags.add(parser, "search and sampling", flags.TRAINER)


def run(args: Namespace) -> None:
    """Predict the brightness temperature at 186.31 GHz from the profiles."""
    options = {"seed": 0} | flags.trainer_options(args)
    saved, table = Path(args.out, "demo.alf"), Path(args.out, "demo.csv")
    drawn = figures.paths(args.out, figures.OF_A_FIT)
    destinations.check([saved, table, *drawn], folders=[args.out])

    data = load_sounder(186)[: _TRAINING_RUNS + _TEST_RUNS]
    held = np.arange(len(data)) >= _TRAINING_RUNS
    frame = data.to_frame().assign(split=np.where(held, "test", "train"))
    with atomic_write(table) as file:
        file.write(tables.as_csv(frame.reset_index(names="id")).encode())
    data = data.select(args.inputs)
    if not args.quiet:
        profiles = " and ".join(_PROFILES[name] for name in data.inputs)
        note(
            "Which heights does a satellite's 186.31 GHz channel see? Fitting its brightness "
            f"temperature (tb186, K)\nto {_TRAINING_RUNS} profiles of {profiles}."
        )
        note("\n".join([*data.notes, f"Wrote the soundings to {table}"]))
    finish(fit(data[~held], "ADE", **options), data[held], saved, args.out, vertical=True)
