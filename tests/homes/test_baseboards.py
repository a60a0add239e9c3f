"""Heating without cooling, economy hours, and the surveyed preferences."""

import numpy as np
import pytest

from feederflex.homes.hvac import surveyed_preferences
from feederflex.scenario import load_study


def test_preferences_follow_the_papers_distributions_independently():
    setpoint_c, band_c, care = surveyed_preferences(np.random.default_rng(0).random(200_000))
    joint = [
        [np.mean((setpoint_c == s) & (band_c == b)) for b in range(1, 5)] for s in range(20, 24)
    ]
    assert joint == pytest.approx(np.outer([0.1, 0.3, 0.5, 0.1], [0.1, 0.3, 0.4, 0.2]), abs=0.003)
    assert (care.mean(), care.var()) == pytest.approx((5, 1), abs=0.02)
    assert abs(np.corrcoef(care, band_c)[0, 1]) < 0.01


def test_a_thermostat_sets_back_in_economy_hours_and_keeps_its_band():
    keys = ["homes.hvac.surveyed=0", "homes.hvac.setpoint_c=21", "homes.hvac.comfort_band_c=3"]
    homes = load_study("winter-consensus-25", keys).truth()
    state, indoor_c = homes.initial(), []
    for step in range(144):
        done = homes.run(step, state, {})
        assert done.readings["comfort_violation_c"].max() < 0.2
        indoor_c.append((state := done.state)["indoor_c"].mean())
    assert indoor_c[4 * 6] < 19 and 20 < indoor_c[21 * 6] < 21
    ((_, (_, hvac)),) = homes.models(0, 144, homes.initial())
    assert hvac.states[0].care[0, [2 * 6, 8 * 6 + 1, 12 * 6, 20 * 6]].tolist() == [0, 1, 0, 1]


def test_a_baseboard_never_cools():
    homes = load_study("winter-consensus-25", ["time.start=2026-07-10T14:00:00"]).truth()
    hot = homes.initial() | {"indoor_c": np.full(25, 30.0)}
    for orders in ({}, {"hvac_kw": np.zeros(25), "hvac_reverse_kw": np.full(25, 5.0)}):
        assert not homes.run(0, hot, orders).readings["hvac_kw"].any()
