"""A feeder's own loads, generation and controls, against OpenDSS running the same master."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from small_feeders import (
    BASES,
    REGULATED,
    TRUNK,
    WYE,
    gap_pu,
    head_kw,
    load,
    notes,
    solved_plainly,
    write,
)

NEW_YEAR = datetime(2026, 1, 1)
SHAPES = (
    "New LoadShape.day npts=4 interval=1 mult=[0.2 0.5 1 0.7]\n"
    "New LoadShape.both npts=4 interval=1 mult=[0.2 0.5 1 0.7] qmult=[1 0.1 0.4 -0.3]\n"
    "New LoadShape.kw npts=4 interval=1 mult=[100 700 300 50] useactual=yes\n"
    "New LoadShape.kva npts=4 interval=1 mult=[100 700 300 50] qmult=[9 80 7 60] useactual=yes\n"
    "New LoadShape.cycle npts=4 interval=1 mult=[-0.5 0.3 1 -1]\n"
)


@pytest.mark.parametrize(
    ("model", "p", "q"),
    [
        ("1", lambda v: 1, lambda v: 1),
        ("2", lambda v: v**2, lambda v: v**2),
        ("3", lambda v: 1, lambda v: v**2),
        ("4 cvrwatts=0.8 cvrvars=3", lambda v: v**0.8, lambda v: v**3),
        ("5", lambda v: v, lambda v: v),
        ("6", lambda v: 1, lambda v: 1),
        ("7", lambda v: 1, lambda v: v**2),
        ("8 zipv=[0.5 0.3 0.2 0 1 0 0.5]", lambda v: 0.5 * v**2 + 0.3 * v + 0.2, lambda v: v),
    ],
)
def test_each_load_model_draws_what_its_formula_gives(tmp_path, model, p, q):
    feeder = load(write(tmp_path, f"{WYE}~ kw=4000 kvar=1500 model={model}"))
    v_pu = feeder.solve().v_pu[0]
    feeder.engine.dss.Circuit.SetActiveElement("Load.works")
    drawn = feeder.engine.dss.CktElement.TotalPowers()
    assert v_pu < 0.99
    assert drawn == pytest.approx([4000 * p(v_pu), 1500 * q(v_pu)], rel=1e-5)


@pytest.mark.parametrize("model", range(1, 8))
def test_a_solution_does_not_depend_on_the_one_before(tmp_path, model):
    """The load sits at `vminpu`, where OpenDSS changes its model."""
    feeder = load(write(tmp_path, f"{WYE}~ kw=6600 kvar=2200 model={model}"), ["a.1+a.2+a.3"])
    for kw in range(-900, 901, 100):
        found = []
        for before in (-4000, 4000):
            for power in (before, kw):
                feeder.set_powers([power])
                flow = feeder.solve()
            found.append(flow.v_pu)
        assert found[0] == pytest.approx(found[1], abs=1e-6)


@pytest.mark.parametrize(
    ("lines", "kw"),
    [
        ("pf=0.9 xfkva=500 allocationfactor=0.6", 270),
        ("xfkva=500 pf=0.9\nSet AllocationFactors=0.8", 360),
        ("kwh=72000 kwhdays=30 cfactor=3", 300),
        ("kva=500 pf=0.8", 400),
        (
            f"xfkva=500 pf=1\nNew EnergyMeter.m Line.trunk peakcurrent=[20 20 20]\n{BASES}"
            "Set NumAllocIterations=9\nAllocateLoads",
            pytest.approx(3**0.5 * 12.47 * 1.018 * 20, rel=2e-3),
        ),
    ],
)
def test_a_load_given_by_allocation_has_its_power_and_can_be_scaled(tmp_path, lines, kw):
    master = write(tmp_path, f"{TRUNK}New Load.works bus1=a kv=12.47 {lines}")
    feeder = load(master, load_scale=0.5)
    assert round(sum(site.kw for site in feeder.model.sites), 6) == kw
    feeder.set_time(NEW_YEAR, 15)
    assert round(2 * (head_kw(feeder) - feeder.solve().losses_kw), 2) == kw


@pytest.mark.parametrize(
    "device",
    [
        "Edit Load.works daily=day",
        "Edit Load.works yearly=both daily=day",
        "Edit Load.works yearly=kva",
        "Edit Load.works pf=0.9 yearly=kw",
        "Edit Load.works yearly=day status=fixed",
        "New Generator.g bus1=a kv=12.47 kw=500 pf=0.9 yearly=day",
        "New Generator.g bus1=a kv=12.47 kw=500 kvar=100 daily=both",
        "New Generator.g bus1=a kv=12.47 kw=500 pf=1 yearly=kw",
        "New Generator.g bus1=a kv=12.47 kw=500",
        "New PVSystem.p bus1=a kv=12.47 pmpp=900 kva=700 irradiance=0.9 pf=-0.95 daily=day",
        "New PVSystem.p phases=1 bus1=a.2 kv=7.2 pmpp=300 kva=400 kvar=50 yearly=day",
        "New Storage.s bus1=a kv=12.47 kwrated=400 kva=400 kwhrated=9000 %stored=50"
        " dispmode=follow daily=cycle",
        "New Storage.s bus1=a kv=12.47 kwrated=400 kva=400 kwhrated=9000 dispmode=external kw=250",
    ],
)
def test_the_feeders_own_devices_follow_their_shapes_as_in_opendss(tmp_path, device):
    master = write(tmp_path, f"{WYE}{SHAPES}{device}\n{BASES}")
    feeder, dss = load(master), solved_plainly(master)
    dss.Text.Command(f"Set mode={'yearly' if 'yearly' in device else 'daily'} stepsize=1h number=1")
    for hour in range(7):
        dss.Solution.Solve()
        feeder.set_time(NEW_YEAR + timedelta(hours=hour), 60)
        assert gap_pu(feeder, dss) < 1e-6, hour


@pytest.mark.parametrize(
    ("shape", "mean"),
    [
        ("npts=4 minterval=10 mult=[1 2 4 8]", (2 * 5 + 4 * 10) / 15),
        ("npts=3 interval=0 hour=[0 1 24] mult=[0 1 0]", 22.5 / 60),
    ],
)
def test_a_step_gets_the_mean_of_a_finer_or_an_uneven_shape(tmp_path, shape, mean):
    feeder = load(write(tmp_path, f"{WYE}New LoadShape.s {shape}\nEdit Load.works daily=s"))
    assert feeder.background.at(datetime(2026, 7, 10, 0, 15), 15) == pytest.approx(
        [mean * (900 + 300j)]
    )


def test_pv_with_no_shape_follows_a_clear_day(tmp_path):
    text = f"{WYE}New PVSystem.p bus1=a kv=12.47 pctPmpp=100 pmpp=500 kva=600 kvarLimit=100"
    feeder = load(write(tmp_path, text))
    for hour, kw in ((0, 0), (12, 500), (16, 250)):
        feeder.set_time(datetime(2026, 7, 10, hour), 1)
        assert 900 + feeder.solve().losses_kw - head_kw(feeder) == pytest.approx(kw, abs=1)
    assert "clear day" in notes(feeder)


@pytest.mark.parametrize(
    "device",
    [
        "New Generator.g bus1=a kv=12.47 kw=100 model=3 vpu=1.02 maxkvar=2000 minkvar=-2000",
        "New IndMach012.m bus1=a kv=12.47 kw=200 kva=300",
    ],
)
def test_a_machine_keeps_the_power_of_the_stated_load(tmp_path, device):
    master = write(tmp_path, f"{WYE}{device}\n{BASES}")
    feeder = load(master)
    assert gap_pu(feeder, solved_plainly(master)) < 1e-5
    assert " keep the power " in notes(feeder)


def test_a_regulator_holds_its_tap_until_it_is_let_act(tmp_path):
    master = write(tmp_path, REGULATED + BASES)
    feeder, copy = load(master, ["a.1+a.2+a.3"]), load(master, ["a.1+a.2+a.3"])
    assert gap_pu(feeder, solved_plainly(master)) < 1e-6
    before, at_a = feeder.positions(), feeder.model.points.index("a.1")
    for each in (feeder, copy):
        each.set_powers([1000])
    assert feeder.solve().v_pu[at_a] * 120 < 123
    assert feeder.positions() == before
    flow = feeder.solve(controls=True)
    assert flow.v_pu[at_a] * 120 == pytest.approx(124, abs=0.51)
    copy.set_positions(feeder.positions())
    for name, value in vars(copy.solve()).items():
        assert value == pytest.approx(getattr(flow, name), rel=1e-6)


@pytest.mark.parametrize("steps", [1, 3])
def test_a_copy_follows_a_switched_capacitor(tmp_path, steps):
    master = write(
        tmp_path,
        f"{WYE}New Capacitor.c bus1=a kv=12.47 kvar=600 numsteps={steps}\n"
        "New CapControl.c capacitor=c element=Line.trunk type=kvar on=500 off=-200\n",
    )
    feeder, copy = load(master, ["a.1"]), load(master, ["a.1"])
    for kvar, closed in ((-900, 0), (900, 2**steps - 1), (-900, 0), (900, 2**steps - 1)):
        for each in (feeder, copy):
            each.set_powers([1j * kvar])
        flow = feeder.solve(controls=True)
        assert feeder.positions() == {"capacitor.c": closed}
        copy.set_positions(feeder.positions())
        assert copy.solve().v_pu == pytest.approx(flow.v_pu, abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        f"{REGULATED}Edit RegControl.reg band=0.01",
        f"{WYE}New Capacitor.c bus1=a kv=12.47 kvar=900\n"
        "New CapControl.c capacitor=c element=Line.trunk type=kvar on=100 off=-100 deadtime=0",
    ],
    ids=["regulator", "capacitor"],
)
def test_controls_that_hunt_are_held_at_a_true_solution(tmp_path, text):
    master = write(tmp_path, f"{text}\n{BASES}")
    with pytest.raises(Exception, match="Max Control Iterations"):
        solved_plainly(master)
    feeder, copy = load(master), load(master)
    assert "hunt" in notes(feeder)
    for _ in range(2):
        flow = feeder.solve(controls=True)
        copy.set_positions(feeder.positions())
        assert copy.solve().v_pu == pytest.approx(flow.v_pu, abs=1e-7)


def test_controls_that_the_master_turns_off_never_move(tmp_path):
    text = f"{REGULATED}Transformer.reg.taps=[1 0.975]\nSet ControlMode=Off\nSolve"
    feeder = load(write(tmp_path, text))
    feeder.solve(controls=True)
    assert feeder.positions() == {"transformer.reg": 0.975}


@pytest.mark.parametrize(
    "lines",
    [
        "Edit Vsource.source bus2=s.4.4.4\nNew Reactor.n phases=1 bus1=s.4 r=3 x=0",
        "New Vsource.twin bus1=s basekv=12.47 pu=1.02 r1=0.01 x1=0.1 r0=0.01 x0=0.1",
    ],
    ids=["a source behind a neutral resistor", "two sources on one bus"],
)
def test_the_head_supplies_the_loads_and_the_losses(tmp_path, lines):
    text = f"{WYE}New Load.one phases=1 bus1=a.1 kv=7.2 kw=300 vminpu=0.7\n{lines}"
    feeder = load(write(tmp_path, text))
    assert head_kw(feeder) - feeder.solve().losses_kw == pytest.approx(1200)


def test_a_connection_keeps_its_power_at_any_voltage_and_after_a_collapse(tmp_path):
    feeder = load(write(tmp_path, f"{WYE}~ kw=0 kvar=0"), ["a.1"])
    feeder.set_powers([1e6])
    assert feeder.solve() is None
    feeder.set_powers([5000])
    flow = feeder.solve()
    assert flow.v_pu.min() < 0.85
    assert np.sum(flow.head_kva.real) - flow.losses_kw == pytest.approx(5000)
