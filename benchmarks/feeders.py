"""The figures of docs/feeders.md and docs/linear-models.md, on the shipped and the public feeders.

`python benchmarks/feeders.py loading|studies|baselines|errors|slopes [PART OF A NAME]...`

The public feeders are looked for in ../shared/feeders. Each must be unchanged afterwards.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import opendssdirect

from feederflex import read_results
from feederflex.grid.feeder import Feeder
from feederflex.grid.linear import MODELS
from feederflex.grid.points import incidence
from feederflex.grid.survey import survey
from feederflex.inputs import scenario
from feederflex.scenario import load_study

SHARED = Path(__file__).resolve().parents[2] / "shared" / "feeders"
PUBLIC = {
    "13Bus": "13Bus/IEEE13Nodeckt.dss",
    "34Bus": "34Bus/ieee34Mod1.dss",
    "37Bus": "37Bus/ieee37.dss",
    "123Bus": "123Bus/IEEE123Master.dss",
    "SMART-DS": "smart-ds/substations/*/*/Master.dss",
    "European LV": "LVTestCase/Master.dss",
    "342-node meshed": "LVTestCaseNorthAmerican/Master.dss",
    "ckt5": "ckt5/Master_ckt5.dss",
    "8500": "8500-Node/Master.dss",
    "8500 unbalanced": "8500-Node/Master-unbal.dss",
}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def fingerprint():
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and hashlib.md5(path.read_bytes()).digest())
        for path in SHARED.rglob("*")
    }


def feederflex(*arguments):
    """The exit code, the output, the CPU seconds, and the peak MB of the largest process."""
    command = [sys.executable, "-m", "feederflex", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        output = run.stdout.read()
        _, status, used = os.wait4(run.pid, 0)
    return status, output, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def study_file(folder, master):
    file = folder / "study.toml"
    file.write_text(f"feeder.master = {json.dumps(master)}\ntime.steps = 4\n")
    return file


def plain_volts(master, points, *commands):
    """The magnitude across each point, in plain OpenDSS."""
    dss = opendssdirect.NewContext()
    for command in (f'Redirect "{master}"', *commands):
        dss.Text.Command(command)
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    nodes = {name: row for row, name in enumerate(dss.Circuit.AllNodeNames())}
    return abs(incidence(points, nodes) @ volts)


def loading(feeders):
    """What is found on each public feeder, and how far the repairs move it from plain OpenDSS."""
    row("feeder", "points", "rated phases", "homes", "dwellings", "voltages, pu", "moved by, pu")
    for name, master in feeders.items():
        if name not in PUBLIC:
            continue
        with tempfile.TemporaryDirectory() as folder:
            study = load_study(study_file(Path(folder), master))
        model, roster = study.feeder, study.roster
        v_pu = Feeder(model, study.scenario.feeder).solve().v_pu
        solve = "Solve mode=snap tolerance=1e-8 maxiterations=300 maxcontroliter=100"
        moved_pu = abs(plain_volts(master, model.points, solve) / model.base_v - v_pu).max()
        counts = len(model.points), len(model.branches), len(roster), roster.dwellings.sum()
        row(name, *counts, f"{v_pu.min():.3f} to {v_pu.max():.3f}", f"{moved_pu:.4f}")
    return True


def export_error_pu(results, step):
    """How far plain OpenDSS solves an exported step from its recorded voltages."""
    feederflex("export", results, "--step", step, "--out", results / "export")
    rows = read_results(results).voltages.query("step == @step")
    volts = plain_volts(results / "export" / "Master.dss", list(rows.point))
    return abs(volts / rows.base_v - rows.v_pu).max()


def baselines(feeders):
    """The same with no coordination, and with the controls free. It announces nothing."""
    return studies(feeders, "--set=scheme=baseline", "--set=feeder.controls=free")


def studies(feeders, *overrides):
    """A four-step envelope study from `feeder.master` alone, and the export of its last step."""
    keys = ("homes", "voltage_violations", "overloads", "unannounced_violations", "false_alarms")
    row("feeder", *keys, "export's error, pu", "CPU, s")
    sound = True
    for name, master in feeders.items():
        with tempfile.TemporaryDirectory() as folder:
            file, out = study_file(Path(folder), master), Path(folder, "results")
            failed, _, seconds, _ = feederflex("run", file, "--out", out, *overrides)
            summary = {} if failed else json.loads((out / "summary.json").read_text())
            error_pu = np.nan if failed else export_error_pu(out, 3)
        cells = (summary.get(key, "failed") for key in keys)
        row(name, *cells, f"{error_pu:.0e}", f"{seconds:.0f}")
        sound &= bool(error_pu < 1e-4)
        if not overrides:
            sound &= not (summary.get("unannounced_violations") or summary.get("false_alarms"))
    return sound


def errors(feeders):
    """Each model's largest voltage error in pu, for load changes of 20% and 50%."""
    row("feeder", "points", *MODELS, "unsolved cases", "CPU, s", "MB")
    for name, master in feeders.items():
        failed, output, seconds, megabytes = feederflex("validate", master, "--json")
        if failed:
            return False
        found = json.loads(output)
        error = {(r["model"], r["load_change"]): r["max_error_pu"] for r in found["rows"]}
        cells = [
            "n/a" if m in found["skipped"] else f"{error[m, 0.2]:.5f} / {error[m, 0.5]:.5f}"
            for m in MODELS
        ]
        used = f"{seconds:.0f}", f"{megabytes:.0f}"
        row(name, found["points"], *cells, len(found["unsolved"]), *used)
    return True


def slopes(feeders):
    """`jacobian` against central differences in OpenDSS, as a share of the largest change."""
    row("feeder", "voltages", "currents", "head power", "losses")
    sound = True
    for name, master in feeders.items():
        settings = scenario.Feeder(master=master, ratings="all")
        model = survey(settings)
        points = [site.point for site in model.sites]
        feeder = Feeder(model, settings, points)
        linear = MODELS["jacobian"](feeder, feeder.solve())
        random = np.random.default_rng(0).uniform(0, 1, (2, len(points)))
        kva = 1e-3 * np.array([site.kw for site in model.sites]) * (random[0] + 1j * random[1])
        ends = []
        for sign in (1, -1):
            feeder.set_powers(sign * kva)
            ends.append(vars(feeder.solve()))
        shares = []
        for key, value in vars(linear.predict(points, kva)).items():
            true = (ends[0][key] - ends[1][key]) / 2
            shares.append(abs(value - vars(linear.base)[key] - true).max() / abs(true).max())
        row(name, *(f"{share:.0e}" for share in shares))
        sound &= max(shares) < 0.01
    return sound


if __name__ == "__main__":
    job, *wanted = sys.argv[1:] or sys.exit(__doc__)
    masters = {name: name for name in ("ieee13", "ieee37", "ieee123", "bw69")}
    masters |= {name: str(path) for name, where in PUBLIC.items() for path in SHARED.glob(where)}
    chosen = {n: m for n, m in masters.items() if not wanted or any(w in n for w in wanted)}
    before = fingerprint()
    passed = {f.__name__: f for f in (loading, studies, baselines, errors, slopes)}[job](chosen)
    if fingerprint() != before:
        sys.exit("The feeders' folder was changed.")
    sys.exit(0 if passed else "A check failed.")
