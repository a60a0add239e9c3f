"""Several schemes on the same homes and day: one verdict, one table and overlaid plots."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from feederflex.errors import InputError
from feederflex.results.charts import limit_lines
from feederflex.results.csv_files import refuse_foreign_csv, write_csv
from feederflex.results.read import read_table
from feederflex.results.render import parts, table, write_page
from feederflex.results.report import describe, feeder_name, scenario_shown
from feederflex.results.summary import breaches, concerns, count, listed, tone
from feederflex.results.views import home_totals
from feederflex.schemes import schemes
from feederflex.schemes.common.charts import figure, line
from feederflex.schemes.common.scheme import Chart
from feederflex.study import Study

REPORT, CSV = "report.html", "comparison.csv"
_MARK = b'content="feederflex compare"'
_NOTICEABLE_C = 0.2
_STYLES = [("blue", "solid"), ("orange", "solid"), ("green", "solid"), ("purple", "solid")]
_STYLES += [("sky", "dash"), ("grey", "dash")]


@dataclass(frozen=True)
class Measure:
    key: str
    label: str
    digits: int = 0
    fault: str = ""
    """The tone of a value that is not zero."""
    always: bool = True
    """Whether it is shown when it is zero for every scheme."""


MEASURES = (
    Measure("voltage_violations", "Voltage violations", fault="bad"),
    Measure("overloads", "Overloads", fault="bad"),
    Measure("v_min_pu", "Lowest voltage, pu", 4),
    Measure("v_max_pu", "Highest voltage, pu", 4),
    Measure("peak_kw", "Peak, kW"),
    Measure("peak_export_kw", "Highest export, kW", always=False),
    Measure("losses_kwh", "Losses, kWh", 1),
    Measure("pv_curtailed_kwh", "PV curtailed, kWh", 1),
    Measure("energy_kwh", "Net energy, kWh"),
    Measure("stored_kwh", "Added to storage, kWh"),
    Measure("unserved_kwh", "Load shed, kWh", 2, "mixed", always=False),
    Measure("uncleared_kwh", "Bids not cleared, kWh", 2, "mixed", always=False),
    Measure("forgone_kwh", "Flexible load cut, kWh", 1, always=False),
    Measure("injected_kwh", "Injected, kWh", 1, always=False),
    Measure("cost", "Cost of energy", 2),
    Measure("adjusted_cost", "Like-for-like cost", 2),
    Measure("homes_past_comfort", "Homes past comfort", fault="mixed"),
    Measure("comfort_violation_max_c", "Worst past comfort, °C", 2),
    Measure("discomfort_mean_c", "Mean off set point, °C", 2),
    Measure("indoor_change_c", "Rooms warmer at the end, °C", 2),
    Measure("ev_shortfall_kwh", "Vehicles short, kWh", 2, "mixed"),
    Measure("wall_seconds", "Run time, s", 1),
)
_COLUMNS = ["scheme", "status", "clean", *(measure.key for measure in MEASURES), "cause"]


@dataclass(frozen=True)
class Outcome:
    """A scheme's run. One that failed has a cause, and no summary: part of a day is no match."""

    study: Study
    summary: Mapping[str, Any] | None = None
    cause: str | None = None

    @property
    def scheme(self) -> str:
        return self.study.scenario.scheme

    @property
    def tone(self) -> str:
        return tone(self.summary) if self.summary else "bad"

    def value(self, key: str) -> Any:
        if not self.summary:
            return None
        return self.summary[key] if key in self.summary else self.summary["details"].get(key) or 0


def refuse_foreign_files(out: Path) -> None:
    if out.is_file():
        raise InputError(f"{out} is a file; a comparison needs a folder")
    if (out / REPORT).exists():
        with (out / REPORT).open("rb") as page:
            if _MARK not in page.read(1000):
                raise InputError(
                    f"{out} has a {REPORT} that is not a comparison's, and this would overwrite"
                    " it; give --out a folder of its own"
                )
    refuse_foreign_csv(out / CSV, _COLUMNS)


def measures(outcomes: Sequence[Outcome]) -> list[tuple[str, list[tuple[str, str]]]]:
    """The table that people read: a label, then the text and the tone of each scheme's cell."""
    words = {"good": "clean", "mixed": "not clean", "bad": "violations"}
    rows = [("Result", [(words[o.tone] if o.summary else "failed", o.tone) for o in outcomes])]
    for measure in MEASURES:
        values = [outcome.value(measure.key) for outcome in outcomes]
        shown = [None if value is None else round(value, measure.digits) for value in values]
        if measure.always or any(shown):
            texts = ["-" if value is None else f"{value:z,.{measure.digits}f}" for value in shown]
            tones = [measure.fault if value else "" for value in shown]
            rows.append((measure.label, list(zip(texts, tones, strict=True))))
    return rows


