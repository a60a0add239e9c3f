"""The page of `feederflex validate --out`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feederflex.arrays import Floats
from feederflex.grid.accuracy import Bench
from feederflex.grid.points import terminals
from feederflex.grid.survey import FeederModel
from feederflex.results.geography import geography
from feederflex.results.render import parts, write_page
from feederflex.results.validation import JUDGED_AT, Validation, table
from feederflex.schemes.common.charts import colour, figure
from feederflex.schemes.common.scheme import Chart

_HUES = {"jacobian": "blue", "fixed-point": "green", "lindistflow": "orange", "decoupled": "purple"}
_SWEEP_PERCENT = (-50, -40, -30, -20, -10, -5, 5, 10, 20, 30, 40, 50)
_FLOOR_PU = 1e-7
_LOG = {"yaxis_type": "log", "yaxis_exponentformat": "power", "yaxis_dtick": 1}
_LOG |= {"yaxis_title_standoff": 12}


def write_validation(
    file: Path, found: Validation, model: FeederModel, bench: Bench, along: Mapping[str, Floats]
) -> None:
    """`along` has each model's largest error at each point."""
    errors = Chart(
        "Errors",
        "The largest over all cases: every load up or down, each phase alone, and random mixes."
        " Current is for the worst line or transformer, and head power for the worst phase.",
        pd.DataFrame(table(found)),
    )
    file.parent.mkdir(parents=True, exist_ok=True)
    write_page(
        file,
        "validation.html",
        title=f"Linear models of {'/'.join(Path(found.feeder).parts[-2:])}",
        found=found,
        tone="good" if found.recommended_margin_pu else "mixed",
        charts=parts([_against_change(bench), _along(model, along), errors]),
    )


def _against_change(bench: Bench) -> Chart:
    sweep = [bench.misses(percent / 100) for percent in _SWEEP_PERCENT]
    traces = [
        go.Scatter(
            x=_SWEEP_PERCENT,
            y=[max(np.abs(at[name].v_pu).max(), _FLOOR_PU) if at else np.nan for at in sweep],
            name=name,
            mode="lines+markers",
            line={"color": colour(_HUES[name])},
        )
        for name in bench.models
    ]
    return Chart(
        "Error against load change",
        "The largest voltage error when all loads change together, with taps held. A line stops"
        " where AC has no solution.",
        figure(traces, "Voltage error, pu", "Change of every load, %", **_LOG),
    )


def _along(model: FeederModel, along: Mapping[str, Floats]) -> Chart:
    places = geography(model)
    distance = places.distance[[places.buses[terminals(point)[0]] for point in model.points]]
    traces: list[Any] = [
        go.Scatter(
            x=distance,
            y=np.maximum(errors, _FLOOR_PU),
            text=model.points,
            name=name,
            mode="markers",
            marker={"color": colour(_HUES[name], 0.7), "size": 6 if len(errors) < 500 else 3},
        )
        for name, errors in along.items()
    ]
    x_title = "Distance from the source, " + ("km" if places.in_km else "branches")
    layout = _LOG | {"hovermode": "closest", "legend_itemsizing": "constant"}
    return Chart(
        "Error along the feeder",
        f"Each point's largest voltage error over the cases with a load change of {JUDGED_AT:.0%}.",
        figure(traces, "Voltage error, pu", x_title, **layout),
    )
