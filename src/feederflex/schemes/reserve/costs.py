"""The costs (16) of any device, told apart by its model alone."""

import numpy as np

from feederflex.arrays import Floats
from feederflex.homes.device import Values
from feederflex.homes.model import DeviceModel
from feederflex.schemes.reserve.program import Term
from feederflex.schemes.reserve.settings import Costs

# (12) and (15) leave the ends of the interval open wherever only their sum counts. A small square
# settles them, and spreads stored energy over the steps. These are shares of the reward.
_SMOOTH_KW, _SMOOTH_KVAR = 0.01, 0.05


def rating_kw(device: DeviceModel) -> Floats:
    """(home, step): the largest power that it could have."""
    sizes = [np.maximum(-control.min_kw, control.max_kw) for control in device.controls]
    return np.maximum(np.max(sizes, axis=0), 1e-3)


def running_terms(device: DeviceModel, costs: Costs, unit_per_kwh: float) -> dict[str, Term]:
    """(16) by control and state, in units of `unit_per_kwh` for a kW in a step."""
    size_kw, terms = rating_kw(device), {}

    def square(weight: Floats, about: Floats | float, slope: Floats | None = None) -> Term:
        scale = np.sqrt(weight / unit_per_kwh)
        return Term(scale, scale * about, slope)

    for control in device.controls:
        if control.usual_kw is not None:
            range_kw = np.maximum(control.max_kw - control.min_kw, 1e-3)
            terms[control.name] = square(costs.load / range_kw, control.usual_kw)
        elif not device.states:
            slope = np.full_like(size_kw, -costs.generation / unit_per_kwh)
            terms[control.name] = square(costs.curtailment / size_kw, control.min_kw, slope)
        elif any(state.discharge_gain is not None for state in device.states):
            terms[control.name] = square(costs.storage / size_kw, 0)
    for state in device.states:
        if state.target is not None and state.low is not None and state.high is not None:
            half = np.maximum((state.high - state.low) / 2, 0.1)
            terms[state.name] = square(costs.comfort * size_kw / half**2, state.target)
    return terms


def smoothing_terms(device: DeviceModel, reward: float, real: bool) -> dict[str, Term]:
    """`reward` is that of a kW of width. Without `real`, only reactive power has a term."""
    size_kw = rating_kw(device)
    terms = {
        control.name: Term(np.sqrt(_SMOOTH_KW * reward / size_kw))
        for control in device.controls
        if real and device.states
    }
    if device.inverter:
        rating_kva = np.maximum(device.inverter.rating_kva, 1e-3)
        terms[device.inverter.name] = Term(np.sqrt(_SMOOTH_KVAR * reward / rating_kva))
    return terms


def first_step_cost(device: DeviceModel, costs: Costs, setpoints: Values) -> Floats:
    """What (16) charges each dwelling for an hour at these set points."""
    values = {control.name: setpoints[control.name][:, None] for control in device.controls}
    for state in device.states:
        pushes = zip(state.gain, device.controls, strict=True)
        kept = zip(state.keep, device.states, strict=True)
        values[state.name] = (
            state.drift
            + sum(gain * values[control.name] for gain, control in pushes)
            + sum(keep * other.initial for keep, other in kept)
        )
    terms = running_terms(device, costs, 1.0).items()
    return sum((term.at(values[name]) for name, term in terms), 0 * rating_kw(device))[:, 0]
