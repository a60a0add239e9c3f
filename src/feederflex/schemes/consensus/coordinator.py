"""The coordinators of some groups: (33) and (34), and the shares within each group.

The ADMM has two blocks. Homes and the society are one, and the groups between them the other. So
one round of each level makes one iteration of an ordinary ADMM, which converges to the optimum.
"""

from dataclasses import replace

import numpy as np

from feederflex.arrays import Floats
from feederflex.messages import Record
from feederflex.schemes.consensus.groups import coordinators, grouping
from feederflex.schemes.consensus.messages import Direction, Profiles, Signal, Sums
from feederflex.schemes.consensus.records import Rows
from feederflex.schemes.consensus.settings import PRICED, Consensus
from feederflex.schemes.consensus.shares import payments, shapley
from feederflex.schemes.consensus.terms import (
    Terms,
    balanced,
    level_terms,
    limit_arrays,
    price_scale,
    relaxed,
    rms,
    urgency,
)
from feederflex.study import Study


class Coordinator:
    """Groups are rows, and none uses another's data. Profiles are those of `homes`."""

    _near: Floats
    """By home, the plan that its group would have."""
    _price: Floats
    _shift: Floats
    _rho: Floats

    def __init__(self, study: Study, number: int = 0) -> None:
        every, roster = grouping(study), study.roster
        self._study, self._settings = study, study.settings(Consensus)
        self._groups = np.array_split(np.arange(len(every.names)), coordinators(study))[number]
        self._names = [every.names[group] for group in self._groups]
        homes = np.flatnonzero(np.isin(every.of_home, self._groups))
        self.homes = [roster.names[home] for home in homes]
        self._row = every.of_home[homes] - self._groups[0]
        self._members = [np.flatnonzero(self._row == row) for row in range(len(self._groups))]
        self._dwellings = roster.dwellings[homes, None]
        self._size = every.dwellings[self._groups, None]
        caps = every.cap_kw[self._groups]
        self._own_terms = level_terms(study, self._settings.group, caps, self._size[:, 0])
        self._changes: list[Floats] = []
        self._rows = Rows()

    def open(self, step: int, profiles: Profiles) -> Sums:
        self._first, self._selfish = step, profiles.p_kw
        self._start()
        none = np.zeros(len(self._groups))
        return self._sums(profiles, none, none)

    def relay(self, direction: Direction) -> Signal:
        self._direction = direction
        if direction.task == "start":
            self._start()
            priced = direction.method == PRICED
            self._terms = (
                Terms(0, 0, np.full_like(self._size, np.inf)) if priced else self._own_terms
            )
        if direction.limits is not None:
            low_kw, high_kw = limit_arrays(direction.limits, self._names, self._price.shape[1])
            self._terms = replace(
                self._terms, low_kw=low_kw / self._size, high_kw=high_kw / self._size
            )
            self._rounds = 0
        if direction.task == "done":
            self._close(direction)
        return Signal(
            task=direction.task,
            method=direction.method,
            members=[[self.homes[home] for home in homes] for homes in self._members],
            price_per_kwh=self._price,
            shift_kw=self._shift,
            rho=self._rho,
        )

    def answer(self, profiles: Profiles) -> Sums:
        """Propose a sum between the homes' plans and the society's aim, and price the gap."""
        self._agreed, direction, rho = profiles.p_kw, self._direction, self._rho[:, None]
        plans = profiles.p_kw / self._dwellings
        eased = relaxed(plans, self._near)
        mean = self._mean(eased)
        wish, weight = rho * mean + self._price, rho
        if direction.aim_kw is not None:
            wish = wish + direction.rho * direction.aim_kw[self._groups] / self._size
            weight = rho + direction.rho
        self._proposed = self._terms.nearest(wish / weight, weight)
        self._shift = self._proposed - mean
        self._price = self._price - rho * self._shift
        before, self._near = self._near, eased + self._shift[self._row]
        primal = rms(self._mean(plans) - self._proposed)
        moved = np.sqrt(self._mean((self._near - before) ** 2).mean(axis=1))
        dual = self._rho * moved / price_scale(self._price)
        self._rounds += 1
        tolerance = self._settings.tolerance_kw
        kept = self._terms.kept(self._mean(plans), self._proposed, tolerance)
        kept &= not direction.over_cap
        self._rho = balanced(self._rho, urgency(primal, kept, tolerance), dual, self._rounds)
        return self._sums(profiles, primal, dual)

    def record(self, step: int) -> Record:
        selfish_kw, agreed_kw = (p[:, step - self._first] for p in (self._selfish, self._agreed))
        groups = np.array(self._names)[self._row]
        self._rows.add(
            "plans", home=self.homes, group=groups, selfish_kw=selfish_kw, agreed_kw=agreed_kw
        )
        return self._rows.record()

    def _start(self) -> None:
        self._near = self._selfish / self._dwellings
        self._proposed = self._mean(self._near)
        self._price = np.zeros_like(self._proposed)
        self._shift = np.zeros_like(self._proposed)
        self._rho = np.full(len(self._groups), self._settings.rho)
        self._rounds = 0

    def _mean(self, per_dwelling: Floats) -> Floats:
        total = np.zeros((len(self._groups), per_dwelling.shape[1]))
        np.add.at(total, self._row, per_dwelling * self._dwellings)
        return total / self._size

    def _sums(self, profiles: Profiles, primal: Floats, dual: Floats) -> Sums:
        return Sums(
            groups=self._names,
            p_kw=self._mean(profiles.p_kw / self._dwellings) * self._size,
            proposed_kw=self._proposed * self._size,
            primal_residual=primal,
            dual_residual=dual,
        )

    def _close(self, direction: Direction) -> None:
        """(59) and (64), over all of the study's days."""
        self._changes.append(self._agreed - self._selfish)
        if direction.shares is None or direction.payments is None:
            return
        changes = np.hstack(self._changes)
        for name, group, homes in zip(self._names, self._groups, self._members, strict=True):
            shares = shapley(changes[homes])
            self._rows.add(
                "shares",
                home=[self.homes[home] for home in homes],
                group=name,
                group_share=direction.shares[group],
                share_in_group=shares,
                payment=payments(shares, direction.payments[group]),
            )
