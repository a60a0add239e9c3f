"""A consensus study's part of the report."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederflex.schemes.common.charts import (
    choice_figure,
    colour,
    figure,
    line,
)
from feederflex.schemes.common.scheme import Chart, Tables
from feederflex.schemes.consensus.groups import grouping
from feederflex.schemes.consensus.outcome import methods
from feederflex.schemes.consensus.settings import AGREED, METHODS, SELFISH, Consensus
from feederflex.study import Study

_HUES = dict(zip(METHODS, ("grey", "orange", "green", "blue"), strict=True))
_GROUP_HUES = ("blue", "orange", "green", "purple", "sky", "red")
_MOST_GROUPS, _MOST_BARS = 20, 150


def charts(study: Study, tables: Tables) -> list[Chart]:
    sums = tables("groups")
    parts = [
        _society(study, tables),
        _comparison(study, tables),
        _groups(study, sums),
        _transformers(study, tables, sums),
        _shares(tables),
        _convergence(tables),
    ]
    return [chart for chart in parts if chart is not None]


def _society(study: Study, tables: Tables) -> Chart:
    plans = dict(list(tables("methods").groupby("method")))
    traces = [
        line(plans[name].time, plans[name].p_kw, name.capitalize(), hue)
        for name, hue in _HUES.items()
        if name in plans
    ]
    drawn = tables("homes", ["time", "p_kw"]).groupby("time").p_kw.sum()
    traces.append(line(drawn.index, drawn, "Drawn", "black", dash="dot"))
    if (cap_kw := study.settings(Consensus).society.cap_kw) is not None:
        traces.append(line(drawn.index, 0 * drawn + cap_kw, "Cap", "red", dash="dash"))
    caption = (
        "The sum of all homes under each method's plan. The hierarchy's plan is the one that is"
        " played, and the dotted line is what the homes then drew."
    )
    return Chart("The society before and after", caption, figure(traces, "kW"))


def _comparison(study: Study, tables: Tables) -> Chart:
    def shown(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    rows = [
        {
            "Method": name.capitalize(),
            "Load factor": shown(plan["load_factor"], ".2f"),
            "Peak, kW": shown(plan["peak_kw"], ",.0f"),
            "Cost": shown(plan["cost"], ",.2f"),
            "Discomfort": shown(plan["discomfort"], ",.2f"),
            "Society's cap": "held" if plan["society_cap_held"] else "broken",
            "Groups over cap": plan["groups_over_cap"],
            "AC limits broken": shown(plan["limits_broken"], ","),
            "Rounds": plan["rounds"],
        }
        for name, plan in methods(study, tables).items()
    ]
    table = pd.DataFrame(rows)
    if study.settings(Consensus).society.cap_kw is None:
        table = table.drop(columns="Society's cap")
    caption = (
        "Load factor, peak and limits are from each plan's AC power flow, at the feeder head. Cost"
        " is the homes' bill at the tariff, and discomfort is in the same money."
    )
    if len(rows) < len(METHODS):
        caption += " Set consensus.compare = true to add the dynamic price and independent groups."
    return Chart("The methods side by side", caption, table)


def _groups(study: Study, sums: pd.DataFrame) -> Chart:
    groups = grouping(study)
    caps = dict(zip(groups.names, groups.cap_kw, strict=True))
    before = sums[sums.method == SELFISH]
    peaks = before.p_kw.abs().groupby(before.group, sort=False).max()
    shown = (peaks / peaks.index.map(caps)).nlargest(_MOST_GROUPS).index
    choices = {}
    for name, rows in sums[sums.group.isin(shown)].groupby("group", sort=False):
        plans = dict(list(rows.groupby("method")))
        time = plans[SELFISH].time
        choices[name] = [
            line(time, plans[method].p_kw, method.capitalize(), hue)
            for method, hue in _HUES.items()
            if method in plans
        ]
        if np.isfinite([caps[group] for group in shown]).all():
            choices[name].append(line(time, np.full(len(time), caps[name]), "Cap", "red", "dash"))
    caption = "The sum of one group's homes under each method's plan."
    if len(shown) < len(caps):
        caption += f" These are the {len(shown)} of {len(caps):,} groups nearest to their caps."
    return Chart("Each group before and after", caption, choice_figure(choices, "Group", "kW"))


def _transformers(study: Study, tables: Tables, sums: pd.DataFrame) -> Chart | None:
    groups = grouping(study)
    before = sums[(sums.method == SELFISH) & sums.loading.notna()]
    if before.empty:
        return None
    worst = before.groupby("group", sort=False).loading.max().nlargest(len(_GROUP_HUES)).index
    traces = []
    for name, hue in zip(sorted(worst), _GROUP_HUES, strict=False):
        own = [f"transformer.{t}" for t in groups.supplies[groups.names.index(name)].transformers]
        rows = tables("branches", filters=[("branch", "in", own)])
        played = (100 * rows.current_a / rows.limit_a).groupby(rows.time).max()
        alone = before[before.group == name]
        faint = line(alone.time, 100 * alone.loading, f"{name} uncoordinated", hue, dash="dot")
        traces += [
            faint.update(showlegend=False, legendgroup=name, line_width=1),
            line(played.index, played, name, hue).update(legendgroup=name),
        ]
    drawn = figure(traces, "% of rating")
    drawn.add_hline(100, line={"color": colour("red"), "dash": "dash", "width": 1})
    caption = (
        "The current in the most loaded groups' transformers, in the AC power flow. Dotted lines"
        " are the uncoordinated plans."
    )
    return Chart("Transformer loading", caption, drawn)


def _shares(tables: Tables) -> Chart | None:
    shares = tables("shares")
    if shares.empty:
        return None
    shares["share"] = 100 * shares.group_share * shares.share_in_group
    caption = (
        "Each home's Shapley share of the society's change of profile: its group's share, times its"
        f" own share in the group. The payments sum to {shares.payment.sum():,.2f}."
    )
    if len(shares) > _MOST_BARS:
        bars: list[Any] = [go.Histogram(x=shares.share, marker_color=colour("blue"), name="Homes")]
        return Chart("Shares of the gain", caption, figure(bars, "Homes", "Share, %"))
    by_group = shares.groupby("group", sort=False)
    bars = [
        go.Bar(
            x=rows.home,
            y=rows.share,
            name=f"{name}: {rows.group_share.iloc[0]:.0%}",
            marker_color=colour(hue),
            customdata=rows.payment,
            hovertemplate="%{y:.2f}%, paid %{customdata:,.2f}",
        )
        for (name, rows), hue in zip(by_group, cycle(_GROUP_HUES), strict=False)
    ]
    legend = by_group.ngroups <= len(_GROUP_HUES)
    return Chart(
        "Shares of the gain", caption, figure(bars, "Share, %", showlegend=legend, xaxis_nticks=16)
    )


def _convergence(tables: Tables) -> Chart:
    rounds = tables("rounds", filters=[("step", "==", 0)])
    traces = []
    for method, rows in rounds.groupby("method", sort=False):
        count, name, hue = np.arange(len(rows)) + 1, method.capitalize(), _HUES[method]
        for kind, dash in (("primal", "solid"), ("dual", "dot")):
            trace = line(count, rows[f"{kind}_residual"], f"{name}, {kind}", hue, dash)
            traces.append(trace.update(line_shape="linear"))
    caption = (
        "The first day's rounds. The primal residual is how far the levels disagree, in kW for each"
        " dwelling, and the dual is how much the plans still move, relative to the price."
    )
    days = tables("days", filters=[("step", "==", 0), ("method", "==", AGREED)])
    if days.ac_checks.max() > 1:
        caption += " A jump is where the AC check set new limits."
    drawn = figure(traces, "Residual", "Round", yaxis_type="log", yaxis_dtick=1)
    return Chart("Convergence", caption, drawn)
