"""The scheme as a user runs it, through HELICS."""

import numpy as np
import pytest
from consensus_support import negotiate

import feederflex
from feederflex.federates.interface import helics_config
from feederflex.federates.wiring import federates
from feederflex.scenario import load_study
from feederflex.schemes.consensus.messages import Profiles, Review, Sums

# A day and a quarter, so that there are two plans.
KEYS = {"time.step_minutes": 120, "time.steps": 15, "consensus.society.cap_kw": 130}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    keys = KEYS | {"federation.shards": 2}
    return feederflex.run("winter-consensus-25", tmp_path_factory.mktemp("split"), keys)


def test_each_day_is_planned_and_played(results):
    summary, details = results.summary, results.summary["details"]
    assert summary["unannounced_violations"] == summary["false_alarms"] == 0
    assert abs(details["central_gap"]) < 1e-3
    assert len(details["methods"]) == 4
    assert set(results["rounds"].step) == {0, 12}
    both = results["plans"].merge(results["homes"], on=["step", "home"])
    assert len(both) == 15 * 25
    assert np.allclose(both.agreed_kw, both.p_kw, atol=0.1)
    assert both.groupby("step").agreed_kw.sum().max() <= 130


def test_the_payments_follow_from_the_plans(results):
    plans, shares = results["plans"], results["shares"].set_index("home")
    totals = plans.groupby("step")[["selfish_kw", "agreed_kw"]].sum()
    peaks = totals.groupby(totals.index // 12).max().sum()
    saving = 0.1 * 2 * (totals.selfish_kw - totals.agreed_kw).sum()
    assert shares.payment.sum() == pytest.approx(
        saving + 0.5 * (peaks.selfish_kw - peaks.agreed_kw)
    )
    assert len(shares) == 25
    assert (shares.group_share * shares.share_in_group).sum() == pytest.approx(1)


def test_plans_do_not_depend_on_how_the_work_is_split(results, tmp_path):
    alone = {"federation.shards": 1, "consensus.coordinators": 1}
    quick = {"consensus.compare": False, "consensus.central": False}
    other = feederflex.run("winter-consensus-25", tmp_path, KEYS | alone | quick)
    first, second = (r["plans"].sort_values(["step", "home"]).agreed_kw for r in (results, other))
    assert np.allclose(first, second, atol=1e-4)


def test_coordinators_hear_only_profiles_and_the_society_only_sums():
    study = load_study("winter-consensus")
    heard = {
        federate.name: {
            entry["info"].removeprefix("consensus/")
            for entry in helics_config(study, federate)["subscriptions"]
        }
        for federate in federates(study)
    }
    assert heard["hems"] == {"HomeState", "Signal"}
    assert heard["coordinator"] == {"Profiles", "Direction"}
    assert heard["society"] == {"Sums", "Review"}
    assert heard["checker"] == {"Draws", "Query", "Positions"}
    assert set(Profiles.model_fields) == {"step", "round", "homes", "p_kw"}


def test_nothing_that_the_society_hears_has_a_row_for_each_home():
    run = negotiate("winter-consensus-25", "time.step_minutes=120", "time.steps=12")
    assert {type(message) for message in run.heard} == {Sums, Review}
    for message in run.heard:
        values = (value for _, value in message if isinstance(value, list | np.ndarray))
        assert {np.shape(value) for value in values} <= {(2,), (12,), (2, 12)}
        assert not any(home in message.model_dump_json() for home in run.study.roster.names)


def test_the_yardstick_is_optional_and_only_the_auditor_hears_it():
    study = load_study("winter-consensus")
    for federate in federates(study):
        keys = [entry["key"] for entry in helics_config(study, federate)["subscriptions"]]
        assert any(key.startswith("yardstick/") for key in keys) == (federate.name == "auditor")
    without = federates(load_study("winter-consensus", ["consensus.central=false"]))
    assert "yardstick" not in [federate.name for federate in without]
