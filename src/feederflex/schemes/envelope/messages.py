"""The exchange of Utkarsh section II.

A channel is the head's total kW, then its total kvar. With `grid.per_phase` there are six: kW for
each phase, then kvar for each.
"""

from pydantic import Field

from feederflex.messages import Gappy, Matrix, Message, PerHome, Vector


class Offer(PerHome):
    """What each home can do and what it prefers, for each step from this one on."""

    key = "offer"
    p_min_kw: Matrix
    p_max_kw: Matrix
    p_nominal_kw: Matrix
    q_min_kvar: Matrix = Field(description="The range of q_kvar - kvar_per_kw * p_kw.")
    q_max_kvar: Matrix
    q_nominal_kvar: Matrix
    kvar_per_kw: Matrix = Field(description="0 for a home whose band is a box.")


class Preference(Message):
    """Head power if every home follows its preference, by step and channel."""

    key = "preference"
    head: Matrix


class Schedule(Message):
    """The grid's advance schedule, by step and channel."""

    key = "schedule"
    head: Matrix


class Proposal(PerHome):
    """A community's present choice, for the other aggregators' AC check."""

    key = "proposal"
    values: Matrix


class Interval(Message):
    """What the head can be asked for in this step, by channel. Null if it cannot be steered."""

    key = "interval"
    low: Gappy
    nominal: Vector
    high: Gappy


class Request(Message):
    """What the grid asks for in this step, by channel."""

    key = "request"
    head: Gappy


class Dispatch(PerHome):
    """The power that each home is to draw in this step."""

    key = "dispatch"
    p_kw: Vector
    q_kvar: Vector
