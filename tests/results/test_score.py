from dataclasses import replace

import numpy as np
import pytest
from played import baseline, play

from feederflex.results import read
from feederflex.results.summary import tone
from feederflex.schemes import schemes
from feederflex.study import SchemeSettings

SMALL = ("time.steps=4", "time.step_minutes=30", "homes.count=4", "homes.dwellings=3")
NIGHT = (*SMALL, "time.start=2026-07-10T01:00:00")
PRICE = 0.2
FLAT = (*NIGHT, f"inputs.price={PRICE}")


def with_baseline(monkeypatch, **changes):
    monkeypatch.setitem(schemes(), "baseline", replace(schemes()["baseline"], **changes))


def test_stored_energy_is_that_of_batteries_tanks_and_vehicles(stressed):
    study, results = stressed
    sizes, start = study.roster.sizes, study.truth().initial()
    end = results.homes.query("step == 9")
    change = {name: end[name].to_numpy() - start[name] for name in start if name in end}
    tank_c = change["tank_c"] / 3 + change["tank_lower_c"] * 2 / 3
    wanted = (
        np.sum(change["battery_kwh"] * sizes["battery"]["discharge_efficiency"])
        + np.nansum(change["ev_kwh"] / sizes["ev"]["efficiency"])
        + np.sum(tank_c * sizes["water_heater"]["volume_l"] * 4.186 / 3600 * end.dwellings)
    )
    assert results.summary["stored_kwh"] == pytest.approx(wanted)
    off_c = results.homes.indoor_c.to_numpy().reshape(10, -1) - sizes["hvac"]["setpoint_c"]
    assert results.summary["discomfort_mean_c"] == pytest.approx(np.abs(off_c).mean())


@pytest.mark.parametrize("setpoint", ["battery_kw", "flexible_load_kw"])
def test_emptying_batteries_or_cutting_load_is_no_saving(tmp_path, setpoint):
    study = baseline(*FLAT, "homes.flexible_load.share=1")
    idle = {"battery_kw": np.zeros(4)}
    before = play(study, tmp_path / "a", idle).summary
    after = play(study, tmp_path / "b", idle | {setpoint: np.full(4, -3.0)}).summary
    saved = before["cost"] - after["cost"]
    assert saved == pytest.approx(4 * 3 * 2 * PRICE, rel=0.05)
    # What is left is the change in the network's losses.
    assert after["adjusted_cost"] == pytest.approx(before["adjusted_cost"], abs=0.05 * saved)


def test_power_that_a_scheme_injects_is_no_saving(tmp_path, monkeypatch):
    monkeypatch.setattr(SchemeSettings, "injection_points", lambda self: ["701.1.2"])
    study = baseline(*FLAT)
    before = play(study, tmp_path / "a").summary
    orders = [{}, *[{"p_kw": {"701.1.2": -50}}] * 2, {}]
    after = play(study, tmp_path / "b", orders=orders.__getitem__).summary
    assert after["injected_kwh"] == pytest.approx(50)
    assert before["cost"] - after["cost"] == pytest.approx(50 * PRICE, rel=0.05)
    assert after["adjusted_cost"] == pytest.approx(before["adjusted_cost"], abs=0.05 * 50 * PRICE)


@pytest.mark.parametrize(
    ("details", "words", "charged"),
    [
        ({"unserved_kwh": 12.5}, "but 12.5 kWh of load was shed", 12.5 * 0.13),
        ({"uncleared_kwh": 0.04}, "but 0.04 kWh of bids did not clear", 0),
    ],
)
def test_lost_supply_is_in_the_headline(tmp_path, monkeypatch, details, words, charged):
    study = baseline(*SMALL)
    clean = play(study, tmp_path / "a").summary
    with_baseline(monkeypatch, details=lambda study, tables: details)
    summary = play(study, tmp_path / "b").summary
    assert (tone(clean), tone(summary)) == ("good", "mixed")
    assert words in summary["verdict"][0]
    assert summary["adjusted_cost"] - clean["adjusted_cost"] == pytest.approx(charged)
    assert 'class="verdict mixed"' in (tmp_path / "b" / "report.html").read_text("utf-8")


def test_lost_comfort_and_a_vehicles_shortfall_are_in_the_headline(tmp_path):
    weak = ("homes.ev.share=0.5", "homes.ev.power_kw=0.01", "homes.hvac.initial_offset_c=5")
    results = play(baseline(*SMALL, "time.steps=6", *weak), tmp_path)
    short_kwh, headline = results.homes.ev_shortfall_kwh.sum(), results.summary["verdict"][0]
    assert results.summary["ev_shortfall_kwh"] == pytest.approx(short_kwh)
    assert f"vehicles left 2 homes {short_kwh:.3g} kWh short" in headline
    assert "but 4 homes passed a comfort limit" in headline


def test_a_scheme_whose_figures_fail_keeps_its_tables_and_says_so(tmp_path, monkeypatch):
    with_baseline(monkeypatch, details=lambda *_: 1 / 0, charts=lambda *_: 1 / 0)
    results = play(baseline(*SMALL), tmp_path)
    assert len(results.head) == 4
    assert tone(results.summary) == "mixed"
    assert "ZeroDivisionError" in results.summary["verdict"][0]
    assert "could not be drawn" in results.summary["warnings"][0]


def test_the_summary_is_the_same_however_few_rows_are_read_at_once(tmp_path, monkeypatch):
    study = baseline(*SMALL, "time.steps=7", "homes.ev.share=0.5", "homes.ev.power_kw=0.01")
    whole = play(study, tmp_path / "a").summary
    monkeypatch.setattr(read, "_ROWS_AT_ONCE", 9)
    pieces = play(study, tmp_path / "b").summary
    numbers = [key for key, value in whole.items() if isinstance(value, float | int)]
    numbers.remove("wall_seconds")
    assert [pieces[key] for key in numbers] == pytest.approx([whole[key] for key in numbers])
