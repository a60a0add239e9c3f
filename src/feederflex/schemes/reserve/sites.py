"""The sites' side of every problem. It knows its own devices, and nothing of the network."""

from dataclasses import replace

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.homes.catalogue import SETPOINTS
from feederflex.homes.device import Values
from feederflex.homes.model import DeviceModel, HomeModel
from feederflex.homes.population import Cohort
from feederflex.messages import HomeRecord, HomeState, Setpoints
from feederflex.schemes.reserve.costs import (
    first_step_cost,
    rating_kw,
    running_terms,
    smoothing_terms,
)
from feederflex.schemes.reserve.messages import Answer, Call, Problem
from feederflex.schemes.reserve.program import BASE, SiteData, Term, own_cost, site_program
from feederflex.schemes.reserve.settings import Reserve, corners
from feederflex.solving import map_arrays, solve_each
from feederflex.study import Study

# For a degree or a kWh past a limit, in units of the device's whole power for a step.
_EXCESS_COST = 100.0
_ROOM_KW = 1e-5


def labels(study: Study, problem: Problem) -> tuple[str, ...]:
    ends = tuple(f"corner{number}" for number in range(len(corners(study))))
    return {"maximal": ends, "narrowed": ends, "dispatch": (BASE,)}.get(problem, (*ends, BASE))


class Block:
    """A cohort's models, and its plans for one dwelling."""

    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort
        self.devices: HomeModel = ()
        self.fixed: Floats = np.zeros(0)
        """(home, kW or kvar, step)"""
        self.answer: Values = {}
        """The last one. It stays empty if there is nothing to control."""
        self.plans: dict[str, Values] = {}

    def uncontrolled(self, trajectories: int, steps: int) -> Floats:
        """In the layout of `Answer.power`."""
        return np.tile(self.fixed[:, :, :steps].reshape(len(self.fixed), -1), trajectories)


