"""docs/tutorial.md, followed to the letter."""

import re
import shlex

import pandas as pd

import feederflex
from support import ROOT, command, plain_opendss, point_volts

BLOCK = re.compile(r"(?:^`([\w.]+)`:\n)?^```(\w+)\n(.*?)^```", re.M | re.S)


def test_the_tutorial_prints_and_finds_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = ""
    for file, kind, text in BLOCK.findall((ROOT / "docs/tutorial.md").read_text("utf-8")):
        if file:
            (tmp_path / file).write_text(text, "utf-8")
        elif kind == "sh":
            printed = "".join(command(*shlex.split(line)).stdout for line in text.splitlines())
        elif kind == "python":
            exec(text, {})
        else:
            for line in text.splitlines():
                pattern = ".*".join(map(re.escape, line.split("...")))
                assert re.search(f"^{pattern}$", printed, re.M), printed

    assert "Home Farm" in capsys.readouterr().out
    alone, held = map(feederflex.read_results, ("alone", "comparison/envelope"))
    highest = alone.voltages.loc[alone.voltages.v_pu.idxmax()]
    assert highest.point.startswith("farm") and highest.v_pu > 1.055
    assert held.summary["voltage_violations"] == 0
    noon = pd.read_csv("tables/voltages.csv", parse_dates=["time"]).query("time.dt.hour == 12")
    volts = point_volts(plain_opendss(tmp_path / "noon/Master.dss"), noon.point)
    assert (volts / noon.base_v - noon.v_pu).abs().max() < 1e-5
