"""What federates tell each other, as JSON. Schemes add their own messages on these bases."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, model_validator
from pydantic_core import core_schema

from feederflex.arrays import Floats
from feederflex.errors import FeederflexError


def _array(depth: int, gaps: bool = False) -> GetPydanticSchema:
    """A numpy array in Python, and nested lists of finite numbers in JSON, with null for a gap."""
    lists: Any = core_schema.float_schema(allow_inf_nan=False, strict=True)
    if gaps:
        lists = core_schema.nullable_schema(lists)
    for _ in range(depth):
        lists = core_schema.list_schema(lists)

    def convert(value: Any) -> Floats:
        try:
            array = np.array(value, float)
        except ValueError:
            raise ValueError("its rows differ in length") from None
        if np.isinf(array).any() or (not gaps and np.isnan(array).any()):
            raise ValueError("it holds NaN or infinity")
        return array

    schema = core_schema.json_or_python_schema(
        core_schema.no_info_after_validator_function(convert, lists),
        core_schema.no_info_plain_validator_function(convert),
        serialization=core_schema.plain_serializer_function_ser_schema(lambda a: a.tolist()),
    )
    return GetPydanticSchema(lambda _type, _handler: schema)


Vector = Annotated[Floats, _array(1)]
Matrix = Annotated[Floats, _array(2)]
Gappy = Annotated[Floats, _array(1, gaps=True)]
"""A vector in which null, or NaN in Python, means "none"."""


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    key: ClassVar[str]
    """A federate publishes it as `<federate>/<key>`."""
    step: int = Field(default=-1, description="The step that it belongs to, from 0.")
    round: int = Field(
        default=0, description="How many of its kind the sender has sent in this step."
    )


class PerHome(Message):
    """Each array, on its own or in a mapping, has a row for each of `homes`."""

    homes: list[str]

    def arrays(self) -> Iterator[tuple[str, str | None, Floats]]:
        for field, value in self:
            if isinstance(value, np.ndarray):
                yield field, None, value
            elif isinstance(value, dict):
                yield from ((field, key, array) for key, array in value.items())

    @model_validator(mode="after")
    def _a_row_each(self) -> Self:
        for field, key, array in self.arrays():
            if len(array) != len(self.homes):
                raise ValueError(
                    f"{key or field} has {len(array)} rows for {len(self.homes)} homes"
                )
        return self


Rows = TypeVar("Rows", bound=PerHome)


def join_homes(parts: Sequence[Rows], homes: Sequence[str]) -> Rows:
    """One message for exactly `homes`, in their order, from the messages of several senders."""
    given = [home for part in parts for home in part.homes]
    if len(parts) == 1 and given == list(homes):
        return parts[0]
    place = {home: row for row, home in enumerate(given)}
    if len(place) < len(given):
        twice = next(home for row, home in enumerate(given) if place[home] != row)
        raise FeederflexError(f"home {twice!r} is in it twice")
    if missing := [home for home in homes if home not in place]:
        raise FeederflexError(f"home {missing[0]!r} is missing from it")
    whole: dict[tuple[str, str | None], Floats] = {}
    start = 0
    for part in parts:
        for field, key, array in part.arrays() if part.homes else ():
            target = whole.setdefault((field, key), np.full((len(given), *array.shape[1:]), np.nan))
            if target.shape[1:] != array.shape[1:]:
                raise FeederflexError(f"the rows of {key or field} differ in length")
            target[start : start + len(array)] = array
        start += len(part.homes)
    rows = [place[home] for home in homes]
    update: dict[str, Any] = {"homes": list(homes)}
    for (field, key), array in whole.items():
        update[field] = array[rows] if key is None else update.get(field, {}) | {key: array[rows]}
    return parts[0].model_copy(update=update)


class HomeState(PerHome):
    """The homes at the start of a step. Powers and energies count all of a home's dwellings."""

    key = "state"
    states: dict[str, Gappy] = Field(description="By name; null for a home without the device.")
    p_kw: Vector = Field(description="Mean power in the last step; in step 0, with no control.")
    q_kvar: Vector


class Positions(Message):
    """Where regulators and switched capacitors stand for this step."""

    key = "positions"
    positions: dict[str, float] = Field(
        description="A transformer's tap ratio, or a capacitor's closed steps as bits of a number."
    )
    source_pu: float = Field(gt=0, description="The source's voltage.")
    extra_p_kw: dict[str, float] = Field(
        default_factory=dict,
        description="By point, what other vendors' devices draw, as they last published it.",
    )
    extra_q_kvar: dict[str, float] = Field(default_factory=dict)


class Setpoints(PerHome):
    """Mean device powers for this step. A device without one runs on its own control."""

    key = "setpoints"
    devices: dict[str, Gappy] = Field(default_factory=dict, description="By set point's name.")
    p_kw: Gappy | None = Field(
        default=None, description="The net power that each home is meant to draw."
    )
    q_kvar: Gappy | None = None

    def orders(self) -> dict[str, Floats]:
        net = {"p_kw": self.p_kw, "q_kvar": self.q_kvar}
        return self.devices | {name: value for name, value in net.items() if value is not None}


class HomePower(PerHome):
    """What the homes drew in this step, and their state at its end."""

    key = "power"
    p_kw: Vector
    q_kvar: Vector
    readings: dict[str, Gappy] = Field(
        default_factory=dict, description="Columns of the `homes` table."
    )


class FeederOrders(Message):
    """What a controller does to the feeder itself in this step."""

    key = "orders"
    served: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(
        default_factory=dict, description="By load, the share that is not shed. By default all."
    )
    p_kw: dict[str, float] = Field(
        default_factory=dict, description="By point, for the scheme's own injection points."
    )
    q_kvar: dict[str, float] = Field(default_factory=dict)


class FeederFlow(Message):
    """The AC solution of this step."""

    key = "flow"
    points: list[str]
    v_pu: Vector
    branches: list[str] = Field(description="Each rated branch and phase, as `line.name.phase`.")
    current_a: Vector
    head_p_kw: Vector = Field(description="For phases 1, 2 and 3.")
    head_q_kvar: Vector
    losses_kw: float
    changes: dict[str, float] = Field(
        default_factory=dict, description="The loads, taps and so on that changed, for `export`."
    )


class Prediction(Message):
    """What a network-side controller expects of this step, before the feeder solves it."""

    key = "prediction"
    v_pu: Vector = Field(description="The linear model's, in the order of the feeder's points.")
    points: list[str] = Field(default_factory=list, description="Points that it cannot hold.")
    branches: list[str] = Field(default_factory=list, description="Branches that it cannot hold.")
    notes: list[str] = Field(default_factory=list, description="The same, in words.")


class HomeRecord(PerHome):
    """A controller's columns of the `homes` table, for the homes that it serves."""

    key = "home_record"
    columns: dict[str, Gappy]


class Record(Message):
    """A controller's columns of the `head` table, and rows of the scheme's own tables."""

    key = "record"
    head: dict[str, float | None] = Field(default_factory=dict)
    tables: dict[str, dict[str, list[float | str | bool | None]]] = Field(
        default_factory=dict, description="By table and column, without `step` and `time`."
    )
