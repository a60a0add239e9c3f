"""Make a feeder fit to study: it solves, and its solution depends on nothing that went before."""

from feederflex.errors import InputError
from feederflex.grid.controls import Controls
from feederflex.grid.engine import Engine, as_complex
from feederflex.grid.generation import shape_name
from feederflex.grid.loading import wiring
from feederflex.grid.loading.workshop import Workshop
from feederflex.grid.script import quoted

# The models whose power jumps at vminpu or vmaxpu. Near there a flow has two solutions, or none.
_JUMPING = {"load": (3, 4, 6), "generator": (4, 7)}
_USER_MODELS = {"generator": 6, "pvsystem": 3, "storage": 3}
_RAMP = (0.1, 0.25, 0.5, 0.75, 0.9, 1.0)


def repair(shop: Workshop) -> None:
    """Leaves the engine at the feeder's solution."""
    shop.close_short_lines()
    shop.apply("MakeBusList")
    wiring.remove_faults(shop)
    wiring.check_admittances(shop)
    wiring.remove_dead_sections(shop)
    if not any(True for _ in shop.engine.each("Loads")):
        some = " that the source reaches" if shop.engine.dss.Loads.Count() else ""
        raise InputError(f"{shop.master}: the feeder has no loads{some}")
    wiring.reconnect_floating_stars(shop)
    _apply_multipliers(shop)
    _remove_memory(shop)
    _note_shapes(shop)
    _settle(shop)
    for bus in map(str.lower, shop.engine.dss.Circuit.AllBusNames()):
        if place := shop.draft.coordinates.get(bus):
            shop.apply(f"SetBusXY bus={quoted(bus)} x={place[0]!r} y={place[1]!r}")


def _apply_multipliers(shop: Workshop) -> None:
    """So that a load's kW is what it draws."""
    engine, solution = shop.engine, shop.engine.dss.Solution
    for kind, option, factor in (
        ("load", "LoadMult", solution.LoadMult()),
        ("generator", "GenMult", solution.GenMult()),
    ):
        if factor != 1:
            for name in engine.each_named(kind):
                if engine.value("status").lower() == "variable":
                    kw, kvar = (factor * float(engine.value(key)) for key in ("kw", "kvar"))
                    shop.edit(name, f"kw={kw!r} kvar={kvar!r}")
            shop.apply(f"Set {option}=1")
            shop.notes.add(f"The master's {option} of {factor:g} is applied to each {kind}.")


def _remove_memory(shop: Workshop) -> None:
    """What would make a solution depend on the one before it."""
    engine = shop.engine
    for kind, model in _USER_MODELS.items():
        for name in engine.each_named(kind):
            if int(engine.value("model")) == model:
                shop.edit(name, "model=1")
                shop.notes.add("User-written models were replaced by constant power: {}.", name)
    for kind, models in _JUMPING.items():
        for name in engine.each_named(kind):
            if int(engine.value("model")) in models:
                low, high = float(engine.value("vminpu")), float(engine.value("vmaxpu"))
                if low > 0.7 or high < 1.3:
                    shop.edit(name, f"vminpu={min(low, 0.7)} vmaxpu={max(high, 1.3)}")
                    shop.notes.add(
                        "These keep their model from 0.7 to 1.3 pu, since OpenDSS makes their power"
                        " jump at vminpu and vmaxpu, where a flow then has two solutions: {}.",
                        name,
                    )
    for kind in ("pvsystem", "storage"):
        for name in engine.each_named(kind):
            if (cut_in := float(engine.value("%cutin"))) != float(engine.value("%cutout")):
                shop.edit(name, f"%cutout={cut_in!r}")
                shop.notes.add("These inverters cut out where they cut in: {}.", name)
    for name in engine.each_named("storage"):
        shop.notes.add("The energy in the feeder's own storage is not tracked: {}.", name)
        if shape_name(engine, "storage") and float(engine.value("%stored")) != 50:
            shop.edit(name, "%reserve=0 %stored=50")
        elif float(engine.value("chargetrigger")) or float(engine.value("dischargetrigger")):
            shop.edit(name, "chargetrigger=0 dischargetrigger=0")
            shop.notes.add("Storage keeps its stated power, and ignores its triggers: {}.", name)


