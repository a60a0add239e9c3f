"""The rows of a large feeder's services, in a form in which a solver can take them all at once.

A few neighbours move a service's voltage or current a hundred times as much as any other site.
Holding one such row does little for the next service, so they cannot be added a few at a time, and
thousands of full rows would stall a solver. But what the other sites do to a service's voltage is
nearly the same all over a part of the feeder. So a row is its neighbours' coefficients and a
multiple of one row that its part shares. What that leaves out is corrected in AC, pass by pass.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.cluster.vq import kmeans2

from feederflex.arrays import Floats, Ints
from feederflex.grid.limits import VOLTAGE_TOLERANCE_PU
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.rows import FACES, Rows
from feederflex.schemes.common.view import FeederView

_PARTS = 24
_NEIGHBOUR = 0.15
"""A neighbour moves a limit by at least this share of what the nearest site does."""
_FEW = 0.05
"""A limit is a service's if at most this share of the sites are its neighbours."""
_SOON = 3.0
"""Rows that are this many tolerances from breaking are taken up with those that break."""


@dataclass(frozen=True)
class Factored:
    """The matrix `own + weights @ shared`."""

    own: Any
    weights: Any
    shared: Any

    def __matmul__(self, x: Floats) -> Floats:
        return self.own @ x + self.weights @ (self.shared @ x)


class Services:
    """A limit is a point or a branch. Points come first."""

    def __init__(self, view: FeederView, rows: Rows, box: Box) -> None:
        self._view, self._rows, self._box = view, rows, box
        self._column = view.column[: len(box.shear)]
        per_kw, per_kvar = view.slopes.per_kw, view.slopes.per_kvar
        sizes = np.vstack([np.abs(per_kw.v_pu) + np.abs(per_kvar.v_pu), np.abs(per_kw.current_a)])
        self._neighbours = sizes >= _NEIGHBOUR * sizes.max(axis=1, keepdims=True)
        """(limit, connection)"""
        sites = np.bincount(self._column, minlength=sizes.shape[1])
        points, branches = np.arange(len(per_kw.v_pu)), np.arange(len(per_kw.current_a))
        self._limit = np.concatenate([points, points, len(points) + branches.repeat(FACES)])
        self._sign = np.repeat([1, -1, 0], [len(points), len(points), FACES * len(branches)])
        self.local = (self._neighbours @ sites <= _FEW * len(self._column))[self._limit]
        """Whether each row is a service's."""
        side = np.concatenate(
            [0 * points, 0 * points + 1, 2 + np.tile(range(FACES), len(branches))]
        )
        self._kind = sizes.argmax(axis=1)[self._limit] * (2 + FACES) + side
        """Rows of one kind have the same nearest site, and limit it in the same direction."""

    def pick(self, excess: Floats, in_use: Ints) -> Ints:
        """Of each kind of the services' rows the worst, if it nearly breaks and is not in use."""
        rows = np.flatnonzero(self.local & (excess > -_SOON))
        rows = rows[np.argsort(-excess[rows], kind="stable")]
        return np.setdiff1d(rows[np.unique(self._kind[rows], return_index=True)[1]], in_use)

    def factored(self, rows: Ints) -> Factored:
        """The slopes of any rows. Those that are not a service's share nothing."""
        local = self.local[rows]
        shared, part, multiple = self._parts
        point = np.where(self._sign[rows], self._limit[rows], 0)
        factors = local * self._sign[rows] * multiple[point]
        places = np.arange(len(rows)), part[point]
        weights = sp.csr_array((factors, places), shape=(len(rows), len(shared)))
        weights.eliminate_zeros()
        own = [self._rows.matrix(rows[~local], self._box, sparse=True)]
        done, of_local = 0, weights[local]
        for some, slopes in self._rows.in_batches(rows[local], self._box):
            near = np.tile(self._neighbours[self._limit[some]][:, self._column], 2)
            own.append(sp.csr_array((slopes - of_local[done : done + len(some)] @ shared) * near))
            done += len(some)
        back = np.argsort(np.argsort(local, kind="stable"))
        return Factored(sp.vstack(own, format="csr")[back], weights, sp.csr_array(shared))

    @cached_property
    def _parts(self) -> tuple[Floats, Ints, Floats]:
        """Each part's shared row, and each point's part and its multiple of that row."""
        slopes = self._view.slopes
        count = len(slopes.per_kw.v_pu)
        part, multiple = np.zeros(count, int), np.zeros(count)
        points = np.flatnonzero(self.local[:count])
        if not len(points):
            return np.zeros((1, len(self._box.low))), part, multiple
        far = np.hstack([slopes.per_kw.v_pu[points], slopes.per_kvar.v_pu[points]])
        far *= np.tile(~self._neighbours[points], 2) / VOLTAGE_TOLERANCE_PU
        sample = far[:, :: 1 + far.shape[1] // 300]
        sample = sample / np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1e-12)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            found = kmeans2(sample, _far_apart(sample, _PARTS), minit="matrix")[1]
        part[points] = found = np.unique(found, return_inverse=True)[1]
        members = found == np.arange(found.max() + 1)[:, None]
        shared = members @ far / members.sum(axis=1, keepdims=True)
        overlap = (far @ shared.T)[np.arange(len(far)), found]
        multiple[points] = overlap / np.maximum((shared**2).sum(axis=1), 1e-24)[found]
        columns = np.concatenate([self._column, far.shape[1] // 2 + self._column])
        return shared[:, columns], part, multiple


def _far_apart(rows: Floats, count: int) -> Floats:
    """Some of these unit rows, each the least like those before it."""
    chosen = [0]
    while len(chosen) < min(count, len(rows)):
        chosen.append(int((rows @ rows[chosen].T).max(axis=1).argmin()))
    return rows[chosen]
