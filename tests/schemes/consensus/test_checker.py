"""Groups from the feeder, and the society's check of a plan in AC."""

import numpy as np
import pytest
from consensus_support import negotiate

from feederflex.errors import InputError
from feederflex.scenario import load_study
from feederflex.schemes.consensus.groups import grouping

COARSE = ("time.step_minutes=60", "time.steps=24")
SUNNY = (
    "ieee37-envelope",
    "homes.count=15",
    "homes.dwellings=45",
    "time.step_minutes=60",
    "time.steps=12",
)


def test_a_group_is_the_homes_under_one_transformer_capped_by_its_rating():
    groups = grouping(load_study("winter-consensus"))
    assert groups.names == ("t1", "t2", "t3", "t4", "t5")
    assert np.bincount(groups.of_home).tolist() == [15, 14, 13, 12, 10]
    assert groups.cap_kw.tolist() == [167, 167, 167, 167, 125]


def test_a_bank_counts_as_one_and_a_regulator_as_none(tmp_path):
    master = tmp_path / "Master.dss"
    units = "\n".join(
        f"New Transformer.bank{n} phases=1 buses=[b.{n} c.{n}] kvs=[7.2 0.24] kvas=[50 50]"
        for n in (1, 2, 3)
    )
    master.write_text(f"""
        New Circuit.x bus1=s basekv=12.47
        New Transformer.regulator buses=[s a] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01
        New Line.ab bus1=a bus2=b length=0.1
        {units}
        New Transformer.backwards buses=[d b] kvs=[0.416 12.47] kvas=[75 75]
        New Load.b bus1=b.1 phases=1 kv=7.2 kw=5
        New Load.c bus1=c kv=0.416 kw=9
        New Load.d bus1=d.2 phases=1 kv=0.24 kw=5
        Set VoltageBases=[12.47 0.416]
        CalcVoltageBases""")
    scenario = tmp_path / "study.toml"
    scenario.write_text('scheme = "consensus"\n[feeder]\nmaster = "Master.dss"')
    groups = grouping(load_study(scenario))
    caps = dict(zip(groups.names, groups.cap_kw, strict=True))
    assert caps == {"feeder": np.inf, "bank1": 150, "backwards": 75}


@pytest.mark.parametrize(
    ("scenario", "key", "words"),
    [
        ("winter-consensus", "group.cap_kw={t9=5}", "no such group; the groups are t1, t2"),
        ("winter-consensus", "group.cap_kw=-1", "give a positive number"),
        ("winter-consensus", "group.cap_kw=[1]", "give a positive number"),
        ("winter-consensus", "cr=2", "consensus.cr"),
        ("ieee37-envelope", "groups=named", "no home is in a named group"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(scenario, key, words):
    with pytest.raises(InputError, match=words):
        load_study(scenario, ["scheme=consensus", f"consensus.{key}"])


@pytest.mark.parametrize("model", ["jacobian", "fixed-point", "lindistflow"])
def test_limits_from_the_ac_check_stop_an_overvoltage(model):
    run = negotiate(*SUNNY, "consensus.cr=0", f"feeder.linear_model={model}")
    assert run.plans["uncoordinated"].ac.limits_broken.sum() > 0
    assert run.days.ac_checks["hierarchy"] > 1
    assert max(step.excess for step in run.play()) < 1


def test_free_regulators_raise_no_false_alarm():
    keys = ("homes.count=21", "homes.dwellings=35", "feeder.controls=free")
    for step in negotiate("ieee37-envelope", *keys).play():
        assert bool(step.prediction.points) == (step.excess > 1)


def test_a_margin_keeps_the_plan_inside_the_limits():
    run = negotiate(*SUNNY, "consensus.cr=0", "control.voltage_margin_pu=0.005")
    assert max(step.flow.v_pu.max() for step in run.play()) < 1.0455


@pytest.mark.parametrize("guarantee", [True, False])
def test_only_the_guarantee_sees_load_that_shares_a_transformer(guarantee):
    keys = ("consensus.cr=0", "feeder.load_scale=1", "homes.displaces_kw=0")
    run = negotiate(
        "winter-consensus", *COARSE, *keys, f"control.guarantee={str(guarantee).lower()}"
    )
    assert (max(step.excess for step in run.play()) < 1) == guarantee


def test_what_no_plan_can_hold_is_announced_exactly():
    keys = ("feeder.load_scale=2.5", "homes.displaces_kw=0")
    run = negotiate("winter-consensus-25", *COARSE, *keys)
    model, announced = run.study.feeder, 0
    for step in run.play():
        over = np.flatnonzero(step.flow.current_a > 1.01 * model.limit_a)
        assert step.prediction.branches == [model.branch_names[row] for row in over]
        announced += len(over)
    assert announced
    before, after = (np.max(run.plans[name].ac.loading) for name in ("uncoordinated", "hierarchy"))
    assert after < before
