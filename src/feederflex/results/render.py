"""Write a page: one file that opens offline, in which a user's text is only ever text."""

import base64
import html
import math
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from feederflex.results.csv_files import csv_text
from feederflex.schemes.common.charts import COLOURS, colour, figure
from feederflex.schemes.common.scheme import Chart

MOST_ROWS = 1000
_MOST_STEPS_DRAWN = 4000
_PLOTLY = files("plotly") / "package_data" / "plotly.min.js"
# Plotly reads the values of these keys as HTML.
_LABELS = {"name", "x", "y", "text", "hovertext", "customdata", "labels", "ticktext", "title"}
_LABELS |= {"categoryarray"}
_PAGES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "page"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_PAGES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def write_page(file: Path, template: str, **values: Any) -> None:
    """Render a template that extends `base.html`. It shows a `Chart` with `part(chart)`."""
    style = {
        "layout": _figure(figure([], ""))["layout"],
        "colours": {hue: colour(hue) for hue in COLOURS},
    }
    with file.open("w", encoding="utf-8") as target, _PLOTLY.open(encoding="utf-8") as library:
        plotly = iter(lambda: library.read(65_536), "")  # In pieces: whole, it takes 50 MB to copy.
        target.writelines(
            _PAGES.get_template(template).stream(plotly=plotly, style=style, **values)
        )


def parts(charts: Sequence[Chart]) -> list[dict[str, Any]]:
    """Charts as the templates take them."""
    return [
        {"title": chart.title, "caption": chart.caption}
        | (
            {"table": table(chart.content, chart.title)}
            if isinstance(chart.content, pd.DataFrame)
            else {"figure": _figure(chart.content)}
        )
        for chart in charts
    ]


def table(rows: pd.DataFrame, title: str) -> dict[str, Any]:
    shown = rows.head(MOST_ROWS)
    return {
        "columns": list(shown),
        "rows": [[_cell(value) for value in row] for row in shown.itertuples(index=False)],
        "total": len(rows),
        "file": re.sub(r"\W+", "-", title.lower()).strip("-") + ".csv",
        "csv": base64.b64encode(csv_text(shown).encode("utf-8-sig")).decode(),
    }


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    return str(value)


def _figure(drawn: Any) -> dict[str, Any]:
    layout, traces = drawn.layout.to_plotly_json(), [t.to_plotly_json() for t in drawn.data]
    choices = layout.pop("meta", None)
    for trace in traces:
        if _shorten_times(trace, thin=not choices):
            layout.setdefault(f"xaxis{trace.get('xaxis', 'x')[1:]}", {}).setdefault("type", "date")
    return {"data": _json(traces), "layout": _json(layout), "choices": _json(choices)}


def _shorten_times(trace: dict[str, Any], thin: bool) -> bool:
    """Give evenly spaced times as a start and a step, and say whether the trace has such times.

    Of a very long line, the lowest and the highest value of each stretch are kept.
    """
    x = trace.get("x")
    if trace["type"] not in ("scatter", "bar") or x is None or len(x) < 2:
        return False
    times = pd.Index(x)
    if not isinstance(times, pd.DatetimeIndex) or (times[1:] - times[:-1]).nunique() != 1:
        return False
    del trace["x"]
    trace |= {"x0": times[0].isoformat(), "dx": (times[1] - times[0]).total_seconds() * 1e3}
    if thin and len(times) > _MOST_STEPS_DRAWN:
        half = math.ceil(len(times) / _MOST_STEPS_DRAWN)
        y = np.pad(np.asarray(trace["y"], float), (0, -len(times) % (2 * half)), "edge")
        ends = [pick.reduce(y.reshape(-1, 2 * half), axis=1) for pick in (np.fmin, np.fmax)]
        trace |= {"y": np.ravel(ends, "F"), "dx": trace["dx"] * half}
    return True


def _json(value: Any, label: bool = False) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        value = value.astype("datetime64[s]")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _json(item, key in _LABELS) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_json(item, label) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    if isinstance(value, str):
        return html.escape(value, quote=False) if label else value
    if value is None or isinstance(value, int):
        return value
    return None if pd.isna(value) else str(value)
