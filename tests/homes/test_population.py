import numpy as np
import pytest

from feederflex.scenario import load_study


def study(*overrides):
    return load_study("ieee37-envelope", ["time.start=2026-07-10T10:00:00", *overrides])


def test_homes_differ_by_seed_and_keep_their_sizes_when_others_join():
    few, many, other = (
        study("homes.count=5"),
        study("homes.count=9"),
        study("homes.count=5", "seed=2"),
    )
    sizes = [s.roster.sizes["battery"]["capacity_kwh"][:5] for s in (few, many, other)]
    assert len(set(sizes[0])) == 5
    assert (sizes[0] == sizes[1]).all()
    assert (sizes[0] != sizes[2]).all()


def test_a_home_is_its_dwellings_and_the_sum_of_its_devices():
    outcomes = []
    for dwellings in (1, 7):
        homes = study(
            "homes.count=6", "homes.battery.share=0.5", f"homes.dwellings={dwellings}"
        ).truth()
        outcomes.append(homes.run(0, homes.initial(), {}))
    single, seven = outcomes
    assert seven.p_kw == pytest.approx(7 * single.p_kw)
    assert seven.state["indoor_c"] == pytest.approx(single.state["indoor_c"])
    assert np.isnan(seven.state["battery_kwh"]).sum() == 3
    parts = [
        seven.readings[f"{name}_kw"] for name in ("load", "hvac", "water_heater", "pv", "battery")
    ]
    assert np.nansum(parts, axis=0) == pytest.approx(seven.p_kw)


def test_a_home_holds_its_net_set_point_with_its_battery_and_then_its_pv():
    homes = study("homes.count=4", "homes.dwellings=1", "homes.battery.power_kw=2").truth()
    state, idle = homes.initial(), {"battery_kw": np.zeros(4)}
    plain, more = homes.run(0, state, idle), np.array([0, -1, 1, 3])
    done = homes.run(0, state, idle | {"p_kw": plain.p_kw + more, "q_kvar": plain.q_kvar - 0.5})
    assert done.p_kw == pytest.approx(plain.p_kw + more)
    assert done.q_kvar == pytest.approx(plain.q_kvar - 0.5)
    assert done.readings["battery_kw"] == pytest.approx([0, -1, 1, 2])
    assert done.readings["pv_curtailed_kw"] == pytest.approx([0, 0, 0, 1])


def test_forecasts_have_the_stated_error_and_no_bias_whenever_they_are_made():
    wrong = study("homes.count=50", "control.forecast_error=0.2", "time.steps=1500")
    homes = np.arange(50)
    true, seen = (p.outlook.conditions(homes, 0, 1500) for p in (wrong.truth(), wrong.forecast()))
    ratio = seen.load_pu / true.load_pu
    assert (ratio.mean(), ratio.std()) == pytest.approx((1, 0.2), abs=0.02)
    assert (seen.outdoor_c - true.outdoor_c).std() == pytest.approx(2, abs=0.2)
    later = wrong.forecast().outlook.conditions(homes[10:], 7, 2)
    assert (later.load_pu == seen.load_pu[10:, 7 * 15 : 9 * 15]).all()
