"""The power that each load and generator draws in an AC solution, point by point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Complexes
from feederflex.grid.engine import Engine, as_complex
from feederflex.grid.feeder import Feeder
from feederflex.grid.points import incidence, point_name


@dataclass(frozen=True)
class Draws:
    elements: tuple[str, ...]
    points: tuple[str, ...]
    kva: Complexes


def draws(feeder: Feeder) -> Draws:
    """Currents alone do not show what circulates in a delta: that is taken as nothing."""
    dss = feeder.engine.dss
    element, names, points, amps = dss.CktElement, [], [], []
    for _ in _converters(feeder.engine):
        bus, nodes = element.BusNames()[0].split(".")[0], element.NodeOrder()
        currents, phases = as_complex(element.Currents()), element.NumPhases()
        if len(nodes) == phases == 3:
            pairs = [(k, (k + 1) % 3, (currents[k] - currents[(k + 1) % 3]) / 3) for k in range(3)]
        else:
            pairs = [(k, len(nodes) - 1, currents[k]) for k in range(len(nodes) - 1)]
        for first, second, current in pairs:
            if current != 0 and nodes[first] != nodes[second]:
                point = point_name(bus, nodes[first], nodes[second])
                names.append(element.Name().lower())
                points.append(point)
                amps.append(current if point.split(".")[1] == str(nodes[first]) else -current)
    volts = incidence(points, feeder.network.nodes) @ feeder.engine.volts
    return Draws(tuple(names), tuple(points), volts * np.conj(amps) / 1e3)


def _converters(engine: Engine) -> Iterator[object]:
    """Make each load, generator, inverter and current source active in turn."""
    more = engine.dss.Circuit.FirstPCElement()
    while more:
        yield more
        more = engine.dss.Circuit.NextPCElement()
    yield from engine.each("Isource")
