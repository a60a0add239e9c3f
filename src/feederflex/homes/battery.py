"""A battery with charge and discharge losses, behind its own inverter: Utkarsh (2)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Floats
from feederflex.homes.conditions import Conditions
from feederflex.homes.device import (
    MINUTE_H,
    Device,
    Operation,
    Values,
    each_step,
    kvar_per_kw,
    parameter,
)
from feederflex.homes.model import Control, DeviceModel, Inverter, State


@dataclass(frozen=True)
class Batteries(Device):
    name = "battery"
    setpoints = ("battery_kw", "battery_kvar")
    trims = True
    states = ("battery_kwh",)
    ordered = (("min_charge", "initial_charge"), ("initial_charge", "max_charge"))

    capacity_kwh: Floats = parameter(10, 16, least=0.001)
    power_kw: Floats = parameter(4, 6)
    kva_per_kw: Floats = parameter(1.1, least=1, most=10)
    charge_efficiency: Floats = parameter(0.95, least=0.1, most=1)
    discharge_efficiency: Floats = parameter(0.95, least=0.1, most=1)
    min_charge: Floats = parameter(0.1, most=1)
    max_charge: Floats = parameter(1.0, most=1)
    initial_charge: Floats = parameter(0.4, 0.7, most=1)
    min_power_factor: Floats = parameter(0.9, least=0.01, most=1)

    def initial(self, now: Conditions) -> Values:
        return {"battery_kwh": self.initial_charge * self.capacity_kwh}

    def stored_kw(self, p_kw: Floats) -> Floats:
        """Rate of change of stored energy for terminal power `p_kw` (charging is positive)."""
        return np.minimum(self.charge_efficiency * p_kw, p_kw / self.discharge_efficiency)

    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        """On its own it stores surplus and covers the home's demand. A guard keeps its range."""
        energy_kwh, ordered_kw = state["battery_kwh"], orders["battery_kw"][:, None]
        wanted_kw = np.where(np.isnan(ordered_kw), -others_kw, ordered_kw)
        p_kw = np.empty_like(others_kw)
        for minute in range(now.minutes):
            room_kwh = np.maximum(self.max_charge * self.capacity_kwh - energy_kwh, 0)
            left_kwh = np.maximum(energy_kwh - self.min_charge * self.capacity_kwh, 0)
            p_kw[:, minute] = np.clip(
                wanted_kw[:, minute],
                -np.minimum(self.power_kw, left_kwh * self.discharge_efficiency / MINUTE_H),
                np.minimum(self.power_kw, room_kwh / self.charge_efficiency / MINUTE_H),
            )
            energy_kwh = energy_kwh + self.stored_kw(p_kw[:, minute]) * MINUTE_H
        most_kvar = np.sqrt((self.kva_per_kw * self.power_kw)[:, None] ** 2 - p_kw**2)
        q_kvar = np.clip(np.nan_to_num(orders["battery_kvar"])[:, None], -most_kvar, most_kvar)
        guarded = np.abs(p_kw - ordered_kw).mean(axis=1) > 1e-3 * self.power_kw
        return Operation(p_kw, q_kvar, {"battery_kwh": energy_kwh}, overridden=guarded * 1.0)

    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        power_kw = each_step(self.power_kw, ahead)
        energy = State(
            "battery_kwh",
            initial=state["battery_kwh"][:, None],
            keep=(each_step(1.0, ahead),),
            gain=(each_step(self.charge_efficiency * ahead.step_hours, ahead),),
            discharge_gain=each_step(ahead.step_hours / self.discharge_efficiency, ahead),
            drift=each_step(0.0, ahead),
            low=each_step(self.min_charge * self.capacity_kwh, ahead),
            high=each_step(self.max_charge * self.capacity_kwh, ahead),
            kwh_per_unit=self.discharge_efficiency[:, None],
        )
        inverter = Inverter(
            "battery_kvar",
            rating_kva=self.kva_per_kw[:, None] * power_kw,
            paper_kvar_per_kw=each_step(kvar_per_kw(self.min_power_factor), ahead),
        )
        control = Control("battery_kw", -power_kw, power_kw)
        return DeviceModel(self.name, (control,), (energy,), inverter=inverter)
