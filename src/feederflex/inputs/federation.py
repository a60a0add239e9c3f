"""The tables that say how a study is spread over processes, and who else joins it."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from feederflex.inputs.section import Positive, Section

LOOPBACK = "127.0.0.1"
KVA_PER = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "VA": 1e-3, "kVA": 1.0, "MVA": 1e3}
PowerUnit = Literal["W", "kW", "MW", "VA", "kVA", "MVA"]
VoltageUnit = Literal["V", "kV", "pu"]
_HOST = r"[A-Za-z0-9][A-Za-z0-9.-]*"


def _like(pattern: str, what: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f'"{text}" is not {what}')
        return text

    return AfterValidator(check)


Host = Annotated[str, _like(_HOST, "a host's name or IPv4 address")]
Name = Annotated[str, _like(r"[A-Za-z][\w-]*", "a name of letters, digits, - and _")]
Key = Annotated[str, _like(r"\S(.*\S)?", "a HELICS key")]


class Federation(Section):
    shards: Annotated[int, Field(ge=1, le=256)] | None = None
    """Processes for each of `homes` and `hems`. By default, as many as there are cores."""
    host: Host = LOOPBACK
    """The address on which the broker listens, and each federate that has none of its own."""
    port: Annotated[int, Field(ge=1024, le=65000)] | None = None
    """The broker's port. By default a free one, or 23404 if others must find it."""
    broker: Host | None = None
    """The host of someone else's broker, to join in place of starting one."""
    join_seconds: Positive = 120.0
    """How long to wait for a federate to join. Ours, while seen to load, get `silence_seconds`."""
    silence_seconds: Positive | None = None
    """How long a federate may keep all the others waiting. By default 600, or 1 for each home."""
    heartbeat_seconds: Annotated[float, Field(ge=1)] = 8.0
    """How long HELICS may go unanswered by a process whose death cannot be seen from here."""
    max_message_mb: Positive = 16.0
    """The largest message that another vendor's federate may send."""
    oedisi: bool = False
    """Whether the feeder also publishes voltages and powers as OEDISI messages."""


class Member(Section):
    """`[federates.<name>]`: a role or shard to replace or to move, or a federate to add."""

    exec: str | None = None
    """Another vendor's command. `{config}` stands for the path of its HELICS configuration."""
    directory: str | None = None
    """Where the command runs. By default, the scenario's folder."""
    external: bool = False
    """Whether it is another vendor's, and someone else starts it."""
    host: Host | None = None
    """The address of the host that it runs on. By default `federation.host`."""

    @model_validator(mode="before")
    @classmethod
    def _beside_the_scenario(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("exec"), str):
            return table
        context, text = info.context or {}, table.get("directory", ".")
        if not isinstance(text, str):
            return table
        typed = table.get("directory", table["exec"]) in context.get("typed", ())
        base = Path.cwd() if typed else context.get("folder", Path.cwd())
        folder = (base / Path(text).expanduser()).resolve()
        if not folder.is_dir():
            raise ValueError(f"its directory {folder} does not exist")
        return table | {"directory": str(folder)}

    @field_validator("exec")
    @classmethod
    def _a_command(cls, text: str) -> str:
        if not shlex.split(text):
            raise ValueError("the command is empty")
        return text

    @model_validator(mode="after")
    def _one_starter(self) -> Self:
        if self.exec and self.external:
            raise ValueError("give exec or external, not both")
        if not (self.exec or self.external or self.host):
            raise ValueError("give exec, external or host")
        return self


class Device(Section):
    """`[devices.<name>]`: another federate's plain publication, as power drawn at a point."""

    key: Key
    """The `complex` or `double` publication that gives its power."""
    point: str
    """Where it connects. A bus alone shares its power among the bus's phases."""
    unit: PowerUnit | None = None
    """By default, the unit that the publication declares."""
    generator: bool = False
    """Whether a positive value is power that it delivers."""
    hold: bool = False
    """Whether its last value stands in a step in which it publishes none."""
    voltage_key: Key | None = None
    """Where the feeder publishes the voltage across it. By default `feeder/<name>/voltage`."""
    voltage_unit: VoltageUnit = "V"
    """The unit of that voltage."""

    @field_validator("point", mode="before")
    @classmethod
    def _numbered_bus(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value


class Transmission(Section):
    """`[transmission]`: the source's voltage comes in, and the feeder's load goes out."""

    voltage_key: Key | None = None
    """The publication that gives the source's voltage. Only its magnitude is used."""
    voltage_unit: VoltageUnit | None = None
    """By default the unit that the publication declares, or else V. It is line to neutral."""
    hold: bool = False
    """Whether the last voltage stands in a step in which none is published."""
    load_key: Key | None = None
    """Where the feeder publishes its total load, as one `complex`."""
    load_unit: PowerUnit = "VA"
    """The unit of that load."""
