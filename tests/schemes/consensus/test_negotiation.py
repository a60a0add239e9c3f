"""The two-level ADMM, against the central problem and the plant, in one process."""

import numpy as np
import pytest
import scipy.optimize
from consensus_support import negotiate

from feederflex.errors import SolverError
from feederflex.schemes.consensus import quadratic

SMALL = "winter-consensus-25"
COARSE = ("time.step_minutes=60", "time.steps=24")
# Few homes with every kind of device, on a summer's day with a time-of-use tariff.
MIXED = (
    *("ieee37-envelope", "homes.count=6", "homes.dwellings=2", "feeder.v_max_pu=1.1", *COARSE),
    *("homes.ev.share=0.5", "homes.ev.discharge_kw=5", "homes.flexible_load.share=0.5"),
)


def caps(group_kw, society_kw):
    return f"consensus.group.cap_kw={group_kw}", f"consensus.society.cap_kw={society_kw}"


def gap(run):
    return abs(run.objective["hierarchy"] / run.central()[0] - 1)


def test_the_winter_day_is_flattened_at_the_central_optimum_and_holds_in_ac():
    run = negotiate("winter-consensus")
    assert run.days.converged["hierarchy"]
    assert gap(run) < 1e-3
    steps = list(run.play())
    head_kw = np.array([step.flow.head_p_kw.sum() for step in steps])
    before_kw = run.plans["uncoordinated"].ac.head_kw
    assert before_kw.mean() / before_kw.max() <= 0.55
    assert head_kw.mean() / head_kw.max() >= 0.85
    assert head_kw == pytest.approx(run.plans["hierarchy"].ac.head_kw, abs=0.01)
    assert max(step.power.readings["comfort_violation_c"].max() for step in steps) < 0.3
    morning, evening = (np.argmax(half) / 6 for half in np.split(before_kw, 2))
    assert 5 <= morning <= 9 and 4 <= evening <= 8
    assert run.tables["shares"].payment.sum() == pytest.approx(run.days.gain["hierarchy"])
    assert run.days.gain["hierarchy"] > 0


@pytest.mark.parametrize(
    ("group_kw", "society_kw", "broken_alone"),
    [(150, 300, False), (120, 240, True), (90, 180, True)],
)
def test_the_papers_caps_hold(group_kw, society_kw, broken_alone):
    run = negotiate(SMALL, *caps(group_kw, society_kw))
    selfish, agreed = run.sums_kw["uncoordinated"], run.sums_kw["hierarchy"]
    assert (selfish.max() > group_kw) == (selfish.sum(axis=0).max() > society_kw) == broken_alone
    assert agreed.max() <= group_kw and agreed.sum(axis=0).max() <= society_kw
    assert "unmet_caps" not in run.tables


@pytest.fixture(scope="module")
def shipped():
    return negotiate(SMALL, "consensus.compare=true")


def test_independent_groups_break_the_societys_cap_and_the_hierarchy_holds_it(shipped):
    assert shipped.sums_kw["independent"].sum(axis=0).max() > 180
    assert shipped.sums_kw["hierarchy"].sum(axis=0).max() <= 180
    assert gap(shipped) < 1e-3
    assert shipped.days.gain["hierarchy"] > 0


def test_the_dynamic_price_is_in_proportion_to_the_societys_power(shipped):
    plan = shipped.plans["dynamic price"]
    selfish_kw = shipped.sums_kw["uncoordinated"].sum(axis=0).mean()
    assert plan.price_per_kwh == pytest.approx(0.1 * plan.sums_kw.sum(axis=0) / selfish_kw)
    assert plan.sums_kw.sum(axis=0).max() < 0.7 * shipped.sums_kw["uncoordinated"].sum(axis=0).max()


def test_no_coordination_and_no_caps_give_the_selfish_plans():
    run = negotiate("winter-consensus", *COARSE, "consensus.cr=0", "consensus.group.cap_kw=none")
    assert run.sums_kw["hierarchy"] == pytest.approx(run.sums_kw["uncoordinated"], abs=0.01)
    assert run.days.rounds["hierarchy"] == 1


def least_peak_kw(study, homes):
    """By a linear program of its own, with each temperature written out in the heating."""
    population = study.truth(homes)
    ((_, (load, hvac)),) = population.models(0, 24, population.initial())
    (indoor,), lag = hvac.states, np.subtract.outer(np.arange(24), np.arange(24))
    rows, most = [], []
    for home in range(len(homes)):
        keep = indoor.keep[0][home, 0]
        decay = np.tril(keep ** np.abs(lag))
        idle_c = decay @ indoor.drift[home] + keep ** np.arange(1, 25) * indoor.initial[home]
        warming = np.kron(np.eye(len(homes))[home], decay * indoor.gain[0][home])
        rows += [np.pad(sign * warming, ((0, 0), (0, 1))) for sign in (1, -1)]
        most += [indoor.high[home] - idle_c, idle_c - indoor.low[home]]
    rows.append(np.hstack([np.tile(np.eye(24), len(homes)), -np.ones((24, 1))]))
    most.append(-load.fixed_kw.sum(axis=0))
    bounds = [(0, 10)] * 24 * len(homes) + [(0, None)]
    cost = np.eye(len(bounds))[-1]
    return scipy.optimize.linprog(cost, np.vstack(rows), np.concatenate(most), bounds=bounds).fun


