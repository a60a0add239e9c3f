"""Values that fit a schema, but are likely in the wrong unit or have the wrong sign."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from feederflex.arrays import Floats
from feederflex.federates.interface import unit_of
from feederflex.messages import Message, PerHome
from feederflex.study import Study

_MOST_PER_DWELLING = 200.0  # In kW, kvar or kWh.
_TIMES_OURS = 100.0
_MOST = {"pu": 2.0, "degC": 150.0}
_CONSUMERS = ("hvac_kw", "water_heater", "flexible_load_kw", "load_kw")


def implausible(
    study: Study, kind: type[Message], fields: Mapping[str, Any], reference: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    """Each as a topic and words. `reference` is what our own federate sent in its place."""
    theirs, ours = _arrays(fields), _arrays(reference)
    for name, values in theirs.items():
        leaf, own = name.rpartition(".")[2], ours.get(name)
        unit, largest = unit_of(leaf) or unit_of(name.partition(".")[0]), _largest(values)
        if own is not None and own.size and own.shape != values.shape:
            per_home = issubclass(kind, PerHome) and own.shape[1:] == values.shape[1:]
            if not per_home and not name.startswith("tables."):  # Other checks count the rows.
                yield "schema", f"has {name} of shape {values.shape}, not {own.shape}"
            own = None
        if unit in _MOST:
            too_large = largest > _MOST[unit]
        elif issubclass(kind, PerHome) and unit in ("kW", "kvar", "kWh"):
            too_large = largest > _MOST_PER_DWELLING * study.roster.dwellings.max()
        else:
            too_large = own is not None and largest > _TIMES_OURS * max(_largest(own), 1)
        if too_large:
            yield "units", f"has {name} far too large{f' to be in {unit}' if unit else ''}"
        if leaf == "pv_kw" and (values > 1e-3).any():
            yield "signs", f"has a positive {name}: generation is negative"
        elif leaf.startswith(_CONSUMERS) and (values < -1e-3).any():
            yield "signs", f"has a negative {name}: consumption is positive"
        elif leaf in ("p_kw", "head_p_kw") and own is not None and _mirrored(values, own):
            yield "signs", f"has {name} opposite in sign to ours: consumption is positive"
        upper = theirs.get(
            name.replace("_min_", "_max_") if "_min_" in name else {"low": "high"}.get(name, "")
        )
        if upper is not None and upper.shape == values.shape and (values > upper + 1e-3).any():
            yield "signs", f"has {name} above its upper bound"


def _arrays(fields: Mapping[str, Any], prefix: str = "") -> dict[str, Floats]:
    """Every number and array of numbers, by dotted name."""
    found: dict[str, Floats] = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            found |= _arrays(value, f"{prefix}{name}.") if not prefix else {}
        elif value is not None and name not in ("step", "round", "homes", "points", "branches"):
            try:
                found[prefix + name] = np.array(value, float)
            except (TypeError, ValueError, OverflowError):
                continue
    return found


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(np.abs(values).ravel(), initial=0))


def _mirrored(values: Floats, own: Floats) -> bool:
    """Whether it is nearly our own answer with the sign turned, at whatever scale."""
    values, own = np.nan_to_num(values).ravel(), np.nan_to_num(own).ravel()
    return bool(values @ own < -0.95 * np.linalg.norm(values) * np.linalg.norm(own))
