"""Choosing the test runs: from a second file, a random fraction or a split column."""

from argparse import Namespace

import numpy as np
from numpy.typing import NDArray

from gpytorch_alf.cli import flags, tables
from gpytorch_alf.cli.arguments import OF_ONE_FILE, OF_TEST_FILE
from gpytorch_alf.data import Dataset
from gpytorch_alf.data.reading import read_column
from gpytorch_alf.errors import DataError, for_command_line, message_of
from gpytorch_alf.io.options import as_list, listing

_NEEDS = {
    "test_values": "split_column",
    "regrid": "test",
    "by_position": "test",
    **{f"test_{keyword}": "test" for keyword in OF_TEST_FILE},
}


def split(args: Namespace, data: Dataset) -> tuple[Dataset, Dataset | None]:
    """Return the training runs, and the test runs if any were asked for."""
    for keyword, needed in _NEEDS.items():
        if getattr(args, keyword) is not None and getattr(args, needed) is None:
            raise ValueError(f"{flags.flag(keyword)} applies only with {flags.flag(needed)}.")
    if args.test is not None:
        return data, _read_test(args, data)
    if args.split_column is not None:
        held, remedy = _marked(args), "--split-column and --test-values"
    elif args.test_fraction is not None:
        held, remedy = _drawn(args, data), "--test-fraction"
    else:
        return data, None
    if not held.any() or (~held).sum() < 2:
        raise DataError(
            f"{args.table}: that leaves {(~held).sum()} run(s) to train on and {held.sum()} to "
            f"test on. Check {remedy}."
        )
    return data[~held], data[held]


def _read_test(args: Namespace, train: Dataset) -> Dataset:
    shared = flags.reader_options(args)
    options = {key: value for key, value in shared.items() if key not in OF_ONE_FILE}
    for keyword in OF_TEST_FILE:
        if (value := getattr(args, f"test_{keyword}")) is not None:
            options[keyword] = value
    for keyword in options.keys() & {"groups", "y_sd"}:
        try:
            read_column(args.test, as_list(options[keyword])[0], output=args.output, **options)
        except DataError:  # Test runs need not have them.
            del options[keyword]
    try:
        test = tables.read_like(
            train, args.test, args.output, options, regrid=args.regrid, by_position=args.by_position
        )
    except DataError as error:
        message = for_command_line(message_of(error))
        for keyword in OF_TEST_FILE:
            message = message.replace(f" {keyword}=", f" test_{keyword}=")
            message = message.replace(f"({keyword}=", f"(test_{keyword}=")
        raise DataError(message) from None
    tables.announce(args, args.test, test)
    return test


def _marked(args: Namespace) -> NDArray[np.bool_]:
    labels = np.array([label.casefold() for label in tables.read_labels(args, "split_column")])
    found, marks = sorted(set(labels)), [mark.casefold() for mark in args.test_values or ["test"]]
    where = f"{args.table}: {args.split_column!r} holds {listing(found)}"
    if args.test_values is None and not set(found) <= {"train", "test"}:
        raise DataError(f"{where}. Say which of them mark test runs with --test-values.")
    if absent := [mark for mark in marks if mark not in found]:
        raise DataError(f"{where}, but not {listing(absent)}. Check --test-values.")
    return np.isin(labels, marks)


def _drawn(args: Namespace, data: Dataset) -> NDArray[np.bool_]:
    groups = np.arange(len(data)) if data.groups is None else data.groups
    # Without --seed the split is still fixed, or --checkpoint could not resume.
    shuffled = np.random.default_rng(getattr(args, "seed", 0)).permutation(np.unique(groups))
    return np.isin(groups, shuffled[: round(args.test_fraction * len(shuffled))])
