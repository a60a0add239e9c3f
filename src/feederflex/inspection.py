"""Say how a user's file is read, by reading it as a study would."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from feederflex.errors import InputError, ProblemsError
from feederflex.homes.catalogue import DEVICES
from feederflex.homes.table import known_columns, read_homes
from feederflex.inputs import quantities
from feederflex.inputs.cells import AmbiguousError, read_cells
from feederflex.inputs.clock import offset_name, standard_offset, when
from feederflex.inputs.records import open_table, read_records
from feederflex.inputs.series import Series
from feederflex.inputs.sources import File, Inputs, PowerFile, PriceFile, WeatherFile
from feederflex.inputs.table import Table, find_table, fold, listing
from feederflex.inputs.units import power_unit
from feederflex.inputs.weather import TEMPERATURE, read_weather, weather_format
from feederflex.scenario import apply_override, explain

KINDS: dict[str, tuple[str, type[File]]] = {
    "weather": ("inputs.weather", WeatherFile),
    "price": ("inputs.price", PriceFile),
    "load": ("inputs.load", PowerFile),
    "request": ("grid.request", PowerFile),
    "homes": ("homes.table", File),
}
_FEW = 8


def inspect_file(path: Path, kind: str | None, overrides: Sequence[str], whole: bool) -> list[str]:
    """The lines to show. Where the file is ambiguous, they say so and show its first reading."""
    given: dict[str, Any] = {}
    for override in overrides:
        apply_override(given, override)
    stated = _validate(Inputs, given.pop("inputs", {})).time_zone
    zone = standard_offset(stated, pd.Timestamp.now().year) if stated else None
    given["file"], questions = str(path), []
    if not path.is_file():
        raise InputError(f"{path}: {'it is a folder' if path.is_dir() else 'no such file'}")
    while True:
        try:
            kind = kind or _guess_kind(path, given)
            keys = _validate(KINDS[kind][1], given)
            lines = list(
                _homes(keys, whole) if kind == "homes" else _timed(kind, keys, zone, whole)
            )
            break
        except AmbiguousError as error:
            if "feeder's standard time" in str(error) and zone is None:
                zone, shown = 0.0, 'inputs.time_zone = "UTC"'
            elif error.choice.items() <= given.items():
                raise
            else:
                given |= error.choice
                shown = ", ".join(f"{key} = {_toml(item)}" for key, item in error.choice.items())
            cause = re.sub(r"^[:,] ", "", str(error).removeprefix(str(path.resolve())))
            questions += [("Ambiguous", cause), ("", f"Shown here with {shown}.")]
    key = f"{KINDS[kind][0]} = {_toml(given if len(given) > 1 else given['file'])}"
    facts = [("File", str(path)), ("Read as", kind), *questions, ("Scenario", key), *lines]
    text = [f"{name:<10} {fact}" if name is not None else fact for name, fact in facts]
    return [re.sub(r"[\x00-\x1f\x7f]", lambda found: repr(found[0])[1:-1], line) for line in text]


def _validate(model: Any, keys: Any) -> Any:
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        raise ProblemsError("--set", [explain(found, model) for found in error.errors()]) from None


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        names = {key: key if re.fullmatch(r"[A-Za-z_]\w*", key) else _toml(key) for key in value}
        return f"{{ {', '.join(f'{names[key]} = {_toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def _guess_kind(path: Path, given: Mapping[str, Any]) -> str:
    keys = _validate(File, {key: given[key] for key in given if key in File.model_fields})
    cells = read_cells(Path(keys.file), keys.sheet, keys.encoding)
    if weather_format(cells)[0] != "table":
        return "weather"
    ours = {fold(name) for name in known_columns()} - {"name", "group"} | {"bus", "home"}
    rows = ({*map(fold, cells.row(row))} for row in range(min(len(cells), 30)))
    timed = re.compile(r"time|date|hour")
    if any(row & ours and not timed.search(" ".join(row - ours)) for row in rows):
        return "homes"
    table = find_table(cells)
    first = " ".join(map(fold, cells.row(table.rows[0])))
    patterns = {"request": quantities.REQUEST, "weather": rf"{TEMPERATURE}|\bghi"}
    patterns["price"] = rf"{quantities.PRICE}|\b(usd|eur|gbp|ct) [km]wh"
    patterns["load"] = quantities.LOAD
    for text in ([*table.folded], [first], [fold(path.stem)]):
        for kind, pattern in patterns.items():
            if any(re.search(pattern, name) for name in text):
                return kind
    if any(re.search(r"/\s*[km]wh", name, re.I) for name in table.header):
        return "price"
    if any(map(power_unit, table.header)) or re.search("meter", path.stem, re.I):
        return "load"
    raise InputError(
        f"{path}: its columns, {listing(table.header)}, do not show what it is; give --as and one"
        f" of {', '.join(KINDS)}"
    )


Facts = Iterator[tuple[Any, str]]


def _table(table: Table) -> Facts:
    lines = table.cells.lines[table.rows]
    yield "Saved as", table.cells.form
    yield "Rows", f"{len(table):,}, from line {lines[0]} to line {lines[-1]}"
    yield "Columns", listing(table.header, 30)
    yield from (("Note", note) for note in table.notes)


def _timed(kind: str, keys: Any, zone: float | None, whole: bool) -> Facts:
    found: Mapping[str, Series | None]
    if kind == "weather":
        weather = read_weather(keys, None, zone)
        site, found = weather.site, weather.series
        yield "Format", weather.format + ", which serves any year" * weather.typical
        place = "not stated" if site.latitude is None else f"{site.latitude}, {site.longitude}"
        yield "Place", place + ("" if site.zone is None else f", {offset_name(site.zone)}")
    else:
        records = read_records(open_table(keys), keys, None, zone)
        yield from _table(records.table)
        if records.stamps.columns is None and records.stamps.used:
            yield "Times", listing(records.table.header[n] for n in sorted(records.stamps.used))
        if kind == "price":
            found = {"price_per_kwh": quantities.read_price(records, keys)}
        elif kind == "load":
            found = {"load_kw": quantities.read_load(records, keys, None)[0]}
        else:
            channels = quantities.read_request(records, keys, None)
            phases = ("",) if len(channels) == 2 else ("_1", "_2", "_3")
            names = [f"{power}{phase}" for power in ("p_kw", "q_kvar") for phase in phases]
            found = dict(zip(names, channels, strict=True))
    yield from _series({name: own.distinct() for name, own in found.items() if own}, whole)


def _series(found: Mapping[str, Series], whole: bool) -> Facts:
    last = [*found.values()][-1]
    start, end = last.placed.start, last.placed.end
    minutes = " and ".join(f"{length / 60:g}" for length in np.unique(end - start)[:4])
    yield "Interval", f"{minutes} minutes"
    yield "Span", last.placed.extent
    yield from (("Note", hint) for hint in dict.fromkeys(last.hints))
    gaps = np.flatnonzero(start[1:] > end[:-1])
    if len(gaps):
        span = f"{when(end[gaps[0]])} to {when(start[gaps[0] + 1])}"
        yield "Gaps", f"{len(gaps):,}, the first from {span}; a study must avoid or fill them"
    meaning = {"held": "held over", "mean": "the mean of", "instant": "at the start of"}
    for name, series in found.items():
        values, bad = series.values, np.flatnonzero(np.isnan(series.values))
        if len(bad) == len(values):
            raise InputError(series.unreadable(0))
        yield (
            "Values",
            f'{name} from "{series.name}" ({series.unit}), {meaning[series.shape]} each interval',
        )
        low, mean, high = np.nanmin(values), np.nanmean(values), np.nanmax(values)
        yield "", f"least {low:.6g}, mean {mean:.6g}, most {high:.6g}"
        if len(bad):
            yield "Unusable", f"{len(bad):,}, the first at {series.unreadable(bad[0])}"
    frame = pd.DataFrame({n: pd.Series(own.values, own.placed.start) for n, own in found.items()})
    shown = frame if whole else frame.head(_FEW)
    pattern = {"every day": "%H:%M"}.get(last.placed.extent, "%Y-%m-%d %H:%M")
    pattern = "%b %d %H:%M" if "every year" in last.placed.extent else pattern
    pattern += ":%S" * bool((start % 60).any())
    times = pd.to_datetime(shown.index, unit="s").strftime(pattern)
    yield from _rows(shown.set_index(times).rename_axis("time").reset_index(), len(frame))


def _rows(shown: pd.DataFrame, count: int) -> Facts:
    text = shown.to_string(index=False, na_rep="", float_format="{:.6g}".format)
    yield from ((None, line) for line in ["", *text.split("\n")])
    if len(shown) < count:
        yield None, f"... and {count - len(shown):,} more rows; --all shows them."


def _homes(keys: File, whole: bool) -> Facts:
    listed = read_homes(keys)
    listed.check()
    yield from _table(listed.table)
    yield "Homes", f"{len(listed.names):,}; a study checks their points against its feeder"
    for kind in DEVICES:
        has = listed.has[kind.name]
        counts = {"yes": has == 1, "no": has == 0, "as in [homes]": np.isnan(has)}
        told = ", ".join(f"{own.sum():,} {word}" for word, own in counts.items() if own.any())
        yield "Device", f"{kind.name}: {told}"
    yield from (("Note", text.split(": ", 1)[1]) for text in listed.warnings)
    frame = pd.DataFrame({"name": listed.names, "point": listed.points, "group": listed.groups})
    frame["dwellings"] = [count or "" for count in listed.dwellings]
    for device, sizes in listed.given.items():
        given = [name for name, values in sizes.items() if not np.isnan(values).all()]
        for name in given if whole else given[:1]:
            frame[f"{device}_{name}"] = np.where(listed.has[device] == 1, sizes[name], np.nan)
    yield from _rows(frame if whole else frame.head(_FEW), len(frame))
