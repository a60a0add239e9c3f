"""Each example runs as its page says, and has the effect on the AC result that OpenDSS gives."""

import json
import os
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from oedisi.types.data_types import PowersImaginary, PowersReal, VoltagesMagnitude
from played import play

import feederflex
from feederflex.results.export import export_step
from feederflex.scenario import load_study
from support import ROOT, command, plain_opendss, point_volts

OCHRE_ENV = Path(os.environ.get("OCHRE_ENV", ROOT / "examples/ochre/.venv"))


@pytest.fixture
def examples(tmp_path):
    ignored = shutil.ignore_patterns(".venv", "results")
    return shutil.copytree(ROOT / "examples", tmp_path / "my examples", ignore=ignored)


def run(folder, *overrides):
    command("feederflex", "run", folder, *(f"--set={text}" for text in overrides))
    return feederflex.read_results(folder)


def alone(folder):
    """The same study with nobody else in it."""
    study = load_study(folder, ["federates={}", "devices={}", "transmission={}"])
    return play(study, folder / "alone")


def solved(results, step):
    return plain_opendss(export_step(results.path, step, results.path / f"step{step}"))


def assert_same_voltages(dss, results, step):
    rows = results.voltages.query(f"step == {step}")
    assert np.abs(point_volts(dss, rows.point) / rows.base_v - rows.v_pu).max() < 1e-5


def recorded(file, key):
    return [point for point in json.loads(file.read_text())["points"] if point["key"] == key]


def complex_of(text):
    return complex(*json.loads(text)) if text.startswith("[") else complex(text.replace(" ", ""))


def test_a_controller_that_imports_only_helics_lowers_the_voltage(examples):
    lines = (examples / "controller/controller.py").read_text().splitlines()
    imported = {line.split()[1] for line in lines if line.startswith(("import ", "from "))}
    assert len(lines) < 100
    assert imported - sys.stdlib_module_names == {"helics"}
    theirs, ours = run(examples / "controller"), alone(examples / "controller")
    high = [found.voltages.groupby("step").v_pu.max() for found in (theirs, ours)]
    assert high[0][0] == high[1][0]  # It has heard no voltage yet.
    assert high[0][1:].max() < 1.05 < 1.055 < high[1][1:].min()
    violations = (theirs.voltages.v_pu > 1.0505).sum()  # The auditor judges it as it does ours.
    assert theirs.summary["unannounced_violations"] == violations > 0
    assert_same_voltages(solved(theirs, 1), theirs, 1)


def test_a_grid_that_answers_within_the_step_needs_no_record(tmp_path):
    exec_ = shlex.join([sys.executable, str(ROOT / "tests/federates/grid.py"), "{config}"])
    keys = {"time.steps": 2, "time.horizon_steps": 2, "homes.count": 3}
    found = feederflex.run("ieee37-envelope", tmp_path, keys | {"federates.grid.exec": exec_})
    asked_kw = json.loads((tmp_path / "logs/grid.log").read_text().splitlines()[-1])
    assert list(found.head.p_kw) == pytest.approx(asked_kw, abs=0.5)
    assert found.head.p_request_kw.isna().all()


def test_a_player_draws_its_power_at_its_point_and_hears_the_voltage(examples):
    folder = examples / "player"
    (folder / "meter.json").write_text('{"subscriptions": [{"key": "feeder/depot/voltage"}]}')
    meter = "helics_recorder meter.json --name meter --stop 3600s --output heard.json"
    theirs = run(folder, f"federates.meter.exec={meter}", f"federates.meter.directory={folder}")
    ours, heard = alone(folder), recorded(folder / "heard.json", "feeder/depot/voltage")
    for step, (kw, kvar) in enumerate([(0, 0), (150, 30), (150, 30), (50, 0)]):
        dss = solved(ours, step)
        dss(f"new load.depot bus1=740.3.1 phases=1 conn=delta kv=4.8 kw={kw} kvar={kvar}")
        dss("edit load.depot status=fixed vminpu=0.5 vmaxpu=2\nsolve")
        assert_same_voltages(dss, theirs, step)
        volts = abs(complex_of(heard[step]["value"]))
        assert volts == pytest.approx(point_volts(dss, ["740.3.1"])[0], rel=1e-5)
    assert_same_voltages(solved(theirs, 1), theirs, 1)


def test_a_controller_allows_for_a_device_as_uncontrolled_load(examples):
    keys = ["scheme=envelope", "time.horizon_steps=2", "homes.dwellings=10", "grid.request=upper"]
    found = run(examples / "player", *keys)
    assert (found.head.p_kw - found.head.p_request_kw).abs().max() < 0.5  # The depot draws 150.
    assert found.summary["model_error_max_pu"] < 1e-3


def test_a_player_sets_the_source_voltage(examples):
    theirs, ours = run(examples / "transmission"), alone(examples / "transmission")
    for step, v_pu in ((1, 1.0), (2, 0.97), (3, 0.97)):
        dss = solved(ours, step)
        dss(f"edit vsource.source pu={v_pu}\nsolve")
        assert_same_voltages(dss, theirs, step)


def test_a_recorder_hears_the_load_and_messages_that_oedisi_parses(examples):
    found, file = run(examples / "recorder"), examples / "recorder/recorded.json"
    loads = recorded(file, "feeder/distribution_load")
    assert [complex_of(load["value"]) / 1e3 for load in loads] == pytest.approx(
        list(found.head.p_kw + 1j * found.head.q_kvar)
    )
    volts, real, imaginary = (
        kind.model_validate_json(recorded(file, f"feeder/{key}")[3]["value"])
        for key, kind in (
            ("voltages_magnitude", VoltagesMagnitude),
            ("powers_real", PowersReal),
            ("powers_imag", PowersImaginary),
        )
    )
    dss, head = solved(found, 3), found.head.iloc[3]
    wanted = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
    assert dict(zip(volts.ids, volts.values, strict=True)) == pytest.approx(wanted, rel=1e-4)
    assert (volts.units, real.units, imaginary.units, volts.time) == ("V", "kW", "kVAR", head.time)
    assert sum(real.values) == pytest.approx(head.p_kw - head.losses_kw, abs=0.1)
    lost_kvar = dss.Circuit.Losses()[1] / 1e3
    assert sum(imaginary.values) == pytest.approx(head.q_kvar - lost_kvar, abs=0.1)


@pytest.mark.skipif(not OCHRE_ENV.exists(), reason="examples/ochre has no .venv: see its scenario")
def test_ochre_dwellings_follow_their_set_points(examples):
    (examples / "ochre/.venv").symlink_to(OCHRE_ENV)
    found = run(examples / "ochre")
    highest = found.voltages.groupby("step").v_pu.max()
    share = 15 * (highest - 1.045).cumsum()  # As the controller has it.
    for step in (1, 2, 3):
        homes = found.homes.query(f"step == {step}")
        assert share[step - 1] > 0.1
        assert list(homes.battery_kw) == pytest.approx([80 * 3 * share[step - 1]] * 2, rel=0.01)
        assert list(homes.pv_kw) == pytest.approx([-80 * 8 * (1 - share[step - 1])] * 2, rel=0.01)
    assert found.homes.groupby("home").battery_kwh.diff().dropna().gt(0).all()
    assert highest[3] < 1.05 < 1.06 < highest[0]
    assert_same_voltages(solved(found, 2), found, 2)
