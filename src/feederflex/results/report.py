"""`report.html`: one file that opens offline."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from feederflex.results.charts import network_charts
from feederflex.scenario import scenario_text
from feederflex.schemes import schemes
from feederflex.schemes.common.scheme import Chart, Tables
from feederflex.study import Study

_MOST_ANNOUNCEMENTS = 50
_FIGURES = (
    ("Peak at the head", "peak_kw", "{:,.0f} kW"),
    ("Net energy", "energy_kwh", "{:,.0f} kWh"),
    ("Losses", "losses_kwh", "{:,.1f} kWh"),
    ("Cost of energy", "cost", "{:,.2f}"),
    ("Worst model error", "model_error_max_pu", "{:.4f} pu"),
    ("Past a comfort limit", "comfort_violation_max_c", "{:.2f} °C"),
)
_PAGES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "page"), autoescape=True
)


def write_page(file: Path, template: str, charts: Sequence[Chart], **values: Any) -> None:
    """Render a template that extends `base.html`."""
    parts = [
        {"title": chart.title, "caption": chart.caption}
        | (
            {"table": chart.content.to_html(index=False, border=0, na_rep="", float_format=_number)}
            if isinstance(chart.content, pd.DataFrame)
            else {"figure": json.loads(chart.content.to_json())}
        )
        for chart in charts
    ]
    page = _PAGES.get_template(template).render(charts=parts, plotly=get_plotlyjs(), **values)
    file.write_text(page, "utf-8")


def write_report(study: Study, tables: Tables, summary: Mapping[str, Any], file: Path) -> None:
    scenario, scheme = study.scenario, schemes()[study.scenario.scheme]
    charts = (
        [*scheme.charts(study, tables), *network_charts(study, tables)] if summary["steps"] else []
    )
    told = tables("announcements")
    clean = (
        summary["status"] == "complete" and not summary["voltage_violations"] + summary["overloads"]
    )
    write_page(
        file,
        "report.html",
        charts,
        title=f"{scenario.scheme} on {Path(scenario.feeder.master).name}",
        scheme=scheme.summary,
        time=scenario.time,
        summary=summary,
        tone="good" if clean else "bad",
        figures=[
            (a, form.format(summary[key])) for a, key, form in _FIGURES if summary[key] is not None
        ],
        announcements=list(told.head(_MOST_ANNOUNCEMENTS).itertuples()),
        more_announcements=len(told) > _MOST_ANNOUNCEMENTS,
        scenario=scenario_text(scenario, defaults=False),
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
