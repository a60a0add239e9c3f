"""The `[consensus]` table. Weights apply to one dwelling, so they hold for a study of any size."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from feederflex.inputs.section import Fraction, NonNegative, Positive, Section
from feederflex.study import SchemeSettings, Study

SELFISH, PRICED, INDEPENDENT, AGREED = "uncoordinated", "dynamic price", "independent", "hierarchy"
METHODS = (SELFISH, PRICED, INDEPENDENT, AGREED)
CENTRAL = "central"
_SMALL_HOME_STEPS = 10_000
_SMALL_HOMES = 100


def _is_cap(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < float("inf")


def _group_cap(value: Any) -> Any:
    by_name = isinstance(value, dict) and all(map(_is_cap, value.values()))
    if by_name or _is_cap(value) or value in ("rating", "none"):
        return value
    raise ValueError('give a positive number, "rating", "none", or a table of numbers by group')


class Home(Section):
    cap_kw: Positive | None = None
    """(19): the most that a dwelling may draw or give."""
    comfort: NonNegative = 0.06
    """(3): the cost of a squared degree from the set point for an hour, times `hvac.care`."""
    water_heater: NonNegative = 0.002
    """The cost of a squared degree from the tank's set point for an hour."""
    usual: NonNegative = 0.1
    """The cost of a squared kW from a flexible load's usual power for an hour."""
    wear: NonNegative = 0.01
    """The cost of each kWh that storage gives out."""


class Group(Section):
    cap_kw: Annotated[Any, PlainValidator(_group_cap)] = "rating"
    """(18): a number, `"rating"`, `"none"`, or a table by group, where the rest keep ratings."""
    flatness: NonNegative = 0.01
    """(46): for each dwelling, the cost of a squared kW from the day's mean for an hour."""
    energy: NonNegative = 0.001
    """(46): for each dwelling, the cost of a squared kW of that mean for an hour."""


class Society(Section):
    cap_kw: Positive | None = None
    """(17): the most that all homes may draw or give together."""
    flatness: NonNegative = 0.01
    """(53): as a group's, on the society's profile."""
    energy: NonNegative = 0.001
    """(53): as a group's, on the society's mean."""


class Consensus(SchemeSettings):
    cr: Fraction = 1.0
    """The level of coordination, which multiplies the groups' and the society's weights."""
    groups: Literal["transformers", "named"] = "transformers"
    """A group is the homes under one transformer, or those with one group's name in `[homes]`."""
    home: Home = Home()
    group: Group = Group()
    society: Society = Society()
    cap_weight: Positive = 0.5
    """(56) and (57), without the guarantee: the cost of a squared kWh past a cap in a step."""
    peak_value_per_kw: NonNegative = 0.5
    """The gain for each kW by which a day's peak falls."""
    rho: Positive = 0.1
    """Where the ADMM penalties start."""
    tolerance_kw: Positive = 0.002
    """The rounds end when the levels agree to this, for each dwelling."""
    max_rounds: Annotated[int, Field(ge=1, le=10_000)] = 600
    """For each method and day."""
    coordinators: Annotated[int, Field(ge=1, le=64)] = 2
    """The most processes that the groups are shared among."""
    compare: bool | None = None
    """Negotiate the dynamic price and independent groups too. By default, in a small study."""
    central: bool | None = None
    """Solve the central problem too, as a yardstick. By default, in a small study."""


def day_steps(study: Study, step: int = 0) -> int:
    """The length of the plan that is made in this step: a day, what is left, or 0 for none."""
    time = study.scenario.time
    day = 24 * 60 // time.step_minutes
    return 0 if step % day else min(day, time.steps - step)


def wanted(study: Study, choice: bool | None) -> bool:
    """`compare` or `central`, with its default."""
    homes = len(study.roster)
    small = homes <= _SMALL_HOMES and homes * day_steps(study) <= _SMALL_HOME_STEPS
    return small if choice is None else choice
