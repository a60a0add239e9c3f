"""Wrong forecasts of weather, load and hot-water use, for controllers to plan on."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from feederflex.arrays import Floats, Ints, stream
from feederflex.homes.conditions import Conditions, Outlook

_OUTDOOR_SCALE_C = 10.0
_SHARED = 0.5
"""The share of the variance of a home's errors that all homes have in common."""


class Forecast(Outlook):
    """The truth with seeded errors, which are drawn for each hour and joined by straight lines.

    `error` is their standard deviation: relative for sunshine, load and hot water, and a share of
    10 °C for the outdoor temperature. A time's error is the same whenever it is forecast.
    """

    def __init__(self, truth: Outlook, error: float) -> None:
        super().__init__(truth.timeline, truth.time, truth.seed, truth.homes)
        self._error = error

    def conditions(self, homes: Ints, step: int, steps: int = 1) -> Conditions:
        true, length = super().conditions(homes, step, steps), self.time.step_minutes
        hours = (step + 0.5 + np.arange(steps)) * length / 60
        before, past = np.floor(hours).astype(int), hours % 1

        def noise(name: str, rows: Ints) -> Floats:
            """(row, minute), with unit variance. Row 0 is common, and then one for each home."""
            ends = [
                np.array([_draws(self.seed, name, int(h), self.homes + 1)[rows] for h in hour]).T
                for hour in (before, before + 1)
            ]
            mixed = ((1 - past) * ends[0] + past * ends[1]) / np.hypot(1 - past, past)
            return mixed.repeat(length, axis=1)

        def factor(normal: Floats) -> Floats:
            """Positive, with mean 1."""
            sigma = np.sqrt(np.log1p(self._error**2))
            return np.exp(sigma * normal - sigma**2 / 2)

        def habit(name: str) -> Floats:
            return factor(
                _SHARED**0.5 * noise(name, feeder) + (1 - _SHARED) ** 0.5 * noise(name, homes + 1)
            )

        feeder = np.zeros(1, int)
        sun, load = factor(noise("sun", feeder))[0], habit("load")
        return replace(
            true,
            outdoor_c=true.outdoor_c + self._error * _OUTDOOR_SCALE_C * noise("outdoor", feeder)[0],
            ghi_w_m2=true.ghi_w_m2 * sun,
            dni_w_m2=true.dni_w_m2 * sun,
            dhi_w_m2=true.dhi_w_m2 * sun,
            load_pu=true.load_pu * load,
            load_kw=None if true.load_kw is None else true.load_kw * load,
            draw_per_day=true.draw_per_day * habit("draw"),
        )


@lru_cache(maxsize=256)
def _draws(seed: int, name: str, hour: int, count: int) -> Floats:
    return stream(seed, "forecast", name, hour).standard_normal(count)
