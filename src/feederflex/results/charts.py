"""The charts that the report of every scheme has."""

import numpy as np
import plotly.graph_objects as go

from feederflex.schemes.common.charts import band, colour, figure, line
from feederflex.schemes.common.scheme import Chart, Tables
from feederflex.study import Study

_MOST_DOTS = 5000


def network_charts(study: Study, tables: Tables) -> list[Chart]:
    audit, head, settings = tables("audit"), tables("head"), study.scenario.feeder
    time, flat = audit.time, np.ones(len(audit))
    voltage = [
        *band(time, audit.v_min_pu, audit.v_max_pu, "Lowest to highest", "blue"),
        line(time, settings.v_min_pu * flat, "Limits", "red", dash="dash"),
        line(time, settings.v_max_pu * flat, "Limits", "red", dash="dash").update(showlegend=False),
    ]
    caption = (
        f"The range over all {len(study.feeder.points):,} watched points, in the AC power flow."
    )
    charts = [Chart("Voltage", caption, figure(voltage, "pu"))]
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


def _prediction(study: Study, tables: Tables, steps: int) -> Chart:
    shown = np.unique(np.linspace(0, steps - 1, 48).round().astype(int)).tolist()
    columns = ["point", "v_pu", "v_predicted_pu"]
    rows = tables("voltages", columns, [("step", "in", shown)]).dropna()
    error = (rows.v_predicted_pu - rows.v_pu).abs()
    if len(rows) > _MOST_DOTS:  # An even sample, and the worst.
        stride = len(rows) // _MOST_DOTS + 1
        rows = rows[(np.arange(len(rows)) % stride == 0) | (error >= error.nlargest(100).min())]
    ends = [rows.v_pu.min(), rows.v_pu.max()]
    dots = go.Scatter(
        x=rows.v_pu.to_numpy(np.float32),
        y=rows.v_predicted_pu.to_numpy(np.float32),
        mode="markers",
        name="A point in a step",
        marker={"size": 4, "color": colour("blue", 0.35)},
    )
    exact = go.Scatter(x=ends, y=ends, mode="lines", name="No error", line_color=colour("grey"))
    return Chart(
        "Predicted against AC voltage",
        f"What the {study.scenario.feeder.linear_model} model said of each dispatch, before any AC"
        " correction. A dot above the line is a voltage that it put too high.",
        figure([dots, exact], "Predicted, pu", "AC, pu", hovermode="closest", height=440),
    )
