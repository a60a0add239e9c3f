"""The central method on many sites, against OpenDSS and against the one whole problem."""

from dataclasses import replace

import numpy as np
import pytest
from reserve_loop import NOON, Loop

from feederflex.schemes.common import guard
from feederflex.schemes.reserve import pieces, services
from feederflex.schemes.reserve.coupling import reserve_goal
from feederflex.schemes.reserve.methods import Central
from feederflex.schemes.reserve.settings import corners

SERVICES = 24


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Small transformers along a line, each with two homes."""
    folder = tmp_path_factory.mktemp("street")
    lines = ["new circuit.street basekv=12.47 pu=1.02 bus1=p0"]
    for n in range(1, SERVICES + 1):
        lines += [
            f"new line.p{n} bus1=p{n - 1} bus2=p{n} r1=1 x1=1.5 r0=2 x0=4 c1=0 c0=0 length=1",
            f"new transformer.t{n} phases=1 buses=[p{n}.{1 + n % 3} s{n}.1] kvs=[7.2 0.24]"
            f" kvas=[{15 + n % 4 * 5} {15 + n % 4 * 5}] xhl=2.5 %loadloss=2",
        ]
        for home in "ab":
            lines += [
                f"new line.{home}{n} phases=1 bus1=s{n}.1 bus2={home}{n}.1 r1=0.05 x1=0.01"
                " r0=0.05 x0=0.01 c1=0 c0=0 length=1",
                f"new load.{home}{n} phases=1 bus1={home}{n}.1 kv=0.24 kw=2 pf=0.95",
            ]
    lines += ["set voltagebases=[12.47 0.41569]", "calcvoltagebases"]
    (folder / "street.dss").write_text("\n".join(lines))
    (folder / "scenario.toml").write_text('seed = 1\n[feeder]\nmaster = "street.dss"')
    short = NOON, "time.steps=2", "time.horizon_steps=3", "reserve.maximal=false"
    keys = *short, f"homes.count={2 * SERVICES}", "homes.dwellings=1"
    return lambda *more: Loop(*keys, *more, scenario=folder)


@pytest.fixture(autouse=True)
def _few_count_as_many(monkeypatch):
    monkeypatch.setattr(guard, "MANY_CONNECTIONS", 0)
    monkeypatch.setattr(pieces, "_GROUP_SITES", 12)
    monkeypatch.setattr(services, "_PARTS", 6)


def excess(loop, done):
    return loop.study.limits.excess(done.flow.v_pu, done.flow.current_a)


def posed(loop, steps, many):
    """(12) with the rows that its plan without the network breaks."""
    dso = loop.begin().dso
    dso.open(np.full(steps, 0.1), unit_per_kwh=1.0)
    goal = reserve_goal(corners(loop.study), np.ones(steps), np.ones(steps))
    model = dso.model(2, steps)
    room = np.zeros_like(model.seen.values[0])
    model.move(dso.method("maximal", steps).solve(model.coupling(goal, room)))
    model.many = many
    assert model.add(model.seen.values, 2)
    return model, lambda room=room: model.coupling(goal, room, most_cost=100)


def test_the_interval_holds_in_ac_and_is_as_wide_as_with_full_rows(street, monkeypatch):
    keys = "grid.request=alternate", "reserve.maximal=true"
    steps = list((loop := street(*keys)).steps())
    monkeypatch.setattr(guard, "MANY_CONNECTIONS", 300)
    for done, full in zip(steps, street(*keys).steps(), strict=True):
        width_kw = done.high_kw - done.low_kw
        assert -3 < excess(loop, done).max() < 0.1 and not done.prediction.points
        assert done.flow.head_p_kw.sum() == pytest.approx(done.command_kw, abs=0.002 * width_kw[0])
        assert width_kw > 0.98 * (full.high_kw - full.low_kw) > 100
        most, full_most = (
            s.record.head["p_maximal_max_kw"] - s.record.head["p_maximal_min_kw"]
            for s in (done, full)
        )
        assert most > 0.9 * full_most


def test_a_limit_that_cannot_be_held_is_announced(street):
    (done,) = (
        loop := street("feeder.v_min_pu=1.045", "feeder.v_max_pu=1.1", "time.steps=1")
    ).steps()
    announced = done.prediction.points + done.prediction.branches
    assert (excess(loop, done) > 1).sum() == len(announced) > 0


def test_factored_rows_match_the_full_ones(street):
    dso = street().begin().dso
    dso.open(np.full(1, 0.1), unit_per_kwh=1.0)
    network, random = dso.network, np.random.default_rng(0)
    rows = random.permutation(len(network.services.local))[:400]
    assert 0 < network.services.local[rows].sum() < len(rows)
    factored = network.services.factored(rows)
    for _ in range(10):
        kva = (1 + random.random(2 * SERVICES)) * np.exp(2j * np.pi * random.random())
        full = network.rows.change(kva)[rows]
        found = factored @ np.concatenate([kva.real, kva.imag])
        assert found == pytest.approx(full, rel=0.06, abs=0.03 * np.abs(full).max())
    assert factored.own[network.services.local[rows]].nnz <= 4 * len(rows)


def test_groups_hold_the_rows_and_come_near_the_whole_optimum(street):
    loop = street("feeder.v_max_pu=1.03", "feeder.ratings=none")
    model, _ = posed(loop, 3, many=False)
    ends = [n for n, name in enumerate(loop.study.feeder.points) if name.startswith("p24")]
    model.rows = dict.fromkeys(model.rows, np.array(ends))
    goal = reserve_goal(corners(loop.study), np.ones(3), np.ones(3))
    coupling = model.coupling(goal, np.zeros_like(model.seen.values[0]), most_cost=100)
    call = loop.dso.method("maximal", 3).call
    whole, groups = (Central(call, loop.sites, many) for many in (False, True))
    for method in (whole, groups):
        assert -0.01 < coupling.unmet(method.solve(coupling).power) < 0.01
    assert whole.objective - 0.05 < groups.objective < 0.98 * whole.objective < 0


def test_steps_solved_apart_reach_the_whole_optimum(street):
    loop = street()
    _, coupling = posed(loop, 3, many=True)
    call = loop.dso.method("narrowed", 3).call
    whole, apart = (Central(call, loop.sites, many) for many in (False, True))
    powers = [method.solve(coupling()).power for method in (whole, apart)]
    assert apart.objective == pytest.approx(whole.objective, rel=1e-4)
    assert powers[1] == pytest.approx(powers[0], abs=0.3)


def test_mending_moves_only_the_sites_near_a_broken_row(street):
    loop = street()
    _, coupling = posed(loop, 1, many=True)
    method = loop.dso.method("narrowed", 1)
    before = method.solve(coupling := coupling()).power
    assert method.mend(coupling, 0.1).power == pytest.approx(before, abs=0)

    count = len(coupling.tolerances)
    effects, bound = coupling.effects(before)[-count:], coupling.goal.bound.copy()
    near = np.diff(coupling.matrix.indptr)[-count:] <= 4
    row = np.argmax(np.where(near, (effects - bound[-count:]) / coupling.tolerances, -np.inf))
    bound[row - count] = effects[row] - 2 * coupling.tolerances[row]
    tighter = replace(coupling, goal=replace(coupling.goal, bound=bound))
    after = method.mend(tighter, 0.1).power
    assert 0 < (after != before).any(axis=1).sum() <= 2
    assert tighter.unmet(before) == pytest.approx(2) and tighter.unmet(after) < 0.2
