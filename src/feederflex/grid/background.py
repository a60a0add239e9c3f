"""The feeder's own loads through a study: their shapes, their scale, and what homes displace."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from feederflex.arrays import Complexes
from feederflex.grid.engine import Engine
from feederflex.grid.shapes import Shape, read_shape
from feederflex.inputs import scenario

_FIXED = "="
"""In place of a shape, for a load with `status=fixed`. No shape can have this name."""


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
            shapes.append(_FIXED if load.Status() == 1 else load.Yearly() or load.Daily())
        self.kva: Complexes = np.array(powers)
        """What is set now."""
        scaled_kw = self.kva.real * settings.load_scale
        taken = np.array([displaced_kw.get(name, 0) for name in self.names])
        self._share = settings.load_scale * (1 - taken / np.where(taken > 0, scaled_kw, 1))
        self._written = self.kva.copy()
        self.nominal_kva: Complexes = self._written * self._share
        distinct, self._shape_of = np.unique(shapes, return_inverse=True)
        plain = {"": Shape(np.array(settings.load_shape or [1.0])), _FIXED: Shape(np.ones(1))}
        self._shapes = [plain.get(name) or read_shape(engine, name) for name in distinct.tolist()]

    def at(self, start: datetime, minutes: int) -> Complexes:
        """Each load's mean power over a step."""
        kva = np.empty_like(self._written)
        for number, shape in enumerate(self._shapes):
            rows = self._shape_of == number
            kva[rows] = shape.power(self._written[rows], start, minutes)
        return kva * self._share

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
