"""Put a file's times on the study's clock, which is the feeder's local standard time."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feederflex.arrays import Bools, Floats, Ints
from feederflex.errors import InputError
from feederflex.inputs.cells import AmbiguousError
from feederflex.inputs.dates import DAY, HOUR, day_start, parse_zone
from feederflex.inputs.sources import TimedFile
from feederflex.inputs.stamps import Stamps

_EPOCH = datetime(1970, 1, 1)
# One zone for each common rule of when clocks change.
_RULES = (
    *("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Helsinki"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
_STEADY_ROWS = 6
"""So many equal steps in a row are another interval, and fewer are gaps."""


@dataclass(frozen=True)
class Span:
    """The minutes that a study needs. Times are seconds from 1970 on its clock."""

    start: float
    minutes: int
    """Those that a file must cover."""
    ahead: int
    """Those that controllers look at beyond them."""

    @property
    def end(self) -> float:
        return self.start + 60 * self.minutes

    @property
    def window(self) -> tuple[float, float]:
        """What is read of a file. The day before can stand in for one that is missing later."""
        return self.start - DAY, self.end + 60 * self.ahead

    def __str__(self) -> str:
        return f"{when(self.start)} to {when(self.end)}"


@dataclass(frozen=True)
class Placed:
    """Intervals on the study's clock, in order, and the entry of `Stamps` that each is from."""

    entries: Ints
    start: Floats
    end: Floats
    extent: str
    """What the whole file covers, in words."""

    def only(self, kept: Ints | Bools | slice) -> "Placed":
        return Placed(self.entries[kept], self.start[kept], self.end[kept], self.extent)


def seconds_of(time: datetime) -> float:
    return (time - _EPOCH).total_seconds()


def time_of(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=float(seconds))


def when(seconds: float) -> str:
    return time_of(seconds).isoformat(" ", "seconds" if seconds % 60 else "minutes")


