"""The optimisers of a shard of homes. They know nothing of the network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.errors import FeederflexError
from feederflex.homes.device import Values
from feederflex.messages import HomeState, Record, Setpoints
from feederflex.schemes.consensus.home import home_data
from feederflex.schemes.consensus.messages import Draws, Profiles, Signal
from feederflex.schemes.consensus.planner import Planner
from feederflex.schemes.consensus.records import Rows
from feederflex.schemes.consensus.settings import SELFISH, Consensus, day_steps
from feederflex.schemes.consensus.terms import relaxed
from feederflex.study import Study

_OVER_CAP_KW = 1e-3


class Hems:
    """On a day's first step call `open`, then `answer` until the plan is agreed. Then `play`."""

    def __init__(self, study: Study, homes: Ints) -> None:
        self.study, self.population = study, study.forecast(homes)
        self._names, self._weights = list(self.population.names), study.settings(Consensus).home
        self._dwellings = self.population.dwellings[:, None]
        self._rows = Rows()

    def open(self, step: int, state: HomeState) -> tuple[Profiles, Draws]:
        """Each home's selfish plan, (20)."""
        steps, hours = day_steps(self.study, step), self.study.scenario.time.step_hours
        self._first, self.cohorts, solver = step, [], self.study.scenario.control.solver
        for cohort, devices in self.population.models(step, steps, state.states):
            ahead = self.population.conditions(cohort, step, steps)
            price = np.tile(ahead.means(ahead.price_per_kwh), (ahead.homes, 1))
            data = home_data(devices, price, hours, self._weights)
            planner = Planner(data, cohort.names, solver) if data.devices else None
            self.cohorts.append((cohort, devices, data, planner))
        none = np.zeros((len(self._names), steps))
        self._selfish = self._plan(none, none[:, 0], none)
        self._outcomes: dict[str, Values] = {}
        self._note_caps()
        draws = self._settled(SELFISH)
        return Profiles(homes=self._names, p_kw=draws.p_kw), draws

    def answer(self, signals: Sequence[Signal]) -> Profiles | Draws | None:
        """The homes' next plans, or None once the day's plan is agreed."""
        task, method = signals[0].task, signals[0].method
        if task == "done":
            for name, values in self._outcomes.items():
                self._rows.add("costs", method=name, home=self._names, **values)
            return None
        if task == "check":
            return self._settled(method)
        members = [homes for signal in signals for homes in signal.members]
        row_of = {home: row for row, homes in enumerate(members) for home in homes}
        if missing := [name for name in self._names if name not in row_of]:
            raise FeederflexError(f"no coordinator sent a signal for home {missing[0]}")
        price, shift_kw, rho = (
            np.concatenate([getattr(s, key) for s in signals])[[row_of[n] for n in self._names]]
            for key in ("price_per_kwh", "shift_kw", "rho")
        )
        if task == "start":
            self._near_kw = self._selfish
        else:
            self._near_kw = relaxed(self._p_kw, self._near_kw) + shift_kw
        return Profiles(
            homes=self._names, p_kw=self._plan(price, rho, self._near_kw) * self._dwellings
        )

    def play(self, step: int, state: HomeState) -> tuple[Setpoints, Draws]:
        """The agreed set points, and the power that the homes' physics will make of them."""
        orders = {name: plan[:, step - self._first] for name, plan in self._orders.items()}
        seen = self.population.run(step, state.states, orders)
        return (
            Setpoints(homes=self._names, devices=orders, p_kw=seen.p_kw, q_kvar=seen.q_kvar),
            Draws(homes=self._names, p_kw=seen.p_kw[:, None], q_kvar=seen.q_kvar[:, None]),
        )

    def record(self) -> Record:
        return self._rows.record()

    def _plan(self, price: Floats, rho: Floats, near_kw: Floats) -> Floats:
        self._p_kw = np.empty_like(price)
        for cohort, _, data, planner in self.cohorts:
            own = price[cohort.rows], rho[cohort.rows], near_kw[cohort.rows]
            self._p_kw[cohort.rows] = planner.plan(*own) if planner else data.fixed_kw
        return self._p_kw

    def _settled(self, method: str) -> Draws:
        """Keep the last plan's set points and costs, and report it with its reactive power."""
        parts, q_kvar = [], np.zeros_like(self._p_kw)
        costs = np.zeros((2, len(self._names)))
        for cohort, devices, data, planner in self.cohorts:
            controls = planner.controls() if planner else {}
            parts.append((cohort, controls))
            fixed = (data.price_per_kwh * data.fixed_kw).sum(axis=1)
            costs[:, cohort.rows] = planner.costs() if planner else (0 * fixed, fixed)
            for device in devices:
                if device.fixed_kvar is not None:
                    q_kvar[cohort.rows] += device.fixed_kvar
                if device.kvar_per_kw is not None:
                    total_kw: Any = sum(controls[control.name] for control in device.controls)
                    q_kvar[cohort.rows] += device.kvar_per_kw * total_kw
        self._orders = self.population.gather(parts)
        costs *= self.population.dwellings * self.study.scenario.time.step_hours
        self._outcomes[method] = {"discomfort": costs[0], "own_cost": costs[1]}
        p_kw, q_kvar = self._p_kw * self._dwellings, q_kvar * self._dwellings
        return Draws(homes=self._names, p_kw=p_kw, q_kvar=q_kvar)

    def _note_caps(self) -> None:
        if (cap_kw := self._weights.cap_kw) is not None:
            for name, peak_kw in zip(self._names, np.abs(self._selfish).max(axis=1), strict=True):
                if peak_kw > cap_kw + _OVER_CAP_KW:
                    self._rows.unmet_cap("home", name, cap_kw, peak_kw)
