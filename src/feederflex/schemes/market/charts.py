"""The market's part of the report: Faqiry's Figs. 5 to 8 and Table 6, and the settlement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederflex.grid.points import legs, terminals
from feederflex.schemes.common.charts import (
    band,
    choice_figure,
    colour,
    figure,
    line,
    per_home_figure,
)
from feederflex.schemes.common.scheme import Chart, Tables
from feederflex.schemes.market.clearing import COMPONENTS
from feederflex.schemes.market.outcome import settlement
from feederflex.schemes.market.settings import Market
from feederflex.study import Study

_MOST_STEPS, _MOST_POINTS, _MOST_BRANCHES, _MOST_BUSES = 12, 80, 18, 5
_HUES = dict(zip(COMPONENTS, ("grey", "sky", "orange", "red", "green"), strict=True))
_STATES = (
    ("indoor_c", "Indoors", "sky", "y2"),
    ("tank_c", "Tank", "red", "y3"),
    ("battery_kwh", "Battery", "green", "y4"),
    ("ev_kwh", "Vehicle", "purple", "y4"),
)
_GRID = {"gridcolor": "#e8e8e8", "zerolinecolor": "#c8c8c8", "automargin": True}


def charts(study: Study, tables: Tables) -> list[Chart]:
    clearing = tables("clearing")
    steps = _shown_steps(study, tables, clearing)
    chosen = [("step", "in", list(steps))]
    before = tables("before", filters=chosen).set_index(["kind", "step", "name"]).value
    found = [_prices(tables, steps, len(clearing))]
    if study.feeder.branches:
        found.append(_loading(study, tables("branches", filters=chosen), before, steps))
    found += [
        _voltage(study, tables("voltages", filters=chosen), before, steps),
        _flexibility(tables("nodes", filters=chosen), tables("head", filters=chosen), steps),
    ]
    if clearing[["unserved_kw", "uncleared_kw", "generation_kw"]].to_numpy().any():
        found.append(_last_resorts(clearing))
    return [*found, _one_home(study, tables), _settlement(study, tables)]


def _shown_steps(study: Study, tables: Tables, clearing: pd.DataFrame) -> dict[int, str]:
    """The label of each step that is drawn. Those in which limits cost most are preferred."""
    stress = tables("binding", ["step", "dual"]).groupby("step").dual.sum()
    stress = stress.reindex(clearing.step, fill_value=0)
    steps = sorted(stress.sort_values(ascending=False, kind="stable").index[:_MOST_STEPS])
    time = study.scenario.time
    clock = "%d %b %H:%M" if time.steps * time.step_hours > 24 else "%H:%M"
    return {int(step): f"{time.at(int(step)):{clock}}" for step in steps}


def _prices(tables: Tables, steps: dict[int, str], total_steps: int) -> Chart:
    rows = tables("prices", filters=[("step", "in", list(steps))])
    phases = _by_phase(rows.groupby("point", sort=False).total.max())
    prices = rows.set_index(["step", "kind", "stage", "point"]).sort_index()
    panels = [(phase, stage) for phase in phases for stage in (1, 2)]

    def traces(step: int, kind: str) -> list[Any]:
        return [
            go.Bar(
                x=phases[phase],
                y=prices.loc[step, kind, stage][name].reindex(phases[phase]).to_numpy(),
                name=name.capitalize(),
                marker={"color": colour(hue), "line": {"width": 0}},
                legendgroup=name,
                showlegend=not number,
                **_on_panel(number),
            )
            for number, (phase, stage) in enumerate(panels)
            for name, hue in _HUES.items()
        ]

    choices = {
        f"{label}, {power} power": traces(step, kind)
        for kind, power in (("p", "real"), ("q", "reactive"))
        for step, label in steps.items()
    }
    titles = [f"Phase {phase}, stage {('one', 'two')[stage - 1]}" for phase, stage in panels]
    drawn = choice_figure(choices, "Step", "", barmode="relative", bargap=0.1)
    _arrange(drawn, titles, columns=2, y_title="per kWh or kvarh")
    caption = (
        "What one more kWh, or kvarh, costs at each point. Stage one prices the limits before homes"
        " answer. Stage two is what is paid: relief is the price of keeping the branches that were"
        " congested under a share of their rating. Each stage has its own scale."
    )
    if len(steps) < total_steps:
        caption += (
            f" This and the next charts show the {len(steps)} steps in which limits cost most."
        )
    if sum(map(len, phases.values())) < rows.point.nunique():
        caption += " They show an even sample of the points, with the most extreme ones."
    return Chart("Prices and their components", caption, drawn)


def _loading(study: Study, after: pd.DataFrame, before: pd.Series, steps: dict[int, str]) -> Chart:
    after["name"] = after.branch + "." + after.phase.astype(str)
    after["loading"] = after.current_a / after.limit_a
    both = _before_and_after(before, "loading", after.set_index(["step", "name"]).loading)
    worst = both.max(axis=1).groupby("name", sort=False).max()
    names = list(worst.index[worst.index.isin(worst.nlargest(_MOST_BRANCHES).index)])
    kappa = study.settings(Market).kappa

    def traces(step: int) -> list[Any]:
        shown = 100 * both.loc[step].loc[names]
        return [
            go.Bar(x=names, y=shown.before, name="Before", marker_color=colour("grey")),
            go.Bar(x=names, y=shown.after, name="After", marker_color=colour("blue")),
            _level(names, 100, "Rating", "red"),
            _level(names, 100 * kappa, f"Relief aims at {kappa:.0%}", "green"),
        ]

    choices = {label: traces(step) for step, label in steps.items()}
    caption = (
        "The most loaded branches and phases, in AC. Before is with every home drawing what it"
        " prefers at the price of energy and loss, and the DSO doing nothing."
    )
    drawn = choice_figure(choices, "Step", "% of rating", height=360)
    return Chart("Line loading, before and after", caption, drawn.update_xaxes(type="category"))


def _voltage(study: Study, after: pd.DataFrame, before: pd.Series, steps: dict[int, str]) -> Chart:
    after = after.rename(columns={"point": "name"}).set_index(["step", "name"])
    both, limits = _before_and_after(before, "v_pu", after.v_pu), study.scenario.feeder
    phases = _by_phase((both - 1).abs().max(axis=1).groupby("name", sort=False).max())

    def traces(step: int) -> list[Any]:
        found = []
        for number, points in enumerate(phases.values()):
            shown = both.loc[step].loc[points]
            own = [
                go.Scatter(x=points, y=shown[when], name=when.capitalize(), mode="markers")
                for when in ("before", "after")
            ]
            own[0].update(marker={"color": colour("grey"), "symbol": "circle-open", "size": 6})
            own[1].update(marker={"color": colour("blue"), "size": 5})
            own += [_level(points, v, "Limits", "red") for v in (limits.v_min_pu, limits.v_max_pu)]
            found += [
                trace.update(
                    showlegend=not number and k < 3, legendgroup=trace.name, **_on_panel(number)
                )
                for k, trace in enumerate(own)
            ]
        return found

    drawn = choice_figure({label: traces(step) for step, label in steps.items()}, "Step", "")
    _arrange(drawn, [f"Phase {phase}" for phase in phases], columns=1, y_title="pu")
    caption = "At each point in AC, before the market acts and after."
    return Chart("Voltage, before and after", caption, drawn)


def _flexibility(nodes: pd.DataFrame, head: pd.DataFrame, steps: dict[int, str]) -> Chart:
    nodes["given_kw"] = nodes.p_preferred_kw - nodes.p_dispatch_kw
    nodes["point"] = nodes.point.map(legs)
    nodes["given_kw"] /= nodes.point.map(len)
    nodes = nodes.explode("point", ignore_index=True)
    nodes["bus"], nodes["phase"] = nodes.point.map(lambda p: terminals(p)[0]), _phases(nodes.point)
    sizes = nodes.given_kw.abs().groupby(nodes.bus, sort=False).sum()
    buses = sizes.index[sizes.index.isin(sizes.nlargest(_MOST_BUSES).index)]
    columns = {bus: f"Bus {bus}, kW" for bus in buses}
    nodes["column"] = nodes.bus.map(columns).fillna("Other buses, kW")
    names = [*columns.values(), *["Other buses, kW"] * (len(sizes) > len(buses))]
    rows, head = [], head.set_index("step")
    for step, of_step in nodes.groupby("step"):
        for phase, own in [*of_step.groupby("phase"), ("All", of_step)]:
            given = own.groupby("column").given_kw.sum().reindex(names, fill_value=0.0)
            avoided = "loss_avoided_kw" if phase == "All" else f"loss_avoided_kw_{phase}"
            values = {**given, "Total, kW": given.sum()}
            values["Loss avoided, kW"] = head.loc[step].get(avoided, np.nan)
            rounded = {name: round(float(kw), 1) + 0.0 for name, kw in values.items()}
            rows.append({"Step": steps[step], "Phase": phase} | rounded)
    caption = (
        "How much less than they preferred the homes were told to draw: negative is more. The loss"
        " avoided is in AC, and counts any shedding and generation too."
    )
    return Chart("Flexibility used and loss avoided", caption, pd.DataFrame(rows))


def _last_resorts(clearing: pd.DataFrame) -> Chart:
    traces = [
        line(clearing.time, clearing.unserved_kw, "Load shed", "red"),
        line(clearing.time, clearing.uncleared_kw, "Bids that did not clear", "orange"),
        line(clearing.time, clearing.generation_kw, "Generators", "green"),
    ]
    caption = "What the DSO took off the feeder, and what it had generators give."
    return Chart("Load taken off, and generation", caption, figure(traces, "kW", height=280))


def _one_home(study: Study, tables: Tables) -> Chart:
    first = tables("homes", [key for key, *_ in _STATES], [("step", "==", 0)])
    states = [state for state in _STATES if first[state[0]].notna().any()]
    panels = list(dict.fromkeys(axis for *_, axis in states))

    def traces(home: Any) -> list[Any]:
        ends = home.time + pd.Timedelta(minutes=study.scenario.time.step_minutes)
        return [
            *band(home.time, home.p_offer_min_kw, home.p_offer_max_kw, "Range", "blue"),
            line(home.time, home.p_max_kw, "Cap", "orange"),
            line(home.time, home.p_kw, "Drawn", "black", dash="dot"),
            *(
                line(ends, home[key], name, hue).update(
                    yaxis=f"y{panels.index(axis) + 2}", line_shape="linear"
                )
                for key, name, hue, axis in states
            ),
        ]

    drawn = per_home_figure(study, tables, traces, "kW", height=280 + 120 * len(panels))
    share = 120 / (200 + 120 * len(panels))
    drawn.update_layout(yaxis_domain=[share * len(panels), 1])
    for number, axis in enumerate(panels):
        bottom = share * (len(panels) - number - 1)
        title = {"y2": "Indoors, °C", "y3": "Tank, °C", "y4": "Stored, kWh"}[axis]
        own = {"domain": [bottom, bottom + 0.82 * share], "title": title}
        drawn.update_layout({f"yaxis{number + 2}": _GRID | own, "xaxis_anchor": f"y{number + 2}"})
    caption = (
        "The demand with which the home answered the upper and the lower price, its share of stage"
        " two's dispatch, what it drew, and its states at the end of each step."
    )
    return Chart("One home's range and states", caption, drawn)


def _settlement(study: Study, tables: Tables) -> Chart:
    money = settlement(study, tables)
    flows = {
        "From homes": money["homes_pay"],
        "From the feeder's other loads": money["other_loads_pay"],
        "To generators": -money["generators_earn"],
        "Upstream": -money["upstream_cost"],
        "Surplus": money["surplus"],
    }
    rows = pd.DataFrame({"Payment": flows.keys(), "Amount": [f"{x:z,.2f}" for x in flows.values()]})
    caption = (
        "What the DSO takes and pays, at stage two's prices and on metered power. Each home's bill"
        " is in summary.json."
    )
    return Chart("Settlement", caption, rows)


def _phases(points: pd.Series) -> pd.Series:
    """A point's first node, or its pair on a feeder whose points are all between phases."""
    first, second = (points.map(lambda point, k=k: terminals(point)[k]) for k in (1, 2))
    if second.between(1, 3).all():
        return first.astype(str) + "-" + second.astype(str)
    return first.clip(upper=3).astype(str)


