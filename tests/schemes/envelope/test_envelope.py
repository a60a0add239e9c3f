"""The scheme's promises, checked in plain OpenDSS and in the homes' physics."""

import itertools

import numpy as np
import pytest
from envelope_loop import NOON, Loop

from feederflex.schemes.common import guard
from feederflex.schemes.envelope.messages import Dispatch
from support import ROOT, plain_opendss, point_volts

SHORT = (NOON, "time.horizon_steps=4")
FEW = ("homes.count=21", "homes.dwellings=35", *SHORT)


class PlainFeeder:
    """The default study's feeder, put together here in OpenDSS alone."""

    def __init__(self, study):
        self.dss = dss = plain_opendss(ROOT / "feeders/ieee37/Master.dss")
        self.points, homes = study.feeder.points, list(study.roster.points)
        self.base_v = np.array([480 if p.startswith("775") else 4800 for p in self.points])
        for name in dss.Loads.AllNames():
            dss.Loads.Name(name)
            kw, kvar, point = dss.Loads.kW(), dss.Loads.kvar(), dss.CktElement.BusNames()[0]
            left = max(0.5 - 4 * study.scenario.homes.dwellings * homes.count(point) / kw, 0)
            dss(f"edit load.{name} kw={kw * left} kvar={kvar * left}")
        for number, point in enumerate(homes):
            dss(f"new load.h{number} bus1={point} phases=1 conn=delta kv=4.8 vminpu=0.1 vmaxpu=2")
        dss("set controlmode=off tolerance=1e-7")

    def v_pu(self, kva):
        for number, power in enumerate(kva):
            self.dss.Loads.Name(f"h{number}")
            self.dss.Loads.kW(power.real)
            self.dss.Loads.kvar(power.imag)
        self.dss.Solution.Solve()
        assert self.dss.Solution.Converged()
        return point_volts(self.dss, self.points) / self.base_v

    def extremes(self, low, high):
        """The range over every point's two worst corners, found by finite differences."""
        middle, slopes = (low + high) / 2, []
        base = self.v_pu(middle)
        for unit in (1, 1j):
            slopes.append([self.v_pu(middle + unit * one) - base for one in np.eye(len(low))])
        found = [
            self.v_pu(
                np.where(sign * by_p > 0, high.real, low.real)
                + 1j * np.where(sign * by_q > 0, high.imag, low.imag)
            )
            for by_p, by_q in zip(*(np.transpose(part) for part in slopes), strict=True)
            for sign in (1, -1)
        ]
        return np.min(found), np.max(found)


def ends(loop):
    columns = loop.aggregator.record().columns
    return (columns[f"p_{end}_kw"] + 1j * columns[f"q_{end}_kvar"] for end in ("min", "max"))


@pytest.mark.parametrize(
    ("model", "many"), [("jacobian", 300), ("lindistflow", 300), ("jacobian", 0)]
)
def test_any_mix_inside_granted_bands_holds_in_ac(model, many, monkeypatch):
    monkeypatch.setattr(guard, "MANY_CONNECTIONS", many)
    loop = Loop(*SHORT, f"feeder.linear_model={model}")
    loop.grant(0)
    feeder, (low, high) = PlainFeeder(loop.study), ends(loop)
    lowest, highest = feeder.extremes(low, high)
    assert 0.95 <= lowest < 0.953
    assert 1.049 < highest <= 1.05
    rng, width = np.random.default_rng(0), high - low
    for trial in range(1000):
        p, q = rng.random((2, len(low))) if trial % 2 else rng.integers(0, 2, (2, len(low)))
        v_pu = feeder.v_pu(low + p * width.real + 1j * q * width.imag)
        assert 0.95 <= v_pu.min() <= v_pu.max() <= 1.05


def test_the_papers_bands_hold_at_their_ends_on_its_model_but_not_for_a_mix_in_ac():
    loop = Loop(*FEW, "control.guarantee=false")
    loop.grant(0)
    feeder, (low, high) = PlainFeeder(loop.study), ends(loop)
    at_ends = np.array([loop.aggregator.view.linear(end).v_pu for end in (low, high)])
    assert 0.95 <= at_ends.min() <= at_ends.max() <= 1.05
    lowest, highest = feeder.extremes(low, high)
    assert lowest < 0.94
    assert highest > 1.055


def worst_miss_kva(loop, corners):
    """How far a dwelling ends from a corner of its own offer."""
    offer, state, misses = loop.hems.offer(0, loop.homes.state), loop.homes.state, []
    for p_end, q_end in corners:
        p_kw = getattr(offer, f"p_{p_end}_kw")[:, 0]
        q_kvar = getattr(offer, f"q_{q_end}_kvar")[:, 0] + offer.kvar_per_kw[:, 0] * p_kw
        loop.homes.state = state
        setpoints = loop.hems.split(Dispatch(homes=offer.homes, p_kw=p_kw, q_kvar=q_kvar))
        power = loop.homes.run(0, setpoints)
        misses.append(
            np.hypot(power.p_kw - p_kw, power.q_kvar - q_kvar) / loop.study.roster.dwellings
        )
    return np.max(misses)


