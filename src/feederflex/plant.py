"""The two truths, the feeder and the homes, as they answer messages."""

from collections.abc import Sequence

import numpy as np

from feederflex.arrays import Ints
from feederflex.errors import FeederflexError, SolverError
from feederflex.grid.feeder import Flow
from feederflex.grid.points import legs, terminals
from feederflex.messages import (
    FeederFlow,
    FeederOrders,
    HomePower,
    HomeState,
    Positions,
    Setpoints,
)
from feederflex.study import Study


class HomesPlant:
    def __init__(self, study: Study, homes: Ints | None = None) -> None:
        self._population = population = study.truth(homes)
        self._names, start = list(population.names), population.initial()
        idle = population.run(0, start, {})
        self.state = HomeState(homes=self._names, states=start, p_kw=idle.p_kw, q_kvar=idle.q_kvar)

    def run(self, step: int, setpoints: Setpoints) -> HomePower:
        done = self._population.run(step, self.state.states, setpoints.orders())
        power = {"homes": self._names, "p_kw": done.p_kw, "q_kvar": done.q_kvar}
        self.state = HomeState.model_validate(power | {"states": done.state})
        shown = {name: value for name, value in done.state.items() if not name.endswith("_on")}
        return HomePower.model_validate(power | {"readings": done.readings | shown})


class FeederPlant:
    def __init__(self, study: Study) -> None:
        self._study, self.feeder = study, study.new_feeder()
        self._extra_kva = np.zeros(len(study.extra_points), complex)
        self._served = np.ones(len(self.feeder.background.names))
        self._recorded: dict[str, float] = {}
        self.device_kva: dict[str, complex] = {}
        """By point, what other vendors' devices draw."""
        if study.scenario.feeder.controls == "neutral":
            taps = {name: 1.0 for name in self.feeder.positions() if "capacitor." not in name}
            self.feeder.set_positions(self.feeder.positions() | taps)

    def settle(self, step: int, homes: HomeState) -> Positions:
        """Regulators and capacitors answer this step's own load, and the rest as it last was."""
        self._step = step
        if self._study.scenario.feeder.controls in ("held", "free"):
            self._solve(homes, controls=True, must=False)
        return Positions(
            positions=self.feeder.positions(),
            source_pu=self.feeder.source_pu,
            extra_p_kw={point: kva.real for point, kva in self.device_kva.items()},
            extra_q_kvar={point: kva.imag for point, kva in self.device_kva.items()},
        )

    def solve(self, homes: HomePower, orders: Sequence[FeederOrders] = ()) -> FeederFlow:
        self._obey(orders)
        flow = self._solve(homes, controls=self._study.scenario.feeder.controls == "free")
        assert flow is not None
        state = self.feeder.state()
        for point, kva in zip(self._study.extra_points, self._all_extra_kva(), strict=True):
            state |= {f"extra.{point}.kw": kva.real, f"extra.{point}.kvar": kva.imag}
        changes = {key: value for key, value in state.items() if self._recorded.get(key) != value}
        self._recorded, model = state, self._study.feeder
        return FeederFlow(
            points=list(model.points),
            v_pu=flow.v_pu,
            branches=model.branch_names,
            current_a=np.abs(flow.current_a),
            head_p_kw=flow.head_kva.real,
            head_q_kvar=flow.head_kva.imag,
            losses_kw=float(flow.losses_kw),
            changes=changes,
        )

    @property
    def source_base_v(self) -> float:
        """From line to neutral."""
        source = next(self.feeder.engine.each("Vsources"))
        return 1e3 * source.BasekV() / (3**0.5 if source.Phases() > 1 else 1)

    def node_volts(self) -> dict[str, complex]:
        """To ground, in the last solution."""
        volts = self.feeder.engine.volts
        return {node: complex(volts[row]) for node, row in self.feeder.engine.nodes().items()}

    def voltage(self, connection: str) -> tuple[complex, float]:
        """The phasor across a connection, and its base, in volts.

        For several points, it has their mean magnitude and the angle of the first.
        """
        volts, model, across = self.feeder.engine.volts, self._study.feeder, []
        for point in legs(connection):
            bus, *ends = terminals(point)
            rows = self.feeder.network.nodes
            first, second = (volts[rows[f"{bus}.{end}"]] if end else 0 for end in ends)
            across.append(first - second)
        point = legs(connection)[0]
        watched = point in model.points
        base_v = model.base_v[model.points.index(point)] if watched else None
        phasor = np.abs(across).mean() * np.exp(1j * np.angle(across[0]))
        return complex(phasor), float(base_v or 1e3 * self.feeder.nominal_kv(point))

    def terminal_kva(self) -> list[tuple[str, str, complex]]:
        """Each load and generator, each of its nodes, and the power that it draws there."""
        dss, found = self.feeder.engine.dss, []
        more = dss.Circuit.FirstPCElement()
        while more:
            element = dss.CktElement
            bus, powers = element.BusNames()[0].split(".")[0].lower(), element.Powers()
            found += [
                (element.Name(), f"{bus}.{node}", complex(p_kw, q_kvar))
                for node, p_kw, q_kvar in zip(
                    element.NodeOrder(), powers[::2], powers[1::2], strict=True
                )
                if node
            ]
            more = dss.Circuit.NextPCElement()
        return found

    def _all_extra_kva(self) -> list[complex]:
        ordered = zip(self._study.extra_points, self._extra_kva.tolist(), strict=True)
        return [kva + self.device_kva.get(point, 0) for point, kva in ordered]

    def _obey(self, orders: Sequence[FeederOrders]) -> None:
        loads, points = self.feeder.background.names, self._study.extra_points
        self._served[:], self._extra_kva[:] = 1, 0
        for order in orders:
            unknown = (order.served.keys() - loads) | ({*order.p_kw, *order.q_kvar} - {*points})
            if unknown:
                raise FeederflexError(
                    f"orders name {min(unknown)!r}, which the study does not have"
                )
            self._served *= [order.served.get(load, 1) for load in loads]
            self._extra_kva += [
                complex(order.p_kw.get(p, 0), order.q_kvar.get(p, 0)) for p in points
            ]

    def _solve(
        self, homes: HomeState | HomePower, controls: bool, must: bool = True
    ) -> Flow | None:
        time = self._study.scenario.time
        self.feeder.set_time(time.at(self._step), time.step_minutes, self._served)
        kva = homes.p_kw + 1j * homes.q_kvar
        self.feeder.set_powers(np.concatenate([kva, self._all_extra_kva()]))
        flow = self.feeder.solve(controls)
        if flow is None and must:
            raise SolverError(
                f"the AC power flow of step {self._step} ({time.at(self._step):%H:%M}) does not"
                " converge: the feeder cannot carry this load"
            )
        return flow
