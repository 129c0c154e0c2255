"""Reading the dates, months or clock times along a curve as numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.times import DATES

_MONTHS = "january february march april may june july august september october november december"
_MONTH = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in _MONTHS.split()) + "|sept"
_NUMBER = r"\d{1,4}(?:st|nd|rd|th)?"
_DATE = "|".join(
    [
        r"\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._]\d\d?[-/._]\d{4}|\d\d?[-/.]\d\d?[-/.]\d\d",
        # R puts an X before a digit.
        rf"(?:(?<![A-WYZa-z]){_NUMBER}[-/._ ]{{0,2}}|(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
        rf"(?i:{_MONTH})(?![a-z])(?:[-/._, ]{{0,2}}{_NUMBER}(?![:\d]| ?[apAP][mM])){{0,2}}",
        r"(?:19|20)\d\d[-/_M]\d\d?|\d\d?[-/](?:19|20)\d\d|\d\d?[-/.]\d\d?|\d{1,14}(?: days?)?",
    ]
)
_NOON = r" ?(?i:[ap]\.?m\.?)(?![A-Za-z])"
_CLOCK = rf"\d\d?[:h]\d\d(?::\d\d(?:\.\d+)?)?(?:{_NOON})?|\d\d?{_NOON}"
# The digits of co2 and pm2.5 belong to the name. Those of day2, Jan2 and R's X2 do not.
_FORMULA = rf"\D*?(?<![A-Za-z])(?!(?i:{_MONTH}|day|d|x)\d)[A-Za-z]+\d\d?(?:\.\d)?[ _]"
STAMP = re.compile(
    rf"(?P<prefix>(?:{_FORMULA}(?!\d\d?_\d{{4}}))?.*?)(?<!\d)(?<!\d[.,:])"
    rf"(?P<stamp>(?P<alone>{_CLOCK})|(?P<date>{_DATE})"
    rf"(?:(?:[T_ ]|, )(?P<clock>{_CLOCK})(?P<zone>[-+]\d\d:?\d\d)?)?)(?P<suffix>\D*| ?[(\[].*)"
)

_FORMATS = {
    "day-first": ("%d %m %Y", "%d %m %y", "%d %m"),
    "month-first": ("%m %d %Y", "%m %d %y", "%m %d"),
    None: ("%Y %m %d", "%y %m %d", "%Y %m", "%m %Y"),
    "named": ("%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d", "%b %Y", "%Y %b")
    + ("%b %y", "%d %b", "%b %d", "%b"),
}
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_REGULAR = 0.6
_EPOCH, _DAY = pd.Timestamp(0), pd.Timedelta(days=1)


@dataclass
class Axis:
    """An index and its label; or the problem, if the spelling could mean several."""

    index: Floats
    label: str
    problem: str | None = None


def read_times(stamps: Sequence[re.Match[str]], order: str | None) -> Axis | None:
    """Return the axis that matches of `STAMP` stand for, or None if they are no times.

    What could also be plain numbers, as 0030 and 30.01 could, must be more regular as times.
    """
    dates = [stamp["date"] for stamp in stamps]
    hours = np.array([_hours(stamp) for stamp in stamps])
    if len(stamps) < 2 or np.isnan(hours).any() or any(dates) != all(dates):
        return None
    if not dates[0]:
        return Axis(_unwrapped(hours, 24), "Time of day (hours)")
    has_clock = any(stamp["clock"] for stamp in stamps)
    if all(re.fullmatch(r"\d{1,4}( days?)?", date) for date in dates):
        days = np.array([float(date.split()[0]) for date in dates])
        return Axis(24 * days + hours, "Time (hours)") if has_clock else _hhmm(stamps, days)
    if all(date.isdecimal() for date in dates):
        form = _COMPACT.get(len(dates[0])) if len(set(map(len, dates))) == 1 else None
        is_date = form and all(date[:2] in ("19", "20") for date in dates) and _has_no_unit(stamps)
        found = _days(dates, form) if form and is_date else None
        return found and Axis(found.index + hours / 24, found.label)
    return _spelt_dates(dates, hours / 24, order, has_clock)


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
        lambda form, axis: _is_monotone(axis.index),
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
    """Tell dates from names and numbers that look like them: 1/2, 10.5, dec_1 and t_2000_1."""
    if len(parts[0]) != 2:
        return len(parts[0]) == 3 or len(dates) > 2
    is_padded = all(len(part) > 1 for own in parts for part in own)
    both_vary = all(len(set(column)) > 1 for column in zip(*parts, strict=True))
    if "%y" in form.lower():
        is_monthly = np.median(np.diff(np.sort(index))) < 190
        return bool(is_monthly and (is_padded or both_vary or "_" not in dates[0]))
    if not both_vary or "%b" in form or "/" in dates[0]:
        return both_vary
    if "-" in dates[0] or (is_padded and any(date[0] == "0" for date in dates)):
        return is_padded and _is_monotone(index)
    decimals = np.array([float(".".join(own)) for own in parts])
    return _is_monotone(index) and _regularity(index) > max(_regularity(decimals), _REGULAR)


def _days(texts: list[str], form: str, fractions: Floats | float = 0.0) -> Axis | None:
    """Parse with one format. Without a year, the dates may run over one new year."""
    form, has_year = form.replace("%b", "%m"), "%y" in form.lower()
    year = "" if has_year else " 2000" if {"29 02", "02 29", "29 2", "2 29"} & {*texts} else " 2001"
    parsed = pd.to_datetime(
        [text + year for text in texts], format=form + " %Y" * (not has_year), errors="coerce"
    )
    if parsed.hasnans or not 1700 < parsed.year.min() <= parsed.year.max() < 2250:
        return None
    if has_year:
        return Axis(np.array((parsed - _EPOCH) / _DAY) + fractions, f"Date ({DATES})")
    if form == "%m":
        return Axis(_unwrapped(np.array(parsed.month, float), 12), "Month")
    days = np.array(parsed.dayofyear, float) + fractions
    return Axis(_unwrapped(days, 365 + (year == " 2000")), "Day of the year")


def _hhmm(stamps: Sequence[re.Match[str]], numbers: Floats) -> Axis | None:
    hours, minutes = np.divmod(numbers, 100)
    is_padded = all(len(stamp["date"]) == 4 for stamp in stamps)
    if hours.max() > 24 or minutes.max() > 59 or len(stamps) < (3 if is_padded else 6):
        return None
    index = _unwrapped(hours + minutes / 60, 24)
    is_likelier = _regularity(index) > max(_regularity(numbers), _REGULAR if is_padded else 0.9)
    return Axis(index, "Time of day (hours)") if is_likelier and _has_no_unit(stamps) else None


def _has_no_unit(stamps: Sequence[re.Match[str]]) -> bool:
    unit = stamps[0]["suffix"]
    return unit[:1] == "_" or unit.strip(" .()").casefold() in ("", "h", "hrs", "z", "utc", "gmt")


def _hours(stamp: re.Match[str]) -> float:
    """Return the time of day in UTC, 0 if there is none, or NaN if it is impossible."""
    clock = (stamp["alone"] or stamp["clock"] or "0").casefold()
    hour, minute, second = [*map(float, re.findall(r"\d+(?:\.\d+)?", clock)), 0, 0][:3]
    if max(minute, second) >= 60 or ("m" in clock and not 1 <= hour <= 12):
        return np.nan
    if "m" in clock:
        hour = hour % 12 + 12 * ("p" in clock)
    zone = stamp["zone"] or "+0000"
    ahead = int(zone[0] + "1") * (int(zone[1:3]) + int(zone[-2:]) / 60)
    return hour + minute / 60 + second / 3600 - ahead


def _month_number(part: str) -> str:
    return (
        part
        if part.isdecimal()
        else str([m[:3] for m in _MONTHS.split()].index(part[:3].lower()) + 1)
    )


def _unwrapped(values: Floats, period: float) -> Floats:
    """Let rising values run on over one midnight or new year."""
    falls = np.diff(values) < 0
    if falls.sum() == 1 and values[-1] <= values[0] and len(values) > 2:
        return values + period * np.append(0, falls.cumsum())
    return values


def _is_monotone(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def _regularity(values: Floats) -> float:
    """Return the share of the steps that have the commonest size."""
    return Counter(np.diff(values).round(6).tolist()).most_common(1)[0][1] / (len(values) - 1)
