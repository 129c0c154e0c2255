"""The reader's options and size limits."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from os import PathLike

from gpytorch_alf.errors import DataError

FilePath = str | PathLike[str]

MAX_BYTES = 256_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000
MOST_LISTED = 40

# The options that a DataFrame does not take.
FILE_OPTIONS = (
    *("outputs_from", "outputs_sheet", "join", "delimiter", "encoding", "sheet"),
    *("header_row", "first_row", "last_row", "skip_rows"),
)
_CHOICES = {
    "layout": ("rows", "columns", "long"),
    "dates": ("day-first", "month-first", "none"),
    "join": ("id", "order"),
    "decimal": (".", ","),
    "thousands": (",", ".", " ", "'"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_table`, which documents them."""

    id: str | None = None
    groups: str | None = None
    y_sd: str | Sequence[str] | None = None
    layout: str | None = None
    index: str | None = None
    outputs_from: FilePath | None = None
    outputs_sheet: str | None = None
    interpolate: bool = False
    extrapolate: bool = False
    log_index: bool | str | Sequence[str] = False
    missing: str | Sequence[str] = ()
    decimal: str | None = None
    thousands: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    skip_rows: Sequence[int] = ()
    curves: Mapping[str, str | Sequence[object]] | None = None
    dates: str | None = None
    grid: str | Sequence[float] | Mapping[str, str | Sequence[float]] | None = None
    join: str | None = None
    skip_missing_outputs: bool = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise DataError(f"{name}={getattr(self, name)!r} is not one of {listing(choices)}.")
        if self.decimal and self.decimal == self.thousands:
            raise DataError(f"decimal and thousands are both {self.decimal!r}; they must differ.")
        if self.curves is not None and (
            self.layout == "long" or not isinstance(self.curves, Mapping)
        ):
            raise DataError(
                "curves= takes the first and last header of each curve, as in curves={'x': '1:5'}, "
                "and does not go with layout='long'."
            )
        if self.join is not None and self.outputs_from is None:
            raise DataError("join= says how to line up a second file. Name it with outputs_from=.")
        for name in ("header_row", "first_row", "last_row", "skip_rows"):
            least = 0 if name == "header_row" else 1
            for row in as_list(getattr(self, name)):
                if not isinstance(row, Integral) or int(row) < least:
                    raise DataError(f"{name} takes row numbers, counted from 1, not {row!r}.")


def as_list(value: object) -> list:
    """Return an option that takes none, one or several values as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def quote(value: object) -> str:
    """Quote a user's text for a message, shortened and on one line."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Sequence[object], most: int = 8) -> str:
    """Format the first `most` values for a message."""
    shown = ", ".join(str(v) if isinstance(v, int) else quote(v) for v in values[:most])
    return shown + (f" and {len(values) - most} more" if len(values) > most else "")


def check_limit(source: str, count: int, limit: int, unit: str) -> None:
    """Refuse a table that is beyond one of the size limits."""
    if count > limit:
        raise DataError(
            f"{source}: more than {limit:,} {unit}, the reader's limit. Keep only the runs and "
            "columns that you need, or pass arrays to Dataset."
        )
