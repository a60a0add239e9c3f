"""A safe box for so many connections that their rows cannot be added one by one.

Each service has voltage rows of its own. A solver that is given a few of them meets those by
narrowing the homes on those services, and leaves thousands more broken. So it is given the mean of
the broken rows in each part of the feeder, which every safe box meets too. What then remains is
local, and is trimmed from the homes that cause it.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.cluster.vq import kmeans2

from feederflex.arrays import Floats, Ints
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.guard import AIM, Guard
from feederflex.schemes.common.rows import Cuts, Rows

_PARTS = 12
_PASSES = 6
_BRANCH_ROWS_A_PASS = 8
_AC_CHECKS = 3
_TRIMS = 16


def safe_box_for_many(guard: Guard, choose: Callable[[Cuts, Box], Box]) -> Box:
    """As `Guard.safe_box`."""
    rows, box = guard.rows, guard.offer
    parts, worst = _parts(guard), guard.linear_worst(box)
    blends = sp.csr_array((0, len(worst)))
    for _ in range(_PASSES):
        blends = sp.vstack([blends, _blends(rows, box, worst - guard.allowed, parts)], format="csr")
        room = blends @ np.maximum(guard.allowed - AIM - guard.at_anchor, 0)
        box = choose(Cuts(rows.blended(blends, box), guard.anchor, room), guard.offer)
        if ((worst := guard.linear_worst(box)) <= guard.allowed).all():
            break
    guard.recentre(_roomiest(guard, box, worst))
    for _ in range(_AC_CHECKS):
        in_ac = guard.worst(box)
        if in_ac is not None and (in_ac <= guard.allowed).all():
            return box
        error = 0 if in_ac is None else in_ac - guard.linear_worst(box)
        for _ in range(_TRIMS):
            excess = guard.linear_worst(box) + error - guard.allowed + AIM
            if excess.max() < AIM / 2:
                break
            box = _trimmed(rows, box, np.minimum(excess, np.maximum(excess / 3, 2)), guard.anchor)
    return guard.shrink(box, guard.worst(box))


def _parts(guard: Guard) -> Ints:
    """A number for each voltage row. Rows that answer the connections alike have the same one."""
    slopes = guard.view.slopes.per_kw.v_pu
    starts = slopes[np.linspace(0, len(slopes) - 1, _PARTS).astype(int)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        _, parts = kmeans2(slopes, starts, iter=4, minit="matrix", check_finite=False)
    return np.concatenate([parts, _PARTS + parts])


def _blends(rows: Rows, box: Box, excess: Floats, parts: Ints) -> sp.csr_array:
    """Weights on the rows: each part's broken ones by their excess, then a few branches' alone."""
    broken = np.flatnonzero(excess[: len(parts)] > 0)
    used, blend = np.unique(parts[broken], return_inverse=True)
    weights = excess[broken] / np.bincount(blend, excess[broken])[blend]
    on_branches = np.where(np.arange(len(excess)) < len(parts), 0, excess)
    alone = rows.pick(on_branches, box, _BRANCH_ROWS_A_PASS)[:_BRANCH_ROWS_A_PASS]
    places = np.append(blend, len(used) + np.arange(len(alone))), np.append(broken, alone)
    shape = len(used) + len(alone), len(excess)
    return sp.csr_array((np.append(weights, np.ones(len(alone))), places), shape=shape)


def _roomiest(guard: Guard, box: Box, worst: Floats) -> Floats:
    """Between the anchor and the middle of `box`, the point that it need shrink least toward."""
    over = worst > guard.allowed

    def kept(point: Floats) -> float:
        values = guard.linear_values(point)
        if (values > guard.allowed).any():
            return -1
        return np.min((guard.allowed - values)[over] / (worst - values)[over], initial=1)

    shares = np.linspace(1, 0, 5)
    return max((guard.anchor + share * (box.middle - guard.anchor) for share in shares), key=kept)


def _trimmed(rows: Rows, box: Box, excess: Floats, anchor: Floats) -> Box:
    """Take each row's excess from the ends that push it, by the square of what each adds to it.

    An end moves at most half way to the anchor, and takes the other end along if it meets it.
    """
    spans = np.maximum([anchor - box.low, box.high - anchor], 0)
    shares = np.zeros_like(spans)
    for some, slopes in rows.in_batches(np.flatnonzero(excess > 0), box):
        slopes *= np.where(slopes < 0, *spans)
        slopes *= (excess[some] / (np.einsum("ij,ij->i", slopes, slopes) + 1e-12))[:, None]
        shares = np.maximum(shares, [-slopes.min(axis=0), slopes.max(axis=0)])
    below, above = np.minimum(shares, 0.5) * spans
    low, high = box.low + below, box.high - above
    return replace(
        box,
        low=np.where(above > 0, np.minimum(low, high), low),
        high=np.where(below > 0, np.maximum(low, high), high),
    )
