"""What a cell holds: text, a number or a gap."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import pandas as pd

# A row of a text file is kept as one string, which takes an eighth of the memory of a string per
# cell. str.strip() counts this separator as white space.
SEPARATOR = "\x1f"
Row = str | Sequence[Any]

GAPS = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>"})
_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eEdD][-+−]?\d+)?")
_INVISIBLE = "\0\ufeff\u200b\x1a"


def unpack(row: Row) -> Sequence[Any]:
    """Return the cells of a row."""
    return row.split(SEPARATOR) if isinstance(row, str) else row


def as_text(cell: Any) -> str:
    """Return a cell as text without stray spaces; an empty cell gives ''."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip().strip(_INVISIBLE).strip())
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    return str(cell)


def texts(row: Row) -> list[str]:
    """Return a row's cells as text, without the empty ones at its end."""
    cells = [as_text(cell) for cell in unpack(row)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def looks_numeric(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return _NUMBER.fullmatch(text) is not None


def may_be_thousands(text: str) -> bool:
    """Whether the separator in a number such as 1,234 could mark decimals or thousands."""
    return re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", text) is not None


def fold(name: str) -> str:
    """Return the form in which names are compared: without case or kinds of space."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Return the positions of `name`, spelt exactly or else loosely."""
    exact = [at for at, other in enumerate(names) if other == name]
    folded = fold(name)
    return exact or [at for at, other in enumerate(names) if fold(other) == folded]
