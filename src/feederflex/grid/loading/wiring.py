"""Repairs of what is wired so that a power flow has no solution, or more than one."""

from typing import Any

import numpy as np

from feederflex.errors import InputError
from feederflex.grid import elements
from feederflex.grid.elements import Element
from feederflex.grid.loading.workshop import Workshop
from feederflex.grid.script import quoted

_CONVERTERS = ("load", "generator", "pvsystem", "storage", "indmach012", "isource")


def _trace(shop: Workshop) -> tuple[list[Element], Any, Any]:
    """The delivery elements, whether a source reaches each node, and whether the ground does."""
    engine = shop.engine
    engine.build_matrix()
    delivery, size = elements.delivery_elements(engine), engine.dss.Circuit.NumNodes()
    sources = elements.source_elements(engine)
    if not sources:
        raise InputError(f"{shop.master}: the feeder's source is disabled")
    if not any(source.BasekV() * source.PU() > 0 for source in engine.each("Vsources")):
        raise InputError(f"{shop.master}: the source has no voltage; check its basekv and pu")
    reached = np.isfinite(elements.distances(delivery, [1] * len(delivery), sources, size))
    return delivery, reached, elements.grounded(delivery, sources, size)


def remove_faults(shop: Workshop) -> None:
    """Those of a short-circuit study. One that earths a neutral or joins two buses is a wire."""
    element = shop.engine.dss.CktElement
    for name in shop.engine.each_named("fault"):
        buses = {bus.partition(".")[0].lower() for bus in element.BusNames()}
        if len(buses) == 1 and {1, 2, 3} & {*element.NodeOrder()}:
            shop.edit(name, "enabled=no")
            shop.notes.add("Short circuits were left out: {}.", name)


def remove_dead_sections(shop: Workshop) -> None:
    """An island makes the system matrix singular."""
    engine = shop.engine
    delivery, reached, _ = _trace(shop)
    if reached.all():
        return
    bus_of = np.unique([node.rsplit(".", 1)[0] for node in engine.nodes()], return_inverse=True)[1]
    live_bus = np.concatenate([[True], np.isin(bus_of, bus_of[reached])])
    live = np.concatenate([[False], reached])
    dead = [element.name for element in delivery if not live_bus[element.refs].all()]
    for kind in _CONVERTERS:
        dead += [
            n for n in engine.each_named(kind) if not live[engine.dss.CktElement.NodeRef()].any()
        ]
    gone = set(dead)
    for name in engine.each_named("regcontrol"):
        target = engine.value("transformer").lower()
        dead += [name] * bool(gone & {f"transformer.{target}", f"autotrans.{target}"})
    for name in engine.each_named("capcontrol"):
        targets = {
            f"capacitor.{engine.value('capacitor')}".lower(),
            engine.value("element").lower(),
        }
        dead += [name] * bool(gone & targets)
    for kind in ("energymeter", "sensor"):
        dead += [n for n in engine.each_named(kind) if engine.value("element").lower() in gone]
    for name in dead:
        shop.edit(name, "enabled=no")
    if dead:
        shop.apply("MakeBusList")
    loads_first = sorted(dead, key=lambda name: not name.startswith("load."))
    shop.notes.add_for("No source reaches these, so they were left out: {}.", loads_first)


def check_admittances(shop: Workshop) -> None:
    """Name an element whose figures give no number, of which OpenDSS says nothing."""
    dss = shop.engine.dss
    shop.engine.build_matrix()
    for name in dss.Circuit.AllElementNames():
        dss.Circuit.SetActiveElement(name)
        if dss.CktElement.Enabled() and not np.isfinite(dss.CktElement.YPrim()).all():
            raise InputError(
                f"{shop.master}: {name.lower()} has no finite admittance; look for a kV, a kVA or"
                " an impedance of zero, a power factor above 1, or a decimal comma"
            )


def reconnect_floating_stars(shop: Workshop) -> None:
    """With nothing to hold the star point of a constant-power device, it may settle anywhere."""
    engine, element = shop.engine, shop.engine.dss.CktElement
    _, reached, grounded = _trace(shop)
    if grounded.all():
        return
    floating = []
    for kind in ("load", "generator", "pvsystem", "storage"):
        for name in engine.each_named(kind):
            *phases, star = np.array(element.NodeRef()) - 1
            if len(phases) == 3 and reached[phases].all() and engine.value("model") != "2":
                held = reached[star] or grounded[star] if star >= 0 else grounded[phases].all()
                floating += [name] * (not held)
    for name in floating:
        shop.edit(name, "conn=delta")
    if floating:
        shop.apply("MakeBusList")
    shop.notes.add_for(
        "These are in wye with no path for a neutral current, and were put in delta: {}.", floating
    )


def add_leaks(shop: Workshop) -> bool:
    """Give each node with no path to the ground a slight one. Say whether there was any."""
    _, _, grounded = _trace(shop)
    nodes = [node for node, row in shop.engine.nodes().items() if not grounded[row]]
    for number, node in enumerate(nodes):
        shop.apply(f"New Capacitor.feederflex_{number} phases=1 bus1={quoted(node)} cuf=0.001")
    shop.notes.add_for("These nodes float, and were given 1 nF to the ground: {}.", nodes)
    return bool(nodes)
