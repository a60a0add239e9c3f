"""Etedadi et al. (2024): groups of homes agree on a day-ahead plan, and share the gain."""

from feederflex.messages import HomeState, Positions, Prediction, Record, Setpoints
from feederflex.schemes.common.scheme import Role, Scheme
from feederflex.schemes.common.view import model_problems
from feederflex.schemes.consensus import charts, outcome
from feederflex.schemes.consensus.groups import coordinators, grouping
from feederflex.schemes.consensus.messages import (
    Bounds,
    Direction,
    Draws,
    Profiles,
    Query,
    Review,
    Signal,
    Sums,
)
from feederflex.schemes.consensus.records import TABLES
from feederflex.schemes.consensus.settings import Consensus, wanted
from feederflex.study import Study

_MOST_NAMES = 8


def _roles(study: Study) -> list[Role]:
    central = wanted(study, study.settings(Consensus).central)
    return [
        Role("hems", (Profiles, Draws, Setpoints, Record), (HomeState, Signal), sharded=True),
        Role(
            "coordinator",
            sends=(Sums, Signal, Record),
            receives=(Profiles, Direction),
            copies=coordinators(study),
        ),
        Role("society", (Direction, Query, Bounds, Record), (Sums, Review)),
        Role("checker", (Review, Prediction), (Query, Draws, Positions)),
        *([Role("yardstick", (Record,), (HomeState, Bounds))] if central else []),
    ]


def _check(study: Study) -> list[str]:
    settings, names = study.settings(Consensus), grouping(study).names
    problems = model_problems(study)
    if settings.groups == "named" and not any(study.roster.groups):
        problems.append('consensus.groups: it is "named", but no home is in a named group')
    known = ", ".join(names[:_MOST_NAMES]) + (" and more" if len(names) > _MOST_NAMES else "")
    if isinstance(caps := settings.group.cap_kw, dict):
        problems += [
            f"consensus.group.cap_kw.{name}: there is no such group; the groups are {known}"
            for name in caps
            if name not in names
        ]
    return problems


SCHEME = Scheme(
    summary="Homes, their groups and a society agree on a day-ahead plan, and share the gain.",
    settings=Consensus,
    roles=_roles,
    solver="clarabel",
    check=_check,
    variants={"central": "consensus.central=true"},
    tables=TABLES,
    details=outcome.details,
    findings=outcome.findings,
    charts=charts.charts,
)
