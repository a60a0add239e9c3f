"""Weather files: EPW, TMY3 and NSRDB through pvlib, and plain tables."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from feederflex.arrays import Floats, Ints
from feederflex.errors import InputError
from feederflex.inputs import numerals
from feederflex.inputs.cells import AmbiguousError, Cells, read_cells
from feederflex.inputs.clock import Span, place
from feederflex.inputs.dates import DAY, HOUR
from feederflex.inputs.records import Records, read_records
from feederflex.inputs.series import Series
from feederflex.inputs.sources import WeatherColumns, WeatherFile
from feederflex.inputs.stamps import Stamps
from feederflex.inputs.table import find_table, fold, is_number
from feederflex.inputs.units import Unit, irradiance_unit, temperature_unit

BUILT_IN = str(files("pvlib") / "data" / "723170TYA.CSV")
TEMPERATURE = r"outdoor|outside|temp|dry ?bulb|\b(t2m|t ?amb|t ?air)\b|^t( [cfk])?$"
_OTHER = r"source|uncert|flag|clear|illum|tilt|extra|\b(min|max|units?)\b"
_NAMES = {
    "outdoor_c": (TEMPERATURE, f"{_OTHER}|dew|wet|soil|indoor|apparent|feels|module|cell|sky"),
    "ghi_w_m2": (
        r"\bghi|global|^g h\b|shortwave|irradia|radiation",
        f"{_OTHER}|direct|diffuse|d[nh]i",
    ),
    "dni_w_m2": (r"\bdni|direct normal|^gb n\b", _OTHER),
    "dhi_w_m2": (r"\bdhi|diffuse|^gd h\b", _OTHER),
}
_PVLIB_NAMES = {"outdoor_c": "temp_air", "ghi_w_m2": "ghi", "dni_w_m2": "dni", "dhi_w_m2": "dhi"}
_EPW_FIELDS = 35
_EPW_HEADER_ROWS = 8


@dataclass(frozen=True)
class Site:
    latitude: float | None = None
    longitude: float | None = None
    zone: float | None = None
    """Its standard time's lead on UTC, in seconds."""


@dataclass(frozen=True)
class Weather:
    format: str
    site: Site
    series: dict[str, Series]
    """By the names of `WeatherColumns`. A plain table may lack the direct and diffuse parts."""
    typical: bool


def read_weather(keys: WeatherFile, span: Span | None, zone: float | None) -> Weather:
    """`zone` is the feeder's standard offset, if the scenario gives it."""
    if keys.file == BUILT_IN and keys.model_fields_set == {"file"}:
        data, meta = _built_in()
        return _from_pvlib(
            "TMY3", data, meta, keys.file, 3 + np.arange(len(data)), keys, span, zone
        )
    cells = read_cells(Path(keys.file), keys.sheet, keys.encoding)
    kind, first = weather_format(cells)
    if kind == "EPW" or (kind != "table" and not (keys.columns or keys.where or keys.dates)):
        reader, header = {
            "EPW": (pvlib.iotools.read_epw, [first] * _EPW_HEADER_ROWS),  # It reads only the first.
            "TMY3": (pvlib.iotools.read_tmy3, [first, first + 1]),
            "NSRDB": (_read_nsrdb, [first, first + 1, first + 2]),
        }[kind]
        rows = range(_epw_data(cells, first) if kind == "EPW" else header[-1] + 1, len(cells))
        try:
            data, meta = reader(
                _clean(cells, [*header, *rows], _EPW_FIELDS if kind == "EPW" else None)
            )
            lines = cells.lines[rows.start :]
            return _from_pvlib(kind, data, meta, cells.source, lines, keys, span, zone)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            if kind == "EPW":
                raise _epw_fault(cells, rows, error) from None
    # A file that was edited past what pvlib reads is still a table, with its format's conventions.
    return _from_table(kind, cells, keys, span, zone)


@cache
def _built_in() -> Any:
    return pvlib.iotools.read_tmy3(BUILT_IN)


def weather_format(cells: Cells) -> tuple[str, int]:
    """`EPW`, `TMY3`, `NSRDB` or `table`, and the row on which the format starts."""
    for row in range(min(len(cells), 30)):
        names = [fold(text) for text in cells.row(row)[:100]]
        if names[0] == "location" and len(names) >= 10 and all(map(is_number, cells.row(row)[6:9])):
            return "EPW", row
        if row and {"date mm dd yyyy", "time hh mm", "dry bulb c"} <= set(names):
            return "TMY3", row - 1
        if {"source", "location id", "latitude", "time zone"} <= set(names):
            return "NSRDB", row
    return "table", 0


