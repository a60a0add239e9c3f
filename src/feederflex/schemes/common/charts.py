"""The few kinds of plot that reports are made of, in one style."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from feederflex.schemes.common.scheme import Tables
from feederflex.study import Study

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = {
    "blue": (0, 114, 178),
    "orange": (230, 159, 0),
    "green": (0, 158, 115),
    "red": (213, 94, 0),
    "purple": (204, 121, 167),
    "sky": (86, 180, 233),
    "grey": (130, 130, 130),
    "black": (25, 25, 25),
}
_MOST_HOME_VALUES = 6000


def colour(name: str, opacity: float = 1.0) -> str:
    return f"rgba{(*COLOURS[name], opacity)}"


def line(x: Any, y: Any, name: str, hue: str, dash: str = "solid") -> Any:
    """A value that holds for each step."""
    style = {"color": colour(hue), "dash": dash, "width": 1.8, "shape": "hv"}
    mode = "lines" if len(x) > 1 else "markers"
    return go.Scatter(x=x, y=np.asarray(y, np.float32), name=name, mode=mode, line=style)


def band(x: Any, low: Any, high: Any, name: str, hue: str) -> list[Any]:
    edge = {"line": {"width": 0.6}, "legendgroup": name}
    return [
        line(x, low, name, hue).update(showlegend=False, **edge),
        line(x, high, name, hue).update(fill="tonexty", fillcolor=colour(hue, 0.22), **edge),
    ]


def figure(traces: Sequence[Any], y_title: str, x_title: str | None = None, **layout: Any) -> Any:
    axis = {"gridcolor": "#e8e8e8", "zerolinecolor": "#c8c8c8", "automargin": True}
    style = go.Layout(
        template="none",
        height=330,
        margin={"l": 60, "r": 30, "t": 40, "b": 40},
        font={"family": "system-ui, sans-serif", "size": 13},
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        hovermode="x unified",
        xaxis=axis | {"title": x_title},
        yaxis=axis | {"title": y_title},
    )
    return go.Figure(list(traces), style).update_layout(**layout)


def per_home_figure(
    study: Study, tables: Tables, traces: Callable[[Any], list[Any]], y_title: str, **layout: Any
) -> Any:
    """A figure with a picker. `traces` draws one home's rows of the `homes` table.

    A large study shows an even sample of its homes. The page makes the picker from `layout.meta`.
    """
    roster = study.roster
    count = min(len(roster), max(_MOST_HOME_VALUES // study.scenario.time.steps, 2))
    shown = np.linspace(len(roster) - 1, 0, count).round().astype(int)[::-1]
    rows = tables("homes", filters=[("home", "in", [roster.names[home] for home in shown])])
    by_home = dict(list(rows.groupby("home")))
    choices = {
        f"{roster.names[home]} at {roster.points[home]}": traces(by_home[roster.names[home]])
        for home in shown
    }
    drawn = choice_figure(choices, "Home", y_title, **layout)
    if count < len(roster):
        drawn.layout.meta |= {"note": f"An even sample: {count:,} of {len(roster):,} homes."}
    return drawn


def choice_figure(
    choices: dict[str, list[Any]], label: str, y_title: str, slider: bool = False, **layout: Any
) -> Any:
    """A figure that shows one of `choices`, which differ in their traces' `y` alone."""
    values = [[np.round(np.asarray(t.y, float), 4).tolist() for t in c] for c in choices.values()]
    meta = {"label": label, "names": list(choices), "y": values, "slider": slider}
    return figure(next(iter(choices.values())), y_title, meta=meta, **layout)
