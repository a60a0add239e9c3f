"""Weather, prices, load and requests for every minute of a study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from feederflex.arrays import Floats
from feederflex.errors import InputError, ProblemsError
from feederflex.inputs.cells import AmbiguousError
from feederflex.inputs.clock import Span, offset_name, seconds_of, standard_offset
from feederflex.inputs.dates import DAY, HOUR
from feederflex.inputs.quantities import read_load, read_price, read_request
from feederflex.inputs.records import Records, open_table, read_records
from feederflex.inputs.scenario import Core
from feederflex.inputs.series import Series, by_minute
from feederflex.inputs.sources import File, PowerFile, PriceFile, TimedFile, WeatherFile
from feederflex.inputs.weather import BUILT_IN, Site, read_weather

MAX_MINUTES = 6 * 366 * 24 * 60
MAX_LOAD_VALUES = 250_000_000
"""Homes times minutes, where each home has a load of its own."""
# Controllers look past the last step, so the timeline is at least this much longer than the study.
_LOOK_AHEAD_MINUTES = 24 * 60
# The built-in time-of-use tariff, per kWh, for each hour of the day. It is our own round figures.
_TARIFF = np.repeat([0.08, 0.13, 0.26, 0.13], [7, 9, 5, 3])
_BUILT_IN_SITE = Site(36.1, -79.95, -5 * HOUR)
_MOST_LIGHT_AT_NIGHT = 0.03
_DWELLING_KW = (0.02, 50)
"""A mean load outside this range suggests a wrong unit, or a whole feeder's load."""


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
    request: Floats | None = None
    """A row for each channel of the head, in kW and then kvar. NaN where the file asks nothing."""
    warnings: tuple[str, ...] = ()
    """What the user should know about how their files were read."""


def load_timeline(scenario: Core, homes: Sequence[str] | None) -> Timeline:
    """`homes` are the study's names for its homes, in order. Raises the problems of all files."""
    time, inputs = scenario.time, scenario.inputs
    ahead = max(time.horizon_steps * time.step_minutes, _LOOK_AHEAD_MINUTES)
    span = Span(seconds_of(time.start), time.steps * time.step_minutes, ahead)
    if span.minutes > MAX_MINUTES:
        cause = f"time.steps: the study lasts {span.minutes / 1440:,.0f} days; the limit is 6 years"
        raise ProblemsError("the scenario", [cause])
    zone = standard_offset(inputs.time_zone, time.start.year) if inputs.time_zone else None
    reader, problems = _Reader(span, zone), list[str]()

    def attempt(key: str, keys: File | None, read: Callable[[Any], Any]) -> Any:
        try:
            return read(keys)
        except InputError as error:
            problems.append(file_problem(key, keys, error))

    weather = attempt("inputs.weather", inputs.weather, reader.weather)
    price = attempt("inputs.price", inputs.price, reader.price)  # type: ignore[arg-type]
    load = request = None
    if inputs.load and homes is not None:
        load = attempt("inputs.load", inputs.load, lambda keys: reader.load(keys, homes))
    if isinstance(asked := scenario.grid.request, PowerFile):
        per_phase = scenario.grid.per_phase
        request = attempt("grid.request", asked, lambda keys: reader.request(keys, per_phase))
    if problems:
        raise ProblemsError("the scenario", problems)
    warnings = tuple(dict.fromkeys(reader.warnings))
    return Timeline(
        **weather, price_per_kwh=price, load_kw=load, request=request, warnings=warnings
    )


def file_problem(key: str, keys: File | None, error: InputError | str) -> str:
    """A file's error as one of the scenario's problems, with where its keys go."""
    if keys is None or not (isinstance(error, AmbiguousError) and error.choice):
        return f"{key}: {error}"
    return f'{key}: {error}, as in {key} = {{ file = "{Path(keys.file).name}", ... }}'


