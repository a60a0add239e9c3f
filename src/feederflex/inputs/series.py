"""Values over intervals of the study's clock, and from them a value for each minute."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.interpolate import PchipInterpolator

from feederflex.arrays import Bools, Floats
from feederflex.errors import InputError
from feederflex.inputs.clock import Placed, Span, when

_DAY_MINUTES = 24 * 60
_FILL = 'gaps = "hold" or gaps = "interpolate" fills it'


@dataclass(frozen=True)
class Series:
    source: str
    name: str
    """Its column, in words."""
    unit: str
    """The file's. `values` are in the study's."""
    placed: Placed
    values: Floats
    """NaN where the cell is not a usable number."""
    blame: Callable[[int], tuple[str, str]]
    """For an entry of the file: where it is, and what its cell says."""
    shape: Literal["held", "mean", "instant"] = "held"
    """Constant over each interval, smooth with each interval's mean, or linear between times."""
    hints: list[str] = field(default_factory=list)
    """What the reader decided about the file."""

    def only(self, kept: Bools) -> "Series":
        return replace(self, placed=self.placed.only(kept), values=self.values[kept])

    def fault(self, number: int, cause: str) -> InputError:
        return InputError(f"{self.blame(self.placed.entries[number])[0]}: {cause}")

    def unreadable(self, number: int) -> str:
        place, text = self.blame(self.placed.entries[number])
        return f"{place}: " + (f'"{text:.40}" is not a usable number' if text else "it is empty")

    def distinct(self) -> "Series":
        """Without repeated rows. Two values for one time are an error."""
        start, end, entries = self.placed.start, self.placed.end, self.placed.entries
        again = np.append(False, (start[1:] == start[:-1]) & (end[1:] == end[:-1]))[: len(start)]
        same = np.isclose(self.values, np.roll(self.values, 1), 1e-12, 0, equal_nan=True)
        clash = np.append(False, start[1:] < end[:-1])[: len(start)] & ~(again & same)
        if clash.any():
            number = int(np.argmax(clash))
            other = self.blame(entries[number - 1])[0].removeprefix(f"{self.source}, ")
            raise self.fault(
                number,
                f"{when(start[number])} has a value already, at {other}; if the file has several"
                " series choose one with `where`, and if its clock changes give `time_zone`",
            )
        return self.only(~again)


def by_minute(series: Series, span: Span, gaps: str | None, warnings: list[str]) -> Floats:
    """A value for each minute of the study and of its look-ahead."""
    series = series.distinct()
    good = series.only(~np.isnan(series.values))
    count = _DAY_MINUTES + span.minutes + span.ahead
    edges = span.window[0] + 60.0 * np.arange(count + 1)
    values, middles = np.full(count, np.nan), edges[:-1] + 30
    start, end = good.placed.start, good.placed.end
    if len(start):
        values = _sample(good, edges)
        holes = np.isnan(values) & (middles > start[0]) & (middles < end[-1])
        if gaps == "hold":
            values[holes] = good.values[np.searchsorted(start, middles[holes], "right") - 1]
        elif gaps:
            values[holes] = _between(good, middles[holes])
        if gaps and (filled := holes[_DAY_MINUTES:][: span.minutes].sum()):
            warnings.append(f"{series.source}: {filled:,} minutes of the study are filled in.")
    missing = np.isnan(values[_DAY_MINUTES:][: span.minutes])
    if missing.any():
        raise _uncovered(series, span, middles[_DAY_MINUTES + np.argmax(missing)])
    for first in range(_DAY_MINUTES + span.minutes, count, _DAY_MINUTES):
        day = values[first : first + _DAY_MINUTES]
        day[:] = np.where(np.isnan(day), values[first - _DAY_MINUTES :][: len(day)], day)
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(count)))
    return values[latest][_DAY_MINUTES:]


def _sample(series: Series, edges: Floats) -> Floats:
    """Each minute's mean, or NaN unless the series covers the minute."""
    start, end, values = series.placed.start, series.placed.end, series.values
    middles = edges[:-1] + 30
    row = np.maximum(np.searchsorted(start, middles, "right") - 1, 0)
    inside = (middles >= start[row]) & (middles < end[row])
    if series.shape == "instant":
        inside |= (middles < start[0]) & (middles > 2 * start[0] - end[0])
        # An instant holds for its interval only at the file's end, and not before a gap.
        inside &= np.append(start[1:] == end[:-1], True)[row] | (middles < start[0])
        return np.where(inside, np.interp(middles, start, values), np.nan)
    if series.shape == "held" and not (start % 60).any() and not (end % 60).any():
        return np.where(inside, values[row], np.nan)
    knots, which = np.unique(np.concatenate([start, end]), return_index=True)

    def integral(rate: Floats) -> Floats:
        after = np.cumsum(rate * (end - start))
        return np.concatenate([np.append(0, after[:-1]), after])[which]

    covered = np.diff(np.interp(edges, knots, integral(np.ones(len(start))))) > 59.9
    if series.shape == "held":
        total = np.interp(edges, knots, integral(values))
    else:  # A monotone curve through the running total keeps each mean, and never goes negative.
        total = PchipInterpolator(knots, integral(values))(np.clip(edges, knots[0], knots[-1]))
        total = np.maximum.accumulate(total)
    return np.where(covered, np.diff(total) / 60, np.nan)


def _between(series: Series, times: Floats) -> Floats:
    start, end = series.placed.start, series.placed.end
    return np.interp(
        times, start if series.shape == "instant" else (start + end) / 2, series.values
    )


def _uncovered(series: Series, span: Span, time: float) -> InputError:
    start, end = series.placed.start, series.placed.end
    row = int(np.searchsorted(start, time, "right")) - 1
    near = (row, row + 1) if series.shape == "instant" else (row,)
    for number in near if row >= 0 and time < end[row] else ():
        if number < len(start) and np.isnan(series.values[number]):
            return InputError(f"{series.unreadable(number)}; correct it, or {_FILL}")
    if 0 <= row < len(start) - 1 and (end[row] > span.start or start[row + 1] < span.end):
        gap = f"it has a gap from {when(end[row])} to {when(start[row + 1])}"
        return series.fault(row, f"after this, {gap}; {_FILL}")
    advice = "change time.start or time.steps"
    if "every" not in series.placed.extent and when(span.start)[:4] not in series.placed.extent:
        advice += f", or let year = {series.placed.extent[:4]} stand for the study's year"
    if 0 <= row < len(start) - 1 and "every year" not in series.placed.extent:
        advice = f"it has a gap from {when(end[row])} to {when(start[row + 1])}; {advice}"
    return InputError(
        f"{series.source}: it covers {series.placed.extent}, but not all of the study, {span};"
        f" {advice}. {' '.join(dict.fromkeys(series.hints))}".strip()
    )
