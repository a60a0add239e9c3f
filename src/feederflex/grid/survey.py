"""Load a feeder once, and note what a study needs to know of it."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from feederflex.arrays import Floats
from feederflex.errors import InputError
from feederflex.grid.engine import DSSError
from feederflex.grid.loading import watch
from feederflex.grid.loading.buses import Layout
from feederflex.grid.loading.isolation import Report, isolated
from feederflex.grid.loading.repairs import repair
from feederflex.grid.loading.workshop import Workshop, cause
from feederflex.grid.points import terminals
from feederflex.grid.script import Script
from feederflex.inputs import scenario


@dataclass(frozen=True)
class Site:
    """A point at which the feeder has load, and so where a home connects by default."""

    point: str
    loads: dict[str, float]
    """The kW that each of these loads draws here, as written."""

    @property
    def kw(self) -> float:
        return sum(self.loads.values())


@dataclass(frozen=True)
class FeederModel:
    """Plain data, from which any process builds its own copy of the feeder."""

    name: str
    script: Script
    notes: tuple[str, ...]
    """What was assumed or repaired."""
    nodes: frozenset[str]
    """Every live node."""
    points: tuple[str, ...]
    """Where voltage is watched."""
    base_v: Floats
    branches: tuple[tuple[str, int], ...]
    """Each rated branch and phase."""
    limit_a: Floats
    sites: tuple[Site, ...]
    line_points: tuple[str, ...]
    """The watched points that lines lead to, at the loads' voltage: `homes.points = "all"`."""

    @cached_property
    def branch_names(self) -> list[str]:
        return [f"{branch}.{phase}" for branch, phase in self.branches]

    @cached_property
    def base_v_of(self) -> dict[str, float]:
        return dict(zip(self.points, self.base_v.tolist(), strict=True))


def survey(settings: scenario.Feeder, every_branch: bool = False) -> FeederModel:
    """The engine first meets a feeder in a child process, where a crash does no harm.

    With `every_branch`, one that has no limit is listed too, with an infinite one.
    """
    master = scenario.shipped_feeders().get(settings.master, Path(settings.master))
    job = partial(_survey, master, settings.master, settings.ratings, every_branch)
    return isolated(job, str(master))


def _survey(
    master: Path, name: str, ratings: str, every_branch: bool, report: Report
) -> FeederModel:
    shop = Workshop(master, report)
    try:
        repair(shop)
        layout = Layout(shop)
        sites = watch.sites(shop, layout)
        limits = watch.ratings(shop, layout, ratings)
    except DSSError as error:
        raise InputError(f"{master}: {cause(error)}") from None
    if not sites:
        raise InputError(
            f"{master}: no load has a live connection. Each is on a dead phase, is below 0.3 pu, or"
            " returns through a ground that its part of the feeder lacks"
        )
    limits = {branch: amps for branch, amps in limits.items() if every_branch or amps < np.inf}
    points = watch.points(layout, sites)
    bases = {point: layout.buses[terminals(point)[0]].point_base_v(point) for point in points}
    levels = {bases[point] for point in sites}
    ends = {layout.bus_at(e, 1).name for e in layout.delivery if e.name.startswith("line.")}
    return FeederModel(
        name=name,
        script=shop.script,
        notes=shop.notes.sentences(),
        nodes=frozenset(f"{b.name}.{node}" for b in layout.buses.values() for node in b.volts),
        points=points,
        base_v=np.array(list(bases.values())),
        branches=tuple(limits),
        limit_a=np.array(list(limits.values())),
        sites=tuple(Site(point, loads) for point, loads in sites.items()),
        line_points=tuple(p for p in points if terminals(p)[0] in ends and bases[p] in levels),
    )
