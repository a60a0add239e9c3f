"""Plain OpenDSS solves an export of a user's feeder to the recorded voltages."""

import shutil

import numpy as np
import pytest
from played import baseline, play
from small_feeders import REGULATED, WIRINGS, WYE, write

from feederflex.results.export import export_step
from feederflex.results.read import read_table
from support import plain_opendss, point_volts, shared

DAY = "New LoadShape.day npts=4 interval=1 mult=(file=Day.csv)\n"
FEEDERS = {
    "controls that move": f"{REGULATED}{DAY}Edit Load.works daily=day kw=4000 kvar=2000\n"
    "New Capacitor.c bus1=a kvar=900 numsteps=2\n"
    "New CapControl.c capacitor=c element=Line.trunk type=kvar on=700 off=-100",
    "controls that hunt": f"{REGULATED}{DAY}Edit Load.works daily=day\nRegControl.reg.band=0.01",
    "PV, storage and machines": f"{WYE}{DAY}New PVSystem.clear bus1=a pmpp=500 kva=600 pf=0.9\n"
    "New PVSystem.shaped phases=1 bus1=a.1 kv=7.2 pmpp=300 kva=300 daily=day\n"
    "New LoadShape.cycle npts=3 mult=[-1 0 0.5]\n"
    "New Storage.s bus1=a kwrated=400 kva=400 dispmode=follow daily=cycle\n"
    "New Storage.t bus1=a kwrated=400 kva=400 %stored=50 chargetrigger=0.2 dischargetrigger=0.9\n"
    "New Generator.g bus1=a kw=300 daily=day\nSet GenMult=0.5\n"
    "New Generator.v bus1=a kw=100 model=3 vpu=1.02 maxkvar=2000 minkvar=-2000\n"
    "New IndMach012.m bus1=a kv=12.47 kw=200 kva=300",
    "repairs": f"Set DefaultBaseFrequency=50\n{WIRINGS['dead sections'].text}{DAY}"
    'New Line.z bus1=a bus2="Café km3+200" length=0\nNew Fault.f bus1=a.2\n'
    'New Load.home_h1 bus1="CAFÉ km3+200" xfkva=900 model=4 yearly=day\n'
    "New Line.t phases=1 bus1=a.1 bus2=m.1\nNew Line.u bus1=m bus2=n c1=0 c0=0\n"
    "New Load.star bus1=a.1.2.3.4 kw=200\nSet LoadMult=1.5 mode=yearly MaxIterations=2",
}
FEEDERS |= {
    name: WIRINGS[name].text
    for name in ("an explicit neutral", "four-wire delta with a high leg", "two sources")
}


def assert_exports_match(master, folder, controls, steps):
    study = baseline(
        f"feeder.master={master}",
        f"feeder.controls={controls}",
        f"time.steps={steps}",
        "time.step_minutes=60",
        "time.start=2026-07-10T08:00:00",
        scenario=write(folder, "", "study.toml"),
    )
    results = play(study, folder / "results")
    shutil.rmtree(folder / "feeder", ignore_errors=True)
    for step in range(steps):
        dss = plain_opendss(export_step(results.path, step, folder / "export"))
        rows = results.voltages.query("step == @step")
        assert np.abs(point_volts(dss, rows.point) / rows.base_v - rows.v_pu).max() < 1e-5
    return results


@pytest.mark.parametrize("name", FEEDERS)
def test_each_step_is_exported_from_the_results_alone(tmp_path, name):
    write(tmp_path, "0.2\n1\n0.1\n0.7\n", "feeder/day.csv")
    master = write(tmp_path, FEEDERS[name], "feeder/Master.dss")
    results = assert_exports_match(master, tmp_path, "free", 3)
    if name == "controls that move":
        moves = read_table(results.path, "feeder").setting.value_counts()
        assert moves["transformer.reg"] == moves["capacitor.c"] == 3


@pytest.mark.parametrize("master", ["34Bus/ieee34Mod1.dss", "37Bus/ieee37.dss"])
def test_a_public_feeder_is_exported(tmp_path, master):
    assert_exports_match(shared(f"feeders/{master}"), tmp_path, "held", 2)
