"""Load a feeder once, and note what a study needs to know of it."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from feederflex.arrays import Floats
from feederflex.errors import InputError
from feederflex.grid.engine import DSSError, Engine
from feederflex.grid.points import incidence, point_name, terminals
from feederflex.grid.script import Script, read_script
from feederflex.inputs import scenario

_DEFAULT_LINE_AMPS = 400.0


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


def survey(settings: scenario.Feeder) -> FeederModel:
    master = scenario.shipped_feeders().get(settings.master, Path(settings.master))
    script = read_script(master)
    try:
        engine = Engine(script)
        solved = engine.solve(controls=True)
    except DSSError as error:
        raise InputError(f"{master}: {error.args[-1]}") from None
    if not solved:
        raise InputError(f"{master}: the power flow does not converge")
    sites = _sites(engine)
    if not sites:
        raise InputError(f"{master}: the feeder has no loads")
    nodes = engine.nodes()
    points = _watched(engine, sites)
    volts = np.abs(incidence(points, nodes) @ engine.volts)
    base_v = np.array([_base_v(engine, point, v) for point, v in zip(points, volts, strict=True)])
    bases = dict(zip(points, base_v, strict=True))
    levels = {bases[site.point] for site in sites}
    ends = {line.Bus2().split(".")[0].lower() for line in engine.each("Lines")}
    ratings = _ratings(engine, settings.ratings)
    return FeederModel(
        name=settings.master,
        script=script,
        notes=script.notes,
        nodes=frozenset(nodes),
        points=points,
        base_v=base_v,
        branches=tuple(ratings),
        limit_a=np.array(list(ratings.values())),
        sites=sites,
        line_points=tuple(p for p in points if terminals(p)[0] in ends and bases[p] in levels),
    )


def element_legs(engine: Engine, delta: bool) -> list[str]:
    """The points across which the active load or generator is connected."""
    element = engine.dss.CktElement
    bus, nodes, phases = (
        element.BusNames()[0].split(".")[0],
        element.NodeOrder(),
        element.NumPhases(),
    )
    if delta:
        return [point_name(bus, nodes[k], nodes[(k + 1) % len(nodes)]) for k in range(phases)]
    return [point_name(bus, node, nodes[phases]) for node in nodes[:phases]]


def _sites(engine: Engine) -> tuple[Site, ...]:
    found: dict[str, dict[str, float]] = {}
    for load in engine.each("Loads"):
        points = element_legs(engine, load.IsDelta())
        for point in points:
            found.setdefault(point, {})[load.Name()] = load.kW() / len(points)
    return tuple(Site(point, loads) for point, loads in found.items())


def _watched(engine: Engine, sites: tuple[Site, ...]) -> tuple[str, ...]:
    """Line to line if no load uses the ground, else line to ground. Loads' own points too."""
    three_wire = all(terminals(site.point)[2] for site in sites)
    source = next(engine.each("Vsources")) and engine.dss.CktElement.BusNames()[0].split(".")[0]
    points = []
    for bus in engine.dss.Circuit.AllBusNames():
        engine.dss.Circuit.SetActiveBus(bus)
        phases = [node for node in engine.dss.Bus.Nodes() if node <= 3 and bus != source]
        pairs = [(a, b) for a, b in ((1, 2), (2, 3), (3, 1)) if {a, b} <= set(phases)]
        points += [point_name(bus, *p) for p in (pairs if three_wire else zip(phases, strict=True))]
    return tuple(dict.fromkeys([*points, *(site.point for site in sites)]))


def _base_v(engine: Engine, point: str, volts: float) -> float:
    engine.dss.Circuit.SetActiveBus(terminals(point)[0])
    choices = [1e3 * engine.dss.Bus.kVBase() * ratio for ratio in (1, math.sqrt(3), 2)]
    return round(min(choices, key=lambda base: abs(base - volts)), 6)


def _ratings(engine: Engine, which: str) -> dict[tuple[str, int], float]:
    ratings = {}
    element = engine.dss.CktElement
    for kind in () if which == "none" else ("Lines", "Transformers"):
        for _ in engine.each(kind):
            amps = element.NormalAmps()
            if amps > 0 and (which == "all" or kind != "Lines" or amps != _DEFAULT_LINE_AMPS):
                for node in element.NodeOrder()[: element.NumPhases()]:
                    ratings[element.Name().lower(), node] = amps
    return ratings
