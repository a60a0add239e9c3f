"""A device as the one-state problem (19) to (24). Arrays are (home, step), for one dwelling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.homes.model import DeviceModel
from feederflex.schemes.market.settings import Household

OUTCOMES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
CHANCES = np.array([1, 4, 1]) / 6
"""Three-point Gauss-Hermite quadrature: a normal variable's first five moments."""
_UNBOUNDED = 1e9
# Discomfort outside the comfort range, as a multiple of that inside it.
_OUTSIDE = 5.0


@dataclass(frozen=True)
class Appliance:
    """(22): the state is expected at `keep * x + gain * p + drift`, and `noise` is added to that.

    Methods take a step, and (home, case) states or powers.
    """

    control: Ints
    """For each home, which of the device's controls carries the power."""
    initial: Floats
    keep: Floats
    gain: Floats
    discharge_gain: Floats
    drift: Floats
    noise: Floats
    """(home, step, outcome)"""
    min_kw: Floats
    max_kw: Floats
    low: Floats
    high: Floats
    viable_low: Floats
    """The bounds, narrowed to the states from which the later ones can be met."""
    viable_high: Floats
    target: Floats
    discomfort: Floats
    wear_per_kwh: float
    end_value: Floats
    """Of a unit of the state that is left after the last step. (home, 1)"""
    price_per_kwh: Floats
    """(step,)"""
    hours: float

    @property
    def steps(self) -> int:
        return len(self.price_per_kwh)

    def expected(self, t: int, state: Floats, p_kw: Floats | float) -> Floats:
        gain = np.where(np.less(p_kw, 0), self.discharge_gain[:, t, None], self.gain[:, t, None])
        return self.keep[:, t, None] * state + gain * p_kw + self.drift[:, t, None]

    def power_for(self, t: int, state: Floats, wanted: Floats) -> Floats:
        """The inverse of `expected`, whatever the limits on power."""
        change = wanted - self.expected(t, state, 0.0)
        p_kw = change / self.gain[:, t, None]
        return np.where(p_kw < 0, change / self.discharge_gain[:, t, None], p_kw)

    def allowed_kw(self, t: int, state: Floats) -> tuple[Floats, Floats]:
        """(23) and (24). A state that cannot get inside its bounds gets as near as it can."""
        bounds = self.viable_low[:, t, None], self.viable_high[:, t, None]
        limits = self.min_kw[:, t, None], self.max_kw[:, t, None]
        one, other = (np.clip(self.power_for(t, state, end), *limits) for end in bounds)
        return np.minimum(one, other), np.maximum(one, other)

    def corners(self, t: int) -> Floats:
        """(home, outcome): the aims that end on the target, where expected discomfort bends."""
        return self.target[:, t, None] - self.noise[:, t]

    def running_cost(self, t: int, p_kw: Floats) -> Floats:
        """(21), and wear."""
        return (self.price_per_kwh[t] * p_kw + self.wear_per_kwh * np.abs(p_kw)) * self.hours

    def state_cost(self, t: int, state: Floats) -> Floats:
        """(20) for the state in which a step ends. The last step also counts what is left."""
        outside = np.abs(state - np.clip(state, self.low[:, t, None], self.high[:, t, None]))
        away = np.abs(state - self.target[:, t, None]) + _OUTSIDE * outside
        left = self.end_value * (state - self.initial) if t == self.steps - 1 else 0
        return self.discomfort[:, t, None] * self.hours * away - left


