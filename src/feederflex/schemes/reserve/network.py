"""The network's side of a problem: few linear rows, each corrected by the AC flow of the plan.

Powers are (trajectory, step, site) in complex kVA. Rows' values are in tolerances, as in `Rows`.
"""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Complexes, Floats, Ints
from feederflex.grid.feeder import Flow
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.head import channels
from feederflex.schemes.common.rows import Rows
from feederflex.schemes.common.view import FeederView
from feederflex.schemes.reserve.coupling import Coupling, Goal, with_limits
from feederflex.schemes.reserve.messages import Answer
from feederflex.schemes.reserve.services import Factored, Services

# What a tolerance past a limit costs, in units of the whole feeder's power for a step. So a point
# that all sites together can hardly move does not stop them, and any other one does.
_BROKEN_COST = 3.0
_HELD_COST = 30.0
"""The same for a row that holds before any control, so that it is not given up for the others."""

Places = dict[tuple[int, ...], Ints]
"""Some rows, by trajectory and step."""


@dataclass(frozen=True)
class Seen:
    """What some powers cause. The last axis is the rows, or the head's channels."""

    values: Floats
    head_kw: Floats
    solved: bool = True
    """False if a flow had no AC solution, so that the linear model stood in."""


class Network:
    """The feeder from this step on, linearised about the sites' own plan for this step."""

    def __init__(self, view: FeederView, step: int, own_kva: Complexes) -> None:
        """`own_kva` is (step, site). If it would collapse the feeder, a part of it stands in."""
        study, own_kva = view.study, own_kva.copy()
        own_kva[0] *= next((s for s in (1, 0.75, 0.5, 0.25) if view.ac(step, s * own_kva[0])), 0)
        self.view, self.step, self.own_kva = view, step, own_kva
        self.exact = study.scenario.control.guarantee
        self._per_phase = study.scenario.grid.per_phase
        now = view.linearise(step, own_kva[0])
        self.rows, sites = Rows(view, now), own_kva.shape[1]
        self._box = Box(
            np.zeros(2 * sites), np.tile(study.roster.dwellings * 1.0, 2), np.zeros(sites)
        )
        parts = view.slopes.per_kw, view.slopes.per_kvar
        self.head_slopes = np.hstack([self._head(p)[:, view.column[:sites]] for p in parts])
        flows = [now]
        for ahead, kva in enumerate(own_kva[1:], start=1):
            flows.append(view.ac(step + ahead, kva) or view.linear(kva))
        values = np.array([self.rows.values(flow) for flow in flows])
        head_kw = np.array([self._head(flow) for flow in flows])
        if not self.exact:  # The model's own error at its operating point stays in.
            linear = view.linear(own_kva[0])
            values, head_kw = (
                values + self.rows.values(linear) - values[0],
                (head_kw + self._head(linear) - head_kw[0]),
            )
        self.before = Seen(values, head_kw)
        """By step, with no coordination."""
        load_kw = (
            sum(abs(site.kw) for site in study.feeder.sites) * study.scenario.feeder.load_scale
        )
        self.size_kw = max(load_kw, np.abs(own_kva).sum(axis=1).max(), 1.0)

    def at(self, ahead: int, kva: Complexes) -> Seen:
        """In AC under the guarantee, and otherwise on the linear model."""
        flow = self.view.ac(self.step + ahead, kva) if self.exact else None
        if flow is not None:
            return Seen(self.rows.values(flow), self._head(flow))
        change = kva - self.own_kva[ahead]
        return Seen(
            self.before.values[ahead] + self.rows.change(change),
            self.before.head_kw[ahead] + self.head_slopes @ _flat(change),
            solved=not self.exact,
        )

    def see(self, kva: Complexes, corners: Floats | None = None) -> Seen:
        """Every trajectory in every step. The first ones are `corners`, if they are given."""
        steps = [self.between(ahead, kva[:, ahead], corners) for ahead in range(kva.shape[1])]
        return _stack(steps, axis=1)

    def between(self, ahead: int, kva: Complexes, corners: Floats | None) -> Seen:
        """One step. A corner's values then also cover the AC flow's bulge along its edges.

        The ends of an edge and its middle give a parabola, whose peak lifts both ends.
        """
        seen = _stack([self.at(ahead, point) for point in kva], axis=0)
        if corners is None or not self.exact:
            return seen
        values, head_kw, solved = seen.values.copy(), seen.head_kw.copy(), seen.solved
        for pair in itertools.combinations(range(len(corners)), 2):
            ends = list(pair)
            if np.abs(np.subtract(*corners[ends])).sum() > 1:
                continue
            middle = self.at(ahead, kva[ends].mean(axis=0))
            bulge = np.maximum(middle.values - seen.values[ends].mean(axis=0), 1e-9)
            rise = np.maximum(4 * bulge - np.ptp(seen.values[ends], axis=0), 0) ** 2 / (16 * bulge)
            values[ends] = np.maximum(values[ends], seen.values[ends] + rise)
            # Losses make a phase's power sag between two corners that both give its upper end.
            sag = np.maximum(seen.head_kw[ends].mean(axis=0) - middle.head_kw, 0)
            sagged = seen.head_kw[ends] - sag * corners[ends].prod(axis=0)
            head_kw[ends], solved = np.minimum(head_kw[ends], sagged), solved and middle.solved
        if len(corners) > 2:
            centre = self.at(ahead, kva[: len(corners)].mean(axis=0))
            values[: len(corners)] += np.maximum(centre.values - values[: len(corners)].max(0), 0)
        return Seen(values, head_kw, solved)

    @cached_property
    def services(self) -> Services:
        return Services(self.view, self.rows, self._box)

    def pick(self, excess: Floats, most: int) -> Ints:
        return self.rows.pick(excess, self._box, most)[: 4 * most]

    def slopes(self, rows: Ints) -> sp.csr_array:
        return self.rows.matrix(rows, self._box, sparse=self.exact)

    def _head(self, flow: Flow) -> Floats:
        return np.split(channels(flow.head_kva, self._per_phase), 2)[0]


