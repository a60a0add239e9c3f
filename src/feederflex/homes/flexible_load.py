"""A load that can be set anywhere in a range, at a fixed power factor: Chen (6)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Floats
from feederflex.homes.conditions import Conditions
from feederflex.homes.device import Device, Operation, Values, each_step, kvar_per_kw, parameter
from feederflex.homes.model import Control, DeviceModel


@dataclass(frozen=True)
class FlexibleLoads(Device):
    name = "flexible_load"
    share = 0.0
    setpoints = ("flexible_load_kw",)
    ordered = (("min_kw", "usual_kw"), ("usual_kw", "max_kw"))

    min_kw: Floats = parameter(0)
    usual_kw: Floats = parameter(1)
    max_kw: Floats = parameter(2)
    power_factor: Floats = parameter(0.95, least=0.1, most=1)

    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        ordered_kw = np.clip(orders["flexible_load_kw"], self.min_kw, self.max_kw)
        p_kw = np.where(np.isnan(ordered_kw), self.usual_kw, ordered_kw)[:, None] + 0 * others_kw
        return Operation(p_kw, p_kw * kvar_per_kw(self.power_factor)[:, None])

    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        ends = (each_step(kw, ahead) for kw in (self.min_kw, self.max_kw, self.usual_kw))
        ratio = each_step(kvar_per_kw(self.power_factor), ahead)
        return DeviceModel(self.name, (Control("flexible_load_kw", *ends),), kvar_per_kw=ratio)
