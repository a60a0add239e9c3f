"""The `[federation]` table: how a study is spread over processes."""

from typing import Annotated

from pydantic import Field

from feederflex.inputs.section import Positive, Section


class Federation(Section):
    shards: Annotated[int, Field(ge=1, le=256)] | None = None
    """Processes for each of `homes` and `hems`. By default, as many as there are cores."""
    port: Annotated[int, Field(ge=1024, le=65000)] | None = None
    """The broker's port. By default a free one, or 23404 under `helics run`."""
    join_seconds: Positive = 120.0
    """How long the broker waits for every federate to join."""
