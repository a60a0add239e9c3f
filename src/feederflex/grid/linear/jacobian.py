"""The exact first-order model, with every load's dependence on voltage."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from feederflex.grid.feeder import Feeder, Flow
from feederflex.grid.linear.base import LinearModel, drawn_amps

_PROBE = 1e-5


class Jacobian(LinearModel):
    """Differentiates OpenDSS's own equation, `Y v = source + injected(v)`."""

    def __init__(self, feeder: Feeder, solved: Flow) -> None:
        super().__init__(feeder, solved)
        y = feeder.engine.system_matrix()
        by_real = y - self._injection_slopes(feeder, 1)
        by_imag = 1j * y - self._injection_slopes(feeder, 1j)
        blocks = [[by_real.real, by_imag.real], [by_real.imag, by_imag.imag]]
        self._factors = splu(sp.block_array(blocks, format="csc"))
        self._source_amps = feeder.source_amps()

    def _injection_slopes(self, feeder: Feeder, direction: complex) -> Any:
        """How injected currents follow each node's voltage, by central differences in the engine.

        That covers every load model, PV system, storage unit and generator as OpenDSS has them. An
        element sits on one bus, so one probe moves the k-th node of every bus at once.
        """
        engine, bus, size = feeder.engine, self.network.bus_of, len(self.volts)
        order = np.argsort(bus, kind="stable")
        rank = np.empty(size, int)
        rank[order] = np.arange(size) - np.searchsorted(bus[order], bus[order])
        scale = np.ones(bus.max() + 1)
        np.maximum.at(scale, bus, np.abs(self.volts))
        step = _PROBE * scale[bus]
        slopes = sp.csc_array((size, size), dtype=complex)
        for k in range(rank.max() + 1):
            probed = np.full(len(scale), -1)
            probed[bus[rank == k]] = np.flatnonzero(rank == k)
            amps = []
            for sign in (1, -1):
                engine.volts[:] = self.volts + sign * direction * step * (rank == k)
                amps.append(engine.injected_amps())
            slope = (amps[0] - amps[1]) / (2 * step)
            rows = np.flatnonzero((slope != 0) & (probed[bus] >= 0))
            slopes += sp.csc_array((slope[rows], (rows, probed[bus[rows]])), shape=(size, size))
        engine.volts[:] = self.volts
        engine.injected_amps()
        return slopes

    def change(self, across: Any, kva: Any) -> Flow:
        amps, size = drawn_amps(across, self.volts, kva), len(self.volts)
        parts = self._factors.solve(-np.vstack([amps.real, amps.imag]))
        change = parts[:size] + 1j * parts[size:]
        head = self.network.head
        source_change = head.multiply(self.volts.conj()) @ -self.network.source @ change
        head_va = head.multiply(self._source_amps.conj()) @ change + source_change.conj()
        return Flow(
            v_pu=self.magnitude_change(self.volts, change),
            current_a=self.branch @ change,
            head_kva=head_va / 1e3,
            losses_kw=self.loss_change_kva(self.volts, change).real,
        )
