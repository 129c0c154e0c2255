"""The `fit` command."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from gpytorch_alf.cli import destinations, figures, flags, holdout, tables
from gpytorch_alf.cli.console import note, show
from gpytorch_alf.cli.duration import forecast
from gpytorch_alf.cli.finishing import finish
from gpytorch_alf.errors import DataError, message_of
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.refitting import check_folds
from gpytorch_alf.trainer import Trainer


def run(args: Namespace) -> None:
    """Check the options, data and output paths, then fit and report."""
    options = flags.trainer_options(args)
    # Warnings must name a run by its row in the file, not by its position in the training set.
    train, test = holdout.split(args, tables.read_runs(args, args.inputs, needs_ids=True))
    model = FunctionalGP(train, **flags.given(args, {**flags.FAMILY, **flags.MODEL}))
    if args.test is not None:
        try:
            model.encode(test)
        except DataError as error:
            raise DataError(f"{args.test}: " + message_of(error)) from None
    if args.cross_validate is not None:
        check_folds(
            np.arange(len(train)) if train.groups is None else train.groups, args.cross_validate
        )
    destinations.check(
        [args.save, args.checkpoint, args.report, *figures.paths(args.figures, figures.OF_A_FIT)],
        reads=[args.table, args.test, vars(args).get("outputs_from"), args.test_outputs_from],
        folders=[args.figures],
    )
    resumes = args.checkpoint is not None and Path(args.checkpoint).expanduser().exists()
    trainer = Trainer(model, checkpoint=args.checkpoint, **options)
    if not args.quiet:
        unsaved = " Without --save, the fit is not kept." if args.save is None else ""
        resumed = f", resuming from {args.checkpoint}" * resumes
        note(f"Fitting to {len(train):,} runs{resumed}.{unsaved}")
        if not resumes and (long := forecast(model, options, vars(args).get("inducing"))):
            note(long)
    finish(fit := trainer.fit(), test, args.save, args.figures, args.report, args.vertical)
    if args.cross_validate is not None:
        found = fit.cross_validate(args.cross_validate, progress=not args.quiet)
        show(f"\n{found!r}\n")
