"""The figures of docs/reserve.md: `python benchmarks/reserve.py [PART...]`.

Times are CPU seconds. `feeders` and `many` read ../shared/feeders. All parts take about 20 minutes.
"""

import os
import resource
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))

from reserve_checks import NO_NETWORK, Day, compare_methods, lazy_and_all_rows  # noqa: E402
from reserve_loop import NOON, Loop  # noqa: E402

import feederflex  # noqa: E402
from feederflex.schemes.common import guard  # noqa: E402
from feederflex.schemes.reserve.methods import Admm, Pcpm  # noqa: E402

FEEDERS = {
    "13Bus": "IEEE13Nodeckt.dss",
    "34Bus": "ieee34Mod1.dss",
    "LVTestCase": "Master.dss",
    "smart-ds": "substations/p1uhs21_1247/p1uhs21_1247--p1udt5257/Master.dss",
    "ckt5": "Master_ckt5.dss",
}


def proposition():
    """Trajectories inside the day's maximal interval, with and without network limits."""
    day = Day(Loop())
    trajectories = day.trajectories(5000)
    excess = day.device_excess(trajectories)
    print(
        f"{day.energy_kwh:,.0f} kWh; {(excess < 1e-3).sum()} of {len(excess)} trajectories keep the"
        f" devices' limits (worst {excess.max():.1e}); worst network limit between the ends"
        f" {day.network_excess():.2f} tolerances"
    )
    played = [day.play(head_kw) for head_kw in trajectories[:204]]
    print(
        f"{len(played)} played: {sum((run.excess > 1).sum() for run in played)} violations,"
        f" {sum(run.overridden for run in played)} set points overridden,"
        f" worst miss {max(run.miss_kw for run in played):.2f} kW"
    )
    free = Day(Loop(*NO_NETWORK))
    ends = [free.play(head_kw, day.study.limits).excess for head_kw in free.trajectories(0)[:2]]
    print(
        f"without network limits: {free.energy_kwh:,.0f} kWh; the lower and the upper end have"
        f" {[int((excess > 1).sum()) for excess in ends]} violations, of up to"
        f" {0.0005 * max(excess.max() for excess in ends):.3f} pu"
    )


def methods():
    """Each problem of the first step with its final rows, from a cold start, in one process."""
    for run in compare_methods(Loop(), (Admm, Pcpm)):
        print(
            f"{run.problem}, {run.rows} rows, central {run.central_s:.1f} s; {run.method}:"
            f" {run.rounds} rounds, {run.seconds:.1f} s, gap {run.gap:.3%},"
            f" {run.unmet:.2f} tolerances past a row"
        )


def rows():
    """(12) over the day on the linear model."""
    for run in lazy_and_all_rows(Loop("control.guarantee=false", "reserve.maximal=false")):
        print(f"{run.rows} rows, {run.passes} passes, {run.seconds:.1f} s: {run.objective:.1f}")


def requests(rules=("random", "upper", "lower", "alternate")):
    for rule in rules:
        _run(rule, "ieee123-reserve", {"grid.request": rule, "reserve.maximal": False})


def default():
    _run("default study", "ieee37-envelope", {"scheme": "reserve"})


def feeders(names=FEEDERS):
    for name in names:
        with _scenario(name) as folder:
            _run(name, folder, {"time.steps": 4})


def many(homes=400):
    """Two steps on ckt5 as whole problems with full rows, and then in pieces."""
    keys = f"homes.count={homes}", "homes.dwellings=1", "time.steps=2", "grid.request=alternate"
    for label, threshold in (("whole", homes), ("in pieces", guard.MANY_CONNECTIONS)):
        with _scenario("ckt5") as folder, patch.object(guard, "MANY_CONNECTIONS", threshold):
            started_s = time.process_time()
            steps = list(Loop(NOON, *keys, scenario=folder).steps())
        offered_kw = [round((done.high_kw - done.low_kw).sum()) for done in steps]
        heads = [done.record.head for done in steps]
        maximal_kw = [round(head["p_maximal_max_kw"] - head["p_maximal_min_kw"]) for head in heads]
        print(f"{label}: {time.process_time() - started_s:.0f} s, {offered_kw=}, {maximal_kw=}")


@contextmanager
def _scenario(feeder):
    master = ROOT.parent / "shared/feeders" / feeder / FEEDERS[feeder]
    with tempfile.TemporaryDirectory() as folder:
        text = f"scheme = 'reserve'\nfeeder.master = '{master}'"
        (Path(folder) / "scenario.toml").write_text(text)
        yield folder


def _run(label, scenario, keys):
    def used_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started_s = used_s()
    with tempfile.TemporaryDirectory() as out:
        summary = feederflex.run(scenario, out, keys).summary
    width_kw, miss_kw = summary["details"]["interval_mean_kw"], summary["tracking_error_max_kw"]
    counts = ("voltage_violations", "overloads", "unannounced_violations", "false_alarms")
    print(
        f"{label}: {summary['homes']} homes, interval {width_kw:,.0f} kW, miss {miss_kw:.1f} kW,"
        f" {summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu,"
        f" {used_s() - started_s:.0f} s,",
        {name: summary[name] for name in (*counts, "comfort_violation_max_c", "warnings")},
        summary["details"]["flexibility_kwh"],
    )


if __name__ == "__main__":
    every = proposition, methods, rows, requests, default, feeders, many
    parts = {part.__name__: part for part in every}
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:] or parts:
        parts[name]()
