"""The values behind the page's time slider and home picker, packed within a fixed budget."""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd

from feederflex.arrays import Floats, Ints
from feederflex.grid.points import terminals
from feederflex.homes.catalogue import DEVICES
from feederflex.results.geography import geography
from feederflex.results.read import by_steps
from feederflex.results.score import COMFORT_TOLERANCE_C, Wishes
from feederflex.results.summary import clock
from feederflex.results.violations import judged_steps
from feederflex.schemes.common.charts import colour
from feederflex.schemes.common.scheme import Tables
from feederflex.study import Study

MOST_FEEDER_VALUES = 1_200_000
MOST_HOME_VALUES = 4_000_000
_MOST_FRAMES = 3000
_MOST_HOMES = 10_000
_NONE = -32768
_DEVICES = {
    "load": ("Other load", "grey"),
    "flexible_load": ("Flexible load", "black"),
    "hvac": ("Heating and cooling", "sky"),
    "water_heater": ("Water heater", "red"),
    "ev": ("Vehicle", "purple"),
    "pv": ("PV", "orange"),
    "battery": ("Battery", "green"),
}
_STATES = ("indoor_c", "tank_c", "battery_kwh", "ev_kwh")
_LOSSES = ("comfort_violation_c", "ev_shortfall_kwh")


def device_styles() -> dict[str, tuple[str, str]]:
    """The label and the hue of each device's column of power."""
    return {
        f"{kind.name}_kw": _DEVICES.get(kind.name, (kind.name.replace("_", " "), "blue"))
        for kind in DEVICES
    }


