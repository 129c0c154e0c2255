"""Reading the dates, months or clock times along a curve as numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpytorch_alf.grid import Floats, is_monotone
from gpytorch_alf.times import DATES

_MONTHS = "january february march april may june july august september october november december"
_MONTH = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in _MONTHS.split()) + "|sept"
_NUMBER = r"\d{1,4}(?:st|nd|rd|th)?"
_DATE = "|".join(
    [
        r"\d{4}[-/._ ]\d\d?[-/._ ]\d\d?|\d\d?[-/._]\d\d?[-/._]\d{4}|\d\d?[-/.]\d\d?[-/.]\d\d",
        # R puts an X before a digit.
        rf"(?:(?<![A-WYZa-z]){_NUMBER}[-/._ ]{{0,2}}|(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
        rf"(?i:{_MONTH})(?![a-z])(?:[-/._,' ]{{0,2}}{_NUMBER}(?![:\d]| ?[apAP][mM])){{0,2}}",
        r"(?:19|20)\d\d(?:[-/_M]\d{1,3}|[-_ ]?[QW]\d\d?)|(?:\d\d?[-/.]|Q\d[-_ ])(?:19|20)\d\d",
        r"\d{8}[T_]\d{4}(?:\d\d)?|\d\d?[-/.]\d\d?|\d\d_\d\d|\d{1,14}(?: days?)?",
    ]
)
_WEEKDAY = r"(?<![A-Za-z])(?:Mon|Tues?|Wed(?:nes)?|Thu(?:rs?)?|Fri|Sat(?:ur)?|Sun)(?:day)?[.,]?[ _]"
_NOON = r" ?(?i:[ap]\.?m\.?)(?![A-Za-z])"
_CLOCK = rf"\d\d?[:h]\d\d(?::\d\d(?:\.\d+)?)?(?:{_NOON})?|\d\d?{_NOON}"
# The digits of co2 and pm2.5 belong to the name. Those of day2, Jan2 and R's X2 do not.
_FORMULA = rf"\D*?(?<![A-Za-z])(?!(?i:{_MONTH}|day|d|x)\d)[A-Za-z]+\d\d?(?:\.\d)?[ _]"
STAMP = re.compile(
    rf"(?P<prefix>(?:{_FORMULA}(?!\d\d?_\d{{4}}))?.*?)(?<!\d)(?<!\d[.,:])"
    rf"(?P<stamp>(?P<alone>{_CLOCK})(?:(?: ?[-–] ?| to )(?P<until>{_CLOCK}))?"
    rf"|(?:{_WEEKDAY}(?=\d+[-/. ]\w|[A-Z]|\d{{8}}))?(?P<date>{_DATE})"
    rf"(?:(?:[T_ ]|, )(?P<clock>{_CLOCK})(?P<zone>[-+]\d\d:?\d\d)?)?)(?P<suffix>\D*| ?[(\[].*)"
)

_FORMATS = {
    "day-first": ("%d %m %Y", "%d %m %y", "%d %m"),
    "month-first": ("%m %d %Y", "%m %d %y", "%m %d"),
    None: ("%Y %m %d", "%y %m %d", "%Y %m", "%m %Y", "%m %y", "%Y %j"),
    "named": ("%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d", "%b %Y", "%Y %b")
    + ("%b %y", "%d %b", "%b %d", "%b"),
}
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# The formats that plain numbers often match too, by number of digits.
_DOUBTFUL = {
    4: ("%m%d", "%d%m"),
    6: ("%y%m%d", "%d%m%y", "%m%d%y"),
    7: ("%Y%j",),
    8: ("%d%m%Y", "%m%d%Y"),
}
_LONGEST_STAMP = 200
_LEAP_DAY = {"29 02", "02 29", "29 2", "2 29", "2902", "0229"}
_REGULAR = 0.6
_TIME_OF_DAY = "Time of day (hours)"
_EPOCH, _DAY = pd.Timestamp(0), pd.Timedelta(days=1)


@dataclass
class Axis:
    """An index and its label, with an error message if the dates are ambiguous."""

    index: Floats
    label: str
    problem: str | None = None


def times_in(cells: Sequence[str], order: str | None) -> Axis | None:
    """Parse the distinct cells of an index column as times, or return None."""
    # Decimals such as 10.5 are far likelier than days and months, unless written as 09.5.
    is_decimal = any(re.fullmatch(r"\d+[.,]\d+", cell) for cell in cells)
    is_padded = any(re.match(r"0\d", cell) for cell in cells)
    if order == "none" or (is_decimal and not order and not is_padded):
        return None
    stamps = []
    for cell in cells:
        if not (stamp := STAMP.fullmatch(cell[:_LONGEST_STAMP])) or stamp["prefix"]:
            return None
        stamps.append(stamp)
    return read_times(stamps, order)


def read_times(stamps: Sequence[re.Match[str]], order: str | None) -> Axis | None:
    """Parse matches of `STAMP` as times, or return None.

    Ambiguous values, such as 0030 and 30.01, count as times only if that spaces them more evenly.
    """
    dates = [stamp["date"] for stamp in stamps]
    hours = np.array([_hours(stamp) for stamp in stamps])
    if len(stamps) < 2 or np.isnan(hours).any() or any(dates) != all(dates):
        return None
    if not dates[0]:
        return Axis(_unwrapped(hours, 24), _TIME_OF_DAY)
    has_clock = any(stamp["clock"] for stamp in stamps)

    def all_like(pattern: str) -> bool:
        return all(re.fullmatch(pattern, date) for date in dates)

    if has_clock and all_like(r"\d{1,4}( days?)?"):
        return Axis(
            24 * np.array([float(date.split()[0]) for date in dates]) + hours, "Time (hours)"
        )
    if all_like(r"\d+|\d{8}[T_]\d+"):
        digits = [re.sub(r"\D", "", date) for date in dates]
        return (_compact(digits, hours / 24) or _hhmm(digits)) if _has_no_unit(stamps) else None
    if all_like(r".*W\d+"):
        return _days([re.sub(r"\D+", " ", date) + " 1" for date in dates], "%G %V %u")
    if all_like(r".*Q\d.*"):
        months = [re.sub(r"Q(\d)", lambda q: f" {3 * int(q[1]) - 2} ", date) for date in dates]
        return _days([" ".join(sorted(re.findall(r"\d+", m), key=len)) for m in months], "%m %Y")
    found = None if all_like(r"\d\d_\d\d") else _spelt_dates(dates, hours / 24, order, has_clock)
    # R and file names put a dot or an underscore for the colon.
    if found is None and all_like(r"\d\d[._]\d\d(\.00)?") and _has_no_unit(stamps):
        return _hhmm([date[:2] + date[3:5] for date in dates], is_certain=len(dates[0]) > 5)
    return found


def _compact(digits: list[str], fractions: Floats) -> Axis | None:
    """Read dates without separators."""
    if len(set(map(len, digits))) > 1:
        return None
    form, is_modern = _COMPACT.get(len(digits[0])), all(one[:2] in ("19", "20") for one in digits)
    if form and is_modern and (found := _days(digits, form, fractions)):
        return found
    least = max(_regularity(np.array(digits, dtype=float)), _REGULAR)
    for form in _DOUBTFUL.get(len(digits[0]), ()):
        found = _days(digits, form, fractions)
        if found and is_monotone(found.index) and _regularity(found.index) > least:
            return found
    return None


def _spelt_dates(
    dates: list[str], fractions: Floats, order: str | None, has_clock: bool
) -> Axis | None:
    parts = [re.findall(r"\d+|[A-Za-z]{3,}", date) for date in dates]
    if len(set(map(len, parts))) > 1:
        return None
    is_named = any(part.isalpha() for part in parts[0])
    texts = [" ".join(_month_number(part) for part in own) for own in parts]
    kinds = ["named"] if is_named else [order, None] if order else [*_FORMATS][:3]
    readings = {}
    for form in (form for kind in kinds for form in _FORMATS[kind]):
        if [code == "%b" for code in form.split()] == [part.isalpha() for part in parts[0]]:
            axis = _days(texts, form, fractions)
            if axis and (has_clock or order or _is_plausible(dates, parts, form, axis.index)):
                readings[form] = axis
    for is_likelier in (
        lambda form, axis: is_monotone(axis.index),
        lambda form, axis: "%y" not in form or np.median(np.abs(np.diff(axis.index))) < 300,
        lambda form, axis: "%y" in form.lower(),
        lambda form, axis: not form.startswith("%y"),
    ):
        readings = {f: axis for f, axis in readings.items() if is_likelier(f, axis)} or readings
    if not readings:
        return None
    first, *others = readings.values()
    if any(not np.array_equal(first.index, other.index) for other in others):
        first.problem = (
            f"the date {dates[-1]!r} could have the day or the month first. "
            "Pass dates='day-first' or dates='month-first'."
        )
    return first


def _is_plausible(dates: list[str], parts: list[list[str]], form: str, index: Floats) -> bool:
    """Whether these are dates, and not lookalikes such as 1/2, 10.5, dec_1 and t_2000_1."""
    if len(parts[0]) != 2:
        return len(parts[0]) == 3 or len(dates) > 2
    is_padded = all(len(part) > 1 for own in parts for part in own)
    both_vary = all(len(set(column)) > 1 for column in zip(*parts, strict=True))
    if "%j" in form:
        return (
            both_vary and all(len(day) == 3 for _, day in parts) and _regularity(index) > _REGULAR
        )
    if "%y" in form.lower():
        is_monthly = np.median(np.diff(np.sort(index))) < 190
        if form == "%m %y":
            return bool(is_monthly and "/" in dates[0] and is_monotone(index))
        if re.fullmatch(r"\d+\.\d+", dates[0]):
            is_no_decimal = is_padded or not is_monotone(np.array([*map(_decimal, parts)]))
            return bool(is_monthly and is_no_decimal and is_monotone(index))
        return bool(is_monthly and (is_padded or both_vary or "_" not in dates[0]))
    if not both_vary or "%b" in form or "/" in dates[0]:
        return both_vary
    if "-" in dates[0] or (is_padded and any(date[0] == "0" for date in dates)):
        return is_padded and is_monotone(index)
    decimals = np.array([*map(_decimal, parts)])
    return is_monotone(index) and _regularity(index) > max(_regularity(decimals), _REGULAR)


def _decimal(parts: list[str]) -> float:
    return float(".".join(parts))


def _days(texts: list[str], form: str, fractions: Floats | float = 0.0) -> Axis | None:
    """Parse with one format. Without a year, the dates may run over one new year."""
    form, has_year = form.replace("%b", "%m"), bool(re.search("%[yYG]", form))
    year = "" if has_year else " 2000" if _LEAP_DAY & {*texts} else " 2001"
    parsed = pd.to_datetime(
        [text + year for text in texts], format=form + " %Y" * (not has_year), errors="coerce"
    )
    if parsed.hasnans or not 1700 < parsed.year.min() <= parsed.year.max() < 2250:
        return None
    if has_year:
        return Axis(np.array((parsed - _EPOCH) / _DAY) + fractions, f"Date ({DATES})")
    if form == "%m":
        return Axis(_unwrapped(np.array(parsed.month, float), 12), "Month")
    days = np.array(parsed.day_of_year, float) + fractions
    return Axis(_unwrapped(days, 365 + (year == " 2000")), "Day of the year")


def _hhmm(digits: list[str], is_certain: bool = False) -> Axis | None:
    numbers, is_padded = np.array(digits, dtype=float), all(len(one) == 4 for one in digits)
    hours, minutes = np.divmod(numbers, 100)
    if hours.max() > 24 or minutes.max() > 59 or len(digits) < (3 if is_padded else 6):
        return None
    index = _unwrapped(hours + minutes / 60, 24)
    is_likelier = _regularity(index) > max(_regularity(numbers), _REGULAR if is_padded else 0.9)
    return Axis(index, _TIME_OF_DAY) if is_likelier or is_certain else None


def _has_no_unit(stamps: Sequence[re.Match[str]]) -> bool:
    unit = stamps[0]["suffix"]
    return unit[:1] == "_" or unit.strip(" .()").casefold() in ("", "h", "hrs", "z", "utc", "gmt")


def _hours(stamp: re.Match[str]) -> float:
    """Return the time of day in UTC, or a span's middle; 0 if there is none."""
    hours, zone = _clock_hours(stamp["alone"] or stamp["clock"] or "0"), stamp["zone"] or "+0000"
    if stamp["until"]:
        hours += (_clock_hours(stamp["until"]) - hours) % 24 / 2
    return hours - int(zone[0] + "1") * (int(zone[1:3]) + int(zone[-2:]) / 60)


def _clock_hours(clock: str) -> float:
    """Return a clock time in hours, or NaN if it is invalid."""
    hour, minute, second = [*map(float, re.findall(r"\d+(?:\.\d+)?", clock)), 0, 0][:3]
    if "m" in clock.casefold():
        hour = hour % 12 + 12 * ("p" in clock.casefold()) if 1 <= hour <= 12 else np.nan
    return hour + minute / 60 + second / 3600 if max(minute, second) < 60 else np.nan


def _month_number(part: str) -> str:
    """Return a month's name as its number, and any other word unchanged."""
    months = [month[:3] for month in _MONTHS.split()]
    return str(months.index(part[:3].lower()) + 1) if part[:3].lower() in months else part


def _unwrapped(values: Floats, period: float) -> Floats:
    """Add the period after a single wrap-around, as at midnight or the new year."""
    falls = np.diff(values) < 0
    if falls.sum() == 1 and values[-1] <= values[0] and len(values) > 2:
        return values + period * np.append(0, falls.cumsum())
    return values


def _regularity(values: Floats) -> float:
    """Return the share of the steps that have the commonest size."""
    return Counter(np.diff(values).round(6).tolist()).most_common(1)[0][1] / (len(values) - 1)
