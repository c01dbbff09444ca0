"""Dates and times of day as seconds. Only their differences matter."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}"
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)?"
STAMP = re.compile(rf"(?=.)({_DATE})?[T _]?(?:{_CLOCK})?", re.IGNORECASE)
_DAY = 86400

# Not the `calendar` module's, which follow the locale.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? +)?"
_NAMED = [
    re.compile(rf"(?<![\w.]){_WEEKDAY}{form}(?![\d:]|\.\d)", re.IGNORECASE)
    for form in (
        # As C's ctime and the date command write it: Fri Mar  1 23:57:00 UTC 2024.
        rf"{_MONTH} +(?P<day>\d\d?)(?P<clock> \d\d:\d\d:\d\d(?:\.\d+)?)(?: UTC| GMT)? "
        r"(?P<year>(?:19|20)\d\d)",
        rf"(?P<year>\d{{4}})[-/]{_MONTH}[-/](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[-/ ]?{_MONTH}[-/ ]?(?P<year>\d{{4}}|(?<! )\d\d|\d\d(?= \d\d?:))",
        rf"{_MONTH}[-/ ]+(?P<day>\d\d?)(?:, ?|[-/ ])(?P<year>\d{{4}})",
    )
]


def without_month_names(text: str) -> str:
    """Dates with English months as 2024-03-01, if they are on most of the first lines."""
    lines = [line for line in text[:20_000].split("\n") if line.strip()]
    for pattern in _NAMED:
        if 2 * sum(bool(pattern.search(line)) for line in lines) > len(lines):
            return pattern.sub(_in_digits, text)
    return text


def _in_digits(found: re.Match[str]) -> str:
    year = found["year"] if len(found["year"]) == 4 else f"20{found['year']}"
    month = _MONTHS.index(found["month"][:3].lower()) + 1
    return f"{year}-{month:02}-{found['day']:0>2}{found.groupdict().get('clock', '')}"


def seconds(cells: Sequence[str]) -> np.ndarray:
    """From the first day's midnight, with NaN for a cell that is no stamp."""
    days: list[str] = []
    clock = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        found = STAMP.fullmatch(cell)
        days.append((found[1] or "") if found else "")
        if found:
            hour, minute, second, half, zone, zone_minute = found.groups("0")[1:]
            hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.upper() == "PM")
            minutes = 60 * (hours - int(zone)) + int(minute)
            minutes += int(zone_minute) if zone.startswith("-") else -int(zone_minute)
            clock[row] = 60 * minutes + float(second.replace(",", "."))
    if not any(days):  # the clock starts again at midnight
        return clock + _DAY * np.cumsum(np.diff(clock, prepend=clock[0]) < -0.75 * _DAY)
    names, which = np.unique(days, return_inverse=True)
    # Of day first and month first, the right one is valid throughout and has the shortest steps.
    readings = [np.array([_day(n, first) for n in names])[which] for first in (True, False)]
    day = min(readings, key=lambda day: (np.isnan(day).sum(), np.nansum(np.abs(np.diff(day)))))
    return np.asarray(clock + _DAY * (day - np.fmin.reduce(day)))


def _day(text: str, day_first: bool) -> float:
    try:
        first, second, third = parts = re.split(r"[-/.]", text)
        if len(first) < 4:
            year = third if len(third) == 4 else f"20{third}"
            parts = [year, second, first] if day_first else [year, first, second]
        return date(*map(int, parts)).toordinal()
    except ValueError:
        return np.nan
