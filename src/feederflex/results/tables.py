"""The columns of every result table."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pyarrow as pa

from feederflex.homes.catalogue import READINGS, STATES
from feederflex.schemes.common.scheme import Scheme

_TYPES = {
    float: pa.float64(),
    int: pa.int64(),
    bool: pa.bool_(),
    str: pa.string(),
    datetime: pa.timestamp("us"),
}
_HEAD = [
    f"{power}{kind}_{unit}{phase}"
    for phase in ("", "_1", "_2", "_3")
    for kind in ("", "_request", "_min", "_max", "_nominal")
    for power, unit in (("p", "kw"), ("q", "kvar"))
]
MEASURED_HEAD = (
    "losses_kw",
    *(f"{power}{phase}" for power in ("p_kw", "q_kvar") for phase in ("", "_1", "_2", "_3")),
)
CONTROLLER_COLUMNS = (
    *("p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar"),
    *("p_offer_min_kw", "p_offer_max_kw"),
)
PLANT_COLUMNS = (*(name for name in STATES if not name.endswith("_on")), *READINGS)


def _floats(*names: str) -> dict[str, type]:
    return dict.fromkeys(names, float)


def schemas(scheme: Scheme) -> dict[str, Any]:
    """By table. `audit` comes last: a step is finished once that has its row."""
    phased = [f"{name}{phase}" for name in scheme.head_columns for phase in ("", "_1", "_2", "_3")]
    each_step: dict[str, Mapping[str, type]] = {
        "voltages": {
            "point": str,
            **_floats("base_v", "v_pu", "v_predicted_pu"),
            "announced": bool,
        },
        "branches": {
            "branch": str,
            "phase": int,
            **_floats("current_a", "limit_a"),
            "announced": bool,
        },
        "head": _floats("p_kw", "q_kvar", "losses_kw", *_HEAD, *phased),
        "homes": {"home": str, "point": str, "group": str, "dwellings": int}
        | _floats("p_kw", "q_kvar", "p_setpoint_kw", "q_setpoint_kvar", *CONTROLLER_COLUMNS)
        | _floats(*PLANT_COLUMNS, *scheme.home_columns),
        "inputs": _floats("outdoor_c", "ghi_w_m2", "price_per_kwh", "base_load_kw"),
        "feeder": {"setting": str, "value": float},
        "announcements": {"text": str},
        "audit": _floats("v_min_pu", "v_max_pu", "loading_max", "model_error_max_pu")
        | _floats("model_error_rms_pu", "comfort_violation_max_c", "home_error_max_kw")
        | {"v_min_point": str, "v_max_point": str, "voltage_violations": int, "overloads": int}
        | {"unannounced_violations": int, "false_alarms": int, "overridden": int},
    }
    when = {"step": int, "time": datetime}
    tables = {
        name: (when if "step" in own else {}) | dict(own) for name, own in scheme.tables.items()
    }
    tables |= {name: when | dict(columns) for name, columns in each_step.items()}
    return {
        name: pa.schema([(column, _TYPES[kind]) for column, kind in columns.items()])
        for name, columns in tables.items()
    }
