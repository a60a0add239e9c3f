"""Checks of the reserve scheme that the tests run small, and the benchmark at full size."""

import time
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from feederflex.messages import Setpoints
from feederflex.plant import FeederPlant, HomesPlant
from feederflex.schemes.reserve import methods, transmission
from feederflex.schemes.reserve.coupling import reserve_goal
from feederflex.schemes.reserve.settings import Reserve, corners

# The ratings of IEEE 123, those of its transformers, are far from binding.
NO_NETWORK = "feeder.v_min_pu=0", "feeder.v_max_pu=2"
_SHARES = np.linspace(0, 1, 41)


class Day:
    """A loop's maximal interval, and trajectories inside it, which are (trajectory, step) in kW."""

    def __init__(self, loop):
        self.loop, self.study, self.intervals = loop.begin(), loop.study, loop.dso.maximal
        self.low_kw, self.high_kw = np.array([i.ends_kw for i in self.intervals])[:, :, 0].T
        self.energy_kwh = (self.high_kw - self.low_kw).sum() * self.study.scenario.time.step_hours
        self._seen = [
            [loop.dso.network.at(step, interval.kva.T @ [1 - s, s]) for s in _SHARES]
            for step, interval in enumerate(self.intervals)
        ]

    def trajectories(self, count, seed=0):
        """The two extreme ones, the two alternating ones, and `count` uniform ones."""
        odd = np.arange(len(self.intervals)) % 2
        random = np.random.default_rng(seed).random((count, len(odd)))
        shares = np.vstack([0 * odd, 0 * odd + 1, odd, 1 - odd, random])
        return self.low_kw + shares * (self.high_kw - self.low_kw)

    def disaggregate(self, head_kw):
        """Each cohort's set points by name, as (trajectory, home, step), by Proposition 1."""
        upper = np.empty_like(head_kw)
        for step, (interval, seen) in enumerate(zip(self.intervals, self._seen, strict=True)):
            share = np.interp(head_kw[:, step], [s.head_kw[0] for s in seen], _SHARES)
            upper[:, step] = np.interp(share, [0, 1], interval.shares[:, 1])
        return [
            {
                name.removeprefix("corner0."): low
                + upper[:, None] * (plan[name.replace("corner0", "corner1")] - low)
                for name, low in plan.items()
                if name.startswith("corner0.")
            }
            for plan in (
                b.plans.get("narrowed") or b.plans["maximal"] for b in self.loop.sites.blocks
            )
        ]

    def network_excess(self):
        """The worst limit anywhere between the ends of any step, in tolerances."""
        return max(seen.values.max() for step in self._seen for seen in step)

    def device_excess(self, head_kw):
        """For each trajectory, the most by which it breaks (4) to (7), in kW, kVA, kWh or °C."""
        models = self.study.truth().models(0, head_kw.shape[1], self.loop.homes.state.states)
        found = [
            excess.max(axis=(1, 2))
            for (_, devices), setpoints in zip(models, self.disaggregate(head_kw), strict=True)
            for device in devices
            if device.controls
            for excess in _excesses(device, setpoints)
        ]
        return np.max(found, axis=0)

    def play(self, head_kw, limits=None):
        """One trajectory through the devices' physics and OpenDSS, with no local correction."""
        homes, feeder = HomesPlant(self.study), FeederPlant(self.study)
        population, plans = self.loop.sites.population, self.disaggregate(head_kw[None])
        misses, excesses, overridden = [], [], 0
        for step, wanted_kw in enumerate(head_kw):
            own = [{name: value[0, :, step] for name, value in plan.items()} for plan in plans]
            devices = population.gather(zip(population.cohorts, own, strict=True))
            feeder.settle(step, homes.state)
            power = homes.run(step, Setpoints(homes=homes.state.homes, devices=devices))
            flow = feeder.solve(power)
            misses.append(abs(flow.head_p_kw.sum() - wanted_kw))
            excesses.append((limits or self.study.limits).excess(flow.v_pu, flow.current_a))
            overridden += np.nansum(power.readings["overridden"])
        return SimpleNamespace(
            miss_kw=max(misses), excess=np.array(excesses), overridden=int(overridden)
        )


