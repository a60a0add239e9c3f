"""`summary.json`, and the verdict in plain words."""

import math
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederflex.inputs.scenario import Time
from feederflex.results.read import FORMAT
from feederflex.results.score import score
from feederflex.schemes import schemes
from feederflex.schemes.common.scheme import Tables
from feederflex.study import Study

_NOTICEABLE_KWH = 0.005
_COUNTS = ("voltage_violations", "overloads", "unannounced_violations", "false_alarms")


def summarise(study: Study, tables: Tables, cause: str | None) -> dict[str, Any]:
    """`cause` says why the run failed, if it did."""
    scenario, hours = study.scenario, study.scenario.time.step_hours
    audit, head, scheme = tables("audit"), tables("head"), schemes()[scenario.scheme]
    misses = [head[f"p_kw{n}"] - head[f"p_request_kw{n}"] for n in ("", "_1", "_2", "_3")]
    peak_kw = head.p_kw.max()
    try:
        details = _plain(scheme.details(study, tables)) if len(audit) else {}
        findings = scheme.findings(details) if len(audit) else []
    except Exception as error:  # Told in the verdict. It must not cost the run its tables.
        details, findings = {"error": f"{type(error).__name__}: {error}"}, []
    cost = (head.p_kw * tables("inputs").price_per_kwh).sum() * hours
    summary = _plain(
        {
            "format": FORMAT,
            "version": version("feederflex"),
            "status": "complete" if cause is None else "failed",
            "cause": cause,
            "scheme": scenario.scheme,
            "steps": len(audit),
            "homes": len(study.roster),
            "dwellings": study.roster.dwellings.sum(),
            "v_min_pu": audit.v_min_pu.min(),
            "v_max_pu": audit.v_max_pu.max(),
            **{name: audit[name].sum() for name in _COUNTS},
            "model_error_max_pu": audit.model_error_max_pu.max(),
            "model_error_rms_pu": np.sqrt((audit.model_error_rms_pu**2).mean()),
            "tracking_error_max_kw": pd.concat(misses).abs().max(),
            "comfort_violation_max_c": audit.comfort_violation_max_c.max(),
            "overridden": audit.overridden.sum(),
            "energy_kwh": head.p_kw.sum() * hours,
            "losses_kwh": head.losses_kw.sum() * hours,
            "peak_kw": peak_kw,
            "peak_export_kw": np.maximum(-head.p_kw.min(), 0) + 0.0,
            "load_factor": head.p_kw.mean() / peak_kw if peak_kw > 0 else None,
            "cost": cost,
            **score(study, tables, len(audit), cost, details.get("unserved_kwh") or 0.0),
            "details": details,
            "notes": list(study.feeder.notes),
        }
    )
    words = [] if cause is None else [f"The run failed after {count(len(audit), 'step')}: {cause}"]
    if len(audit):
        words += _verdict(study, summary, audit) + findings
    return summary | {"verdict": words}


def closing_words(summary: Mapping[str, Any], folder: Path) -> str:
    warnings = summary["warnings"]
    noted = [f"{count(len(warnings), 'warning')}, in the report."] if warnings else []
    return "\n".join([*summary["verdict"], *noted, f"Report: {folder / 'report.html'}"])


def breaches(summary: Mapping[str, Any]) -> str:
    kinds = {"voltage violation": summary["voltage_violations"], "overload": summary["overloads"]}
    return listed([count(number, kind) for kind, number in kinds.items() if number])


def losses_of_supply(summary: Mapping[str, Any]) -> list[str]:
    found, details = [], summary["details"]
    if (shed_kwh := details.get("unserved_kwh") or 0) > _NOTICEABLE_KWH:
        found.append(f"{amount(shed_kwh)} kWh of load was shed")
    if (bid_kwh := details.get("uncleared_kwh") or 0) > _NOTICEABLE_KWH:
        found.append(f"{amount(bid_kwh)} kWh of bids did not clear")
    return found


def concerns(summary: Mapping[str, Any]) -> list[str]:
    """What the customers lost, each as a clause. A run with any is not a clean result."""
    found = losses_of_supply(summary)
    if homes := summary["homes_past_comfort"]:
        worst_c = summary["comfort_violation_max_c"]
        found.append(f"{count(homes, 'home')} passed a comfort limit, by up to {worst_c:.1f} °C")
    if summary["ev_shortfall_kwh"]:
        found.append(
            f"vehicles left {count(summary['homes_ev_short'], 'home')}"
            f" {amount(summary['ev_shortfall_kwh'])} kWh short of charge in all"
        )
    if error := summary["details"].get("error"):
        found.append(f"the scheme's own figures could not be worked out ({error})")
    return found


def tone(summary: Mapping[str, Any]) -> str:
    """`good` for a clean result, `mixed` if the limits held at the customers' cost, else `bad`."""
    if summary["status"] != "complete" or summary["voltage_violations"] + summary["overloads"]:
        return "bad"
    return "mixed" if concerns(summary) else "good"


def amount(value: float) -> str:
    """Three figures or more, so that a small amount does not read as none."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def clock(time: Time) -> str:
    """The format of a moment: with its day if the study is longer than one."""
    return "%d %b %H:%M" if time.steps * time.step_hours > 24 else "%H:%M"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _verdict(study: Study, summary: Mapping[str, Any], audit: pd.DataFrame) -> list[str]:
    settings, when, lost = study.scenario.feeder, clock(study.scenario.time), concerns(summary)
    low, high = audit.loc[audit.v_min_pu.idxmin()], audit.loc[audit.v_max_pu.idxmax()]
    broken = summary["voltage_violations"] + summary["overloads"]
    if broken:
        steps = int((audit.voltage_violations + audit.overloads > 0).sum())
        unannounced = summary["unannounced_violations"]
        told = (
            "The controller announced each of them beforehand."
            if not unannounced
            else "None was announced."
            if unannounced == broken
            else f"{unannounced:,} of them came unannounced."
        )
        words = [
            f"The AC feeder broke its limits in {steps} of {count(len(audit), 'step')}:"
            f" {breaches(summary)}. {told}"
        ]
        words += [f"Besides, {listed(lost)}."] if lost else []
    else:
        but = f", but {listed(lost)}" if lost else ""
        words = [f"The AC feeder held its limits in every step ({len(audit):,}){but}."]
    words.append(
        f"Voltage ranged from {low.v_min_pu:.4f} pu ({low.v_min_point} at {low.time:{when}}) to"
        f" {high.v_max_pu:.4f} pu ({high.v_max_point} at {high.time:{when}}), against limits of"
        f" {settings.v_min_pu:g} and {settings.v_max_pu:g}."
    )
    if summary["overloads"]:
        worst = audit.loc[audit.loading_max.idxmax()]
        words.append(
            f"The most loaded branch reached {worst.loading_max:.0%} of its rating, at"
            f" {worst.time:{when}}."
        )
    if summary["false_alarms"]:
        words.append(f"The controller raised {count(summary['false_alarms'], 'false alarm')}.")
    if summary["model_error_max_pu"] is not None:
        error_pu = summary["model_error_max_pu"]
        words.append(f"The {settings.linear_model} model was off by at most {error_pu:.4f} pu.")
    if summary["tracking_error_max_kw"] is not None:
        miss_kw = summary["tracking_error_max_kw"]
        words.append(f"The feeder head followed the grid's request within {miss_kw:,.1f} kW.")
    return words


def _plain(value: Any) -> Any:
    """As JSON has it: Python's own numbers, and null for NaN."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
