"""The DSO's program and its prices, against closed forms, a whole program and OpenDSS."""

import numpy as np
import pandas as pd
import pytest
from market_steps import first_step, price_and_optimum, steps
from scipy.optimize import linprog

from feederflex import InputError
from feederflex.scenario import load_study
from feederflex.schemes.market.clearing import COMPONENTS

# Phases 1, 2 and 3 draw 100, 60 and 30 kW. At 2,400 V the line's 100 kVA would be 41.67 A.
SMALL = """
new circuit.small bus1=a basekv=4.157 r1=0 x1=0.0001 r0=0 x0=0.0001
new line.main bus1=a bus2=b r1=0.01 x1=0.01 r0=0.01 x0=0.01 c1=0 c0=0 normamps={amps}
new load.one bus1=b.1 phases=1 kv=2.4 kw=100 kvar={kvar}
new load.two bus1=b.2 phases=1 kv=2.4 kw=60 kvar=0
new load.three bus1=b.3 phases=1 kv=2.4 kw=30 kvar=0
{more}
set voltagebases=[4.157]
calcvoltagebases
"""
NO_DEVICES = [f"homes.{name}.share=0" for name in ("hvac", "water_heater", "pv", "battery")]
MODELS = ("jacobian", "fixed-point", "lindistflow", "decoupled")


@pytest.fixture
def small(tmp_path):
    """One step on that feeder, with one home that has no choices, on phase 3."""

    def small(*overrides, kva=1000, kvar=0, more=""):
        (tmp_path / "small.dss").write_text(SMALL.format(amps=kva / 2.4, kvar=kvar, more=more))
        (tmp_path / "small.toml").write_text(
            'feeder.master = "small.dss"\ninputs.price = 0.1\n'
            'homes = { points = ["b.3"], count = 1, dwellings = 1, displaces_kw = 0 }'
        )
        step = first_step(tmp_path / "small.toml", *NO_DEVICES, *overrides)
        step.price = pd.DataFrame(step.prices).set_index(["stage", "kind", "point"]).sort_index()
        step.clearing = {name: values[0] for name, values in step.clearing.items()}
        return step

    return small


@pytest.fixture(scope="module")
def paper():
    return first_step("bw69-market")


def faults(step):
    return step.audit["voltage_violations"] + step.audit["overloads"] + step.audit["false_alarms"]


@pytest.mark.parametrize("model", MODELS)
def test_the_price_is_the_cost_of_one_more_kw_or_kvar(model):
    keys = ["market.imbalance_kw=3", "market.imbalance_kvar=20", "market.reactive_per_kvarh=0.02"]
    step = first_step("bw69-market", f"feeder.linear_model={model}", *keys)
    dso, prices = step.dso, pd.DataFrame(step.prices)
    assert prices[list(COMPONENTS)].sum(axis=1).to_numpy() == pytest.approx(prices.total, abs=1e-12)
    assert {"voltage", "congestion", "relief", "imbalance"} == set(step.binding["kind"])
    dso.first.refresh()
    for clearing, demand in ((dso.first, step.asked), (dso.final.clearing, dso.final.demand)):
        rest = dso.rest(demand)
        for point, unit in (("27.1", 1), ("65.2", 1j), ("46.3", 1), ("50.2", 1j), ("2.1", 1)):
            price, less, more = price_and_optimum(
                clearing, rest, dso.view.points.index(point), unit
            )
            assert (less, more) == pytest.approx((price, price), abs=1e-4)


@pytest.mark.parametrize("scenario", ["bw69-market", "ieee37-envelope"])
def test_one_transposed_solve_gives_the_slopes_of_every_point(scenario):
    view, luck = first_step(scenario, "time.horizon_steps=2").dso.view, np.random.default_rng(3)
    weights, slopes = view.no_weights(), view.model.slopes(view.points)
    weights.v_pu[:] = 1e3 * luck.normal(size=len(weights.v_pu))
    for part in (weights.current_a, weights.head_kva):
        part[:] = luck.normal(size=len(part)) + 1j * luck.normal(size=len(part))
    found = view.gradient(weights)
    for part, flow in ((found.real, slopes.per_kw), (found.imag, slopes.per_kvar)):
        names = ("v_pu", "current_a", "head_kva")
        wanted = sum(getattr(weights, name) @ getattr(flow, name) for name in names).real
        assert part == pytest.approx(wanted, abs=1e-5)


