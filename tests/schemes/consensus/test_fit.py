"""The ridge fit, on histories that the plant makes."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from feederflex.commands import cli
from feederflex.scenario import load_study
from feederflex.schemes.consensus.fit import read_histories

STEPS = 14 * 72


@pytest.fixture(scope="module")
def measured():
    """Two weeks of three houses on their thermostats, with 0.1 °C of noise on each thermometer."""
    study = load_study("winter-consensus-25", ["time.step_minutes=20", f"time.steps={STEPS}"])
    houses, random, rows = study.truth(np.arange(3)), np.random.default_rng(1), []
    state, line = houses.initial(), study.timeline
    for step in range(STEPS):
        done, minutes = houses.run(step, state, {}), slice(20 * step, 20 * step + 20)
        rows += [
            {
                "time": study.scenario.time.at(step),
                "home": name,
                "indoor_c": state["indoor_c"][home] + random.normal(0, 0.1),
                "outdoor_c": line.outdoor_c[minutes].mean() + random.normal(0, 0.1),
                "heating_kw": done.readings["hvac_kw"][home],
                "ghi_w_m2": line.ghi_w_m2[minutes].mean(),
            }
            for home, name in enumerate(houses.names)
        ]
        state = done.state
    return study.roster.sizes["hvac"], pd.DataFrame(rows)


def fit(folder, frame, *options, code=0):
    frame.to_csv(folder / "history.csv", index=False)
    done = CliRunner().invoke(cli, ["fit", str(folder / "history.csv"), *options])
    assert done.exit_code == code, done.output
    return done.output if code else done.stdout


def test_the_fit_recovers_each_house_from_noisy_history(measured, tmp_path):
    true, frame = measured
    for home, found in enumerate(json.loads(fit(tmp_path, frame, "--json"))):
        loss, capacity = true["loss_kw_per_c"][home], true["capacity_kwh_per_c"][home]
        gamma = -np.expm1(-loss / capacity / 3)
        assert found["keys"]["loss_kw_per_c"] == pytest.approx(loss, rel=0.03)
        assert found["keys"]["capacity_kwh_per_c"] == pytest.approx(capacity, rel=0.03)
        assert found["keys"]["solar_area_m2"] == pytest.approx(true["solar_area_m2"][home], rel=0.1)
        assert found["alpha"] == pytest.approx(1 - gamma, abs=3e-4)
        assert found["beta"] == pytest.approx(3 * gamma / loss, rel=0.03)


def test_gaps_order_and_the_unit_of_heating_do_not_move_the_fit(measured, tmp_path):
    frame = measured[1].query("home == 'h01'").drop(columns="home")
    other = frame.assign(heating_kwh=frame.heating_kw / 3).drop(columns="heating_kw")
    other.loc[other.index[100:103], "indoor_c"] = np.nan
    other = other.drop(other.index[500:540])[::-1]
    first, second = (tomllib.loads(fit(tmp_path, f))["homes"]["hvac"] for f in (frame, other))
    for key in ("loss_kw_per_c", "capacity_kwh_per_c"):
        assert second[key] == pytest.approx(first[key], rel=0.02)


def test_lost_readings_and_a_guessed_encoding_are_named(measured, tmp_path, caplog):
    frame = measured[1].query("home == 'h01'").assign(home="Дача").astype({"indoor_c": object})
    frame.loc[frame.index[[5, 50, 90]], "indoor_c"] = ["NaN", "#N/A", "unavailable"]
    frame.to_csv(tmp_path / "history.csv", index=False, encoding="cp1251")
    (history,) = read_histories(tmp_path / "history.csv").values()
    assert np.flatnonzero(history.indoor_c.isna()).tolist() == [5, 50, 90]
    assert "missing in 3 of its rows" in caplog.text and "give --encoding" in caplog.text
    assert list(read_histories(tmp_path / "history.csv", encoding="cp1251")) == ["Дача"]


def test_times_that_are_named_as_ends_give_the_same_fit(measured, tmp_path):
    frame = measured[1].query("home == 'h01'").drop(columns="home")
    means = {name: frame[name].shift() for name in ("heating_kw", "outdoor_c", "ghi_w_m2")}
    ending = frame.assign(**means).rename(columns={"time": "interval end"})
    assert fit(tmp_path, ending) == fit(tmp_path, frame)


def test_what_it_prints_is_a_scenario(measured, tmp_path):
    (tmp_path / "study.toml").write_text(fit(tmp_path, measured[1]))
    roster = load_study(tmp_path / "study.toml").roster
    assert roster.groups == ("h01", "h02", "h03")
    assert roster.sizes["hvac"]["loss_kw_per_c"] == pytest.approx(
        measured[0]["loss_kw_per_c"][:3], rel=0.03
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda f: f.drop(columns="outdoor_c"), 'no column "outdoor_c"'),
        (lambda f: f.assign(indoor_c=f.indoor_c * 1.8 + 32), "is not within -10 to 50"),
        (lambda f: f.assign(heating_kw=np.nan), "0 unbroken windows"),
        (lambda f: f.assign(heating_kw="on"), '"on" is not a number'),
        (lambda f: f.assign(heating_kw=0), "vary too little"),
        (lambda f: f.assign(heating_kw=10 - f.heating_kw), "is not a heated building's"),
        (lambda f: f.head(30), "home h01: it has 1 unbroken windows"),
        (lambda f: f.drop(columns="home"), "add a column named home"),
    ],
)
def test_a_history_that_cannot_be_fitted_is_refused(measured, tmp_path, spoil, words):
    said = fit(tmp_path, spoil(measured[1]), code=2)
    assert "history.csv" in said and words in said
