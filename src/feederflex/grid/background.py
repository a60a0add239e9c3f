"""The feeder's own loads through a study: their shapes, their scale, and what homes displace."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from feederflex.arrays import Complexes, Floats
from feederflex.grid.engine import Engine
from feederflex.inputs import scenario


class Background:
    def __init__(
        self, engine: Engine, settings: scenario.Feeder, displaced_kw: Mapping[str, float]
    ) -> None:
        self._engine = engine
        self.names: list[str] = []
        self._indices, powers, shapes = [], [], []
        for load in engine.each("Loads"):
            self.names.append(load.Name())
            self._indices.append(load.Idx())
            powers.append(complex(load.kW(), load.kvar()))
            shapes.append(load.Yearly() or load.Daily())
        scaled = np.array(powers) * settings.load_scale
        taken = np.array([displaced_kw.get(name, 0) for name in self.names])
        self.nominal_kva: Complexes = scaled * (1 - taken / np.where(taken > 0, scaled.real, 1))
        distinct, self._shape_of = np.unique(shapes, return_inverse=True)
        plain = np.array(settings.load_shape or [1.0])
        self._shapes = [self._read(name) if name else (60.0, plain, plain) for name in distinct]
        self.kva: Complexes = np.array(powers)
        """What is set now."""

    def _read(self, name: str) -> tuple[float, Floats, Floats]:
        shape = self._engine.dss.LoadShape
        shape.Name(name)
        p, q = np.array(shape.PMult()), np.array(shape.QMult())
        return shape.MinInterval(), p, q if len(q) == len(p) else p

    def at(self, start: datetime, minutes: int) -> Complexes:
        """Each load's mean power over a step. A shape starts on 1 January, and repeats."""
        since = (start - datetime(start.year, 1, 1)).total_seconds() / 60 + np.arange(minutes) + 0.5
        means = np.array(
            [
                [values[(since // interval).astype(int) % len(values)].mean() for values in (p, q)]
                for interval, p, q in self._shapes
            ]
        )[self._shape_of]
        return self.nominal_kva.real * means[:, 0] + 1j * self.nominal_kva.imag * means[:, 1]

    def set(self, kva: Complexes) -> None:
        set_loads(self._engine, self._indices, kva, self.kva)
        self.kva = kva.copy()


def set_loads(engine: Engine, indices: list[int], kva: Complexes, before: Complexes) -> None:
    """Set the loads that changed. kvar goes last, since setting kW rescales it."""
    loads = engine.dss.Loads
    for row in np.flatnonzero(kva != before):
        loads.Idx(indices[row])
        loads.kW(kva[row].real)
        loads.kvar(kva[row].imag)