@pytest.mark.parametrize(
    ("level", "key", "count"),
    [("group", "group.cap_kw={{t1={}}}", 15), ("society", "society.cap_kw={}", 25)],
)
def test_a_cap_that_is_too_tight_is_announced_with_the_tightest_that_can_be_met(level, key, count):
    run = negotiate(SMALL, *COARSE, "consensus." + key.format(30))
    (unmet,) = run.tables["unmet_caps"].itertuples()
    assert unmet.level == level
    assert 1 <= unmet.tightest_kw / least_peak_kw(run.study, np.arange(count)) < 1.005
    steps = list(run.play())
    assert f"{unmet.tightest_kw:.2f} kW" in steps[0].prediction.notes[0]
    assert max(step.power.readings["comfort_violation_c"].max() for step in steps) < 0.3
    again = negotiate(SMALL, *COARSE, "consensus." + key.format(unmet.tightest_kw))
    assert again.days.converged["hierarchy"] and "unmet_caps" not in again.tables


def test_a_homes_cap_holds_or_is_announced_with_its_tightest():
    run = negotiate(SMALL, *COARSE, "consensus.home.cap_kw=4.2")
    unmet = run.tables["unmet_caps"].set_index("name").tightest_kw
    peaks_kw = np.max([step.power.p_kw for step in run.play()], axis=0)
    assert 0 < len(unmet) < 25
    for home, name in enumerate(run.study.roster.names):
        assert peaks_kw[home] <= unmet.get(name, 4.201)
        if name in unmet:
            assert unmet[name] == pytest.approx(
                least_peak_kw(run.study, np.array([home])), abs=0.02
            )


def test_the_papers_penalty_does_not_enforce_a_cap():
    run = negotiate(SMALL, *COARSE, *caps(70, 120), "control.guarantee=false")
    assert 120 < run.sums_kw["hierarchy"].sum(axis=0).max() < 125
    assert gap(run) < 1e-3


@pytest.mark.parametrize("keys", [(), ("homes.pv.share=0", "consensus.society.flatness=1")])
def test_the_plant_follows_the_plan_of_every_kind_of_device(keys):
    """The second case would pay a battery to burn energy in the valleys."""
    run = negotiate(*MIXED, *keys, "consensus.tolerance_kw=0.0002")
    assert run.objective["hierarchy"] == pytest.approx(run.central()[0], rel=1e-3)
    steps = list(run.play())
    drawn_kw = [step.power.p_kw.sum() for step in steps]
    assert drawn_kw == pytest.approx(run.sums_kw["hierarchy"].sum(axis=0), abs=0.5)
    assert np.nanmax([step.power.readings["ev_shortfall_kwh"] for step in steps]) < 0.01


def test_homes_with_nothing_to_control_have_nothing_to_gain():
    run = negotiate(SMALL, *COARSE, "homes.hvac.share=0")
    assert run.days.gain["hierarchy"] == 0
    assert (run.tables["shares"].payment == 0).all()


def test_a_negotiation_that_is_cut_short_says_so(caplog):
    run = negotiate(SMALL, *COARSE, "consensus.max_rounds=2")
    assert not run.days.converged["hierarchy"]
    assert "had not converged after 2 rounds" in caplog.text


def test_ecos_reaches_the_same_plan_and_stands_in_for_clarabel(monkeypatch, caplog):
    keys = (*MIXED, "time.steps=8")
    usual = negotiate(*keys).sums_kw["hierarchy"]
    monkeypatch.setattr(quadratic.Quadratic, "_clarabel", lambda *_: "trouble")
    for solver in ("ecos", "clarabel"):
        found = negotiate(*keys, f"control.solver={solver}").sums_kw["hierarchy"]
        assert found == pytest.approx(usual, abs=0.05)
        assert ("reports trouble; ecos solved it" in caplog.text) == (solver == "clarabel")


def test_a_solver_failure_names_the_home(monkeypatch):
    for name in ("_clarabel", "_ecos"):
        monkeypatch.setattr(quadratic.Quadratic, name, lambda *_: "trouble")
    with pytest.raises(SolverError, match="home h01"):
        negotiate(SMALL, *COARSE)
