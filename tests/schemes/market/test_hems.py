"""The homes' dynamic programs, and the demand that follows from them."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from market_steps import policy_costs, problems, steps

from feederflex.plant import HomesPlant
from feederflex.scenario import load_study
from feederflex.schemes.market.appliance import CHANCES
from feederflex.schemes.market.dynamic import Exact
from feederflex.schemes.market.hems import Hems
from feederflex.schemes.market.messages import Allocation, Prices

DEFAULT = "ieee37-envelope"
EVERY_DEVICE = ("homes.ev.share=1", "homes.ev.discharge_kw=5", "homes.flexible_load.share=1")
AFTERNOON = ("time.start=2026-07-10T14:00:00", "homes.count=3", *EVERY_DEVICE)


def planned(*overrides):
    study = load_study(DEFAULT, ["scheme=market", *overrides])
    hems, plant = Hems(study, np.arange(len(study.roster))), HomesPlant(study)
    return hems, plant, hems.plan(0, plant.state)


@pytest.mark.parametrize(
    ("case", "homes"), [(("bw69-market",), [0, 70, 85]), ((DEFAULT, *AFTERNOON), [0, 2])]
)
def test_the_approximate_policy_is_near_the_exact_one_and_beats_the_myopic(case, homes):
    costs = np.array([policy_costs(a, homes, futures=200) for a in problems(*case).values()])
    approximate, exact, myopic = costs.sum(axis=0)
    assert approximate == pytest.approx(exact, rel=0.02)
    assert (approximate < myopic).all()
    assert costs[:, 0] == pytest.approx(costs[:, 1], rel=0.02, abs=1e-3)


@pytest.mark.parametrize("name", ["hvac", "water_heater"])
def test_exact_induction_matches_one_linear_program_over_the_tree_of_futures(name):
    keys = ["time.start=2026-07-10T15:00:00", "time.step_minutes=60", "time.horizon_steps=3"]
    a = problems(DEFAULT, *keys, "homes.count=1")[name]
    cost, constraints, states = 0, [], {(): a.initial[0, 0]}
    for t in range(3):
        for past in itertools.product(range(3), repeat=t):
            p_kw, chance = cp.Variable(), CHANCES[list(past)].prod()
            aim = a.keep[0, t] * states[past] + a.gain[0, t] * p_kw + a.drift[0, t]
            constraints += [p_kw >= 0, p_kw <= a.max_kw[0, t]]
            constraints += [aim >= a.low[0, t], aim <= a.high[0, t]]
            cost += chance * a.price_per_kwh[t] * p_kw
            for outcome in range(3):
                x = states[*past, outcome] = aim + a.noise[0, t, outcome]
                outside = cp.pos(a.low[0, t] - x) + cp.pos(x - a.high[0, t])
                own = a.discomfort[0, t] * (cp.abs(x - a.target[0, t]) + 5 * outside)
                own -= (t == 2) * a.end_value[0, 0] * (x - a.initial[0, 0])
                cost += chance * CHANCES[outcome] * own
    optimum = cp.Problem(cp.Minimize(cost), constraints).solve(solver="HIGHS")
    assert Exact(a).decide(0, a.initial)[1].item() == pytest.approx(optimum, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "setpoint", "state"),
    [("hvac", "hvac_kw", "indoor_c"), ("battery", "battery_kw", "battery_kwh")],
)
@pytest.mark.parametrize("p_kw", [0.0, 2.0])
def test_the_transition_is_the_homes_own_physics(name, setpoint, state, p_kw):
    appliance = problems(DEFAULT, *AFTERNOON)[name]
    truth = load_study(DEFAULT, AFTERNOON).truth()
    dwellings = truth.dwellings
    after = truth.run(0, truth.initial(), {setpoint: p_kw * dwellings}).state[state]
    after /= dwellings if state.endswith("kwh") else 1
    assert appliance.expected(0, appliance.initial, p_kw)[:, 0] == pytest.approx(after, abs=1e-6)


@pytest.mark.parametrize("start", ["2026-07-10T12:00:00", "2026-01-10T19:00:00"])
def test_demand_never_rises_with_price(start):
    hems, _, widest = planned(f"time.start={start}", "homes.count=12", *EVERY_DEVICE)
    prices = np.sort([0, -10, 10, *np.random.default_rng(1).normal(0.1, 0.5, 60)])
    demand_kw = []
    for price in prices[:, None] + np.zeros(12):
        same = dict.fromkeys(("base_per_kwh", "lower_per_kwh", "upper_per_kwh"), price)
        demand_kw.append(hems.answer(Prices(homes=widest.homes, **same)).p_kw)
    assert np.diff(demand_kw, axis=0).max() <= 1e-9
    assert (demand_kw[0] > demand_kw[-1] + 10).all()
    assert (demand_kw[0], demand_kw[-1]) == (
        pytest.approx(widest.p_max_kw),
        pytest.approx(widest.p_min_kw),
    )


@pytest.mark.parametrize("guarantee", ["true", "false"])
def test_a_home_keeps_to_any_cap_in_its_range(guarantee):
    keys = ("homes.count=30", "time.start=2026-07-10T18:00:00", f"control.guarantee={guarantee}")
    hems, plant, widest = planned(*keys, *EVERY_DEVICE)
    cap_kw = np.random.default_rng(2).uniform(widest.p_min_kw, widest.p_max_kw)
    told = Allocation(homes=widest.homes, p_kw=cap_kw, price_per_kwh=0 * cap_kw + 0.26, final=True)
    drawn_kw = plant.run(0, hems.decide(told)).p_kw
    assert (drawn_kw <= cap_kw + 1e-3).all()
    assert (drawn_kw < cap_kw - 1).any() == (guarantee == "false")


def test_vehicles_leave_charged_and_wait_for_the_cheap_hours():
    keys = ["time.start=2026-07-10T15:00:00", "time.step_minutes=60", "time.steps=18"]
    night = list(steps(DEFAULT, *keys, "homes.count=6", "time.horizon_steps=8", "homes.ev.share=1"))
    homes = pd.concat(
        pd.DataFrame(step.homes).assign(price=step.inputs["price_per_kwh"]) for step in night
    )
    assert homes.ev_shortfall_kwh.sum() == 0
    assert homes.ev_kw[homes.price < 0.1].sum() > 0.9 * homes.ev_kw.sum() > 0
