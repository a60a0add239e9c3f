"""Utkarsh (8): squared voltages that are linear in power, with losses left out of the flows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feederflex.arrays import Complexes
from feederflex.grid.feeder import Feeder, Flow
from feederflex.grid.linear.base import LinearModel, drawn_amps, factorise
from feederflex.grid.linear.draws import draws
from feederflex.grid.points import incidence


class LinDistFlow(LinearModel):
    """`|v|^2 = |w|^2 + 2 Re(conj(w) Z i)`, where `w` is the no-load voltage and `i = -conj(s/w)`.

    On a tree, `Z` is the impedance of the shared path (8d) and the angles of `w` are the factors of
    (8b) and (8c). Written so, it holds across any pair of terminals and through transformers.
    The flows are lossless, so losses are estimated from them, and shared by phase as current
    squared is.
    """

    radial_only = True

    def __init__(self, feeder: Feeder, solved: Flow) -> None:
        super().__init__(feeder, solved)
        network = self.network
        self._factors = factorise(self.admittance + network.source)
        behind = self.source_amps + network.source @ self.volts
        self._idle = self._factors.solve(behind)
        loads = draws(feeder)
        amps = drawn_amps(incidence(loads.points, network.nodes), self._idle, loads.kva[:, None])
        drop = -self._factors.solve(amps)
        self._loaded = self._idle + drop[:, 0]
        idle_pu = np.abs(network.watch @ self._idle) / self.base_v
        squared = idle_pu**2 + 2 * idle_pu * self.magnitude_change(self._idle, drop)[:, 0]
        v_pu = np.sqrt(np.maximum(squared, 1e-6))
        self._stretch = idle_pu / v_pu
        idle_amps = behind - network.source @ self._idle
        weights = network.head @ np.abs(behind - network.source @ self._loaded) ** 2
        self._loss_shares = weights / max(weights.sum(), 1e-12)
        losses_kva = np.vdot(self.admittance @ self._loaded, self._loaded) / 1e3
        idle_kva = network.head @ (self._idle * idle_amps.conj()) / 1e3
        self.base = Flow(
            v_pu=v_pu,
            current_a=self.branch @ self._loaded,
            head_kva=idle_kva
            + self._lossless_kva(drop, loads.kva.sum())[:, 0]
            + self._loss_shares * (losses_kva - idle_kva.sum()),
            losses_kw=np.asarray(losses_kva.real),
        )

    def _lossless_kva(self, change: Complexes, total_kva: Any) -> Complexes:
        """The phases on which the source supplies `total_kva`."""
        head = self.network.head.multiply(self._idle.conj())
        kva = (head @ -self.network.source @ change).conj() / 1e3
        return kva + (total_kva - kva.sum(axis=0)) * self._loss_shares[:, None]

    def change(self, across: Any, kva: Any) -> Flow:
        change = -self._factors.solve(drawn_amps(across, self._idle, kva))
        losses_kva = self.loss_change_kva(self._loaded, change)
        return Flow(
            v_pu=self._stretch[:, None] * self.magnitude_change(self._idle, change),
            current_a=self.branch @ change,
            head_kva=self._lossless_kva(change, kva.sum(axis=0) + losses_kva),
            losses_kw=losses_kva.real,
        )

    def predict(self, points: Sequence[str], kva: Complexes) -> Flow:
        flow, base_pu = super().predict(points, kva), self.base.v_pu
        return replace(flow, v_pu=np.sqrt(np.maximum(base_pu * (2 * flow.v_pu - base_pu), 0)))
