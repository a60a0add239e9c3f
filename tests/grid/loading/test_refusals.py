"""What cannot be studied gets one message, and what is unsafe never reaches the engine."""

import os
import random
import signal

import pytest
from small_feeders import SOURCE, TRUNK, WIRINGS, WYE, fingerprint, load, notes, write

from feederflex import InputError, validate
from feederflex.grid.loading import isolation
from support import command

NO_WIRES = f"{WYE}New LineGeometry.g nconds=3 nphases=3\nNew Line.z bus1=a bus2=b geometry=g"
REFUSED = [
    (f"{WYE}Redirect Gone.dss", r'line 4: there is no file "Gone.dss" in '),
    (f"{WYE}New LoadShape.s mult=(file=gone.csv)", r'line 4: there is no file "gone.csv"'),
    (rf"{WYE}Redirect D:\work\far.dss", r"line 4: .* another computer; copy the file"),
    (rf"{WYE}Redirect \\server\work\part.dss", r'another computer; write "part.dss", which is'),
    (f"{WYE}Redirect /Users/nobody/work/part.dss", r'another computer; write "part.dss"'),
    (f"{WYE}Redirect master.dss", r"line 4: Master.dss includes itself"),
    (f"{WYE}Redirect part.dss", r'part.dss, line 2: load.x has no property "kwatt"'),
    (f"{WYE}New LoadShape.s csvfile=part.dss", r'part.dss, line 2, column 1: "New" is not a num'),
    (f"{WYE}New Line.z bus1=a bus2=b linecode=none2", r'line 4: .*"none2" not found'),
    (f"{WYE}New UPFC.u", r"line 4: feederflex cannot study a feeder with a UPFC"),
    (f"{WYE}New Load.x bus1=a kv=0", r"load.x has no finite admittance"),
    ("module powerflow {", r'line 1: "module" is not an OpenDSS command'),
    ("", r"no New Circuit command; is it the feeder's master\?"),
    (WYE.replace("basekv=12.47", "basekv=0"), r"the source has no voltage"),
    (TRUNK, r"the feeder has no loads$"),
    (f"{SOURCE}New Load.far bus1=b", r"no loads that the source reaches"),
    (f"{WYE}~ kw=900000", r"no load has a live connection"),
    (f"{WYE}~ kw=60000 vminpu=0 vlowpu=0", r"does not converge; it does at 25% of the load"),
    (NO_WIRES, r"the OpenDSS engine crashed here"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[why[:40] for _, why in REFUSED])
def test_a_feeder_that_cannot_be_studied_gets_one_line(tmp_path, text, message):
    write(tmp_path, "! loads\nNew Load.x bus1=a kwatt=5", "part.dss")
    with pytest.raises(InputError, match=message) as refusal:
        load(write(tmp_path, text))
    assert str(refusal.value).startswith(str(tmp_path))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("rows", "column", "message"),
    [
        ("1\n0,25\n", 1, 'line 2: OpenDSS would read "0,25" as 0'),
        ('1,2\n2,"1,250.5"\n', 2, 'line 2, column 2: "1,250.5" is not a number'),
        ("1;0,25\n", 2, "line 1: .* not semicolons"),
        ("1,2\n2,\n", 2, 'line 2, column 2: "" is not a number'),
    ],
)
def test_a_shape_that_opendss_would_misread_is_refused(tmp_path, rows, column, message):
    write(tmp_path, rows, "day.csv")
    with pytest.raises(InputError, match=f"day.csv, {message}"):
        load(write(tmp_path, f"{WYE}New LoadShape.s mult=(file=day.csv col={column})"))


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_feeder_is_refused_or_gives_finite_figures(tmp_path, seed):
    pick = random.Random(seed).choice
    words = pick(list(WIRINGS.values())).text.split(" ")
    at = pick([at for at, word in enumerate(words) if "=" in word and "\n" not in word])
    name = words[at].partition("=")[0]
    words[at] = pick(["", f"{words[at]}.0", *(f"{name}={v}" for v in (0, -1, 2, 1e9, "nan"))])
    try:
        printed = validate(write(tmp_path, " ".join(words))).to_json()
    except InputError as refusal:
        assert str(refusal).startswith(str(tmp_path))
    else:
        assert "NaN" not in printed and "Infinity" not in printed


def test_a_crash_of_the_engine_is_bad_input_to_the_command(tmp_path):
    done = command("feederflex", "validate", write(tmp_path, NO_WIRES), "--json", code=2)
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1


def test_a_crash_is_blamed_on_the_last_place_that_was_reported():
    def job(report):
        report("Lines.dss, line 7")
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(InputError, match=r"^Lines.dss, line 7: the OpenDSS engine crashed"):
        isolation.isolated(job, "Master.dss")


def test_the_child_process_of_other_systems_gives_the_same_feeder(monkeypatch):
    forked = load("ieee13").model
    monkeypatch.setattr(isolation, "_fork", isolation._spawn)
    assert load("ieee13").model.script == forked.script


@pytest.mark.parametrize(
    "line",
    [
        "DOScmd touch MARK",
        "dos touch MARK",
        '"doscmd" touch MARK',
        "var @verb=doscmd\n@verb touch MARK",
        "Set Editor=touch\nFileEdit MARK\nShow Voltages",
        "New Generator.g bus1=a model=6 UserModel=MARK UserData=(a=1)",
        "New Generator.g bus1=a userm=MARK shaftm=MARK",
        "New Generator.g bus1=a H=1 1 MARK",
        "New Generator.g bus1=a\nGenerator.g.usermodel=MARK",
        "New Generator.g bus1=a\nBatchEdit Generator..* usermodel=MARK",
        "New Storage.s bus1=a DynaDLL=MARK\n~ UserModel=MARK",
        "New PVSystem.p bus1=a\nSelect PVSystem.p\nmore UserModel=MARK",
        "New Capacitor.c bus1=a\nNew CapControl.c element=Line.trunk capacitor=c UserModel=MARK",
    ],
)
def test_no_shell_command_or_library_reaches_the_engine(tmp_path, monkeypatch, line):
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    master = write(tmp_path, WYE + line.replace("MARK", str(tmp_path / "marker")))
    before = fingerprint(tmp_path)
    feeder = load(master)
    assert "marker" not in feeder.model.script.text()
    assert "may not" in notes(feeder) or "left out: fileedit" in notes(feeder)
    assert fingerprint(tmp_path) == before


def test_a_value_cannot_carry_a_second_property(tmp_path):
    text = f'{WYE}var @b=[a" usermodel="marker]\nNew Generator.g bus1="@b" kw=1 enabled=no'
    feeder = load(write(tmp_path, text))
    feeder.engine.dss.Circuit.SetActiveElement("Generator.g")
    assert feeder.engine.value("usermodel") == ""
