"""The tables that every scenario has. Devices and schemes add their own."""

from datetime import date, datetime, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from feederflex.inputs.federation import Device, Federation, Member, Name, Transmission
from feederflex.inputs.section import NonNegative, Positive, Section, existing_file
from feederflex.inputs.sources import Grid, Inputs

MAX_HOMES = 1_000_000
MAX_STEPS = 200_000


def shipped_feeders() -> dict[str, Path]:
    """The master file of each feeder that ships, by name."""
    folder = Path(str(files("feederflex.feeders")))
    return {master.parent.name: master for master in sorted(folder.glob("*/Master.dss"))}


class Time(Section):
    start: datetime = datetime(2026, 7, 10, 6)
    """In the feeder's local standard time."""
    step_minutes: Annotated[int, Field(ge=1, le=120)] = 15
    """The length of a step."""
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] = 48
    """A study lasts at most 6 years."""
    horizon_steps: Annotated[int, Field(ge=1, le=576)] = 16
    """How far controllers look ahead."""

    @field_validator("start", mode="before")
    @classmethod
    def _local_minute(cls, value: Any) -> Any:
        if isinstance(value, str):
            try:
                value = datetime.fromisoformat(value)
            except ValueError:
                raise ValueError(f'"{value}" is not a time such as 2026-07-10T06:00:00') from None
        if type(value) is date:
            value = datetime(value.year, value.month, value.day)
        if isinstance(value, datetime):
            if value.tzinfo is not None:
                raise ValueError("give the feeder's local standard time, without an offset")
            if value.second or value.microsecond:
                raise ValueError("a study starts on a whole minute")
            if not 1900 <= value.year <= 2200:
                raise ValueError("the year must be from 1900 to 2200")
        return value

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def at(self, step: int) -> datetime:
        """When a step starts."""
        return self.start + timedelta(minutes=step * self.step_minutes)


class Feeder(Section):
    master: str = "ieee37"
    """A shipped feeder's name, or an OpenDSS master file."""
    load_scale: NonNegative = 1.0
    """Multiplies the feeder's own loads."""
    load_shape: Annotated[list[NonNegative], Field(min_length=24, max_length=24)] | None = None
    """24 hourly multipliers, for loads that have no shape of their own. By default, flat."""
    v_max_pu: Positive = 1.05
    """The upper voltage limit."""
    v_min_pu: Annotated[NonNegative, Field(validate_default=True)] = 0.95
    """The lower voltage limit."""
    linear_model: Literal["jacobian", "fixed-point", "lindistflow", "decoupled"] = "jacobian"
    """The model of the network that controllers plan on."""
    controls: Literal["held", "free", "locked", "neutral"] = "held"
    """Regulators and capacitors settle as a step starts, on the last power, and are `held`.

    `locked` keeps them as written, and `neutral` does so with every regulator at a ratio of 1.
    `free` lets them act within the step, which voids the guarantee.
    """
    ratings: Literal["stated", "all", "none"] = "stated"
    """Which ratings are limits: those that the files state, or `all` with OpenDSS's defaults."""

    @field_validator("master")
    @classmethod
    def _shipped_or_file(cls, value: str, info: ValidationInfo) -> str:
        if value in shipped_feeders():
            return value
        try:
            return existing_file(value, info)
        except ValueError as error:
            raise ValueError(f"{error}; shipped feeders: {', '.join(shipped_feeders())}") from None

    @field_validator("v_min_pu")
    @classmethod
    def _below_maximum(cls, value: float, info: ValidationInfo) -> float:
        if value >= info.data.get("v_max_pu", float("inf")):
            raise ValueError(f"{value} is not below v_max_pu ({info.data['v_max_pu']})")
        return value


class Control(Section):
    guarantee: bool = True
    """`false` gives each paper's own formulation."""
    forecast_error: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The standard deviation of the errors in controllers' forecasts."""
    voltage_margin_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.0
    """How far controllers keep clear of both voltage limits."""
    solver: Literal["ecos", "clarabel"] = "ecos"
    """`consensus` defaults to Clarabel. If one fails, the other is tried, with a warning."""

    @field_validator("solver", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value


class Core(Section):
    """A scenario without the tables of homes and schemes."""

    scheme: str = "envelope"
    """A scheme's own keys go in a table with its name."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The same scenario and seed give the same results, on any number of shards."""
    time: Time = Time()
    feeder: Feeder = Feeder()
    inputs: Inputs = Inputs()
    grid: Grid = Grid()
    control: Control = Control()
    federation: Federation = Federation()
    federates: dict[Name, Member] = Field(default_factory=dict)
    devices: dict[Name, Device] = Field(default_factory=dict)
    transmission: Transmission = Transmission()
