"""Dates and times of day as people write them. Times are seconds from 1970 on the file's clock."""

import math
import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from feederflex.inputs.numerals import plain

HOUR, DAY = 3600, 86400
_EPOCH = date(1970, 1, 1).toordinal()
_SHEET_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_MONTHS = (
    *("jan|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mei|mag"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|déc|dic",
)
_STANDARD = {"ast": -4, "est": -5, "cst": -6, "mst": -7, "pst": -8, "akst": -9, "hst": -10}
_STANDARD |= {"wet": 0, "cet": 1, "eet": 2, "jst": 9, "awst": 8, "aest": 10, "nzst": 12}
_SUMMER = {"adt": -4, "edt": -5, "cdt": -6, "mdt": -7, "pdt": -8, "akdt": -9}
_SUMMER |= {"bst": 0, "west": 0, "cest": 1, "eest": 2, "aedt": 10, "nzdt": 12}
_SPLIT = re.compile(r"(?:(.*?)(?:[\s,_]+|(?<=\d)t))??(\d\d?(?::\d\d|\s?[ap]\.?m\b).*)")
_CLOCK = re.compile(
    r"(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?|uhr|h)?\s*(.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)?\s?([-+])(\d\d?):?(\d\d)?")
_COMPACT = re.compile(r"((?:19|20|21)\d{6})[t:_ ]?(\d\d)(\d\d)(\d\d)?(z|[-+]\d{4})?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")


class Moment(NamedTuple):
    """What a cell says. A part that it does not have is NaN."""

    month_first: float = math.nan
    """When its day starts, if a date such as 07/10/2026 has the month first."""
    day_first: float = math.nan
    seconds: float = math.nan
    offset: float = math.nan
    """Its clock's lead on UTC."""
    standard: float = math.nan
    """That lead in winter, where a zone's name tells it."""


def day_start(year: int, month: int, day: int) -> float:
    """NaN if there is no such day."""
    try:
        return float((date(year, month, day).toordinal() - _EPOCH) * DAY)
    except (ValueError, OverflowError):
        return math.nan


def parse_zone(text: str) -> tuple[float, float] | None:
    """The offset and the standard offset of `Z`, `-05:00`, `UTC+1` or `EDT`."""
    text = text.strip("()[] ").lower()
    if text in ("z", "utc", "gmt"):
        return 0, math.nan
    if text in _STANDARD or text in _SUMMER:
        standard = (_STANDARD | _SUMMER)[text] * HOUR
        return standard + HOUR * (text in _SUMMER), standard
    if (found := _OFFSET.fullmatch(text)) and int(found[2]) <= 14 and int(found[3] or 0) < 60:
        return int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60), math.nan
    return None


def parse_moment(text: str, serials: bool = False) -> Moment | None:
    """A date, a time of day or both. With `serials`, also a spreadsheet's or Unix's number."""
    text = plain(text).lower()
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*compact.groups("00")[:4], compact[5] or "")
    if found := _SPLIT.fullmatch(text):
        days = _day(found[1]) if found[1] else (math.nan, math.nan)
        clock = _clock(found[2])
        return Moment(*days, *clock) if days and clock else None
    if days := _day(text):
        return Moment(*days)
    return _serial(float(text.replace(",", "."))) if serials and _is_decimal(text) else None


def is_time(text: str) -> bool:
    """Whether a cell is a date, a time of day, or a span such as `07:00 - 07:15`."""
    start = re.split(r"\s(?:-|to)\s|(?<=:\d\d)-", plain(text))[0]
    return len(text) < 90 and not start.isdigit() and parse_moment(start) is not None


def _is_decimal(text: str) -> bool:
    return re.fullmatch(r"\d+([.,]\d+)?", text) is not None


def _serial(number: float) -> Moment | None:
    if number <= 1:
        return Moment(seconds=round(number * DAY))
    if 10_000 < number < 110_000:
        day = (math.floor(number) + _SHEET_EPOCH) * DAY
        return Moment(day, day, round(number % 1 * DAY) if number % 1 else math.nan)
    for scale in (1, 1e3):
        if 3e8 < number / scale < 7e9:
            day, seconds = divmod(round(number / scale), DAY)
            return Moment(day * DAY, day * DAY, seconds, 0)
    return None


@lru_cache(maxsize=100_000)
def _clock(text: str) -> tuple[float, float, float] | None:
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hour, minute = int(found[1]), int(found[2] or 0)
    second = float((found[3] or "0").replace(",", "."))
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "p") if hour <= 12 else 99
    seconds = hour * HOUR + minute * 60 + round(second)
    zone = parse_zone(found[5]) if found[5] else (math.nan, math.nan)
    return (seconds, *zone) if zone and minute < 60 and second < 61 and seconds <= DAY else None


@lru_cache(maxsize=100_000)
def _day(text: str) -> tuple[float, float] | None:
    """When the day starts, read with the month first and with the day first."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]|\bat$", " ", _WEEKDAY.sub("", text)).strip()
    if re.fullmatch(r"(19|20|21)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    words = [part for part in parts if not part.isdecimal()]
    if len(parts) != 3 or len(words) > 1 or re.search(r"[^\w\s,./-]|\d,\d+\.|\.\d+,\d", text):
        return None
    if words:
        month = next((n for n, start in enumerate(_MONTHS, 1) if re.match(start, words[0])), 0)
        first, last = (part for part in parts if part.isdecimal())
        year, day = (first, last) if len(first) == 4 else (last, first)
        orders = [(year, month, int(day))] * 2
    elif len(parts[0]) == 4:
        orders = [(parts[0], int(parts[1]), int(parts[2]))] * 2
    else:
        orders = [(parts[2], int(parts[a]), int(parts[1 - a])) for a in (0, 1)]
    if len(orders[0][0]) not in (2, 4):
        return None
    century = 0 if len(orders[0][0]) == 4 else 2000 if int(orders[0][0]) < 70 else 1900
    one, other = (day_start(century + int(year), month, day) for year, month, day in orders)
    known = 1800 < century + int(orders[0][0]) < 2250
    return (one, other) if known and not (math.isnan(one) and math.isnan(other)) else None
