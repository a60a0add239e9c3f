"""A community's two problems: make bands safe for the network (10), and meet a request (11).

Vectors are the coordinates of a `Box`. Variables are for one dwelling, and costs are for the
community's mean dwelling, which keeps the problems well scaled at any size.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from feederflex.arrays import Floats
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.rows import Cuts
from feederflex.schemes.envelope.band_solver import Bands, solve_bands
from feederflex.schemes.envelope.settings import AggregatorWeights
from feederflex.solving import Program

# A home's marginal reward falls by this much from no band to its whole offer. That spreads the
# narrowing over homes, where a linear reward would take all of it from a few.
_FAIRNESS = 0.8
_MISS_COST = 1000.0
_LEAST_WIDTH = 1e-3
_ENDS = ("low", "nominal", "high")


@dataclass(frozen=True)
class Community:
    dwellings: Floats
    """For each coordinate."""
    head: Floats
    """(channel, coordinate): the linear model that takes the place of (9)."""
    steers: Floats
    """`head`, where the coordinate is one of the channel's own, and 0 elsewhere."""
    weights: AggregatorWeights
    guarantee: bool

    @property
    def size(self) -> float:
        return float(self.dwellings.sum() / 2)

    def by_coordinate(self, p: float, q: float) -> Floats:
        return np.repeat([p, q], len(self.dwellings) // 2) * self.dwellings / self.size

    def by_channel(self, p: float, q: float) -> Floats:
        return np.repeat([p, q], len(self.head) // 2)

    def rewards(self, offer: Box) -> tuple[Floats, Floats]:
        """For each coordinate's width, and for the root of each channel's narrowest band.

        The root has the paper's slope at the whole offer, and a steeper one below it, so that the
        channel with the lower weight is not left with no band at all.
        """
        weights, whole = self.weights, self.steers @ offer.width / self.size
        return (
            weights.width * self.by_coordinate(weights.flex_p, weights.flex_q),
            2 * self.by_channel(weights.flex_p, weights.flex_q) * np.sqrt(whole),
        )

    def regret(self, moved: Any) -> Any:
        """For moving each dwelling from its preference, as a vector to be squared."""
        return cp.multiply(
            self.by_coordinate(self.weights.home_p, self.weights.home_q) ** 0.5, moved
        )


@dataclass(frozen=True)
class Step:
    offer: Box
    preferred: Floats
    cuts: Cuts
    schedule_gap: Floats
    """By channel, the advance schedule less the head power at `preferred`."""


def grant_program(community: Community, steps: Sequence[Step], widest: Floats) -> Program:
    """Problem (10) over `steps`. `widest` is each channel's narrowest band in the other steps."""
    weights, each, size = community.weights, community.dwellings, community.size
    narrowest = cp.Variable(len(widest))
    constraints = {"other_steps": narrowest <= widest / size}
    outputs = {"narrowest": narrowest}
    width_reward, root_reward = community.rewards(steps[0].offer)
    reward, squares = root_reward @ cp.sqrt(narrowest + _LEAST_WIDTH), []
    for number, step in enumerate(steps):
        low, nominal, high = (cp.Variable(len(each)) for _ in range(3))
        offer, cuts, moved = step.offer, step.cuts, nominal - step.preferred / each
        rows = {
            "offer_low": low >= offer.low / each,  # (10g)
            "offer_high": high <= offer.high / each,  # (10f)
            "above_low": nominal >= low,  # (10e), (10k)
            "below_high": nominal <= high,
            "narrowest": narrowest <= (community.steers * each / size) @ (high - low),
        }
        ends = [cp.multiply(each, end) for end in (low, high, nominal)]
        if len(cuts) and community.guarantee:
            rows["worst_mix"] = cuts.worst(*ends[:2]) <= cuts.room
        elif len(cuts):  # (10h) to (10j)
            for name, end in zip(("low", "high", "nominal"), ends, strict=True):
                rows[f"limits_{name}"] = cuts.matrix @ (end - cuts.anchor) <= cuts.room
        off_schedule = (community.head * each / size) @ moved - step.schedule_gap / size
        offered = np.maximum(offer.width / each, _LEAST_WIDTH)
        reward += width_reward @ (high - low)
        squares += [
            community.regret(moved),
            cp.multiply(
                community.by_channel(weights.schedule_p, weights.schedule_q) ** 0.5, off_schedule
            ),
            cp.multiply((_FAIRNESS / 2 * width_reward / offered) ** 0.5, high - low),
        ]
        constraints |= {f"{name}[{number}]": row for name, row in rows.items()}
        outputs |= {f"low[{number}]": low, f"high[{number}]": high, f"nominal[{number}]": nominal}
    return Program(cp.sum_squares(cp.hstack(squares)) - reward, constraints, outputs)


def grant_by_arrays(
    community: Community, steps: Sequence[Step], widest: Floats
) -> dict[str, Floats] | None:
    """The answer of `grant_program`, by `solve_bands`, or None if that does not converge."""
    weights, each, size = community.weights, community.dwellings, community.size
    width_reward, root_reward = community.rewards(steps[0].offer)
    root_schedule = community.by_channel(weights.schedule_p, weights.schedule_q) ** 0.5 / size
    parts: dict[str, list[Any]] = defaultdict(list)
    for step in steps:
        offer, cuts, matrix = step.offer, step.cuts, step.cuts.matrix.toarray()
        own, moved = offer.width / each, offer.low - step.preferred
        slopes, room = matrix * offer.width, cuts.room - matrix @ (offer.low - cuts.anchor) + 1e-5
        steers, none = community.steers * offer.width / size, np.zeros_like(slopes)
        if community.guarantee:
            rows = np.stack([np.minimum(slopes, 0), none, np.maximum(slopes, 0)])
        else:
            rows, room = np.kron(np.eye(3)[:, :, None], slopes), np.tile(room, 3)
        found = {
            "regret": community.by_coordinate(weights.home_p, weights.home_q) * own**2,
            "preferred": -moved / np.maximum(offer.width, 1e-12),
            "spread": _FAIRNESS / 2 * width_reward / np.maximum(own, _LEAST_WIDTH) * own**2,
            "reward": width_reward * own,
            "schedule": root_schedule[:, None] * community.head * offer.width,
            "target": root_schedule * (step.schedule_gap - community.head @ moved),
            "rows": np.hstack([np.stack([steers, 0 * steers, -steers]), rows]),
            "extra_rows": np.eye(len(steers) + len(room), len(steers)),
            "room": np.concatenate([np.full(len(steers), _LEAST_WIDTH), room]),
        }
        for name, value in found.items():
            parts[name].append(value)
    joined = {
        name: block_diag(*values) if name in ("schedule", "rows") else np.concatenate(values)
        for name, values in parts.items()
    }
    bands = Bands(root_reward=root_reward, most=widest / size + _LEAST_WIDTH, **joined)
    if (solved := solve_bands(bands)) is None:
        return None
    answer = {"narrowest": solved[1] - _LEAST_WIDTH, "cost": np.asarray(bands.cost(*solved))}
    for number, shares in enumerate(np.split(solved[0], len(steps), axis=1)):
        ends = (steps[number].offer.low + shares * steps[number].offer.width) / each
        answer |= {f"{n}[{number}]": e for n, e in zip(_ENDS, ends, strict=True)}
    return answer


def dispatch_program(
    community: Community, bands: Box, preferred: Floats, target: Floats, cuts: Cuts
) -> Program:
    """Problem (11), inside the bands. `target` is for `head @ point`: NaN is no request."""
    each, size = community.dwellings, community.size
    point, asked = cp.Variable(len(each)), ~np.isnan(target)
    constraints = {"band_low": point >= bands.low / each, "band_high": point <= bands.high / each}
    # The root of (11a) has the same minimiser, and a slope that the penalty always outweighs.
    cost = cp.norm(community.regret(point - preferred / each))
    penalty = (_MISS_COST * max(community.weights.home_p, community.weights.home_q)) ** 0.5
    if asked.any():  # (11c), (11d). If they cannot both be met, real power comes first.
        miss = (community.head[asked] * each / size) @ point - target[asked] / size
        cost += penalty * community.by_channel(3, 1)[asked] @ cp.abs(miss)
    if len(cuts):
        over = cuts.matrix @ (cp.multiply(each, point) - cuts.anchor) - cuts.room
        cost += penalty * cp.sum(cp.pos(over))
    return Program(cost, constraints, {"point": point})
