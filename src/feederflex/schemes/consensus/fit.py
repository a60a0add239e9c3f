"""Fit a home's thermal model, Etedadi (2), to its measured history by ridge regression."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from feederflex.arrays import Floats
from feederflex.errors import InputError
from feederflex.inputs.cells import GUESSED_ENCODING
from feederflex.inputs.stamps import read_stamps, read_times
from feederflex.inputs.table import Table, fold, read_table

log = logging.getLogger(__name__)
_RANGES = {"indoor_c": (-10, 50), "outdoor_c": (-70, 60), "ghi_w_m2": (-20, 1600)}
_HEATING = ("heating_kw", "heating_kwh")
# What loggers write for a lost reading, as `fold` spells it.
_GAPS = {"", "nan", "na", "n a", "null", "none", "unknown", "unavailable"}
_FEWEST_WINDOWS = 24
# Below this, the smallest singular value of the scaled regressors says that they move as one.
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class Fit:
    """`T[h+1] = alpha * T[h] + beta * u[h] + gamma * T_out[h]`, with heat `u` in kWh a step."""

    step_minutes: float
    alpha: float
    beta: float
    gamma: float
    keys: dict[str, float]
    """The same building as keys of `[homes.hvac]`."""
    windows: int
    error_c: float
    """The root mean square error of the change over a window."""


def fit(history: pd.DataFrame, window_hours: float = 3.0, ridge: float = 1e-6) -> Fit:
    """`history` has times as its index, in order. Raises ValueError with the cause.

    The regression is on (2) summed over windows, which has the same coefficients. A step changes
    the temperature by about as much as a sensor's noise, and that would bias a fit of single steps.
    """
    gaps = np.diff(history.index.to_numpy()) / np.timedelta64(1, "m")
    minutes = float(np.median(gaps)) if len(gaps) else 1.0
    hours, length = minutes / 60, max(round(60 * window_hours / minutes), 1)
    heat_kwh = history["heating_kwh"] if "heating_kwh" in history else history.heating_kw * hours
    causes = {"gamma": history.outdoor_c - history.indoor_c, "beta": heat_kwh, "gain": 1.0}
    if "ghi_w_m2" in history and history.ghi_w_m2.max() > 0:
        causes["sun"] = history.ghi_w_m2 / 1e3
    steps = pd.DataFrame(causes).assign(change=history.indoor_c.diff().shift(-1)).iloc[:-1]
    steps[np.abs(gaps - minutes) > 0.1 * minutes] = np.nan
    windows = steps.rolling(length).sum().dropna().to_numpy()
    if len(windows) < _FEWEST_WINDOWS:
        raise ValueError(
            f"it has {len(windows)} unbroken windows of {length * hours:g} hours, from"
            f" {len(history):,} of the file's rows, and the fit needs {_FEWEST_WINDOWS}; give a"
            " longer history, or a shorter --window-hours"
        )
    found, error_c = _ridge(windows[:, :-1], windows[:, -1], ridge)
    gamma, beta = found[:2]
    if not (0 < gamma < 1 and beta > 0):
        raise ValueError(
            f"the fit (beta {beta:.3g}, gamma {gamma:.3g}) is not a heated building's, which warms"
            " with heating and cools toward the outdoors; check the columns"
        )
    per_kw = beta * hours
    keys = {
        "loss_kw_per_c": gamma / per_kw,
        "capacity_kwh_per_c": -gamma / beta / np.log1p(-gamma),
        "internal_gain_kw": found[2] / per_kw,
        "solar_area_m2": found[3] / per_kw if "sun" in causes else 0,
    }
    plain = {key: float(value) for key, value in keys.items()}
    return Fit(minutes, 1 - gamma, beta, gamma, plain, len(windows), error_c)


def _ridge(causes: Floats, change: Floats, ridge: float) -> tuple[list[float], float]:
    """Columns are scaled to one size, so that the penalty does not depend on their units."""
    scale = np.maximum(np.linalg.norm(causes, axis=0), 1e-12)
    left, spread, right = np.linalg.svd(causes / scale, full_matrices=False)
    if spread[-1] < _LEAST_SPREAD:
        raise ValueError("its heating and temperatures vary too little to tell their effects apart")
    found = right.T @ (spread / (spread**2 + ridge) * (left.T @ change)) / scale
    return found.tolist(), float(np.sqrt(np.mean((causes @ found - change) ** 2)))


def read_histories(
    path: Path,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> dict[str, pd.DataFrame]:
    """By home, or under empty text if the file has no `home` column. Lost readings are gaps."""
    table = read_table(path, sheet, encoding, decimal, names=(*_RANGES, *_HEATING))
    heating = next((name for name in _HEATING if table.find(name) is not None), _HEATING[0])
    names = ["indoor_c", "outdoor_c", heating] + ["ghi_w_m2"] * (table.find("ghi_w_m2") is not None)
    frame = pd.DataFrame({name: _numbers(table, name) for name in names})
    column = table.find("home")
    frame["home"] = "" if column is None else table.texts(column)
    if column is not None and (frame.home == "").any():
        raise table.error(int((frame.home == "").argmax()), column, "the cell is empty")
    odd = [home for home in frame.home.unique() if not home.isascii()]
    if odd and not encoding and table.cells.form.startswith(GUESSED_ENCODING):
        cause = f'it is read as {GUESSED_ENCODING}; if "{odd[0]}" is garbled, give --encoding'
        log.warning("Warning: %s: %s", table.source, cause)
    if lost := int(frame[names].isna().any(axis=1).sum()):
        cause = f"a reading is missing in {lost:,} of its rows, and the fit goes around them"
        log.warning("Warning: %s: %s", table.source, cause)
    frame["time"] = read_times(table, dates)
    frame = frame.drop_duplicates()
    if (again := frame.duplicated(["home", "time"])).any():
        cause = "its time has other values in an earlier row; if the clock changes, write offsets"
        cause += ", and for several homes add a column named home" * (column is None)
        raise table.error(int(again.idxmax()), None, cause)
    histories = {
        str(home): rows.set_index("time").sort_index()[names]
        for home, rows in frame.groupby("home", sort=False)
    }
    if (stamps := read_stamps(table, dates)) and stamps.marks == "end":
        for rows in histories.values():  # Each row has the interval that led to its temperature.
            rows[names[1:]] = rows[names[1:]].shift(-1)
    return histories


def fit_histories(
    source: str, histories: dict[str, pd.DataFrame], window_hours: float, ridge: float
) -> dict[str, Fit]:
    fits = {}
    for home, history in histories.items():
        try:
            fits[home] = fit(history, window_hours, ridge)
        except ValueError as error:
            raise InputError(f"{source}{f', home {home}' * bool(home)}: {error}") from None
    return fits


def _numbers(table: Table, name: str) -> Floats:
    column = table.need(name)
    (texts, codes), (low, high) = table.distinct(column), _RANGES.get(name, (0, 1000))
    read = np.array([fold(text) not in _GAPS for text in texts])[codes]
    values = np.full(len(table), np.nan)
    values[read] = table.only(read).numbers(column)
    if (outside := (values < low) | (values > high)).any():
        row = int(outside.argmax())
        raise table.error(row, column, f"{values[row]:g} is not within {low} to {high}")
    return values
