"""The closed loop of section IV-A, judged by the AC flow."""

import numpy as np
import pytest
from reserve_checks import NO_NETWORK
from reserve_loop import NOON, Loop

from feederflex.errors import InputError
from feederflex.schemes.reserve import transmission
from feederflex.schemes.reserve.messages import Reservation

SHORT = NOON, "time.steps=2", "time.horizon_steps=3", "reserve.maximal=false"
FEW = "homes.count=6", "homes.dwellings=150"


def homes(*overrides):
    return Loop(*SHORT, *FEW, *overrides, scenario="ieee37-envelope")


def judged(loop):
    """The steps, their worst miss as a share of the mean interval, and their worst excess."""
    steps, limits = list(loop.steps()), loop.study.limits
    drawn = np.array([done.flow.head_p_kw for done in steps])
    drawn = drawn if loop.study.scenario.grid.per_phase else drawn.sum(axis=1, keepdims=True)
    miss_kw = np.abs(drawn - [done.command_kw for done in steps]).max()
    width_kw = np.mean([done.high_kw - done.low_kw for done in steps])
    excess = max(limits.excess(done.flow.v_pu, done.flow.current_a).max() for done in steps)
    return steps, miss_kw / max(width_kw, 1e-9), excess


@pytest.mark.parametrize("rule", ["random", "alternate"])
def test_the_head_tracks_each_kind_of_command_within_the_limits(rule):
    steps, miss, excess = judged(Loop(*SHORT, f"grid.request={rule}"))
    assert miss < 0.01 and excess < 0.1
    assert all(done.high_kw - done.low_kw > 3000 and not done.prediction.points for done in steps)
    if rule == "alternate":
        assert [steps[0].command_kw, steps[1].command_kw] == [steps[0].high_kw, steps[1].low_kw]


@pytest.mark.parametrize(
    "key",
    [
        "reserve.dispatch_steps=2",
        "reserve.replan_steps=3",
        "reserve.solver=ecos",
        "feeder.linear_model=lindistflow",
        "homes.battery.share=0",
    ],
)
def test_the_guarantee_holds_with(key):
    _, miss, excess = judged(homes(key, "grid.request=alternate"))
    assert miss < 0.01 and excess < 1


def test_each_phase_tracks_its_own_command():
    keys = "grid.per_phase=true", "time.steps=1", "time.horizon_steps=1", "reserve.spread=10"
    (done,), miss, excess = judged(Loop(*SHORT, *keys))
    assert miss < 0.01 and excess < 1 and (done.high_kw - done.low_kw).min() > 300


def test_a_margin_keeps_the_voltage_clear_of_its_limits():
    steps, _, _ = judged(homes("control.voltage_margin_pu=0.005", "grid.request=lower"))
    assert 1.044 < max(done.flow.v_pu.max() for done in steps) < 1.0451


def test_homes_make_up_for_wrong_forecasts():
    steps, miss, _ = judged(homes("control.forecast_error=0.1", "grid.request=nominal"))
    assert miss < 0.02
    assert any(
        np.abs(s.power.readings["battery_kw"] - s.setpoints.devices["battery_kw"]).max() > 1
        for s in steps
    )


def test_the_papers_own_formulation_misses_where_the_guarantee_does_not():
    (_, exact, _), (_, paper, _) = (
        judged(homes("grid.request=upper", f"control.guarantee={on}")) for on in ("true", "false")
    )
    assert exact < 0.002 and paper > 0.01


def test_a_limit_that_cannot_be_held_is_announced_and_passed_by_less():
    keys = "feeder.v_min_pu=1.03", "homes.dwellings=10", "time.steps=1"
    loop = homes(*keys)
    (done,), _, _ = judged(loop)
    broken = np.array(loop.study.feeder.points)[done.flow.v_pu < 1.03 - 0.0005]
    assert len(broken) and done.prediction.points == list(broken)
    (free,), _, _ = judged(homes(*keys, *NO_NETWORK, "grid.request=nominal"))
    short_pu, free_short_pu = (np.maximum(1.03 - s.flow.v_pu, 0).sum() for s in (done, free))
    assert short_pu < 0.95 * free_short_pu


def test_sites_whose_own_plans_would_collapse_the_feeder_are_held_back():
    cheap = "time.start=2026-07-10T14:00:00", "homes.pv.share=0", "time.horizon_steps=12"
    loop = homes(*cheap, "time.steps=1", "homes.count=2", "homes.dwellings=1500")
    (done,), _, _ = judged(loop)
    assert loop.dso.view.ac(0, loop.dso.network.own_kva[0] / 0.75) is None
    excess = loop.study.limits.excess(done.flow.v_pu, done.flow.current_a)
    assert (excess > 1).sum() == len(done.prediction.points + done.prediction.branches)


