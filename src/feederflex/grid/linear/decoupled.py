"""Faqiry (13) to (15): uncoupled phases, with each line's loss as one more load at its far end."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Complexes
from feederflex.grid.elements import Element
from feederflex.grid.feeder import Feeder, Flow
from feederflex.grid.linear.base import LinearModel, drawn_amps, factorise, real_form, solve_real
from feederflex.grid.linear.draws import draws
from feederflex.grid.network import assemble
from feederflex.grid.points import incidence

_NEUTRAL = 0.3
"""A conductor below this share of the highest voltage at its terminal is a neutral."""


class Decoupled(LinearModel):
    """`|v| = |w| - G (s + loss)`, (15), where `w` is the no-load voltage.

    `G` is never formed: it is the inverse of the admittance matrix of the uncoupled lines. The loss
    in a conductor is `z |S|^2 / |v|^2`, (6) and (7). It is taken to first order in the flow `S`
    about the AC solution with `v` held, and `S` includes the losses further down, (A5) to (A12).
    """

    radial_only = True

    def __init__(self, feeder: Feeder, solved: Flow) -> None:
        super().__init__(feeder, solved)
        network, padded = self.network, np.concatenate([[0], self.volts])
        uncoupled = [_uncoupled(element, padded) for element in network.elements]
        admittance, self.branch = network.stamp(uncoupled)
        y = admittance + network.source
        factors = factorise(y)
        behind = self.source_amps + network.source @ self.volts
        self._idle = idle = factors.solve(behind)

        ends, ohms, amps, to_amps, sink = self._far_ends(uncoupled, padded)
        losses_va = ohms * np.abs(amps) ** 2
        # The loss changes by `ohms * 2 Re(self._to_loss @ change)`.
        self._ohms, gain = ohms, amps.conj() * (idle[ends] / self.volts[ends]).conj()
        self._to_loss = sp.diags_array(gain) @ to_amps
        drawn = sink @ sp.diags_array((ohms / idle[ends]).conj())
        self._factors = factorise(
            real_form(y + drawn @ self._to_loss, drawn @ self._to_loss.conj())
        )

        loads = draws(feeder)
        load_amps = drawn_amps(incidence(loads.points, network.nodes), idle, loads.kva[:, None])
        drop = -factors.solve(load_amps + (sink @ (losses_va / idle[ends]).conj())[:, None])
        idle_kva = network.head @ (idle * (behind - network.source @ idle).conj()) / 1e3
        self.base = Flow(
            v_pu=np.abs(network.watch @ idle) / self.base_v
            + self.magnitude_change(idle, drop)[:, 0],
            current_a=self.branch @ (idle + drop[:, 0]),
            head_kva=idle_kva + self._head_kva(drop)[:, 0],
            losses_kw=np.asarray(losses_va.sum().real / 1e3 + idle_kva.sum().real),
        )

    def _far_ends(self, uncoupled: list[Element], volts: Complexes) -> tuple[Any, ...]:
        """For each conductor that leaves an element, away from the source: its node, its
        impedance, its AC current, the matrix that gives its current, and the one that draws its
        loss. With no path to ground, the loss returns through the element's other phases. A
        neutral's loss is drawn on the busiest phase.
        """
        depth = np.concatenate([[np.inf], self.network.depth])
        ends: list[int] = []
        ohms, amps, currents, sinks = [], [], [], []
        for element, true in zip(uncoupled, self.network.elements, strict=True):
            refs, width = element.refs.ravel(), element.refs.shape[1]
            near = depth[element.refs].min(axis=1).argmin()
            for terminal, far in enumerate(element.refs):
                size = np.abs(volts[far])
                live = np.flatnonzero((size > _NEUTRAL * size.max()) & (terminal != near))
                if not len(live):
                    continue
                first = terminal * width
                leaving = -true.admittance[first : first + width] @ volts[refs]
                sharing = max(1, len(live) / element.phases)  # The two ends of one winding.
                busiest = live[np.abs(leaving[live]).argmax()]
                for conductor in range(width) if element.name.startswith("line.") else live:
                    place, phase = first + conductor, conductor if conductor in live else busiest
                    ends.append(far[phase] - 1)
                    ohms.append(1 / element.admittance[place, place] / sharing)
                    amps.append(leaving[conductor])
                    currents.append((-element.admittance[place], [len(ends)] * len(refs), refs))
                    share = (live == phase) - (not self.network.grounded[ends[-1]]) / len(live)
                    sinks.append((share, far[live], [len(ends)] * len(live)))
        count, size = len(ends), len(self.volts)
        matrices = assemble(currents, count, size), assemble(sinks, size, count)
        return np.array(ends, int), np.array(ohms, complex), np.array(amps, complex), *matrices

    def _head_kva(self, change: Complexes) -> Complexes:
        head = self.network.head.multiply(self._idle.conj())
        return (head @ -self.network.source @ change).conj() / 1e3

    def change(self, across: Any, kva: Any) -> Flow:
        change = solve_real(self._factors, -drawn_amps(across, self._idle, kva))
        return Flow(
            v_pu=self.magnitude_change(self._idle, change),
            current_a=self.branch @ change,
            head_kva=self._head_kva(change),
            losses_kw=2 * self._ohms.real @ (self._to_loss @ change).real / 1e3,
        )


def _uncoupled(element: Element, volts: Complexes) -> Element:
    """A line whose phases each have the impedance that they show when all carry equal loads.

    On a transposed line that is the positive-sequence impedance.
    """
    width = element.refs.shape[1]
    if width == 1 or not element.name.startswith("line.") or len(list(element.links())) < width:
        return element
    series = -element.admittance[:width, width:]
    ohms, at = np.linalg.inv(series), volts[element.refs[0]]
    phase = np.abs(at) > _NEUTRAL * np.abs(at).max()
    if (
        not phase.all()
    ):  # What a neutral shares with the phases cancels, as it returns their current.
        ohms = ohms - ohms[~phase][:, phase].mean()
    turn = np.where(phase, np.exp(1j * np.angle(at)), 0)
    own = np.where(phase, (ohms @ turn) * turn.conj(), ohms.diagonal())
    change = np.diag(1 / own) - series
    return replace(element, admittance=element.admittance + np.kron([[1, -1], [-1, 1]], change))
