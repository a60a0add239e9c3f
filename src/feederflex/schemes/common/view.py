"""A controller's own copy of the feeder, and its linear model of it."""

from dataclasses import replace

import numpy as np

from feederflex.arrays import Complexes
from feederflex.errors import SolverError
from feederflex.grid.feeder import Flow
from feederflex.grid.linear import MODELS, NotApplicableError
from feederflex.messages import Positions, Prediction
from feederflex.study import Study

# Just under a violation, so that the last digits of two AC solutions cannot hide one.
_ANNOUNCE_EXCESS = 0.999
_MOST_NOTES = 5


class FeederView:
    """Powers are complex kVA for each home, optionally followed by the study's extra points."""

    def __init__(self, study: Study) -> None:
        self.study, self.feeder, self.step = study, study.new_feeder(), -1
        scenario = study.scenario
        margin, true = scenario.control.voltage_margin_pu, study.limits
        self.limits = replace(
            true, v_min_pu=true.v_min_pu + margin, v_max_pu=true.v_max_pu - margin
        )
        """What to plan for."""
        connections = (*study.roster.points, *study.extra_points)
        _, self._first, self.column = np.unique(connections, return_index=True, return_inverse=True)
        """Homes at the same connection share a column of `slopes`."""
        self._measured_kva = np.zeros(len(connections), complex)

    def update(self, positions: Positions) -> None:
        self.feeder.set_positions(positions.positions)
        self.feeder.source_pu = positions.source_pu
        self._measured_kva[len(self.study.roster) :] = [
            complex(positions.extra_p_kw.get(point, 0), positions.extra_q_kvar.get(point, 0))
            for point in self.study.extra_points
        ]

    def ac(self, step: int, kva: Complexes) -> Flow | None:
        """The AC flow in any step, with the taps where they are, or None if there is none."""
        if step != self.step:
            time = self.study.scenario.time
            self.feeder.set_time(time.at(step), time.step_minutes)
            self.step = step
        self.feeder.set_powers(self.padded(kva))
        return self.feeder.solve()

    def padded(self, kva: Complexes) -> Complexes:
        """For every connection, with what other vendors' devices draw."""
        return self._measured_kva + np.pad(kva, (0, len(self.column) - len(kva)))

    def linearise(self, step: int, kva: Complexes, slopes: bool = True) -> Flow:
        """Make `model` and `slopes` about these powers, and return their AC flow."""
        solved = self.ac(step, kva)
        if solved is None:
            raise SolverError(
                f"the AC power flow of step {step} does not converge, even before any control;"
                " lower feeder.load_scale or homes.dwellings"
            )
        self.about = self.padded(kva)
        self.model = MODELS[self.study.scenario.feeder.linear_model](self.feeder, solved)
        if slopes:
            self.slopes = self.model.slopes(self.feeder.points, self.feeder.spread[:, self._first])
        return solved

    def linear(self, kva: Complexes) -> Flow:
        """The linear model's own prediction."""
        change = self.feeder.spread @ (self.padded(kva) - self.about)
        return self.model.predict(self.feeder.points, change)

    def prediction(self, step: int, kva: Complexes) -> Prediction:
        """For a final dispatch. Under the guarantee it announces what breaks a limit in AC."""
        message = Prediction(v_pu=self.linear(kva).v_pu)
        if not self.study.scenario.control.guarantee:
            return message
        flow = self.ac(step, kva)
        if flow is None:
            raise SolverError(
                f"the AC power flow of the dispatch for step {step} does not converge"
            )
        limits, model = self.study.limits, self.study.feeder
        excess = limits.excess(flow.v_pu, flow.current_a)
        points, branches = (np.flatnonzero(e > _ANNOUNCE_EXCESS) for e in limits.split(excess))
        message.points = [model.points[row] for row in points]
        message.branches = [model.branch_names[row] for row in branches]
        message.notes = [
            limits.describe(row, excess[row])
            for row in np.argsort(-excess)[:_MOST_NOTES]
            if excess[row] > _ANNOUNCE_EXCESS
        ]
        return message


def model_problems(study: Study) -> list[str]:
    """For `Scheme.check`: whether the scenario's linear model applies to its feeder."""
    settings = study.scenario.feeder
    if 2 * study.scenario.control.voltage_margin_pu >= settings.v_max_pu - settings.v_min_pu:
        return ["control.voltage_margin_pu: it leaves no room between the voltage limits"]
    try:
        MODELS[settings.linear_model].check(study.new_feeder())
    except NotApplicableError as error:
        return [f"feeder.linear_model: {error}"]
    return []
