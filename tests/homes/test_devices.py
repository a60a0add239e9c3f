"""Each device against a closed form and its energy balance, and its model against its physics."""

from dataclasses import replace
from datetime import datetime

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import expm

from feederflex.homes.battery import Batteries
from feederflex.homes.catalogue import DEVICES
from feederflex.homes.conditions import Conditions
from feederflex.homes.convex import Band
from feederflex.homes.flexible_load import FlexibleLoads
from feederflex.homes.hvac import HeatPumps
from feederflex.homes.load import Loads
from feederflex.homes.pv import Panels
from feederflex.homes.vehicle import Vehicles
from feederflex.homes.water_heater import WaterHeaters
from feederflex.scenario import load_study
from feederflex.solving import Program, solve

WATER_KWH_PER_L_C = 4.186 / 3600


def one(kind, **sizes):
    usual = {name: np.mean(spec.default) for name, spec in kind.parameters().items()}
    return kind(**{name: np.array([value], float) for name, value in (usual | sizes).items()})


def steady(minutes=60, hour=12, **values):
    weather = {"outdoor_c": 25, "ghi_w_m2": 0, "dni_w_m2": 0, "dhi_w_m2": 0, "price_per_kwh": 0.1}
    weather |= {"sun_zenith_deg": 0, "sun_azimuth_deg": 180}
    habits = {"load_pu": 1, "draw_per_day": 0}
    arrays = {name: np.full(minutes, values.get(name, v), float) for name, v in weather.items()}
    arrays |= {
        name: np.full((1, minutes), values.get(name, v), float) for name, v in habits.items()
    }
    return Conditions(datetime(2026, 7, 10, hour), minutes, **arrays)


def play(device, now, state=None, others_kw=0.0, **orders):
    given = {name: np.array([orders.get(name, np.nan)], float) for name in device.setpoints}
    start = device.initial(now) | {k: np.array([v], float) for k, v in (state or {}).items()}
    return device.run(start, given, now, np.full((1, now.minutes), others_kw))


def test_a_battery_round_trip_loses_both_efficiencies():
    battery = one(Batteries, capacity_kwh=20, charge_efficiency=0.9, discharge_efficiency=0.8)
    full = play(battery, steady(), {"battery_kwh": 2}, battery_kw=5).state["battery_kwh"][0]
    assert full == pytest.approx(2 + 0.9 * 5)
    back = play(battery, steady(), {"battery_kwh": full}, battery_kw=-5)
    assert back.p_kw.mean() == pytest.approx(-5 * 0.9 * 0.8)
    assert (back.state["battery_kwh"][0], back.overridden[0]) == (pytest.approx(2), 1)


def test_a_battery_on_its_own_covers_the_home_and_keeps_its_circle():
    battery = one(Batteries, power_kw=4, kva_per_kw=1.25)
    done = play(battery, steady(15), others_kw=3.0, battery_kvar=9)
    assert (done.p_kw.mean(), done.q_kvar.mean()) == pytest.approx((-3, 4))


@pytest.mark.parametrize(("outdoor_c", "sign", "cop"), [(8.3, 1, 3.5), (35, -1, 3.0)])
def test_a_building_follows_its_exponential_and_conserves_heat(outdoor_c, sign, cop):
    sizes = {"loss_kw_per_c": 0.2, "capacity_kwh_per_c": 5, "internal_gain_kw": 0.5}
    pump = one(HeatPumps, heating_cop=3.5, cooling_cop=3, power_factor=0.8, setpoint_c=22, **sizes)
    done = play(pump, steady(outdoor_c=outdoor_c), {"indoor_c": 22}, hvac_kw=1.5)
    heat_kw = 0.5 + sign * cop * 1.5
    final_c = outdoor_c + heat_kw / 0.2
    hours = np.linspace(0, 1, 2001)
    path_c = final_c + (22 - final_c) * np.exp(-hours * 0.2 / 5)
    assert done.state["indoor_c"][0] == pytest.approx(path_c[-1], abs=1e-9)
    lost_kwh = np.trapezoid(0.2 * (path_c - outdoor_c), hours)
    assert 5 * (done.state["indoor_c"][0] - 22) == pytest.approx(heat_kw - lost_kwh, abs=1e-6)
    assert done.q_kvar.mean() == pytest.approx(0.75 * 1.5)