def test_the_papers_upper_trajectory_cannot_be_delivered_and_ours_can():
    full = ("homes.count=6", *SHORT, "homes.battery.initial_charge=1")
    assert worst_miss_kva(Loop(*full, "control.guarantee=false"), [("max", "max")]) > 0.3
    assert worst_miss_kva(Loop(*full), [("max", "max")]) < 1e-3


def test_homes_with_any_set_of_devices_deliver_all_four_corners():
    names = ("pv", "battery", "hvac", "water_heater", "ev")
    loop = Loop("homes.count=10", "time.horizon_steps=3", *(f"homes.{n}.share=0.5" for n in names))
    assert worst_miss_kva(loop, itertools.product(("min", "max"), repeat=2)) < 1e-3


def test_homes_without_an_inverter_still_offer_real_power():
    loop = Loop(*FEW, "homes.pv.share=0", "homes.battery.share=0", "time.steps=2")
    for step in loop.steps():
        width_kw = (step.interval.high - step.interval.low)[0]
        assert width_kw > 500
        assert step.flow.head_p_kw.sum() == pytest.approx(step.request.head[0], abs=0.01 * width_kw)
        assert step.flow.v_pu.min() >= 0.95


@pytest.mark.parametrize("kind", ["random", "upper", "lower", "alternate", "nominal"])
def test_ac_head_power_follows_each_kind_of_request(kind):
    for step in Loop(*FEW, "time.steps=4", f"grid.request={kind}").steps():
        head = [step.flow.head_p_kw.sum(), step.flow.head_q_kvar.sum()]
        assert (
            np.abs(head - step.request.head) < 0.01 * (step.interval.high - step.interval.low)
        ).all()
        assert 0.95 <= step.flow.v_pu.min() <= step.flow.v_pu.max() <= 1.05
        assert not step.prediction.points
        assert step.power.readings["comfort_violation_c"].max() < 0.3
        assert not step.power.readings["overridden"].any()


def test_narrowing_vanishes_when_the_limits_are_lifted():
    kept = []
    for limits in ((), ("feeder.v_min_pu=0.5", "feeder.v_max_pu=1.5")):
        loop = Loop(*FEW, *limits)
        loop.grant(0)
        kept.append((loop.aggregator.bands.width / loop.aggregator.offers[0].width).min())
    assert kept[0] < 0.95
    assert kept[1] > 0.999


def test_a_lower_weight_on_the_schedule_moves_the_nominal_toward_the_preference():
    offer, away_kw, off_schedule_kw = None, [], []
    for weight in (5, 0.05, 0.001):
        loop = Loop(*FEW, "envelope.schedule_kw=1500", f"envelope.aggregator.schedule_p={weight}")
        off_schedule_kw.append(abs(loop.grant(0, offer).nominal[0] - 1500))
        offer, columns = loop.offer, loop.aggregator.record().columns
        away_kw.append(np.abs(columns["p_nominal_kw"] - columns["p_preferred_kw"]).sum())
    assert away_kw[0] > 1.2 * away_kw[1] > 1.5 * away_kw[2]
    assert off_schedule_kw[0] < 0.1 * off_schedule_kw[1] < 0.1 * off_schedule_kw[2]


@pytest.mark.parametrize("many", [300, 0])
def test_a_limit_that_no_dispatch_can_hold_is_announced_and_made_no_worse(many, monkeypatch):
    monkeypatch.setattr(guard, "MANY_CONNECTIONS", many)
    loop = Loop("homes.count=12", *SHORT, "feeder.load_scale=2.2", "time.steps=1")
    (step,) = loop.steps()
    broken = step.flow.v_pu < 0.9495
    assert set(step.prediction.points) == set(np.array(step.flow.points)[broken]) != set()
    assert (step.flow.v_pu[broken] > loop.idle().v_pu[broken]).all()
    assert "cannot stay above 0.95 pu" in step.prediction.notes[0]


@pytest.mark.parametrize("many", [300, 0])
def test_a_limit_that_the_homes_preference_breaks_is_held_if_it_can_be(many, monkeypatch):
    monkeypatch.setattr(guard, "MANY_CONNECTIONS", many)
    loop = Loop(*FEW, "homes.battery.initial_charge=1", "time.steps=1", "grid.request=lower")
    (step,) = loop.steps()
    assert loop.idle().v_pu.max() > 1.055
    assert step.flow.v_pu.max() <= 1.05
    assert not step.prediction.points


@pytest.mark.parametrize("kind", ["upper", "lower"])
def test_a_transformer_stays_inside_its_rating_in_both_directions(kind):
    lifted = (
        "feeder.v_min_pu=0.5",
        "feeder.v_max_pu=1.5",
        'homes.points=["775"]',
        "homes.dwellings=50",
    )
    loop = Loop(*SHORT, *lifted, "time.steps=1", f"grid.request={kind}")
    (step,) = loop.steps()
    assert 0.85 < (step.flow.current_a / loop.study.feeder.limit_a).max() <= 1


def test_a_voltage_margin_is_kept_free():
    for step in Loop(
        *FEW, "control.voltage_margin_pu=0.004", "grid.request=lower", "time.steps=1"
    ).steps():
        assert 1.04 < step.flow.v_pu.max() <= 1.046
