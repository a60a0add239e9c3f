"""A tank of two nodes with an element in each, of which one runs at a time: Utkarsh (4)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Floats, by_step
from feederflex.homes.conditions import Conditions
from feederflex.homes.device import (
    BACKSTOP_C,
    MINUTE_H,
    Device,
    Operation,
    Values,
    each_step,
    kvar_per_kw,
    parameter,
)
from feederflex.homes.model import Control, DeviceModel, State

WATER_KWH_PER_L_C = 4.186 / 3600
NODE_SHARES = np.array([1 / 3, 2 / 3])
"""Of the tank's volume and surface: the upper node, then the lower one."""
_DEADBAND_C = 2.5
# A plan holds the ends of steps. Between them a draw can take the tank about this much further.
_PLAN_MARGIN_C = 0.5


@dataclass(frozen=True)
class WaterHeaters(Device):
    name = "water_heater"
    setpoints = ("water_heater_upper_kw", "water_heater_lower_kw")
    states = ("tank_c", "tank_lower_c", "tank_upper_on", "tank_lower_on")
    ordered = (("min_c", "setpoint_c"), ("setpoint_c", "max_c"))

    volume_l: Floats = parameter(190, 300, least=10)
    power_kw: Floats = parameter(4.5)
    power_factor: Floats = parameter(1.0, least=0.1, most=1)
    loss_w_per_c: Floats = parameter(1.8, 2.6, most=100)
    draw_l_per_day: Floats = parameter(120, 220)
    inlet_c: Floats = parameter(15, most=100)
    room_c: Floats = parameter(20, least=-50, most=60)
    setpoint_c: Floats = parameter(51, 54, most=100)
    min_c: Floats = parameter(43, most=100)
    max_c: Floats = parameter(62, most=100)
    initial_offset_c: Floats = parameter(-2, 2, least=-50, most=50)

    @property
    def capacity_kwh_per_c(self) -> Floats:
        """(node, home)"""
        return NODE_SHARES[:, None] * self.volume_l * WATER_KWH_PER_L_C

    def initial(self, now: Conditions) -> Values:
        tank_c = self.setpoint_c + self.initial_offset_c
        return dict(zip(self.states, (tank_c, tank_c, 0 * tank_c, 0 * tank_c), strict=True))

    def _idle_minute(self, nodes_c: Floats, draw_per_day: Floats, inputs: float = 1.0) -> Floats:
        """Water moves up from the inlet, and heat leaks out. Axes are (node, ..., home).

        This is linear: with `inputs` 0 it gives the response to `nodes_c` alone.
        """
        upper_c, lower_c = nodes_c
        moved = np.minimum(draw_per_day * self.draw_l_per_day / self.volume_l, NODE_SHARES[0])
        drawn_c = np.stack(
            [
                upper_c + moved / NODE_SHARES[0] * (lower_c - upper_c),
                lower_c + moved / NODE_SHARES[1] * (inputs * self.inlet_c - lower_c),
            ]
        )
        rate = self.loss_w_per_c / 1e3 / (self.volume_l * WATER_KWH_PER_L_C)
        return drawn_c - np.expm1(-rate * MINUTE_H) * (inputs * self.room_c - drawn_c)

    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        """On its own each element cycles, the upper one first. Warm water rises and mixes."""
        nodes_c = np.stack([state["tank_c"], state["tank_lower_c"]])
        on = np.stack([state["tank_upper_on"], state["tank_lower_on"]]) > 0
        ordered_kw = np.maximum(np.stack([orders[name] for name in self.setpoints]), 0)
        c_per_kw = MINUTE_H / self.capacity_kwh_per_c
        p_kw = np.empty_like(others_kw)
        worst_c, overridden = np.zeros_like(self.power_kw), np.zeros_like(on[0])
        for minute in range(now.minutes):
            offset_c = nodes_c - self.setpoint_c
            on = (offset_c < -_DEADBAND_C) | (on & (offset_c < _DEADBAND_C))
            nodes_c = self._idle_minute(nodes_c, now.draw_per_day[:, minute])
            elements_kw = np.where(np.isnan(ordered_kw), on * self.power_kw, ordered_kw)
            needed_kw = (self.min_c - BACKSTOP_C - nodes_c[0]) / c_per_kw[0]
            elements_kw[0] = np.minimum(np.maximum(elements_kw[0], needed_kw), self.power_kw)
            room_kw = np.maximum(self.max_c + BACKSTOP_C - nodes_c, 0) / c_per_kw
            elements_kw = np.minimum(elements_kw, room_kw)
            elements_kw[1] = np.minimum(elements_kw[1], self.power_kw - elements_kw[0])
            overridden |= (np.abs(elements_kw - ordered_kw) > 1e-3 * self.power_kw).any(axis=0)
            nodes_c = nodes_c + elements_kw * c_per_kw
            mixed_c = NODE_SHARES[0] * nodes_c[0] + NODE_SHARES[1] * nodes_c[1]
            nodes_c = np.where(nodes_c[1] > nodes_c[0], mixed_c, nodes_c)
            worst_c = np.max([worst_c, self.min_c - nodes_c[0], nodes_c[0] - self.max_c], axis=0)
            p_kw[:, minute] = elements_kw.sum(axis=0)
        return Operation(
            p_kw,
            p_kw * kvar_per_kw(self.power_factor)[:, None],
            dict(zip(self.states, (*nodes_c, *(on * 1.0)), strict=True)),
            discomfort_c=worst_c,
            overridden=overridden * 1.0,
        )

    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        """The plant's minutes composed into steps, without the mixing."""
        draws = by_step(ahead.draw_per_day, ahead.step_minutes).T  # (minute, step, home)
        unit = np.eye(2)[:, :, None, None] + 0 * draws[0]  # (node, cause, step, home)
        keep, gain, drift = unit, 0 * unit, 0 * unit[0]
        for draw in draws:
            keep = self._idle_minute(keep, draw, inputs=0)
            heated = unit * MINUTE_H / self.capacity_kwh_per_c[:, None]
            gain = self._idle_minute(gain, draw, inputs=0) + heated
            drift = self._idle_minute(drift, draw)
        states = tuple(
            State(
                name,
                initial=state[name][:, None],
                keep=tuple(part.T for part in keep[node]),
                gain=tuple(part.T for part in gain[node]),
                drift=drift[node].T,
                low=each_step(self.min_c + _PLAN_MARGIN_C, ahead) if node == 0 else None,
                high=each_step(self.max_c - _PLAN_MARGIN_C, ahead),
                target=each_step(self.setpoint_c, ahead) if node == 0 else None,
                kwh_per_unit=self.capacity_kwh_per_c[node][:, None],
            )
            for node, name in enumerate(self.states[:2])
        )
        power_kw = each_step(self.power_kw, ahead)
        return DeviceModel(
            self.name,
            tuple(Control(name, 0 * power_kw, power_kw) for name in self.setpoints),
            states,
            total_max_kw=power_kw,
            kvar_per_kw=each_step(kvar_per_kw(self.power_factor), ahead),
        )
