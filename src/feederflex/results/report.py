"""`report.html`: what it says, and in what order."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from feederflex.inputs.scenario import shipped_feeders
from feederflex.results.charts import device_chart, input_charts, network_charts
from feederflex.results.render import MOST_ROWS, parts, table, write_page
from feederflex.results.score import COMFORT_TOLERANCE_C
from feederflex.results.summary import amount, clock, count, losses_of_supply, tone
from feederflex.results.views import feeder_view, home_totals, homes_view
from feederflex.results.violations import worst_episodes
from feederflex.scenario import scenario_text
from feederflex.schemes import schemes
from feederflex.schemes.common.scheme import Tables
from feederflex.study import Study

_MOST_ANNOUNCEMENTS = 50
_FIGURES = (
    ("Peak draw", "peak_kw", "{:z,.0f} kW"),
    ("Highest export", "peak_export_kw", "{:z,.0f} kW"),
    ("Net energy", "energy_kwh", "{:z,.0f} kWh"),
    ("Losses", "losses_kwh", "{:z,.1f} kWh"),
    ("PV curtailed", "pv_curtailed_kwh", "{:z,.0f} kWh"),
    ("Cost of energy", "cost", "{:z,.2f}"),
    ("Like-for-like cost", "adjusted_cost", "{:z,.2f}"),
)


def write_report(study: Study, tables: Tables, summary: Mapping[str, Any], file: Path) -> None:
    scenario, steps = study.scenario, summary["steps"]
    told = tables("announcements")
    write_page(
        file,
        "report.html",
        title=f"The {scenario.scheme} scheme on {feeder_name(study)}",
        about=f"{schemes()[scenario.scheme].summary} {describe(study)}",
        summary=summary,
        tone=tone(summary),
        body=_attempt(summary, "The charts", lambda: _body(study, tables, summary))
        if steps
        else None,
        announcements=[
            f"Step {row.step} ({row.time:{clock(scenario.time)}}): {row.text}"
            for row in told.head(_MOST_ANNOUNCEMENTS).itertuples()
        ]
        + ["The rest are in the announcements table."] * (len(told) > _MOST_ANNOUNCEMENTS),
        scenario=scenario_shown(study),
    )


def feeder_name(study: Study) -> str:
    """Most master files are called Master, so their folder names them."""
    master = study.scenario.feeder.master
    path = Path(master)
    plain = master not in shipped_feeders() and path.stem.lower() == "master"
    return (plain and path.parent.name) or path.stem


def scenario_shown(study: Study) -> str:
    """The keys that were given, with each list of numbers on one line."""
    return re.sub(
        r"\[\n((?: +[-\d.e]+,\n)+) *\]",
        lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]",
        scenario_text(study.scenario, defaults=False),
    )


def describe(study: Study) -> str:
    time, homes, dwellings = study.scenario.time, len(study.roster), study.roster.dwellings.sum()
    many = f" ({count(dwellings, 'dwelling')})" if dwellings > homes else ""
    return (
        f"{count(homes, 'home')}{many}, for {count(time.steps, 'step')} of"
        f" {count(time.step_minutes, 'minute')} from {time.start:%H:%M} on {time.start.day}"
        f" {time.start:%B %Y}."
    )


def _attempt(summary: Mapping[str, Any], what: str, draw: Callable[[], Any]) -> Any:
    """A chart that fails becomes a warning. It must not cost the run its tables."""
    try:
        return draw()
    except Exception as error:
        summary["warnings"].append(f"{what} could not be drawn: {type(error).__name__}: {error}")
        return None


def _body(study: Study, tables: Tables, summary: Mapping[str, Any]) -> dict[str, Any]:
    audit, steps = tables("audit"), summary["steps"]
    violations, episodes = worst_episodes(study, tables, steps, MOST_ROWS)
    totals, worst = home_totals(study, tables, steps)
    own = schemes()[study.scenario.scheme].charts
    return {
        "checks": _checks(study, summary, audit.loading_max.max()),
        "figures": [
            (label, form.format(max(summary[key], 0) if key == "peak_kw" else summary[key]))
            for label, key, form in _FIGURES
            if summary[key] is not None
        ],
        "feeder": feeder_view(study, tables, audit),
        "violations": table(violations, "violation episodes") | {"total": episodes},
        "network": parts(network_charts(study, tables)),
        "scheme": _attempt(summary, "The scheme's charts", lambda: parts(own(study, tables))),
        "devices": parts([device_chart(audit.time, totals)]),
        "homes": homes_view(study, tables, totals, worst),
        "inputs": parts(input_charts(tables)),
    }


def _checks(study: Study, summary: Mapping[str, Any], loading: float) -> list[tuple[str, ...]]:
    """Each question that a reader asks first: its tone, its name, the answer and the evidence."""

    def check(
        name: str, fault: Any, tone: str, bad: str, good: str, detail: str
    ) -> tuple[str, ...]:
        return (tone, name, bad, detail) if fault else ("good", name, good, detail)

    broken, span = summary["voltage_violations"], "{v_min_pu:.3f} to {v_max_pu:.3f} pu"
    found = [
        check("Voltage", broken, "bad", count(broken, "violation"), "Held", span.format(**summary))
    ]
    if np.isnan(loading):
        found.append(("none", "Loading", "Not checked", "no branch has a rating"))
    else:
        rated = len({branch for branch, _ in study.feeder.branches})
        which = f"{rated:,} rated branch{'es' * (rated > 1)}"
        over, detail = summary["overloads"], f"at most {loading:.0%}, on {which}"
        found.append(check("Loading", over, "bad", count(over, "overload"), "Held", detail))
    if (past_c := summary["comfort_violation_max_c"]) is None:
        found.append(("none", "Comfort", "Not checked", "the homes did not report it"))
    else:
        homes = summary["homes_past_comfort"]
        detail = f"up to {past_c:.1f} °C past a limit"
        detail = detail if homes else f"within {COMFORT_TOLERANCE_C} °C of the limits"
        found.append(check("Comfort", homes, "mixed", count(homes, "home"), "Kept", detail))
    if owners := int(np.isfinite(study.roster.sizes["ev"]["capacity_kwh"]).sum()):
        short, homes = summary["ev_shortfall_kwh"], summary["homes_ev_short"]
        detail = (
            f"in {homes:,} of {count(owners, 'home')}" if short else f"in {count(owners, 'home')}"
        )
        found.append(
            check("Vehicles", short, "mixed", f"{amount(short)} kWh short", "No shortfall", detail)
        )
    lost = losses_of_supply(summary)
    detail = "; ".join(lost) or "no load was shed"
    return [*found, check("Supply", lost, "mixed", "Cut", "In full", detail)]
