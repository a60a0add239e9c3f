"""The `[envelope]` table. Weights apply to one dwelling, so they hold for a study of any size."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from feederflex.arrays import Ints
from feederflex.inputs.section import NonNegative, Positive, Section
from feederflex.study import SchemeSettings, Study


class HemsWeights(Section):
    flex_p: NonNegative = 1.0
    """(6a): for each kW of the narrowest step's band."""
    flex_q: NonNegative = 0.2
    """The same for reactive power."""
    width: NonNegative = 0.5
    """The reward on the mean width, relative to that on the narrowest."""
    energy: NonNegative = 1.0
    """(6a): multiplies the price of real energy."""
    reactive: NonNegative = 0.0
    """(6a): for each kvarh."""
    charge: NonNegative = 0.01
    """(6a): wear, for each kWh."""
    discharge: NonNegative = 0.01
    """The same for discharge."""
    hvac: NonNegative = 0.2
    """(6a): for each squared degree from the set point, for an hour."""
    water_heater: NonNegative = 0.002
    """The same for the tank."""
    load: NonNegative = 0.2
    """For each squared kW by which a flexible load leaves its usual power, for an hour."""
    device_p: Positive = 1.0
    """(7a): for each squared kW by which a device leaves its nominal power."""
    device_q: Positive = 1.0
    """The same for reactive power."""


class AggregatorWeights(Section):
    home_p: Positive = 0.05
    """(10a) and (11a): for each squared kW by which a home leaves its preference."""
    home_q: Positive = 0.05
    """The same for reactive power."""
    schedule_p: NonNegative = 0.05
    """(10a): for each squared kW by which the head leaves the grid's advance schedule."""
    schedule_q: NonNegative = 0.05
    """The same for reactive power."""
    flex_p: NonNegative = 4.0
    """(10a): for each kW of the narrowest step's band at the head."""
    flex_q: NonNegative = 2.0
    """The same for reactive power."""
    width: NonNegative = 0.5
    """The reward on each home's width in each step, relative to that on the narrowest."""


def _communities(value: Any) -> Any:
    if value == "groups" or (type(value) is int and 1 <= value <= 64):
        return value
    raise ValueError('give a number from 1 to 64, or "groups"')


class Envelope(SchemeSettings):
    communities: Annotated[int | Literal["groups"], PlainValidator(_communities)] = 1
    """How many aggregators share the homes, from 1 to 64, or one for each of the `groups`."""
    schedule_kw: float | None = None
    """The grid's advance schedule. By default, the homes' preference levelled over the horizon."""
    schedule_kvar: float | None = None
    """The same for reactive power."""
    grant_method: Literal["arrays", "cvxpy"] = "arrays"
    """For (10). `cvxpy` solves the readable model with `control.solver`, and is much slower."""
    hems: HemsWeights = HemsWeights()
    aggregator: AggregatorWeights = AggregatorWeights()


def communities(study: Study) -> list[Ints]:
    """The homes of each aggregator: the groups, or equal runs of homes in the study's order."""
    wanted, groups = study.settings(Envelope).communities, np.array(study.roster.groups)
    if wanted == "groups":
        return [np.flatnonzero(groups == name) for name in dict.fromkeys(study.roster.groups)]
    return list(np.array_split(np.arange(len(groups)), wanted))
