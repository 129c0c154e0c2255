"""Results on stdout; everything else on stderr, worded for the command line."""

import re
import shlex
import sys
from contextlib import suppress

from tqdm import tqdm

from gpytorch_alf.cli import flags

_KEYWORDS = "|".join(flags.KEYWORDS)
# The lookarounds spare paths such as out/seed=1/runs.csv.
_KEYWORD = re.compile(
    rf"(?<![^\s(])((?:test_)?(?:{_KEYWORDS}))=(True|'[^']*'|\"[^\"]*\"|\[[^\]]*\]|-?\d+(?:\.\d+)?|)"
    r"(?=[.,;:)]*(?:\s|$))"
)
_CURVES = re.compile(r"curves=\{'([^']*)': '([^']*)'\}")
_PHRASES = {
    "new_data.regrid(training_data)": "--regrid",
    "Raise target_accept": "Raise --target-accept",
    "Raise warmup or target_accept": "Raise --warmup or --target-accept",
    "Raise warmup and draws": "Raise --warmup and --draws",
    "Raise warmup": "Raise --warmup",
    "Raise draws": "Raise --draws",
    "See fit.outliers(), and correct": "Correct",
    " See fit.outliers().": "",
    ", and see fit.novelty(new)": "",
    " in the Dataset or the reader": "",
    "if its Dataset has groups": "with --groups",
    "Give a train_size": "Give a --train-size",
    ", and look in fit.optima for a second mode": "",
    "; fit.optima and the model's own parameters do not": "",
    " See fit.ranking.": "",
    "The same Trainer's sample(), or the same checkpoint,": "With --checkpoint, the same command",
    " See fit.priors.": "",
    " Compare fits by the mean of fit.log_score(test).": " Compare fits by crps.",
    "the scores of loo()": "the leave-one-out scores",
    "Lower `inducing`": "Lower --inducing",
    "Raise inducing": "Raise --inducing",
    **{f"scores[{c!r}]": f"{c!r} in --scores FILE" for c in ("error", "problems", "warnings")},
}


def show(text: str, encoding: str | None = None) -> None:
    """Write a result to stdout, by default in its own encoding, escaping what that lacks."""
    if (binary := getattr(sys.stdout, "buffer", None)) is None:
        sys.stdout.write(text)
    else:
        sys.stdout.flush()
        binary.write(text.encode(encoding or sys.stdout.encoding, "backslashreplace"))
    sys.stdout.flush()


def note(text: str) -> None:
    """Write a line to stderr, clear of any progress bar. It is no reason for a command to fail."""
    with suppress(OSError):
        tqdm.write(text, file=sys.stderr)


def in_flags(message: str) -> str:
    """Turn the advice in a message from keywords to flags: `decimal=','` to `--decimal ,`."""

    def as_flag(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        words = [] if value in ("", "True") else [value]
        if value.startswith("["):
            words = value[1:-1].split(", ")
        bare = [word[1:-1] if word[:1] in ("'", '"') else word for word in words]
        return shlex.join([flags.flag(keyword), *bare])

    message = _CURVES.sub(lambda match: shlex.join(["--curves", "=".join(match.groups())]), message)
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(as_flag, message)


def describe_error(error: Exception) -> str:
    """Say in one line what went wrong."""
    text = " ".join(str(error).split())
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{str(error.filename)!r}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return in_flags(text)
    return f"{type(error).__name__}: {text} (--traceback shows where)"
