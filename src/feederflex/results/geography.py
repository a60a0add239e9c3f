"""Where a feeder's buses lie: at their own coordinates, or else in a one-line diagram."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from feederflex.arrays import Floats, Ints
from feederflex.grid.engine import Engine
from feederflex.grid.survey import FeederModel

# By OpenDSS's number for a unit of length: none, mile, kft, km, m, ft, inch, cm, mm.
_KM = (np.nan, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
# Utilities' models often place the primary and leave out the far more numerous service drops.
_ENOUGH_PLACED = 0.2


@dataclass(frozen=True)
class Geography:
    buses: dict[str, int]
    """Each bus's row. The source is first."""
    xy: Floats
    surveyed: bool
    """Whether `xy` are the feeder's own coordinates."""
    distance: Floats
    in_km: bool
    """Whether `distance` from the source is in km. If not, it counts branches."""
    edges: dict[str, tuple[int, int]]
    """The buses at the ends of each closed line, transformer and series element."""


def geography(model: FeederModel) -> Geography:
    engine = Engine(model.script)
    circuit, element = engine.dss.Circuit, engine.dss.CktElement
    engine.dss.Text.Command("MakeBusList")
    next(engine.each("Vsources"))
    names = [element.BusNames()[0].split(".")[0], *circuit.AllBusNames()]
    buses = {name: row for row, name in enumerate(dict.fromkeys(map(str.lower, names)))}
    line_km = {
        element.Name().lower(): line.Length() * _KM[line.Units()]
        for line in engine.each("Lines")
        if not line.IsSwitch()
    }
    edges: dict[str, tuple[int, int]] = {}
    more = circuit.FirstPDElement()
    while more:
        first, *others = (buses[name.split(".")[0].lower()] for name in element.BusNames())
        phases = range(1, element.NumPhases() + 1)
        if not any(
            all(element.IsOpen(end, n) for n in phases) for end in (1, 2)[: len(others) + 1]
        ):
            for winding, other in enumerate(dict.fromkeys(o for o in others if o != first)):
                edges[element.Name().lower() + " " * winding] = (first, other)
        more = circuit.NextPDElement()
    in_km = bool(line_km) and bool(np.isfinite(list(line_km.values())).mean() > 0.5)
    length = {
        frozenset(ends): float(np.nan_to_num(line_km.get(name, 0))) if in_km else 1.0
        for name, ends in edges.items()
    }
    order, parent = _tree(len(buses), list(edges.values()))
    xy, distance = _coordinates(engine, list(buses)), np.zeros(len(buses))
    for bus in order[1:]:
        distance[bus] = distance[parent[bus]] + length.get(frozenset((bus, parent[bus])), 0)
    placed = np.isfinite(xy[:, 0])
    surveyed = bool(placed.mean() >= _ENOUGH_PLACED and np.ptp(xy[placed], axis=0).any())
    xy = _filled(xy, order, parent) if surveyed else one_line(order, parent)
    return Geography(buses, xy, surveyed, distance, in_km, edges)


def one_line(order: Ints, parent: Ints) -> Floats:
    """The longest path runs straight, and laterals leave it on alternate sides without crossing.

    `order` lists the buses of a tree from its root, each after its parent.
    """
    height = np.zeros(len(order), int)
    children: list[list[int]] = [[] for _ in order]
    for bus in order[:0:-1]:
        height[parent[bus]] = max(height[parent[bus]], height[bus] + 1)
        children[parent[bus]].append(int(bus))
    xy, reach = np.zeros((len(order), 2)), np.zeros((2, height.max() + 2), int)
    stack = [(int(order[0]), 0, -1)]
    while stack:  # Far laterals first, so that nearer ones pass outside them.
        bus, depth, side = stack.pop()
        row = 0
        if bus != order[0]:
            columns = slice(depth, depth + height[bus] + 1)
            side = int(reach[:, columns].max(axis=1).argmin()) if side < 0 else side
            reach[side, columns] = row = reach[side, columns].max() + 1
        while True:
            xy[bus] = depth, -row if side == 1 else row
            if not children[bus]:
                break
            bus, *laterals = sorted(children[bus], key=lambda child: -height[child])
            depth += 1
            stack += [(lateral, depth, side) for lateral in laterals]
    return xy


def _tree(size: int, edges: list[tuple[int, int]]) -> tuple[Ints, Ints]:
    """Breadth first from the source. A bus that it does not reach hangs from the source."""
    ends = np.array(edges, int).reshape(-1, 2).T
    graph = sp.csr_array((np.ones(len(edges)), tuple(ends)), shape=(size, size))
    order, parent = breadth_first_order(graph, 0, directed=False)
    return np.concatenate([order, np.setdiff1d(np.arange(size), order)]), np.maximum(parent, 0)


def _coordinates(engine: Engine, buses: list[str]) -> Floats:
    xy, bus = np.full((len(buses), 2), np.nan), engine.dss.Bus
    for row, name in enumerate(buses):
        engine.dss.Circuit.SetActiveBus(name)
        if bus.Coorddefined():
            xy[row] = bus.X(), bus.Y()
    # Tools write 0, 0 for a bus whose place they do not know.
    origin, others = (xy == 0).all(axis=1), xy[np.isfinite(xy[:, 0]) & xy.any(axis=1)]
    if len(others) > 2 and np.abs(others).max(axis=1).min() > 2 * np.ptp(others, axis=0).max():
        xy[origin] = np.nan
    return xy


def _filled(xy: Floats, order: Ints, parent: Ints) -> Floats:
    """A bus with no coordinates lies at the nearest one upstream that has them."""
    xy[0] = xy[order[np.isfinite(xy[order, 0])][0]]
    for bus in order[1:]:
        if np.isnan(xy[bus, 0]):
            xy[bus] = xy[parent[bus]]
    return xy
