"""The DSO's feeder: it can shed load, and its linear model reaches every point that has a price."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Complexes, Floats
from feederflex.grid.feeder import Flow
from feederflex.grid.linear import MODELS
from feederflex.grid.linear.base import Slopes
from feederflex.grid.linear.draws import draws
from feederflex.grid.linear.jacobian import Jacobian
from feederflex.grid.points import incidence, spread, terminals
from feederflex.schemes.common.view import FeederView
from feederflex.study import Study

_COLUMNS_AT_ONCE = 128


class MarketView(FeederView):
    """An operating point is the connections' powers, and the share of each load that is served."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        feeder, model = self.feeder, study.feeder
        sites: dict[str, list[str]] = {name: [] for name in feeder.background.names}
        for site in model.sites:
            for name in site.loads:
                sites[name].append(site.point)
        self.load_points = list(sites.values())
        self.nodes = [(*study.roster.points, *study.extra_points)[k] for k in self._first]
        """The distinct connections. `column` gives each home's."""
        loads = ["+".join(points) or model.points[0] for points in self.load_points]
        self.points, matrix = spread([*model.points, *self.nodes, *loads])
        """Those that have a price."""
        self.to_points = sp.csc_array(matrix)[:, len(model.points) :]
        """From power at each node, and then at each of the feeder's loads."""
        self._across = incidence(self.points, feeder.network.nodes)
        self.served: Floats = np.ones(len(loads))
        self._terminals = [self._terminal(*branch) for branch in model.branches]

    def start(self, step: int) -> None:
        time = self.study.scenario.time
        self.feeder.set_time(time.at(step), time.step_minutes)
        self.load_kva: Complexes = self.feeder.background.at(time.at(step), time.step_minutes)
        self.served = np.ones(len(self.load_kva))
        self._opening: tuple[Any, Complexes] | None = None

    def ac(self, step: int, kva: Complexes) -> Flow | None:
        self.feeder.background.set(self.load_kva * self.served)
        self.feeder.set_powers(self.padded(kva))
        return self.feeder.solve()

    def by_node(self, values: Any) -> Any:
        """Sum the values of the homes, and of any extra points after them."""
        sums = np.zeros((len(self.nodes), *values.shape[1:]), values.dtype)
        np.add.at(sums, self.column[: len(values)], values)
        return sums

    def at_points(self, kva: Complexes) -> Complexes:
        return self.to_points @ np.concatenate([self.by_node(kva), self.load_kva * self.served])

    def linearise_at(self, kva: Complexes, solved: Flow) -> None:
        """About the last AC solution, which is `solved`."""
        self.model = MODELS[self.study.scenario.feeder.linear_model](self.feeder, solved)
        self._every_slope: Slopes | None = None
        self.about, self.about_v_pu = self.at_points(kva), solved.v_pu
        self.branch_volts = self.model.volts[self._terminals]
        """At each rated branch and phase, so that a current can be split into real and reactive."""
        self._opening = self._opening or (self.model, self.about)

    def change(self, point_kva: Complexes) -> Flow:
        change = self.model.change(self._across, point_kva[:, None])
        return Flow(**{name: value[..., 0] for name, value in vars(change).items()})

    def changes(self, point_kva: Any) -> Flow:
        """For each column of a sparse (point, case) matrix."""
        cases, base = point_kva.shape[1], vars(self.model.base)
        whole = {name: np.empty((*v.shape, cases), v.dtype) for name, v in base.items()}
        for start in range(0, cases, _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            for name, value in vars(self.model.change(self._across, point_kva[:, part])).items():
                whole[name][..., part] = value
        return Flow(**whole)

    def no_weights(self) -> Flow:
        return Flow(**{name: np.zeros_like(v) for name, v in vars(self.model.base).items()})

    def gradient(self, weights: Flow) -> Complexes:
        """As `Jacobian.gradient`. The other models need a solve for each point, once."""
        if isinstance(self.model, Jacobian):
            return self.model.gradient(self._across, weights)
        slopes = self._every_slope = self._every_slope or self.model.slopes(self.points)
        per_kw, per_kvar = (
            weights.v_pu @ flow.v_pu
            + (weights.current_a @ flow.current_a + weights.head_kva @ flow.head_kva).real
            for flow in (slopes.per_kw, slopes.per_kvar)
        )
        return per_kw + 1j * per_kvar

    def linear(self, kva: Complexes) -> Flow:
        """By the step's first model, so that linearising again does not hide its error."""
        assert self._opening is not None
        model, about = self._opening
        return model.predict(self.points, self.at_points(kva) - about)

    def other_draws(self, own_kva: Complexes) -> dict[str, complex]:
        """What is drawn at each point in the last AC solution, but by homes and generators."""
        found, kva = draws(self.feeder), dict[str, complex]()
        for point, drawn in zip(found.points, found.kva, strict=True):
            kva[point] = kva.get(point, 0) + drawn
        for point, drawn in zip(self.feeder.points, self.feeder.spread @ own_kva, strict=True):
            kva[point] = kva.get(point, 0) - drawn
        return kva

    def phase_losses_kw(self, solved: Flow) -> Floats:
        """What each phase takes from the source and does not deliver, in the last AC solution.

        That is NaN if any power is drawn between phases.
        """
        found = draws(self.feeder)
        nodes = np.array([terminals(point)[1:] for point in found.points], int).reshape(-1, 2)
        if (nodes[:, 0] > 3).any() or np.isin(nodes[:, 1], (1, 2, 3)).any():
            return np.full(3, np.nan)
        losses_kw = solved.head_kva.real - np.bincount(nodes[:, 0] - 1, found.kva.real, 3)
        # Behind a service transformer, a node's number is not its phase at the source.
        return losses_kw if np.ptp(self.study.feeder.base_v) < 1 else np.full(3, np.nan)

    def _terminal(self, branch: str, phase: int) -> int:
        dss = self.feeder.engine.dss
        dss.Circuit.SetActiveElement(branch)
        return int(dss.CktElement.NodeRef()[list(dss.CktElement.NodeOrder()).index(phase)]) - 1


def shifted(flow: Flow, change: Flow, sign: float = 1.0) -> Flow:
    return replace(flow, **{k: v + sign * getattr(change, k) for k, v in vars(flow).items()})
