"""One community's aggregator: it poses (10) and (11), and checks the answers against the feeder.

With several communities, each hears every offer and runs the same checks on its own copy of the
feeder. Each optimises its own homes alone, within its share of every row's room, and they pool
their proposals before each check. So their bands are safe together.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.grid.feeder import Flow
from feederflex.messages import HomeRecord, Positions, Prediction
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.crowd import safe_box_for_many
from feederflex.schemes.common.guard import Guard
from feederflex.schemes.common.head import Head
from feederflex.schemes.common.rows import Cuts
from feederflex.schemes.common.view import FeederView
from feederflex.schemes.envelope.community_problems import (
    Community,
    Step,
    dispatch_program,
    grant_by_arrays,
    grant_program,
)
from feederflex.schemes.envelope.messages import (
    Dispatch,
    Interval,
    Offer,
    Preference,
    Proposal,
    Request,
    Schedule,
)
from feederflex.schemes.envelope.settings import Envelope, communities
from feederflex.solving import Program, solve
from feederflex.study import Study

log = logging.getLogger(__name__)

_PASSES = 10
_SHARINGS = 4
"""How often communities share out the room that they have left unused."""
_LATER_STEPS = 2
_ROWS_A_LATER_STEP = 6
_TRACKING = 2e-4
"""(11) is corrected until AC meets the request within this share of the band."""


class Aggregator:
    """Call `prefer`, `grant` and `dispatch` in that order in each step."""

    def __init__(
        self, study: Study, number: int = 0, pool: Callable[[Proposal], Proposal] = lambda own: own
    ) -> None:
        """`pool` takes this community's proposal, and returns that of all homes."""
        self.study, self.view, self._pool = study, FeederView(study), pool
        self.homes, self._control = communities(study)[number], study.scenario.control
        self._names = [study.roster.names[home] for home in self.homes]
        self._everyone = [np.concatenate([h, len(study.roster) + h]) for h in communities(study)]
        self._number, self._own = number, self._everyone[number]

    def prefer(self, step: int, offer: Offer, positions: Positions) -> Preference:
        """Linearise, and say what the head would draw at the homes' preference."""
        self.view.update(positions)
        self._step, self.offers, self.preferred = step, [], []
        for ahead in range(offer.p_min_kw.shape[1]):
            low = np.concatenate([offer.p_min_kw[:, ahead], offer.q_min_kvar[:, ahead]])
            high = np.concatenate([offer.p_max_kw[:, ahead], offer.q_max_kvar[:, ahead]])
            self.offers.append(Box(low, np.maximum(low, high), offer.kvar_per_kw[:, ahead]))
            wish = offer.p_nominal_kw[:, ahead] + 1j * offer.q_nominal_kvar[:, ahead]
            self.preferred.append(self.offers[-1].point(wish))
        self._later = []
        for ahead in range(1, len(self.offers)):
            flow = self.view.ac(step + ahead, self.offers[ahead].kva(self.preferred[ahead]))
            if flow is None:  # With today's taps it has no solution, so the horizon ends here.
                break
            self._later.append(flow)
        now = self._linearise(step)
        self.guard = Guard(self.view, step, self.offers[0], self.preferred[0])
        self.head = Head(self.view, self.offers[0])
        self._community = Community(
            dwellings=np.tile(self.study.roster.dwellings, 2)[self._own] * 1.0,
            head=self.head.slopes[:, self._own],
            steers=np.abs(self.head.slopes * self.head.owns)[:, self._own],
            weights=self.study.settings(Envelope).aggregator,
            guarantee=self._control.guarantee,
        )
        self._head_preferred = np.array([self.head.of(flow) for flow in (now, *self._later)])
        return Preference(head=self._head_preferred)

    def grant(self, schedule: Schedule) -> Interval:
        """Problem (10). Only this step's bands are granted, so only they are corrected in AC."""
        modelled = self._head_preferred.copy()
        modelled[0] = self.head.of(self.view.linear(self.offers[0].kva(self.preferred[0])))
        self._gaps = (schedule.head - modelled) * (
            self._community.size / self.study.roster.dwellings.sum()
        )
        widest = self._widest_later()

        def choose(cuts: Cuts, within: Box) -> Box:
            box, shared = None, len(self._everyone) > 1 and self._control.guarantee
            for _ in range(_SHARINGS if shared and len(cuts) else 1):
                step = self._own_step(0, within, cuts, box)
                found = self._solve_grant([step], widest, "the grant (10)")
                ends = [found[f"{name}[0]"] for name in ("low", "high", "nominal")]
                low, high, self.nominal = (within.clip(end) for end in self._pooled(ends))
                box = replace(within, low=np.minimum(low, high), high=high)
            assert box is not None
            return box

        if self._control.guarantee:
            safe_box = safe_box_for_many if self.guard.many else Guard.safe_box
            self.bands = safe_box(self.guard, choose)
            low, high = self.head.interval(self.bands, self.guard.flow)
        else:
            self.bands = self._hold_linear(choose, lambda box: [box.low, box.high, self.nominal])
            low, high = self._head_at(self.bands.low), self._head_at(self.bands.high)
        self.nominal = self.bands.clip(self.nominal)
        return Interval(low=low, nominal=self._head_at(self.nominal), high=high)

    def dispatch(self, request: Request) -> Dispatch:
        """Problem (11). Its target is corrected until the head meets the request."""
        bands, own, community = self.bands, self._own, self._community
        spans = np.abs(self.head.slopes * self.head.owns) @ bands.width
        share = community.steers @ bands.width[own] / np.maximum(spans, 1e-9)
        self.point = bands.middle
        miss = request.head - self._head_at(self.point)

        def choose(cuts: Cuts, within: Box) -> Box:
            step = self._own_step(0, bands, cuts)
            program = dispatch_program(community, step.offer, step.preferred, target, step.cuts)
            (point,) = self._pooled([self._solve(program, "the dispatch (11)")["point"]])
            self.point = bands.clip(point)
            return bands

        for _ in range(_PASSES):
            target = community.head @ self.point[own] + share * miss
            if self._control.guarantee:
                choose(self.guard.cuts(np.zeros(0, int)), bands)
            else:
                self._hold_linear(choose, lambda box: [self.point])
            before, miss = miss, request.head - self._head_at(self.point)
            if not (np.minimum(np.abs(miss), np.abs(miss - before)) > _TRACKING * spans).any():
                break
        kva = bands.kva(self.point)[self.homes]
        return Dispatch(homes=self._names, p_kw=kva.real, q_kvar=kva.imag)

    def prediction(self) -> Prediction:
        return self.view.prediction(self._step, self.bands.kva(self.point))

    def record(self) -> HomeRecord:
        columns = {"p_preferred_kw": self.preferred[0], "p_nominal_kw": self.nominal}
        for kind, box in (("", self.bands), ("offer_", self.offers[0])):
            q_min, q_max = box.kvar_range()
            columns |= {f"p_{kind}min_kw": box.low, f"p_{kind}max_kw": box.high}
            columns |= {f"q_{kind}min_kvar": q_min, f"q_{kind}max_kvar": q_max}
        return HomeRecord(homes=self._names, columns={k: v[self.homes] for k, v in columns.items()})

    def _linearise(self, step: int) -> Flow:
        """About the middle of the offers, which is nearest to every dispatch.

        Returns the flow at the preference. One that collapses the feeder is first moved toward
        the homes' least demand.
        """
        view, offer = self.view, self.offers[0]
        for share in (0, 0.25, 0.5, 0.75, 1):
            point = self.preferred[0] + share * (offer.low - self.preferred[0])
            if (flow := view.ac(step, offer.kva(point))) is not None:
                break
        self.preferred[0] = point
        middle = offer.kva(offer.middle)
        about = view.linearise(step, middle if flow and view.ac(step, middle) else offer.kva(point))
        return flow or about

    def _widest_later(self) -> Floats:
        """Solve (10) over the later steps, for each channel's narrowest band.

        They bear on this step through that width alone. So each is screened by the width that
        shrinking all homes alike would leave, and only the narrowest few go to the solver.
        """
        rows, community = self.guard.rows, self._community
        offers = self.offers[: 1 + len(self._later)]
        offered = np.array([community.steers @ offer.width[self._own] for offer in offers])
        widest, narrow = offered.min(axis=0), []
        for ahead, flow in enumerate(self._later, start=1):
            offer, values = offers[ahead], rows.values(flow)
            room = np.maximum(rows.by_limit(values), 0) - values
            shift = rows.change(offer.kva(offer.middle - self.preferred[ahead]))
            need = shift + rows.reach(offer, np.full_like(room, np.inf))
            kept = np.min(room[need > room] / need[need > room], initial=1)
            if (ratio := np.min(kept * offered[ahead] / np.maximum(widest, 1e-9))) < 1 - 1e-6:
                narrow.append((ratio, ahead, need, room))
        steps = []
        for _, ahead, need, room in sorted(narrow, key=lambda item: item[:2])[:_LATER_STEPS]:
            picked = rows.pick(need - room, offers[ahead], _ROWS_A_LATER_STEP)
            matrix = rows.matrix(picked, offers[ahead], sparse=True)
            cuts = Cuts(matrix, self.preferred[ahead], room[picked])
            steps.append(self._own_step(ahead, offers[ahead], cuts))
        if not any(len(step.cuts) for step in steps):
            return widest
        found = self._solve_grant(steps, widest, "the grant (10), looking ahead")
        return np.maximum(found["narrowest"], 0) * community.size

    def _own_step(self, ahead: int, box: Box, cuts: Cuts, taken: Box | None = None) -> Step:
        """This community's part. It has what `taken` uses of each row, and a share of the rest."""
        rows = [Cuts(cuts.matrix[:, own], cuts.anchor[own], cuts.room) for own in self._everyone]

        def use(box: Box) -> Floats:
            pairs = zip(rows, self._everyone, strict=True)
            return np.array([part.worst(box.low[own], box.high[own]) for part, own in pairs])

        used = np.zeros((len(rows), len(cuts))) if taken is None else use(taken)
        shares = used + _shares(np.maximum(cuts.room - used.sum(axis=0), 0), use(box) - used)
        offer = Box(box.low[self._own], box.high[self._own], box.shear[self.homes])
        mine = replace(rows[self._number], room=shares[self._number])
        return Step(offer, self.preferred[ahead][self._own], mine, self._gaps[ahead])

    def _hold_linear(
        self, choose: Callable[[Cuts, Box], Box], points: Callable[[Box], list[Floats]]
    ) -> Box:
        """The paper's way: hold the linear model at a few points, adding rows as they break."""
        guard = self.guard
        rows: Ints = np.zeros(0, int)
        for _ in range(3 * _PASSES):
            box = choose(guard.cuts(rows), guard.offer)
            excess = np.max([guard.linear_values(at) for at in points(box)], axis=0) - guard.allowed
            excess[rows] = 0
            if not len(new := guard.rows.pick(excess, guard.offer, 30)):
                break
            rows = np.concatenate([rows, new])
        return box

    def _pooled(self, per_dwelling: list[Floats]) -> list[Floats]:
        """Every home's coordinates, from this community's own."""
        own = np.array(per_dwelling) * self._community.dwellings
        proposal = Proposal(homes=self._names, values=own.reshape(-1, len(self.homes)).T)
        return list(self._pool(proposal).values.T.reshape(len(own), -1))

    def _head_at(self, point: Floats) -> Floats:
        return self.head.of(self.guard.flow(point) or self.view.linear(self.guard.offer.kva(point)))

    def _solve_grant(self, steps: list[Step], widest: Floats, what: str) -> dict[str, Floats]:
        if self.study.settings(Envelope).grant_method == "arrays":
            if found := grant_by_arrays(self._community, steps, widest):
                return found
            log.warning("%s: the array method did not converge; trying cvxpy", what)
        return self._solve(grant_program(self._community, steps, widest), what)

    def _solve(self, program: Program, what: str) -> dict[str, Floats]:
        return solve(program, self._control.solver, what)


def _shares(room: Floats, needs: Floats) -> Floats:
    """(community, row). Equal shares, with what one does not need left to the others."""
    needs = np.maximum(needs, 0)
    ordered, count = np.sort(needs, axis=0), len(needs)
    levels = (room - ordered.cumsum(axis=0) + ordered) / np.arange(count, 0, -1)[:, None]
    shares = np.minimum(needs, levels.max(axis=0))
    return shares + np.maximum(room - shares.sum(axis=0), 0) / count
