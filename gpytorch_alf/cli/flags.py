"""The flags for the keywords of `read_table`, `FunctionalGP`, `Trainer` and `compare`.

A flag that is not given is not passed on, so each default lives only in the function it belongs to.
"""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable, Mapping
from typing import Any

from gpytorch_alf.choices import MODEL_NAMES, SAMPLERS, TRANSFORMS, model_name

Flags = Mapping[str, Mapping[str, Any]]
# Copied from `Trainer`, so that --help need not import it.
TRAINER_DEFAULTS: dict[str, Any] = {
    "candidates": 3000,
    "starts": 30,
    "warmup": 500,
    "draws": 1500,
    "chains": 1,
    "sampler": "auto",
    "target_accept": 0.8,
}


def by_curve(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """Return a parser of `VALUE` for every curve, or `CURVE=VALUE,CURVE=VALUE`."""

    def parse(text: str) -> Any:
        pairs = [part.rpartition("=") for part in text.split(",")]
        values = {name.strip(): convert(value.strip()) for name, _, value in pairs}
        if "=" not in text and len(pairs) == 1:
            return values[""]
        if "" in values or len(values) < len(pairs):
            raise ArgumentTypeError(f"give one value, or CURVE=VALUE once for each curve: {text!r}")
        return values

    return parse


def whole_number(text: str) -> int:
    """Parse 0, 1, 2, ..."""
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def fraction(text: str) -> float:
    """Parse a number strictly between 0 and 1."""
    if not 0 < float(text) < 1:
        raise ArgumentTypeError(f"{text} is not between 0 and 1")
    return float(text)


def size(text: str) -> float:
    """Parse a number of rows, or a share of them."""
    return int(text) if text.isdecimal() else fraction(text)


def yes_or_no(text: str) -> bool:
    """Parse a switch."""
    if text.lower() not in ("yes", "no"):
        raise ArgumentTypeError(f"{text!r} is neither yes nor no")
    return text.lower() == "yes"


def transform(text: str) -> str | bool:
    """Parse a transform's name."""
    if text not in (*TRANSFORMS, "none"):
        raise ArgumentTypeError(f"choose from {', '.join(TRANSFORMS)} and none, not {text!r}")
    return text != "none" and text


def known_model(text: str) -> str:
    """Parse a model's name."""
    try:
        return model_name(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None


def _text(metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **more}


def _several(metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return _text(metavar, help, **{"nargs": "+", "action": "extend"} | more)


def _count(help: str, metavar: str = "N") -> dict[str, Any]:
    return _text(metavar, help, type=whole_number)


def _curves(help: str) -> dict[str, Any]:
    words = f"{help}; or by curve, as in rh=yes,temp=no"
    return _text("yes|no", words, nargs="?", const=True, type=by_curve(yes_or_no))


def _switch(help: str) -> dict[str, Any]:
    return {"action": "store_true", "help": help}


READER: Flags = {
    "id": _text("COLUMN", "the column that labels the runs (default: 'id', or unnamed labels)"),
    "groups": _text(
        "COLUMN", "each run's sample or subject; splits and checks keep it whole", default=None
    ),
    "y_sd": _several("COLUMN", "the known noise sd: a column for each output"),
    "layout": {
        "choices": ("rows", "columns", "long"),
        "help": "a row per run (default), a column per run, or a row per run and index value",
    },
    "index": _text("COLUMN", "the column of index values, with --layout columns or long"),
    "outputs_from": _text("FILE", "a second file with the outputs, joined on the id"),
    "outputs_sheet": _text("NAME", "the worksheet of --outputs-from"),
    "interpolate": _switch("fill gaps inside curves linearly"),
    "extrapolate": _switch("when interpolating or regridding, repeat a curve's end values"),
    "log_index": _several("CURVE", "curves whose index is logarithmic; alone, all", nargs="*"),
    "missing": _several("TEXT", "what else marks a gap, such as -999"),
    "decimal": _text("MARK", "'.' or ',' (default: detected)"),
    "thousands": _text("MARK", "the mark between thousands (default: none)"),
    "delimiter": _text("CHARACTER", "one character, 'tab' or 'space' (default: detected)"),
    "encoding": _text("NAME", "such as cp1251 (default: Unicode, or else cp1252)"),
    "sheet": _text("NAME", "the worksheet"),
    "header_row": _count("the header's row, counted from 1; 0 for none", "ROW"),
    "first_row": _count("the first row of data", "ROW"),
    "last_row": _count("the last row of data", "ROW"),
    "skip_rows": _several("ROW", "rows to leave out", type=whole_number),
    "curves": _text(
        "NAME=FIRST:LAST", "each curve's columns, as in nir=1:700,uv=701:900", type=by_curve(str)
    ),
    "dates": {
        "choices": ("day-first", "month-first", "none"),
        "help": "how to read an index of dates (default: by the columns' order)",
    },
    "grid": _several("POINT", "interpolate curves to these points; or 'full', for all their range"),
    "join": {"choices": ("id", "order"), "help": "how --outputs-from lines up (default: id)"},
    "skip_missing_outputs": _switch("leave out the runs that have no output, and list them"),
}
FAMILY: Flags = {
    "model": _text(
        "NAME",
        f"{', '.join(MODEL_NAMES)} (default: ADE); by curve, as in rh=ADE,temp=spline",
        type=by_curve(known_model),
    ),
}
MODEL: Flags = {
    "derivative": _text(
        "ORDER", "compare derivatives of order 1 or 2; or as in rh=1", type=by_curve(whole_number)
    ),
    "smoothing": _text(
        "POINTS", "the derivative's window, an odd number; or by curve", type=by_curve(whole_number)
    ),
    "nu": {"type": float, "choices": (1.5, 2.5), "help": "use a Matern kernel of this smoothness"},
    "scaling": {"choices": ("pooled", "minmax"), "help": "minmax is the paper's (default: pooled)"},
    "inducing": _count("approximate with this many inducing curves, for many rows"),
    "filter": _curves("learn at what resolution each curve matters"),
    "pooling": _curves("add summaries that ignore where a feature lies"),
    "linear": {"action": BooleanOptionalAction, "help": "add a linear term"},
    "transform": _text(
        "NAME", "log or power, for noise that grows with the output; or none", type=transform
    ),
    "robust": _switch("find gross errors in the output, and set those runs aside"),
    "group_effect": {
        "action": BooleanOptionalAction,
        "help": "let a group's runs share an offset (default: if that predicts better)",
    },
}
TRAINER: Flags = {
    "candidates": _count("random points to rank"),
    "starts": _count("how many of the best to optimise from"),
    "warmup": _count("iterations that tune the sampler"),
    "draws": _count("draws from each chain; 0 stops at the posterior mode"),
    "chains": _count("chains, run one after another"),
    "sampler": {"choices": SAMPLERS, "help": "each targets the exact posterior"},
    "target_accept": _text("P", "the acceptance statistic that NUTS tunes for", type=fraction),
    "widen": {
        "action": BooleanOptionalAction,
        "help": "widen intervals by five refits' errors (default: for auto, up to 100 runs)",
    },
    "seed": _count("the same seed gives the same result"),
    "device": _text("DEVICE", "where to compute, such as cuda (default: cpu)"),
}
COMPARISON: Flags = {
    "models": _several(
        "NAME", "each as for fit --model (default: the paper's seven)", type=by_curve(known_model)
    ),
    "splits": _count("pairs of training and test sets (default: 8)"),
    "train_size": _text(
        "SIZE", "rows, or a share, for random splits (default: disjoint pairs)", type=size
    ),
    "test_size": _text("SIZE", "likewise for each test set", type=size),
    "folder": _text("DIR", "keep each fit's scores here; the same command resumes"),
    "workers": _count("processes on this machine (default: 1)"),
    "scheduler": _text("ADDRESS", "a Dask scheduler to run on instead"),
}
_OUTPUT = "the column to predict; several columns, one after another; or a curve's name"
KEYWORDS = (*READER, *FAMILY, *MODEL, *TRAINER, *COMPARISON, "output", "inputs")


def flag(keyword: str) -> str:
    """Return the flag for a keyword."""
    return "--" + keyword.replace("_", "-")


def add(parser: ArgumentParser, title: str, flags: Flags) -> None:
    """Add a group of flags to a command."""
    group = parser.add_argument_group(title)
    for keyword, settings in flags.items():
        action = group.add_argument(flag(keyword), **{"default": SUPPRESS, **settings})
        if keyword in TRAINER_DEFAULTS:
            action.help = f"{action.help} (default: {TRAINER_DEFAULTS[keyword]})"


def add_table(parser: ArgumentParser, inputs: str) -> None:
    """Add the arguments that name a table to learn from."""
    parser.add_argument("table", help="a table, a file of arrays, or a folder with a file per run")
    parser.add_argument("--output", required=True, metavar="NAME", help=_OUTPUT)
    parser.add_argument("--inputs", **_several("NAME", f"{inputs} (default: all the curves)"))


def given(args: Namespace, flags: Flags) -> dict[str, Any]:
    """Return those of the flags that were given, as keywords."""
    return {keyword: value for keyword, value in vars(args).items() if keyword in flags}


def reader_options(args: Namespace) -> dict[str, Any]:
    """Return the keywords for `read_table`."""
    options = {key: value for key, value in given(args, READER).items() if value is not None}
    if isinstance(options.get("curves"), str):
        options["curves"] = {"x": options["curves"]}
    return options | {"log_index": True} if options.get("log_index") == [] else options


def trainer_options(args: Namespace) -> dict[str, Any]:
    """Return the keywords for `Trainer`, or raise if they or the device cannot be used."""
    from gpytorch_alf.inference.target.checks import usable_device
    from gpytorch_alf.trainer import checked_settings

    options = checked_settings(**given(args, TRAINER))
    if "device" in options:
        usable_device(options["device"])
    return options | {"progress": not args.quiet}
