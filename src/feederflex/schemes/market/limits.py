"""The constraints (8), (10), (11), (16) and (32) as linear rows in the points' powers."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from feederflex.arrays import Bools, Complexes, Floats, Ints
from feederflex.grid.feeder import Flow
from feederflex.grid.limits import OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE_PU
from feederflex.schemes.market.network import MarketView
from feederflex.schemes.market.settings import Market

KINDS = ("voltage", "congestion", "relief", "imbalance")
VOLTAGE, CONGESTION, RELIEF, IMBALANCE = range(4)
INNER_FACES = 32
"""The inner polygon gives up at most 0.48% of a rating."""
AIM = 0.2
"""Under the guarantee, voltage and imbalance aim this far inside, for the AC correction to end."""
_PAIRS = np.array(list(permutations(range(3), 2)))


class Rows:
    """A row's value is its excess over its limit, in tolerances (see `Limits`).

    A limit is one row, or one polygon of rows. In order: each point's upper and lower voltage,
    each branch's rating, each relieved branch's share of it, and the phases' differences.
    """

    def __init__(self, view: MarketView, relieved: Sequence[int], imbalance_unit_kva: float):
        study, market = view.study, view.study.settings(Market)
        self.view, self._unit_kva = view, imbalance_unit_kva
        guarantee, model = study.scenario.control.guarantee, study.feeder
        self._aim = AIM if guarantee else 0.0
        self._faces = faces = INNER_FACES if guarantee else 4
        # (16) is a square outside the circle. The guarantee's polygon is inside it.
        apothem = np.cos(np.pi / faces) if guarantee else 1.0
        self.branch = np.concatenate([np.arange(len(model.branches)), relieved]).astype(int)
        """For each polygon."""
        shares = np.repeat([1, market.kappa], [len(model.branches), len(relieved)])
        self._apothem = np.repeat(apothem * shares / OVERLOAD_TOLERANCE, faces)
        normals = (
            np.angle(view.branch_volts)[:, None] + (np.arange(faces) + 0.5) * 2 * np.pi / faces
        )
        self._turn = (np.exp(-1j * normals) / model.limit_a[:, None])[self.branch]
        self._turn /= OVERLOAD_TOLERANCE
        rating_kva = np.abs(view.branch_volts) * model.limit_a / 1e3
        self.relief_unit_kva = OVERLOAD_TOLERANCE * rating_kva[self.branch[len(model.branches) :]]
        self._imbalances = [
            (part, most)
            for part, most in ((1, market.imbalance_kw), (-1j, market.imbalance_kvar))
            if most is not None
        ]
        pairs = (np.eye(3)[_PAIRS[:, 0]] - np.eye(3)[_PAIRS[:, 1]]) / imbalance_unit_kva
        self._gaps = np.vstack([0j * pairs[:0], *(part * pairs for part, _ in self._imbalances)])
        """(row, phase): a row is the real part of this times the head's power."""
        self._points = points = len(model.points)
        counts = [2 * points, len(model.branches), len(relieved), 6 * len(self._imbalances)]
        self.kind = np.repeat(np.arange(4), counts)
        """Of each limit."""
        sizes = np.where(np.isin(self.kind, (CONGESTION, RELIEF)), faces, 1)
        self.limit = np.repeat(np.arange(len(sizes)), sizes)
        """Of each row."""
        self._starts = np.cumsum(sizes) - sizes

    def values(self, flow: Flow) -> Floats:
        voltages = self.view.limits.excess(flow.v_pu, flow.current_a)[: 2 * self._points]
        faces = (self._turn * flow.current_a[self.branch, None]).real.ravel() - self._apothem
        most = np.repeat([most for _, most in self._imbalances], 6) / self._unit_kva
        gaps = (self._gaps @ flow.head_kva).real - most
        return np.concatenate([voltages + self._aim, faces, gaps + self._aim])

    def worst(self, values: Floats) -> Ints:
        """The row of each limit that has the largest value."""
        rows, first = self._starts.copy(), 2 * self._points
        faces = values[first : first + len(self._apothem)].reshape(-1, self._faces)
        rows[first : first + len(faces)] += faces.argmax(axis=1)
        return rows

    def slopes(self, rows: Ints, changes: Flow) -> Floats:
        """(row, case): how rows move with each of some changes of the flow."""
        voltage, face, gap = self._sorted(rows)
        found = np.empty((len(rows), changes.v_pu.shape[1]))
        points, factors = self._of_voltages(rows[voltage])
        found[voltage] = factors[:, None] * changes.v_pu[points]
        branches, turns = self._of_faces(rows[face])
        found[face] = (turns[:, None] * changes.current_a[branches]).real
        found[gap] = (self._of_gaps(rows[gap]) @ changes.head_kva).real
        return found

    def gradient(self, rows: Ints, duals: Floats) -> Complexes:
        """The slope at each point of a weighted sum of rows: a component of (17) and (18)."""
        if not len(rows):
            return np.zeros(len(self.view.points), complex)
        (voltage, face, gap), weights = self._sorted(rows), self.view.no_weights()
        points, factors = self._of_voltages(rows[voltage])
        np.add.at(weights.v_pu, points, factors * duals[voltage])
        branches, turns = self._of_faces(rows[face])
        np.add.at(weights.current_a, branches, turns * duals[face])
        weights.head_kva[:] = duals[gap] @ self._of_gaps(rows[gap])
        return self.view.gradient(weights)

    def name(self, limit: int) -> str:
        model, place = self.view.study.feeder, limit - 2 * self._points
        if place < 0:
            return model.points[limit % self._points]
        if place < len(self.branch):
            return model.branch_names[self.branch[place]]
        which, pair = divmod(place - len(self.branch), 6)
        unit = "kW" if self._imbalances[which][0] == 1 else "kvar"
        return "{} of phase {} over phase {}".format(unit, *(_PAIRS[pair] + 1))

    def _sorted(self, rows: Ints) -> tuple[Bools, Bools, Bools]:
        kind = self.kind[self.limit[rows]]
        return kind == VOLTAGE, np.isin(kind, (CONGESTION, RELIEF)), kind == IMBALANCE

    def _of_voltages(self, rows: Ints) -> tuple[Ints, Floats]:
        return rows % self._points, np.where(rows < self._points, 1, -1) / VOLTAGE_TOLERANCE_PU

    def _of_faces(self, rows: Ints) -> tuple[Ints, Complexes]:
        polygon, side = np.divmod(rows - 2 * self._points, self._faces)
        return self.branch[polygon], self._turn[polygon, side]

    def _of_gaps(self, rows: Ints) -> Complexes:
        return self._gaps[rows - 2 * self._points - len(self._apothem)]
