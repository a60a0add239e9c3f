"""`summary.json`, and the verdict in plain words."""

import math
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederflex.results.read import FORMAT
from feederflex.schemes import schemes
from feederflex.schemes.common.scheme import Tables
from feederflex.study import Study

_COMFORT_TOLERANCE_C = 0.3
_COUNTS = ("voltage_violations", "overloads", "unannounced_violations", "false_alarms")


def summarise(study: Study, tables: Tables, cause: str | None) -> dict[str, Any]:
    """`cause` says why the run failed, if it did."""
    scenario, hours = study.scenario, study.scenario.time.step_hours
    audit, head, scheme = tables("audit"), tables("head"), schemes()[scenario.scheme]
    misses = [head[f"p_kw{n}"] - head[f"p_request_kw{n}"] for n in ("", "_1", "_2", "_3")]
    peak_kw = head.p_kw.max()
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
            "load_factor": head.p_kw.mean() / peak_kw if peak_kw > 0 else None,
            "cost": (head.p_kw * tables("inputs").price_per_kwh).sum() * hours,
            "details": scheme.details(study, tables) if len(audit) else {},
            "notes": list(study.feeder.notes),
        }
    )
    words = [] if cause is None else [f"The run failed after {count(len(audit), 'step')}: {cause}"]
    if len(audit):
        words += _verdict(study, summary, audit) + scheme.findings(summary["details"])
    return summary | {"verdict": words}


def closing_words(summary: Mapping[str, Any], folder: Path) -> str:
    warnings = summary["warnings"]
    noted = [f"{count(len(warnings), 'warning')}, in the report."] if warnings else []
    return "\n".join([*summary["verdict"], *noted, f"Report: {folder / 'report.html'}"])


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _verdict(study: Study, summary: Mapping[str, Any], audit: pd.DataFrame) -> list[str]:
    settings = study.scenario.feeder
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
            f" {count(summary['voltage_violations'], 'voltage violation')} and"
            f" {count(summary['overloads'], 'overload')}. {told}"
        ]
    else:
        words = [f"The AC feeder held its limits in every step ({len(audit):,})."]
    words.append(
        f"Voltage ranged from {low.v_min_pu:.4f} pu ({low.v_min_point} at {low.time:%H:%M}) to"
        f" {high.v_max_pu:.4f} pu ({high.v_max_point} at {high.time:%H:%M}), against limits of"
        f" {settings.v_min_pu:g} and {settings.v_max_pu:g}."
    )
    if summary["false_alarms"]:
        words.append(f"The controller raised {count(summary['false_alarms'], 'false alarm')}.")
    if summary["model_error_max_pu"] is not None:
        error_pu = summary["model_error_max_pu"]
        words.append(f"The {settings.linear_model} model was off by at most {error_pu:.4f} pu.")
    if summary["tracking_error_max_kw"] is not None:
        miss_kw = summary["tracking_error_max_kw"]
        words.append(f"The feeder head followed the grid's request within {miss_kw:,.1f} kW.")
    if (summary["comfort_violation_max_c"] or 0) > _COMFORT_TOLERANCE_C:
        words.append(
            f"A home passed a comfort limit by {summary['comfort_violation_max_c']:.1f} °C."
        )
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
