"""Find when each value of a table applies, whichever way the table lays its times out."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feederflex.arrays import Bools, Floats, Ints
from feederflex.errors import InputError
from feederflex.inputs.cells import AmbiguousError
from feederflex.inputs.dates import DAY, HOUR, day_start, is_time, parse_moment, parse_zone
from feederflex.inputs.numerals import plain
from feederflex.inputs.table import Table, is_number, listing

Covers = Callable[[Floats], bool]
"""Whether a file with these days could serve the study."""

_TIME_NAME = re.compile(r"time|date|datum|zeit|stamp|epoch|^(day|ts|start|end|from|to)\b")
_END_NAME = re.compile(r"\b(end|ending|ends|to|until|bis|stop|he)\b|(hour|time|val|iod)end|endtime")
_START_NAME = re.compile(r"start|begin|\b(from|von|hb)\b")
_NOT_WHEN = re.compile(r"publi|updated|created|modified|issued|export|download|\bbill")
_HOUR_NAME = re.compile(r"(\w+ )?(hour|hr|he|hb|stunde|hora|heure)( ?(end|begin|start|of)\w*.*)?")
_PERIOD_NAME = re.compile(r"(\w+ ?)?(period|interval)( number| id)?")
_WIDE_NAME = re.compile(r"(?:h|he|hb|hr|hour(?: ending| beginning)?|p|period)? ?(\d{1,3}) ?(\D*)")
_SPAN = re.compile(r"(.*?\d:\d\d(?::\d\d)?(?: ?[ap]m)?)( - | to |-)(.*\d:\d\d.*)", re.I)
_PREVAILING = {"ept": "America/New_York", "cpt": "America/Chicago", "mpt": "America/Denver"}
_PREVAILING |= {"ppt": "America/Los_Angeles", "cet cest": "Europe/Brussels"}
_YEARLESS = 2000


@dataclass(frozen=True)
class Stamps:
    """An entry for each value of a series. Times are seconds from 1970 on the file's clock."""

    rows: Ints
    seconds: Floats
    offset: Floats
    """The clock's lead on UTC, or NaN."""
    length: Floats
    """Of the interval, or NaN where the file does not state it."""
    columns: Ints | None = None
    """Each value's column, in a table with a row for each day."""
    used: tuple[int, ...] = ()
    """The columns that hold times."""
    marks: str | None = None
    """`start` or `end` of an interval, a numbered `slot` or an `instant`, if the file says."""
    repeats: str | None = None
    """`day` if the times have no date, and `year` if the dates have no year."""
    zone: str | None = None
    standard: float = np.nan
    """The zone's offset in winter, if its name tells."""
    days: Floats | None = None
    """The midnight that each interval is counted from, where intervals have numbers."""
    hints: list[str] = field(default_factory=list)
    """Readings that the file left open, for `inspect` and for errors."""

    def only(self, kept: Ints | Bools) -> "Stamps":
        arrays = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]


def read_times(table: Table, dates: str | None = None) -> Any:
    """Each row's time as `datetime64[s]`: as written, or in the first row's offset from UTC."""
    stamps = read_stamps(table, dates)
    if stamps is None or stamps.columns is not None:
        raise InputError(f"{table.source}: none of {listing(table.header)} has a time for each row")
    seconds = stamps.seconds - np.nan_to_num(stamps.offset - stamps.offset[0])
    return seconds.astype("int64").astype("datetime64[s]")


