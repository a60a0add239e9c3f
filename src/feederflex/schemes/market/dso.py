"""The DSO's step: price the feeder, then dispatch the homes' ranges and check the result in AC."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from feederflex.arrays import Complexes, Floats
from feederflex.errors import SolverError
from feederflex.grid.feeder import Flow
from feederflex.messages import FeederOrders, Positions, Prediction
from feederflex.schemes.market.clearing import Clearing, Result
from feederflex.schemes.market.levers import Desk, Levers, Use
from feederflex.schemes.market.limits import AIM, RELIEF
from feederflex.schemes.market.messages import Allocation, Demand, Intent, Prices
from feederflex.schemes.market.network import MarketView
from feederflex.study import Study

_PASSES = 15
# After these passes a row's correction can only tighten it, so that it cannot go to and fro.
_FREE_PASSES = 7
# A dispatch that still moves in this pass is swinging.
_SWINGING_PASS = 2
# A voltage this far from where the model was made puts the loss price off by about 0.2%.
_STALE_PU = 0.001


@dataclass(frozen=True)
class Dispatch:
    """A solution of stage two, and what the homes say that they would draw under it."""

    demand: Demand
    clearing: Clearing
    result: Result
    allocation: Allocation
    kva: Complexes
    """Of the homes, and then of the generators."""
    broken: int = 0
    """How many limits it breaks in AC."""

    def total_kw(self, use: Use) -> float:
        return self.clearing.levers.total(self.result.blocks, use)


class Dso:
    """Call `stage_one` and `stage_two` in each step, and then `orders` and `prediction`."""

    def __init__(self, study: Study, ask: Callable[[Allocation], Intent]) -> None:
        """`ask` puts a trial allocation to the homes."""
        self.study, self.view, self._ask = study, MarketView(study), ask
        self.desk, self._names = Desk(self.view), list(study.roster.names)
        self._guarantee = study.scenario.control.guarantee

    def stage_one(self, step: int, demand: Demand, positions: Positions) -> Prices:
        """(1) to (18). Nothing is shed yet: this finds out what the limits would cost."""
        view, minutes = self.view, self.study.scenario.time.step_minutes
        self.step, self._widest = step, demand
        prices = self.study.timeline.price_per_kwh[step * minutes : (step + 1) * minutes]
        self.wholesale_per_kwh = float(prices.mean())
        view.update(positions)
        view.start(step)
        self._linearise(demand)
        self.first = Clearing(view, self.desk.levers(demand, stage=1), self.wholesale_per_kwh)
        self.priced = self.first.solve(self.rest(demand))
        base = self.at_homes(self.priced.prices["energy"] + self.priced.prices["loss"]).real
        total = self.at_homes(self.priced.total).real
        self.prices = Prices(
            homes=self._names,
            base_per_kwh=base,
            lower_per_kwh=np.minimum(base, total),
            upper_per_kwh=np.maximum(base, total),
        )
        return self.prices

    def stage_two(self, demand: Demand) -> Allocation:
        """(27) to (34). Rather than shed or pass a limit, the guarantee tries the widest ranges."""
        self.answered = demand
        self.final = self._dispatch(demand)
        if self._guarantee and any(_shortfall(self.final)):
            wider = self._dispatch(self._widest)
            if _shortfall(wider) < _shortfall(self.final):
                self.final = wider
        self.view.served = self.desk.served(self.final.result.handles)
        return self.final.allocation.model_copy(update={"final": True})

    def orders(self) -> FeederOrders:
        loads = zip(self.view.feeder.background.names, self.view.served.tolist(), strict=True)
        kva = self.final.kva[len(self._names) :].tolist()
        units = list(zip(self.study.extra_points, kva, strict=True))
        return FeederOrders(
            served={name: share for name, share in loads if share < 1},
            p_kw={point: drawn.real for point, drawn in units},
            q_kvar={point: drawn.imag for point, drawn in units},
        )

    def prediction(self) -> Prediction:
        return self.view.prediction(self.step, self.final.kva)

    def at_homes(self, prices: Complexes) -> Complexes:
        """A connection across several points pays their mean."""
        return (self.view.to_points.T @ prices)[self.view.column[: len(self._names)]]

    def rest(self, demand: Demand) -> Flow:
        """The flow if homes draw what they prefer and nothing is shed: in AC, if that is used."""
        view, kva = self.view, demand.p_kw + 1j * demand.q_kvar
        view.served = np.ones_like(view.served)
        return (self._guarantee and view.ac(self.step, kva)) or view.linear(kva)

    def _linearise(self, demand: Demand) -> None:
        """About the demand, or as large a part of it as the feeder can carry at all."""
        view = self.view
        for share in (1.0, 0.7, 0.5, 0.3, 0.1):
            view.served = np.full_like(view.served, share)
            kva = share * (demand.p_kw + 1j * demand.q_kvar)
            if flow := view.ac(self.step, kva):
                return view.linearise_at(kva, flow)
        raise SolverError(
            f"the AC power flow of step {self.step} does not converge, even with a tenth of the"
            " load; lower feeder.load_scale or homes.dwellings"
        )

    def _dispatch(self, demand: Demand) -> Dispatch:
        """Solve stage two, and correct its rows by what AC shows for the homes' own answer."""
        view, desk = self.view, self.desk
        levers = desk.levers(demand, stage=2)
        if not self._guarantee:
            levers = self._as_in_stage_one(levers)
        clearing = Clearing(view, levers, self.wholesale_per_kwh, self.first.congested(self.priced))
        rest, margin = self.rest(demand), np.zeros(len(clearing.rows.limit))
        tried: list[Dispatch] = []
        for number in range(_PASSES):
            result = clearing.solve(rest, margin)
            allocation = Allocation(
                homes=self._names,
                p_kw=desk.shares_kw(demand, result.handles),
                price_per_kwh=self.at_homes(result.total).real,
                final=False,
            )
            intent = self._ask(allocation)
            units = desk.generator_kva(result.handles)
            kva = np.concatenate([intent.p_kw + 1j * intent.q_kvar, units])
            dispatch = Dispatch(demand, clearing, result, allocation, kva)
            if not self._guarantee:
                return dispatch
            view.served = desk.served(result.handles)
            if (flow := view.ac(self.step, kva)) is None:
                margin = margin + 10  # Any solution that far inside the limits is nearer to one.
                continue
            excess = view.limits.excess(flow.v_pu, flow.current_a)
            tried.append(replace(dispatch, broken=int((excess > 0.9).sum())))
            values = clearing.rows.values(flow)
            error = self._error(clearing, result, values)
            stale = np.abs(flow.v_pu - view.about_v_pu).max() > _STALE_PU
            if number >= _FREE_PASSES:
                if error.max(initial=0) < AIM:
                    return tried[-1]
                margin = margin + np.maximum(values - result.values + AIM, 0) * (values > 0)
            elif stale and number < _FREE_PASSES - 2:
                view.linearise_at(kva, flow)
                if number == _SWINGING_PASS and len(tried) > 1:
                    clearing = clearing.between(tried[-2].result, result)
                clearing.refresh()
                rest = clearing.at_rest(flow, result.handles)
            elif np.abs(error).max(initial=0) < AIM:
                return tried[-1]
            else:
                rest = clearing.at_rest(flow, result.handles)
        if not tried:
            raise SolverError(f"no dispatch of step {self.step} has an AC power flow")
        return min(reversed(tried), key=_shortfall)

    @staticmethod
    def _error(clearing: Clearing, result: Result, values: Floats) -> Floats:
        """By how much AC is above the program, at the limits that either of them reaches."""
        rows = clearing.rows
        ac, linear = (np.maximum(v[rows.worst(v)], -2 * AIM) for v in (values, result.values))
        matters = ~clearing.lost & ((rows.kind != RELIEF) | (linear < AIM))
        error = np.where(linear > -AIM, ac - linear, np.maximum(ac, 0))
        return error[matters]

    def _as_in_stage_one(self, levers: Levers) -> Levers:
        """(28) and (29): the loads' bids and the generators keep their first dispatch."""
        uses = (Use.UNCLEARED, Use.GENERATED, Use.REACTIVE)
        held, least, most = np.isin(levers.use, uses), levers.least.copy(), levers.most.copy()
        least[held] = most[held] = self.priced.blocks[np.isin(self.first.levers.use, uses)]
        return replace(levers, least=least, most=most)


def _shortfall(dispatch: Dispatch) -> tuple[int, float, int]:
    """A limit that the program passes, however slightly, is priced at its penalty."""
    rows, values = dispatch.clearing.rows, dispatch.result.values
    strained = (values[rows.worst(values)] > 1e-3) & (rows.kind != RELIEF)
    return dispatch.broken, round(dispatch.total_kw(Use.SHED), 2), int(strained.sum())
