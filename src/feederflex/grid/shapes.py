"""OpenDSS's load shapes on a study's clock. A shape starts on 1 January, and repeats."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from feederflex.arrays import Floats
from feederflex.grid.engine import Engine


def hour_of_year(time: datetime) -> float:
    return (time - datetime(time.year, 1, 1)).total_seconds() / 3600


@dataclass(frozen=True)
class Shape:
    """As in OpenDSS, the first value is for the interval that ends one interval after midnight."""

    p: Floats
    q: Floats | None = None
    interval_hours: float = 1.0
    hours: Floats | None = None
    """When each value applies, if they are not evenly spaced."""
    actual: bool = False
    """Whether the values are kW and kvar, and not multipliers."""

    def mean(self, values: Floats, start: datetime, minutes: int) -> float:
        begin = hour_of_year(start)
        if self.hours is not None:
            times = begin + (np.arange(minutes) + 0.5) / 60
            return float(np.interp(times, self.hours, values, period=self.hours[-1] or 1).mean())
        low, high = np.round(np.array([begin, begin + minutes / 60]) / self.interval_hours, 6)
        cells = np.arange(int(low), int(high) + 1)
        weights = np.clip(cells + 1, low, high) - np.clip(cells, low, high)
        return float(values[cells % len(values)] @ (weights / weights.sum()))

    def power(self, written_kva: Any, start: datetime, minutes: int) -> Any:
        """The mean over a step, for devices with this shape and these powers as written."""
        p = self.mean(self.p, start, minutes)
        q = p if self.q is None else self.mean(self.q, start, minutes)
        kw, kvar = np.real(written_kva), np.imag(written_kva)
        if not self.actual:
            return kw * p + 1j * kvar * q
        if self.q is not None:
            return np.full_like(written_kva, complex(p, q))
        return p * (1 + 1j * kvar / np.where(kw == 0, np.inf, kw))


def read_shape(engine: Engine, name: str) -> Shape:
    shape = engine.dss.LoadShape
    shape.Name(name)
    if not shape.Npts():
        return Shape(np.ones(1))
    p, q, interval = np.array(shape.PMult()), np.array(shape.QMult()), shape.HrInterval()
    return Shape(
        p=p,
        q=q if len(q) == len(p) and (len(q) > 1 or q.any()) else None,
        interval_hours=interval,
        hours=None if interval > 0 else np.resize(shape.TimeArray(), len(p)),
        actual=bool(shape.UseActual()),
    )
