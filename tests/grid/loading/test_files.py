"""Masters as other people's tools and computers leave them."""

import unicodedata
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from small_feeders import BASES, SOURCE, TRUNK, WIRE, WYE, fingerprint, load, notes, write

from feederflex import validate
from support import ENV, ROOT, command, plain_opendss

LOAD = "New Load.works bus1=a kv=12.47 kw=900 kvar=300\n"
LINE = f"New Line.trunk bus1=s bus2=a length=3 {WIRE}\n"


def assert_is_the_wye_feeder(master):
    """Balanced, so `v = e - z conj(s / v)` for one phase gives its voltage."""
    ohms, va, volts = complex(0.01 + 3 * 0.3, 0.1 + 3 * 0.6), 300e3 + 100e3j, 7200
    for _ in range(20):
        volts = 1.02 * 12470 / 3**0.5 - ohms * np.conj(va / volts)
    feeder = load(master)
    assert feeder.model.points == ("a.1", "a.2", "a.3")
    assert feeder.solve().v_pu == pytest.approx(abs(volts) * 3**0.5 / 12470, abs=2e-5)
    return feeder


@pytest.mark.parametrize(
    ("written", "stored"),
    [
        ("Redirect LOADS.DSS", "Loads.dss"),
        (r"Redirect Data\Loads.dss", "data/loads.DSS"),
        (r"Redirect .\data\..\data\loads.dss ! the loads", "data/loads.dss"),
        ('Redirect "My Data/all loads.dss"', "My Data/all loads.dss"),
        ("Redirect My Data/all loads.dss", "My Data/all loads.dss"),
        ("Compile (RÉSEAU/été.dss)", "réseau/été.dss"),
        ("Redirect été.dss", unicodedata.normalize("NFD", "été.dss")),
        ("Redirect loads", "loads.dss"),
        ("cd data\nRedirect loads.dss", "data/loads.dss"),
        ('Set DataPath="C:\\Users\\me\\feeder"\nRedirect loads.dss', "loads.dss"),
        ("var @part=loads.dss\nRedirect @part", "loads.dss"),
    ],
)
def test_an_included_file_is_found_as_windows_would(tmp_path, written, stored):
    folder = tmp_path / "Zoë's feeder (2026)"
    write(folder, LOAD, stored)
    assert_is_the_wye_feeder(write(folder, f"{TRUNK}{written}\n"))


def test_accents_survive_a_plain_locale_and_make_no_folder(tmp_path, monkeypatch):
    folder = tmp_path / "réseau"
    write(folder, f"{WYE}New Line.on bus1=a bus2=Café\nNew Load.on bus1=café", "été.dss")
    write(folder, "Redirect ÉTÉ.dss")
    monkeypatch.setitem(ENV, "LC_ALL", "C")
    before = fingerprint(tmp_path)
    printed = command("feederflex", "validate", "Master.dss", cwd=folder).stdout
    assert "at 6 points" in printed
    assert "café." in printed
    assert fingerprint(tmp_path) == before


def test_compile_moves_the_folder_and_redirect_does_not(tmp_path):
    write(tmp_path, f"{SOURCE}Redirect ../lines/line.dss", "model/Master.dss")
    write(tmp_path, LINE, "lines/line.dss")
    write(tmp_path, LOAD, "model/loads.dss")
    assert_is_the_wye_feeder(write(tmp_path, "Compile model/Master.dss\nRedirect loads.dss"))


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_encoding_and_line_ending_is_read(tmp_path, encoding, newline):
    write(tmp_path, LOAD, "Straße.dss")
    text = f"{TRUNK}! 20 °C …\nRedirect Straße.dss\n\x1a".replace("\n", newline)
    (tmp_path / "Master.txt").write_bytes(text.encode(encoding))
    assert_is_the_wye_feeder(tmp_path / "Master.txt")