def as_appliance(
    outcomes: Sequence[DeviceModel],
    net_load_sd_kw: Floats | float,
    price_per_kwh: Floats,
    hours: float,
    household: Household,
) -> Appliance:
    """`outcomes` are the device's models under each of `OUTCOMES`.

    Several states become their mean by stored energy, as in a well-mixed tank, and all power goes
    to the control that moves this mean most. Storage takes up the error in net load.
    """
    model = outcomes[1]
    states, zero = model.states, np.zeros_like(model.states[0].drift)
    sizes = [1 + zero[:, :1] if s.kwh_per_unit is None else s.kwh_per_unit for s in states]
    weights = [size / sum(sizes) if len(states) > 1 else 1.0 for size in sizes]

    def mean(parts: Sequence[Floats | float]) -> Floats:
        return zero + sum(weight * part for weight, part in zip(weights, parts, strict=True))

    def keep_and_drift(device: DeviceModel) -> tuple[Floats, Floats]:
        return mean([sum(s.keep) for s in device.states]), mean([s.drift for s in device.states])

    initial = mean([s.initial for s in states])[:, :1]
    keep, drift = keep_and_drift(model)
    idle = np.stack([k * initial + d for k, d in map(keep_and_drift, outcomes)], axis=2)
    kept = mean([sum(k * x.initial for k, x in zip(s.keep, states, strict=True)) for s in states])
    drift[:, 0] += (kept - keep * initial)[:, 0]  # The first step knows each state.

    gains = np.array([mean([s.gain[k] for s in states]) for k in range(len(model.controls))])
    # Of equals, the last: a tank's lower element heats all of it.
    bias = 1 + 1e-6 * np.arange(len(gains))[:, None]
    control, homes = np.argmax(np.abs(gains).sum(axis=2) * bias, axis=0), np.arange(len(zero))
    gain = np.where(np.abs(gains[control, homes]) > 1e-9, gains[control, homes], 1e-9)
    min_kw = np.array([c.min_kw for c in model.controls])[control, homes]
    max_kw = np.array([c.max_kw for c in model.controls])[control, homes]
    if model.total_max_kw is not None:
        max_kw = np.minimum(max_kw, model.total_max_kw)

    lossy = states[0].discharge_gain
    shaken = (gain * net_load_sd_kw * (min_kw < 0))[:, :, None] * OUTCOMES
    low = np.max([zero - _UNBOUNDED, *(s.low for s in states if s.low is not None)], axis=0)
    high = np.min([zero + _UNBOUNDED, *(s.high for s in states if s.high is not None)], axis=0)
    felt = next((s for s in states if s.target is not None), states[0])
    weight = 0.0 if felt.target is None else getattr(household, model.name, household.hvac)
    stored_kwh = sum((s.kwh_per_unit for s in states if s.kwh_per_unit is not None), zero[:, :1])
    appliance = Appliance(
        control=control,
        initial=initial,
        keep=keep,
        gain=gain,
        discharge_gain=gain if lossy is None else np.maximum(lossy, 1e-9),
        drift=drift,
        noise=idle - idle[:, :, 1:2] - shaken,
        min_kw=min_kw,
        max_kw=max_kw,
        low=low,
        high=high,
        viable_low=low,
        viable_high=high,
        target=zero if felt.target is None else felt.target,
        discomfort=zero + weight * (1 if felt.care is None else felt.care),
        wear_per_kwh=0.0 if lossy is None else household.wear,
        end_value=stored_kwh * price_per_kwh.mean(),
        price_per_kwh=price_per_kwh,
        hours=hours,
    )
    return _narrowed(appliance)


def _narrowed(appliance: Appliance) -> Appliance:
    low, high = appliance.low.copy(), appliance.high.copy()
    for t in range(appliance.steps - 1, 0, -1):
        ends_kw = np.stack([appliance.min_kw[:, t], appliance.max_kw[:, t]], axis=1)
        added = appliance.expected(t, 0 * ends_kw, ends_kw)
        keep, own = np.maximum(appliance.keep[:, t], 1e-9), (low[:, t - 1], high[:, t - 1])
        low[:, t - 1], high[:, t - 1] = (
            np.clip((low[:, t] - added.max(axis=1)) / keep, *own),
            np.clip((high[:, t] - added.min(axis=1)) / keep, *own),
        )
    return replace(appliance, viable_low=low, viable_high=high)
