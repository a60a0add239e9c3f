"""What an envelope study adds to the summary and the report."""

from collections.abc import Mapping
from typing import Any

from feederflex.schemes.common.charts import band, line, per_home_figure
from feederflex.schemes.common.scheme import Chart, Tables
from feederflex.study import Study

_NARROWED = 0.05


def details(study: Study, tables: Tables) -> dict[str, Any]:
    ends = ["p_min_kw", "p_max_kw", "p_offer_min_kw", "p_offer_max_kw"]
    homes, head = tables("homes", ["step", *ends]), tables("head")
    granted, offered = homes.p_max_kw - homes.p_min_kw, homes.p_offer_max_kw - homes.p_offer_min_kw
    narrowed = offered - granted > _NARROWED * offered + 1e-3
    return {
        "band_mean_kw": (head.p_max_kw - head.p_min_kw).mean(),
        "band_mean_kvar": (head.q_max_kvar - head.q_min_kvar).mean(),
        "width_kept": granted.sum() / offered.sum() if offered.sum() > 0 else None,
        "steps_narrowed": int(narrowed.groupby(homes.step).any().sum()),
        "tracking_error_max_kvar": (head.q_kvar - head.q_request_kvar).abs().max(),
    }


def findings(details: Mapping[str, Any]) -> list[str]:
    if details["width_kept"] is None or details["band_mean_kw"] is None:
        return ["The feeder had no flexibility to offer."]
    return [
        f"The feeder offered a band of {details['band_mean_kw']:,.0f} kW on average. The network"
        f" narrowed some home's band in {details['steps_narrowed']} steps, and homes kept"
        f" {details['width_kept']:.0%} of the width that they offered."
    ]


def charts(study: Study, tables: Tables) -> list[Chart]:
    def traces(home: Any) -> list[Any]:
        return [
            *band(home.time, home.p_offer_min_kw, home.p_offer_max_kw, "Offered", "grey"),
            *band(home.time, home.p_min_kw, home.p_max_kw, "Granted", "blue"),
            line(home.time, home.p_preferred_kw, "Preferred", "green", dash="dot"),
            line(home.time, home.p_kw, "Drawn", "black"),
        ]

    caption = (
        "What the home offered, the part of it that is safe for the network whatever the other"
        " homes do, and what it drew."
    )
    return [Chart("One home's band", caption, per_home_figure(study, tables, traces, "kW"))]
