"""The scheme's own result tables."""

import math
from typing import Any

import numpy as np

from feederflex.messages import Record

TABLES: dict[str, dict[str, type]] = {
    "plans": {"step": int, "home": str, "group": str, "selfish_kw": float, "agreed_kw": float},
    "shares": {"home": str, "group": str}
    | dict.fromkeys(("group_share", "share_in_group", "payment"), float),
    "rounds": {"step": int, "round": int, "method": str}
    | dict.fromkeys(("primal_residual", "dual_residual"), float),
    "methods": {"step": int, "method": str, "limits_broken": int}
    | dict.fromkeys(("p_kw", "head_kw", "price_per_kwh"), float),
    "groups": {"step": int, "method": str, "group": str, "p_kw": float, "loading": float},
    "costs": {"step": int, "method": str, "home": str, "discomfort": float, "own_cost": float},
    "days": {"step": int, "method": str, "rounds": int, "converged": bool, "ac_checks": int}
    | dict.fromkeys(("shared_cost", "central_objective", "gain", "seconds"), float),
    "unmet_caps": {"step": int, "level": str, "name": str, "cap_kw": float, "tightest_kw": float},
}


class Rows:
    """What a federate has to record in this step."""

    def __init__(self) -> None:
        self._tables: dict[str, dict[str, list[Any]]] = {}

    def add(self, table: str, **columns: Any) -> None:
        """Each column is one value for all rows, or a value for each. The others are null."""
        names = [name for name in TABLES[table] if name != "step"]
        given = np.broadcast_arrays(*(np.array(columns.get(name), ndmin=1) for name in names))
        for name, values in zip(names, given, strict=True):
            self._tables.setdefault(table, {}).setdefault(name, []).extend(
                None if isinstance(value, float) and math.isnan(value) else value
                for value in values.tolist()
            )

    def unmet_cap(self, level: str, name: str, cap_kw: float, reached_kw: float) -> float:
        """Note the tightest cap that can be met, rounded up so that it can be asked for."""
        tightest_kw = math.ceil(reached_kw * 100.1) / 100
        self.add("unmet_caps", level=level, name=name, cap_kw=cap_kw, tightest_kw=tightest_kw)
        return tightest_kw

    def record(self) -> Record:
        """The rows since the last record."""
        tables, self._tables = self._tables, {}
        return Record(tables=tables)


def unmet_words(level: str, name: str, cap_kw: float, tightest_kw: float) -> str:
    who = "The society" if level == "society" else f"{level.capitalize()} {name}"
    return (
        f"{who} cannot stay within its cap of {cap_kw:,g} kW."
        f" The tightest that it can meet is {tightest_kw:,.2f} kW."
    )
