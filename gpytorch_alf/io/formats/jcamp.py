"""JCAMP-DX spectra, plain or compressed.

The `jcamp` package only prints its failed checks, and expands repeats without a limit.
"""

import re
from collections.abc import Iterator

import numpy as np

from gpytorch_alf.errors import DataError
from gpytorch_alf.grid import Floats
from gpytorch_alf.io.options import MAX_COLUMNS, check_limit, quote

_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]\d+)?"
_TOKEN = re.compile(rf"{_PLAIN}|[@A-Za-s%]\d*\.?\d*|[^\s,;]")
# A letter stands for a first digit, and makes the number a value, a difference or a count.
_LETTERS = {
    **{letter: ("value", str(at)) for at, letter in enumerate("@ABCDEFGHI")},
    **{letter: ("value", str(-at)) for at, letter in enumerate("abcdefghi", 1)},
    **{letter: ("step", str(at)) for at, letter in enumerate("%JKLMNOPQR")},
    **{letter: ("step", str(-at)) for at, letter in enumerate("jklmnopqr", 1)},
    **{letter: ("count", str(at)) for at, letter in enumerate("STUVWXYZs", 1)},
}


def spectra(text: str, source: str) -> Iterator[tuple[dict[str, str], Floats, Floats]]:
    """Yield the labels, the index and the values of each block that holds a spectrum."""
    labels: dict[str, str] = {}
    for record in re.split(r"^[ \t]*##", re.sub(r"\$\$.*", "", text), flags=re.MULTILINE)[1:]:
        label, _, value = record.partition("=")
        label = re.sub(r"[-_/\s]", "", label).upper()
        labels = ({} if label == "TITLE" else labels) | {label: value.strip()}
        if label in ("XYDATA", "XYPOINTS"):
            form, _, body = value.strip().partition("\n")
            try:
                with np.errstate(all="ignore"):
                    index, values = _points(labels, "++" in form, body, source)
            except DataError:
                raise
            except (ValueError, OverflowError) as error:
                raise DataError(f"{source}: {error}. Export it again, or as CSV.") from None
            yield labels, index, values


def _points(labels: dict[str, str], is_even: bool, body: str, source: str) -> tuple[Floats, Floats]:
    def number(label: str, default: str = "") -> float:
        if not re.fullmatch(r"[-+]?[\d.,]+([Ee][-+]?\d+)?", text := labels.get(label, default)):
            raise ValueError(f"##{label} is no number")
        return float(text.replace(",", "."))

    if is_even:
        values = np.array(_even_values(body, source))
        index = np.linspace(number("FIRSTX"), number("LASTX"), len(values))
    else:
        pairs = [float(cell) for cell in re.findall(r"[^\s,;]+", body.replace("?", "nan"))]
        index, values = number("XFACTOR", "1") * np.array(pairs[::2]), np.array(pairs[1::2])
    if not len(index) == len(values) == number("NPOINTS", str(len(values))):
        raise ValueError(f"there are {len(values)} values, which is not ##NPOINTS")
    return index, values * number("YFACTOR", "1")


def _even_values(body: str, source: str) -> list[float]:
    values: list[float] = []
    step = None
    for line in body.split("\n"):
        # After a difference, the next line begins with the last value again, as a check.
        for at, token in enumerate(_TOKEN.findall(line)[1:]):
            kind, digit = _LETTERS.get(token[0], ("value", token[0]))
            if not re.fullmatch(_PLAIN, text := digit + token[1:]) and token != "?":
                raise ValueError(f"{quote(token)} is no number")
            number = float(text.replace("?", "nan"))
            if kind == "value":
                if at or step is None:
                    values.append(number)
                elif not np.isclose(number, values[-1]) and number != 0:
                    raise ValueError(f"the check value of {quote(line)} is wrong")
                step = None
            elif not values:
                raise ValueError(f"{quote(token)} follows no value")
            else:
                step, count = (number, 1) if kind == "step" else (step, int(number) - 1)
                check_limit(source, len(values) + count, MAX_COLUMNS, "columns")
                values += [values[-1] + (step or 0) * (done + 1) for done in range(count)]
    return values
