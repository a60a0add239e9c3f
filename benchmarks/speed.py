"""Speed and memory, as ratios in one run: `python benchmarks/speed.py [PART...]`.

The parts that need EPRI's ckt5 read it from ../shared/feeders, or from the master file that the
environment variable CKT5 names. All parts together take about 70 minutes on two cores.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

for library in ("OPENBLAS", "MKL", "OMP"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

import numpy as np  # noqa: E402
from measure import measure  # noqa: E402
from plain import seconds_by_part  # noqa: E402

from feederflex.scenario import load_study  # noqa: E402
from feederflex.schemes import schemes  # noqa: E402

DEFAULT = "ieee37-envelope"
SHARED_CKT5 = Path(__file__).resolve().parents[2] / "shared/feeders/ckt5/Master_ckt5.dss"


def on_ckt5(*overrides):
    master = Path(os.environ.get("CKT5", SHARED_CKT5))
    if not master.is_file():
        sys.exit(f"{master} is not here; set CKT5 to the master file of EPRI's ckt5")
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "scenario.toml").write_text("seed = 1")
        return measure(folder, f"feeder.master={master}", "homes.dwellings=1", *overrides)


def plain():
    """A whole step with a 48-step horizon, against the plain way."""
    long = ["time.horizon_steps=48", "time.start=2026-07-10T10:00:00"]
    (slow,), _ = seconds_by_part(load_study(DEFAULT, [*long, "time.steps=1"]), plain=True)
    print("the plain way:", ", ".join(f"{part} {s:.1f} s" for part, s in slow.items()))
    fast_s = measure(DEFAULT, *long, "time.steps=5", "federation.shards=2").step_s
    print(f"feederflex: {fast_s:.2f} s a step, {slow.total() / fast_s:.1f} times faster")
    steps, _ = seconds_by_part(load_study(DEFAULT, [*long, "time.steps=2"]), plain=False)
    print("  in one process:", ", ".join(f"{part} {s:.2f} s" for part, s in steps[1].items()))


def shards():
    """One shard against two, where the HEMS dominate. Shared cores vary, so it runs five pairs."""
    keys = ["homes.count=420", "homes.dwellings=1", "time.horizon_steps=24", "time.steps=4"]
    ratios = []
    for _ in range(5):
        one, two = (measure(DEFAULT, *keys, f"federation.shards={n}").step_s for n in (1, 2))
        ratios.append(one / two)
        print(f"420 homes: {one:.2f} s a step on one shard, {two:.2f} s on two: {one / two:.2f}")
    print(f"the median is {np.median(ratios):.2f} times")


def messaging():
    """The default study's time between computations, and what each part costs for a home."""
    subprocess.run([sys.executable, Path(__file__).with_name("busy.py")], check=True)
    study = load_study(DEFAULT, ["time.steps=16"])
    steps, messages = seconds_by_part(study, plain=False)
    homes = len(study.roster)
    for part in steps[0]:
        print(f"  {part}: {1e3 * np.mean([s[part] for s in steps[1:]]) / homes:.2f} ms a home")
    started, texts = time.perf_counter(), []
    for message in messages:
        texts.append(message.model_dump_json())
        type(message).model_validate_json(texts[-1])
    coding_ms = 1e3 * (time.perf_counter() - started) / homes
    print(f"  messages: {sum(map(len, texts)) / homes:.0f} bytes and {coding_ms:.3f} ms a home")


def week():
    """The memory of a week of `baseline` against that of a day, on ckt5."""
    day, seven = (
        on_ckt5("scheme=baseline", "homes.count=1379", f"time.steps={96 * days}") for days in (1, 7)
    )
    print(f"{day.peak_mb:.0f} MB, {seven.peak_mb:.0f} MB: {seven.peak_mb / day.peak_mb:.2f} times")


def growth(*names):
    """From 130 to 1,379 homes on ckt5, for each scheme."""
    for scheme in names or schemes():
        keys = [f"scheme={scheme}", "time.start=2026-07-10T12:00:00", "time.steps=3"]
        if scheme == "reserve":  # It plans its horizon in every fourth step.
            keys += ["time.steps=5", "reserve.maximal=false"]
        elif scheme == "consensus":
            keys += ["time.steps=16", "consensus.compare=false", "consensus.central=false"]
        runs = [on_ckt5(*keys, f"homes.count={n}", "federation.shards=2") for n in (130, 1379)]
        unit, times = "step", [run.step_s for run in runs]
        if scheme == "consensus":
            details = [run.summary["details"] for run in runs]
            unit, times = "round", [each["seconds"] / each["rounds"] for each in details]
        few, many = runs
        print(
            f"{scheme}: {times[0]:.3f} s to {times[1]:.3f} s a {unit} ({times[1] / times[0]:.1f}"
            f" times), {few.peak_mb:.0f} to {many.peak_mb:.0f} MB"
            f" ({many.peak_mb / few.peak_mb:.1f} times)"
        )


def _large(homes, steps):
    keys = [f"time.steps={steps}", f"time.horizon_steps={min(steps, 16)}"]
    run = on_ckt5(f"homes.count={homes}", *keys)
    counts = ("voltage_violations", "overloads", "unannounced_violations", "false_alarms")
    print(
        f"{homes} homes, {steps} steps: {run.total_s:.0f} s, {run.step_s:.1f} s a step,"
        f" {run.cpu_s:.0f} CPU s, {run.peak_mb:.0f} MB,",
        {name: run.summary[name] for name in (*counts, "warnings", "details")},
    )
    print("  each step after the first, s:", *np.diff(run.step_ends_s).round(1))


def day():
    """A day of `envelope` on ckt5, with a home at every load."""
    _large(1379, 96)


def town():
    """Four steps of `envelope` on ckt5 with 10,000 homes, which look four steps ahead."""
    _large(10_000, 4)


PARTS = {part.__name__: part for part in (plain, shards, messaging, week, growth, day, town)}

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for wanted in sys.argv[1:] or PARTS:
        name, *arguments = wanted.split(":")
        if name not in PARTS:
            sys.exit(f"The parts are {', '.join(PARTS)}. growth:market is one scheme's growth.")
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name](*arguments)
        sys.stdout.flush()