class Sites:
    """Call `begin` in each step, then `reply` to calls, and end with `execute`."""

    def __init__(self, study: Study, homes: Ints | None = None, ordered: bool = True) -> None:
        """`ordered` is as in `SiteData`."""
        self.study, self.population, self._ordered = study, study.forecast(homes), ordered
        self._settings, self._control = study.settings(Reserve), study.scenario.control
        self.blocks = [Block(cohort) for cohort in self.population.cohorts]
        self._names = list(self.population.names)
        self._made: dict[str, int] = {}
        """The step in which each problem's plan starts."""

    def begin(self, step: int, state: HomeState) -> None:
        self._step, self._states = step, state.states

    def reply(self, call: Call) -> Answer:
        if call.action == "open":
            return self._open(call)
        if call.action == "keep":
            for block in self.blocks:
                block.plans[call.problem] = block.answer
            return self.plan(call)
        for block in self.blocks:
            if block.devices:
                block.answer = self._solve(block, self.data(block, call), call, call.problem)
        return self._answer([block.answer for block in self.blocks], call)

    def plan(self, call: Call) -> Answer:
        """What is kept for the call's problem."""
        self._made[call.problem] = self._step
        return self._answer([block.plans.get(call.problem, {}) for block in self.blocks], call)

    def data(self, block: Block, call: Call) -> SiteData:
        """A cohort's own part of a problem."""
        devices = map_arrays(lambda array: array[:, : call.steps], block.devices)
        names, terms = labels(self.study, call.problem), dict[str, Term]()
        hourly = (self._settings.reward_up, self._settings.reward_down)
        reward = max(float(np.mean([np.mean(rate) for rate in hourly])) / call.unit_per_kwh, 0.05)
        for label in names:
            for device in devices:
                found = smoothing_terms(
                    device, reward if BASE in names else 1.0, real=label != BASE
                )
                if label == BASE:
                    found |= self._running(device, call.unit_per_kwh)
                terms |= {f"{label}.{name}": term for name, term in found.items()}
        if call.problem == "narrowed":
            devices = tuple(_in_band(device, block.plans["maximal"], names) for device in devices)
        return SiteData(devices, names, terms, self._corridor(block, call), ordered=self._ordered)

    def execute(self, call: Call) -> tuple[Setpoints, HomeRecord]:
        """This step's set points: the dispatch's, or a mix of the offer's corners."""
        parts, hours = [], self.study.scenario.time.step_hours
        for block in self.blocks:
            if call.weights is None:
                devices = _first(block.plans.get("dispatch", {}), BASE, 0)
            else:
                ends = labels(self.study, "maximal")
                since = self._step - self._made["offer"]
                plans = [_first(block.plans.get("offer", {}), end, since) for end in ends]
                devices = _mix(plans, call.weights[block.cohort.rows].T)
            p_kw, q_kvar = block.fixed[:, :, 0].T
            cost: Floats = np.zeros(len(p_kw))
            for device in map_arrays(lambda array: array[:, :1], block.devices):
                own_kw = sum(devices[control.name] for control in device.controls)
                p_kw = p_kw + own_kw
                if device.inverter:
                    q_kvar = q_kvar + devices[device.inverter.name]
                if device.kvar_per_kw is not None:
                    q_kvar = q_kvar + device.kvar_per_kw[:, 0] * own_kw
                cost += first_step_cost(device, self._settings.costs, devices) * hours
            totals = {"p_kw": p_kw, "q_kvar": q_kvar, "cost": cost * block.cohort.dwellings}
            parts.append((block.cohort, devices | totals))
        devices = self.population.gather(parts)
        p_kw, q_kvar, cost = (devices.pop(name) for name in ("p_kw", "q_kvar", "cost"))
        devices = {name: values for name, values in devices.items() if name in SETPOINTS}
        return (
            Setpoints(homes=self._names, devices=devices, p_kw=p_kw, q_kvar=q_kvar),
            HomeRecord(homes=self._names, columns={"device_cost": cost}),
        )

    def _open(self, call: Call) -> Answer:
        """Each site plans alone. A state limit that even then is passed is widened that far."""
        self._worth = call.worth
        models = self.population.models(self._step, call.steps, self._states)
        found: list[Values] = []
        for block, (cohort, devices) in zip(self.blocks, models, strict=True):
            block.fixed = np.zeros((len(cohort.rows), 2, call.steps))
            for device in devices:
                for kind, power in enumerate((device.fixed_kw, device.fixed_kvar)):
                    block.fixed[:, kind] += 0 if power is None else power
            block.devices = tuple(self._as_modelled(d) for d in devices if d.controls)
            if not block.devices:
                found.append({})
                continue
            terms, excess_cost = dict[str, Term](), dict[str, Floats]()
            for device in block.devices:
                own = smoothing_terms(device, 1.0, False) | self._running(device, call.unit_per_kwh)
                terms |= {f"{BASE}.{name}": term for name, term in own.items()}
                size_kw = rating_kw(device).max(axis=1, keepdims=True) + 0 * rating_kw(device)
                excess_cost |= {
                    f"{state.name}.{side}": _EXCESS_COST * size_kw
                    for state in device.states
                    for side in ("low", "high")
                    if getattr(state, side) is not None
                }
            data = SiteData(block.devices, (BASE,), terms, excess_cost=excess_cost)
            found.append(plan := self._solve(block, data, call, "own"))
            block.devices = tuple(_widened(device, plan) for device in block.devices)
        return self._answer(found, call)

    def _as_modelled(self, device: DeviceModel) -> DeviceModel:
        """Without the guarantee storage is lossless, as in (5c)."""
        if self._control.guarantee:
            return device
        hours = self.study.scenario.time.step_hours
        states = [
            state
            if state.discharge_gain is None
            else replace(state, gain=(np.full_like(state.drift, hours),), discharge_gain=None)
            for state in device.states
        ]
        return replace(device, states=tuple(states))

    def _running(self, device: DeviceModel, unit_per_kwh: float) -> dict[str, Term]:
        """(16), less the worth of the energy gained by the end, or each plan would use it up."""
        terms = running_terms(device, self._settings.costs, unit_per_kwh)
        for state in device.states:
            if state.kwh_per_unit is not None and self._control.guarantee:
                slope = np.zeros_like(state.drift)
                worth = max(self._worth, 0) / self.study.scenario.time.step_hours
                slope[:, -1:] = -worth * state.kwh_per_unit
                term = terms.get(state.name, Term())
                terms[state.name] = replace(term, slope=slope, constant=-slope * state.initial)
        return terms

    def _corridor(self, block: Block, call: Call) -> dict[str, tuple[Floats, Floats]]:
        """A short problem keeps each store near the longer plan, which looked ahead."""
        if call.problem == "offer":
            longer = "economic"
        elif call.problem == "dispatch" and self._control.guarantee:
            longer = "offer"
        else:
            return {}
        plan, since = block.plans[longer], self._step - self._made[longer]
        ends, corridor = labels(self.study, "maximal"), dict[str, tuple[Floats, Floats]]()
        steps = slice(since, since + call.steps)
        for control in (c for device in block.devices if device.states for c in device.controls):
            base, *band = (plan[f"{label}.{control.name}"][:, steps] for label in (BASE, *ends))
            if call.problem == "offer":
                span = np.min(band, axis=0), np.max(band, axis=0)
                corridor |= {f"{end}.{control.name}": span for end in ends}
                band = [base]
            elif self._settings.dispatch_steps == 1:  # No later command relies on the band.
                band.append(base)
            corridor[f"{BASE}.{control.name}"] = np.min(band, axis=0), np.max(band, axis=0)
        return corridor

    def _solve(self, block: Block, data: SiteData, call: Call, what: str) -> Values:
        assert call.price is not None
        cohort = block.cohort
        outside = Term(slope=call.price[cohort.rows])
        if call.pull is not None:
            scale = np.sqrt(call.pull[cohort.rows] * cohort.dwellings)[:, None]
            last = block.answer["power"]
            outside = replace(outside, scale=scale + 0 * last, offset=scale * last)
        data = replace(data, outside=outside)
        solver = self._control.solver
        plan = solve_each(site_program, data, solver, f"the {what} plan", cohort.names)
        return plan | {"own": own_cost(data, plan)}

    def _answer(self, plans: list[Values], call: Call) -> Answer:
        count, parts = len(labels(self.study, call.problem)), []
        for block, plan in zip(self.blocks, plans, strict=True):
            power = block.uncontrolled(count, call.steps) + plan.get("power", 0)
            cost = np.zeros(len(power)) + plan.get("own", 0)
            parts.append((block.cohort, {"power_kw": power, "cost_kw": cost}))
        whole = self.population.gather(parts)
        return Answer(homes=self._names, power=whole["power_kw"], cost=whole["cost_kw"])


