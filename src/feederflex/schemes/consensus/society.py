"""The society's coordinator: (49) and (50), its side of the AC check, and the groups' shares."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederflex.arrays import Floats, step_means
from feederflex.errors import FeederflexError
from feederflex.messages import Record
from feederflex.schemes.consensus.groups import grouping
from feederflex.schemes.consensus.messages import (
    Bounds,
    Direction,
    Limit,
    Query,
    Review,
    Sums,
    Task,
)
from feederflex.schemes.consensus.records import Rows, unmet_words
from feederflex.schemes.consensus.settings import (
    AGREED,
    INDEPENDENT,
    PRICED,
    SELFISH,
    Consensus,
    day_steps,
    wanted,
)
from feederflex.schemes.consensus.shares import day_gain, payments, shapley
from feederflex.schemes.consensus.terms import (
    Terms,
    balanced,
    level_terms,
    price_scale,
    relaxed,
    rms,
    urgency,
)
from feederflex.study import Study

log = logging.getLogger(__name__)
_AC_CHECKS = 12
_MOST_NOTES = 5
# The dual residual is relative to the price, and may be this many times the primal one in kW.
_DUAL_TOLERANCE = 5.0


@dataclass(frozen=True)
class Contacts:
    """The society's whole contact with the groups and its checker."""

    tell: Callable[[Direction | Query], None]
    sums: Callable[[], Sequence[Sums]]
    review: Callable[[], Review]


@dataclass(frozen=True)
class _Plan:
    sums_kw: Floats
    ac: Review
    price_per_kwh: Floats


def society_terms(study: Study) -> Terms:
    level = study.settings(Consensus).society
    cap_kw, size = np.array([level.cap_kw or np.inf]), np.array([study.roster.dwellings.sum()])
    return level_terms(study, level, cap_kw, size)