def _read_nsrdb(text: io.StringIO) -> Any:
    iotools = pvlib.iotools  # pvlib 0.12 renamed the reader.
    return (getattr(iotools, "read_nsrdb_psm4", None) or iotools.read_psm3)(
        text, map_variables=True
    )


def _epw_data(cells: Cells, first: int) -> int:
    """The first row of data, also where lines of the header were added or taken out."""
    return next((n for n in range(first, len(cells)) if cells.row(n)[0].isdecimal()), len(cells))


def _clean(cells: Cells, kept: Sequence[int], most: int | None) -> io.StringIO:
    """The cells as the plain CSV that pvlib expects."""
    rows = (cells.row(row)[:most] for row in kept)
    plain = str.maketrans({",": ".", "\n": " ", '"': None, "\0": ",", "\u2212": "-"})
    return io.StringIO("\n".join("\0".join(row).rstrip("\0").translate(plain) for row in rows))


def _epw_fault(cells: Cells, rows: range, error: Exception) -> InputError:
    for row in rows:
        texts = cells.row(row)
        if len(texts) < 16 or not all(text.isdecimal() for text in texts[:4]):
            return InputError(f"{cells.place(row)}: this is not a whole row of an EPW file")
    cause = str(error).splitlines()[0][:120] if str(error) else "it is cut short"
    return InputError(f"{cells.source}: it starts as an EPW file, but cannot be read: {cause}")


