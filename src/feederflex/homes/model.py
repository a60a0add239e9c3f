"""What an optimiser knows of a home: linear dynamics and bounds, the same for every device.

Schemes work on this description alone, so a new device needs no change to any of them. Arrays are
(home, step) and are for one dwelling. A state's value at a step is the one at the step's end.
"""

from dataclasses import dataclass

from feederflex.arrays import Floats


@dataclass(frozen=True)
class Control:
    """A real power that can be set. Its name is the set point's."""

    name: str
    min_kw: Floats
    max_kw: Floats
    usual_kw: Floats | None = None
    """What its owner would draw, for a control that has no state to prefer."""


@dataclass(frozen=True)
class State:
    """`x[t] = sum(keep * states[t-1]) + sum(gain * controls[t]) + drift[t]`, with `keep >= 0`."""

    name: str
    initial: Floats
    """(home, 1)"""
    keep: tuple[Floats, ...]
    gain: tuple[Floats, ...]
    drift: Floats
    low: Floats | None = None
    high: Floats | None = None
    negative_gain: tuple[Floats, ...] | None = None
    """`min(gain, 0)`, for a state that more power can lower."""
    discharge_gain: Floats | None = None
    """For lossy storage: the gain of its one control while that is negative."""
    target: Floats | None = None
    """The value that the occupants like best."""
    care: Floats | None = None
    """How much they mind: a multiplier on the squared distance from `target`. None is 1."""
    kwh_per_unit: Floats | None = None
    """The electricity that one more unit of this state saves later. (home, 1)"""


@dataclass(frozen=True)
class Inverter:
    """Free reactive power, inside a circle. Its name is the set point's."""

    name: str
    rating_kva: Floats
    kvar_per_kw: Floats | None = None
    """A power-factor cone, for a device that only generates."""
    paper_kvar_per_kw: Floats | None = None
    """Utkarsh (2): a cone that is convex only if storage may charge and discharge at once."""


@dataclass(frozen=True)
class DeviceModel:
    name: str
    controls: tuple[Control, ...] = ()
    states: tuple[State, ...] = ()
    total_max_kw: Floats | None = None
    """A cap on the sum of the controls."""
    kvar_per_kw: Floats | None = None
    """A fixed power factor. A device with controls has this or an inverter."""
    inverter: Inverter | None = None
    fixed_kw: Floats | None = None
    """Power that cannot be controlled."""
    fixed_kvar: Floats | None = None


HomeModel = tuple[DeviceModel, ...]
