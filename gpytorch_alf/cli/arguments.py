"""Each command's arguments. This imports nothing heavy, so that help and mistakes cost no time."""

from argparse import ArgumentParser

from gpytorch_alf.cli import flags

PROFILES = {"rh": "relative humidity (rh)", "temp": "air temperature (temp)"}
_BY_POSITION = "take the new curves' points for the model's, in ascending order of their index"
_DEFAULT_INPUTS = ["rh", "temp"]
# Reader options that would silently drop the wrong rows of a second file, or cannot apply to it.
OF_ONE_FILE = ("sheet", "first_row", "last_row", "skip_rows")
OF_TEST_FILE = (*OF_ONE_FILE, "header_row", "outputs_from", "outputs_sheet")


def _demo(parser: ArgumentParser) -> None:
    help = "the folder for the figures, the fit and the data (default: %(default)s)"
    parser.add_argument("--out", default="alf-demo", metavar="DIR", help=help)
    help = f"the profiles to learn from (default: {' '.join(_DEFAULT_INPUTS)})"
    parser.add_argument("--inputs", nargs="+", choices=PROFILES, default=_DEFAULT_INPUTS, help=help)
    flags.add(parser, "search and sampling", flags.TRAINER)


def _fit(parser: ArgumentParser) -> None:
    flags.add_table(parser, "curves and scalar columns")
    add = parser.add_argument
    add("--save", metavar="FILE", help="keep the fit, for predict and gpytorch_alf.load")
    add("--checkpoint", metavar="FILE", help="keep progress here; the same command resumes")
    add("--figures", metavar="DIR", help="write figures to this folder")
    add("--report", metavar="FILE", help="write one HTML page about the fit, to send on")
    help = "the index's label in figures, as 'Height (m)'; or by curve, as 'rh=Height (m)'"
    add("--index-label", action="append", default=[], metavar="TEXT", help=help)
    add("--vertical", action="store_true", help="draw the index upwards, as for height")
    flags.add(parser, "model", {**flags.FAMILY, **flags.MODEL})
    flags.add(parser, "search and sampling", flags.TRAINER)
    _holdout(parser)
    flags.add(parser, "reading the table", flags.READER)


def _predict(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a file from fit --save, or from Fit.save")
    add("table", help="the new runs; columns are matched by header, and no output is needed")
    add("--out", metavar="FILE", help="write to this file instead of stdout")
    add("--inputs", nargs="+", metavar="NAME", help="the table's names for the model's inputs")
    add("--output", metavar="NAME", help="copy the output(s) to the result, as 'actual'")
    add("--regrid", action="store_true", help="interpolate the curves to the model's grid")
    add("--by-position", action="store_true", help=_BY_POSITION)
    add(
        "--level",
        type=flags.fraction,
        default=0.95,
        metavar="P",
        help="the interval's probability (default: 0.95)",
    )
    add("--no-noise", action="store_true", help="predict the function, not a new observation")
    add("--exact", action="store_true", help="use every draw's own variance: slower for many runs")
    add("--device", **flags.TRAINER["device"])
    flags.add(parser, "reading the table", flags.READER)


def _compare(parser: ArgumentParser) -> None:
    flags.add_table(parser, "inputs to fit one at a time, or together as in rh+temp")
    add = parser.add_argument
    add("--scores", metavar="FILE", help="write each fit's scores and diagnostics as CSV")
    add("--figures", metavar="DIR", help="write a figure of the scores to this folder")
    flags.add(parser, "comparison", flags.COMPARISON)
    flags.add(parser, "every model", flags.MODEL)
    flags.add(parser, "search and sampling", flags.TRAINER)
    flags.add(parser, "reading the table", flags.READER)


def _holdout(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("held-out validation")
    add = group.add_mutually_exclusive_group().add_argument
    add("--test", metavar="FILE", help="score on the runs of a second file")
    add("--test-fraction", type=flags.fraction, metavar="P", help="hold out a random share")
    add("--split-column", metavar="COLUMN", help="a column that says 'train' or 'test'")
    add = group.add_argument
    help = "also score by refitting without each of N folds of the training runs (default: 5)"
    add("--cross-validate", nargs="?", const=5, type=flags.whole_number, metavar="N", help=help)
    add("--test-values", nargs="+", metavar="TEXT", help="other marks of test runs in that column")
    add("--regrid", action="store_true", default=None, help="put --test on the training grid")
    add("--by-position", action="store_true", default=None, help=_BY_POSITION)
    for keyword in OF_TEST_FILE:
        help = f"{flags.flag(keyword)} for the --test file"
        add(flags.flag(f"test_{keyword}"), **{**flags.READER[keyword], "help": help})


COMMANDS = {
    "demo": (
        _demo,
        "Fit the ADE model to real atmospheric soundings, and plot relevance against height.",
    ),
    "fit": (_fit, "Fit a model to a table of runs."),
    "predict": (_predict, "Predict new runs with a saved fit, as CSV."),
    "compare": (_compare, "Score several models and inputs on the same splits."),
}
