"""Weather and prices for every minute of a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
import pandas as pd
import pvlib

from feederflex.arrays import Floats
from feederflex.inputs.scenario import Core

# Controllers look past the last step, so the timeline is at least this much longer than the study.
_LOOK_AHEAD_MINUTES = 24 * 60
# The built-in time-of-use tariff, per kWh, for each hour of the day. It is our own round figures.
_TARIFF = np.repeat([0.08, 0.13, 0.26, 0.13], [7, 9, 5, 3])


@dataclass(frozen=True)
class Timeline:
    """One value for each minute from the study's start, in local standard time."""

    outdoor_c: Floats
    ghi_w_m2: Floats
    dni_w_m2: Floats
    dhi_w_m2: Floats
    sun_zenith_deg: Floats
    sun_azimuth_deg: Floats
    price_per_kwh: Floats
    load_kw: Floats | None = None
    """A dwelling's measured uncontrolled load: one row for all homes, or a row for each."""


def load_timeline(scenario: Core, homes: Sequence[str]) -> Timeline:
    """`homes` are the study's names for its homes, in order."""
    time = scenario.time
    ahead = max(time.horizon_steps * time.step_minutes, _LOOK_AHEAD_MINUTES)
    count = time.steps * time.step_minutes + ahead
    middles = pd.date_range(time.start, periods=count, freq="min") + pd.Timedelta(seconds=30)
    year, site = pvlib.iotools.read_tmy3(files("pvlib") / "data" / "723170TYA.CSV")
    # A typical year has no 29 February, and each row is the mean of the hour that it ends.
    day = middles.dayofyear - (middles.is_leap_year & (middles.dayofyear > 59)) - 1
    hour = (day * 24 + middles.hour + (middles.minute + 0.5) / 60).to_numpy()

    def weather(column: str) -> Floats:
        return np.interp(hour, np.arange(8760) + 0.5, year[column].to_numpy(float), period=8760)

    utc = (middles - pd.Timedelta(hours=site["TZ"])).tz_localize("UTC")
    sun = pvlib.solarposition.ephemeris(utc, site["latitude"], site["longitude"])
    price = scenario.inputs.price
    return Timeline(
        outdoor_c=weather("temp_air"),
        ghi_w_m2=weather("ghi"),
        dni_w_m2=weather("dni"),
        dhi_w_m2=weather("dhi"),
        sun_zenith_deg=sun["apparent_zenith"].to_numpy(),
        sun_azimuth_deg=sun["azimuth"].to_numpy(),
        price_per_kwh=_TARIFF[middles.hour] if price is None else np.full(count, price),
    )
