"""What each bus is: its phases and its neutral, how it is grounded, and its nominal voltage."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from feederflex.grid import elements
from feederflex.grid.elements import Element
from feederflex.grid.loading.workshop import Workshop
from feederflex.grid.points import point_name, terminals
from feederflex.grid.script import quoted

_LOW = 0.3
"""A node below this share of its bus's voltage is a neutral, or dead."""
# A stated base is right within the first share of the windings' rating, and believed within the
# second: a 433 V transformer feeds a 400 V network.
_SAME, _BELIEVED = 0.015, 0.09


@dataclass
class Bus:
    name: str
    volts: dict[int, complex] = field(default_factory=dict)
    """Of each node that is not dead, and is not a load's floating star point."""
    grounded: bool = False
    phases: list[int] = field(default_factory=list)
    neutrals: list[int] = field(default_factory=list)
    """Not a star point that floats with no wire of its own, nor a phase that lost its supply."""
    level: int = 0
    """Shared by the buses that lines and regulators join."""
    base_v: float = 0.0
    """From a phase to neutral."""

    def span(self, first: int, second: int) -> float:
        """The nominal voltage between two nodes, in units of `base_v`."""
        ends = [self.volts[node] for node in (first, second) if node in self.phases]
        if len(ends) < 2:
            return math.sqrt(3) if self._is_high_leg(first) else 1.0
        if not self.grounded and len(self.phases) > 2:
            return math.sqrt(3)
        degrees = abs(math.degrees(cmath.phase(ends[0] / ends[1])))
        if not self.grounded:
            return 2.0 if degrees > 179 and self.base_v < 300 else math.sqrt(3)
        # 60 degrees in a delta with a grounded corner, and 90 to a high leg.
        return 1.0 if degrees < 75 else math.sqrt(3) if 103 < degrees < 150 else 2.0

    def split_legs(self) -> tuple[int, int] | None:
        """The two ends of a centre-tapped winding."""
        for first, second in combinations(self.phases, 2):
            if abs(cmath.phase(self.volts[first] / self.volts[second])) > math.radians(150):
                return (first, second) if self.grounded else None
        return None

    def _is_high_leg(self, node: int) -> bool:
        legs = self.split_legs() if len(self.phases) == 3 else None
        return legs is not None and node not in legs

    def point_base_v(self, point: str) -> float:
        _, first, second = terminals(point)
        ends = (first, second) if first in self.phases else (second, first)
        return round(self.base_v * self.span(*ends), 6)

    def pairs(self) -> list[str]:
        """The points from phase to phase, in the order 1.2, 2.3, 3.1."""
        phases = self.phases
        ring = zip(phases, phases[1:] + phases[:1], strict=True)
        return list(dict.fromkeys(point_name(self.name, a, b) for a, b in ring if a != b))


