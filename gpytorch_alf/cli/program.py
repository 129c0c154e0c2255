"""Parsing the command line, running the command, and returning its exit status."""

import os
import signal
import sys
import threading
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from importlib.metadata import version
from itertools import takewhile
from typing import Any, NoReturn

from gpytorch_alf.cli.arguments import COMMANDS
from gpytorch_alf.cli.console import describe_error, in_flags, note
from gpytorch_alf.errors import DataWarning, FitWarning, message_of

# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED, _CLOSED_PIPE = 130, 141


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working as soon as another flag shared it.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {' '.join(message.split())}. See {self.prog} --help.\n")


def build_parser() -> ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(
        prog="gpytorch-alf",
        description="Gaussian process regression on curves, with a learned relevance function.",
        epilog="Start with: gpytorch-alf demo. Each command has its own --help.",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {version('gpytorch_alf')}"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (add_arguments, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        command.set_defaults(command=name)
        add_arguments(command)
        command.add_argument("--quiet", action="store_true", help="hide progress and what was read")
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, by default on `sys.argv`, and return its exit status."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        note("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        _detach_stdout()
        return _CLOSED_PIPE


def _parse(words: list[str]) -> Namespace:
    """Parse the arguments. Leftover words directly after `--output` are further outputs."""
    parser = build_parser()
    args, spare = parser.parse_known_args(words)
    if words.count("--output") > 1:
        note("warning: only the last --output counts. For several, list them after one --output.")
    for at, word in enumerate(words):
        after = takewhile(lambda text: text[:1] != "-", words[at + 2 :])
        if spare and word == "--output" and list(after) == spare and "output" in args:
            args.output = [args.output, *spare]
            return args
    return parser.parse_args(words)


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as done:
        return int(done.code or 0)
    run = _load(args.command)
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        line = "warning: " + " ".join(in_flags(message_of(message)).split())
        if line not in shown:
            shown.add(line)
            note(line)

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("always", category)
        try:
            run(args)
        except Exception as error:
            if args.traceback or isinstance(error, BrokenPipeError):
                raise
            note(f"error: {describe_error(error)}")
            return 1
    return 0


def _load(command: str) -> Callable[[Namespace], None]:
    """Import a command. Ctrl-C exits at once, since during an import it can raise any error."""

    def leave(*_: object) -> None:
        os.write(2, b"Interrupted.\n")
        os._exit(_INTERRUPTED)

    with ExitStack() as stack:
        is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if is_default and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, leave))
        import_module("gpytorch_alf.quiet_import")
        return import_module(f"gpytorch_alf.cli.{command}").run


def _detach_stdout() -> None:
    """Redirect stdout to the null device, so that the flush at exit cannot fail again."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
