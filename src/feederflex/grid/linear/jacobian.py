"""The exact first-order model, with every load's dependence on voltage."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Complexes
from feederflex.grid.feeder import Feeder, Flow
from feederflex.grid.linear.base import LinearModel, drawn_amps, factorise, real_form, solve_real

_PROBE = 1e-5


class Jacobian(LinearModel):
    """Differentiates OpenDSS's own equation, `Y v = source + injected(v)`."""

    def __init__(self, feeder: Feeder, solved: Flow) -> None:
        super().__init__(feeder, solved)
        by_real, by_imag = (self._injection_slopes(feeder, direction) for direction in (1, 1j))
        plain, conjugate = (by_real - 1j * by_imag) / 2, (by_real + 1j * by_imag) / 2
        self._factors = factorise(real_form(feeder.engine.system_matrix() - plain, -conjugate))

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
        change = solve_real(self._factors, -drawn_amps(across, self.volts, kva))
        return Flow(
            v_pu=self.magnitude_change(self.volts, change),
            current_a=self.branch @ change,
            head_kva=self.head_change_kva(change),
            losses_kw=self.loss_change_kva(self.volts, change).real,
        )

    def gradient(self, across: Any, weights: Flow) -> Complexes:
        """The transpose of `change`: one solve gives a weighted sum's slope at every point.

        The sum is the real part of `weights` times the voltages, currents and head powers. A
        slope's real part is for one more kW, and its imaginary part for one more kvar.
        """
        network, watched = self.network, self.network.watch @ self.volts
        turn = watched.conj() / np.abs(watched) / self.base_v
        at_head = network.head.T @ weights.head_kva / 1e3
        by_volts = (
            network.watch.T @ (weights.v_pu * turn)
            + self.branch.T @ weights.current_a
            + at_head * self.source_amps.conj()
            - network.source.T @ (at_head * self.volts).conj()
        )
        right = np.concatenate([by_volts.real, -by_volts.imag])
        real, imag = np.split(self._factors.solve(right, trans="T"), 2)
        return -1e3 * (across @ (real - 1j * imag)) / (across @ self.volts).conj()