class Society:
    def __init__(self, study: Study, contacts: Contacts) -> None:
        self._study, self._settings, self._link = study, study.settings(Consensus), contacts
        self._groups = grouping(study)
        self._size, self._hours = self._groups.dwellings[:, None], study.scenario.time.step_hours
        self._terms = society_terms(study)
        self._group_terms = level_terms(
            study, self._settings.group, self._groups.cap_kw, self._groups.dwellings
        )
        self._changes: list[Floats] = []
        self._gain = 0.0
        self._rows = Rows()

    def negotiate(self, step: int) -> None:
        """Agree on the plan for the day that starts now, after any methods to compare."""
        steps, length = day_steps(self._study, step), self._study.scenario.time.step_minutes
        minutes = self._study.timeline.price_per_kwh[step * length : (step + steps) * length]
        self._first, self._tariff, self._round = step, step_means(minutes, length), 0
        self._limits: dict[str, Limit] = {}
        self._notes: list[str] = []
        selfish = self._hear().p_kw
        self._link.tell(Query(task="review"))
        self.plans = {SELFISH: _Plan(selfish, self._link.review(), self._tariff)}
        self._rows.add("days", method=SELFISH, rounds=0, shared_cost=self._shared_cost(selfish))
        compared = (PRICED, INDEPENDENT) if wanted(self._study, self._settings.compare) else ()
        for method in (*compared, AGREED):
            self._agree(method)
        self._changes.append(self.plans[AGREED].sums_kw - selfish)
        done = Direction(task="done", method=AGREED)
        if step + steps == self._study.scenario.time.steps:  # (58) and (63), over all days.
            done.shares = shapley(np.hstack(self._changes))
            done.payments = payments(done.shares, self._gain)
        self._link.tell(done)
        self._link.tell(Query(task="done", notes=self._notes[:_MOST_NOTES]))

    def bounds(self) -> Bounds:
        return Bounds(limits=self._limits)

    def record(self, step: int) -> Record:
        ahead = step - self._first
        for method, plan in self.plans.items():
            sums_kw = plan.sums_kw[:, ahead]
            names, loading = self._groups.names, [row[ahead] for row in plan.ac.loading]
            self._rows.add("groups", method=method, group=names, p_kw=sums_kw, loading=loading)
            self._rows.add(
                "methods",
                method=method,
                p_kw=sums_kw.sum(),
                head_kw=plan.ac.head_kw[ahead],
                limits_broken=plan.ac.limits_broken[ahead],
                price_per_kwh=plan.price_per_kwh[ahead],
            )
        return self._rows.record()

    def _agree(self, method: str) -> None:
        began, selfish = time.perf_counter(), self.plans[SELFISH].sums_kw
        terms = {PRICED: self._price_terms(), INDEPENDENT: None, AGREED: self._terms}[method]
        self._proposed, self._price = selfish / self._size, np.zeros_like(selfish)
        self._rho, self._rounds = self._settings.rho, 0
        exact = method == AGREED and self._study.scenario.control.guarantee
        for check in range(1, _AC_CHECKS + 1):
            sums, converged = self._converge(method, terms, "start" if check == 1 else "round")
            self._link.tell(Direction(task="check", method=method))
            more = exact and check < _AC_CHECKS and self._rounds < self._settings.max_rounds
            self._link.tell(Query(task="tighten" if more else "review"))
            if (review := self._link.review()).limits is None:
                break
            self._limits = review.limits
        if not converged:
            log.warning(
                "the %s plan of step %d had not converged after %d rounds;"
                " raise consensus.max_rounds",
                *(method, self._first, self._rounds),
            )
        total_kw, price, gain = sums.p_kw.sum(axis=0), self._tariff, None
        if method == PRICED and terms:
            price = price + terms.price + 2 * terms.energy * total_kw / self._size.sum()
        if method == AGREED:
            value = self._settings.peak_value_per_kw
            gain = day_gain(selfish.sum(axis=0), total_kw, self._tariff * self._hours, value)
            self._gain += gain
        if exact and converged:
            self._announce_caps(sums.p_kw)
        self.plans[method] = _Plan(sums.p_kw, review, price)
        self._rows.add(
            "days",
            method=method,
            rounds=self._rounds,
            converged=converged,
            ac_checks=check,
            shared_cost=self._shared_cost(sums.p_kw),
            gain=gain,
            seconds=time.perf_counter() - began,
        )

    def _converge(self, method: str, terms: Terms | None, task: Task) -> tuple[Sums, bool]:
        """Rounds until the residuals are small. With no terms, the groups act alone."""
        limits = self._limits if task == "round" else None
        weights, tolerance = self._size[:, 0] / self._size.sum(), self._settings.tolerance_kw
        kept = True
        while True:
            direction = Direction(task=task, method=method, limits=limits, over_cap=not kept)
            if terms:
                wish = self._proposed + self._price / self._rho
                mean = (weights @ wish)[None]
                target = terms.nearest(mean, np.array([[self._rho]]))
                asked = wish + target - mean
                eased = relaxed(asked, self._proposed)
                direction.aim_kw = (eased - self._price / self._rho) * self._size
                direction.rho = self._rho
            self._link.tell(direction)
            task, limits, sums = "round", None, self._hear()
            before, self._proposed = self._proposed, sums.proposed_kw / self._size
            self._round, self._rounds = self._round + 1, self._rounds + 1
            primal, dual = weights @ sums.primal_residual**2, weights @ sums.dual_residual**2
            held = all(self._group_terms.kept(sums.p_kw / self._size, self._proposed, tolerance))
            if terms:
                self._price = self._price + self._rho * (self._proposed - eased)
                own_primal = np.sqrt(weights @ rms(self._proposed - asked) ** 2)
                moved = np.sqrt(weights @ rms(self._proposed - before) ** 2)
                own_dual = self._rho * moved / price_scale(weights @ self._price)
                mean = sums.p_kw.sum(axis=0, keepdims=True) / self._size.sum()
                kept = bool(terms.kept(mean, target, tolerance)[0])
                urged = urgency(own_primal, np.array(kept), tolerance)
                self._rho = float(balanced(np.array(self._rho), urged, own_dual, self._rounds))
                primal, dual = primal + own_primal**2, dual + own_dual**2
                held = method == PRICED or (held and kept)
            residuals = {"primal_residual": primal**0.5, "dual_residual": dual**0.5}
            self._rows.add("rounds", round=self._round, method=method, **residuals)
            small = max(primal**0.5, dual**0.5 / _DUAL_TOLERANCE) < tolerance
            if (small and held) or self._rounds >= self._settings.max_rounds:
                return sums, bool(small and held)

    def _hear(self) -> Sums:
        parts = self._link.sums()
        if tuple(name for part in parts for name in part.groups) != self._groups.names:
            raise FeederflexError("the coordinators' sums are not for the study's groups, in order")
        keys = ("p_kw", "proposed_kw", "primal_residual", "dual_residual")
        joined = {key: np.concatenate([getattr(part, key) for part in parts]) for key in keys}
        return parts[0].model_copy(update=joined)

    def _price_terms(self) -> Terms:
        """The price rises with the society's power, and is the tariff at its selfish mean.

        For a flat tariff that is the paper's price in proportion to power. Homes that take it as
        given are at rest where they minimise their costs plus its integral.
        """
        selfish = self.plans[SELFISH].sums_kw.sum(axis=0) / self._size.sum()
        slope = np.abs(self._tariff).mean() / max(np.abs(selfish).mean(), 1e-3)
        free = Terms(slope / 2, slope / 2, np.full((1, 1), np.inf))
        return replace(free, price=-slope * selfish.mean())

    def _shared_cost(self, sums_kw: Floats) -> float:
        size = self._size.sum()
        groups = self._size[:, 0] @ self._group_terms.cost(sums_kw / self._size)
        society = size * self._terms.cost(sums_kw.sum(axis=0, keepdims=True) / size)[0]
        return float((groups + society) * self._hours)

    def _announce_caps(self, sums_kw: Floats) -> None:
        society = ("society", "society", self._settings.society.cap_kw, sums_kw.sum(axis=0))
        groups = zip(self._groups.names, self._groups.cap_kw, sums_kw, strict=True)
        for level, name, cap_kw, p_kw in (society, *(("group", *group) for group in groups)):
            if cap_kw is not None and (peak_kw := np.abs(p_kw).max()) > cap_kw:
                tightest_kw = self._rows.unmet_cap(level, name, cap_kw, peak_kw)
                self._notes.append(unmet_words(level, name, cap_kw, tightest_kw))