def test_a_command_runs_on_into_a_new_days_maximal_interval():
    days = "time.step_minutes=120", "time.steps=14", "time.horizon_steps=5", "reserve.maximal=true"
    loop = homes(*days, "reserve.dispatch_steps=5", "homes.count=1", "homes.dwellings=50")
    steps, miss, excess = judged(loop)
    assert miss < 0.01 and excess < 1
    assert all(done.record.head["p_maximal_max_kw"] is not None for done in steps)


def test_a_current_limit_binds():
    keys = "feeder.ratings=all", "feeder.v_min_pu=0.8", "feeder.v_max_pu=1.2", "grid.request=upper"
    loop = homes(*keys, "time.steps=1")
    (done,), miss, _ = judged(loop)
    assert miss < 0.01
    assert 0.98 < (done.flow.current_a / loop.study.feeder.limit_a).max() <= 1


def test_vehicles_leave_charged_though_the_grid_always_asks_for_less():
    night = "time.start=2026-07-10T02:00:00", "time.step_minutes=60", "time.steps=8"
    keys = "homes.ev.share=1", "homes.ev.discharge_kw=5", "homes.dwellings=10", "grid.request=lower"
    steps, miss, _ = judged(homes(*night, *keys, "homes.count=3"))
    ev_kw = np.array([done.power.readings["ev_kw"] for done in steps])
    assert miss < 0.01 and ev_kw.min() < -1 and not ev_kw[-1].any()
    assert not any(done.power.readings["ev_shortfall_kwh"].any() for done in steps)


def test_sites_with_nothing_to_control_offer_nothing():
    keys = [f"homes.{name}.share=0" for name in ("hvac", "water_heater", "pv", "battery")]
    for method in ("central", "pcpm", "admm"):
        loop = homes(*keys, "homes.dwellings=1", f"reserve.method={method}", "reserve.maximal=true")
        for done in loop.steps():
            assert done.low_kw == pytest.approx(done.high_kw, abs=1e-3)
            assert done.flow.head_p_kw.sum() == pytest.approx(done.low_kw[0], abs=0.01)


def test_a_higher_reward_for_room_upward_lowers_the_base():
    def room_kw(up, down):
        offer = next(homes(f"reserve.reward_up={up}", f"reserve.reward_down={down}").steps()).offer
        return (offer.high_kw - offer.base_kw).item(), (offer.base_kw - offer.low_kw).item()

    (up_kw, down_kw), (less_up_kw, more_down_kw) = room_kw(0.3, 0.01), room_kw(0.01, 0.3)
    assert up_kw > less_up_kw + 100 and down_kw < more_down_kw - 100


def test_a_files_command_is_met_inside_the_interval_and_approached_outside_it(tmp_path):
    rows = "time,p_kw\n2026-07-10 12:00,500\n2026-07-10 12:15,90000\n2026-07-10 12:30,0\n"
    (tmp_path / "asked.csv").write_text(rows)
    steps, _, excess = judged(homes(f"grid.request={tmp_path / 'asked.csv'}", "time.steps=2"))
    inside, outside = (done.flow.head_p_kw.sum() for done in steps)
    assert excess < 1 and inside == pytest.approx(500, abs=20)
    assert outside == pytest.approx(steps[1].high_kw[0], abs=20)
    assert steps[1].command_kw == [90000]  # So the miss shows in the results.


def test_gaussian_commands_centre_on_the_base_and_stay_inside():
    study, ones = homes("reserve.spread=0.1").study, np.ones((2000, 1))
    offer = Reservation(low_kw=0 * ones, base_kw=800 * ones, high_kw=1000 * ones)
    asked_kw = transmission.command(study, 0, offer).head_kw
    assert np.percentile(asked_kw, [15.9, 50, 100]) == pytest.approx([700, 800, 1000], abs=10)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("reserve.dispatch_steps=5", "reserve.dispatch_steps: 5 is more than time.horizon_steps"),
        ("reserve.reward_up=[1, 2]", "a list of 24"),
        ("reserve.reward_down=-1", "not negative"),
        ("grid.per_phase=true", "four wires"),
    ],
)
def test_bad_keys_are_named(key, words):
    with pytest.raises(InputError, match=words):
        homes(key)