SPELLINGS = {
    "no Clear, bases or Solve": WYE,
    "an earlier circuit": f"New Circuit.old\nNew Load.old bus1=sourcebus\nClear\n{WYE}",
    "no New Circuit": WYE.replace("New Circuit.small", "Edit Vsource.Source"),
    "codes and options before the circuit": (
        f"Set EarthModel=Carson\nNew LineCode.w {WIRE}\n{SOURCE}"
        f"New Line.trunk s a w 3 units=km\n{LOAD}"
    ),
    "abbreviations": f"{TRUNK}new object=load.works bus=a kv = 12.47,kw=900\nm kvar=300\ncalcv",
    "comments": f"/* New Load.no bus1=a\nkw=1 */\n{TRUNK}// no\n{LOAD.strip()} ! kw=1\n",
    "sums": f"{TRUNK}New Load.works bus1=a kv=12.47 kw=(30 sqr)\n~kvar={{900 3 /}}",
    "edits": f"{TRUNK}New Load.works bus1=a\nLoad.WORKS.kw=900\nBatchEdit Load.^w kvar=300",
    "a second definition": f"{TRUNK}New Load.works bus1=a kw=5\n{LOAD}",
    "a multiplier": f"{TRUNK}New Load.works bus1=a kw=1800 kvar=600\nSet LoadMult=0.5",
    "meters on nothing": f"{WYE}New Monitor.m Line.gone\nNew EnergyMeter.m Line.gone\n",
    "missing coordinates": f"{WYE}{BASES}BusCoords gone.csv",
    "a fault study": f"{WYE}{BASES}New Fault.f bus1=a.1\nSolve mode=faultstudy",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_way_of_writing_a_feeder_gives_the_same_one(tmp_path, name):
    assert_is_the_wye_feeder(write(tmp_path, SPELLINGS[name]))


def test_a_circuit_that_opendss_saved_is_the_same_feeder(tmp_path):
    """It writes the default ratings out, which does not make them limits."""
    dss = plain_opendss(ROOT / "feeders/ieee13/Master.dss")
    dss.Text.Command(f'Save Circuit dir="{tmp_path}"')
    saved, shipped = load(tmp_path / "Master.dss"), load("ieee13")
    assert saved.model.base_v_of == pytest.approx(shipped.model.base_v_of)
    assert set(saved.model.branches) == set(shipped.model.branches)
    assert saved.solve().losses_kw == pytest.approx(shipped.solve().losses_kw, rel=0.01)
    assert "second definition" not in notes(saved)


def test_reports_and_long_solves_are_left_out_and_nothing_is_written(tmp_path, monkeypatch):
    master = write(
        tmp_path / "feeder",
        f"{TRUNK}New LoadShape.half npts=1 mult=[0.5] action=dblsave\n{LOAD}~ yearly=half\n{BASES}"
        "New Generator.idle bus1=a kw=0 debugtrace=yes\n"
        "New EnergyMeter.m Line.trunk action=save\nNew Monitor.m Line.trunk\n"
        "Set DemandInterval=yes Recorder=yes TraceControl=yes Log=yes\n"
        "Set mode=yearly number=900000000 stepsize=1s\nSolve\nSolve mode=daily number=900000000\n"
        "Show Voltages\nPlot Profile\nExport Voltages out.csv\nSave Circuit\nDump\nCloseDI\n",
    )
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    before = fingerprint(tmp_path)
    told = notes(assert_is_the_wye_feeder(master))
    validate(master)
    assert "show, plot, export and 3 more" in told
    assert "mode, daily, was left out" in told
    assert fingerprint(tmp_path) == before
    assert Path.cwd().samefile(tmp_path / "here")


@pytest.mark.parametrize(
    ("written", "content"),
    [
        ("npts=3 mult=(file=Shapes\\Day.CSV)", b"0.2\r\n0.4\r\n0.8\r\n\r\n"),
        ("mult=[file=shapes/day.csv, col=2, header=yes]", b"h,p\n1,0.2\n2,0.4\n3,0.8"),
        ("npts=3 csvfile=shapes/day.csv", "0.2\n0.4\n0.8\n9\n".encode("utf-16")),
        ("npts=8760 mult=(sngfile=shapes/day.csv)", np.array([0.2, 0.4, 0.8], "<f4").tobytes()),
        ("dblfile=shapes/day.csv", np.array([0.2, 0.4, 0.8]).tobytes()),
        ("mult=[0.2, 0.4, 0.8]", b""),
    ],
)
def test_a_shape_is_read_from_each_kind_of_file(tmp_path, written, content):
    write(tmp_path, "", "shapes/day.csv").write_bytes(content)
    text = f"{WYE}New LoadShape.day interval=1 {written}\nEdit Load.works daily=day"
    feeder = load(write(tmp_path, text))
    drawn = [feeder.background.at(datetime(2026, 1, 1, hour), 60)[0].real for hour in range(4)]
    assert drawn == pytest.approx([180, 360, 720, 180])
