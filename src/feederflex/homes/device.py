"""What every kind of device provides. Fields are arrays over homes, for one dwelling each."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from feederflex.arrays import Floats
from feederflex.homes.conditions import Conditions
from feederflex.homes.model import DeviceModel

Values = dict[str, Floats]
MINUTE_H = 1 / 60
BACKSTOP_C = 0.1
"""How far past a comfort limit a thermostat overrides the set points."""


@dataclass(frozen=True)
class Parameter:
    """A scenario key of a device: homes draw it evenly from `default`, within `allowed`."""

    default: tuple[float, float]
    allowed: tuple[float, float]


def parameter(
    low: float, high: float | None = None, *, least: float = 0.0, most: float = 1e6
) -> Any:
    spec = Parameter((low, low if high is None else high), (least, most))
    return field(metadata={"parameter": spec})


@dataclass(frozen=True)
class Operation:
    """What a device did in one step. Powers are (home, minute)."""

    p_kw: Floats
    q_kvar: Floats
    state: Values = field(default_factory=dict)
    readings: Values = field(default_factory=dict)
    """A value for each home, for each name in the device's `readings`."""
    discomfort_c: Floats | float = 0.0
    """The furthest that it went past a comfort limit."""
    overridden: Floats | float = 0.0
    """1 where a backstop changed a set point."""


class Device(ABC):
    name: ClassVar[str]
    """Its table in a scenario, and the prefix of its columns."""
    share: ClassVar[float] = 1.0
    """The share of homes that have one, by default."""
    setpoints: ClassVar[tuple[str, ...]] = ()
    trims: ClassVar[bool] = False
    """Whether a home moves its set points, a kW and a kvar, to hold the home's own."""
    states: ClassVar[tuple[str, ...]] = ()
    readings: ClassVar[tuple[str, ...]] = ()
    """Further columns of the `homes` table. Those in kW or kWh count all of a home's dwellings."""
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of parameters of which the first may not exceed the second."""

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return {item.name: item.metadata["parameter"] for item in fields(cls)}  # type: ignore[arg-type]

    def initial(self, now: Conditions) -> Values:
        """The states at the start of a study."""
        return {}

    @abstractmethod
    def run(
        self, state: Values, orders: Mapping[str, Floats], now: Conditions, others_kw: Floats
    ) -> Operation:
        """The physics of one step, minute by minute.

        `orders` has every set point. Where one is NaN, the device's own control runs.
        `others_kw` is the power of the devices that ran before this one.
        """

    @abstractmethod
    def model(self, state: Values, ahead: Conditions, fixed_mode: bool = True) -> DeviceModel:
        """The optimiser's model over the steps of `ahead`.

        With `fixed_mode` off, a device with opposed modes may plan both in one step.
        """


def kvar_per_kw(power_factor: Floats) -> Floats:
    return np.sqrt(1 / power_factor**2 - 1)


def each_step(per_home: Floats | float, ahead: Conditions) -> Floats:
    """Repeat a value for each home over the steps."""
    return np.zeros((ahead.homes, ahead.steps)) + np.reshape(per_home, (-1, 1))
