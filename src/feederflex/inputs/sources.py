"""The `[inputs]` and `[grid]` tables: where a study's time series come from."""

from typing import Literal

from feederflex.inputs.section import Section


class Inputs(Section):
    price: float | None = None
    """One price per kWh for the whole study. By default, a time-of-use tariff."""


class Grid(Section):
    request: Literal["random", "nominal", "upper", "lower", "alternate"] = "random"
    per_phase: bool = False