def _by_phase(extremity: pd.Series) -> dict[str, list[str]]:
    """The points to draw of each phase, in order: an even sample, and the most extreme."""
    found = {}
    for phase, own in extremity.groupby(_phases(extremity.index.to_series())):
        kept = np.linspace(0, len(own) - 1, _MOST_POINTS).round().astype(int)
        found[phase] = list(own.index[np.union1d(kept, np.argsort(own.to_numpy())[-5:])])
    return found


def _before_and_after(before: pd.Series, kind: str, after: pd.Series) -> pd.DataFrame:
    """A step whose uncontrolled flow has no AC solution has no `before`."""
    own = before[before.index.get_level_values("kind") == kind].droplevel("kind")
    return pd.DataFrame({"before": own.reindex(after.index), "after": after})


def _level(x: Sequence[str], y: float, name: str, hue: str) -> Any:
    return line(x, np.full(len(x), y), name, hue, "dash").update(hoverinfo="skip")


def _on_panel(number: int) -> dict[str, str]:
    return {f"{axis}axis": f"{axis}{number + 1 if number else ''}" for axis in "xy"}


def _arrange(drawn: Any, titles: Sequence[str], columns: int, y_title: str) -> None:
    """Lay out a panel for each title, by rows, with one vertical scale in each column."""
    rows = len(titles) // columns
    drawn.update_layout(height=60 + 200 * rows, margin_t=60, legend_y=1 + 0.14 / rows)
    for number, title in enumerate(titles):
        row, column = divmod(number, columns)
        left, top = column * 1.07 / columns, 1 - row / (rows - 0.36)
        x, y = _on_panel(number).values()
        across: dict[str, Any] = {
            "domain": [left, min(left + 1.07 / columns - 0.07, 1)],
            "anchor": y,
        }
        across |= {"type": "category", "showgrid": False, "nticks": 12 // columns}
        up: dict[str, Any] = {"domain": [max(top - 0.64 / (rows - 0.36), 0), top], "anchor": x}
        up |= {
            "title": "" if column else y_title,
        }
        drawn.update_layout(
            {
                f"xaxis{x[1:]}": _GRID | across,
                f"yaxis{y[1:]}": _GRID
                | up
                | {"matches": _on_panel(column)["yaxis"] if row else None},
            }
        )
        place = {"xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        drawn.add_annotation(text=title, x=left, y=top, showarrow=False, **place)