def _excesses(device, setpoints):
    powers = [setpoints[control.name] for control in device.controls]
    for control, p_kw in zip(device.controls, powers, strict=True):
        yield np.maximum(control.min_kw - p_kw, p_kw - control.max_kw)
    if device.total_max_kw is not None:
        yield sum(powers) - device.total_max_kw
    if inverter := device.inverter:
        q_kvar = setpoints[inverter.name]
        yield np.hypot(sum(powers), q_kvar) - inverter.rating_kva
        if inverter.kvar_per_kw is not None:
            yield np.abs(q_kvar) + inverter.kvar_per_kw * sum(powers)
    values = [state.initial for state in device.states]
    for step in range(powers[0].shape[2]):
        now, before, values = np.s_[..., step : step + 1], values, []
        for state in device.states:
            push = sum(gain[now] * p_kw[now] for gain, p_kw in zip(state.gain, powers, strict=True))
            if state.discharge_gain is not None:
                push = np.minimum(push, state.discharge_gain[now] * powers[0][now])
            kept = sum(keep[now] * x for keep, x in zip(state.keep, before, strict=True))
            values.append(kept + push + state.drift[now])
            if state.low is not None:
                yield state.low[now] - values[-1]
            if state.high is not None:
                yield values[-1] - state.high[now]


def compare_methods(loop, kinds):
    """Pose the first step's problems with their final rows, and solve them by each method."""
    posed, solve, settings = {}, methods.Central.solve, loop.study.settings(Reserve)

    def spy(central, coupling):
        answer, seconds = _timed(solve, central, coupling)
        posed[central.call.problem] = central, coupling, seconds
        return answer

    def compare(problem):
        central, coupling, central_s = posed[problem]
        for kind in kinds:
            method = kind(central.call, loop.sites.reply, settings)
            answer, seconds = _timed(method.solve, coupling)
            yield SimpleNamespace(
                problem=problem,
                method=kind.__name__.lower(),
                gap=abs(method.objective / central.objective - 1),
                unmet=coupling.unmet(answer.power),
                rows=len(coupling.tolerances),
                rounds=len(method.rounds),
                seconds=seconds,
                central_s=central_s,
            )
        solve(central, coupling)  # The sites keep the central plan, which the loop goes on from.

    with patch.object(methods.Central, "solve", spy):
        loop.begin()
        yield from compare("maximal")
        offer = loop.dso.offer(transmission.terms(loop.study, 0))
        yield from compare("economic")
        loop.dso.accept(transmission.command(loop.study, 0, offer))
        loop.dso.dispatch()
        yield from compare("dispatch")


def lazy_and_all_rows(loop):
    """Solve (12) on the linear model by adding violated rows, and then with every row at once."""
    dso, steps = loop.dso, loop.study.scenario.time.steps
    loop.begin()
    dso.open(np.full(steps, 0.1), unit_per_kwh=1.0)
    goal = reserve_goal(corners(loop.study), np.ones(steps), np.ones(steps))
    for every in (False, True):
        started, model, passes = time.process_time(), dso.model(2, steps), 0
        room, method = np.zeros_like(model.seen.values[0]), dso.method("maximal", steps)
        if every:
            model.rows = dict.fromkeys(model.rows, np.arange(room.shape[1]))
        while not passes or model.add(model.seen.values - 1e-3, 12):
            model.move(method.solve(model.coupling(goal, room, most_cost=100)))
            passes += 1
        yield SimpleNamespace(
            objective=method.objective,
            excess=model.seen.values.max(),
            rows=model.count,
            passes=passes,
            seconds=time.process_time() - started,
        )


def _timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started
