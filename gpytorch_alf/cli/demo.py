"""The `demo` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from gpytorch_alf.cli import destinations, figures, flags, tables
from gpytorch_alf.cli.arguments import PROFILES
from gpytorch_alf.cli.console import note
from gpytorch_alf.cli.finishing import finish
from gpytorch_alf.datasets import load_sounder
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.storage.archive import atomic_write
from gpytorch_alf.trainer import Trainer

_TRAINING_RUNS, _TEST_RUNS = 300, 300


def run(args: Namespace) -> None:
    """Predict the brightness temperature at 186.31 GHz from the profiles."""
    options: dict[str, Any] = {"seed": 0} | flags.trainer_options(args)
    saved, table, report = (Path(args.out, f"demo.{kind}") for kind in ("alf", "csv", "html"))
    drawn = figures.paths(args.out, figures.OF_A_FIT)
    destinations.check([saved, table, report, *drawn], folders=[args.out])

    data = load_sounder(186)[: _TRAINING_RUNS + _TEST_RUNS]
    held = np.arange(len(data)) >= _TRAINING_RUNS
    frame = data.to_frame().assign(split=np.where(held, "test", "train"))
    with atomic_write(table) as file:
        file.write(tables.as_csv(frame.reset_index(names="id")).encode())
    data = data.select(args.inputs)
    if not args.quiet:
        profiles = " and ".join(PROFILES[name] for name in data.inputs)
        note(
            "Which heights does a satellite's 186.31 GHz channel see? Fitting its brightness "
            f"temperature (tb186, K)\nto {_TRAINING_RUNS} profiles of {profiles}."
        )
        note("\n".join([*data.notes, f"Wrote the soundings to {table}"]))
    fit = Trainer(FunctionalGP(data[~held], "ADE"), **options).fit()
    finish(fit, data[held], saved, args.out, report, vertical=True)
