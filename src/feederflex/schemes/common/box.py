"""A range of real and reactive power for each connection."""

from dataclasses import dataclass, replace

import numpy as np

from feederflex.arrays import Complexes, Floats


@dataclass(frozen=True)
class Box:
    """Its coordinates are every connection's kW, then every connection's free kvar.

    Reactive power is `free kvar + shear * kW`. The shear is 0 for a home with an inverter to make
    up for its loads. In a home without one, reactive power follows real power.
    """

    low: Floats
    high: Floats
    shear: Floats

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def kva(self, point: Floats) -> Complexes:
        p_kw, free_kvar = np.split(point, 2)
        return p_kw + 1j * (free_kvar + self.shear * p_kw)

    def point(self, kva: Complexes) -> Floats:
        """The coordinates of `kva`, moved into the box."""
        return self.clip(np.concatenate([kva.real, kva.imag - self.shear * kva.real]))

    def clip(self, point: Floats) -> Floats:
        return np.clip(point, self.low, self.high)

    def corner(self, slope: Floats) -> Floats:
        """Where a linear function is largest."""
        return np.where(slope > 0, self.high, self.low)

    def shrunk(self, centre: Floats, factor: float) -> "Box":
        low, high = (centre + factor * (end - centre) for end in (self.low, self.high))
        return replace(self, low=low, high=high)

    def kvar_range(self) -> tuple[Floats, Floats]:
        """The least and the most reactive power anywhere in the box."""
        rising = np.concatenate([self.shear, np.ones_like(self.shear)])
        return self.kva(self.corner(-rising)).imag, self.kva(self.corner(rising)).imag