def test_a_thermostat_overrides_a_set_point_that_leaves_the_comfort_range():
    pump = one(HeatPumps, setpoint_c=22, comfort_band_c=1)
    done = play(pump, steady(120, outdoor_c=38), {"indoor_c": 22.9}, hvac_kw=0)
    assert done.overridden[0] == 1
    assert 0.1 < done.discomfort_c[0] < 0.15


def test_a_tank_stores_what_its_elements_give_when_nothing_leaves():
    tank = one(WaterHeaters, volume_l=240, loss_w_per_c=0)
    start = {"tank_c": 50, "tank_lower_c": 49}
    done = play(tank, steady(30), start, water_heater_upper_kw=0, water_heater_lower_kw=4)
    mean_c = (80 * 50 + 160 * 49) / 240 + 2 / (240 * WATER_KWH_PER_L_C)
    assert [done.state[name][0] for name in start] == pytest.approx([mean_c, mean_c])  # It mixed.


def test_a_drawn_tank_follows_the_two_node_equations():
    tank = one(WaterHeaters, volume_l=240, loss_w_per_c=3, draw_l_per_day=100, min_c=20)
    now, start = steady(60, draw_per_day=0.01), {"tank_c": 55, "tank_lower_c": 45}
    done = play(tank, now, start, water_heater_upper_kw=1, water_heater_lower_kw=0.5)
    litres, leak = np.array([80, 160]), 3e-3 / (240 * WATER_KWH_PER_L_C)
    up, low = 60 / litres  # Sixty litres an hour.
    heat = np.array([1, 0.5]) / (litres * WATER_KWH_PER_L_C) + leak * 20 + [0, low * 15]
    rates = np.array([[-up - leak, up, heat[0]], [0, -low - leak, heat[1]], [0, 0, 0]])
    assert [done.state[name][0] for name in start] == pytest.approx(
        (expm(rates) @ [55, 45, 1])[:2], abs=0.05
    )


def test_a_draw_takes_the_heat_of_the_water_that_leaves():
    tank = one(WaterHeaters, volume_l=240, loss_w_per_c=0, draw_l_per_day=100)
    orders = dict.fromkeys(tank.setpoints, 0)
    state = play(
        tank, steady(1, draw_per_day=0.08), {"tank_c": 55, "tank_lower_c": 45}, **orders
    ).state
    lost = 80 * (55 - state["tank_c"][0]) + 160 * (45 - state["tank_lower_c"][0])
    assert lost == pytest.approx(8 * (55 - 15))


def test_pv_gives_its_nameplate_less_heat_and_losses_and_is_clipped_by_its_inverter():
    now = steady(outdoor_c=20, ghi_w_m2=800, dni_w_m2=800)
    cell_c = 20 + 800 / (25 + 6.84)
    expected_kw = 6 * 0.8 * (1 - 0.0037 * (cell_c - 25)) * 0.9
    panels = one(Panels, peak_kw=6, tilt_deg=0, efficiency=0.9, min_power_factor=0.8)
    assert play(panels, now).p_kw.mean() == pytest.approx(-expected_kw)
    assert play(replace(panels, dc_ac_ratio=np.array([2.0])), now).p_kw.mean() == pytest.approx(-3)
    curtailed = play(panels, now, pv_kw=-2, pv_kvar=5)
    assert curtailed.q_kvar.mean() == pytest.approx(0.75 * 2)
    assert curtailed.readings["pv_curtailed_kw"][0] == pytest.approx(expected_kw - 2)


