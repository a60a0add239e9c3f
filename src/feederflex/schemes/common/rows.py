"""The feeder's limits as linear rows, and the few of them that are worth giving to a solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Complexes, Floats, Ints
from feederflex.grid.feeder import Flow
from feederflex.grid.limits import OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE_PU
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.view import FeederView

FACES = 24
"""Of the polygon inside a branch's circle of current. It gives up at most 0.86% of the rating."""
_ALIKE = 0.995
_MOST_ENTRIES = 1_000_000
_NEGLIGIBLE = 0.05


class Rows:
    """Each point's upper limit, each point's lower limit, then each branch's polygon, face by face.

    A row's value is its excess over the limit, in tolerances (see `Limits`). Each polygon has a
    corner at the current of `about`, so that it is exact there.
    """

    def __init__(self, view: FeederView, about: Flow) -> None:
        self._view, self._limits, self._slopes = view, view.limits, view.slopes
        self._points = view.limits.points
        angles = np.angle(about.current_a)[:, None] + (np.arange(FACES) + 0.5) * 2 * np.pi / FACES
        apothem_a = view.limits.model.limit_a[:, None] * np.cos(np.pi / FACES)
        self._faces = np.exp(-1j * angles) / apothem_a / OVERLOAD_TOLERANCE
        parts = self._slopes.per_kw, self._slopes.per_kvar
        self._sizes = [(np.abs(part.v_pu), np.abs(part.current_a)) for part in parts]

    def values(self, flow: Flow) -> Floats:
        voltages = self._limits.excess(flow.v_pu, flow.current_a)[: 2 * self._points]
        faces = (self._faces * flow.current_a[:, None]).real - 1 / OVERLOAD_TOLERANCE
        return np.concatenate([voltages, faces.ravel()])

    def by_limit(self, values: Floats) -> Floats:
        """Give each face of a polygon the largest value among them."""
        faces = values[2 * self._points :].reshape(-1, FACES).max(axis=1).repeat(FACES)
        return np.concatenate([values[: 2 * self._points], faces])

    def change(self, kva: Complexes) -> Floats:
        """The linear change of every row for a change of the connections' powers."""
        p, q = self._by_column(kva.real), self._by_column(kva.imag)
        per_kw, per_kvar = self._slopes.per_kw, self._slopes.per_kvar
        rise = (per_kw.v_pu @ p + per_kvar.v_pu @ q) / VOLTAGE_TOLERANCE_PU
        current_a = per_kw.current_a @ p + per_kvar.current_a @ q
        return np.concatenate([rise, -rise, (self._faces * current_a[:, None]).real.ravel()])

    def slopes(self, rows: Ints, box: Box) -> Floats:
        """Some rows' coefficients on the coordinates of `box`."""
        voltage = rows < 2 * self._points
        signs = np.where(rows[voltage] < self._points, 1, -1)[:, None] / VOLTAGE_TOLERANCE_PU
        branch, face = np.divmod(rows[~voltage] - 2 * self._points, FACES)
        found = []
        for part in (self._slopes.per_kw, self._slopes.per_kvar):
            by_column = np.empty((len(rows), part.v_pu.shape[1]))
            by_column[voltage] = signs * part.v_pu[rows[voltage] % self._points]
            by_column[~voltage] = (self._faces[branch, face, None] * part.current_a[branch]).real
            found.append(by_column)
        return self._on_coordinates(box, *found)

    def reach(self, box: Box, room: Floats) -> Floats:
        """How far the worst mix in `box` takes each row above its value at the middle.

        Where it is clearly less than `room`, a cheap upper bound stands in for it.
        """
        p, q = np.split(box.width / 2, 2)
        radii = self._by_column(p), self._by_column(q + np.abs(box.shear) * p)
        volts, amps = (sum(self._sizes[k][kind] @ radii[k] for k in (0, 1)) for kind in (0, 1))
        faces = np.abs(self._faces) * np.reshape(amps, (-1, 1))
        reach = np.concatenate([np.tile(volts / VOLTAGE_TOLERANCE_PU, 2), faces.ravel()])
        loose = 1.5 * reach > room
        loose[: 2 * self._points] &= box.shear.any()
        for rows, slopes in self.in_batches(np.flatnonzero(loose), box):
            reach[rows] = np.abs(slopes, out=slopes) @ box.width / 2
        return reach

    def in_batches(self, rows: Ints, box: Box) -> Iterator[tuple[Ints, Floats]]:
        """`slopes`, for as many rows at a time as fit in the processor's cache."""
        size = 1 + 100_000 // len(box.low)
        for start in range(0, len(rows), size):
            yield rows[start : start + size], self.slopes(rows[start : start + size], box)

    def blended(self, weights: Any, box: Box) -> Any:
        """`matrix`, for some weighted sums of rows. `weights` is a sparse (sum, row) matrix."""
        points, branches = self._points, np.arange(self._faces.size) // FACES
        by_point = (weights[:, :points] - weights[:, points : 2 * points]) / VOLTAGE_TOLERANCE_PU
        shape = len(branches), len(self._faces)
        faces = sp.csr_array(
            (self._faces.ravel(), (np.arange(len(branches)), branches)), shape=shape
        )
        by_branch = weights[:, 2 * points :] @ faces
        matrix = self._on_coordinates(
            box,
            *(
                by_point @ part.v_pu + (by_branch @ part.current_a).real
                for part in (self._slopes.per_kw, self._slopes.per_kvar)
            ),
        )
        return sp.csr_array(matrix)

    def pick(self, excess: Floats, box: Box, dense_rows: int) -> Ints:
        """Of the rows with positive `excess`, the worst ones that are not alike.

        They have about as many coefficients that matter as `dense_rows` full rows.
        """
        rows = np.flatnonzero(excess > 0)
        rows = rows[np.argsort(-excess[rows], kind="stable")][: _MOST_ENTRIES // len(box.low)]
        effects = self.slopes(rows, box) * box.width
        effects /= np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-12)
        left, picked, budget = np.arange(len(rows)), [], dense_rows * len(box.low)
        while len(left) and budget > 0:
            picked.append(left[0])
            budget -= int(np.count_nonzero(_without_negligible(effects[left[:1]]))) + 1
            left = left[1:][effects[left[1:]] @ effects[left[0]] < _ALIKE]
        return rows[picked]

    def matrix(self, rows: Ints, box: Box, sparse: bool) -> Any:
        """`slopes` for a solver. `sparse` drops the small coefficients of local rows."""
        slopes = self.slopes(rows, box)
        return sp.csr_array(
            slopes * (_without_negligible(slopes * box.width) != 0 if sparse else 1)
        )

    def _on_coordinates(self, box: Box, per_kw: Floats, per_kvar: Floats) -> Floats:
        columns = self._view.column[: len(box.shear)]
        per_kw, per_kvar = per_kw.take(columns, axis=1), per_kvar.take(columns, axis=1)
        if box.shear.any():
            per_kw += box.shear * per_kvar
        return np.hstack([per_kw, per_kvar])

    def _by_column(self, values: Floats) -> Floats:
        columns = self._view.column
        return np.bincount(columns[: len(values)], values, columns.max() + 1).astype(float)


def _without_negligible(effects: Floats) -> Floats:
    """Zero each row's smallest entries, up to 5% of its whole, if they are most of its entries."""
    sizes = np.abs(effects)
    ordered = np.sort(sizes, axis=1)
    small = (ordered.cumsum(axis=1) <= _NEGLIGIBLE * ordered.sum(axis=1, keepdims=True)).sum(axis=1)
    small = np.where(small > 0.75 * sizes.shape[1], np.minimum(small, sizes.shape[1] - 1), 0)
    return effects * (sizes >= np.take_along_axis(ordered, small[:, None], axis=1))


@dataclass(frozen=True)
class Cuts:
    """`matrix @ (point - anchor) <= room`, where `room` is never negative."""

    matrix: Any
    anchor: Floats
    room: Floats

    def __len__(self) -> int:
        return len(self.room)

    def worst(self, low: Any, high: Any) -> Any:
        """The largest left side over a box, which is linear in the box's ends."""
        rising, falling = self.matrix.maximum(0), self.matrix.minimum(0)
        return rising @ (high - self.anchor) + falling @ (low - self.anchor)