def _note_shapes(shop: Workshop) -> None:
    engine = shop.engine
    shop.notes.add_for(
        "PV with no shape follows a clear day from 06:00 to 18:00, at its stated irradiance at"
        " noon: {}.",
        [name for name in engine.each_named("pvsystem") if not shape_name(engine, "pvsystem")],
    )
    for kind in ("load", "generator", "pvsystem"):
        shop.notes.add_for(
            "Only yearly and daily shapes are followed, not the duty shapes of {}.",
            [n for n in engine.each_named(kind) if engine.value("duty") and not _shaped(engine)],
        )
    for kind in ("vsource", "isource"):
        shop.notes.add_for(
            "These sources keep their stated value, and do not follow their shape: {}.",
            [name for name in engine.each_named(kind) if shape_name(engine, kind)],
        )


def _shaped(engine: Engine) -> bool:
    return bool(engine.value("yearly") or engine.value("daily"))


def _settle(shop: Workshop) -> None:
    """Solve, and write into the script where the controls end."""
    engine, controls = shop.engine, Controls(shop.engine)
    written, settle = controls.positions(), bool(shop.draft.settle)
    _note_iterations(shop)
    if not engine.solve(settle) and not (wiring.add_leaks(shop) and engine.solve(settle)):
        _approach(shop, settle)
    if engine.hunted:
        shop.notes.add(
            "The regulators or capacitors hunt. In each step they are held where they stand after"
            " 100 moves."
        )
    if controls.names and not shop.draft.controls:
        shop.notes.add("The master turns the controls off, so taps and capacitors never move.")
    _freeze_machines(shop)
    for name, value in controls.positions().items():
        if value != written[name]:
            for command in controls.commands(name, value):
                shop.apply(command)
    if not engine.solve():
        raise InputError(f"{shop.master}: the power flow does not converge")


def _note_iterations(shop: Workshop) -> None:
    solution, allowed = shop.engine.dss.Solution, shop.draft.options.get("maxiterations", "15")
    solution.Convergence(1e-4)  # OpenDSS's default
    solution.SolveNoControl()
    if allowed.isdecimal() and solution.Converged() and solution.Iterations() > int(allowed):
        shop.notes.add(
            f"The power flow needs {solution.Iterations()} iterations, and the master allows"
            f" {allowed}. The limit was raised."
        )


def _approach(shop: Workshop, settle: bool) -> None:
    """Raise the load by stages, so that the regulators can keep up."""
    solved = 0.0
    for share in _RAMP:
        shop.engine.dss.Solution.LoadMult(share)
        if not shop.engine.solve(settle):
            advice = (
                f"it does at {solved:.0%} of the load, so check it or add Set LoadMult={solved}"
                if solved
                else "nor does it at a tenth of the load, so check the impedances, kV and grounding"
            )
            raise InputError(f"{shop.master}: the power flow does not converge; {advice}")
        solved = share


def _freeze_machines(shop: Workshop) -> None:
    """OpenDSS carries their reactive power and their slip from one solution to the next."""
    engine, element = shop.engine, shop.engine.dss.CktElement
    holding = [name for name in engine.each_named("generator") if engine.value("model") == "3"]
    made = {}
    for name in [*holding, *engine.each_named("indmach012")]:
        engine.dss.Circuit.SetActiveElement(name)
        made[name] = -complex(as_complex(element.Powers()).sum())
    for name, kva in made.items():
        if name in holding:
            shop.edit(name, f"model=1 kvar={kva.imag!r}")
            shop.notes.add(
                "Generators that hold their voltage keep the power factor that does so at the"
                " stated load: {}.",
                name,
            )
            continue
        engine.dss.Circuit.SetActiveElement(name)
        same = " ".join(f"{k}={quoted(engine.value(k))}" for k in ("phases", "bus1", "conn", "kv"))
        shop.edit(name, "enabled=no")
        twin = quoted(f"Generator.{name.replace('.', '_')}")
        shop.apply(f"New {twin} {same} kw={kva.real!r} kvar={kva.imag!r} vminpu=0.7 vmaxpu=1.3")
        shop.notes.add("Induction machines keep the power that they have at first: {}.", name)
