"""A home's two problems: offer a band (6), and split a dispatch among its devices (7)."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from feederflex.arrays import Floats
from feederflex.homes.convex import Band, Powers, Trajectory
from feederflex.homes.model import HomeModel
from feederflex.schemes.envelope.settings import HemsWeights
from feederflex.solving import Program

# The cost of a degree or a kWh past a limit in one step, relative to the reward on flexibility.
_EXCESS_COST = 50.0
# The cost of missing a dispatch by a kW or a kvar: (7c) and (7d) as exact penalties.
_MISS_COST = 100.0


@dataclass(frozen=True)
class OfferData:
    devices: HomeModel
    price_per_kwh: Floats
    stored_value: dict[str, Floats]
    """By state, what a unit that is left at the end of the horizon is worth."""
    root_care: dict[str, tuple[Floats, Floats]]
    """By state, the root of its `care`, and that times its target."""
    step_hours: float
    weights: HemsWeights
    guarantee: bool


def follows_load(devices: HomeModel) -> bool:
    """Whether no inverter can be counted on, so that reactive power must follow real power."""
    return not any(d.inverter and d.inverter.kvar_per_kw is None for d in devices)


def offer_program(data: OfferData) -> Program:
    """Problem (6) for one dwelling's controllable devices."""
    weights, shape = data.weights, data.price_per_kwh.shape
    devices = [device for device in data.devices if device.controls]
    constraints: dict[str, Any] = {}
    # With no price on it, any reactive power in the band is as good as another, and the guarantee
    # makes each deliverable. The nominal plan then leaves its inverters at unity power factor.
    reactive = bool(weights.reactive) or not data.guarantee
    nominal = [Trajectory(device, "nominal", constraints, reactive) for device in devices]
    p_kw, q_kvar = sum(plan.p_kw for plan in nominal), sum(plan.q_kvar for plan in nominal)
    q_min, q_max = cp.Variable(shape), cp.Variable(shape)
    ends: dict[str, list[Any]]
    if data.guarantee:
        bands = [Band(device, constraints) for device in devices]
        ends = {"lower": [band.lower for band in bands], "upper": [band.upper for band in bands]}
        excess = sum(band.excess for band in bands)
        sheared = follows_load(data.devices)
        for label, end in ends.items():  # The four corners of the P-Q box.
            reach = sum(part.inverter_kvar(signed=False) for part in end if part.model.inverter)
            tied = 0 if sheared else sum(part.tied_kvar for part in end)
            constraints[f"{label}.q_min"] = q_min >= tied - reach
            constraints[f"{label}.q_max"] = q_max <= tied + reach
        in_band = sum(plan.free_kvar for plan in nominal) if sheared else q_kvar
    else:
        ends = {k: [Trajectory(d, k, constraints) for d in devices] for k in ("lower", "upper")}
        excess = sum(plan.excess for end in ends.values() for plan in end)
        for plan in (*nominal, *ends["lower"], *ends["upper"]):
            _paper_power_factor(plan)
        constraints["lower.q"] = q_min == sum(plan.q_kvar for plan in ends["lower"])
        constraints["upper.q"] = q_max == sum(plan.q_kvar for plan in ends["upper"])
        in_band = q_kvar
    p_min, p_max = (sum(part.p_kw for part in ends[label]) for label in ("lower", "upper"))
    constraints |= {"p_above_lower": p_kw >= p_min, "p_below_upper": p_kw <= p_max}  # (6b)
    if reactive:
        constraints |= {"q_above_lower": in_band >= q_min, "q_below_upper": in_band <= q_max}
    else:
        constraints["q_order"] = q_min <= q_max
    reward = sum(
        weight * (cp.min(width) + weights.width * cp.mean(width))
        for weight, width in ((weights.flex_p, p_max - p_min), (weights.flex_q, q_max - q_min))
    )
    per_hour = weights.energy * cp.multiply(data.price_per_kwh, p_kw) + weights.reactive * q_kvar
    cost, deviations = 0, []
    for plan in nominal:
        per_hour += weights.charge * plan.charge_kw + weights.discharge * plan.discharge_kw
        excess += plan.excess
        for control, power in zip(plan.model.controls, plan.controls, strict=True):
            if control.usual_kw is not None:
                deviations.append(
                    (weights.load * data.step_hours) ** 0.5 * (power - control.usual_kw)
                )
        for state, path in zip(plan.model.states, plan.states, strict=True):
            if state.name in data.stored_value:
                cost -= weights.energy * cp.sum(
                    cp.multiply(data.stored_value[state.name], path[:, -1:])
                )
            if state.target is not None:
                weight = getattr(weights, plan.model.name, weights.hvac) * data.step_hours
                root = data.root_care.get(state.name)
                off = path - state.target if root is None else cp.multiply(root[0], path) - root[1]
                deviations.append(weight**0.5 * off)
    if deviations:
        cost += cp.sum_squares(cp.hstack(deviations))
    cost += data.step_hours * cp.sum(per_hour) - reward
    cost += _EXCESS_COST * max(weights.flex_p, weights.flex_q, weights.energy, 1) * cp.sum(excess)
    outputs = {"q_min": q_min, "q_max": q_max}
    for label, parts in (ends | {"nominal": nominal}).items():
        for part in parts:
            names = [f"{label}.{control.name}" for control in part.model.controls]
            outputs |= dict(zip(names, part.controls, strict=True))
    for plan in nominal:
        if reactive and plan.model.inverter:
            outputs[f"nominal.{plan.model.inverter.name}"] = plan.free_kvar
    return Program(cost, constraints, outputs)


