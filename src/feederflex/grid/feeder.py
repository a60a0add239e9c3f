"""A running copy of a feeder, with homes on it. The truth has one, and so has each controller."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from feederflex.arrays import Complexes, Floats
from feederflex.errors import FeederflexError
from feederflex.grid.background import Background, set_loads
from feederflex.grid.controls import Controls
from feederflex.grid.engine import Engine, as_complex
from feederflex.grid.generation import Generation
from feederflex.grid.network import Network
from feederflex.grid.points import spread, terminals
from feederflex.grid.script import quoted
from feederflex.grid.shapes import hour_of_year
from feederflex.grid.survey import FeederModel
from feederflex.inputs import scenario


@dataclass(frozen=True)
class Flow:
    """A solved or predicted power flow. Several cases add a last axis to each field."""

    v_pu: Floats
    """At each watched point."""
    current_a: Complexes
    """In each rated branch and phase."""
    head_kva: Complexes
    """Drawn from the source, for each of three phases."""
    losses_kw: Floats


def constant_power_load(name: str, point: str, kv: float) -> str:
    """The command for a load that keeps its power at any voltage, whatever `loadmult` is."""
    bus, first, second = terminals(point)
    return (
        f"New Load.{name} bus1={quoted(f'{bus}.{first}.{second}')} phases=1"
        f" conn={'delta' if second else 'wye'} kv={kv:.6g}"
        " model=1 status=fixed vminpu=0.01 vlowpu=0.005 vmaxpu=100"
    )


class Feeder:
    def __init__(
        self,
        model: FeederModel,
        settings: scenario.Feeder,
        connections: Sequence[str] = (),
        displaced_kw: Mapping[str, float] | None = None,
    ) -> None:
        """`connections` are where homes and other devices draw constant power."""
        self.model, self.settings = model, settings
        self.engine = engine = Engine(model.script)
        self.background = Background(engine, settings, displaced_kw or {})
        self.points, self.spread = spread(connections)
        """The distinct points of the connections, and the matrix that takes power to them."""
        self._generation, self._controls = Generation(engine), Controls(engine)
        engine.solve()
        self._indices = []
        for number, point in enumerate(self.points):
            load = constant_power_load(f"feederflex_{number}", point, self.nominal_kv(point))
            engine.run(f"{load} kw=0 kvar=0")
            self._indices.append(engine.dss.Loads.Count())
        self.point_kva: Complexes = np.zeros(len(self.points), complex)
        engine.solve()
        self.network = Network(engine, model, self._controls.names)
        self._stamped = self.positions()

    def nominal_kv(self, point: str) -> float:
        if point in self.model.base_v_of:
            return self.model.base_v_of[point] / 1e3
        bus, _, second = terminals(point)
        self.engine.dss.Circuit.SetActiveBus(bus)
        return (self.engine.dss.Bus.kVBase() or 1.0) * (3**0.5 if second in (1, 2, 3) else 1)

    def set_time(self, start: datetime, minutes: int, served: Floats | float = 1.0) -> None:
        """Give the feeder's own loads and generation their mean over a step.

        A share `served` of each load is supplied.
        """
        self.background.set(self.background.at(start, minutes) * served)
        self._generation.set_time(start, minutes)
        self.engine.dss.Solution.DblHour(hour_of_year(start))  # For capacitors on a clock.

    def set_powers(self, kva: Complexes) -> None:
        """The power drawn at each connection."""
        point_kva = self.spread @ np.asarray(kva, complex)
        set_loads(self.engine, self._indices, point_kva, self.point_kva)
        self.point_kva = point_kva

    @property
    def source_pu(self) -> float:
        return float(next(self.engine.each("Vsources")).PU())

    @source_pu.setter
    def source_pu(self, v_pu: float) -> None:
        if v_pu != self.source_pu:
            self.engine.dss.Vsources.PU(v_pu)

    def positions(self) -> dict[str, float]:
        """Each regulator's tap ratio, and each switched capacitor's steps as a number's bits."""
        return self._controls.positions()

    def set_positions(self, positions: Mapping[str, float]) -> None:
        present = self.positions()
        if positions.keys() != present.keys():
            odd = sorted(positions.keys() ^ present.keys())[0]
            raise FeederflexError(f"the positions do not match the feeder's controls at {odd!r}")
        for name in present:
            if positions[name] != present[name]:
                for command in self._controls.commands(name, positions[name]):
                    self.engine.run(command)

    def state(self) -> dict[str, float]:
        """Everything but the connections' powers that differs from step to step."""
        values = {"source_pu": self.source_pu} | self.positions() | self._generation.state
        for name, kva in zip(self.background.names, self.background.kva.tolist(), strict=True):
            values |= {f"load.{name}.kw": kva.real, f"load.{name}.kvar": kva.imag}
        return values

    def commands(self, state: Mapping[str, float]) -> list[str]:
        """The commands that bring the feeder's script to `state`."""
        source = self.network.sources[0].name
        return [
            f"Edit {quoted(source)} pu={state['source_pu']!r}",
            *(
                c
                for name in self._controls.names
                for c in self._controls.commands(name, state[name])
            ),
            *self._generation.commands(state),
            *(
                f"Edit {quoted(load)} kw={state[f'{load}.kw']!r} kvar={state[f'{load}.kvar']!r}"
                for load in (f"load.{name}" for name in self.background.names)
            ),
        ]

    def solve(self, controls: bool = False) -> Flow | None:
        """The AC flow, or None if it does not converge. `controls` lets the controls act."""
        if not self.engine.solve(controls):
            return None
        network, volts = self.network, self.engine.volts
        if (positions := self.positions()) != self._stamped:
            network.refresh()
            self._stamped = positions
        return Flow(
            v_pu=np.abs(network.watch @ volts) / self.model.base_v,
            current_a=network.branch @ volts,
            head_kva=network.head @ (volts * self.source_amps().conj()) / 1e3,
            losses_kw=np.asarray(np.vdot(network.admittance @ volts, volts).real / 1e3),
        )

    def source_amps(self) -> Complexes:
        """The current that the sources send into each node, in the last solution."""
        amps, element = np.zeros(len(self.network.nodes) + 1, complex), self.engine.dss.CktElement
        for _ in self.engine.each("Vsources"):
            np.add.at(amps, element.NodeRef(), -as_complex(element.Currents()))
        return amps[1:]
