"""The shipped study and a user's feeder, through HELICS."""

import numpy as np
import pandas as pd
import pytest
from market_steps import first_step, loss_errors
from played import baseline, play

import feederflex
from feederflex.results.export import export_step
from feederflex.results.summary import tone
from feederflex.schemes.market.clearing import COMPONENTS
from support import plain_opendss, shared

LINES = {"line.2_3", "line.3_36", "line.4_47", "line.9_53"}


def run(folder, *keys):
    return feederflex.run("bw69-market", folder, ["time.steps=2", *keys])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("market"), "federation.shards=1")


def test_stage_two_removes_the_congestion_and_voltage_prices_of_stage_one(results):
    binding = results.binding.query("step == 0 and stage == 1")
    limits = binding.limit.str.rpartition(".")[0].groupby(binding.kind).agg(set)
    assert limits.to_dict() == {"congestion": LINES, "voltage": {"27", "65"}}
    prices = results.prices.query("step == 0").set_index(["stage", "kind", "point"]).sort_index()
    assert prices.loc[1, "p"].voltage.filter(regex="^(27|65)").min() > 0.05
    assert not prices.loc[2][["voltage", "congestion"]].to_numpy().any()
    assert prices[list(COMPONENTS)].sum(axis=1).to_numpy() == pytest.approx(prices.total)

    homes, summary = results.homes.query("step == 0"), results.summary
    assert homes.groupby("point").size().tolist() == [30] * 3 + [20] * 3 + [50] * 3
    assert (homes.p_preferred_kw - homes.p_kw).groupby(homes.point).sum().min() > 20
    assert summary["details"]["unserved_kwh"] == summary["details"]["uncleared_kwh"] == 0
    assert summary["voltage_violations"] == summary["overloads"] == summary["false_alarms"] == 0
    assert results.audit.loading_max[0] <= 0.95
    assert not summary["warnings"]


def test_baseline_breaks_both_kinds_of_limit(tmp_path):
    summary = play(baseline("time.steps=1", scenario="bw69-market"), tmp_path).summary
    assert summary["voltage_violations"] and summary["overloads"]


def test_loss_prices_match_finite_differences_in_opendss(results, tmp_path):
    assert loss_errors(results, 0, tmp_path, every=4).max() < 0.005


def test_a_cooler_home_offers_more_cooling(results):
    homes = results.homes.query("step == 0")
    offered_kw = homes.groupby(homes.group.str.partition("-")[0]).hvac_range_kw.mean()
    assert offered_kw["I"] > offered_kw["II"] > offered_kw["III"]


def test_shares_sum_to_each_nodes_dispatch_and_no_home_passes_its_own(results):
    homes, nodes = results.homes, results.nodes.set_index(["step", "point"])
    shares = homes.groupby(["step", "point"]).p_max_kw.sum()
    assert shares[nodes.index].to_numpy() == pytest.approx(nodes.p_dispatch_kw, abs=1e-6)
    assert (homes.p_kw <= homes.p_max_kw + 1e-3).all()
    homes = homes[homes.p_offer_max_kw > homes.p_offer_min_kw + 0.01]
    eta = (homes.p_max_kw - homes.p_offer_min_kw) / (homes.p_offer_max_kw - homes.p_offer_min_kw)
    assert eta.between(-1e-9, 1 + 1e-9).all()
    assert eta.groupby([homes.step, homes.point]).std().max() < 1e-6


def test_the_settlement_is_what_the_meters_of_plain_opendss_give(results, tmp_path):
    paid, upstream = {"homes_pay": 0.0, "other_loads_pay": 0.0}, 0.0
    for step in (0, 1):
        dss = plain_opendss(export_step(results.path, step, tmp_path))
        price = results.prices.query(f"step == {step} and stage == 2").set_index(["point", "kind"])
        for _ in dss.Loads:
            point, (p_kw, q_kvar) = dss.CktElement.BusNames()[0], dss.CktElement.TotalPowers()
            point = point.removesuffix(".0")
            payer = "homes_pay" if dss.Loads.Name().startswith("home_") else "other_loads_pay"
            paid[payer] += p_kw * price.total[point, "p"] + q_kvar * price.total[point, "q"]
        upstream -= 0.13 * dss.Circuit.TotalPower()[0]
    money = results.summary["details"]["settlement"]
    wanted = paid | {"upstream_cost": upstream, "surplus": sum(paid.values()) - upstream}
    assert {name: money[name] for name in wanted} == pytest.approx(wanted, abs=0.02)
    assert sum(money["by_home"].values()) == pytest.approx(money["homes_pay"])
    assert len(money["by_home"]) == 300


def test_two_shards_give_the_same_results(results, tmp_path):
    other = run(tmp_path, "federation.shards=2")
    for name in ("prices", "homes", "voltages"):
        pd.testing.assert_frame_equal(other[name], results[name], atol=1e-9)


def test_lost_load_and_homes_over_their_cap_are_in_the_verdict(tmp_path):
    keys = ["time.steps=1", "feeder.load_scale=1.6", "homes.battery.share=0", "homes.pv.share=0"]
    results = run(tmp_path, *keys, "federation.shards=1", "control.forecast_error=0.1")
    details, verdict = results.summary["details"], results.summary["verdict"]
    assert details["unserved_kwh"] > 10 and details["uncleared_kwh"] > 10
    assert "kWh of load was shed" in " ".join(verdict)
    assert "kWh of bids did not clear" in " ".join(verdict)
    assert tone(results.summary) != "good"
    assert not [text for text in results.summary["warnings"] if "could not be drawn" in text]
    homes = results.homes
    assert details["over_cap"] == (homes.p_kw > homes.p_max_kw + 0.01).sum() > 0
    assert any("more than their cap" in sentence for sentence in verdict)
    wanted_kw = 1.6 * 2482.85 - details["unserved_kwh"] - details["uncleared_kwh"]
    served_kw = results.head.p_kw[0] - results.head.losses_kw[0] - homes.p_kw.sum()
    assert served_kw == pytest.approx(wanted_kw, abs=0.5)


def test_with_exact_forecasts_only_a_backstop_takes_a_home_over_its_cap():
    hot = "homes.hvac={initial_offset_c=[1.5, 3], comfort_band_c=2, capacity_kwh_per_c=4}"
    keys = ["time.start=2026-07-10T13:00:00", "time.step_minutes=120", "time.horizon_steps=1"]
    keys += ["homes.battery.share=0", "homes.pv.share=0", "inputs.price=9", hot]
    step = first_step("ieee37-envelope", *keys)
    over = step.homes["p_kw"] > step.homes["p_max_kw"] + 0.01
    assert over.any() and step.homes["overridden"][over].all()
    assert step.audit["home_error_max_kw"] < 1e-6  # The DSO knew of it.
    assert step.audit["unannounced_violations"] == 0


@pytest.mark.parametrize("master", ["13Bus/IEEE13Nodeckt.dss", "34Bus/ieee34Mod1.dss"])
def test_a_users_feeder_holds(master, tmp_path):
    (tmp_path / "study.toml").write_text(f'feeder.master = "{shared(f"feeders/{master}")}"')
    step = first_step(tmp_path / "study.toml")
    assert step.audit["unannounced_violations"] == step.audit["false_alarms"] == 0
    assert np.isfinite(step.prices["total"]).all()
