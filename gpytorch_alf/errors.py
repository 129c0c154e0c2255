"""The errors and warnings that users may want to catch or filter."""

import inspect
import warnings


class DataError(ValueError):
    """The data or a file cannot be used as given. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were changed on request, as by filling gaps, or may not be what was meant."""


class FitWarning(UserWarning):
    """A fit is unsound or incomplete, or rests on something that the user should know of."""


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
