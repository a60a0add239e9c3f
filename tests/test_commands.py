"""The commands as a user runs them, with real federates."""

import json

import numpy as np
import pandas as pd
import pytest

import feederflex
from support import command, plain_opendss, point_volts

SHORT = {"time.start": "2026-07-10T12:00:00", "time.steps": 3, "time.horizon_steps": 3}
SHORT |= {"homes.count": 21, "homes.dwellings": 35, "feeder.controls": "held"}
SHORT |= {"homes.ev.share": 0.3, "homes.battery.share": 0.9}


def sets(keys):
    return [f"--set={key}={value}" for key, value in keys.items()]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("run") / "results"
    return feederflex.run("ieee37-envelope", out, SHORT | {"federation.shards": 2})


def test_a_study_folder_under_helics_with_one_shard_gives_the_same_as_two(tmp_path, results):
    study = tmp_path / "my study"
    command(
        "feederflex",
        "init",
        study,
        *sets(SHORT | {"federation.shards": 1, "federation.port": 9100}),
    )
    command("helics", "run", "--path", study / "runner.json")
    again = feederflex.read_results(study)
    assert (again.summary["status"], again.summary["steps"]) == ("complete", 3)
    for table in results:
        pd.testing.assert_frame_equal(again[table], results[table], check_exact=True)


def test_an_exported_step_solves_to_the_recorded_voltages(tmp_path, results):
    command("feederflex", "export", results.path, "--step", 2, "--out", tmp_path)
    dss, rows = plain_opendss(tmp_path / "Master.dss"), results.voltages.query("step == 2")
    assert np.abs(point_volts(dss, rows.point) / rows.base_v - rows.v_pu).max() < 1e-5
    for home in results.homes.query("step == 2").itertuples():
        dss.Circuit.SetActiveElement(f"Load.home_{home.home}")
        assert dss.CktElement.TotalPowers()[:2] == pytest.approx([home.p_kw, home.q_kvar], abs=0.01)
    head = results.head.iloc[2]
    assert dss.Circuit.TotalPower() == pytest.approx([-head.p_kw, -head.q_kvar], abs=0.1)
    assert dss.Circuit.Losses()[0] / 1e3 == pytest.approx(head.losses_kw, abs=0.1)
    refused = command("feederflex", "export", results.path, "--step", 3, "--out", tmp_path, code=2)
    assert "steps 0 to 2" in refused.stderr


def test_the_summary_is_what_the_tables_give(results):
    summary, voltages, head = results.summary, results.voltages, results.head
    error_pu = voltages.v_predicted_pu - voltages.v_pu
    expected = {
        "v_min_pu": voltages.v_pu.min(),
        "v_max_pu": voltages.v_pu.max(),
        "voltage_violations": (~voltages.v_pu.between(0.9495, 1.0505)).sum(),
        "model_error_max_pu": error_pu.abs().max(),
        "model_error_rms_pu": np.sqrt((error_pu**2).mean()),
        "tracking_error_max_kw": (head.p_kw - head.p_request_kw).abs().max(),
        "energy_kwh": head.p_kw.sum() / 4,
        "losses_kwh": head.losses_kw.sum() / 4,
        "peak_kw": head.p_kw.max(),
        "cost": head.p_kw.sum() / 4 * 0.13,
    }
    assert {name: summary[name] for name in expected} == pytest.approx(expected)
    assert summary == json.loads((results.path / "summary.json").read_text())


def test_the_bands_of_several_communities_are_safe_together(tmp_path):
    keys = SHORT | {
        "feeder.controls": "locked",
        "envelope.communities": 3,
        "grid.request": "alternate",
    }
    found = feederflex.run("ieee37-envelope", tmp_path, keys)
    summary, details = found.summary, found.summary["details"]
    assert (summary["voltage_violations"], details["steps_narrowed"]) == (0, 3)
    assert 0.4 < details["width_kept"] < 0.9
    assert summary["tracking_error_max_kw"] < 0.01 * details["band_mean_kw"]
    command("feederflex", "export", tmp_path, "--step", 0, "--out", tmp_path / "step")
    dss, homes = plain_opendss(tmp_path / "step/Master.dss"), found.homes.query("step == 0")
    points, highest = found.voltages.query("step == 0"), 0
    for pair in (".1.2", ".2.3", ".3.1"):  # One pair exports, against the others.
        for sign in (1, -1):
            for home in homes.itertuples():
                low = home.point.endswith(pair) == (sign > 0)
                kw, kvar = (
                    (home.p_min_kw, home.q_min_kvar) if low else (home.p_max_kw, home.q_max_kvar)
                )
                dss(f"edit load.home_{home.home} kw={kw} kvar={kvar}")
            dss.Solution.Solve()
            v_pu = point_volts(dss, points.point) / points.base_v
            assert v_pu.between(0.95, 1.05).all()
            highest = max(highest, v_pu.max())
    assert highest > 1.045


def test_a_bad_scenario_is_refused_with_all_its_problems_before_anything_starts(tmp_path):
    file = tmp_path / "scenario.toml"
    file.write_text(
        "[feeder]\nv_min_pu = 1.05\nv_max_pu = 0.95\n[homes]\ndwelings = 2\npv.peak_kw = -1\n"
    )
    lines = command("feederflex", "run", file, cwd=tmp_path, code=2).stderr.splitlines()
    assert lines[0] == f"Error: {file} has 3 problems:"
    assert sorted(lines[1:]) == [
        "  feeder.v_min_pu: 1.05 is not below v_max_pu (0.95)",
        '  homes.dwelings: unknown key; did you mean "dwellings"?',
        "  homes.pv.peak_kw: -1 is not within 0 to 1e+06",
    ]
    assert list(tmp_path.iterdir()) == [file]
    with pytest.raises(feederflex.InputError, match="3 problems"):
        feederflex.run(file, tmp_path / "out")
