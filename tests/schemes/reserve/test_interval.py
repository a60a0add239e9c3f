"""The maximal interval, and Proposition 1: any trajectory inside it can be delivered."""

import itertools

import numpy as np
import pytest
from reserve_checks import NO_NETWORK, Day, lazy_and_all_rows
from reserve_loop import NOON, Loop

from feederflex.schemes.reserve import dso
from feederflex.schemes.reserve.coupling import reserve_goal

# Stores so small that they fill and empty within these few steps.
SHORT = NOON, "time.steps=6", "homes.battery.capacity_kwh=30"
HOMES = "time.start=2026-07-10T17:00:00", "time.steps=6", "homes.count=6", "homes.dwellings=100"
EVERY_DEVICE = "homes.ev.share=0.5", "homes.ev.discharge_kw=5", "homes.flexible_load.share=0.5"


@pytest.fixture(scope="module")
def day():
    return Day(Loop(*SHORT))


def test_the_shipped_fleet_is_the_papers():
    study = Loop().study
    owners = {k: np.isfinite(next(iter(v.values()))).sum() for k, v in study.roster.sizes.items()}
    assert {k: n for k, n in owners.items() if n} == {"pv": 33, "battery": 28, "hvac": 5}
    kinds = {(len(legs := point.split("+")), legs[0].count(".")) for point in study.roster.points}
    assert kinds == set(itertools.product((1, 2, 3), (1, 2)))  # Phases, and wye or delta.


def test_any_trajectory_inside_the_interval_can_be_disaggregated(day):
    assert day.device_excess(day.trajectories(500)).max() < 1e-3
    assert -1 < day.network_excess() <= 0


def test_trajectories_hold_in_the_physics_and_in_ac(day):
    for head_kw in day.trajectories(6):
        played = day.play(head_kw)
        assert played.excess.max() <= 0.01 and not played.overridden
        assert played.miss_kw < 1e-3 * (day.high_kw - day.low_kw).mean()


def test_ordinary_homes_with_every_device_take_part():
    """Planned as a large fleet is: the stores first, and then the network."""
    day = Day(Loop(*HOMES, *EVERY_DEVICE, "reserve.joint_size=0", scenario="ieee37-envelope"))
    assert (day.high_kw - day.low_kw).min() > 500
    assert day.device_excess(day.trajectories(500)).max() < 1e-3
    for head_kw in day.trajectories(1):
        played = day.play(head_kw)
        assert played.excess.max() <= 1
        assert played.miss_kw < 0.01 * (day.high_kw - day.low_kw).mean()


@pytest.mark.parametrize("ordered", [True, False])
def test_without_the_order_constraints_a_trajectory_fails(monkeypatch, ordered):
    """Proposition 1 holds for any objective. This one pays for width in every other step."""
    paid = np.tile([1, 0.01], 3)
    monkeypatch.setattr(dso, "reserve_goal", lambda ends, *_: reserve_goal(ends, paid, paid))
    day = Day(Loop(*SHORT, ordered=ordered))
    trajectories = day.trajectories(20)
    excess_kwh = day.device_excess(trajectories)
    assert excess_kwh[:2].max() < 1e-3  # The two ends are sound either way.
    played = day.play(trajectories[excess_kwh.argmax()])
    if ordered:
        assert excess_kwh.max() < 1e-3 and played.miss_kw < 5
    else:
        assert excess_kwh.max() > 5 and played.miss_kw > 100 and played.overridden


def test_without_network_limits_the_interval_is_wider_and_fails_in_ac(day):
    free = Day(Loop(*SHORT, *NO_NETWORK))
    assert free.energy_kwh > 1.02 * day.energy_kwh
    worst = [free.play(head_kw, day.study.limits).excess.max() for head_kw in free.trajectories(0)]
    assert max(worst) > 10


@pytest.mark.parametrize(("guarantee", "kwh"), [("true", 4 / 0.8 + 5 * 0.9), ("false", 4 + 5)])
def test_one_batterys_flexibility_has_its_closed_form(guarantee, kwh):
    """It has 4 kWh of room and 5 kWh to give, next to the source. The paper's has no losses."""
    keys = [f"homes.{name}.share=0" for name in ("load", "hvac", "water_heater", "pv")]
    battery = {"capacity_kwh": 10, "initial_charge": 0.6, "min_charge": 0.1}
    battery |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    keys += [f"homes.battery.{name}={value}" for name, value in battery.items()]
    keys += ["homes.groups=[]", "homes.points=['149.1']", "homes.battery.share=1"]
    day = Day(Loop(*keys, *NO_NETWORK, "time.steps=6", f"control.guarantee={guarantee}"))
    assert day.energy_kwh == pytest.approx(kwh, rel=2e-3)


def test_adding_violated_rows_reaches_the_optimum_of_all_rows():
    lazy, every = lazy_and_all_rows(
        Loop(NOON, "time.steps=2", "control.guarantee=false", "reserve.maximal=false")
    )
    assert lazy.objective == pytest.approx(every.objective, rel=1e-4)
    assert 0 < lazy.rows < every.rows / 20 and lazy.excess < 0.01


def test_each_phase_can_be_asked_for_anything_whatever_the_others_are():
    loop = Loop(NOON, "time.steps=1", "grid.per_phase=true").begin()
    random = np.random.default_rng(1).random((5, 3))
    for step, interval in enumerate(loop.dso.maximal):
        low, high = interval.ends_kw
        assert (high - low).min() > 300
        for position in [*itertools.product((0, 1), repeat=3), *random]:
            asked_kw = low + position * (high - low)
            weights, _ = interval.mix(loop.dso.network, step, asked_kw)
            flow = loop.dso.view.ac(step, weights @ interval.kva)
            assert np.abs(flow.head_kva.real - asked_kw).max() < 0.01 * (high - low).mean()
            assert loop.study.limits.excess(flow.v_pu, flow.current_a).max() < 0.5