def test_adding_rows_as_they_break_finds_the_optimum_of_all_rows(paper):
    clearing, view = paper.dso.first, paper.dso.view
    clearing.refresh()
    rest, levers, rows = paper.dso.rest(paper.asked), clearing.levers, clearing.rows
    changes = view.changes(levers.effect @ levers.moves)
    whole = linprog(
        levers.cost_per_kwh + 0.13 * changes.head_kva.real.sum(axis=0),
        A_ub=rows.slopes(np.arange(len(rows.limit)), changes),
        b_ub=-rows.values(rest),
        bounds=np.stack([levers.least, levers.most], axis=1),
    )
    wanted = whole.fun + 0.13 * rest.head_kva.real.sum()
    assert clearing.solve(rest).cost_per_hour == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("solver", ["ecos", "clarabel"])
def test_the_conic_solvers_give_the_same_prices(paper, solver):
    other = first_step("bw69-market", "market.simplex=false", f"control.solver={solver}")
    assert other.prices["total"] == pytest.approx(paper.prices["total"], abs=2e-3)
    assert not faults(other)


def test_load_that_is_shed_leaves_the_ac_feeder_and_sets_the_price(small):
    step = small(kva=80)
    assert step.clearing["unserved_kw"] == pytest.approx(20, abs=0.5)
    assert step.flow.head_p_kw[0] == pytest.approx(100 - step.clearing["unserved_kw"], abs=0.05)
    assert step.clearing["uncleared_kw"] == 0 == faults(step)
    assert step.price.total[2, "p", "b.1"] == pytest.approx(10)
    assert step.price.total[2, "p", "b.2"] == pytest.approx(0.1, abs=1e-3)


def test_a_bid_goes_before_any_load_is_shed(small):
    bids = "market.bids=[{point='b.1', price_per_kwh=2, share=0.3}]"
    step = small(bids, "market.kappa=1", kva=80)
    assert step.clearing["uncleared_kw"] == pytest.approx(20, abs=0.5)
    assert step.flow.head_p_kw[0] == pytest.approx(80, abs=0.5)
    assert step.clearing["unserved_kw"] == 0
    assert step.price.congestion[1, "p", "b.1"] == pytest.approx(2 - 0.1, abs=1e-3)


def test_a_bid_under_the_wholesale_price_does_not_clear(small):
    step = small("market.bids=[{point='b.2', price_per_kwh=0.05, share=0.5}]")
    assert step.clearing["uncleared_kw"] == pytest.approx(30)
    assert step.flow.head_p_kw[1] == pytest.approx(30, abs=0.05)


def test_a_generator_relieves_a_line_to_kappa_and_earns_its_points_price(small):
    step = small("market.generators=[{point='b.1', price_per_kwh=0.5, max_kw=50}]", kva=80)
    assert step.clearing["generation_kw"] == pytest.approx(100 - 0.95 * 80, abs=0.5)
    assert step.flow.head_p_kw[0] == pytest.approx(100 - step.clearing["generation_kw"], abs=0.05)
    assert step.price.congestion[1, "p", "b.1"] == pytest.approx(0.4, abs=1e-3)
    assert step.price.relief[2, "p", "b.1"] == pytest.approx(0.4, abs=1e-3)
    assert step.price.congestion[2, "p", "b.1"] == 0
    earned = 0.5 * step.clearing["generation_kw"] / 4
    assert step.clearing["generators_earn"] == pytest.approx(earned, rel=1e-3)


def test_a_generators_reactive_power_is_used_before_load_is_shed(small):
    unit = "market.generators=[{point='b.1', price_per_kwh=0.5, max_kw=0, max_kvar=80}]"
    step = small(unit, kva=110, kvar=75)
    assert step.clearing["unserved_kw"] == 0 == faults(step)
    assert step.flow.head_q_kvar[0] < np.sqrt(110**2 - 100**2)


def test_the_imbalance_limit_holds_and_its_price_is_part_of_energy(small):
    step = small("market.imbalance_kw=50", "market.bids=[{point='b.1', price_per_kwh=1}]")
    assert np.ptp(step.flow.head_p_kw) == pytest.approx(50, abs=0.05)
    energy = [step.price.energy[2, "p", f"b.{phase}"] for phase in (1, 2, 3)]
    assert energy == pytest.approx([1, 0.1, 0.1 - 0.9], abs=2e-3)


