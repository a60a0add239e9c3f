"""Rooftop PV behind an inverter: Utkarsh (1)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pvlib

from feederflex.arrays import Floats, by_step
from feederflex.homes.conditions import Conditions
from feederflex.homes.device import Device, Operation, Values, each_step, kvar_per_kw, parameter
from feederflex.homes.model import Control, DeviceModel, Inverter

_POWER_CHANGE_PER_C = -0.0037


@dataclass(frozen=True)
class Panels(Device):
    name = "pv"
    setpoints = ("pv_kw", "pv_kvar")
    trims = True
    readings = ("pv_curtailed_kw",)

    peak_kw: Floats = parameter(5, 9)
    dc_ac_ratio: Floats = parameter(1.2, least=0.1, most=5)
    efficiency: Floats = parameter(0.825, least=0.01, most=1)
    tilt_deg: Floats = parameter(15, 35, most=90)
    azimuth_deg: Floats = parameter(135, 225, most=360)
    min_power_factor: Floats = parameter(0.9, least=0.01, most=1)

    @property
    def rating_kva(self) -> Floats:
        return self.peak_kw / self.dc_ac_ratio

    def available_kw(self, now: Conditions) -> Floats:
        """What the inverter could generate in each minute (positive), by the PVWatts model."""
        tilt, azimuth = self.tilt_deg[:, None], self.azimuth_deg[:, None]
        sun = now.sun_zenith_deg, now.sun_azimuth_deg
        beam = now.dni_w_m2 * (now.sun_zenith_deg < 90)
        plane_w_m2 = (
            pvlib.irradiance.beam_component(tilt, azimuth, *sun, beam)
            + pvlib.irradiance.isotropic(tilt, now.dhi_w_m2)
            + pvlib.irradiance.get_ground_diffuse(tilt, now.ghi_w_m2)
        )
        cell_c = pvlib.temperature.faiman(plane_w_m2, now.outdoor_c)
        dc_kw = pvlib.pvsystem.pvwatts_dc(
            plane_w_m2, cell_c, self.peak_kw[:, None], _POWER_CHANGE_PER_C
        )
        return np.clip(dc_kw * self.efficiency[:, None], 0, self.rating_kva[:, None])

    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        """Set points are means over the step: both powers follow the sun's shape within it."""
        available_kw = self.available_kw(now)
        mean_kw = available_kw.mean(axis=1, keepdims=True)
        shape = available_kw / np.maximum(mean_kw, 1e-12)
        wanted_kw = np.nan_to_num(-orders["pv_kw"], nan=np.inf)[:, None]
        output_kw = np.clip(wanted_kw, 0, mean_kw) * shape
        most_kvar = np.minimum(
            kvar_per_kw(self.min_power_factor)[:, None] * output_kw,
            np.sqrt(np.maximum(self.rating_kva[:, None] ** 2 - output_kw**2, 0)),
        )
        q_kvar = np.clip(np.nan_to_num(orders["pv_kvar"])[:, None] * shape, -most_kvar, most_kvar)
        curtailed = {"pv_curtailed_kw": (available_kw - output_kw).mean(axis=1)}
        return Operation(-output_kw, q_kvar, readings=curtailed)

    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        available_kw = by_step(self.available_kw(ahead), ahead.step_minutes)
        mean_kw, peak_kw = available_kw.mean(axis=2), available_kw.max(axis=2)
        # The rating must hold in the step's brightest minute.
        steadiness = np.where(peak_kw > 0, mean_kw / np.maximum(peak_kw, 1e-12), 1)
        inverter = Inverter(
            "pv_kvar",
            rating_kva=self.rating_kva[:, None] * steadiness,
            kvar_per_kw=each_step(kvar_per_kw(self.min_power_factor), ahead),
        )
        control = Control("pv_kw", -mean_kw, np.zeros_like(mean_kw))
        return DeviceModel(self.name, (control,), inverter=inverter)