class Layout:
    """The buses of a solved feeder. It repairs their voltage bases."""

    def __init__(self, shop: Workshop) -> None:
        self._shop, engine = shop, shop.engine
        self.delivery = elements.delivery_elements(engine)
        self.sources = elements.source_elements(engine)
        names, ones = list(engine.nodes()), [1] * len(self.delivery)
        self.depth = np.concatenate(
            [[np.inf], elements.distances(self.delivery, ones, self.sources, len(names))]
        )
        """For each `ref`, the number of elements between it and a source."""
        grounded = elements.grounded(self.delivery, self.sources, len(names))
        earthed = elements.earthed(self.delivery, len(names))
        self.buses = {name.lower(): Bus(name.lower()) for name in engine.dss.Circuit.AllBusNames()}
        self.at: list[tuple[Bus, int]] = [(Bus(""), 0)]
        """The bus and the node of each `ref`."""
        for row, (name, volts) in enumerate(zip(names, engine.volts.tolist(), strict=True)):
            bus, node = self.buses[name.rpartition(".")[0]], int(name.rpartition(".")[2])
            self.at.append((bus, node))
            reached = math.isfinite(self.depth[row + 1])
            if reached or earthed[row] or (grounded[row] and node > 3):
                bus.volts[node] = volts
            bus.grounded |= bool(reached and grounded[row])
        self._find_phases(floor_v=lambda bus: _LOW * max(map(abs, bus.volts.values()), default=0))
        self._set_bases()
        self._find_phases(floor_v=lambda bus: _LOW * bus.base_v)
        wired = {ref for e in self.delivery if e.name.startswith("line.") for ref in e.refs.flat}
        for ref, (bus, node) in enumerate(self.at[1:], 1):
            low = node in bus.volts and node not in bus.phases
            if low and (earthed[ref - 1] or (node > 3 and ref in wired)):
                bus.neutrals.append(node)

    def _find_phases(self, floor_v: Callable[[Bus], float]) -> None:
        for bus in self.buses.values():
            floor = floor_v(bus)
            bus.phases = sorted(
                node
                for node, volts in bus.volts.items()
                if abs(volts) > floor or (not bus.grounded and node <= 3 and volts)
            )

    def bus_at(self, element: Element, terminal: int) -> Bus:
        return self.at[element.refs[terminal].max()][0]

    def _ratings(self) -> dict[int, float]:
        """Number the levels, and find each one's voltage from the sources and windings."""
        engine, joined, rated = self._shop.engine, [], []
        number = {name: count for count, name in enumerate(self.buses, 1)}
        bus_of = [number.get(bus.name, 0) for bus, _ in self.at]
        for source in self.sources:
            engine.dss.Circuit.SetActiveElement(source.name)
            chord = 2 * math.sin(math.pi / source.phases) if source.phases > 1 else 1
            rated.append((self.bus_at(source, 0), 1e3 * float(engine.value("basekv")) / chord))
        for element in self.delivery:
            kvs = [1.0]
            if element.has_windings:
                engine.dss.Circuit.SetActiveElement(element.name)
                kvs = engine.numbers("kvs")
            if len(set(kvs)) == 1:
                joined += [(bus_of[a], bus_of[b]) for a, b in element.links()]
                continue
            near = self.depth[element.refs].min(axis=1).argmin()
            for terminal, (tied, kv) in enumerate(zip(element.windings(), kvs, strict=True)):
                if terminal != near and any(tied):
                    bus, nodes = self.bus_at(element, terminal), [self.at[r][1] for r in tied]
                    bus.base_v = 1e3 * kv / 2  # A first guess, for `span`.
                    nodes.sort(key=lambda node: node not in bus.phases)
                    span = bus.span(*nodes[:2]) if element.phases != 2 else math.sqrt(3)
                    rated.append((bus, 1e3 * kv / span))
        levels = elements.parts(joined, len(number))
        for name, bus in self.buses.items():
            bus.level = int(levels[number[name]])
        # The lowest, for the two windings of a centre-tapped transformer and its high leg.
        return {bus.level: volts for bus, volts in sorted(rated, key=lambda pair: -pair[1])}

    def _set_bases(self) -> None:
        shop, dss, rated = self._shop, self._shop.engine.dss, self._ratings()
        listed = [1e3 * kv / math.sqrt(3) for kv in dss.Settings.VoltageBases() if kv > 0]
        listed *= "voltagebases" in shop.draft.options
        found: dict[int, list[float]] = {}
        for bus in self.buses.values():
            if bus.grounded and bus.phases:
                found.setdefault(bus.level, []).append(min(abs(bus.volts[n]) for n in bus.phases))
        for level, volts in found.items():
            typical = float(np.median(volts))
            if not 0.65 < typical / rated.setdefault(level, typical) < 1.4:  # Misrated windings.
                rated[level] = next((v for v in listed if 0.8 < typical / v < 1.2), rated[level])
        for bus in self.buses.values():
            dss.Circuit.SetActiveBus(bus.name)
            stated = 1e3 * dss.Bus.kVBase()
            rating = rated.get(bus.level, stated or 1.0)
            off = abs(math.log(stated / rating)) if stated > 0 else math.inf
            right = next((v for v in listed if abs(math.log(v / rating)) < _SAME), None)
            bus.base_v = stated
            if off < (_SAME if listed else 1e-3):
                continue
            if off < _BELIEVED and listed and not right:
                shop.notes.add(
                    "These stated voltage bases differ from the windings' ratings, and were kept:"
                    " {} (phase to neutral).",
                    f"{stated:,.0f} V against {rating:,.0f} V",
                )
                continue
            bus.base_v = float(f"{right or rating:.12g}")
            shop.apply(f"SetkVBase bus={quoted(bus.name)} kVLN={bus.base_v / 1e3!r}")
            shop.notes.add(
                f"Voltage bases were {'wrong' if listed and stated else 'missing'}, and were taken"
                " from the ratings of the source and the transformers, at {}.",
                bus.name,
            )
