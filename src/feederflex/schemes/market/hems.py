"""A home's two problems: a demand range (19) to (25), and the capped decision (35) and (36)."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.homes.catalogue import DEVICES
from feederflex.homes.conditions import Conditions
from feederflex.homes.device import Values
from feederflex.homes.model import HomeModel
from feederflex.homes.population import Cohort
from feederflex.messages import HomeRecord, HomeState, Setpoints
from feederflex.schemes.market.appliance import OUTCOMES, Appliance, as_appliance
from feederflex.schemes.market.demand import Curve, Ladder, planned_ladders, stateless_ladder
from feederflex.schemes.market.dynamic import Approximate
from feederflex.schemes.market.messages import BLOCKS, Allocation, Demand, Intent, Prices
from feederflex.schemes.market.settings import Household, Market
from feederflex.study import Study

RANGE_COLUMNS = tuple(f"{kind.name}_range_kw" for kind in DEVICES if kind.setpoints)


class Hems:
    """The optimisers of a shard of homes. In each step call `plan`, `answer`, then `decide`."""

    def __init__(self, study: Study, homes: Ints) -> None:
        self.study, self.population = study, study.forecast(homes)
        self._market, self._names = study.settings(Market), list(self.population.names)

    def plan(self, step: int, state: HomeState) -> Demand:
        """Solve the dynamic programs. Only this step's price is left open."""
        self._step, self._state = step, state.states
        self._curves: list[tuple[Cohort, Curve]] = []
        household, horizon = self._market.hems, self.study.scenario.time.horizon_steps
        for cohort, models in self.population.models(step, horizon, state.states):
            ahead = self.population.conditions(cohort, step, horizon)
            wholesale = float(ahead.means(ahead.price_per_kwh)[0])
            planned = appliances(cohort, models, state.states, ahead, household)
            ladders: list[Ladder] = []
            for model in models:
                if model.name in planned:
                    ladders += planned_ladders(model, Approximate(planned[model.name]))
                else:
                    weight = household.flexible_load
                    ladders += [
                        stateless_ladder(model, c, wholesale, weight) for c in model.controls
                    ]
            self._curves.append((cohort, Curve(models, ladders, ahead.homes)))
        base, cap = np.full(len(self._names), wholesale), self._market.lost_load_per_kwh
        return self._demand(base, np.minimum(base, -cap), np.maximum(base, cap))

    def answer(self, prices: Prices) -> Demand:
        self._prices = prices
        return self._demand(prices.base_per_kwh, prices.lower_per_kwh, prices.upper_per_kwh)

    def decide(self, allocation: Allocation) -> Setpoints:
        """The paper's home may stay below its cap. Under the guarantee it draws all of it.

        The net powers come from playing the step on the forecast, so they include any backstop.
        """
        parts = []
        for cohort, curve in self._curves:
            p_kw = allocation.p_kw[cohort.rows] / cohort.dwellings
            if not self.study.scenario.control.guarantee:
                p_kw = np.minimum(p_kw, curve.demand_kw(allocation.price_per_kwh[cohort.rows]))
            parts.append((cohort, curve.split(p_kw)))
        orders = self.population.gather(parts)
        played = self.population.run(self._step, self._state, orders)
        return Setpoints(homes=self._names, devices=orders, p_kw=played.p_kw, q_kvar=played.q_kvar)

    def intent(self, allocation: Allocation) -> Intent:
        decided = self.decide(allocation)
        assert decided.p_kw is not None and decided.q_kvar is not None
        return Intent(homes=self._names, p_kw=decided.p_kw, q_kvar=decided.q_kvar)

    def record(self) -> HomeRecord:
        """Each device's part of the range that answered stage one."""
        parts: list[tuple[Cohort, Values]] = []
        for cohort, curve in self._curves:
            most, least = (
                curve.by_device(curve.demand_kw(price[cohort.rows]))
                for price in (self._prices.lower_per_kwh, self._prices.upper_per_kwh)
            )
            parts.append((cohort, {f"{name}_range_kw": most[name] - least[name] for name in most}))
        return HomeRecord(homes=self._names, columns=self.population.gather(parts))

    def _demand(self, base: Floats, lower: Floats, upper: Floats) -> Demand:
        parts = []
        for cohort, curve in self._curves:
            p_kw, most, least = (curve.demand_kw(x[cohort.rows]) for x in (base, lower, upper))
            powers = {"p_kw": p_kw, "p_min_kw": least, "p_max_kw": most}
            powers |= {"q_kvar": curve.kvar(p_kw), "q_at_min_kvar": curve.kvar(least)}
            powers |= {"q_at_max_kvar": curve.kvar(most)}
            powers |= {"less": _values(curve, p_kw, least), "more": _values(curve, p_kw, most)}
            parts.append((cohort, powers))
        whole = self.population.gather(parts)
        # Named only now, because `gather` multiplies whatever ends in kWh by the dwellings.
        whole |= {f"{side}_per_kwh": whole.pop(side) for side in ("less", "more")}
        return Demand.model_validate(whole | {"homes": self._names})


def appliances(
    cohort: Cohort, models: HomeModel, states: Values, ahead: Conditions, household: Household
) -> dict[str, Appliance]:
    """The problem of each device that has a state. The last storage serves the net load's error."""
    own, price = cohort.per_dwelling(states), ahead.means(ahead.price_per_kwh)
    cool, hot = (
        replace(
            ahead,
            outdoor_c=ahead.outdoor_c + z * household.outdoor_sd_c,
            draw_per_day=ahead.draw_per_day * (1 + z * household.hot_water_sd),
        )
        for z in OUTCOMES[[0, 2]]
    )
    uncertain_kw = [m.fixed_kw for m in models if m.fixed_kw is not None]
    uncertain_kw += [np.minimum(c.min_kw, 0) for m in models if not m.states for c in m.controls]
    sd_kw = household.net_load_sd * np.sqrt(sum(part**2 for part in uncertain_kw))
    stores = [m for m in models if m.states and m.states[0].discharge_gain is not None]
    return {
        model.name: as_appliance(
            (device.model(own, cool), model, device.model(own, hot)),
            sd_kw if stores and model is stores[-1] else 0.0,
            price,
            ahead.step_hours,
            household,
        )
        for device, model in zip(cohort.devices, models, strict=True)
        if model.states and model.controls
    }


def _values(curve: Curve, start_kw: Floats, end_kw: Floats) -> Floats:
    """The mean value per kWh of each of `BLOCKS` equal blocks between two powers."""
    block_kw = (end_kw - start_kw) / BLOCKS
    worths = [curve.worth_per_hour(start_kw + k * block_kw) for k in range(BLOCKS + 1)]
    per_kw = np.divide(1, block_kw, out=np.zeros_like(block_kw), where=np.abs(block_kw) > 1e-9)
    return np.stack([(after - before) * per_kw for before, after in pairwise(worths)], axis=1)
