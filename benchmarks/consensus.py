"""The figures of docs/consensus.md: `python benchmarks/consensus.py [PART...]`.

`feeders` reads public feeders from ../shared/feeders, or from the folder that the
environment variable FEEDERS names. All parts together take about half an hour on two cores.
"""

import os
import platform
import resource
import sys
import tempfile
import time
from math import comb
from pathlib import Path

import numpy as np
import pandas as pd

import feederflex
from feederflex.scenario import load_study
from feederflex.schemes.consensus.fit import fit as fit_history
from feederflex.schemes.consensus.shares import shapley

FEEDERS = Path(os.environ.get("FEEDERS", Path(__file__).resolve().parents[2] / "shared/feeders"))
MASTERS = {
    "IEEE 13": "13Bus/IEEE13Nodeckt.dss",
    "IEEE 34": "34Bus/ieee34Mod1.dss",
    "SMART-DS": "smart-ds/substations/p1uhs21_1247/p1uhs21_1247--p1udt5257/Master.dss",
    "European LV": "LVTestCase/Master.dss",
    "EPRI ckt5": "ckt5/Master_ckt5.dss",
}
NOON = "2026-07-10T12:00:00"
ALONE = {"consensus.compare": False, "consensus.central": False}


def cpu_s():
    """Of the processes that have ended."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def run(scenario, keys=None, tables=()):
    """The summary with its details, the CPU time of all federates, and some tables."""
    with tempfile.TemporaryDirectory() as folder:
        if scenario is None:
            scenario = Path(folder) / "scenario.toml"
            scenario.write_text("seed = 1")
        began, keys = cpu_s(), {"scheme": "consensus", **(keys or {})}
        results = feederflex.run(scenario, Path(folder) / "results", keys)
        found = results.summary["details"] | results.summary | {"cpu_s": cpu_s() - began}
        return found | {f"{name}_table": results[name] for name in tables}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def master(name):
    if not (path := FEEDERS / MASTERS[name]).is_file():
        sys.exit(f"{path} is not here; set FEEDERS to the folder of the public feeders")
    return str(path)


def enumerated(changes):
    """(58), by every coalition."""
    count = len(changes)
    members = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    worth = ((members @ changes) ** 2).sum(axis=1) / (changes.sum(axis=0) ** 2).sum()
    chances = np.array([1 / count / comb(count - 1, size) for size in range(count)])
    without = [np.flatnonzero(members[:, player] == 0) for player in range(count)]
    return np.array(
        [
            chances[members[others].sum(axis=1)] @ (worth[others + 2**player] - worth[others])
            for player, others in enumerate(without)
        ]
    )


def share_error(plans, shares):
    """How far a study's shares are from enumeration, at both levels."""
    plans = plans.assign(change=plans.agreed_kw - plans.selfish_kw)
    groups = plans.pivot_table("change", "group", "step", "sum")
    errors = [shares.groupby("group").group_share.first() - enumerated(groups.to_numpy())]
    for _, own in plans.groupby("group"):
        homes = own.pivot_table("change", "home", "step")
        found = shares.set_index("home").share_in_group[homes.index]
        errors.append(found - enumerated(homes.to_numpy()))
    return pd.concat(errors).abs().max()


def winter():
    """The two shipped scenarios, and the four methods on each."""
    for name in ("winter-consensus", "winter-consensus-25"):
        s = run(name, tables=("plans", "shares"))
        shares = s["shares_table"]
        print(
            f"{name}: {s['rounds']} rounds in {s['seconds']:.1f} s, {s['central_gap']:.4%} from the"
            f" central objective; the whole run {s['wall_seconds']:.0f} s, {s['cpu_s']:.0f} CPU-s\n"
            f"  played: load factor {s['load_factor']:.3f}, peak {s['peak_kw']:.1f} kW,"
            f" {s['comfort_violation_max_c']:.3f} °C past comfort,"
            f" {s['voltage_violations'] + s['overloads']} violations\n"
            f"  bill {s['cost_change']:+.2f}, gain {s['gain']:.4f}, paid {s['paid']:.4f}; shares"
            f" sum to {(shares.group_share * shares.share_in_group).sum():.12f}, and are within"
            f" {share_error(s['plans_table'], shares):.0e} of enumeration"
        )
        row("method", "load factor", "peak, kW", "bill", "discomfort", "rounds")
        for method, m in s["methods"].items():
            figures = (f"{m[key]:.2f}" for key in ("cost", "discomfort"))
            row(method, f"{m['load_factor']:.3f}", f"{m['peak_kw']:.0f}", *figures, m["rounds"])


def selfish():
    """No coordination and no caps."""
    keys = ALONE | {"consensus.cr": 0, "consensus.group.cap_kw": "none"}
    s = run("winter-consensus", keys, ("plans",))
    moved_kw = (s["plans_table"].agreed_kw - s["plans_table"].selfish_kw).abs().max()
    print(
        f"{s['rounds']} round, and no home's plan moves by more than {moved_kw:.1e} kW;"
        f" played: load factor {s['load_factor']:.3f}, peak {s['peak_kw']:.1f} kW"
    )