def test_loads_draw_at_their_power_factor():
    fixed = play(one(Loads, mean_kw=2, power_factor=0.8), steady(load_pu=1.5))
    assert (fixed.p_kw.mean(), fixed.q_kvar.mean()) == pytest.approx((3, 2.25))
    flexible = one(FlexibleLoads, min_kw=1, usual_kw=2, max_kw=4, power_factor=0.8)
    assert play(flexible, steady()).p_kw.mean() == 2
    assert play(flexible, steady(), flexible_load_kw=9).q_kvar.mean() == pytest.approx(3)


@pytest.mark.parametrize("minutes", [10, 15, 60])
@pytest.mark.parametrize(("departure", "arrival"), [(7.4, 17.7), (8, 18), (22, 6.5)])
def test_a_vehicle_buys_each_day_what_it_drives(minutes, departure, arrival):
    car = one(
        Vehicles, departure_hour=departure, arrival_hour=arrival, needed_kwh=9, efficiency=0.9
    )
    state, bought_kwh = {"ev_kwh": car.departure_kwh[0]}, 0
    for step in range(24 * 60 // minutes):
        hour, minute = divmod((int(departure) - 1) * 60 + step * minutes, 60)
        now = replace(steady(minutes), start=datetime(2026, 7, 10, hour % 24, minute))
        done = play(car, now, state)
        state = {"ev_kwh": done.state["ev_kwh"][0]}
        bought_kwh += done.p_kw.mean() * minutes / 60
        assert done.readings["ev_shortfall_kwh"][0] == 0
    assert bought_kwh == pytest.approx(9 / 0.9)


def test_a_vehicle_that_leaves_short_says_by_how_much():
    car = one(Vehicles, departure_hour=8, capacity_kwh=50, efficiency=0.9)
    done = play(car, steady(hour=7), {"ev_kwh": 30}, ev_kw=5)
    assert done.readings["ev_shortfall_kwh"][0] == pytest.approx(40 - 30 - 4.5)


@pytest.mark.parametrize(
    "start", ["2026-07-10T05:00:00", "2026-04-10T08:00:00", "2026-02-05T16:00:00"]
)
def test_the_plant_follows_any_plan_inside_a_band(start):
    """Open loop for five hours. The April morning needs heating and then cooling."""
    shares = [f"homes.{kind.name}.share=1" for kind in DEVICES]
    overrides = ["homes.count=6", f"time.start={start}", "homes.ev.discharge_kw=5", *shares]
    population, steps = load_study("ieee37-envelope", overrides).truth(), 20
    ((cohort, models),) = population.models(0, steps, population.initial())
    rng, ends = np.random.default_rng(1), {}
    for model in (model for model in models if model.controls):
        constraints = {}
        band = Band(model, constraints)
        reward = rng.uniform(0.5, 1, band.upper.shape)
        cost = 1000 * cp.sum(band.excess) - cp.sum(
            cp.multiply(reward, band.upper.p_kw - band.lower.p_kw)
        )
        both = dict(enumerate([*band.lower.controls, *band.upper.controls]))
        found = solve(Program(cost, constraints, both), "ecos", "the band")
        assert found["cost"] < -1 or model.name in ("pv", "ev")  # It may be dark, or away.
        for number, control in enumerate(model.controls):
            ends[control.name] = found[number], found[len(model.controls) + number]
    for mix in (0.0, 1.0, None, None):
        state = population.initial()
        for step in range(steps):
            plan = {
                name: low[:, step]
                + (high - low)[:, step] * (rng.integers(0, 2, 6) if mix is None else mix)
                for name, (low, high) in ends.items()
            }
            orders = population.gather([(cohort, plan)])
            done = population.run(step, state, orders)
            state = done.state
            for name in ("battery_kw", "ev_kw", "pv_kw", "flexible_load_kw"):
                assert done.readings[name] == pytest.approx(orders[name], abs=1e-3)
            assert done.readings["comfort_violation_c"].max() < 0.3
            assert not done.readings["ev_shortfall_kwh"].any()
            if step == 0 or not start.startswith("2026-04"):
                assert done.readings["hvac_kw"] == pytest.approx(orders["hvac_kw"], abs=1e-3)