def read_stamps(
    table: Table,
    dates: str | None = None,
    marks: str | None = None,
    covers: Covers | None = None,
    prefer_utc: bool = False,
) -> Stamps | None:
    """None if the table has no times. `dates` and `marks` are the user's word on the file."""
    timed = [n for n in range(len(table.header)) if _holds_times(table, n)]
    counts = _counting_columns(table, timed)
    used, hints = (*timed, *counts.values()), list[str]()
    timed = [n for n in timed if not _NOT_WHEN.search(table.folded[n])] or timed
    timed.sort(key=lambda n: bool(re.search("utc|gmt", table.folded[n])) != prefer_utc)
    ends = [n for n in timed if _END_NAME.search(table.folded[n])]
    starts = [n for n in timed if n not in ends]
    parsed = {n: _moments(table, n) for n in (*starts[:3], *ends[:2])}

    def first(columns: Sequence[int], test: Callable[[Floats], Any]) -> int | None:
        return next((n for n in columns if n in parsed and test(parsed[n][0])), None)

    def clocked(part: Floats) -> bool:
        return bool(np.nan_to_num(part[2]).any() if _dated(part) else True)

    clock = first((*starts, *ends), clocked)
    dated = first((*([] if clock is None else [clock]), *starts, *ends), _dated)
    none = np.full(len(table), np.nan)
    stamps = Stamps(np.arange(len(table)), none, none, none, used=used, hints=hints)
    if dated is not None:
        days = _days(table, dated, parsed[dated][0], dates, covers, hints)
    elif "month" in counts and "day" in counts:
        days = _counted_days(table, counts)
        stamps = replace(stamps, repeats=None if "year" in counts else "year")
    elif clock is not None or "hour" in counts:
        days, stamps = np.zeros(len(table)), replace(stamps, repeats="day")
    else:
        return None
    if clock is None and "hour" not in counts and (wide := _wide(table, days, stamps, marks)):
        return wide
    if clock is None:
        offset = none if dated is None else parsed[dated][0][3]
        stamps = replace(_counted(table, days, counts, stamps, marks), offset=offset)
        return _zoned(table, stamps, counts.get("hour", dated))
    (_, _, seconds, offset, standard), until = parsed[clock]
    end = first([n for n in ends if n != clock and _utc(table, n) == _utc(table, clock)], clocked)
    if until is None and end is not None:
        until = parsed[end][0]
    if clock in ends or _START_NAME.search(table.folded[clock]) or until is not None:
        stamps = replace(stamps, marks="end" if clock in ends else "start")
    elif (seconds == DAY).any() and not (seconds == 0).any():
        stamps = replace(stamps, marks="end")
    if until is not None and clock not in ends:
        stamps = replace(stamps, length=_lengths(parsed[clock][0], until))
    standard = np.fmin.reduce(standard)
    stamps = replace(stamps, seconds=days + np.nan_to_num(seconds), offset=offset)
    return _zoned(table, replace(stamps, standard=standard), clock)


def _dated(moments: Floats) -> bool:
    return not np.isnan(moments[:2]).all()


def _utc(table: Table, column: int) -> bool:
    return re.search("utc|gmt", table.folded[column]) is not None


def _holds_times(table: Table, column: int) -> bool:
    texts, name = table.sample(column), table.folded[column]
    if not texts or not (is_time(texts[0]) or is_time(texts[-1]) or _TIME_NAME.search(name)):
        return False
    if sum(map(is_time, texts)) > len(texts) / 2:
        return True
    serials = [parse_moment(text, serials=True) for text in texts]
    return bool(_TIME_NAME.search(name)) and (
        sum(map(bool, serials)) > len(texts) / 2 and len({*texts} - {"0", "1"}) > 0
    )


def _counting_columns(table: Table, timed: Sequence[int]) -> dict[str, int]:
    """Those that give a part of the time as a number."""
    patterns: dict[str, Any] = {"year": "year|yr", "month": "month|mo", "day": "day|dy"}
    patterns |= {"minute": "minute|min", "hour": _HOUR_NAME, "period": _PERIOD_NAME}
    found: dict[str, int] = {}
    for n, name in enumerate(table.folded):
        for part, pattern in patterns.items():
            if n not in timed and re.fullmatch(pattern, name) and "watt" not in name:
                texts = [re.sub(r"(?i)^h[eb]? ?", "", text) for text in table.sample(n)]
                if sum(map(is_number, texts)) > len(texts) / 2:
                    found.setdefault(part, n)
    return found


def _moments(table: Table, column: int) -> tuple[Floats, Floats | None]:
    """The fields of `Moment` for each row, and those of its end where cells hold spans."""
    texts, codes = table.distinct(column)

    def parse(parts: Sequence[str]) -> Floats:
        moments: list[Any] = [parse_moment(part, serials=True) for part in parts]
        if None in moments:
            bad = moments.index(None)
            cause = f'"{texts[bad]:.40}" is not a date or a time such as 2026-07-10 06:00'
            row = int(np.argmax(codes == bad))
            raise table.error(row, column, cause if texts[bad] else "the cell is empty")
        return np.array(moments, float)[codes].T

    # Without spaces, 07:00-05:00 is a span only if the column's "offsets" keep changing.
    spans: list[Any] = [_SPAN.fullmatch(plain(text)) for text in texts[:50]]
    if all(spans) and (spans[0][2] != "-" or len({span[3] for span in spans}) > 2):
        spans = [_SPAN.fullmatch(plain(text)) for text in texts]
        return parse([s[1] if s else "" for s in spans]), parse([s[3] if s else "" for s in spans])
    return parse(texts), None


