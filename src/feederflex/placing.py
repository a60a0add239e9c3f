"""Put a scenario's homes on its feeder."""

from collections.abc import Sequence

import numpy as np

from feederflex.errors import InputError, ProblemsError
from feederflex.grid import placement
from feederflex.grid.survey import FeederModel
from feederflex.homes.roster import Roster, default_names, draw_sizes
from feederflex.homes.settings import Homes
from feederflex.homes.table import read_homes
from feederflex.inputs.scenario import MAX_HOMES, Core
from feederflex.inputs.timeline import file_problem


def build_roster(scenario: Core, homes: Homes, feeder: FeederModel) -> Roster:
    """The groups' homes, then as many ungrouped ones as `homes.count` leaves over."""
    if homes.table:
        try:
            return _listed_roster(scenario, homes, feeder)
        except InputError as error:
            found = error.problems if isinstance(error, ProblemsError) else [error]
            listed = [file_problem("homes.table", homes.table, problem) for problem in found]
            raise ProblemsError("the scenario", listed) from None
    if sum(group.count or 0 for group in homes.groups) > MAX_HOMES:
        cause = f"homes.groups: they have more than the limit of {MAX_HOMES:,} homes"
        raise ProblemsError("the scenario", [cause])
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
        names=default_names(len(points)),
        points=tuple(points),
        groups=tuple(groups),
        dwellings=np.array([given or fit for given, fit in zip(dwellings, fitting, strict=True)]),
        sizes=draw_sizes(homes, groups, scenario.seed),
    )


def _listed_roster(scenario: Core, homes: Homes, feeder: FeederModel) -> Roster:
    """The homes of `homes.table`. What a row leaves empty is as in its group, or in `[homes]`."""
    assert homes.table is not None
    listed = read_homes(homes.table, [group.name for group in homes.groups])
    rows, points = range(len(listed.names)), list(listed.points)
    settings = {group.name: group for group in homes.groups}
    connections = {"": ""}
    for row, text in enumerate(listed.points):
        if text not in connections:
            try:  # A home on a whole bus draws equally from each of its points.
                connections[text] = "+".join(placement.resolve(feeder, text))
            except ValueError as error:
                connections[text] = text
                listed.complain(row, "point", str(error))
        points[row] = connections[text]
    unplaced: dict[str, list[int]] = {}
    for row in (row for row in rows if not points[row]):
        group = settings.get(listed.groups[row])
        unplaced.setdefault(group.name if group and group.points else "", []).append(row)
    for name, own in unplaced.items():
        where = settings[name].points or () if name else homes.points
        try:
            for row, point in zip(own, placement.choose(feeder, where, len(own)), strict=True):
                points[row] = point
        except ValueError as error:
            listed.complain(own[0], None, f"it has no point, and for homes.points {error}")
    sizes = listed.sizes(homes, scenario.seed)
    listed.check()
    if unplaced:
        count = sum(map(len, unplaced.values()))
        listed.warn(f"{count:,} of its homes have no point, and are spread over homes.points.")
    if homes.count not in (None, len(rows)):
        listed.warn(f"its {len(rows):,} rows take the place of homes.count = {homes.count}.")
    fitting = placement.default_dwellings(feeder, points, scenario.feeder.load_scale)
    each = {name: group.dwellings for name, group in settings.items()}
    dwellings = [
        listed.dwellings[row] or each.get(listed.groups[row]) or homes.dwellings or fitting[row]
        for row in rows
    ]
    warnings = tuple(listed.warnings)
    return Roster(listed.names, tuple(points), listed.groups, np.array(dwellings), sizes, warnings)
