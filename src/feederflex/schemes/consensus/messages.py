"""The exchange of Etedadi Fig. 2. Matrices have a column for each step of the day's plan."""

from typing import Literal

from pydantic import BaseModel, Field

from feederflex.messages import Gappy, Matrix, Message, PerHome, Vector

Task = Literal["start", "round", "check", "done"]
"""Begin a method from the selfish plans, plan again, report the plan for the AC check, or stop."""


class Profiles(PerHome):
    """All that a home tells its group: its net power."""

    key = "profiles"
    p_kw: Matrix


class Draws(PerHome):
    """For the checker alone: a settled plan, or the coming step, as a meter would see it."""

    key = "draws"
    p_kw: Matrix
    q_kvar: Matrix


class Sums(Message):
    """All that groups reveal in a round, with a row for each."""

    key = "sums"
    groups: list[str]
    p_kw: Matrix = Field(description="The sum of the homes' plans.")
    proposed_kw: Matrix = Field(description="The sum that the group proposes.")
    primal_residual: Vector
    dual_residual: Vector


class Limit(BaseModel):
    """A bound that the AC check puts on a group's sum in each step. Null is none."""

    low_kw: Gappy
    high_kw: Gappy


class Direction(Message):
    """The society's word to the groups, with a row for each of the study's groups."""

    key = "direction"
    task: Task
    method: str
    aim_kw: Matrix | None = Field(default=None, description="Null if the groups act alone.")
    rho: float = 0.0
    over_cap: bool = Field(default=False, description="Whether the last plans passed its cap.")
    limits: dict[str, Limit] | None = Field(default=None, description="By group, if they changed.")
    shares: Vector | None = Field(default=None, description="After the last day's plan.")
    payments: Vector | None = None


class Signal(Message):
    """The groups' word to their homes, with a row for each group. Powers are for one dwelling."""

    key = "signal"
    task: Task
    method: str
    members: list[list[str]]
    price_per_kwh: Matrix = Field(description="On top of the tariff.")
    shift_kw: Matrix = Field(description="How the group would have each home's plan move.")
    rho: Vector


class Query(Message):
    """The society's word to its checker: check the homes' next plan, or stop for the day."""

    key = "query"
    task: Literal["review", "tighten", "done"]
    notes: list[str] = Field(default_factory=list, description="Caps to announce, when done.")


class Review(Message):
    """A plan in AC, by step, with null where the flow has no solution. It names no home."""

    key = "review"
    head_kw: Gappy
    limits_broken: Gappy
    loading: list[Gappy] = Field(
        description="For each group, its transformers' highest current as a share of the rating."
    )
    limits: dict[str, Limit] | None = Field(default=None, description="By group, if they changed.")


class Bounds(Message):
    """For the yardstick: the limits under which the day's plan was agreed, by group."""

    key = "bounds"
    limits: dict[str, Limit]
