"""The distribution system operator: it poses (12), (15) and (18), and checks each plan in AC.

It knows where sites connect, and reaches them only through calls, unless the method is central.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederflex.arrays import Complexes, Floats
from feederflex.messages import HomeRecord, Positions, Prediction, Record
from feederflex.schemes.common import guard
from feederflex.schemes.common.view import FeederView
from feederflex.schemes.reserve.coupling import Goal, reserve_goal, tracking_goal
from feederflex.schemes.reserve.interval import Interval, safe_interval
from feederflex.schemes.reserve.messages import Call, Command, Problem, Reservation, Terms
from feederflex.schemes.reserve.methods import Admm, Ask, Central, Method, Pcpm
from feederflex.schemes.reserve.network import Model, Network, Places, Seen
from feederflex.schemes.reserve.settings import Reserve, corners, maximal_steps, offered_steps
from feederflex.schemes.reserve.sites import Sites
from feederflex.schemes.reserve.transmission import power_columns
from feederflex.study import Study

# Rows aim this many tolerances inside what is allowed, so that the AC correction ends soon.
_AIM = 0.3
# What a row that cannot be held may still move, so that it does not close the interval.
_GIVE = 0.5
# Rows within this many tolerances of their limit are kept for the next problem.
_NEAR = 10
_PASSES = 12
_RELIEF_PASSES = 7
_ROWS_A_STEP = 12
# A problem over many steps takes up rows with about this many sites in them, in each step and pass.
_SITES_A_LATER_STEP = 300
# The most that holding a row is worth, for a kW at the site that moves it most. The problems over
# many steps are not carried out, and a solver needs fewer iterations where this is small.
_MOST_COST = {"maximal": 100, "narrowed": 100, "economic": 30, "offer": 1e4, "dispatch": 1e4}
# With thousands of rows, fewer passes and iterations are worth under 1% of the interval.
_AIM_OF_MANY = 1.0
_MOST_COST_OF_MANY = _MOST_COST | {"offer": 300, "dispatch": 1e3}
_MENDED = 15
"""With many sites, rows that break by fewer tolerances are held by the sites near them."""
_TRACKING = 1e-3
"""(18) is corrected until AC meets the command within this share of the interval."""


@dataclass(frozen=True)
class _Look:
    """The last plan over the horizon, from which the next one takes its rows."""

    step: int
    kva: Complexes
    near: Places
    positions: dict[str, float]


class Dso:
    """In each step: `begin`; `offer` and `accept` if an offer is due; then `dispatch`."""

    def __init__(self, study: Study, sites: Sites | Ask) -> None:
        """`sites` are there in full for the central method, and otherwise only answer calls."""
        self.study = study = replace(study, roster=replace(study.roster, sizes={}))
        self.view, self._settings, self._sites = FeederView(study), study.settings(Reserve), sites
        self._ask = sites.reply if isinstance(sites, Sites) else sites
        self._names, self._corners = list(study.roster.names), corners(study)
        self._exact = study.scenario.control.guarantee
        self._aim = _AIM if self._exact else 0.01
        self._many = isinstance(sites, Sites) and len(self._names) > guard.MANY_CONNECTIONS
        self._look: _Look | None = None
        self._last_kva: Complexes | None = None
        self._binding: Places = {}
        self._later_rows = int(np.clip(_SITES_A_LATER_STEP // len(self._names), 2, _ROWS_A_STEP))
        self.offered: list[Interval] = []
        """From this step on, as is `maximal`."""
        self.maximal: list[Interval] = []

    def begin(self, step: int, positions: Positions) -> None:
        self._step, self._tables = step, defaultdict[str, Any](lambda: defaultdict(list))
        self.view.update(positions)
        self._positions = positions.positions
        self._carried = self.offered[0].allowed if self.offered else 0.0
        self.offered, self.maximal = self.offered[1:], self.maximal[1:]
        if steps := maximal_steps(self.study, step):
            self.maximal = self.widest(steps)

    def widest(self, steps: int) -> list[Interval]:
        """(12) to (14)."""
        self.open(np.full(steps, 0.1), unit_per_kwh=1.0)
        goal = reserve_goal(self._corners, np.ones(steps), np.ones(steps))
        model = self.model(len(self._corners), steps)
        size = len(self._names) * steps * len(self._corners)
        if size <= 2 * self._settings.joint_size and not self._many:
            return self._hold("maximal", goal, model)
        # Network rows and stores together fill a solver's factors. Either alone leaves them sparse.
        method, allowed = self.method("maximal", steps), np.zeros_like(model.seen.values[0])
        self._pass(method, model, goal, allowed, allowed)
        self._log_rounds(method)
        model.many = self._many
        model.add(model.seen.values + self._aim, _ROWS_A_STEP)
        return self._hold("narrowed", goal, model)

    def offer(self, terms: Terms) -> Reservation:
        """(15) over the horizon. Then the offered steps alone are solved again until AC agrees."""
        rates = np.array([terms.reward_up, terms.reward_down, terms.price_per_kwh])
        unit = max(np.abs(rates).max(), 1e-3)
        steps, rates = offered_steps(self.study, self._step), rates / unit
        self._paid = terms.price_per_kwh, unit
        if (look := self._look) is not None and self._serves(look, steps):
            self.open(terms.price_per_kwh, unit, steps)
        else:
            self.open(terms.price_per_kwh, unit)
            self._look = look = self._look_ahead(reserve_goal(self._corners, *rates))
        age = self._step - look.step
        kva = look.kva[:, age : age + steps]
        if self._many and self._last_kva is not None:
            kva = self._last_kva[:, -1:].repeat(steps, axis=1)
        model = Model(self.network, kva, self.network.see(kva, self._corners), self._many)
        for trajectory, ahead in model.rows:
            last = self._binding.get((trajectory, 0), model.rows[trajectory, ahead])
            model.rows[trajectory, ahead] = np.union1d(look.near[trajectory, age + ahead], last)
        model.add(model.seen.values + self._aim, _ROWS_A_STEP)
        goal = reserve_goal(self._corners, *rates[:, :steps])
        self.offered = self._hold("offer", goal, model)
        allowed = np.array([interval.allowed for interval in self.offered])
        self._binding = model.near(allowed, _NEAR if self._many else 1)
        self._last_kva = model.kva
        low, high = np.stack([interval.ends_kw for interval in self.offered], axis=1)
        base = np.clip(model.seen.head_kw[-1, :steps], low, high)
        return Reservation(low_kw=low, base_kw=base, high_kw=high)

    def accept(self, command: Command) -> None:
        """A command outside the offer is followed as far as the offer goes."""
        low, high = np.stack([interval.ends_kw for interval in self.offered], axis=1)
        self._command_kw = np.clip(command.head_kw, low, high)

    def dispatch(self) -> Call:
        """(18) for the steps that are left of the command, and the call that carries it out.

        It starts from the mix of Proposition 1, which is used if (18) does not do as well in AC.
        """
        since = self._step % self._settings.dispatch_steps
        command_kw, intervals = self._command_kw[since:], self.offered
        if since:
            price_per_kwh, unit = self._paid
            self.open(price_per_kwh[since:], unit, len(intervals))
        network, allowed = self.network, np.array([interval.allowed for interval in intervals])
        close_kw = _TRACKING * np.subtract(*intervals[0].ends_kw[::-1]) + 1e-3
        mixes = [i.mix(network, n, command_kw[n])[0] for n, i in enumerate(intervals)]
        kva = np.array([[mix @ i.kva for mix, i in zip(mixes, intervals, strict=True)]])
        model = Model(network, kva, mixed := network.see(kva), self._many)
        room = np.clip(mixed.values[0], self._room(allowed), allowed) + 1e-3
        for _, ahead in model.rows:
            known = [rows for (_, n), rows in self._binding.items() if n == since + ahead]
            model.rows[0, ahead] = np.unique(np.concatenate(known))
        model.add(mixed.values - room + 1, _ROWS_A_STEP)

        def faults(seen: Seen) -> tuple[float, float]:
            over = (seen.values[0, 0] - allowed[0]).max() if seen.solved else np.inf
            miss = (np.abs(seen.head_kw[0, 0] - command_kw[0]) / close_kw).max()
            return max(over - 0.05, 0), max(miss - 1, 0)

        method = self.method("dispatch", len(intervals))
        goal = tracking_goal(command_kw, self._price[: len(intervals)] / self._unit)
        for number in range(_PASSES // 2 if self._exact else _PASSES):
            self._pass(method, model, goal, room, allowed, cautious=number > 2)
            added = model.add(model.seen.values - allowed - 0.01, _ROWS_A_STEP)
            if not added and not (self._exact and any(faults(model.seen))):
                break
        self._log_rounds(method)
        call, self.kva = Call(homes=self._names, action="execute"), model.kva[0, 0]
        if self._exact and faults(mixed) < faults(model.seen):
            self.kva = kva[0, 0]
            call.weights = np.tile(mixes[0] @ intervals[0].shares, (len(self._names), 1))
        return call

    def prediction(self) -> Prediction:
        return self.view.prediction(self._step, self.kva)

    def records(self) -> tuple[Record, HomeRecord]:
        head: dict[str, float | None] = {}
        for interval in self.maximal[:1]:
            low, high = interval.ends_kw
            head = power_columns("maximal_min", low) | power_columns("maximal_max", high)
        kva = self.offered[0].kva
        columns = {"p_min_kw": kva.real.min(axis=0), "p_max_kw": kva.real.max(axis=0)}
        tables = {name: dict(table) for name, table in self._tables.items()}
        return Record(head=head, tables=tables), HomeRecord(homes=self._names, columns=columns)

    def open(self, price_per_kwh: Floats, unit_per_kwh: float, steps: int = 0) -> None:
        """Have the sites plan alone, over `steps` or all prices, and linearise the feeder there."""
        self._price, self._unit, steps = price_per_kwh, unit_per_kwh, steps or len(price_per_kwh)
        price = np.tile(
            np.pad(price_per_kwh[:steps] / self._unit, (0, steps)), (len(self._names), 1)
        )
        call = Call(
            homes=self._names,
            action="open",
            steps=steps,
            unit_per_kwh=self._unit,
            price=price,
            worth=self._price.mean() / self._unit,
        )
        self.network = Network(self.view, self._step, self._ask(call).kva(steps)[0])

    def model(self, trajectories: int, steps: int) -> Model:
        """With no rows yet, about the sites' own plan."""
        network = self.network
        kva, values, head_kw = (
            np.broadcast_to(array[:steps], (trajectories, *array[:steps].shape))
            for array in (network.own_kva, network.before.values, network.before.head_kw)
        )
        return Model(network, kva, Seen(values, head_kw))

    def method(self, problem: Problem, steps: int) -> Method:
        call = Call(
            homes=self._names,
            action="answer",
            problem=problem,
            steps=steps,
            unit_per_kwh=self._unit,
        )
        if isinstance(self._sites, Sites):
            return Central(call, self._sites, self._many)
        kind = Pcpm if self._settings.method == "pcpm" else Admm
        return kind(call, self._ask, self._settings)

    def _serves(self, look: _Look, steps: int) -> bool:
        """Whether the next offer may come from this plan, which by Proposition 1 still holds."""
        age, horizon = self._step - look.step, look.kva.shape[1]
        fresh = age < (self._settings.replan_steps or horizon // 4) and age + steps <= horizon
        return fresh and look.positions == self._positions

    def _look_ahead(self, goal: Goal) -> _Look:
        """(15), from the rows that the last horizon's plan came near or broke."""
        network, last, steps = self.network, self._look, len(self._price)
        model = self.model(len(self._corners) + 1, steps)
        allowed = np.zeros_like(network.before.values) + self._carried
        if last is not None:
            then = [min(ahead + self._step - last.step, steps - 1) for ahead in range(steps)]
            model = Model(network, last.kva[:, then], network.see(last.kva[:, then]))
            model.rows = {(t, step): last.near[t, then[step]] for t, step in model.rows}
        method = self.method("economic", steps)
        for _ in range(self._settings.horizon_passes * (2 if last is None else 1)):
            self._pass(method, model, goal, allowed - self._aim, allowed)
            if not model.add(model.seen.values - allowed - 1, self._later_rows):
                break
        self._log_rounds(method)
        near = model.near(allowed, _NEAR, 3 * self._later_rows)
        return _Look(self._step, model.kva, near, self._positions)

    def _hold(self, problem: Problem, goal: Goal, model: Model) -> list[Interval]:
        """Solve, adding rows as they break and correcting them, until every limit holds.

        A limit that the best trajectory still breaks once more passes stop helping cannot be held.
        It is then allowed what that trajectory reaches, and a little more.
        """
        count, steps, network = len(self._corners), model.kva.shape[1], self.network
        method, aim = self.method(problem, steps), self._aim
        allowed = np.zeros_like(network.before.values[:steps])
        most = max(self._later_rows, 4) if problem == "maximal" else _ROWS_A_STEP
        shortfall, relieved, number, left = np.inf, False, 0, _PASSES
        mend, worst = False, np.inf
        while (left := left - 1) >= 0:
            room = self._room(allowed)
            unmet = self._pass(method, model, goal, room, allowed, self._corners, number > 2, mend)
            values, number = model.seen.values, number + 1
            if model.seen.solved and (values <= allowed).all():
                break
            if not relieved and not mend:
                best = np.array([network.rows.by_limit(step) for step in values.min(axis=0)])
                shortfall, before = np.maximum(best - allowed, 0).sum(), shortfall
                stalled = shortfall > 0.98 * before - 0.02 or number >= _RELIEF_PASSES
                if relieved := bool(unmet > aim and shortfall > 0 and stalled):
                    ceiling = np.where(best < 1, np.maximum(best, 0.9), np.inf)
                    allowed = np.where(best > 0, np.minimum(best + _GIVE, ceiling), allowed)
                    left = max(left, _PASSES // 2)
                elif shortfall == 0:
                    shortfall = np.inf
            model.add(values - allowed + aim, most)
            worst, last = (values - allowed).max() if model.seen.solved else np.inf, worst
            helps = worst < last / 2 if mend else unmet <= aim
            mend = self._many and self._exact and worst < _MENDED and helps
        self._log_rounds(method)
        seen = model.seen
        return [
            safe_interval(
                network,
                ahead,
                self._corners,
                model.kva[:count, ahead],
                Seen(seen.values[:count, ahead], seen.head_kw[:count, ahead], seen.solved),
                allowed[ahead],
            )
            for ahead in range(steps)
        ]

    def _room(self, allowed: Floats) -> Floats:
        """What rows aim at. One that cannot be held has too little to give for a deeper aim."""
        deep = self._many and self._exact
        return allowed - np.where(deep & (allowed == 0), _AIM_OF_MANY, self._aim)

    def _pass(
        self,
        method: Method,
        model: Model,
        goal: Goal,
        room: Floats,
        allowed: Floats,
        corners: Floats | None = None,
        cautious: bool = False,
        mend: bool = False,
    ) -> float:
        """Solve once, and make the model exact at the new plan.

        Returns the most by which the solver had to give up a row, in tolerances.
        """
        most_cost = (_MOST_COST_OF_MANY if self._many else _MOST_COST)[method.call.problem]
        coupling = model.coupling(goal, room, cautious, most_cost)
        if mend and isinstance(method, Central):
            model.move(answer := method.mend(coupling, 0.9 * self._aim), corners)
        else:
            model.move(answer := method.solve(coupling), corners)
        excess = float((model.seen.values - allowed).max())
        self._log("passes", problem=method.call.problem, rows=model.count, excess=excess)
        return coupling.unmet(answer.power)

    def _log_rounds(self, method: Method) -> None:
        for number, residuals in enumerate(method.rounds):
            primal, dual = (None if np.isnan(value) else float(value) for value in residuals)
            self._log(
                "rounds",
                problem=method.call.problem,
                round=number,
                primal_residual=primal,
                dual_residual=dual,
            )

    def _log(self, table: str, **row: Any) -> None:
        for column, value in row.items():
            self._tables[table][column].append(value)