def _days(
    table: Table,
    column: int,
    moments: Floats,
    dates: str | None,
    covers: Covers | None,
    hints: list[str],
) -> Floats:
    """When each row's day starts, with the order of day and month settled."""
    orders = {"month-first": moments[0], "day-first": moments[1]}
    name, text = table.folded[column], table.cell(0, column)
    dates = dates or ("month-first" if "mm dd" in name and "yy mm" not in name else None)
    dates = dates or ("day-first" if "dd mm" in name else None)
    valid = [order for order, days in orders.items() if not np.isnan(days).any()]
    if dates or not valid:
        dates = dates or min(orders, key=lambda order: np.isnan(orders[order]).sum())
        if dates not in valid:
            row = int(np.argmax(np.isnan(orders[dates])))
            raise table.error(row, column, f'"{table.cell(row, column)}" is not a {dates} date')
        return orders[dates]
    if len(valid) == 1 or (moments[0] == moments[1]).all():
        return orders[valid[0]]
    # With one value for each date, 01/01, 02/01 and 03/01 may as well be three months.
    detailed = len(table.header) > 12 or len(np.unique(moments[0])) < len(table)
    tests: dict[str, Callable[[str], Any]] = {
        "the days then follow each other": lambda o: (
            detailed and (np.diff(np.unique(orders[o])) == DAY).all()
        ),
        "they are written with points": lambda o: o == "day-first" and re.match(r"\d+\.\d", text),
        "only that covers the study": lambda o: covers and covers(orders[o]),
    }
    for reason, test in tests.items():
        if len(chosen := [order for order in valid if test(order)]) == 1:
            hints.append(f"Dates are read as {chosen[0]}, since {reason}; `dates` overrides that.")
            return orders[chosen[0]]
    one, other = (np.datetime64(int(days[0]), "s").astype("datetime64[D]") for days in moments[:2])
    neither = "" if covers is None or covers(moments[0]) else ", and neither covers `time.start`"
    cause = f'"{text}" may be {one} or {other}{neither}; give dates = "month-first" or "day-first"'
    raise AmbiguousError(str(table.error(0, column, cause)), {"dates": "month-first"})


def _whole(table: Table, column: int, most: int) -> Floats:
    """A column of counts. Markets mark a repeated hour with a letter or a star."""
    texts, codes = table.distinct(column)
    found = [re.fullmatch(r"(?i)(?:h[eb]? ?)?(\d+)(?:[.,]0+)? ?(?:\D{1,3})?", t) for t in texts]
    values = np.array([float(one[1]) if one else np.inf for one in found])[codes]
    if (values > most).any():
        row = int(np.argmax(values > most))
        cause = f'"{table.cell(row, column)}" is not a whole number up to {most}'
        raise table.error(row, column, cause)
    return values