def test_the_papers_square_lets_a_line_pass_its_rating_by_41_percent(small):
    loose, held = (small(f"control.guarantee={on}", kva=50) for on in ("false", "true"))
    assert loose.audit["loading_max"] == pytest.approx(np.sqrt(2), abs=0.01)
    assert held.audit["loading_max"] == pytest.approx(1, abs=0.005)


def test_only_a_limit_that_nothing_can_hold_is_announced(small):
    step = small("homes.dwellings=400", kva=120)
    assert step.dso.prediction().branches == ["line.main.3"]
    assert step.audit["overloads"] == 1
    assert step.audit["unannounced_violations"] == step.audit["false_alarms"] == 0


def test_the_dso_knows_the_feeders_own_pv(small):
    roof = "new pvsystem.roof bus1=b.1 phases=1 kv=2.4 kva=60 pmpp=60"
    night = small("time.start=2026-07-10T23:00:00", kva=80, more=roof)
    assert night.clearing["unserved_kw"] == pytest.approx(20, abs=0.5)
    assert not faults(night)


@pytest.mark.parametrize("price", [0, -0.05])
def test_zero_and_negative_prices_hold_the_limits_on_a_delta_feeder(price):
    keys = ["time.start=2026-07-10T12:00:00", "time.steps=2", "time.horizon_steps=4"]
    for step in steps("ieee37-envelope", f"inputs.price={price}", *keys):
        assert not faults(step)
        assert step.prices["energy"][0] == pytest.approx(price)
        assert np.isfinite(step.prices["total"]).all()
        if price < 0:  # It pays to draw, so no roof gives what no limit needs.
            assert step.homes["pv_curtailed_kw"].sum() > -10 * step.homes["pv_kw"].sum()


@pytest.mark.parametrize(
    "keys",
    [
        *(f"feeder.linear_model={model}" for model in MODELS),
        "control.voltage_margin_pu=0.003",
        "market.simplex=false",
    ],
)
def test_export_is_priced_down_to_the_voltage_limit(keys):
    step = first_step("ieee37-envelope", "time.start=2026-07-10T12:00:00", keys)
    limit_pu = 1.05 - step.study.scenario.control.voltage_margin_pu
    assert limit_pu - 1e-3 < step.audit["v_max_pu"] < limit_pu + 1e-4
    assert min(step.prices["voltage"]) < -0.01
    assert step.clearing["unserved_kw"] == [0]


def test_batteries_at_the_price_settle_where_the_loss_price_is_true():
    *_, step = steps("ieee37-envelope", "time.start=2026-07-10T17:00:00", "time.steps=3")
    view, swung = step.dso.view, step.dso.final.clearing.levers.handle
    assert len(swung) > len(step.dso.desk.levers(step.dso.final.demand, stage=2).handle)
    assert view.about_v_pu == pytest.approx(step.flow.v_pu, abs=1e-3)


def test_a_range_just_too_narrow_is_widened_so_that_no_penalty_is_paid():
    step = first_step("ieee37-envelope", "time.start=2026-07-10T12:00:00", "time.horizon_steps=2")
    dso, cap_kw = step.dso, step.dso.final.allocation.p_kw - 0.02
    ends = dict.fromkeys(("p_kw", "p_min_kw", "p_max_kw"), cap_kw - 0.02)
    kvar = dict.fromkeys(("q_kvar", "q_at_min_kvar", "q_at_max_kvar"), dso.final.kva.imag)
    narrow = dso.answered.model_copy(update=ends | kvar | {"p_max_kw": cap_kw})
    assert np.abs(dso.stage_two(narrow).price_per_kwh).max() < 1
    assert dso.final.demand is not narrow


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("bids=[{point='nowhere', price_per_kwh=1}]", r"market.bids\[0\].point: .*nowhere"),
        ("bids=[{point='3', price_per_kwh=1}]", "no load or home is connected there"),
        ("bids=[{point='21', price_per_kwh=11}]", "above lost_load_per_kwh"),
        ("bids=[{point='21', price_per_kwh=1}, {point='21.1', price_per_kwh=2}]", "add up to 2"),
        ("generators=[{point='nowhere', price_per_kwh=1, max_kw=5}]", "market.*nowhere"),
        ("lost_load_per_kwh=0.2", "all load would be shed"),
        ("kappa=1.2", "market.kappa"),
    ],
)
def test_bad_keys_are_named(key, words):
    with pytest.raises(InputError, match=words):
        load_study("bw69-market", [f"market.{key}"])
