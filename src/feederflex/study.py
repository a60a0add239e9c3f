"""A scenario made ready to run: its feeder loaded, its homes placed and its inputs read.

Every process derives the same study from the same scenario, so none of it crosses HELICS.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from feederflex.arrays import Ints
from feederflex.errors import ProblemsError
from feederflex.grid import placement
from feederflex.grid.feeder import Feeder
from feederflex.grid.limits import Limits
from feederflex.grid.survey import FeederModel, survey
from feederflex.homes.conditions import Outlook
from feederflex.homes.forecast import Forecast
from feederflex.homes.population import Population
from feederflex.homes.roster import Roster
from feederflex.homes.settings import Homes
from feederflex.inputs.scenario import Core
from feederflex.inputs.section import Section
from feederflex.inputs.timeline import Timeline, load_timeline
from feederflex.placing import build_roster

Settings = TypeVar("Settings", bound="SchemeSettings")
_HOMES_PER_DEFAULT_SHARD = 20
_LEAST_DEFAULT_SILENCE_S = 600.0


class SchemeSettings(Section):
    """The base of a scheme's own table."""

    def injection_points(self) -> Sequence[str]:
        """Where the scheme draws or injects power of its own, through `FeederOrders`."""
        return ()


class Scenario(Core):
    homes: Homes = Homes()


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    feeder: FeederModel
    roster: Roster
    timeline: Timeline
    extra_points: tuple[str, ...]
    """Where something other than a home draws power. They follow the homes as connections."""
    device_points: Mapping[str, str] = field(default_factory=dict)
    """By name, which of `extra_points` each of other vendors' devices is at."""

    def settings(self, kind: type[Settings]) -> Settings:
        """The table of the scheme in use."""
        table = getattr(self.scenario, self.scenario.scheme)
        assert isinstance(table, kind)
        return table

    @property
    def limits(self) -> Limits:
        return Limits(self.feeder, self.scenario.feeder.v_min_pu, self.scenario.feeder.v_max_pu)

    @property
    def shards(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        default = min(cores or 1, 1 + len(self.roster) // _HOMES_PER_DEFAULT_SHARD)
        if self.scenario.federates or self.scenario.federation.broker:
            default = 1  # The keys that others rely on must not depend on a host's cores.
        return min(self.scenario.federation.shards or default, len(self.roster))

    @property
    def silence_seconds(self) -> float:
        given = self.scenario.federation.silence_seconds
        return given or max(_LEAST_DEFAULT_SILENCE_S, len(self.roster))

    def new_feeder(self) -> Feeder:
        """A copy of the feeder, with the homes and then `extra_points` as its connections."""
        settings, roster = self.scenario.feeder, self.roster
        home_kw = (roster.dwellings * self.scenario.homes.displaces_kw).tolist()
        displaced = placement.displaced_kw(self.feeder, roster.points, home_kw, settings.load_scale)
        return Feeder(self.feeder, settings, (*roster.points, *self.extra_points), displaced)

    def truth(self, homes: Ints | None = None) -> Population:
        """Some homes, or all, under the true conditions."""
        outlook = Outlook(self.timeline, self.scenario.time, self.scenario.seed, len(self.roster))
        homes = np.arange(len(self.roster)) if homes is None else homes
        return Population(self.roster, homes, outlook)

    def forecast(self, homes: Ints | None = None) -> Population:
        """The same homes as their controllers foresee them."""
        truth, error = self.truth(homes), self.scenario.control.forecast_error
        if not error:
            return truth
        return Population(self.roster, truth.homes, Forecast(truth.outlook, error))


def build_study(scenario: Scenario, source: str = "the scenario") -> Study:
    """`source` names the scenario in error messages."""
    feeder = survey(scenario.feeder)
    problems: list[str] = []
    extra_points: list[str] = []
    for text in getattr(scenario, scenario.scheme).injection_points():
        try:
            extra_points += placement.resolve(feeder, text)
        except ValueError as error:
            problems.append(f"{scenario.scheme}: {error}")
    device_points = {}
    for name, device in scenario.devices.items():
        try:
            device_points[name] = "+".join(placement.resolve(feeder, device.point))
        except ValueError as error:
            problems.append(f"devices.{name}.point: {error}")
    extra_points += device_points.values()
    try:
        roster = build_roster(scenario, scenario.homes, feeder)
    except ProblemsError as error:
        problems += error.problems
    if problems:
        raise ProblemsError(source, problems)
    timeline = load_timeline(scenario, roster.names)
    return Study(
        scenario, feeder, roster, timeline, tuple(dict.fromkeys(extra_points)), device_points
    )