def pack(rows: Floats, levels: int = 30_000) -> dict[str, Any]:
    """Round each row to the finest power of ten that takes at most `levels`, and deflate it.

    A row is its exponent, then the low and the high bytes of its 16-bit differences. `unpack` in
    page/views.js reads it.
    """
    deflate, parts = zlib.compressobj(), []
    stride = max(65_536 // max(rows.shape[1], 1), 1)
    for start in range(0, len(rows), stride):
        block = rows[start : start + stride].astype(float)
        largest = np.fmax.reduce(np.abs(block), axis=1, initial=0)[:, None]
        exponent = np.ceil(np.log10(np.maximum(largest / levels, 1e-4)))
        codes = np.nan_to_num(np.round(block / 10**exponent), nan=_NONE).astype(int)
        change = np.diff(codes, axis=1, prepend=0) + 128  # Small ones of either sign: one byte.
        planes = np.hstack([exponent.astype(int), change, change >> 8]).astype(np.uint8)
        parts.append(deflate.compress(planes.tobytes()))
    data = base64.b64encode(b"".join([*parts, deflate.flush()])).decode()
    return {"width": rows.shape[1], "data": data}


def feeder_view(study: Study, tables: Tables, audit: pd.DataFrame) -> dict[str, Any]:
    """Each point's voltage and each branch's loading, in every step or in a sample."""
    model, time, settings = study.feeder, study.scenario.time, study.scenario.feeder
    places = len(model.points) + len(model.branches)
    stress = np.fmax(
        np.maximum(audit.v_max_pu - settings.v_max_pu, settings.v_min_pu - audit.v_min_pu),
        (audit.loading_max - 1) / 20,  # On the scale of the two tolerances.
    ).to_numpy()
    spread = (audit.v_max_pu - audit.v_min_pu).to_numpy()
    shown = sample(stress, min(max(MOST_FEEDER_VALUES // places, 2), _MOST_FRAMES))
    frame_of = {step: frame for frame, step in enumerate(shown.tolist())}
    values = np.zeros((places, len(shown)), np.float32)
    outside = np.zeros(values.shape, bool)
    for now in judged_steps(study, tables, len(audit)):
        if (frame := frame_of.get(now.step)) is not None:
            values[:, frame] = np.hstack([now.v_pu, now.current_a / model.limit_a])
            outside[:, frame] = np.hstack(study.limits.split(now.excess)) > 1
    where = geography(model)
    corner, span = where.xy.min(axis=0), np.ptp(where.xy, axis=0).max() or 1
    return {
        "times": [f"{time.at(step):{clock(time)}}" for step in shown.tolist()],
        "steps": shown.tolist(),
        "start": int(np.lexsort([spread[shown], stress[shown].round(3)])[-1]),
        "limits": [settings.v_min_pu, settings.v_max_pu],
        "range": [audit.v_min_pu.min(), audit.v_max_pu.max()],
        "xy": ((where.xy - corner) / span).round(5).T.tolist(),
        "surveyed": where.surveyed,
        "distance": where.distance.round(3).tolist(),
        "km": where.in_km,
        "edges": sorted(set(where.edges.values())),
        "points": model.points,
        "buses": [where.buses.get(terminals(point)[0], 0) for point in model.points],
        "branches": [f"{name} phase {phase}" for name, phase in model.branches],
        "ends": [where.edges.get(name, (0, 0)) for name, _ in model.branches],
        "values": pack(values),
        "outside": pack(outside),
    }


def home_totals(study: Study, tables: Tables, steps: int) -> tuple[pd.DataFrame, Floats]:
    """The devices' total power in each step, and each home's worst value of `_LOSSES`."""
    powers = [*device_styles(), "pv_curtailed_kw"]
    totals, worst = np.zeros((steps, len(powers))), np.zeros((len(_LOSSES), len(study.roster)))
    for span, rows in by_steps(tables, "homes", [*powers, *_LOSSES], steps, len(study.roster)):
        totals[span] = np.transpose([np.nansum(rows[name], axis=1) for name in powers])
        worst = np.fmax(worst, [np.fmax.reduce(rows[name]) for name in _LOSSES])
    return pd.DataFrame(totals, columns=powers), worst


def homes_view(study: Study, tables: Tables, totals: pd.DataFrame, worst: Floats) -> dict[str, Any]:
    """Each home's day. Past the budget: the homes that fared worst, and an even sample."""
    roster, time, steps = study.roster, study.scenario.time, len(totals)
    used = [name for name in totals if totals[name].abs().max() > 1e-6]
    columns = ["p_kw", *used, *_STATES]
    series = [*columns, "low_c", "high_c"]
    past_c, short_kwh = np.where(worst[0] > COMFORT_TOLERANCE_C, worst[0], 0), worst[1]
    harm = past_c + short_kwh
    shown = sample(harm, min(max(MOST_HOME_VALUES // (steps * len(series)), 1), _MOST_HOMES))
    values = np.zeros((len(shown), len(series), steps), np.float32)
    wishes = Wishes(study, shown)
    for span, rows in by_steps(tables, "homes", columns, steps, len(roster)):
        found = {name: rows[name][:, shown] for name in columns} | wishes.indoors(span)
        for number, name in enumerate(series):
            values[:, number, span.start : span.stop] = found[name].T
    return {
        "names": [f"{roster.names[home]} at {roster.points[home]}" for home in shown],
        "dwellings": roster.dwellings[shown].tolist(),
        "groups": [roster.groups[home] for home in shown],
        "past_c": past_c[shown].round(2).tolist(),
        "short_kwh": short_kwh[shown].round(3).tolist(),
        "start": int(harm[shown].argmax()),
        "x0": time.start.isoformat(),
        "dx": time.step_minutes * 60_000,
        "series": series,
        "devices": [
            {"key": name, "label": label, "colour": colour(hue, 0.75)}
            for name, (label, hue) in device_styles().items()
            if name in used
        ],
        "values": pack(values.reshape(-1, steps), levels=3000),
    }


def sample(badness: Floats, most: int) -> Ints:
    """At most `most` places, in order: up to half for the worst, and the rest evenly spread."""
    if len(badness) <= most:
        return np.arange(len(badness))
    worst = np.argsort(-badness, kind="stable")[: (most + 1) // 2]
    worst = worst[: max(int(np.sum(badness > 0)), 1)]
    return np.union1d(
        worst, np.linspace(0, len(badness) - 1, most - len(worst)).round().astype(int)
    )
