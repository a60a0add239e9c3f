"""A building as one resistance and one capacity, with a reversible heat pump: Utkarsh (3).

Baseboard heating, Etedadi (2) to (14), is the same with a heating COP of 1 and no cooling.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from feederflex.arrays import Bools, Floats, by_step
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

_RATED_HEATING_C, _RATED_COOLING_C = 8.3, 35.0
_DEADBAND_C = 0.5
# Etedadi (10) to (14): values and their probabilities, and a log-normal's mean and variance.
_SURVEYED_SETPOINT_C = np.array([[20, 21, 22, 23], [0.1, 0.3, 0.5, 0.1]])
_SURVEYED_BAND_C = np.array([[1, 2, 3, 4], [0.1, 0.3, 0.4, 0.2]])
_SURVEYED_CARE = 5.0, 1.0


@dataclass(frozen=True)
class HeatPumps(Device):
    """`hvac_kw` runs in the mode that `mode` gives. `hvac_reverse_kw` runs in the other one."""

    name = "hvac"
    setpoints = ("hvac_kw", "hvac_reverse_kw")
    states = ("indoor_c", "hvac_on")
    ordered = (("wake_hour", "leave_hour"), ("return_hour", "sleep_hour"))

    power_kw: Floats = parameter(4.5, 6)
    heating_cop: Floats = parameter(3.0, 3.8, least=0.1, most=20)
    cooling_cop: Floats = parameter(2.9, 3.6, least=0.1, most=20)
    cop_change_per_c: Floats = parameter(0.018, most=0.1)
    power_factor: Floats = parameter(0.96, least=0.1, most=1)
    loss_kw_per_c: Floats = parameter(0.15, 0.25, least=0.001)
    capacity_kwh_per_c: Floats = parameter(4, 8, least=0.01)
    solar_area_m2: Floats = parameter(2, 4)
    internal_gain_kw: Floats = parameter(0.5)
    setpoint_c: Floats = parameter(21, 23.5, least=-50, most=60)
    comfort_band_c: Floats = parameter(1.5, 2.5, least=0.1, most=50)
    initial_offset_c: Floats = parameter(-0.5, 0.5, least=-50, most=50)
    cooling: Floats = parameter(1, most=1)
    """Below 0.5, it only heats."""
    band_above: Floats = parameter(1, most=1)
    """The share of the comfort band that also holds above the set point."""
    care: Floats = parameter(1)
    """How much the occupants mind being off the set point, in comfort hours."""
    wake_hour: Floats = parameter(0, most=24)
    leave_hour: Floats = parameter(12, most=24)
    return_hour: Floats = parameter(12, most=24)
    sleep_hour: Floats = parameter(24, most=24)
    """Comfort hours run from waking to leaving, and from returning to sleep. In the economy hours
    between them, any temperature in the band will do."""
    surveyed: Floats = parameter(0, most=1)
    """From 0.5 up, the set point, the band and the care follow Etedadi's distributions instead."""
    survey_rank: Floats = parameter(0, 1, most=1)
    """The even draw that picks those three."""

    def __post_init__(self) -> None:
        drawn = surveyed_preferences(self.survey_rank)
        for name, value in zip(("setpoint_c", "comfort_band_c", "care"), drawn, strict=True):
            chosen = np.where(self.surveyed >= 0.5, value, getattr(self, name))
            object.__setattr__(self, name, chosen)

    @property
    def low_c(self) -> Floats:
        return self.setpoint_c - self.comfort_band_c

    @property
    def high_c(self) -> Floats:
        return self.setpoint_c + self.band_above * self.comfort_band_c

    def comfort_hours(self, now: Conditions) -> Bools:
        """(home, step): whether the middle of the step is in comfort hours."""
        middles = (np.arange(now.steps) + 0.5) * now.step_hours
        clock = ((now.start.hour + now.start.minute / 60 + middles) % 24)[:, None]
        morning = (self.wake_hour <= clock) & (clock < self.leave_hour)
        return (morning | ((self.return_hour <= clock) & (clock < self.sleep_hour))).T

    def initial(self, now: Conditions) -> Values:
        indoor_c = self.setpoint_c + self.initial_offset_c
        return {"indoor_c": indoor_c, "hvac_on": np.zeros_like(indoor_c)}

    def _dynamics(self, now: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
        """The exact minute: `T' = keep*T + (1-keep)*(settle + heat*p_heating - cool*p_cooling)`."""
        loss, slope = self.loss_kw_per_c[:, None], self.cop_change_per_c[:, None]
        keep = np.exp(-MINUTE_H * self.loss_kw_per_c / self.capacity_kwh_per_c)
        gains_kw = self.internal_gain_kw[:, None] + self.solar_area_m2[:, None] * now.ghi_w_m2 / 1e3
        heat = self.heating_cop[:, None] * (1 + slope * (now.outdoor_c - _RATED_HEATING_C))
        cool = self.cooling_cop[:, None] * (1 - slope * (now.outdoor_c - _RATED_COOLING_C))
        # However hard the weather, a heat pump does no worse than a resistor or its own rating.
        heat = np.maximum(heat, np.minimum(self.heating_cop, 1)[:, None])
        cool = np.maximum(cool, np.minimum(self.cooling_cop, 1)[:, None])
        return keep, now.outdoor_c + gains_kw / loss, heat / loss, cool / loss

    def mode(self, indoor_c: Floats, now: Conditions) -> Floats:
        """+1 in each step of heating and -1 in each of cooling.

        It opposes the weather, unless the idle building would end the step too warm or too cold.
        """
        keep, settle_c, _, _ = self._dynamics(now)
        settle_c, keep = now.means(settle_c), keep**now.step_minutes
        mode = np.where(settle_c < self.setpoint_c[:, None], 1.0, -1.0)
        low_c, high_c = self.low_c, self.high_c
        for step in range(now.steps):
            idle_c = keep * indoor_c + (1 - keep) * settle_c[:, step]
            mode[:, step] = np.select([idle_c < low_c, idle_c > high_c], [1.0, -1.0], mode[:, step])
            indoor_c = np.clip(idle_c, low_c, high_c)
        return np.where(self.cooling[:, None] >= 0.5, mode, 1.0)

    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        """It cannot heat and cool at once.

        On its own it cycles about the set point, or at the band's cheaper end in economy hours.
        """
        indoor_c, on = state["indoor_c"], state["hvac_on"] > 0
        keep, settle_c, heat, cool = self._dynamics(now)
        mode = self.mode(indoor_c, now)[:, 0]
        net_kw = np.maximum(orders["hvac_kw"], 0) - np.nan_to_num(orders["hvac_reverse_kw"])
        ordered_kw = mode * np.clip(net_kw, -self.power_kw * (self.cooling >= 0.5), self.power_kw)
        p_kw = np.empty_like(others_kw)
        worst_c, overridden = np.zeros_like(indoor_c), np.zeros_like(on)
        low_c, high_c = self.low_c, self.high_c
        deadband_c = np.minimum(_DEADBAND_C, (high_c - low_c) / 4)
        cheaper_c = np.where(mode > 0, low_c, high_c)
        aim_c = np.where(self.comfort_hours(now)[:, 0], self.setpoint_c, cheaper_c)
        aim_c = np.clip(aim_c, low_c + deadband_c, high_c - deadband_c)
        for minute in range(now.minutes):
            offset_c = indoor_c - aim_c
            on = (mode * offset_c < -deadband_c) | (on & (mode * offset_c < deadband_c))
            # Heating is positive here, and cooling negative.
            wanted_kw = np.where(np.isnan(ordered_kw), on * mode * self.power_kw, ordered_kw)
            outside = np.maximum(low_c - indoor_c, indoor_c - high_c) > BACKSTOP_C
            rescue_kw = np.where(mode * offset_c < 0, mode * self.power_kw, 0)
            signed_kw = np.where(outside, rescue_kw, wanted_kw)
            overridden |= np.abs(signed_kw - ordered_kw) > 1e-3 * self.power_kw
            push_c = signed_kw * np.where(signed_kw > 0, heat[:, minute], cool[:, minute])
            indoor_c = keep * indoor_c + (1 - keep) * (settle_c[:, minute] + push_c)
            worst_c = np.max([worst_c, low_c - indoor_c, indoor_c - high_c], axis=0)
            p_kw[:, minute] = np.abs(signed_kw)
        return Operation(
            p_kw,
            p_kw * kvar_per_kw(self.power_factor)[:, None],
            {"indoor_c": indoor_c, "hvac_on": on * 1.0},
            discomfort_c=worst_c,
            overridden=overridden * 1.0,
        )

    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        keep, *per_minute = self._dynamics(ahead)
        length = ahead.step_minutes
        weights = (1 - keep)[:, None] * keep[:, None] ** np.arange(length)[::-1]
        drift, heat, cool = ((by_step(x, length) * weights[:, None]).sum(2) for x in per_minute)
        heating = self.mode(state["indoor_c"], ahead) > 0
        gains = [np.where(heating, heat, -cool), np.where(heating, -cool, heat)]
        count = 1 if fixed_mode else 2
        power_kw, setpoint_c = each_step(self.power_kw, ahead), each_step(self.setpoint_c, ahead)
        most_kw = (power_kw, power_kw * (self.cooling[:, None] >= 0.5))
        indoor = State(
            "indoor_c",
            initial=state["indoor_c"][:, None],
            keep=(each_step(keep**length, ahead),),
            gain=tuple(gains[:count]),
            negative_gain=tuple(np.minimum(gain, 0) for gain in gains[:count]),
            drift=drift,
            low=each_step(self.low_c, ahead),
            high=each_step(self.high_c, ahead),
            target=setpoint_c,
            care=self.care[:, None] * self.comfort_hours(ahead),
        )
        return DeviceModel(
            self.name,
            tuple(Control(self.setpoints[k], 0 * power_kw, most_kw[k]) for k in range(count)),
            (indoor,),
            total_max_kw=None if fixed_mode else power_kw,
            kvar_per_kw=each_step(kvar_per_kw(self.power_factor), ahead),
        )


def surveyed_preferences(rank: Floats) -> tuple[Floats, Floats, Floats]:
    """The set point, the band below it and the care, for even draws from 0 to 1.

    Where a draw falls inside the value that it picks is again even, so the three are independent.
    """
    picked = []
    for values, chances in (_SURVEYED_SETPOINT_C, _SURVEYED_BAND_C):
        starts = np.cumsum(chances) - chances
        index = np.maximum(np.searchsorted(starts, rank, side="right") - 1, 0)
        picked.append(values[index])
        rank = (rank - starts[index]) / chances[index]
    mean, variance = _SURVEYED_CARE
    sigma = np.sqrt(np.log1p(variance / mean**2))
    care = mean * np.exp(sigma * ndtri(np.clip(rank, 1e-6, 1 - 1e-6)) - sigma**2 / 2)
    return picked[0], picked[1], care
