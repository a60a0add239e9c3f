"""The exchange of Faqiry's Fig. 1. Powers count all of a home's dwellings."""

from pydantic import Field

from feederflex.messages import Matrix, PerHome, Vector

BLOCKS = 6
"""Equal blocks on each side of a home's preferred power, for which it states a value."""


class Prices(PerHome):
    """Stage one's prices at each home. `base_per_kwh` is one of the other two."""

    key = "prices"
    base_per_kwh: Vector = Field(description="Energy and loss.")
    lower_per_kwh: Vector
    upper_per_kwh: Vector


class Demand(PerHome):
    """What each home would draw at the base, the upper and the lower price.

    Round 0 comes unasked: it is for the wholesale price, and plus and minus the value of lost load.
    Round 1 answers `Prices`.
    """

    key = "demand"
    p_kw: Vector
    q_kvar: Vector
    p_min_kw: Vector
    p_max_kw: Vector
    q_at_min_kvar: Vector
    q_at_max_kvar: Vector
    less_per_kwh: Matrix = Field(
        description=f"The value to the home of {BLOCKS} equal blocks, from p_kw down to p_min_kw."
    )
    more_per_kwh: Matrix = Field(description="The same, from p_kw up to p_max_kw.")


class Allocation(PerHome):
    """Each home's share (34) of stage two's dispatch, and its price."""

    key = "allocation"
    p_kw: Vector
    price_per_kwh: Vector
    final: bool = Field(description="If not, the homes answer with `Intent`, and another follows.")


class Intent(PerHome):
    """What each home expects to draw under an allocation, with its backstops."""

    key = "intent"
    p_kw: Vector
    q_kvar: Vector
