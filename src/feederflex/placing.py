"""Put a scenario's homes on its feeder."""

from collections.abc import Sequence

import numpy as np

from feederflex.errors import ProblemsError
from feederflex.grid import placement
from feederflex.grid.survey import FeederModel
from feederflex.homes.roster import Roster, draw_sizes
from feederflex.homes.settings import Homes
from feederflex.inputs.scenario import Core


def build_roster(scenario: Core, homes: Homes, feeder: FeederModel) -> Roster:
    """The groups' homes, then as many ungrouped ones as `homes.count` leaves over."""
    points: list[str] = []
    groups: list[str] = []
    dwellings: list[int | None] = []
    problems = []

    def place(
        key: str, name: str, where: Sequence[str], count: int | None, each: int | None
    ) -> None:
        try:
            chosen = placement.choose(feeder, where, count)
        except ValueError as error:
            problems.append(f"{key}.points: {error}")
            return
        points.extend(chosen)
        groups.extend([name] * len(chosen))
        dwellings.extend([each or homes.dwellings] * len(chosen))

    for number, group in enumerate(homes.groups):
        where = group.points or homes.points
        place(f"homes.groups[{number}]", group.name, where, group.count, group.dwellings)
    if homes.count is not None and homes.count < len(points):
        problems.append(f"homes.count: {homes.count} is fewer than the {len(points)} in groups")
    elif not homes.groups or (homes.count or 0) > len(points):
        place("homes", "", homes.points, homes.count and homes.count - len(points), None)
    if problems:
        raise ProblemsError("the scenario", problems)
    fitting = placement.default_dwellings(feeder, points, scenario.feeder.load_scale)
    return Roster(
        names=tuple(f"h{number + 1:0{len(str(len(points)))}}" for number in range(len(points))),
        points=tuple(points),
        groups=tuple(groups),
        dwellings=np.array([given or fit for given, fit in zip(dwellings, fitting, strict=True)]),
        sizes=draw_sizes(homes, groups, scenario.seed),
    )
