"""The array method for (10) against cvxpy, and grants on other feeders."""

import numpy as np
import pytest
import scipy.sparse as sp
from envelope_loop import NOON, Loop

from feederflex.schemes.common.box import Box
from feederflex.schemes.common.rows import Cuts
from feederflex.schemes.envelope import aggregator
from feederflex.schemes.envelope.community_problems import (
    Community,
    Step,
    grant_by_arrays,
    grant_program,
)
from feederflex.schemes.envelope.settings import AggregatorWeights
from feederflex.solving import solve
from support import shared


def random_grant(seed):
    """With bands of no width, rows with no room, and weights of zero among them."""
    rng = np.random.default_rng(seed)
    homes = rng.integers(1, 12)
    dwellings = np.tile(rng.integers(1, 40, homes), 2) * 1.0
    steers = np.kron(np.eye(2), np.ones(homes))
    head = steers + 0.05 * rng.normal(size=steers.shape)
    names = ("schedule_p", "schedule_q", "flex_p", "flex_q", "width")
    weights = AggregatorWeights(**{name: rng.choice([0, 0.05, 1, 4]) for name in names})
    steps = []
    for _ in range(rng.integers(1, 3)):
        low = dwellings * rng.normal(size=2 * homes)
        width = dwellings * rng.choice([0, 1, 10], 2 * homes, p=[0.2, 0.3, 0.5])
        preferred, anchor = low + width * rng.random((2, 2 * homes))
        matrix = rng.normal(size=(rng.integers(0, 8), 2 * homes))
        room = np.abs(matrix) @ width * rng.choice([0, 0.05, 0.3], len(matrix))
        cuts = Cuts(sp.csr_array(matrix), anchor, room)
        steps.append(
            Step(Box(low, low + width, np.zeros(homes)), preferred, cuts, head @ width / 9)
        )
    widest = steers @ steps[0].offer.width * rng.choice([0, 0.2, 1], 2)
    return Community(dwellings, head, steers, weights, bool(seed % 3)), steps, widest


@pytest.mark.parametrize("seed", range(40))
def test_the_array_method_finds_the_optimum_of_the_cvxpy_model(seed):
    community, steps, widest = random_grant(seed)
    found = grant_by_arrays(community, steps, widest)
    reference = solve(grant_program(community, steps, widest), "clarabel", "the grant")
    assert found["cost"] == pytest.approx(reference["cost"], rel=1e-3, abs=1e-3)
    for number, step in enumerate(steps):
        low, nominal, high = (
            community.dwellings * found[f"{end}[{number}]"] for end in ("low", "nominal", "high")
        )
        assert (
            np.diff([step.offer.low, low, nominal, high, step.offer.high], axis=0) > -1e-9
        ).all()
        if community.guarantee:
            assert (step.cuts.worst(low, high) <= step.cuts.room + 1e-3).all()


def test_both_methods_grant_the_same_band_and_a_failure_is_logged(monkeypatch, caplog):
    keys = ("homes.count=21", "homes.dwellings=35", NOON, "time.horizon_steps=3")
    arrays, ecos = Loop(*keys).grant(0), Loop(*keys, "envelope.grant_method=cvxpy").grant(0)
    assert arrays.high - arrays.low == pytest.approx(ecos.high - ecos.low, rel=0.005)
    assert not caplog.text
    monkeypatch.setattr(aggregator, "grant_by_arrays", lambda *problem: None)
    assert Loop(*keys).grant(0).high == pytest.approx(ecos.high)
    assert "the array method did not converge" in caplog.text


def test_hundreds_of_homes_on_their_own_services_get_bands_that_hold(tmp_path):
    (tmp_path / "scenario.toml").write_text('grid.request = "lower"')
    master = f"feeder.master={shared('feeders/ckt5/Master_ckt5.dss')}"
    keys = ("homes.count=400", "homes.dwellings=2", NOON, "time.horizon_steps=1")
    loop = Loop(master, *keys, scenario=str(tmp_path))
    loop.grant(0)
    bands, guard, limits = loop.aggregator.bands, loop.aggregator.guard, loop.study.limits
    assert 0.4 < bands.width[:400].sum() / guard.offer.width[:400].sum() < 0.95
    nearest = np.argsort(guard.linear_worst(bands))[::-1][:600:20]
    flows = [guard.flow(bands.corner(slope)) for slope in guard.rows.slopes(nearest, bands)]
    assert -4 < max(limits.excess(flow.v_pu, flow.current_a).max() for flow in flows) <= 0.2


def test_each_phase_follows_its_own_request_on_a_four_wire_feeder(tmp_path):
    (tmp_path / "scenario.toml").write_text('feeder.master = "ieee123"\ngrid.per_phase = true')
    keys = ("homes.count=24", NOON, "time.horizon_steps=2", "time.steps=2")
    for step in Loop(*keys, scenario=str(tmp_path)).steps():
        width_kw = (step.interval.high - step.interval.low)[:3]
        assert (width_kw > 50).all()
        assert (np.abs(step.flow.head_p_kw - step.request.head[:3]) < 0.01 * width_kw).all()
