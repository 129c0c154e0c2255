"""The errors and warnings that users may want to catch or filter."""

import inspect
import warnings


class DataError(ValueError):
    """The data or a file cannot be used as given. The message names the cause and the remedy."""


class ColumnNotFound(DataError):
    """A table lacks the column that `option` names."""

    def __init__(self, option: str, message: str) -> None:
        super().__init__(message)
        self.option = option

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.option, self.args[0])


class DataWarning(UserWarning):
    """The data were changed on request, as by filling gaps, or may not be what was meant."""


class FitWarning(UserWarning):
    """A fit is unsound or incomplete, or rests on something that the user should know of."""


class Message(str):
    """Text for a Python user, which carries its wording for the command line. `+` joins both."""

    command_line: str

    def __new__(cls, text: str, command_line: str | None = None) -> "Message":
        message = super().__new__(cls, text)
        message.command_line = for_command_line(text) if command_line is None else command_line
        return message

    def __add__(self, other: str) -> "Message":
        return Message(f"{self}{other}", self.command_line + for_command_line(other))

    def __radd__(self, other: str) -> "Message":
        return Message(other) + self


def option(keyword: str) -> Message:
    """Name an option as a keyword, and on the command line as a flag."""
    return Message(keyword, "--" + keyword.replace("_", "-"))


def for_command_line(text: str) -> str:
    """Return the wording of a `Message` there, and any other text as it is."""
    return text.command_line if isinstance(text, Message) else text


def message_of(error: BaseException | str) -> str:
    """Return the text of an error or a warning, as a `Message` if it was raised with one."""
    given = error.args[0] if isinstance(error, BaseException) and error.args else error
    return given if isinstance(given, Message) else str(error)


def warn_fit(message: str) -> None:
    """Raise a `FitWarning` from the user's call."""
    _warn(message, FitWarning)


def warn_of_change(message: str) -> None:
    """Raise a `DataWarning` from the user's call."""
    _warn(message, DataWarning)


def _warn(message: str, category: type[Warning]) -> None:
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gpytorch_alf."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
