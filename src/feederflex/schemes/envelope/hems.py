"""A shard of homes' optimisers: they pose (6) and (7), and turn the answers into messages."""

from typing import Any

import numpy as np

from feederflex.arrays import Ints
from feederflex.homes.device import Values
from feederflex.homes.model import Control, DeviceModel, HomeModel
from feederflex.homes.population import Cohort
from feederflex.messages import HomeState, Setpoints
from feederflex.schemes.envelope.home_problems import (
    SplitData,
    follows_load,
    offer_data,
    offer_program,
    split_program,
)
from feederflex.schemes.envelope.messages import Dispatch, Offer
from feederflex.schemes.envelope.settings import Envelope
from feederflex.solving import map_arrays, solve_each
from feederflex.study import Study


class Hems:
    """The optimisers of a shard of homes. They know nothing of the network."""

    def __init__(self, study: Study, homes: Ints) -> None:
        self.study, self.population = study, study.forecast(homes)
        self.weights, self.control = study.settings(Envelope).hems, study.scenario.control
        self._planned: list[tuple[Cohort, HomeModel, Values]] = []

    def offer(self, step: int, state: HomeState) -> Offer:
        time, guarantee = self.study.scenario.time, self.control.guarantee
        self._planned, parts = [], []
        for cohort, devices in self.population.models(
            step, time.horizon_steps, state.states, fixed_mode=guarantee
        ):
            ahead = self.population.conditions(cohort, step, time.horizon_steps)
            price = np.tile(ahead.means(ahead.price_per_kwh), (ahead.homes, 1))
            plans: Values = {"q_min": 0 * price, "q_max": 0 * price}
            if any(device.controls for device in devices):
                data = offer_data(devices, price, time.step_hours, self.weights, guarantee)
                what = "the offer (6)"
                plans = solve_each(offer_program, data, self.control.solver, what, cohort.names)
            plans = {f"nominal.{d.inverter.name}": 0 * price for d in devices if d.inverter} | plans
            self._planned.append((cohort, devices, plans))
            parts.append((cohort, _bands(devices, plans, guarantee)))
        bands = self.population.gather(parts)
        bands["kvar_per_kw"] = bands.pop("shear")
        return Offer.model_validate(bands | {"homes": list(self.population.names)})

    def split(self, dispatch: Dispatch) -> Setpoints:
        parts = []
        for cohort, devices, plans in self._planned:
            devices = map_arrays(lambda array: array[:, :1], devices)
            wanted = cohort.per_dwelling({"p_kw": dispatch.p_kw, "q_kvar": dispatch.q_kvar})
            first = {name: plan[:, :1] for name, plan in plans.items() if name != "cost"}
            controlled = [device for device in devices if device.controls]
            if not controlled:
                continue
            data = SplitData(
                tuple(_inside(d, first) if self.control.guarantee else d for d in controlled),
                {
                    k.removeprefix("nominal."): v
                    for k, v in first.items()
                    if k.startswith("nominal.")
                },
                wanted["p_kw"][:, None] - _total(d.fixed_kw for d in devices),
                wanted["q_kvar"][:, None] - _total(d.fixed_kvar for d in devices),
                self.weights,
            )
            what = "the split among devices (7)"
            powers = solve_each(split_program, data, self.control.solver, what, cohort.names)
            parts.append((cohort, {name: v[:, 0] for name, v in powers.items() if name != "cost"}))
        return Setpoints(
            homes=dispatch.homes,
            devices=self.population.gather(parts),
            p_kw=dispatch.p_kw,
            q_kvar=dispatch.q_kvar,
        )


def _total(parts: Any) -> Any:
    return sum(part for part in parts if part is not None)


def _bands(devices: HomeModel, plans: Values, guarantee: bool) -> Values:
    """A dwelling's offer, from its devices' plans and its uncontrolled load."""
    none = 0 * plans["q_min"]
    fixed_kw, fixed_kvar = (
        _total(d.fixed_kw for d in devices),
        _total(d.fixed_kvar for d in devices),
    )
    p_kw, tied_kvar = {}, {}
    for label in ("lower", "upper", "nominal"):
        powers = [(d, plans[f"{label}.{c.name}"]) for d in devices for c in d.controls]
        p_kw[label] = none + fixed_kw + sum(power for _, power in powers)
        tied_kvar[label] = none + sum(
            d.kvar_per_kw * p for d, p in powers if d.kvar_per_kw is not None
        )
    width_kw = np.maximum(p_kw["upper"] - p_kw["lower"], 0)
    free_kvar = sum(plans[f"nominal.{d.inverter.name}"] for d in devices if d.inverter)
    shear, offset_kvar = none, fixed_kvar
    if guarantee and follows_load(devices):
        shear = (tied_kvar["upper"] - tied_kvar["lower"]) / np.maximum(width_kw, 1e-4)
        offset_kvar = fixed_kvar + tied_kvar["lower"] - shear * p_kw["lower"]
    return {
        "p_min_kw": p_kw["lower"],
        "p_max_kw": p_kw["lower"] + width_kw,
        "p_nominal_kw": p_kw["nominal"],
        "q_min_kvar": offset_kvar + plans["q_min"],
        "q_max_kvar": offset_kvar + np.maximum(plans["q_max"], plans["q_min"]),
        "q_nominal_kvar": fixed_kvar + tied_kvar["nominal"] + free_kvar,
        "shear": shear,
    }


def _inside(device: DeviceModel, plans: Values) -> DeviceModel:
    """The device within its offered band, which keeps its states within their limits by itself."""
    controls = []
    for control in device.controls:
        low = np.clip(plans[f"lower.{control.name}"], control.min_kw, control.max_kw)
        high = np.clip(plans[f"upper.{control.name}"], low, control.max_kw)
        controls.append(Control(control.name, low, high))
    return DeviceModel(
        device.name, tuple(controls), kvar_per_kw=device.kvar_per_kw, inverter=device.inverter
    )
