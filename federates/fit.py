"""Whether a message is well formed, and fits the study."""

from collections.abc import Container, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from feederflex.homes.catalogue import SETPOINTS
from feederflex.messages import (
    FeederFlow,
    FeederOrders,
    HomePower,
    HomeRecord,
    Message,
    PerHome,
    Positions,
    Prediction,
    Record,
    Setpoints,
)
from feederflex.results.tables import MEASURED_HEAD, PLANT_COLUMNS, schemas
from feederflex.schemes import schemes
from feederflex.study import Study

Kind = TypeVar("Kind", bound=Message)
_NOT_A_CLAIM = {"step", "time", "home", "point", "group", "dwellings", "p_kw", "q_kvar"}


def parse(kind: type[Kind], text: str | bytes) -> tuple[Kind | None, list[str]]:
    """The message, or else each way in which the text breaks its schema."""
    try:
        return kind.model_validate_json(text, strict=True), []
    except ValidationError as error:
        problems: dict[Any, str] = {}
        for problem in error.errors(include_input=False):
            place = ".".join(map(str, problem["loc"]))[:80]
            cause = problem["msg"].removeprefix("Value error, ")
            field = tuple(part for part in problem["loc"] if isinstance(part, str))
            problems.setdefault(field, f"{place}: {cause}" if place else cause)
        return None, list(problems.values())


class Fit:
    """A controller may write only its own columns and tables, so that it cannot judge itself."""

    def __init__(self, study: Study) -> None:
        self._study, self._scheme = study, schemes()[study.scenario.scheme]
        self._homes, self._widths = set(study.roster.names), self._scheme.widths(study)

    @cached_property
    def _columns(self) -> dict[str, set[str]]:
        return {name: set(schema.names) for name, schema in schemas(self._scheme).items()}

    @cached_property
    def _loads(self) -> set[str]:
        return set(self._study.new_feeder().background.names)

    def problems(self, message: Message) -> Iterator[str]:
        study, model = self._study, self._study.feeder
        if last := self._widths.get(type(message)):
            for field, value in message:
                if isinstance(value, np.ndarray) and value.shape[-1] != last:
                    each = " in a row" * (value.ndim > 1)
                    yield f"{field} has {value.shape[-1]} values{each}, not {last}"
        if isinstance(message, PerHome):
            yield from _unknown(message.homes, self._homes, "a home of the study")
        if isinstance(message, Setpoints):
            yield from _unknown(message.devices, SETPOINTS, f"one of {', '.join(SETPOINTS)}")
        elif isinstance(message, HomePower):
            yield from _unknown(message.readings, PLANT_COLUMNS, "a reading of a home")
        elif isinstance(message, HomeRecord):
            free = self._columns["homes"] - _NOT_A_CLAIM - set(PLANT_COLUMNS)
            yield from _unknown(message.columns, free, "a controller's column of the homes table")
        elif isinstance(message, Record):
            free = self._columns["head"] - _NOT_A_CLAIM - set(MEASURED_HEAD)
            yield from _unknown(message.head, free, "a controller's column of the head table")
            yield from _unknown(message.tables, self._scheme.tables, "a table of this scheme")
        elif isinstance(message, Prediction):
            yield from _length(message, "v_pu", len(model.points), "points")
            yield from _unknown(message.points, model.points, "a watched point")
            yield from _unknown(message.branches, model.branch_names, "a rated branch")
        elif isinstance(message, FeederOrders | Positions):
            orders = isinstance(message, FeederOrders)
            if isinstance(message, FeederOrders):
                yield from _unknown(message.served, self._loads, "a load of the feeder")
            for field in ("p_kw", "q_kvar") if orders else ("extra_p_kw", "extra_q_kvar"):
                named = getattr(message, field)
                yield from _unknown(named, study.extra_points, "an injection point of the study")
        elif isinstance(message, FeederFlow):
            if message.points != list(model.points):
                yield "points are not the study's, in the study's order"
            if message.branches != model.branch_names:
                yield "branches are not the study's, in the study's order"
            yield from _length(message, "v_pu", len(model.points), "points")
            yield from _length(message, "current_a", len(model.branches), "branches")
            yield from _length(message, "head_p_kw", 3, "phases")
            yield from _length(message, "head_q_kvar", 3, "phases")
            # `export` writes these points into an OpenDSS script.
            extra = {f"extra.{p}.{unit}" for p in study.extra_points for unit in ("kw", "kvar")}
            named = [key for key in message.changes if key.startswith("extra.")]
            yield from _unknown(named, extra, "an injection point of the study")


def _unknown(names: Iterable[str], known: Container[str], what: str) -> Iterator[str]:
    if odd := [name for name in names if name not in known]:
        yield f"{odd[0]!r:.60} is not {what}"


def _length(message: Message, field: str, wanted: int, what: str) -> Iterator[str]:
    if (found := len(getattr(message, field))) != wanted:
        yield f"{field} has {found} values for {wanted} {what}"
