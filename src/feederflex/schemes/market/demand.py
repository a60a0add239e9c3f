"""A dwelling's demand in this step, as blocks of power that each have a value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Floats
from feederflex.homes.device import Values
from feederflex.homes.model import Control, DeviceModel
from feederflex.schemes.market.dynamic import Policy

_BLOCKS = 32


@dataclass(frozen=True)
class Ladder:
    """One control: it draws `least_kw`, and each block whose value is above the price."""

    device: DeviceModel
    control: str
    least_kw: Floats
    blocks_kw: Floats
    """(home, block)"""
    value_per_kwh: Floats


def planned_ladders(device: DeviceModel, policy: Policy) -> list[Ladder]:
    """A block's value is the expected cost and discomfort that it saves up to the horizon."""
    appliance = policy.appliance
    least, most = appliance.allowed_kw(0, appliance.initial)
    even = least + (most - least) * np.linspace(0, 1, _BLOCKS)
    corners = appliance.power_for(0, appliance.initial, appliance.corners(0))
    p_kw = np.sort(np.clip(np.hstack([even, 0 * least, corners]), least, most), axis=1)
    cost = policy.aim_cost(0, appliance.expected(0, appliance.initial, p_kw)) / appliance.hours
    cost += appliance.wear_per_kwh * np.abs(p_kw)
    blocks_kw = np.diff(p_kw, axis=1)
    real = blocks_kw > 1e-7
    value = np.where(real, -np.diff(cost, axis=1) / np.maximum(blocks_kw, 1e-7), np.inf)
    value = np.where(real, np.minimum.accumulate(value, axis=1), 0)
    ladders = []
    for number, control in enumerate(device.controls):
        used = appliance.control == number
        idle_kw = np.clip(0, control.min_kw[:, 0], control.max_kw[:, 0])
        least_kw = np.where(used, least[:, 0], idle_kw)
        ladders.append(Ladder(device, control.name, least_kw, blocks_kw * used[:, None], value))
    return ladders


def stateless_ladder(
    device: DeviceModel, control: Control, price_per_kwh: float, discomfort: float
) -> Ladder:
    """Power with no use, such as curtailed PV, is worth nothing.

    A load with a usual power leaves it when the price is `discomfort` away from the wholesale one.
    """
    low, high = control.min_kw[:, :1], control.max_kw[:, :1]
    if control.usual_kw is None:
        return Ladder(device, control.name, low[:, 0], high - low, 0 * low)
    blocks_kw = np.diff(np.hstack([low, control.usual_kw[:, :1], high]), axis=1)
    value = 0 * low + price_per_kwh + discomfort * np.array([1, -1])
    return Ladder(device, control.name, low[:, 0], blocks_kw, value)


class Curve:
    """All ladders of a cohort in merit order, which solves (35) and (36) for any cap."""

    def __init__(self, devices: Sequence[DeviceModel], ladders: Sequence[Ladder], homes: int):
        none = np.zeros((homes, 1))
        self._ladders = ladders
        fixed_kw = sum((d.fixed_kw[:, :1] for d in devices if d.fixed_kw is not None), none)
        fixed_kvar = sum((d.fixed_kvar[:, :1] for d in devices if d.fixed_kvar is not None), none)
        self._fixed_kvar = fixed_kvar[:, 0]
        self._least_kw = fixed_kw[:, 0] + sum(ladder.least_kw for ladder in ladders)
        self._blocks_kw = np.hstack([none, *(ladder.blocks_kw for ladder in ladders)])
        self._value = np.hstack([none, *(ladder.value_per_kwh for ladder in ladders)])
        order = np.argsort(-self._value, axis=1, kind="stable")
        ordered_kw = np.take_along_axis(self._blocks_kw, order, axis=1)
        self._starts_kw = np.empty_like(ordered_kw)
        np.put_along_axis(self._starts_kw, order, ordered_kw.cumsum(axis=1) - ordered_kw, axis=1)

    def demand_kw(self, price_per_kwh: Floats) -> Floats:
        """(25). At its very value a block is left, so PV is not curtailed at a price of zero."""
        taken = self._value > price_per_kwh[:, None] + 1e-9
        return self._least_kw + (self._blocks_kw * taken).sum(axis=1)

    def worth_per_hour(self, p_kw: Floats) -> Floats:
        """What drawing `p_kw` is worth, over drawing the least."""
        return (self._filled_kw(p_kw) * self._value).sum(axis=1)

    def split(self, p_kw: Floats) -> Values:
        """The set points that make the best use of `p_kw`."""
        edges = np.cumsum([1, *(ladder.blocks_kw.shape[1] for ladder in self._ladders)])
        parts = np.split(self._filled_kw(p_kw), edges, axis=1)[1:-1]
        return {
            ladder.control: ladder.least_kw + part.sum(axis=1)
            for ladder, part in zip(self._ladders, parts, strict=True)
        }

    def kvar(self, p_kw: Floats) -> Floats:
        powers = self.split(p_kw)
        return self._fixed_kvar + sum(
            ladder.device.kvar_per_kw[:, 0] * powers[ladder.control]
            for ladder in self._ladders
            if ladder.device.kvar_per_kw is not None
        )

    def by_device(self, p_kw: Floats) -> Values:
        powers: Values = {}
        for ladder, power in zip(self._ladders, self.split(p_kw).values(), strict=True):
            powers[ladder.device.name] = powers.get(ladder.device.name, 0) + power
        return powers

    def _filled_kw(self, p_kw: Floats) -> Floats:
        return np.clip((p_kw - self._least_kw)[:, None] - self._starts_kw, 0, self._blocks_kw)
