"""What homes are exposed to, minute by minute: weather, prices, and their occupants' habits."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from feederflex.arrays import Floats, Ints, step_means, stream
from feederflex.inputs.scenario import Time
from feederflex.inputs.timeline import Timeline

_BLOCK_MINUTES = 15
_DAY = 24 * 60
# Our own weekday shapes, hour by hour, with the usual morning and evening peaks.
_LOAD = np.array([6, 5, 5, 5, 5, 6, 9, 11, 10, 9, 9, 9, 9, 9, 9, 10, 12, 15, 17, 17, 16, 14, 11, 8])
_DRAW = np.array([1, 1, 1, 1, 2, 5, 12, 16, 14, 12, 10, 8, 7, 6, 6, 6, 8, 10, 12, 12, 11, 9, 6, 3])
_DRAWS_PER_DAY = 14


@dataclass(frozen=True)
class Conditions:
    """A whole number of steps. Weather and price are (minute,), the rest (home, minute)."""

    start: datetime
    step_minutes: int
    outdoor_c: Floats
    ghi_w_m2: Floats
    dni_w_m2: Floats
    dhi_w_m2: Floats
    sun_zenith_deg: Floats
    sun_azimuth_deg: Floats
    price_per_kwh: Floats
    load_pu: Floats
    """Uncontrolled load, as a multiple of the dwelling's mean."""
    draw_per_day: Floats
    """Hot water drawn in each minute, as a share of the dwelling's daily use."""
    load_kw: Floats | None = None
    """Measured uncontrolled load, which takes the place of `load_pu`."""

    @property
    def homes(self) -> int:
        return len(self.load_pu)

    @property
    def minutes(self) -> int:
        return len(self.outdoor_c)

    @property
    def steps(self) -> int:
        return self.minutes // self.step_minutes

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def means(self, per_minute: Floats) -> Floats:
        return step_means(per_minute, self.step_minutes)


class Outlook:
    """The true conditions of a study's homes. Habits are drawn a day at a time, when needed."""

    def __init__(self, timeline: Timeline, time: Time, seed: int, homes: int) -> None:
        self.timeline, self.time, self.seed, self.homes = timeline, time, seed, homes
        self._days: dict[int, Floats] = {}

    def conditions(self, homes: Ints, step: int, steps: int = 1) -> Conditions:
        """For the homes with these numbers in the study, from `step` on."""
        start, length = self.time.at(step), self.time.step_minutes
        span = slice(step * length, (step + steps) * length)
        minutes = start.hour * 60 + start.minute + np.arange(steps * length)
        days = range(start.toordinal(), start.toordinal() + int(minutes[-1]) // _DAY + 1)
        self._days = {day: kept for day, kept in self._days.items() if day >= days[0]}
        habits = np.concatenate([self._habits(day)[:, homes] for day in days], axis=2)
        load_pu, draw_per_day = np.ascontiguousarray(habits[:, :, minutes // _BLOCK_MINUTES])
        line, measured = self.timeline, self.timeline.load_kw
        return Conditions(
            start=start,
            step_minutes=length,
            outdoor_c=line.outdoor_c[span],
            ghi_w_m2=line.ghi_w_m2[span],
            dni_w_m2=line.dni_w_m2[span],
            dhi_w_m2=line.dhi_w_m2[span],
            sun_zenith_deg=line.sun_zenith_deg[span],
            sun_azimuth_deg=line.sun_azimuth_deg[span],
            price_per_kwh=line.price_per_kwh[span],
            load_pu=load_pu,
            draw_per_day=draw_per_day,
            load_kw=None if measured is None else measured[homes % len(measured), span],
        )

    def _habits(self, day: int) -> Floats:
        """Load and draws of every home in each quarter of an hour of one day."""
        if day not in self._days:
            shape = (self.homes, _DAY // _BLOCK_MINUTES)
            hours = (np.arange(shape[1]) + 0.5) * _BLOCK_MINUTES / 60
            load, draw = (
                np.interp(hours, np.arange(24) + 0.5, s, period=24) for s in (_LOAD, _DRAW)
            )
            noise = stream(self.seed, "load", day).lognormal(-(0.3**2) / 2, 0.3, shape)
            drawn = (
                stream(self.seed, "draw", day).random(shape) < _DRAWS_PER_DAY * draw / draw.sum()
            )
            size = stream(self.seed, "draw size", day).uniform(0.1, 1.9, shape) / _DRAWS_PER_DAY
            self._days[day] = np.stack([noise * load / load.mean(), drawn * size / _BLOCK_MINUTES])
        return self._days[day]
