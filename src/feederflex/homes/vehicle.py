"""An electric vehicle that makes one trip a day, and may feed the home while it is plugged in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Bools, Floats
from feederflex.homes.conditions import Conditions
from feederflex.homes.device import Device, Operation, Values, each_step, kvar_per_kw, parameter
from feederflex.homes.model import Control, DeviceModel, State

# A plan keeps the departure within reach at this share of the charger's power, so that a departure
# beyond the horizon is not forgotten, and the last hours still have some room.
_PLANNED_POWER = 0.7
_SHORTFALL_KWH = 1e-3


@dataclass(frozen=True)
class Vehicles(Device):
    """It is plugged in for the whole of a step if it is at home in the middle of that step."""

    name = "ev"
    share = 0.0
    setpoints = ("ev_kw",)
    states = ("ev_kwh",)
    readings = ("ev_shortfall_kwh",)
    ordered = (
        ("min_charge", "departure_charge"),
        ("departure_charge", "max_charge"),
        ("needed_kwh", "capacity_kwh"),
    )

    capacity_kwh: Floats = parameter(55, 80, least=0.001)
    power_kw: Floats = parameter(7.2)
    discharge_kw: Floats = parameter(0)
    efficiency: Floats = parameter(0.92, least=0.1, most=1)
    power_factor: Floats = parameter(1.0, least=0.1, most=1)
    arrival_hour: Floats = parameter(16, 20, most=24)
    departure_hour: Floats = parameter(6.5, 8.5, most=24)
    needed_kwh: Floats = parameter(6, 14)
    departure_charge: Floats = parameter(0.8, most=1)
    min_charge: Floats = parameter(0.2, most=1)
    max_charge: Floats = parameter(0.9, most=1)

    @property
    def departure_kwh(self) -> Floats:
        """What it must leave with: its usual charge, and no less than the trip takes."""
        wanted_kwh = np.maximum(self.departure_charge * self.capacity_kwh, self.needed_kwh)
        return np.minimum(wanted_kwh, self.max_charge * self.capacity_kwh)

    @property
    def _away_h(self) -> Floats:
        return (self.arrival_hour - self.departure_hour) % 24

    def _schedule(self, now: Conditions) -> tuple[Bools, Floats, Floats]:
        """For each step: whether it is plugged in, its steps left at home, and the kWh driven."""
        clock = (
            now.start.hour + now.start.minute / 60 + (np.arange(now.steps) + 0.5) * now.step_hours
        )
        gone_h, away_h = (clock - self.departure_hour[:, None]) % 24, self._away_h[:, None]
        steps_left = np.ceil((24 - gone_h) / now.step_hours - 1e-9) - 1
        steps_before = np.floor(gone_h / now.step_hours + 1e-9)
        steps_away = steps_before + np.ceil((away_h - gone_h) / now.step_hours - 1e-9)
        home = gone_h >= away_h - 1e-9
        driven_kwh = np.where(home, 0, self.needed_kwh[:, None] / np.maximum(steps_away, 1))
        return home, np.where(away_h > 0, steps_left, np.inf), driven_kwh

    def initial(self, now: Conditions) -> Values:
        """As if it had left full, and had charged at an even rate since it came back."""
        gone_h = (now.start.hour + now.start.minute / 60 - self.departure_hour) % 24
        driving = gone_h / np.maximum(self._away_h, 1e-9)
        charging = (24 - gone_h - now.step_hours) / (24 - self._away_h)
        missing_kwh = self.needed_kwh * np.clip(np.minimum(driving, charging), 0, 1)
        return {"ev_kwh": np.maximum(self.departure_kwh - missing_kwh, 0)}

    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        """On its own it charges as soon as it is home, until it has what it leaves with."""
        home, steps_left, driven_kwh = (part[:, 0] for part in self._schedule(now))
        energy_kwh, ordered_kw, hours = state["ev_kwh"], orders["ev_kw"], now.step_hours
        own_kw = np.maximum(self.departure_kwh - energy_kwh, 0) / self.efficiency / hours
        room_kwh = np.maximum(self.max_charge * self.capacity_kwh - energy_kwh, 0)
        spare_kwh = np.maximum(energy_kwh - self.min_charge * self.capacity_kwh, 0)
        p_kw = home * np.clip(
            np.where(np.isnan(ordered_kw), own_kw, ordered_kw),
            -np.minimum(self.discharge_kw, spare_kwh * self.efficiency / hours),
            np.minimum(self.power_kw, room_kwh / self.efficiency / hours),
        )
        stored_kwh = np.minimum(self.efficiency * p_kw, p_kw / self.efficiency) * hours
        energy_kwh = np.maximum(energy_kwh + stored_kwh - driven_kwh, 0)
        short_kwh = np.maximum(self.departure_kwh, self.needed_kwh) - energy_kwh
        leaves_short = home & (steps_left == 0) & (short_kwh > _SHORTFALL_KWH)
        powers_kw = p_kw[:, None] + 0 * others_kw
        return Operation(
            powers_kw,
            powers_kw * kvar_per_kw(self.power_factor)[:, None],
            {"ev_kwh": energy_kwh},
            readings={"ev_shortfall_kwh": np.where(leaves_short, short_kwh, 0)},
            overridden=1.0 * (np.abs(p_kw - ordered_kw) > 1e-3 * self.power_kw),
        )

    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        home, steps_left, driven_kwh = self._schedule(ahead)
        gain = each_step(self.efficiency * ahead.step_hours, ahead)
        most_kw = home * self.power_kw[:, None]
        to_come_kwh = _PLANNED_POWER * gain * most_kw * np.minimum(steps_left, 1e6)
        floor_kwh = (self.min_charge * self.capacity_kwh)[:, None]
        low_kwh = home * np.maximum(self.departure_kwh[:, None] - to_come_kwh, floor_kwh)
        # What cannot be reached is not asked for: the plan then charges flat out.
        reach_kwh = state["ev_kwh"][:, None] + np.cumsum(gain * most_kw - driven_kwh, axis=1)
        energy = State(
            "ev_kwh",
            initial=state["ev_kwh"][:, None],
            keep=(each_step(1.0, ahead),),
            gain=(gain,),
            discharge_gain=each_step(ahead.step_hours / self.efficiency, ahead),
            drift=-driven_kwh,
            low=np.minimum(low_kwh, reach_kwh),
            high=each_step(self.max_charge * self.capacity_kwh, ahead),
            kwh_per_unit=1 / self.efficiency[:, None],
        )
        control = Control("ev_kw", home * -self.discharge_kw[:, None], most_kw)
        ratio = each_step(kvar_per_kw(self.power_factor), ahead)
        return DeviceModel(self.name, (control,), (energy,), kvar_per_kw=ratio)