class _Reader:
    def __init__(self, span: Span, zone: float | None) -> None:
        self.span, self.zone, self.warnings = span, zone, list[str]()
        self.middles = span.start + 30 + 60.0 * np.arange(span.minutes + span.ahead)

    def _records(self, keys: TimedFile) -> Records:
        return read_records(open_table(keys), keys, self.span, self.zone)

    def _minutes(self, series: Series, keys: TimedFile) -> Floats:
        values = by_minute(series, self.span, keys.gaps, self.warnings)
        self.warnings += [f"{series.source}: {hint}" for hint in series.hints if "covers" in hint]
        return values

    def price(self, keys: PriceFile | float | None) -> Floats:
        if isinstance(keys, PriceFile):
            return self._minutes(read_price(self._records(keys), keys), keys)
        if keys is None:
            return _TARIFF[(self.middles % DAY // HOUR).astype(int)]
        return np.full(len(self.middles), keys)

    def load(self, keys: PowerFile, homes: Sequence[str]) -> Floats:
        found = read_load(self._records(keys), keys, homes)
        if len(found) * len(self.middles) > MAX_LOAD_VALUES:
            raise InputError(
                f"{found[0].source}: {len(found):,} loads over {len(self.middles):,} minutes pass"
                f" the limit of {MAX_LOAD_VALUES:,} values; lower time.steps"
            )
        load_kw = np.empty((len(found), len(self.middles)))
        for row, series in zip(load_kw, found, strict=True):
            row[:] = self._minutes(series, keys)
        usual_kw = np.abs(load_kw[:, : self.span.minutes]).mean()
        if usual_kw and not _DWELLING_KW[0] < usual_kw < _DWELLING_KW[1]:
            self.warnings.append(
                f"{found[0].source}: read as {found[0].unit}, a dwelling's mean load is"
                f" {usual_kw:.3g} kW; if that is wrong, give `unit`."
            )
        return load_kw

    def request(self, keys: PowerFile, per_phase: bool) -> Floats:
        none = np.full(len(self.middles), np.nan)
        found = read_request(self._records(keys), keys, per_phase)
        return np.array([self._minutes(series, keys) if series else none for series in found])

    def weather(self, given: WeatherFile | None) -> dict[str, Floats]:
        """The built-in year is no place in particular, so it is read on the study's own clock."""
        keys = given or WeatherFile.model_construct(file=BUILT_IN)
        weather = read_weather(keys, self.span, self.zone if given else None)
        site = weather.site
        if given:
            self.zone = site.zone
        values = {name: self._minutes(series, keys) for name, series in weather.series.items()}
        if site.latitude is None:
            site = _BUILT_IN_SITE
            self.warnings.append(
                f"{keys.file}: it names no place, so the sun is that of Greensboro, at 36° north;"
                " give latitude and longitude."
            )
        elif site.zone is None:
            if not keys.time_zone:
                raise InputError(
                    f"{keys.file}: the sun's position needs the feeder's zone; give"
                    ' inputs.time_zone, such as "America/Denver"'
                )
            site = Site(site.latitude, site.longitude, standard_offset(keys.time_zone, 2020))
        assert site.zone is not None
        utc = pd.to_datetime(self.middles - site.zone, unit="s", utc=True)
        sun = pvlib.solarposition.ephemeris(utc, site.latitude, site.longitude)
        zenith, ghi = sun["apparent_zenith"].to_numpy(), values["ghi_w_m2"]
        if ghi[zenith > 95].sum() > _MOST_LIGHT_AT_NIGHT * ghi.sum():
            self.warnings.append(
                f"{keys.file}: it has sunshine while the sun is down in {offset_name(site.zone)};"
                " check time_zone, latitude and longitude."
            )
        values = _split_sunlight(values, zenith, utc.day_of_year.to_numpy())
        return values | {"sun_zenith_deg": zenith, "sun_azimuth_deg": sun["azimuth"].to_numpy()}


def _split_sunlight(values: dict[str, Floats], zenith: Floats, day: Any) -> dict[str, Floats]:
    """Add the direct and diffuse parts that a table lacks: from the other, or by Erbs's model."""
    ghi, dni, dhi = (values.get(f"{part}_w_m2") for part in ("ghi", "dni", "dhi"))
    assert ghi is not None
    height = np.cos(np.radians(zenith))
    if dni is None and dhi is None:
        parts = pvlib.irradiance.erbs(ghi, zenith, day)
        dni, dhi = parts["dni"], parts["dhi"]
    elif dni is None and dhi is not None:
        dni = np.where(zenith < 87, np.clip((ghi - dhi) / np.maximum(height, 0.05), 0, 1100), 0)
    elif dhi is None and dni is not None:
        dhi = np.maximum(ghi - dni * np.maximum(height, 0), 0)
    return values | {"dni_w_m2": np.asarray(dni), "dhi_w_m2": np.asarray(dhi)}
