"""Lights, plugs and appliances: load that nothing controls."""

from collections.abc import Mapping
from dataclasses import dataclass

from feederflex.arrays import Floats
from feederflex.homes.conditions import Conditions
from feederflex.homes.device import Device, Operation, Values, kvar_per_kw, parameter
from feederflex.homes.model import DeviceModel


@dataclass(frozen=True)
class Loads(Device):
    name = "load"

    mean_kw: Floats = parameter(0.5, 1.1)
    power_factor: Floats = parameter(0.95, least=0.1, most=1)

    def _power(self, now: Conditions) -> tuple[Floats, Floats]:
        p_kw = self.mean_kw[:, None] * now.load_pu if now.load_kw is None else now.load_kw
        return p_kw, p_kw * kvar_per_kw(self.power_factor)[:, None]

    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        return Operation(*self._power(now))

    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        p_kw, q_kvar = self._power(ahead)
        return DeviceModel(self.name, fixed_kw=ahead.means(p_kw), fixed_kvar=ahead.means(q_kvar))
