"""Results on stdout; everything else on stderr, worded for the command line."""

import re
import shlex
import sys
from contextlib import suppress

from tqdm import tqdm

from gpytorch_alf.cli import flags
from gpytorch_alf.errors import for_command_line, message_of

_KEYWORDS = "|".join(flags.KEYWORDS)
# The lookarounds spare paths such as out/seed=1/runs.csv.
_KEYWORD = re.compile(
    rf"(?<![^\s(])((?:test_)?(?:{_KEYWORDS}))=(True|'[^']*'|\"[^\"]*\"|\[[^\]]*\]|-?\d+(?:\.\d+)?|)"
    r"(?=[.,;:)]*(?:\s|$))"
)
_CURVES = re.compile(r"curves=\{'([^']*)': '([^']*)'\}")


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
    """Return a message's wording for the command line, where `decimal=','` is `--decimal ,`."""

    def as_flag(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        words = [] if value in ("", "True") else [value]
        if value.startswith("["):
            words = value[1:-1].split(", ")
        bare = [word[1:-1] if word[:1] in ("'", '"') else word for word in words]
        return shlex.join([flags.flag(keyword), *bare])

    message = for_command_line(message)
    message = _CURVES.sub(lambda match: shlex.join(["--curves", "=".join(match.groups())]), message)
    return _KEYWORD.sub(as_flag, message)


def describe_error(error: Exception) -> str:
    """Say in one line what went wrong."""
    text = " ".join(str(error).split())
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{str(error.filename)!r}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return " ".join(in_flags(message_of(error)).split())
    return f"{type(error).__name__}: {text} (--traceback shows where)"