def verdict(outcomes: Sequence[Outcome]) -> list[str]:
    """Only a clean result can be named the best."""
    clean = [outcome for outcome in outcomes if outcome.tone == "good"]
    names = listed([outcome.scheme for outcome in clean]) if clean else "no scheme"
    words = [
        f"Of {count(len(outcomes), 'scheme')}, {names} held the feeder's limits and served every"
        " home in full."
    ]
    for outcome in outcomes:
        if (summary := outcome.summary) is None:
            words.append(f"{outcome.scheme} did not finish: {outcome.cause}")
        elif outcome.tone == "bad":
            lost = f" Besides, {listed(concerns(summary))}." if concerns(summary) else ""
            words.append(f"{outcome.scheme} broke the limits, with {breaches(summary)}.{lost}")
        elif outcome.tone == "mixed":
            words.append(f"{outcome.scheme} held the limits, but {listed(concerns(summary))}.")
    base = next((o for o in outcomes if o.scheme == "baseline" and o.summary), None)
    for key, label, form in (
        ("adjusted_cost", "like-for-like cost", "{:z,.2f}"),
        ("peak_kw", "peak", "{:z,.0f} kW"),
    ):
        if not clean or (len(clean) == 1 and base in (None, clean[0])):
            break
        first = min(clean, key=lambda outcome: outcome.value(key))
        value = form.format(first.value(key))
        if base and base is not first:
            value += f", against {form.format(base.value(key))} for baseline"
        words.append(
            f"Among the clean results, {first.scheme} had the lowest {label}: {value}."
            if len(clean) > 1
            else f"The {label} of {first.scheme} was {value}."
        )
    rooms = {o.scheme: c for o in outcomes if (c := o.value("indoor_change_c")) is not None}
    if rooms and (apart_c := max(rooms.values()) - min(rooms.values())) > _NOTICEABLE_C:
        warmest, coolest = (pick(rooms, key=rooms.__getitem__) for pick in (max, min))
        words.append(
            f"Rooms ended {apart_c:.1f} °C warmer under {warmest} than under {coolest}. No cost"
            " counts the heating or cooling that is left to do."
        )
    serving = [o.scheme for o in outcomes if o.value("tracking_error_max_kw") is not None]
    if serving and outcomes[0].study.scenario.grid.request != "nominal":
        words.append(
            f"The cost and the peak of {listed(serving)} follow from the grid's requests. Set"
            ' grid.request = "nominal" to compare without them.'
        )
    return words


def write_comparison(outcomes: Sequence[Outcome], out: Path) -> None:
    """Each finished scheme's results are in `out/<scheme>`."""
    rows = pd.DataFrame(
        [
            [o.scheme, "complete" if o.summary else "failed", o.tone == "good"]
            + [o.value(measure.key) for measure in MEASURES]
            + [o.cause]
            for o in outcomes
        ],
        columns=_COLUMNS,
        dtype=object,
    )
    write_csv(out / CSV, [rows])
    study, tones = outcomes[0].study, {outcome.tone for outcome in outcomes}
    finished = [outcome for outcome in outcomes if outcome.summary]
    write_page(
        out / REPORT,
        "compare.html",
        title=f"{count(len(outcomes), 'scheme')} on {feeder_name(study)}",
        about=f"Each ran on the same {describe(study)}",
        verdict=verdict(outcomes),
        tone="good" if tones == {"good"} else "bad" if tones == {"bad"} else "",
        schemes=[
            {
                "name": o.scheme,
                "summary": schemes()[o.scheme].summary,
                "link": o.summary and f"{quote(o.scheme)}/{REPORT}",
            }
            for o in outcomes
        ],
        measures=measures(outcomes),
        csv=table(rows, "comparison"),
        charts=parts(_charts(finished, out)) if finished else [],
        scenario=re.sub(r"^scheme = .*\n", "", scenario_shown(study), count=1),
    )


def _charts(outcomes: Sequence[Outcome], out: Path) -> list[Chart]:
    hues, runs = iter(_STYLES * len(outcomes)), []
    for outcome in outcomes:
        tables = partial(read_table, out / outcome.scheme)
        steps = tables("audit").join(tables("head", ["p_kw", "losses_kw"]))
        steps = steps.join(home_totals(outcome.study, tables, len(steps))[0].pv_curtailed_kw)
        steps["cost"] = (steps.p_kw * tables("inputs").price_per_kwh).cumsum()
        style = ("black", "dot") if outcome.scheme == "baseline" else next(hues)
        runs.append((outcome.scheme, steps, style))
    scenario, time = outcomes[0].study.scenario, runs[0][1].time
    low, high = scenario.feeder.v_min_pu, scenario.feeder.v_max_pu

    def chart(
        title: str, caption: str, unit: str, value: Callable[[Any], Any], *limit: float
    ) -> list[Chart]:
        if all(value(steps).isna().all() for _, steps, _ in runs):
            return []
        traces = [line(time, value(steps), name, *style) for name, steps, style in runs]
        drawn = figure([*traces, *limit_lines(time, "Limit", *limit)], unit, showlegend=True)
        return [Chart(title, caption, drawn.update_layout(height=290))]

    anywhere, hours = "Anywhere on the feeder, in the AC power flow.", scenario.time.step_hours
    return [
        *chart("Power at the feeder head", "Export is negative.", "kW", lambda s: s.p_kw),
        *chart("Highest voltage", anywhere, "pu", lambda s: s.v_max_pu, high),
        *chart("Lowest voltage", anywhere, "pu", lambda s: s.v_min_pu, low),
        *chart("Most loaded branch", anywhere, "% of rating", lambda s: 100 * s.loading_max, 100),
        *chart(
            "Violations",
            "Points outside their limits, and overloaded branches.",
            "in each step",
            lambda s: s.voltage_violations + s.overloads,
        ),
        *chart("Losses", "In lines and transformers.", "kW", lambda s: s.losses_kw),
        *chart(
            "Cost of energy",
            "Summed from the start, before stored energy is counted.",
            "cost",
            lambda s: s.cost * hours,
        ),
        *chart("PV curtailed", "Over all homes.", "kW", lambda s: s.pv_curtailed_kw),
        *chart(
            "Comfort",
            "The furthest that any room or hot-water tank went past its limits.",
            "°C",
            lambda s: s.comfort_violation_max_c,
        ),
    ]
