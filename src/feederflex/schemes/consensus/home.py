"""A home's own problem, (20), for any devices. The HEMS and the central yardstick share it."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederflex.arrays import Floats
from feederflex.homes.convex import Powers, Trajectory
from feederflex.homes.model import HomeModel
from feederflex.schemes.consensus.settings import Home

# Costs that only order a home's limits when it cannot keep them all: comfort first, then its cap.
_EXCESS_COST, _OVER_CAP_COST = 1e4, 1e2
# A tank mixes when its lower node is the warmer, which its linear model cannot follow.
_STAYS_BELOW = {"tank_lower_c": "tank_c"}


@dataclass(frozen=True)
class HomeData:
    """For one dwelling of each home of a cohort. Costs are divided by the step's hours."""

    devices: HomeModel
    fixed_kw: Floats
    price_per_kwh: Floats
    stored_value: dict[str, Floats]
    """By state, what a unit that is left at the end of the day is worth."""
    stored_at_start: Floats
    """(home, 1): the worth of the states as the day starts, so that only the change counts."""
    likes: dict[str, tuple[Floats, Floats]]
    """By state or control: the root of its weight, and that times the value liked best."""
    weights: Home


def home_data(devices: HomeModel, price: Floats, step_hours: float, weights: Home) -> HomeData:
    """Stored energy is valued at the day's mean price, or every plan would end by emptying it."""
    stored_value, likes, at_start = {}, {}, np.zeros((len(price), 1))
    for device in devices:
        weight = weights.water_heater if device.name == "water_heater" else weights.comfort
        for state in device.states:
            if state.kwh_per_unit is not None:
                mean = price.mean(axis=1, keepdims=True)
                stored_value[state.name] = state.kwh_per_unit * mean / step_hours
                at_start += stored_value[state.name] * state.initial
            if state.target is not None:
                root = np.sqrt(weight * (1 + 0 * price if state.care is None else state.care))
                likes[state.name] = root, root * state.target
        for control in device.controls:
            if control.usual_kw is not None:
                root = np.full_like(price, weights.usual**0.5)
                likes[control.name] = root, root * control.usual_kw
    fixed_kw = sum((d.fixed_kw for d in devices if d.fixed_kw is not None), 0 * price)
    controlled = tuple(device for device in devices if device.controls)
    return HomeData(controlled, fixed_kw, price, stored_value, at_start, likes, weights)


class HomeProgram:
    """Its cost is `linear` plus the squares of `discomforts`. Each has a row for each home."""

    def __init__(self, data: HomeData) -> None:
        self.constraints: dict[str, Any] = {}
        self.p_kw = cp.Variable(data.price_per_kwh.shape)
        self.controls: dict[str, Any] = {}
        self.slacks: dict[str, Any] = {}
        """How far it passes its own limits. Once it has planned alone, these are held."""
        self.penalty: Any = 0
        self.discomforts: list[Any] = []
        self.linear = cp.sum(cp.multiply(data.price_per_kwh, self.p_kw), axis=1)
        self.linear += data.stored_at_start[:, 0]
        plans = [Trajectory(d, "plan", self.constraints, reactive=False) for d in data.devices]
        for plan in plans:
            self._add(plan, data)
        self.constraints["total"] = self.p_kw == data.fixed_kw + sum(p.p_kw for p in plans)  # (1)
        if data.weights.cap_kw is not None:
            self.slacks["cap"] = over = cp.Variable((self.p_kw.shape[0], 1))
            cap_kw = data.weights.cap_kw + over @ np.ones((1, self.p_kw.shape[1]))
            self.constraints["cap.import"] = self.p_kw <= cap_kw  # (19)
            self.constraints["cap.export"] = self.p_kw >= -cap_kw
            self.constraints["cap.over"] = over >= 0
            self.penalty += _OVER_CAP_COST * cp.sum(over)

    def _add(self, plan: Trajectory, data: HomeData) -> None:
        model = plan.model
        powers = dict(zip((c.name for c in model.controls), plan.controls, strict=True))
        paths = dict(zip((state.name for state in model.states), plan.states, strict=True))
        self.controls |= powers
        if paths:
            self.slacks[model.name] = plan.excess
            self.penalty += _EXCESS_COST * cp.sum(plan.excess)
        for name, value in (paths | powers).items():
            if name in data.likes:
                root, best = data.likes[name]
                self.discomforts.append(cp.multiply(root, value) - best)  # (3)
            if name in data.likes and name in powers:  # Its use is worth its price.
                self.linear -= cp.sum(cp.multiply(data.price_per_kwh, value), axis=1)
            if name in data.stored_value:
                self.linear -= cp.sum(cp.multiply(data.stored_value[name], value[:, -1:]), axis=1)
            if _STAYS_BELOW.get(name) in paths:
                plan.require("layers", value <= paths[_STAYS_BELOW[name]] + plan.excess)
        if any(state.discharge_gain is not None for state in model.states):
            self.linear += data.weights.wear * cp.sum(plan.discharge_kw, axis=1)
            # Bounded from above as if discharging lost nothing, storage gains no room by charging
            # and discharging at once, which a flat profile would reward and the plant cannot do.
            (state,) = model.states
            lossless = Powers(model, "lossless", self.constraints)
            (most,) = lossless.evolve([cp.multiply(state.gain[0], plan.p_kw)])
            plan.require("room", most <= state.high + plan.excess)

    def cost(self, dwellings: Floats) -> Any:
        cost = dwellings @ self.linear
        if self.discomforts:
            cost += cp.sum_squares(
                cp.multiply(dwellings[:, None] ** 0.5, cp.hstack(self.discomforts))
            )
        return cost
