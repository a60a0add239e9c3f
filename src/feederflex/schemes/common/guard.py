"""The guarantee on the network's side: what can be held in a step, and which boxes hold it in AC.

Values are in tolerances (see `Limits`): 0 is the limit, and more than 1 is a violation.
"""

from collections.abc import Callable

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.grid.feeder import Flow
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.relief import Relief
from feederflex.schemes.common.rows import Cuts, Rows
from feederflex.schemes.common.view import FeederView

# What a row at or past its limit may still move, so that a point which homes hardly affect does
# not stop them all.
_GIVE = 0.4
# Cuts aim this far inside what is allowed, so that the AC correction ends in a few passes.
AIM = 0.2
# The part of a linear estimate that is distrusted, between a solved mix and a row's worst one.
_DOUBT = 0.3
_PASSES = 10
_MOST_MIXES = 80
_ROWS_A_PASS = 30
MANY_CONNECTIONS = 300


class Guard:
    """The limits of one step, for connections that may be anywhere in `offer`.

    `anchor` is a dispatch that holds every limit if `preferred` can be moved so that it does.
    Otherwise it passes them by as little as it can, and makes no row worse than `preferred` does.
    Without the guarantee, the linear model stands in for AC throughout.
    """

    def __init__(self, view: FeederView, step: int, offer: Box, preferred: Floats) -> None:
        """`view` is linearised at `preferred`, or near it."""
        self.view, self.step, self.offer = view, step, offer
        self.exact = view.study.scenario.control.guarantee
        self.many = len(offer.shear) > MANY_CONNECTIONS
        """Whether there are too many connections for rows to be added one by one."""
        flow = self.flow(preferred)
        assert flow is not None
        self.rows = Rows(view, flow)
        self.anchor, self.at_anchor = self._relieve(preferred, self.rows.values(flow))
        held = self.rows.by_limit(self.at_anchor)
        ceiling = np.where(held < 1, np.maximum(held, 0.9), np.inf)
        self.allowed = np.clip(held + _GIVE, 0, ceiling)
        """The value that each row may reach."""

    def flow(self, point: Floats) -> Flow | None:
        kva = self.offer.kva(point)
        return self.view.ac(self.step, kva) if self.exact else self.view.linear(kva)

    def linear_values(self, point: Floats) -> Floats:
        return self.at_anchor + self.rows.change(self.offer.kva(point - self.anchor))

    def linear_worst(self, box: Box) -> Floats:
        middle = self.linear_values(box.middle)
        return middle + self.rows.reach(box, self.allowed - middle)

    def worst(self, box: Box) -> Floats | None:
        """Each row's largest AC value over `box`, or None if a mix in it has no AC solution.

        It solves the worst mix of the most doubtful row, until no row is in doubt. Each solution
        also bounds the other rows, by what the linear model says is left to their own worst mixes.
        """
        linear = self.linear_worst(box)
        left = np.maximum(linear - self.at_anchor, 0)
        bound = self.at_anchor + (1 + _DOUBT) * left
        for _ in range(_MOST_MIXES):
            doubt = np.where(bound > self.allowed - AIM, _DOUBT * left, 0)
            row = np.argmax(doubt, keepdims=True)
            if doubt[row] < AIM / 2:
                break
            mix = box.corner(self.rows.slopes(row, box)[0])
            if (flow := self.flow(mix)) is None:
                return None
            rest = np.maximum(linear - self.linear_values(mix), 0)
            rest[row] = 0
            bound = np.where(rest < left, self.rows.values(flow) + (1 + _DOUBT) * rest, bound)
            left = np.minimum(left, rest)
        return bound

    def cuts(self, rows: Ints) -> Cuts:
        """These rows on the linear model alone."""
        room = np.maximum(self.allowed[rows] - AIM - self.at_anchor[rows], 0)
        return Cuts(self.rows.matrix(rows, self.offer, sparse=False), self.anchor, room)

    def safe_box(self, choose: Callable[[Cuts, Box], Box]) -> Box:
        """A box in which every mix holds in AC.

        `choose` returns the box that it likes best, inside the one that it is given, whose worst
        mixes meet the cuts. Rows are added as they are violated, and each is corrected by the error
        that AC shows. If that does not settle, the last box shrinks toward the anchor.
        """
        box = within = self.offer
        worst: Floats | None = self.linear_worst(box)
        rows, bounds = np.zeros(0, int), np.zeros(0)
        for attempt in range(_PASSES):
            if worst is None:
                box = within = box.shrunk(self.anchor, 0.6)
                worst = self.linear_worst(box)
            excess = worst - self.allowed
            excess[rows] = 0
            rows = np.concatenate([rows, self.rows.pick(excess, box, _ROWS_A_PASS)])
            matrix = self.rows.matrix(rows, within, sparse=True)
            seen = Cuts(matrix, self.anchor, worst[rows]).worst(box.low, box.high)
            room = seen + self.allowed[rows] - AIM * max(attempt - 1, 1) - worst[rows]
            if attempt > 2:  # From here on rows only tighten, so that they cannot see-saw.
                old = slice(len(bounds))
                room[old] = np.minimum(room[old], bounds - (matrix @ self.anchor)[old])
            room = np.maximum(room, 0)
            bounds = room + matrix @ self.anchor
            box = choose(Cuts(matrix, self.anchor, room), within)
            self.recentre(box.middle)
            worst = self.worst(box)
            if worst is not None and (worst <= self.allowed).all():
                return box
        return self.shrink(box, worst)

    def recentre(self, point: Floats) -> None:
        """Move the anchor to `point` if that is safe: near the box, the linear model errs least."""
        flow = self.flow(point)
        if flow is not None and ((values := self.rows.values(flow)) <= self.allowed).all():
            self.anchor, self.at_anchor = point, values
            self.allowed = np.where(self.rows.by_limit(values) < -_GIVE, 0, self.allowed)

    def shrink(self, box: Box, worst: Floats | None) -> Box:
        """Toward the anchor, until every mix holds. `worst` is that of `box`."""
        for attempt in range(_PASSES):
            factor = 0.6
            if worst is not None:
                over = worst > self.allowed
                if not over.any():
                    return box
                start = self.at_anchor[over]
                factor = ((self.allowed[over] - start) / (worst[over] - start + 1e-12)).min()
            box = box.shrunk(self.anchor, max(factor, 0) * 0.98 ** (attempt + 1))
            worst = self.worst(box)
        return box.shrunk(self.anchor, 0)

    def _relieve(self, preferred: Floats, before: Floats) -> tuple[Floats, Floats]:
        """The anchor and its rows' values, by linear steps that AC corrects."""
        offer, solver = self.offer, self.view.study.scenario.control.solver
        worst_before = self.rows.by_limit(before)
        if (worst_before <= -_GIVE).all():
            return preferred, before
        movable = 2 * self.rows.reach(offer, np.full_like(before, np.inf)) > _GIVE
        goal, ceiling = -_GIVE - AIM, np.maximum(worst_before, -AIM)
        relief = Relief(self.rows, offer, preferred, np.where(movable, goal, np.inf), ceiling)
        point, values = best = preferred, before
        rows = np.zeros(0, int)
        for _ in range(_PASSES):
            if self.many:
                target = relief.by_descent(point, values)
            else:
                excess = np.where(movable, values - goal - AIM, 0)
                excess[rows] = 0
                rows = np.concatenate([rows, self.rows.pick(excess, offer, _ROWS_A_PASS)])
                if not len(rows):
                    break
                target = relief.by_solver(point, values, rows, solver)
            while (flow := self.flow(target)) is None:
                target = (target + point) / 2
            point, last, values = target, values, self.rows.values(flow)
            fair = (values <= np.maximum(worst_before, 0) + _GIVE).all()
            if fair and self._shortfall(values) < self._shortfall(best[1]):
                best = point, values
            if (values[movable] <= -_GIVE).all() or np.abs(values - last).max() < AIM:
                break
        return best

    def _shortfall(self, values: Floats) -> float:
        return float(np.maximum(values + _GIVE, 0).sum())
