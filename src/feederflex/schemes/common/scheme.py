"""What a scheme declares, so that the launcher, the auditor and the report need not know it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from feederflex.messages import Message
from feederflex.study import SchemeSettings, Study


@dataclass(frozen=True)
class Role:
    """One kind of federate. It hears a message from every federate that sends it."""

    name: str
    sends: tuple[type[Message], ...]
    receives: tuple[type[Message], ...]
    sharded: bool = False
    """Whether each of its processes serves a share of the homes."""
    copies: int = 1
    """How many processes it has, if it is not sharded."""


class Tables(Protocol):
    """Reads a table of the results: some columns, in the rows that match pyarrow filters."""

    def __call__(
        self, name: str, columns: Sequence[str] | None = None, filters: Any = None
    ) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Chart:
    """A part of the report: a plotly figure or a table, with a sentence on how to read it."""

    title: str
    caption: str
    content: Any


@dataclass(frozen=True)
class Scheme:
    """The loop of each role is `main` in `feederflex.federates.<scheme>.<role>`."""

    summary: str
    settings: type[SchemeSettings]
    roles: Callable[[Study], Sequence[Role]]
    """The controllers. Between them they send `Setpoints` for every home, once a step."""
    solver: str | None = None
    """Its default for `control.solver`, if another one measures better on its problems."""
    check: Callable[[Study], list[str]] = lambda study: []
    """Problems, as `key: cause`, that only show once the feeder and the homes are known."""
    widths: Callable[[Study], Mapping[type[Message], int]] = lambda study: {}
    """The last axis of each array in a kind of message. numpy would stretch a vendor's to fit."""
    variants: Mapping[str, str] = field(default_factory=dict)
    """By name, each `KEY=VALUE` that changes its roles or messages, for the published interface."""
    head_columns: tuple[str, ...] = ()
    home_columns: tuple[str, ...] = ()
    """Columns that its `Record` and `HomeRecord` add to the standard ones."""
    tables: Mapping[str, Mapping[str, type]] = field(default_factory=dict)
    """Its own tables and their columns' types. Declare `step` to have `step` and `time` added."""
    details: Callable[[Study, Tables], dict[str, Any]] = lambda study, tables: {}
    findings: Callable[[Mapping[str, Any]], list[str]] = lambda details: []
    """Sentences for the verdict, from `details`."""
    charts: Callable[[Study, Tables], list[Chart]] = lambda study, tables: []