class Model:
    """The rows in use for each trajectory and step, and the plan at which they are exact."""

    def __init__(self, network: Network, kva: Complexes, seen: Seen, many: bool = False) -> None:
        """With `many`, it takes up the rows of all `Services` at once."""
        self.network, self.kva, self.seen, self.many = network, kva, seen, many
        self.rows = {place: np.zeros(0, int) for place in np.ndindex(kva.shape[:2])}
        self._offsets: dict[Hashable, float] = {}

    @property
    def count(self) -> int:
        return sum(len(rows) for rows in self.rows.values())

    def add(self, excess: Floats, most: int) -> int:
        """Take up rows with positive `excess`, and say how many."""
        before = self.count
        for place, rows in self.rows.items():
            left = excess[place].copy()
            left[rows] = 0
            if self.many and (left > 0).any():
                services = self.network.services
                rows = np.concatenate([rows, services.pick(excess[place], rows)])
                left[services.local] = 0
            if (left > 0).any():
                rows = np.concatenate([rows, self.network.pick(left, most)])
            self.rows[place] = rows
        return self.count - before

    def move(self, answer: Answer, corners: Floats | None = None) -> None:
        """Make it exact at the sites' new plan. `corners` is as for `Network.see`."""
        self.kva = answer.kva(self.kva.shape[1])
        self.seen = self.network.see(self.kva, corners)

    def near(self, allowed: Floats, within: float, most: int | None = None) -> Places:
        """The rows in use that are `within` some tolerances of `allowed`, worst first."""
        found = {}
        for place, rows in self.rows.items():
            excess = (self.seen.values[place] - allowed[place[1]])[rows]
            order = np.argsort(-excess, kind="stable")
            found[place] = rows[order[excess[order] > -within]][:most]
        return found

    def coupling(
        self, goal: Goal, room: Floats, cautious: bool = False, most_cost: float = np.inf
    ) -> Coupling:
        """`room` is each row's bound by step. If `cautious`, no row's correction is taken back.

        Holding a row is worth at most `most_cost` for each kW at the site that moves it most.
        """
        network, sites = self.network, self.kva.shape[2]
        head = sp.csr_array(network.head_slopes)
        parts = [self._at(place, head) for place in self.rows]
        values = [self.seen.head_kw[place] for place in self.rows]
        heads = len(parts) * head.shape[0]
        keys: list[Hashable] = list(range(heads))
        bounds: list[Floats] = [np.zeros(0)]
        broken = [np.zeros(0, bool)]
        weights, shared = [sp.csr_array((heads, 0))], [sp.csr_array((0, 2 * self.kva.size))]
        used = np.unique(np.concatenate(list(self.rows.values())))
        slopes = self._slopes(used)
        for place, rows in self.rows.items():
            if len(rows):
                among = np.searchsorted(used, rows)
                needed = np.unique(slopes.weights[among].indices)
                parts.append(self._at(place, slopes.own[among]))
                weights.append(slopes.weights[among][:, needed])
                shared.append(self._at(place, slopes.shared[needed]))
                values.append(self.seen.values[place][rows])
                keys += [(*place, row) for row in rows]
                bounds.append(room[place[1]][rows])
                broken.append(network.before.values[place[1]][rows] > 0)
        whole = Factored(
            sp.vstack(parts, format="csr"),
            sp.block_diag(weights, format="csr"),
            sp.vstack(shared, format="csr"),
        )
        power = np.stack([self.kva.real, self.kva.imag], axis=1).ravel()
        matrix, offset = whole.own, np.concatenate(values) - whole @ power
        if cautious:
            last = [self._offsets.get(key, -np.inf) for key in keys[heads:]]
            offset[heads:] = np.maximum(offset[heads:], last)
        self._offsets = dict(zip(keys, offset, strict=True))
        # A row is given in kW at the site that moves it most, as the head is.
        scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 0.1 / network.size_kw)
        scale[:heads] = 1
        penalty = network.size_kw * np.where(np.concatenate(broken), _BROKEN_COST, _HELD_COST)
        penalty = np.minimum(penalty / scale[heads:], most_cost)
        goal = with_limits(goal, np.concatenate(bounds) * scale[heads:], penalty)
        scaled = sp.diags_array(scale)
        thin = (scaled @ whole.weights, whole.shared) if whole.shared.shape[0] else None
        return Coupling(scaled @ matrix, offset * scale, goal, sites, keys, scale[heads:], thin)

    def _slopes(self, rows: Ints) -> Factored:
        if self.many and len(rows):
            return self.network.services.factored(rows)
        nothing = sp.csr_array((0, 2 * self.kva.shape[2]))
        own = self.network.slopes(rows) if len(rows) else nothing
        return Factored(own, sp.csr_array((len(rows), 0)), nothing)

    def _at(self, place: tuple[int, ...], block: Any) -> sp.csr_array:
        """Rows on the powers of one trajectory and step, as rows on all powers."""
        (trajectory, step), (_, steps, sites) = place, self.kva.shape
        kind, site = np.divmod(block.indices.astype(np.int64), sites)
        columns = ((2 * trajectory + kind) * steps + step) * sites + site
        shape = (block.shape[0], 2 * self.kva.size)
        return sp.csr_array((block.data, columns, block.indptr), shape=shape)


def _flat(kva: Complexes) -> Floats:
    return np.concatenate([kva.real, kva.imag])


def _stack(parts: list[Seen], axis: int) -> Seen:
    return Seen(
        np.stack([part.values for part in parts], axis),
        np.stack([part.head_kw for part in parts], axis),
        all(part.solved for part in parts),
    )
