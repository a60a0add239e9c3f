"""What a reserve study adds to the summary and the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from feederflex.schemes.common.charts import band, colour, figure, line
from feederflex.schemes.common.scheme import Chart, Tables
from feederflex.schemes.reserve.settings import Reserve
from feederflex.study import Study

_PROBLEMS = {
    "maximal": ("Maximal interval", "green"),
    "narrowed": ("Narrowed for the network", "sky"),
    "economic": ("Reserve over the horizon", "blue"),
    "offer": ("Offered steps", "orange"),
    "dispatch": ("Dispatch", "purple"),
}


def details(study: Study, tables: Tables) -> dict[str, Any]:
    head, rewards, hours = tables("head"), tables("rewards"), study.scenario.time.step_hours
    offered, rounds = head.p_max_kw - head.p_min_kw, tables("rounds")
    widest = head.p_maximal_max_kw - head.p_maximal_min_kw
    counts = rounds.groupby(["problem", "step"]).size().groupby("problem").mean()
    return {
        "method": study.settings(Reserve).method,
        "flexibility_kwh": widest.sum(min_count=1) * hours,
        "offered_kwh": offered.sum() * hours,
        "interval_mean_kw": offered.mean(),
        "reward": (rewards.reward_up + rewards.reward_down).sum(),
        "device_cost": tables("homes", ["device_cost"]).device_cost.sum(),
        "rounds_mean": counts.to_dict(),
    }


def findings(details: Mapping[str, Any]) -> list[str]:
    words = [
        f"The feeder offered an interval of {details['interval_mean_kw']:,.0f} kW on average, and"
        f" earned {details['reward']:,.2f} for it."
    ]
    if details["flexibility_kwh"] is not None:
        words.append(f"Its maximal flexibility was {details['flexibility_kwh']:,.0f} kWh.")
    return words


def charts(study: Study, tables: Tables) -> list[Chart]:
    head, found = tables("head"), []
    if head.p_maximal_min_kw.notna().any():
        low, high = head.p_maximal_min_kw, head.p_maximal_max_kw
        area_kwh = (high - low).sum() * study.scenario.time.step_hours
        caption = (
            "Any trajectory inside it can be delivered, from the states and the tap positions at"
            f" the start of the day. Its area is {area_kwh:,.0f} kWh."
        )
        traces = band(head.time, low, high, "Maximal interval", "green")
        found.append(Chart("The day's maximal interval", caption, figure(traces, "kW")))
    return [*found, _offered(study, head), _money(study, tables), _work(tables)]


def _offered(study: Study, head: Any) -> Chart:
    phases = {"_1": "blue", "_2": "green", "_3": "purple"}
    traces = []
    for end, hue in (phases if study.scenario.grid.per_phase else {"": "blue"}).items():
        name = f"Offered on phase {end[1:]}" if end else "Offered"
        traces += band(head.time, head[f"p_min_kw{end}"], head[f"p_max_kw{end}"], name, hue)
        for trace in (
            line(head.time, head[f"p_nominal_kw{end}"], "Economic base", "red", dash="dot"),
            line(head.time, head[f"p_kw{end}"], "Delivered in AC", "black"),
        ):
            traces.append(trace.update(legendgroup=trace.name, showlegend=end in ("", "_3")))
    caption = (
        "Each offer is made afresh from the measured states, so it can be wider than the day's"
        " maximal interval. The rewards are paid on the room above and below the base."
    )
    return Chart("The offered interval and its base", caption, figure(traces, "kW"))


def _money(study: Study, tables: Tables) -> Chart:
    head, rewards = tables("head"), tables("rewards")
    energy = head.p_kw * tables("inputs").price_per_kwh * study.scenario.time.step_hours
    devices = tables("homes", ["step", "device_cost"]).groupby("step").device_cost.sum()
    reward = rewards.reward_up + rewards.reward_down
    traces = [
        line(head.time, energy, "Energy bought", "blue"),
        line(head.time, devices, "Wear, discomfort and curtailment", "orange"),
        line(head.time, reward, "Reward for reserve", "green"),
    ]
    caption = (
        f"Energy at the head cost {energy.sum():,.2f} in all and the devices {devices.sum():,.2f}."
        f" Reserve earned {reward.sum():,.2f}."
    )
    return Chart("Cost and reward", caption, figure(traces, "For the step"))


def _work(tables: Tables) -> Chart:
    """The distributed rounds of the first step, or else its passes."""
    rows = tables("rounds", filters=[("step", "==", 0)])
    if len(rows):
        rows["value"] = rows[["primal_residual", "dual_residual"]].max(axis=1)
        titles = "Residual", "Round"
        caption = (
            "The larger of the two residuals in each round of the first step. It rises again when"
            " the AC flow adds or corrects a network row."
        )
    else:
        rows = tables("passes", filters=[("step", "==", 0)])
        rows["value"] = rows.excess.clip(lower=0)
        titles = "Tolerances past a limit", "Pass"
        caption = (
            "Each pass of the first step solves, checks the plan, and adds or corrects network"
            " rows. A tolerance is 0.0005 pu, or 1% of a rating."
        )
    traces = [
        go.Scatter(
            x=np.arange(len(own)) + 1,
            y=own.value.to_numpy(np.float32),
            name=name,
            mode="lines+markers" if len(own) < 60 else "lines",
            line_color=colour(hue),
        )
        for problem, (name, hue) in _PROBLEMS.items()
        if len(own := rows[rows.problem == problem])
    ]
    scale = "log" if titles[1] == "Round" else "linear"
    return Chart("Convergence", caption, figure(traces, *titles, yaxis_type=scale))
