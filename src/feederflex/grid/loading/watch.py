"""What a study watches: where loads connect, which points' voltages, and which branches."""

import math
from collections import defaultdict
from collections.abc import Iterable

from feederflex.grid.loading.buses import Bus, Layout
from feederflex.grid.loading.workshop import Workshop
from feederflex.grid.points import point_name, terminals

Sites = dict[str, dict[str, float]]
"""The kW of each load at each point."""

_TRANSMISSION_V = 30e3
"""From phase to neutral. Above it, a bus with no load is not part of the feeder."""
_DEFAULT_LINE_AMPS, _DEFAULT_TRANSFORMER_KVA = 400.0, 1000.0


def sites(shop: Workshop, layout: Layout) -> Sites:
    engine = shop.engine
    found: Sites = defaultdict(dict)
    for load in engine.each("Loads"):
        element = engine.dss.CktElement
        bus, nodes = layout.at[max(element.NodeRef())][0], element.NodeOrder()
        phases, name = element.NumPhases(), load.Name()
        ends = [nodes[(k + 1) % len(nodes) if load.IsDelta() else phases] for k in range(phases)]
        points = _live_legs(bus, list(zip(nodes, ends, strict=False)))
        for point in points:
            found[point][name] = load.kW() / max(phases, len(points))
        if len(points) < phases:
            shop.notes.add(
                "These loads are kept as written, but take no home where a phase is dead or the"
                " current has no way back: {}.",
                f"load.{name}",
            )
        leg_v = 1e3 * load.kV() / (3**0.5 if phases > 1 and not load.IsDelta() else 1)
        floats = not load.IsDelta() and not _returns(bus, ends[0])
        if points and not floats and not 0.8 < leg_v / bus.point_base_v(points[0]) < 1.25:
            shop.notes.add(
                "The kV of these loads is far from their bus's, so OpenDSS may not draw their"
                " stated power. They were kept as written: {}.",
                f"load.{name}",
            )
    return _join_split_legs(found, layout)


def _returns(bus: Bus, node: int) -> bool:
    """Whether current can flow through this node."""
    return node in bus.volts or (node == 0 and bus.grounded)


def _live_legs(bus: Bus, legs: list[tuple[int, int]]) -> list[str]:
    points = []
    for pair in legs:
        if pair[0] != pair[1] and any(node in bus.phases for node in pair):
            if all(_returns(bus, node) for node in pair):
                points.append(point_name(bus.name, *pair))
            elif len(legs) > 1 and len({end for _, end in legs}) == 1:  # A floating star point.
                return bus.pairs()
    return points


def _join_split_legs(found: Sites, layout: Layout) -> Sites:
    """Loads on both legs of a 120/240 V service make one site, across the two."""
    by_bus: dict[str, list[str]] = defaultdict(list)
    for point in found:
        by_bus[terminals(point)[0]].append(point)
    joined: Sites = {}
    for point, loads in found.items():
        bus, site = layout.buses[terminals(point)[0]], point
        if len(by_bus[bus.name]) > 1 and (legs := bus.split_legs()):
            on_legs = [
                p for p in by_bus[bus.name] if {*terminals(p)[1:]} & {*bus.phases} <= {*legs}
            ]
            if point in on_legs and len(on_legs) > 1:
                site = point_name(bus.name, *legs)
        there = joined.setdefault(site, {})
        there |= {name: there.get(name, 0) + kw for name, kw in loads.items()}
    return joined


def points(layout: Layout, site_points: Iterable[str]) -> tuple[str, ...]:
    """Each phase to its neutral, or phase to phase where nothing uses a neutral. Each site too."""
    site_points = list(site_points)
    uses_neutral: dict[int, bool] = {}
    returns: dict[str, int] = {}

    def connect(bus: Bus, nodes: Iterable[int]) -> None:
        low = [node for node in nodes if node not in bus.phases]
        uses_neutral[bus.level] = uses_neutral.get(bus.level, False) or bool(low)
        if any(low):
            returns[bus.name] = max(low)

    for name, *nodes in map(terminals, site_points):
        bus = layout.buses[name]
        connect(bus, [*nodes, 0] if bus.split_legs() else nodes)
    for element in layout.delivery:
        if element.has_windings:
            near = int(layout.depth[element.refs].min(axis=1).argmin())
            bus = layout.bus_at(element, near)
            if layout.bus_at(element, near - 1).level != bus.level:
                tied = {layout.at[ref][1] for ref in element.windings()[near]}
                connect(bus, tied & {0, *bus.phases, *bus.neutrals})

    found: list[str] = []
    loaded = {terminals(point)[0] for point in site_points}
    heads = {layout.bus_at(source, 0).name for source in layout.sources}
    for bus in layout.buses.values():
        if bus.name not in loaded and (bus.name in heads or bus.base_v > _TRANSMISSION_V):
            continue
        neutral = returns.get(bus.name, min(bus.neutrals, default=0))
        wye = uses_neutral.get(bus.level, bus.grounded) and (bus.grounded or neutral)
        if len(bus.phases) > 1 and not wye:
            found += bus.pairs()
        elif bus.grounded or neutral:
            found += [point_name(bus.name, node, neutral) for node in bus.phases]
    return tuple(dict.fromkeys([*found, *site_points]))


def ratings(shop: Workshop, layout: Layout, which: str) -> dict[tuple[str, int], float]:
    """The normal rating of each phase of each line and transformer, at its first terminal.

    It is infinite where there is none to enforce.
    """
    engine, found, unstated = shop.engine, {}, []
    for element in layout.delivery if which != "none" else ():
        if not element.has_windings and not element.name.startswith("line."):
            continue
        engine.dss.Circuit.SetActiveElement(element.name)
        amps = engine.dss.CktElement.NormalAmps()
        if element.has_windings:
            default = engine.numbers("kvas")[0] == _DEFAULT_TRANSFORMER_KVA
        else:
            default = amps == _DEFAULT_LINE_AMPS and not engine.value("geometry")
        if amps <= 0:
            shop.notes.add("These have no rating, and so no limit: {}.", element.name)
            amps = math.inf
        elif default and element.name not in shop.draft.rated:
            unstated.append(element.name)
            amps = amps if which == "all" else math.inf
        bus = layout.bus_at(element, 0)
        for node in element.nodes[0, : element.phases].tolist():
            if node in bus.phases:
                found[element.name, node] = amps
    enforced = (
        "are enforced" if which == "all" else 'are not enforced unless feeder.ratings = "all"'
    )
    shop.notes.add_for(
        "Ratings that are only OpenDSS's defaults (400 A for a line, 1,000 kVA for a transformer)"
        f" {enforced}: {{}}.",
        unstated,
    )
    return found
