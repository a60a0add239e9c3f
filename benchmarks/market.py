"""The figures of docs/market.md: `python benchmarks/market.py [PART...]`.

`feeders` reads the public test feeders from ../shared/feeders, or from the folder that the
environment variable FEEDERS names.
"""

import os
import resource
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import feederflex

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import market_steps as yardsticks  # noqa: E402

PAPER, DEFAULT = "bw69-market", "ieee37-envelope"
MASTERS = (
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "smart-ds/substations/p1uhs21_1247/p1uhs21_1247--p1udt5257/Master.dss",
    "LVTestCase/Master.dss",
    "ckt5/Master_ckt5.dss",
)


@contextmanager
def run(scenario, *keys):
    with tempfile.TemporaryDirectory() as out:
        yield feederflex.run(scenario, out, ["scheme=market", *keys])


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def outcomes(cases):
    names = ("voltage, pu", "top loading", "violations", "unannounced", "false alarms")
    row("case", *names, "shed, kWh", "uncleared, kWh", "over cap", "CPU s")
    for name, case in cases.items():
        started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        with run(*case) as results:
            s, details = results.summary, results.summary["details"]
            row(
                name,
                f"{s['v_min_pu']:.4f} to {s['v_max_pu']:.4f}",
                f"{results.audit.loading_max.max():.0%}",
                s["voltage_violations"] + s["overloads"],
                s["unannounced_violations"],
                s["false_alarms"],
                *(f"{details.get(key, 0):.0f}" for key in ("unserved_kwh", "uncleared_kwh")),
                details.get("over_cap", ""),
                f"{sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - started:.0f}",
            )
            if s["warnings"]:
                print(*s["warnings"], sep="\n")


def paper():
    """The first step of the shipped study."""
    with run(PAPER) as results, tempfile.TemporaryDirectory() as folder:
        print(
            results.binding.query("step == 0")
            .groupby(["stage", "kind"])
            .limit.agg(" ".join)
            .to_dict()
        )
        prices = results.prices.query("step == 0 and kind == 'p'").groupby("stage")
        print("largest components:", prices.max(numeric_only=True).round(3).to_string(), sep="\n")
        homes = results.homes.query("step == 0")
        bus, phase = homes.point.str[:-2], homes.point.str[-1]
        given_kw = (homes.p_preferred_kw - homes.p_kw).groupby([phase, bus]).sum().unstack()
        given_kw["total"] = given_kw.sum(axis=1)
        given_kw["loss avoided"] = [results.head[f"loss_avoided_kw_{n}"][0] for n in (1, 2, 3)]
        print(given_kw.round(1).to_string())
        offered_kw = homes.groupby(homes.group.str.partition("-")[0]).hvac_range_kw.mean()
        print("HVAC range by type, kW:", offered_kw.round(2).to_dict())
        shares_kw = results.homes.groupby(["step", "point"]).p_max_kw.sum()
        gap_kw = shares_kw - results.nodes.set_index(["step", "point"]).p_dispatch_kw
        print(f"shares against dispatch: {gap_kw.abs().max():.0e} kW")
        errors = yardsticks.loss_errors(results, 0, Path(folder))
        print(f"loss price against OpenDSS, {len(errors)} prices: {errors.max():.3%} of energy")
        print(*results.summary["verdict"], sep="\n")


def prices():
    """Every price of the first step against the optimum; the default study's loss prices."""
    step = yardsticks.first_step(PAPER)
    dso = step.dso
    dso.first.refresh()
    for stage, clearing, demand in (
        (1, dso.first, step.asked),
        (2, dso.final.clearing, dso.answered),
    ):
        rest = dso.rest(demand)
        found = np.array(
            [
                yardsticks.price_and_optimum(clearing, rest, point, unit)
                for point in range(len(dso.view.points))
                for unit in (1, 1j)
            ]
        )
        gap = np.abs(found[:, 1:] - found[:, :1]).max()
        print(f"stage {stage}: {len(found)} prices are within {gap:.0e} of the optimum's slope")
    with run(DEFAULT) as results, tempfile.TemporaryDirectory() as folder:
        worst = [yardsticks.loss_errors(results, k, Path(folder), 5).max() for k in range(48)]
    print(
        f"{DEFAULT}: loss prices are off by {np.median(worst):.3%} of energy in the median step and"
        f" {max(worst):.3%} in the worst; {np.sum(np.array(worst) > 0.005)} steps pass 0.5%"
    )


def policies():
    """The mean cost of 8 homes on 500 futures, by policy."""
    afternoon = ("time.start=2026-07-10T14:00:00", "homes.ev.share=1", "homes.ev.discharge_kw=5")
    cases = {PAPER: (PAPER,), DEFAULT: (DEFAULT,), "14:00, with vehicles": (DEFAULT, *afternoon)}
    row("case", "approximate", "exact", "myopic", "worst home over exact", "homes below myopic")
    for name, case in cases.items():
        costs = sum(
            np.array(yardsticks.policy_costs(a, np.linspace(0, len(a.initial) - 1, 8, dtype=int)))
            for a in yardsticks.problems(*case).values()
        )
        approximate, exact, myopic = costs
        worst = ((approximate - exact) / np.abs(exact)).max()
        means = (f"{cost:.4f}" for cost in costs.mean(axis=1))
        row(name, *means, f"{worst:.2%}", (approximate < myopic).sum())


def variants():
    """Both shipped studies, whole."""
    for scenario, keys in (
        (PAPER, ("scheme=baseline", "control.guarantee=false", "control.forecast_error=0.1")),
        (DEFAULT, ("control.guarantee=false", "inputs.price=0", "inputs.price=-0.05")),
    ):
        outcomes({scenario: (scenario,)} | {key: (scenario, key) for key in keys})


def feeders():
    """Four steps from 12:00 on public feeders, with every default."""
    folder = Path(os.environ.get("FEEDERS", ROOT.parent / "shared/feeders"))
    if missing := [master for master in MASTERS if not (folder / master).is_file()]:
        sys.exit(f"{folder / missing[0]} is not here; set FEEDERS")
    keys = ("time.steps=4", "time.start=2026-07-10T12:00:00")
    with tempfile.TemporaryDirectory() as study:
        (Path(study) / "scenario.toml").write_text("seed = 1")
        outcomes({m.split("/")[0]: (study, f"feeder.master={folder / m}", *keys) for m in MASTERS})


PARTS = {part.__name__: part for part in (paper, prices, policies, variants, feeders)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        if name not in PARTS:
            sys.exit(f"The parts are {', '.join(PARTS)}.")
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name]()
