"""Turn one step's messages into rows of the tables, and judge the step against the limits."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from feederflex.arrays import Floats
from feederflex.messages import FeederFlow, HomePower, HomeRecord, Prediction, Record, Setpoints
from feederflex.schemes.common.head import head_columns
from feederflex.study import Study

Rows = Mapping[str, Any]
"""By column, a value for each row or one for all of them."""

# An announcement is borne out by a violation, to within the rounding of two AC solutions.
_BORNE_OUT = 0.99


def audit_step(
    study: Study,
    step: int,
    flow: FeederFlow,
    power: HomePower,
    setpoints: Setpoints,
    predictions: Sequence[Prediction] = (),
    home_records: Iterable[HomeRecord] = (),
    records: Iterable[Record] = (),
) -> list[tuple[str, Rows]]:
    """`power` and `setpoints` have every home, and `flow` every point, in the study's order."""
    model, roster, time = study.feeder, study.roster, study.scenario.time
    excess = study.limits.split(study.limits.excess(flow.v_pu, flow.current_a))
    told = [
        _among(model.points, {point for p in predictions for point in p.points}),
        _among(model.branch_names, {branch for p in predictions for branch in p.branches}),
    ]
    predicted = predictions[0].v_pu if predictions else np.full(len(model.points), np.nan)
    head = head_columns("", np.concatenate([flow.head_p_kw, flow.head_q_kvar]))
    head["losses_kw"] = flow.losses_kw
    tables: list[tuple[str, Rows]] = []
    for record in records:
        head |= record.head
        tables += record.tables.items()
    homes: dict[str, Any] = {"home": roster.names, "point": roster.points}
    homes |= {"group": [group or None for group in roster.groups], "dwellings": roster.dwellings}
    homes |= {"p_setpoint_kw": setpoints.p_kw, "q_setpoint_kvar": setpoints.q_kvar}
    row_of = {name: row for row, name in enumerate(roster.names)}
    for part in home_records:
        rows = [row_of[name] for name in part.homes]
        for name, values in part.columns.items():
            homes.setdefault(name, np.full(len(roster), np.nan))[rows] = values
    homes |= power.readings | {"p_kw": power.p_kw, "q_kvar": power.q_kvar}
    none = np.full(len(roster), np.nan)
    load_kw = power.readings.get("load_kw", none)
    minutes = slice(step * time.step_minutes, (step + 1) * time.step_minutes)
    inputs = {
        name: getattr(study.timeline, name)[minutes].mean()
        for name in ("outdoor_c", "ghi_w_m2", "price_per_kwh")
    }
    inputs["base_load_kw"] = (
        None if np.isnan(load_kw).all() else np.nansum(load_kw) / roster.dwellings.sum()
    )
    error_pu, everything, announced = predicted - flow.v_pu, np.hstack(excess), np.hstack(told)
    audit = {
        "v_min_pu": flow.v_pu.min(),
        "v_max_pu": flow.v_pu.max(),
        "v_min_point": model.points[flow.v_pu.argmin()],
        "v_max_point": model.points[flow.v_pu.argmax()],
        "loading_max": _largest(flow.current_a / model.limit_a),
        "voltage_violations": np.sum(excess[0] > 1),
        "overloads": np.sum(excess[1] > 1),
        "unannounced_violations": np.sum((everything > 1) & ~announced),
        "false_alarms": np.sum((everything < _BORNE_OUT) & announced),
        "model_error_max_pu": _largest(np.abs(error_pu)),
        "model_error_rms_pu": np.sqrt(np.mean(error_pu**2)),
        "comfort_violation_max_c": _largest(power.readings.get("comfort_violation_c", none)),
        "home_error_max_kw": _largest(
            none if setpoints.p_kw is None else np.abs(power.p_kw - setpoints.p_kw)
        ),
        "overridden": np.sum(power.readings.get("overridden", none) > 0),
    }
    voltages = {"point": model.points, "base_v": model.base_v, "v_pu": flow.v_pu}
    branches: dict[str, Any] = {
        "branch": [b for b, _ in model.branches],
        "phase": [p for _, p in model.branches],
    }
    branches |= {"current_a": flow.current_a, "limit_a": model.limit_a, "announced": told[1]}
    notes = list(dict.fromkeys(note for prediction in predictions for note in prediction.notes))
    return [
        *tables,
        ("voltages", voltages | {"v_predicted_pu": predicted, "announced": told[0]}),
        ("branches", branches),
        ("head", head),
        ("homes", homes),
        ("inputs", inputs),
        ("feeder", {"setting": list(flow.changes), "value": list(flow.changes.values())}),
        ("announcements", {"text": notes}),
        ("audit", audit),
    ]


def _among(names: Sequence[str], chosen: set[str]) -> Any:
    return np.array([name in chosen for name in names], bool)


def _largest(values: Floats) -> float:
    """NaN if there are none."""
    return float(np.fmax.reduce(values, initial=np.nan))
