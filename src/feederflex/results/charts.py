"""The charts over time that the report of every scheme has."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederflex.results.read import by_steps
from feederflex.results.views import device_styles
from feederflex.schemes.common.charts import band, colour, figure, line
from feederflex.schemes.common.scheme import Chart, Tables
from feederflex.study import Study

_MOST_DOTS = 4000
_WORST_DOTS = 100


def limit_lines(time: pd.Series, name: str, *levels: float) -> list[Any]:
    return [
        line(time, np.full(len(time), level), name, "red", "dash").update(
            showlegend=not number, legendgroup=name, hoverinfo="skip"
        )
        for number, level in enumerate(levels)
    ]


def network_charts(study: Study, tables: Tables) -> list[Chart]:
    audit, head, settings = tables("audit"), tables("head"), study.scenario.feeder
    time = audit.time
    voltage = [
        *band(time, audit.v_min_pu, audit.v_max_pu, "Lowest to highest", "blue"),
        *limit_lines(time, "Limits", settings.v_min_pu, settings.v_max_pu),
    ]
    caption = (
        f"The range over all {len(study.feeder.points):,} watched points, in the AC power flow."
    )
    charts = [Chart("Voltage", caption, figure(voltage, "pu"))]
    if audit.loading_max.notna().any():
        loading = [line(time, 100 * audit.loading_max, "Most loaded branch", "blue")]
        drawn = figure([*loading, *limit_lines(time, "Rating", 100)], "% of rating", height=280)
        caption = "The highest current in any rated line or transformer, against its rating."
        charts.append(Chart("Branch loading", caption, drawn.update_yaxes(rangemode="tozero")))
    for power, unit, title in (("p", "kw", "Real"), ("q", "kvar", "Reactive")):
        low, high, asked = (head[f"{power}_{kind}_{unit}"] for kind in ("min", "max", "request"))
        traces = band(time, low, high, "Offered to the grid", "blue") if low.notna().any() else []
        traces.append(line(time, head[f"{power}_{unit}"], "Delivered in AC", "black"))
        if asked.notna().any():
            traces.append(line(time, asked, "Requested", "orange", dash="dot"))
        if power == "p" or len(traces) > 1:
            caption = "Drawn from the transmission grid, losses included. Export is negative."
            label = "kW" if power == "p" else "kvar"
            charts.append(
                Chart(f"{title} power at the feeder head", caption, figure(traces, label))
            )
    if audit.model_error_max_pu.notna().any():
        charts.append(_prediction(study, tables, len(audit)))
    return charts


def device_chart(time: pd.Series, totals: pd.DataFrame) -> Chart:
    styles = device_styles()
    traces = [
        line(time, totals[name], label, hue)
        for name, (label, hue) in styles.items()
        if totals[name].abs().max() > 1e-6
    ]
    if totals.pv_curtailed_kw.max() > 1e-3:
        traces.append(line(time, totals.pv_curtailed_kw, "PV curtailed", "orange", "dot"))
    caption = "The total over all homes. Generation and discharge are negative."
    return Chart("Power by device", caption, figure(traces, "kW", showlegend=True))


def input_charts(tables: Tables) -> list[Chart]:
    inputs = tables("inputs")

    def pair(*sides: tuple[str, str, str, str]) -> Any:
        left, right = (line(inputs.time, inputs[key], name, hue) for key, name, hue, _ in sides)
        axis = {"overlaying": "y", "side": "right", "showgrid": False, "zeroline": False}
        axis |= {
            "title": sides[1][3],
            "automargin": True,
            "rangemode": "tozero",
            "tickmode": "auto",
        }
        return figure([left, right.update(yaxis="y2")], sides[0][3], yaxis2=axis, height=280)

    weather = pair(
        ("outdoor_c", "Outdoor temperature", "blue", "°C"),
        ("ghi_w_m2", "Sunshine (right)", "orange", "W/m²"),
    )
    money = pair(
        ("price_per_kwh", "Price", "green", "per kWh"),
        ("base_load_kw", "Uncontrolled load (right)", "grey", "kW"),
    )
    return [
        Chart("Weather", "Sunshine is the global irradiance on level ground.", weather),
        Chart(
            "Price and load",
            "The price of energy, and the mean dwelling's load that no scheme controls.",
            money.update_yaxes(rangemode="tozero"),
        ),
    ]


def _prediction(study: Study, tables: Tables, steps: int) -> Chart:
    """A random sample of the points and steps, and the worst of them."""
    points, luck = len(study.feeder.points), np.random.default_rng(0)
    some, worst = [], np.empty((0, 2))
    for _, rows in by_steps(tables, "voltages", ["v_pu", "v_predicted_pu"], steps, points):
        pairs = np.column_stack([values.ravel() for values in rows.values()])
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        drawn = luck.random(len(pairs)) < _MOST_DOTS / (points * steps)
        some.append(pairs[drawn])
        worst = np.vstack([worst, pairs[~drawn]])
        worst = worst[np.argsort(np.abs(worst[:, 0] - worst[:, 1]))[-_WORST_DOTS:]]
    actual, predicted = np.vstack([*some, worst]).T
    ends = [actual.min(), actual.max()]
    dots = go.Scatter(
        x=actual,
        y=predicted,
        mode="markers",
        name="A point in a step",
        marker={"size": 4, "color": colour("blue", 0.35)},
    )
    exact = go.Scatter(x=ends, y=ends, mode="lines", name="No error", line_color=colour("grey"))
    return Chart(
        "Predicted against AC voltage",
        f"What the {study.scenario.feeder.linear_model} model said of each dispatch, before any AC"
        " correction. A dot above the line is a voltage that it put too high.",
        figure([dots, exact], "Predicted, pu", "AC, pu", hovermode="closest", height=400),
    )