def _counted_days(table: Table, counts: dict[str, int]) -> Floats:
    years = _whole(table, counts["year"], 2250) if "year" in counts else _YEARLESS
    code = (years * 100 + _whole(table, counts["month"], 12)) * 100
    codes, which = np.unique(code + _whole(table, counts["day"], 31), return_inverse=True)
    days = np.array([day_start(n // 10000, n // 100 % 100, n % 100) for n in map(int, codes)])[
        which
    ]
    if (bad := ~(days > day_start(1800, 1, 1))).any():
        raise table.error(int(np.argmax(bad)), counts["day"], "there is no such day")
    return days


def _counted(
    table: Table, days: Floats, counts: dict[str, int], stamps: Stamps, marks: str | None
) -> Stamps:
    """Times from the numbers of hours, of minutes, and of periods in the hour or the day."""
    if "hour" not in counts and "period" not in counts:
        return replace(stamps, seconds=days)
    seconds: Floats = np.zeros(len(table))
    length = float(HOUR)
    if "hour" in counts:
        hours = _whole(table, counts["hour"], 25)
        if "minute" in counts:
            minutes = _whole(table, counts["minute"], 60)
            ending = hours.min() > 0 and hours.max() == 24 and not minutes[hours == 24].any()
            seconds = days + hours * HOUR + minutes * 60
            return replace(stamps, seconds=seconds, marks="end" if ending else None)
        seconds = (hours - _first_number(table, table.folded[counts["hour"]], hours, marks)) * HOUR
    if "period" in counts:
        periods = _whole(table, counts["period"], 1500)
        periods -= periods.min() > 0
        whole, count = HOUR if "hour" in counts else DAY, periods.max() + 1
        usual = (1, 2, 4, 6, 12) if whole == HOUR else (24, 48, 96, 144, 288)
        fitting = [n for n in usual if abs(count - n) <= n // 24]
        if not fitting:
            raise table.error(0, counts["period"], f"{count:.0f} periods fill no hour or day")
        length = whole / fitting[0]
        seconds += periods * length
    lengths = np.full(len(table), length)
    return replace(stamps, seconds=days + seconds, length=lengths, marks="slot", days=days)


def _first_number(table: Table, name: str, hours: Floats, marks: str | None) -> int:
    """1 where hours are numbered by their end, and 0 where by their start."""
    if marks:
        return int(marks == "end")
    if _END_NAME.search(name) or _START_NAME.search(name):
        return int(not _START_NAME.search(name))
    if hours.min() == 0 or hours.max() >= 24:
        return int(hours.min() > 0)
    raise AmbiguousError(
        f"{table.source}: its hours run from {hours.min():.0f} to {hours.max():.0f}, so each may"
        ' be numbered by its start or its end; give stamps = "start" or stamps = "end"',
        {"stamps": "start"},
    )


def _wide(table: Table, days: Floats, stamps: Stamps, marks: str | None) -> Stamps | None:
    """A row for each day, and a column for each hour or other part of it."""
    others = [n for n in range(len(table.header)) if n not in stamps.used]
    names = {n: re.sub(r"\s*\(.*\)$", "", plain(table.header[n])) for n in others}
    spans = {n: _SPAN.fullmatch(name) for n, name in names.items()}
    clocks = {n: parse_moment(span[1] if (span := spans[n]) else names[n]) for n in others}
    timed = {n: c.seconds for n, c in clocks.items() if c and not np.isnan(c.seconds)}
    numbers = {n: _WIDE_NAME.fullmatch(table.folded[n]) for n in others}
    counted = {n: float(found[1]) for n, found in numbers.items() if found}
    if len(timed) >= 12:
        columns, seconds, length = list(timed), np.array([*timed.values()]), np.nan
        ending = not any(spans.values()) and seconds.min() > 0 and seconds.max() == DAY
        if not any(spans.values()) and seconds[-1] == 0 and seconds[0] < seconds[1]:
            seconds[-1], ending = DAY, True
        stamps = replace(stamps, marks="end" if ending else "start")
    elif len(counted) >= 23:
        columns, values = list(counted), np.array([*counted.values()])
        fitting = [n for n in (24, 48, 96, 288) if abs(len({*values}) - n) <= n // 24]
        if not fitting or values.min() > 1 or values.max() > fitting[0] * 25 / 24:
            return None
        length = DAY / fitting[0]
        seconds = (values - _first_number(table, table.folded[columns[0]], values, marks)) * length
        stamps = replace(stamps, marks="slot", days=np.repeat(days, len(columns)))
    else:
        return None
    # A repeated hour's column, such as H2DST, has a longer name than the hour that it follows.
    order = np.lexsort((np.array([len(table.header[n]) for n in columns]), seconds))
    rows, places = np.repeat(stamps.rows, len(order)), np.tile(order, len(table))
    cells, none = np.array(columns)[places], np.full(len(rows), np.nan)
    filled = np.array(
        [text != "" for text in table.cells.take(table.rows[rows], cells).to_pylist()]
    )
    stamps = replace(stamps, rows=rows, columns=cells, used=(*stamps.used, *columns), offset=none)
    stamps = replace(
        stamps, seconds=days[rows] + seconds[places], length=np.full(len(rows), length)
    )
    return _zoned(table, stamps.only(filled), None)


def _lengths(start: Floats, end: Floats) -> Floats:
    """An end such as 07:14 or 07:14:59 is the last moment inside the interval."""
    length = np.nan_to_num(end[2]) - np.nan_to_num(start[2]) - np.nan_to_num(end[3] - start[3])
    days = np.fmin(np.abs(end[0] - start[0]), np.abs(end[1] - start[1]))
    length = np.where(np.isnan(days), length % DAY, length + days)
    length += length % 60 == 59
    length += 60 * (length % 300 == 240)
    return np.where(length > 0, length, np.nan)


def _zoned(table: Table, stamps: Stamps, column: int | None) -> Stamps:
    """Take the zone from a column of zones or from the time column's name, if cells have none."""
    if not np.isnan(stamps.offset).all():
        if np.isnan(stamps.offset).any():
            row = int(stamps.rows[np.argmax(np.isnan(stamps.offset))])
            raise table.error(row, column, "this time has no offset from UTC, and others have")
        return stamps
    if (zones := table.find("time zone", "tz", "utc offset")) is not None:
        texts, codes = table.distinct(zones)
        stamps = replace(stamps, used=(*stamps.used, zones))
        if all(found := [parse_zone(text) for text in texts]):
            offset, standard = np.array(found, float)[codes[stamps.rows]].T
            return replace(stamps, offset=offset, standard=np.fmin.reduce(standard))
        return replace(stamps, zone=texts[0] if len(texts) == 1 else None)
    if column is None:
        return stamps
    for word, zone in _PREVAILING.items():
        if f" {word} " in f" {table.folded[column]} ":
            return replace(stamps, zone=zone)
    for word in re.findall(
        r"(?:utc|gmt)(?: ?[-+][\d:]+)?|[a-z]{3,4}\b", table.header[column].lower()
    ):
        named = f" {word} " in f" {table.folded[column]} " or word.startswith(("utc", "gmt"))
        if named and (fixed := parse_zone(word)):
            return replace(stamps, offset=np.full(len(stamps.rows), fixed[0]), standard=fixed[1])
    return stamps