def offset_name(offset: float) -> str:
    hours, minutes = divmod(round(abs(offset) / 60), 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def standard_offset(zone: str, year: int) -> float:
    """A zone's lead on UTC in winter, in seconds."""
    if fixed := parse_zone(zone):
        return fixed[0] if np.isnan(fixed[1]) else fixed[1]
    leads = (ZoneInfo(zone).utcoffset(datetime(year, month, 15)) for month in (1, 7))
    return min(lead.total_seconds() for lead in leads if lead is not None)


def place(
    source: str, stamps: Stamps, keys: TimedFile, span: Span | None, zone: float | None
) -> Placed:
    """`zone` is the feeder's standard offset, if it is known. Without a span, all is kept."""
    seconds = stamps.seconds
    if np.median(np.diff(np.unique(seconds)).tolist() or 0) >= 120:
        seconds = np.round(seconds / 60) * 60  # Loggers and spreadsheets miss by a few seconds.
    ending = _ending(source, replace(stamps, seconds=seconds), keys)
    length = _lengths(source, seconds - np.nan_to_num(stamps.offset), stamps, keys, ending)
    start: Floats = seconds - length * ending
    entries: Ints = np.arange(len(seconds))
    extent = {"day": "every day", "year": "part of every year"}.get(stamps.repeats or "")
    if stamps.repeats and span:
        start, entries = (_daily if stamps.repeats == "day" else _yearly)(start, span)
    elif stamps.repeats == "year":
        leap = "02-29" in pd.to_datetime(np.unique(start // DAY), unit="D").strftime("%m-%d")
        start, entries = _in_years(start, np.full(len(start), 2000 if leap else 2001))
    if not len(start):
        return Placed(entries, start, start, str(extent))
    timed, length = replace(stamps.only(entries), seconds=start), length[entries]
    start = _standard(source, timed, length * ending, keys, zone)
    if np.ptp(start - timed.seconds) and np.isnan(timed.offset).all():
        # An interval in which the clock changed was stated an hour too long or too short.
        usual = np.median(length)
        length = np.where(np.isin((length - usual) % DAY, (HOUR, DAY - HOUR)), usual, length)
    kept: Ints = np.flatnonzero(~np.isnan(start))
    start, length, entries = start[kept], length[kept], entries[kept]
    extent = extent or f"{when(start.min())} to {when((start + length).max())}"
    if keys.year and span and not stamps.repeats:
        start, kept = _from_year(start, keys.year, span)
        length, entries = length[kept], entries[kept]
    order = np.argsort(start, kind="stable")
    placed = Placed(entries[order], start[order], (start + length)[order], extent)
    if span is None:
        return placed
    first, last = np.searchsorted(placed.start, span.window)
    placed = placed.only(slice(max(first - 1, 0), last + 1))
    if stamps.repeats == "year":  # Part of a year ends there: the rest is not a gap in it.
        return placed.only((placed.end > span.window[0]) & (placed.start < span.window[1]))
    return placed


def _ending(source: str, stamps: Stamps, keys: TimedFile) -> bool:
    """Whether each time is the end of its interval."""
    if stamps.marks in ("slot", "instant"):
        return False
    if marks := keys.stamps or stamps.marks:
        return marks == "end"
    times = np.unique(stamps.seconds)
    late = len(times) > 2 and times[0] % DAY == times[1] - times[0] and times[-1] % DAY == 0
    if late and not (stamps.offset == 0).all():
        raise AmbiguousError(
            f"{source}: its times run from {when(times[0])} to {when(times[-1])}, so each may"
            ' be the end of its interval; give stamps = "end" or stamps = "start"',
            {"stamps": "end"},
        )
    return False


def _lengths(source: str, seconds: Floats, stamps: Stamps, keys: TimedFile, ending: bool) -> Floats:
    """How long each value lasts: as stated, or else as the rows around it are spaced."""
    if keys.interval_minutes:
        return np.full(len(seconds), float(round(60 * keys.interval_minutes)))
    if not np.isnan(stamps.length).any():
        return stamps.length
    times, which = np.unique(-seconds if ending else seconds, return_inverse=True)
    if len(times) == 1:
        raise AmbiguousError(
            f"{source}: it has only one time; say how long that lasts with interval_minutes",
            {"interval_minutes": 60},
        )
    steps = np.diff(times)
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()]
    runs = np.cumsum(np.diff(steps, prepend=0) != 0)
    steady = (np.bincount(runs)[runs] >= _STEADY_ROWS) | (steps == usual)
    local = pd.Series(np.where(steady, steps, np.nan)).ffill().bfill().to_numpy()
    spaced = np.append(np.minimum(steps, local), local[-1])[which]
    return np.where(np.isnan(stamps.length), spaced, stamps.length)


def _daily(start: Floats, span: Span) -> tuple[Floats, Ints]:
    days = np.arange(span.window[0] // DAY - 1, span.window[1] // DAY + 2) * DAY
    own = np.flatnonzero((start < DAY) | ~np.isin(start - DAY, start))
    return np.add.outer(days, start[own]).ravel(), np.tile(own, len(days))


def _yearly(start: Floats, span: Span) -> tuple[Floats, Ints]:
    """A typical year, laid over each year that the study touches."""
    first, last = time_of(span.window[0] - DAY).year, time_of(span.window[1] + DAY).year
    parts = [_in_years(start, np.full(len(start), year)) for year in range(first, last + 1)]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _from_year(start: Floats, year: int, span: Span) -> tuple[Floats, Ints]:
    years = pd.to_datetime(start, unit="s").year.to_numpy()
    return _in_years(start, years + time_of(span.start).year - year)


def _in_years(start: Floats, years: Ints) -> tuple[Floats, Ints]:
    """The same dates in other years. A 29 February that the file lacks repeats the 28th."""
    times = pd.to_datetime(start, unit="s")
    dates, entries = (times.month * 100 + times.day).to_numpy(), np.arange(len(start))
    if not (dates == 229).any():
        entries = np.append(entries, np.flatnonzero(dates == 228))
        dates = np.append(dates, np.full(len(entries) - len(start), 229))
    codes, which = np.unique(years[entries] * 10000 + dates, return_inverse=True)
    days = np.array([day_start(n // 10000, n // 100 % 100, n % 100) for n in codes.tolist()])
    moved = days[which] + start[entries] % DAY
    return moved[~np.isnan(moved)], entries[~np.isnan(moved)]


def _standard(
    source: str, stamps: Stamps, to_end: Floats, keys: TimedFile, zone: float | None
) -> Floats:
    """The starts in the feeder's standard time. `to_end` leads from each to its written time."""
    start, offset, own = stamps.seconds, stamps.offset, stamps.standard
    named, year = keys.time_zone or stamps.zone, time_of(start[0]).year
    if np.isnan(offset).all():
        if named is None:
            return start - _summer_hours(stamps, to_end)
        offset, own = _offsets(source, stamps, to_end, named), standard_offset(named, year)
        own = np.nan if named.lower().removeprefix("etc/") in ("utc", "gmt", "z") else own
    elif np.ptp(offset):
        own = offset.min()
    elif keys.time_zone and offset.any():
        own = standard_offset(keys.time_zone, year)
    if zone is None and np.isnan(own):
        raise AmbiguousError(
            f"{source}: its times are in {offset_name(offset[0])}, and the feeder's standard time"
            ' is not known; give its zone, such as inputs.time_zone = "America/Denver"'
        )
    zone = own if zone is None else zone
    if (offset != zone).any():
        clocks = named or " and ".join(map(offset_name, np.unique(offset)))
        stamps.hints.append(f"Times are moved from {clocks} to standard time, {offset_name(zone)}.")
    return start - offset + zone


def _offsets(source: str, stamps: Stamps, to_end: Floats, zone: str) -> Floats:
    """Each time's lead on UTC, on the clocks of a zone."""
    if fixed := parse_zone(zone):
        return np.full(len(stamps.seconds), float(fixed[0]))
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise InputError(f'{source}: "{zone}" is not a known zone; give time_zone') from None
    times = stamps.seconds.copy()
    if stamps.days is not None and not stamps.repeats:
        # A day of 23 or 25 hours may be counted straight through, on the clock of its midnight.
        days = np.unique(stamps.days)
        for day in days[_leads(days, zone) != _leads(days + DAY, zone)]:
            counted = np.sort(times[own := stamps.days == day]) - day
            if (counted == np.arange(len(counted)) * stamps.length[0]).all():
                times[own] = day if counted[-1] + stamps.length[0] != DAY else times[own]
    for written in (times, times + to_end):
        leads = _leads(written, zone)
        if stamps.repeats or not np.isnan(leads).any():
            return leads
    raise InputError(
        f"{source}: {when(times[np.argmax(np.isnan(_leads(times, zone)))])} does not exist in"
        f" {zone}, where clocks went forward; if the file keeps standard time, leave time_zone out"
    )


def _leads(times: Floats, zone: str) -> Floats:
    """NaN in a skipped hour. Of a repeated time, the first in the file's order is summer's."""
    backwards = len(times) > 2 and np.median(np.diff(times)) < 0
    summer = ~pd.Index(times).duplicated("last" if backwards else "first")
    local = pd.to_datetime(times, unit="s")
    utc = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(None)
    return (local - utc).total_seconds().to_numpy()


def _summer_hours(stamps: Stamps, to_end: Floats) -> Floats | float:
    """How far each time is ahead of standard time, if the file shows that its clock changes."""
    for times in (stamps.seconds, stamps.seconds + to_end):
        ordered = np.sort(times)
        steps = np.diff(ordered)
        usual = np.median(steps) if len(steps) else 0
        if stamps.repeats or not 0 < usual <= HOUR:
            break
        skipped, repeated = ordered[:-1][steps == usual + HOUR] + usual, ordered[1:][steps == 0]
        odd = np.concatenate([skipped, repeated])
        odd = odd[(odd // DAY % 7 == 3) & (odd % DAY < 4 * HOUR)]  # Early on a Sunday.
        for zone in _RULES if len(odd) else ():
            found = pd.to_datetime(odd, unit="s").tz_localize(zone, "NaT", "NaT").isna().any()
            if found and not np.isnan(leads := _leads(times, zone)).any():
                stamps.hints.append("Its clock changes; summer times are moved back an hour.")
                return leads - standard_offset(zone, time_of(times[0]).year)
    return 0.0
