import csv

import pandas as pd
import pytest
from click.testing import CliRunner
from played import ODD_NAMES

from feederflex.commands import cli
from feederflex.inputs.cells import unguard
from support import plain_opendss, point_volts


def export(*arguments, code=0):
    done = CliRunner().invoke(cli, ["export", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.output


@pytest.fixture(scope="module")
def folder(stressed):
    export(stressed[1].path, "--csv")
    return stressed[1].path / "csv"


def test_each_csv_file_holds_its_table_in_full(stressed, folder):
    for name, table in stressed[1].items():
        texts = {column: str for column in table if table[column].dtype.kind in "OT"}
        found = pd.read_csv(folder / f"{name}.csv", dtype=texts)
        assert list(found) == list(table)
        if len(table):
            found["time"] = pd.to_datetime(found.time)
            found[list(texts)] = found[list(texts)].map(unguard, na_action="ignore")
            pd.testing.assert_frame_equal(found, table, check_dtype=False, rtol=1e-13, atol=1e-15)


def test_violations_csv_has_a_row_for_each_that_the_summary_counts(stressed, folder):
    summary, rows = stressed[1].summary, pd.read_csv(folder / "violations.csv")
    assert (rows.unit == "pu").sum() == summary["voltage_violations"] > 0
    assert (rows.unit == "A").sum() == summary["overloads"] > 0
    assert rows.query("kind == 'low voltage'").excess.max() == pytest.approx(
        1.01 - summary["v_min_pu"]
    )


def test_odd_names_stay_text_in_the_csv(folder):
    with (folder / "homes.csv").open(encoding="utf-8-sig", newline="") as file:
        names = [row["home"] for row in csv.DictReader(file)][: len(ODD_NAMES)]
    assert names == [ODD_NAMES[0], "'=1+1", *ODD_NAMES[2:]]


def test_odd_names_stay_text_in_the_opendss_file(stressed, tmp_path):
    results = stressed[1]
    export(results.path, "--step", 7, "--out", tmp_path)
    dss, rows = plain_opendss(tmp_path / "Master.dss"), results.voltages.query("step == 7")
    assert sum(name.startswith("home_") for name in dss.Loads.AllNames()) == len(ODD_NAMES)
    assert point_volts(dss, rows.point) / rows.base_v.to_numpy() == pytest.approx(
        list(rows.v_pu), abs=1e-4
    )


def test_a_users_own_file_is_never_overwritten_but_an_export_is(stressed, tmp_path):
    (tmp_path / "homes.csv").write_text("home,point\nmine,701.1.2\n")
    assert "is not an export" in export(stressed[1].path, "--csv", "--out", tmp_path, code=2)
    assert [file.name for file in tmp_path.iterdir()] == ["homes.csv"]
    (tmp_path / "homes.csv").unlink()
    for _ in range(2):
        assert "violations.csv" in export(stressed[1].path, "--csv", "--out", tmp_path)


@pytest.mark.parametrize("flags", [[], ["--csv", "--step", 0], ["--step", 0]])
def test_export_says_which_flags_it_needs(stressed, flags):
    assert "--step" in export(stressed[1].path, *flags, code=2)