def _from_pvlib(
    kind: str,
    data: pd.DataFrame,
    meta: dict[str, Any],
    source: str,
    lines: Ints,
    keys: WeatherFile,
    span: Span | None,
    zone: float | None,
) -> Weather:
    if not len(data) or len(data) != len(lines) or data.index.hasnans:
        raise ValueError("it has no rows of data below its header")
    offset = HOUR * float(meta["Time Zone" if kind == "NSRDB" else "TZ"])
    local = HOUR * float(meta.get("Local Time Zone", offset / HOUR))
    site = _site(source, keys, Site(meta["latitude"], meta["longitude"], local), zone)
    times, length = data.index.tz_localize(None), np.nan
    if kind == "TMY3":  # pvlib gives the hour's end, and moves a 29 February that that falls on.
        times, length = times - pd.Timedelta(hours=1), HOUR
        times -= pd.to_timedelta(((times.month == 2) & (times.day == 29)).astype(int), "D")
    seconds = times.as_unit("s").asi8.astype(float)
    if kind == "EPW":  # pvlib gives the hour's start, also where an hour has several rows.
        earlier = pd.Series(seconds).groupby(seconds).cumcount().to_numpy()
        length = HOUR / np.median(np.unique(seconds, return_counts=True)[1])
        seconds += earlier * length % HOUR
    typical = _is_typical(seconds) if kind == "NSRDB" else np.unique(seconds // DAY).size <= 366
    same = partial(np.full, len(data), dtype=float)
    stamps = Stamps(np.arange(len(data)), seconds, same(offset), same(length), marks="slot")
    stamps = replace(stamps, repeats="year" if typical else None)
    placed = place(source, stamps, keys, span, site.zone)
    if typical:
        placed = replace(placed, extent=f"{times[0]:%B %d} to {times[-1]:%B %d} of every year")
    series = {}
    for name, own in _PVLIB_NAMES.items():
        if own in data or name in ("outdoor_c", "ghi_w_m2"):
            column = data[own]

            def blame(entry: int, column: Any = column) -> tuple[str, str]:
                text = "" if pd.isna(column.iloc[entry]) else str(column.iloc[entry])
                return f"{source}, line {lines[entry]}, {column.name}", text

            values = pd.to_numeric(column, errors="coerce").to_numpy(float)[placed.entries]
            unit = "°C" if name == "outdoor_c" else "W/m²"
            series[name] = Series(source, own, unit, placed, values, blame, hints=stamps.hints)
    return Weather(kind, site, _as_defined(kind, series), typical)


def _is_typical(seconds: Floats) -> bool:
    """Whether each month is from a year of its own, which is how typical years are made."""
    months = np.unique(seconds.astype("int64").astype("datetime64[s]").astype("datetime64[M]"))
    numbers = months.astype(int)
    return bool(np.ptp(numbers) >= 12 or (np.diff(numbers) > 10).any()) and (
        len(np.unique(numbers % 12)) == len(numbers)
    )


def _as_defined(kind: str, series: dict[str, Series]) -> dict[str, Series]:
    """Give each series its format's meaning, and blank the codes that stand for missing values."""
    defined = {}
    for name, own in series.items():
        if name == "outdoor_c":
            own = replace(own, values=np.where(np.abs(own.values + 10) < 80, own.values, np.nan))
        else:  # Sensors read a little below zero at night.
            real = (own.values > -50) & (own.values < 2000)
            own = replace(own, values=np.where(real, np.maximum(own.values, 0), np.nan))
        if kind in ("EPW", "TMY3") and name == "outdoor_c":
            start, end = own.placed.start, own.placed.end
            own = replace(own, placed=replace(own.placed, start=end, end=2 * end - start))
        if kind != "table":
            own = replace(
                own, shape="instant" if kind == "NSRDB" or name == "outdoor_c" else "mean"
            )
        defined[name] = own
    return defined


def _site(source: str, keys: WeatherFile, stated: Site, zone: float | None) -> Site:
    site = Site(
        stated.latitude if keys.latitude is None else keys.latitude,
        stated.longitude if keys.longitude is None else keys.longitude,
        stated.zone if zone is None else zone,
    )
    if (site.latitude is None) != (site.longitude is None):
        raise InputError(f"{source}: give both latitude and longitude")
    if not (abs(site.latitude or 0) <= 90 and abs(site.longitude or 0) <= 180):
        raise InputError(f"{source}: {site.latitude}, {site.longitude} is no place on Earth")
    return site


def _stated_site(kind: str, titles: Sequence[Sequence[str]]) -> tuple[Site, float | None]:
    """From the lines above a table, and the offset of its times if they give that too."""
    facts: dict[str, str] = {}
    for row, below in zip(titles, [*titles[1:], ()], strict=False):
        pair = [text for cell in row for text in cell.split(":") if text.strip()]
        if len(pair) == 2 and is_number(pair[1].strip()):
            facts[fold(pair[0]).removesuffix(" decimal degrees")] = pair[1].strip()
        else:
            facts |= dict(zip(map(fold, row), below, strict=False))
    if kind == "TMY3" and (row := next((row for row in titles if len(row) >= 7), ())):
        facts = dict(zip(("time zone", "latitude", "longitude"), row[3:6], strict=True))

    def number(name: str, scale: float = 1) -> float | None:
        value = numerals.parse(facts.get(name, "").replace(",", "."), ".")[0]
        return None if np.isnan(value) else value * scale

    offset, local = number("time zone", HOUR), number("local time zone", HOUR)
    return Site(number("latitude"), number("longitude"), offset if local is None else local), offset


def _from_table(
    kind: str, cells: Cells, keys: WeatherFile, span: Span | None, zone: float | None
) -> Weather:
    table = find_table(cells, keys.decimal)
    stated, offset = _stated_site(kind, table.titles)
    site = _site(cells.source, keys, stated, zone)
    records = read_records(table, keys, span, site.zone)
    if kind != "table" and records.stamps.repeats == "day":
        raise InputError(f"{cells.source}: it has the header of {kind}, but no columns of dates")
    stamps = records.single().stamps
    if stamps.columns is not None:
        raise InputError(f"{cells.source}: weather needs a row for each time, not one for each day")
    if offset is not None and np.isnan(stamps.offset).all() and not keys.time_zone:
        stamps = replace(stamps, offset=np.full(len(stamps.rows), offset))
    if kind != "table":
        stamps = replace(stamps, marks="end" if kind == "TMY3" else "instant")
    if kind == "TMY3" or _is_typical(stamps.seconds - (stamps.marks == "end")):
        stamps = replace(stamps, repeats="year")
    records = replace(records, stamps=stamps)
    series = {}
    for name, given in keys.columns or WeatherColumns():
        found = [records.table.need(given)] if given else records.named(*_NAMES[name])
        if found or name in ("outdoor_c", "ghi_w_m2"):
            what = "temperature" if name == "outdoor_c" else name[:3].upper()
            column = records.choose(what, found, key=f"columns.{name}")
            series[name] = _column(records, column, keys, name, kind)
    return Weather(kind, site, _as_defined(kind, series), stamps.repeats == "year")


def _column(records: Records, column: int, keys: WeatherFile, name: str, kind: str) -> Series:
    def celsius(values: Floats) -> Unit:
        if kind == "NSRDB":
            return Unit("°C", 1)
        raise AmbiguousError(
            f"{records.table.source}: it does not state the unit of"
            f' "{records.table.header[column]}"; give unit = "C" or unit = "F"',
            {"unit": "C"},
        )

    if name == "outdoor_c":
        return records.series(column, temperature_unit, keys.unit, celsius)
    return records.series(column, irradiance_unit, None, lambda _: Unit("W/m²", 1))
