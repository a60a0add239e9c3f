"""Clear one stage on the linear model, adding rows as they break, and price it: (17) and (18)."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Complexes, Floats, Ints
from feederflex.errors import SolverError
from feederflex.grid.feeder import Flow
from feederflex.schemes.market.levers import Levers, Use
from feederflex.schemes.market.limits import AIM, CONGESTION, KINDS, RELIEF, Rows
from feederflex.schemes.market.network import MarketView, shifted
from feederflex.schemes.market.program import solve_program
from feederflex.schemes.market.settings import Market

COMPONENTS = ("energy", "loss", "voltage", "congestion", "relief")
# The most of the feeder's demand that is worth shedding to move a row by one tolerance.
_SHED_A_TOLERANCE = 0.1
# Relief, and help for a limit that is lost, may each cost this share of the value of lost load.
_WORTH_LESS = 0.25
_LOST = 0.5 + AIM
_BROKEN = 1e-5
_ALIKE = 0.995
_ROWS_AT_ONCE = 400
_ROUNDS = 200


@dataclass(frozen=True)
class Result:
    """Prices are complex, for each point: the real part per kWh, the imaginary part per kvarh."""

    blocks: Floats
    handles: Floats
    cost_per_hour: float
    values: Floats
    """Of every row, on the linear model."""
    prices: dict[str, Complexes]
    """By component. `imbalance` is still apart from `energy`."""
    binding: list[tuple[int, str, str, float]]
    """Each limit that has a price: its number, name, kind and dual."""

    @property
    def total(self) -> Complexes:
        return np.sum(list(self.prices.values()), axis=0)


class Clearing:
    """One stage of one step. It remembers its rows, so that solving it again is quick.

    A limit that no use of the levers holds is lost. It is no row: what brings it nearer is paid
    for, but by too little to be worth shedding load.
    """

    def __init__(
        self,
        view: MarketView,
        levers: Levers,
        wholesale_per_kwh: float,
        relieved: Sequence[int] = (),
    ) -> None:
        self.view, self.levers, self._relieved = view, levers, relieved
        self._market = market = view.study.settings(Market)
        self._solver = "highs" if market.simplex else view.study.scenario.control.solver
        self._wholesale = complex(wholesale_per_kwh, market.reactive_per_kvarh)
        self._down, self._up = levers.span()
        self._size_kw = max(float((self._up - self._down).sum()), 1.0)
        self._active: Ints = np.zeros(0, int)
        self.refresh()
        self.lost = np.zeros(len(self.rows.kind), bool)

    def refresh(self) -> None:
        """Follow the view's linear model."""
        imbalance_unit_kva = 1e-4 * max(np.abs(self.view.load_kva).sum(), 100)
        self.rows = Rows(self.view, self._relieved, imbalance_unit_kva)
        self._changes: Flow | None = None

    def at_rest(self, flow: Flow, handles: Floats) -> Flow:
        """The flow with no lever in use that, on the linear model, gives `flow` at `handles`."""
        return shifted(flow, self.view.change(self.levers.effect @ handles), -1)

    def solve(self, rest: Flow, margin: Floats | float = 0.0) -> Result:
        """`rest` is the flow with no lever in use. `margin` tightens rows."""
        rows, levers = self.rows, self.levers
        start = rows.values(rest) + margin
        self._give_up_unreachable(start)
        supply = self._supply_price()
        for _ in range(_ROUNDS):
            self._active = active = self._active[~self.lost[rows.limit[self._active]]]
            lost_rows, weight, lost_slope = self._help_for_lost(start)
            matrix = self._matrix(active)
            limits, slack_of = np.unique(rows.limit[active], return_inverse=True)
            answer = solve_program(
                levers,
                self._on_handles(supply + lost_slope),
                matrix,
                -start[active],
                slack_of,
                self._penalties(limits, slack_of, matrix),
                self._solver,
            )
            handles = levers.moves @ answer.blocks
            values = rows.values(shifted(rest, self.view.change(levers.effect @ handles))) + margin
            if len(broken := self._newly_broken(values)):
                self._active = np.concatenate([active, broken])
                continue
            failed = rows.limit[active[values[active] > _LOST]]
            if not len(failed := failed[rows.kind[failed] != RELIEF]):
                break
            self.lost[failed] = True
        else:
            raise SolverError(f"the market still found new limits after {_ROUNDS} programs")
        priced = np.concatenate([active, lost_rows])
        duals = np.concatenate([answer.duals, np.full(len(lost_rows), weight)])
        priced, duals = priced[duals > 1e-9], duals[duals > 1e-9]
        energy = np.full(len(supply), self._wholesale)
        prices = {"energy": energy, "loss": supply - energy}
        for number, kind in enumerate(KINDS):
            own = rows.kind[rows.limit[priced]] == number
            prices[kind] = rows.gradient(priced[own], duals[own])
        by_limit = np.bincount(rows.limit[priced], duals)
        binding = [
            (k, rows.name(k), KINDS[rows.kind[k]], float(by_limit[k]))
            for k in np.flatnonzero(by_limit).tolist()
        ]
        upstream = (self._wholesale.conjugate() * rest.head_kva.sum()).real
        cost = answer.cost + upstream + weight * start[lost_rows].sum()
        return Result(answer.blocks, handles, float(cost), values, prices, binding)

    def between(self, one: Result, other: Result) -> "Clearing":
        """The same, but it stays halfway between two results unless the limits need more.

        Losses are a straight line in the program. Homes whose value is near the price can so swing
        from end to end as it is linearised again, when the best dispatch is in between.
        """
        swing = np.abs(self._on_handles(one.prices["loss"] - other.prices["loss"]))
        held = copy(self)
        held.levers = self.levers.held_near((one.blocks + other.blocks) / 2, swing)
        return held

    def congested(self, result: Result) -> list[int]:
        """The branches whose rating has a price."""
        first = 2 * self.view.limits.points
        return [k - first for k, *_ in result.binding if self.rows.kind[k] == CONGESTION]

    def _supply_price(self) -> Complexes:
        """What one more kW or kvar at each point costs at the substation: (2), (3), (13), (14)."""
        weights = self.view.no_weights()
        weights.head_kva[:] = self._wholesale.conjugate()
        return self.view.gradient(weights)

    def _on_handles(self, slopes: Complexes) -> Floats:
        return (slopes.conj() @ self.levers.effect).real

    def _matrix(self, rows: Ints) -> Floats:
        """(row, handle). It takes a solve for each handle, so it waits until a row is broken."""
        matrix, used = np.zeros((len(rows), len(self._up))), np.flatnonzero(self._up > self._down)
        if len(rows):
            self._changes = self._changes or self.view.changes(self.levers.effect[:, used])
            matrix[:, used] = self.rows.slopes(rows, self._changes)
        return matrix

    def _give_up_unreachable(self, start: Floats) -> None:
        """Also note the broken limits that homes and generators can move by a tolerance."""
        worst = self.rows.worst(start)
        down, up = self.levers.span(~np.isin(self.levers.use, (Use.SHED, Use.UNCLEARED)))
        self._movable = np.zeros(len(worst), bool)
        for limits in _chunks(np.flatnonzero((start[worst] > 0) & (self.rows.kind != RELIEF))):
            matrix = self._matrix(worst[limits])
            best = np.minimum(matrix * self._down, matrix * self._up).sum(axis=1)
            self.lost[limits] |= start[worst[limits]] + best > _LOST
            self._movable[limits] = np.abs(matrix) @ (up - down) > 1

    def _help_for_lost(self, start: Floats) -> tuple[Ints, float, Complexes]:
        """The lost rows, the one price that they share, and the points' prices that follow."""
        rows = self.rows.worst(start)[self.lost & self._movable]
        slope = self.rows.gradient(rows, np.ones(len(rows)))
        steepest = np.abs(self._on_handles(slope))[self._up > self._down].max(initial=0)
        weight = _WORTH_LESS * self._market.lost_load_per_kwh / steepest if steepest else 0.0
        weight = min(weight, self._most_penalty)
        return rows, weight, weight * slope

    @property
    def _most_penalty(self) -> float:
        worth = max(self._market.lost_load_per_kwh, self.levers.cost_per_kwh.max(initial=0))
        return _SHED_A_TOLERANCE * self._size_kw * (worth + abs(self._wholesale))

    def _penalties(self, limits: Ints, slack_of: Ints, matrix: Floats) -> Floats:
        """Relief costs `relief_per_kvah`, or less if branches in series would cause shedding."""
        penalty = np.full(len(limits), self._most_penalty)
        relief = self.rows.kind[limits] == RELIEF
        if relief.any():
            per_handle = np.zeros((len(limits), matrix.shape[1]))
            np.maximum.at(per_handle, slack_of, np.abs(matrix))
            kva = self.rows.relief_unit_kva[limits[relief] - np.argmax(self.rows.kind == RELIEF)]
            in_series = max((kva @ per_handle[relief])[self._up > self._down].max(initial=0), 1)
            most = _WORTH_LESS * self._market.lost_load_per_kwh / in_series
            penalty[relief] = np.minimum(
                min(self._market.relief_per_kvah, most) * kva, self._most_penalty
            )
        return penalty

    def _newly_broken(self, values: Floats) -> Ints:
        """The worst broken rows that are not yet in the program. Rows that are alike wait."""
        rows = self.rows.worst(values)[~self.lost]
        rows = np.setdiff1d(rows[values[rows] > _BROKEN], self._active)
        rows = rows[np.argsort(-values[rows], kind="stable")]
        picked: list[int] = []
        kinds, taken = self.rows.kind[self.rows.limit], np.zeros((0, len(self._up)))
        for part in _chunks(rows):
            effects = self._matrix(part) * (self._up - self._down)
            effects /= np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-12)
            left = np.flatnonzero(((effects @ taken.T) < _ALIKE).all(axis=1))
            chosen = []
            while len(left):
                chosen.append(first := left[0])
                alike = effects[left[1:]] @ effects[first] >= _ALIKE
                left = left[1:][~(alike & (kinds[part[left[1:]]] == kinds[part[first]]))]
            picked += part[chosen].tolist()
            taken = np.vstack([taken, effects[chosen]])
            if len(picked) >= _ROWS_AT_ONCE:
                break
        return np.array(picked, int)


def _chunks(items: Ints) -> list[Ints]:
    return [items[k : k + _ROWS_AT_ONCE] for k in range(0, len(items), _ROWS_AT_ONCE)]