def caps():
    """Pairs of caps in winter-consensus-25. Peaks are the larger group's and the society's."""
    row("caps, kWh a step", "uncoordinated", "independent", "hierarchy", "drawn", "announced")
    for group, society in ((25, 50), (20, 40), (15, 30), (25, 30), (5, 50), (25, 10)):
        keys = {"consensus.group.cap_kw": 6 * group, "consensus.society.cap_kw": 6 * society}
        s = run("winter-consensus-25", keys | {"consensus.central": False}, ("plans", "homes"))
        played = s["homes_table"].merge(s["plans_table"][["step", "home", "group"]])
        sums = played.pivot_table("p_kw", "step", "group", "sum")
        plans = (s["methods"][name] for name in ("uncoordinated", "independent", "hierarchy"))
        peaks = [(plan["group_peak_kw"], plan["society_peak_kw"]) for plan in plans]
        peaks.append((sums.max().max(), sums.sum(axis=1).max()))
        row(
            f"{group} / {society}",
            *(f"{one / 6:.3f} / {both / 6:.3f}" for one, both in peaks),
            ", ".join(f"{cap['name']} {cap['tightest_kw'] / 6:.2f}" for cap in s["unmet_caps"]),
            *s["warnings"],
        )


def shares():
    """The time for the shares of 1,000 homes."""
    changes, began = np.random.default_rng(1).normal(0.1, 1, (1000, 144)), time.perf_counter()
    total = shapley(changes).sum()
    print(f"{1e3 * (time.perf_counter() - began):.1f} ms, and they sum to {total:.12f}")


def fit():
    """Two weeks of 25 houses on thermostats, at 10 minutes, with noise on both thermometers."""
    steps = 14 * 144
    study = load_study("winter-consensus-25", [f"time.steps={steps}"])
    houses, true, random = study.truth(), study.roster.sizes["hvac"], np.random.default_rng(1)
    state, indoor_c, heating_kw = houses.initial(), [], []
    for step in range(steps):
        indoor_c.append(state["indoor_c"])
        done = houses.run(step, state, {})
        state = done.state
        heating_kw.append(done.readings["hvac_kw"])
    outdoor_c, ghi = (
        values[: 10 * steps].reshape(steps, 10).mean(axis=1)
        for values in (study.timeline.outdoor_c, study.timeline.ghi_w_m2)
    )
    times = pd.date_range(study.scenario.time.start, periods=steps, freq="10min")
    row("noise, °C", "window", "loss: median, worst error", "capacity: median, worst error")
    for noise_c, hours in ((0.1, 3), (0.3, 3), (0.1, 0)):
        found = []
        for inside_c, p_kw in zip(np.transpose(indoor_c), np.transpose(heating_kw), strict=True):
            noisy = np.array([inside_c, outdoor_c]) + random.normal(0, noise_c, (2, steps))
            history = pd.DataFrame(noisy.T, times, ["indoor_c", "outdoor_c"])
            found.append(fit_history(history.assign(heating_kw=p_kw, ghi_w_m2=ghi), hours).keys)
        keys = ("loss_kw_per_c", "capacity_kwh_per_c")
        errors = ((pd.DataFrame(found)[key] / true[key] - 1).abs() for key in keys)
        window = f"{hours} hours" if hours else "one step"
        row(noise_c, window, *(f"{e.median():.1%}, {e.max():.1%}" for e in errors))


def audits(scenario, cases):
    row(
        *("case", "homes", "groups", "rounds", "AC checks", "broken if selfish", "violations"),
        *("unannounced", "false alarms", "CPU-s"),
    )
    for name, keys in cases.items():
        s = run(scenario, ALONE | keys)
        row(
            *(name, s["homes"], s["groups"], s["rounds"], s["ac_checks"]),
            s["methods"]["uncoordinated"]["limits_broken"],
            s["voltage_violations"] + s["overloads"],
            *(s["unannounced_violations"], s["false_alarms"], f"{s['cpu_s']:.0f}", *s["warnings"]),
        )


def default():
    """The default study, as it is and with other keys."""
    margin, error = {"control.voltage_margin_pu": 0.003}, {"control.forecast_error": 0.1}
    cases = {
        "as shipped": {},
        "no guarantee": {"control.guarantee": False},
        "forecast error 0.1": error,
        "the same, margin 0.003 pu": error | margin,
        "ECOS": {"control.solver": "ecos"},
        "fixed-point": {"feeder.linear_model": "fixed-point"},
        "lindistflow": {"feeder.linear_model": "lindistflow"},
        "vehicles in half the homes": {"homes.ev.share": 0.5},
    }
    audits("ieee37-envelope", cases)


def feeders():
    """Four steps from a July noon, on public feeders."""
    keys = {"time.start": NOON, "time.steps": 4}
    audits(None, {name: keys | {"feeder.master": master(name)} for name in MASTERS})


PARTS = {p.__name__: p for p in (winter, selfish, caps, shares, fit, default, feeders)}

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for wanted in sys.argv[1:] or PARTS:
        if wanted not in PARTS:
            sys.exit(f"The parts are {', '.join(PARTS)}.")
        print(f"\n{wanted}: {PARTS[wanted].__doc__}", flush=True)
        PARTS[wanted]()