def _mix(plans: list[Values], weights: Floats) -> Values:
    """`weights` is (plan, home)."""
    return {
        name: np.einsum("ph...,ph->h...", np.array([plan[name] for plan in plans]), weights)
        for name in plans[0]
    }


def _first(plan: Values, label: str, step: int) -> Values:
    """One step of a trajectory's set points."""
    own = {name: value for name, value in plan.items() if name.startswith(f"{label}.")}
    return {name.partition(".")[2]: value[:, step] for name, value in own.items()}


def _in_band(device: DeviceModel, plan: Values, ends: tuple[str, ...]) -> DeviceModel:
    """The device between the corners of `plan`, where its states need no watching."""
    if not device.states:
        return device
    controls = []
    for control in device.controls:
        band = np.array([plan[f"{end}.{control.name}"] for end in ends])
        low, high = band.min(axis=0) - _ROOM_KW, band.max(axis=0) + _ROOM_KW
        controls.append(replace(control, min_kw=low, max_kw=high))
    return replace(device, controls=tuple(controls), states=())


def _widened(device: DeviceModel, plan: Values) -> DeviceModel:
    """With limits that `plan` keeps, and a little more, so that a solver has room inside them."""
    states = []
    for state in device.states:
        limits = {}
        for side, sign in (("low", -1), ("high", 1)):
            if (limit := getattr(state, side)) is not None:
                excess = np.maximum(plan[f"excess.{state.name}.{side}"], 0)
                limits[side] = limit + sign * (excess + np.clip(10 * excess, 1e-4, 1e-2))
        states.append(replace(state, **limits))
    return replace(device, states=tuple(states))
