"""The exchanges of Chen section IV. A channel is the head's total real power, or one phase's."""

from typing import Literal

from pydantic import Field

from feederflex.arrays import Complexes
from feederflex.messages import Matrix, Message, PerHome, Vector

Problem = Literal["maximal", "narrowed", "economic", "offer", "dispatch"]
"""(12); (12) inside its stores' bands; (15) over the horizon; (15) over the offered steps; (18)."""


class Terms(Message):
    """What the grid charges and pays, for each step of the horizon."""

    key = "terms"
    price_per_kwh: Vector
    reward_up: Vector = Field(description="For each kW of room to draw more, for an hour.")
    reward_down: Vector


class Reservation(Message):
    """What the head can be asked for, by step and channel."""

    key = "reservation"
    low_kw: Matrix
    base_kw: Matrix
    high_kw: Matrix


class Command(Message):
    """What the grid asks for, by step and channel."""

    key = "command"
    head_kw: Matrix


class Call(PerHome):
    """One round's word to the sites."""

    key = "call"
    action: Literal["open", "answer", "keep", "execute"] = Field(
        description="Plan alone at the energy price; answer prices; keep the last answer as"
        " the problem's plan; or send set points, which ends the step."
    )
    problem: Problem = "dispatch"
    steps: int = Field(default=1, ge=1)
    unit_per_kwh: float = Field(
        default=1.0, gt=0, description="Prices and costs are in units of this, for a kW in a step."
    )
    worth: float = Field(default=0.0, description="To open: the price of energy left in store.")
    price: Matrix | None = Field(default=None, description="For each entry of `Answer.power`.")
    pull: Vector | None = Field(
        default=None, description="The cost of each squared kW or kvar from the last answer."
    )
    weights: Matrix | None = Field(
        default=None,
        description="To execute: of each corner of the offer, or null for the dispatch's plan.",
    )


class Answer(PerHome):
    """All that a site reveals: the power at its connection, and what that costs it."""

    key = "answer"
    power: Matrix = Field(description="By trajectory, then kW and kvar, then step.")
    cost: Vector

    def kva(self, steps: int) -> Complexes:
        """(trajectory, step, site)"""
        power = self.power.T.reshape(-1, 2, steps, len(self.homes))
        return power[:, 0] + 1j * power[:, 1]