def _paper_power_factor(plan: Trajectory) -> None:
    """(2): a battery's reactive power is bounded by its charging and discharging powers."""
    inverter = plan.model.inverter
    if inverter and inverter.paper_kvar_per_kw is not None:
        cone = cp.multiply(inverter.paper_kvar_per_kw, plan.charge_kw + plan.discharge_kw)
        plan.require("power_factor", cp.abs(plan.free_kvar) <= cone)


@dataclass(frozen=True)
class SplitData:
    devices: HomeModel
    """For one step. Under the guarantee each control's bounds are the offered band's."""
    nominal: dict[str, Floats]
    p_kw: Floats
    q_kvar: Floats
    weights: HemsWeights


def split_program(data: SplitData) -> Program:
    """Problem (7) for one dwelling's controllable devices."""
    constraints: dict[str, Any] = {}
    outputs: dict[str, Any] = {}
    p_kw, q_kvar, excess, moves = 0, 0, 0, []
    for device in data.devices:
        part: Powers
        if device.states:
            part = plan = Trajectory(device, "split", constraints, reactive=False)
            excess += cp.sum(plan.excess)
        else:
            part = Powers(device, "split", constraints)
            part.bound()
        p_kw, q_kvar = p_kw + part.p_kw, q_kvar + part.tied_kvar
        for control, power in zip(device.controls, part.controls, strict=True):
            outputs[control.name] = power
            moves.append(data.weights.device_p**0.5 * (power - data.nominal[control.name]))
        if device.inverter:
            outputs[device.inverter.name] = free = part.inverter_kvar()
            q_kvar += free
            moves.append(data.weights.device_q**0.5 * (free - data.nominal[device.inverter.name]))
    miss = 2 * cp.sum(cp.abs(p_kw - data.p_kw)) + cp.sum(cp.abs(q_kvar - data.q_kvar))
    scale = _MISS_COST * max(data.weights.device_p, data.weights.device_q)
    # The root of (7a) has the same minimiser, and a slope that the penalties always outweigh.
    cost = cp.norm(cp.hstack(moves), "fro") + scale**0.5 * (miss + 100 * excess)
    return Program(cost, constraints, outputs)


def offer_data(
    devices: HomeModel, price: Floats, step_hours: float, weights: HemsWeights, guarantee: bool
) -> OfferData:
    """Stored energy is valued at the horizon's mean price, or plans would end by emptying it."""
    stored_value = {
        state.name: state.kwh_per_unit * price.mean(axis=1, keepdims=True)
        for device in devices
        for state in device.states
        if state.kwh_per_unit is not None
    }
    root_care = {
        state.name: (state.care**0.5, state.care**0.5 * state.target)
        for device in devices
        for state in device.states
        if state.care is not None and state.target is not None
    }
    return OfferData(devices, price, stored_value, root_care, step_hours, weights, guarantee)
