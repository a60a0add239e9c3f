"""The distributed methods against the central solve, in one process and over HELICS."""

import logging

import pandas as pd
import pytest
from reserve_checks import compare_methods
from reserve_loop import NOON, Loop

from feederflex import read_results
from feederflex.schemes.reserve.methods import Admm, Pcpm
from support import command

FEW = "homes.count=4", "homes.dwellings=250", "time.horizon_steps=3", "time.steps=2", NOON


def test_each_distributed_method_reaches_the_central_optimum_of_each_problem():
    found = list(compare_methods(Loop(NOON, "time.steps=1", "time.horizon_steps=2"), (Pcpm, Admm)))
    assert len(found) == 6 and all(run.rows for run in found)
    for run in found:
        assert run.gap < 0.005 and run.unmet < 0.3, run


def test_a_distributed_operator_holds_no_device_parameters():
    dso = Loop(*FEW, "reserve.method=admm", scenario="ieee37-envelope").dso
    assert dso.study.roster.sizes == {} and dso.view.study.roster.sizes == {}


@pytest.mark.parametrize("method", ["pcpm", "admm"])
def test_too_few_rounds_are_a_warning_and_nothing_goes_unannounced(caplog, method):
    loop = Loop(
        *FEW, f"reserve.method={method}", "reserve.max_rounds=2", scenario="ieee37-envelope"
    )
    with caplog.at_level(logging.WARNING):
        for done in loop.steps():
            excess = loop.study.limits.excess(done.flow.v_pu, done.flow.current_a)
            assert (excess > 1).sum() == len(done.prediction.points + done.prediction.branches)
    assert "did not reach reserve.tolerance in reserve.max_rounds (2)" in caplog.text


def test_rounds_cross_helics_and_shards_do_not_change_the_results(tmp_path):
    keys = [*FEW, "scheme=reserve", "reserve.method=admm", "homes.dwellings=120"]
    for shards in (1, 2):
        sets = [f"--set={key}" for key in (*keys, f"federation.shards={shards}")]
        command("feederflex", "run", "ieee37-envelope", "--out", tmp_path / str(shards), *sets)
    one, two = read_results(tmp_path / "1"), read_results(tmp_path / "2")
    for table in ("head", "homes", "rounds"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(two, table))
    summary, head = one.summary, one.head
    assert set(one.rounds.problem) == {"maximal", "economic", "offer", "dispatch"}
    assert summary["unannounced_violations"] == summary["false_alarms"] == 0
    assert summary["tracking_error_max_kw"] < 0.01 * summary["details"]["interval_mean_kw"]
    assert not summary["warnings"]
    widest_kwh = (head.p_maximal_max_kw - head.p_maximal_min_kw).sum() / 4
    assert summary["details"]["flexibility_kwh"] == pytest.approx(widest_kwh)
    reward = 0.04 * (head.p_max_kw - head.p_min_kw).sum() / 4
    assert summary["details"]["reward"] == pytest.approx(reward)
