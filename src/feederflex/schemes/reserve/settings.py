"""The `[reserve]` table. Chen's `Tp` is `time.horizon_steps`, and `Td` is `dispatch_steps`."""

import itertools
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from feederflex.arrays import Floats
from feederflex.inputs.section import NonNegative, Positive, Section
from feederflex.study import SchemeSettings, Study

_MOST_MAXIMAL_STEPS = 96


def _number_or_hours(value: Any) -> Any:
    hours = value if isinstance(value, list) and len(value) == 24 else [value]
    if not all(type(item) in (int, float) and 0 <= item < float("inf") for item in hours):
        raise ValueError("give a number that is not negative, or a list of 24, one for each hour")
    return [float(item) for item in hours] if len(hours) == 24 else float(value)


Reward = Annotated[Any, PlainValidator(_number_or_hours)]


class Costs(Section):
    """The coefficients of (16), for each kWh of a device's range so that they fit any size."""

    storage: NonNegative = 0.03
    """Wear, at full power."""
    comfort: NonNegative = 0.05
    """With a temperature at the edge of its band."""
    generation: NonNegative = 0.0
    """For each kWh generated."""
    curtailment: NonNegative = 0.05
    """With everything curtailed."""
    load: NonNegative = 0.5
    """With a controllable load its whole range away from its usual power."""


class Reserve(SchemeSettings):
    method: Literal["central", "pcpm", "admm"] = "central"
    """One solver for all sites, or rounds over HELICS: Algorithm 1, or the faster ADMM."""
    solver: Literal["clarabel", "ecos"] = "clarabel"
    """For the central problems. `control.solver` solves each site's own."""
    dispatch_steps: Annotated[int, Field(ge=1)] = 1
    """`Td`: the steps that one offer and one command cover. `Tp` is `time.horizon_steps`."""
    replan_steps: Annotated[int, Field(ge=1)] | None = None
    """How long a plan over the horizon serves while taps stand. By default, a quarter of it."""
    horizon_passes: Annotated[int, Field(ge=1, le=50)] = 1
    """How often that plan may be solved, to take up network rows. The first has twice as many."""
    reward_up: Reward = 0.04
    """For each kW of room to draw more, for an hour. A number, or one for each of 24 hours."""
    reward_down: Reward = 0.04
    """The same for room to draw less."""
    distribution: Literal["gaussian", "uniform"] = "gaussian"
    """Of the commands, when `grid.request` is `random`."""
    spread: Positive = 0.25
    """The Gaussian's standard deviation, as a share of the interval."""
    maximal: bool = True
    """Whether to find each day's maximal interval, which only the results use."""
    joint_size: Annotated[int, Field(ge=0)] = 1500
    """Above this many sites times steps, (12) plans the stores first and the network after.

    With `grid.per_phase`, a step counts four times. The central method always does so with more
    than 300 sites.
    """
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.002
    """The relative residual at which a distributed solve stops. For (18), a fifth of it."""
    max_rounds: Annotated[int, Field(ge=1, le=10_000)] = 2000
    """Where it stops anyway, with a warning."""
    costs: Costs = Costs()


def corners(study: Study) -> Floats:
    """(trajectory, channel): 0 where it gives the channel's lower end, and 1 for its upper end."""
    if not study.scenario.grid.per_phase:
        return np.array([[0.0], [1.0]])
    every = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
    return every if study.scenario.control.guarantee else every[[0, -1]]


def offered_steps(study: Study, step: int) -> int:
    """How many steps the offer made in `step` covers: 0 while an earlier one runs."""
    every = study.settings(Reserve).dispatch_steps
    return 0 if step % every else min(every, study.scenario.time.steps - step)


def maximal_steps(study: Study, step: int) -> int:
    """How many steps the maximal interval found in `step` covers: a day, or else 0."""
    time = study.scenario.time
    day = min(24 * 60 // time.step_minutes, _MOST_MAXIMAL_STEPS)
    return min(day, time.steps - step) if study.settings(Reserve).maximal and not step % day else 0
