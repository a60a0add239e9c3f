"""The society's checker: a plan in AC, and the limits on groups' sums that follow from it.

An AC flow needs the power at each connection, which a group's sum does not give. So the check is
a party of its own, outside the rounds, and tells the society nothing finer than a group.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Complexes, Floats, Ints
from feederflex.grid.feeder import Flow
from feederflex.grid.limits import OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE_PU
from feederflex.grid.linear import MODELS
from feederflex.messages import Positions, Prediction
from feederflex.schemes.common.view import FeederView
from feederflex.schemes.consensus.groups import grouping
from feederflex.schemes.consensus.messages import Draws, Limit, Query, Review
from feederflex.schemes.consensus.settings import day_steps
from feederflex.study import Study

# In tolerances, as in `Limits`: a plan passes at `_PASS`, and new limits aim at `_AIM`.
_PASS, _AIM = 0.3, -1.0
# A group answers for a limit if its kW counts for this share of the kW that counts most.
_MATTERS = 0.25
# The most that one check asks of a dwelling. A limit that this hardly moves is left alone.
_MOST_MOVE_KW, _MOVABLE = 5.0, 1.0
# A group that is this far, for each dwelling, from a limit that it was set has done its best.
_SPENT_KW = 0.05


class Checker:
    def __init__(self, study: Study) -> None:
        self._study, self._view, self._groups = study, FeederView(study), grouping(study)
        roster, groups = study.roster, self._groups
        evenly = sp.csr_array(
            (roster.dwellings * 1.0, (np.arange(len(roster)), groups.of_home)),
            shape=(self._view.feeder.spread.shape[1], len(groups.names)),
        )
        self._spread = self._view.feeder.spread @ evenly
        """To each point, from one more kW in every dwelling of a group."""
        self._last: Complexes | None = None
        self._notes: list[str] = []

    def open(self, step: int, positions: Positions) -> None:
        self._first, self._positions, steps = step, positions, day_steps(self._study, step)
        self._low_kw = np.full((len(self._groups.names), steps), -np.inf)
        self._high_kw = -self._low_kw
        self._watched: Ints = np.zeros(0, int)

    def check(self, query: Query, draws: Draws) -> Review:
        kva = draws.p_kw + 1j * draws.q_kvar
        flows = self._flows(kva)
        review = self._review(flows)
        if query.task == "tighten" and self._tighten(kva, flows):
            review.limits = self._limits()
        return review

    def close(self, query: Query) -> None:
        self._notes = query.notes

    def prediction(self, step: int, draws: Draws, positions: Positions) -> Prediction:
        """The linear model is made about the last step's powers."""
        kva = draws.p_kw[:, 0] + 1j * draws.q_kvar[:, 0]
        self._view.update(positions)
        known = self._last is not None and self._view.ac(step, self._last) is not None
        about = self._last if known and self._last is not None else kva
        self._view.linearise(step, about, slopes=False)
        if self._study.scenario.feeder.controls == "free":  # They will answer this very step.
            self._view.ac(step, kva)
            self._view.feeder.solve(controls=True)
        self._last, message = kva, self._view.prediction(step, kva)
        message.notes, self._notes = [*self._notes, *message.notes], []
        return message

    def _flows(self, kva: Complexes) -> list[Flow | None]:
        """The day in AC. Regulators and capacitors move as the feeder's would."""
        view, controls = self._view, self._study.scenario.feeder.controls
        view.update(self._positions)
        flows = []
        for ahead, now in enumerate(kva.T):
            if controls == "free" or (controls == "held" and ahead and self._positions.positions):
                view.ac(self._first + ahead, now if controls == "free" else kva[:, ahead - 1])
                view.feeder.solve(controls=True)
            flows.append(view.ac(self._first + ahead, now))
        return flows

    def _review(self, flows: Sequence[Flow | None]) -> Review:
        model, limits = self._study.feeder, self._study.limits
        head_kw, broken = np.full((2, len(flows)), np.nan)
        shares = np.full((len(model.branches), len(flows)), np.nan)
        for ahead, flow in enumerate(flows):
            if flow is not None:
                head_kw[ahead] = flow.head_kva.real.sum()
                broken[ahead] = (limits.excess(flow.v_pu, flow.current_a) > 1).sum()
                shares[:, ahead] = np.abs(flow.current_a) / model.limit_a
        rows = self._groups.branch_rows(model)
        loading = [np.fmax.reduce(shares[own], initial=np.nan) for own in rows]
        return Review(head_kw=head_kw, limits_broken=broken, loading=loading)

    def _tighten(self, kva: Complexes, flows: Sequence[Flow | None]) -> bool:
        """Limit the groups that bear on what the plan breaks. False if nothing is left to ask.

        The limits cover every step, so that power does not just move to the next weak one.
        """
        size, limits = self._groups.dwellings[:, None], self._view.limits
        solved = {ahead: flow for ahead, flow in enumerate(flows) if flow is not None}
        excess = {ahead: limits.excess(f.v_pu, f.current_a) for ahead, f in solved.items()}
        broken = np.array([a not in excess or excess[a].max() > _PASS for a in range(len(flows))])
        if not broken.any():
            return False
        sums_kw = np.zeros_like(self._low_kw)
        np.add.at(sums_kw, self._groups.of_home, kva.real)
        down, up = np.full_like(sums_kw, -np.inf), np.full_like(sums_kw, np.inf)
        for ahead in np.flatnonzero([flow is None for flow in flows]).tolist():
            back = -0.3 * sums_kw[:, ahead] / size[:, 0]  # With no solution, go toward no load.
            down[back > 0, ahead], up[back < 0, ahead] = back[back > 0], back[back < 0]
        if solved:
            worst = np.max(list(excess.values()), axis=0)
            self._watched = rows = np.union1d(self._watched, np.flatnonzero(worst > _PASS))
            slopes = self._slopes(max(excess, key=lambda ahead: excess[ahead].max()), kva)
            for ahead, flow in solved.items():
                effects = self._effects(slopes, flow, rows)
                down[:, ahead], up[:, ahead] = _moves(effects, excess[ahead][rows], size[:, 0])
        spent = np.maximum(self._low_kw - sums_kw, sums_kw - self._high_kw) > _SPENT_KW * size
        low_kw = np.where(spent, self._low_kw, np.maximum(self._low_kw, sums_kw + down * size))
        high_kw = np.where(spent, self._high_kw, np.minimum(self._high_kw, sums_kw + up * size))
        torn = low_kw > high_kw  # One limit needs more and another less: stay between them.
        low_kw[torn] = high_kw[torn] = np.clip(sums_kw[torn], high_kw[torn], low_kw[torn])
        asked = (np.maximum(low_kw - sums_kw, sums_kw - high_kw) > 1e-3 * size) & ~spent
        if not asked[:, broken].any():
            return False
        self._low_kw, self._high_kw = low_kw, high_kw
        return True

    def _limits(self) -> dict[str, Limit]:
        both = np.array([self._low_kw, self._high_kw])
        low_kw, high_kw = np.where(np.isinf(both), np.nan, both)
        return {
            name: Limit(low_kw=low, high_kw=high)
            for name, low, high in zip(self._groups.names, low_kw, high_kw, strict=True)
            if not np.isnan([low, high]).all()
        }

    def _slopes(self, ahead: int, kva: Complexes) -> Flow:
        """The change of the flow for one more kW in every dwelling of each group."""
        feeder = self._view.feeder
        flow = self._view.ac(self._first + ahead, kva[:, ahead])
        if flow is None:
            flow = self._view.linearise(self._first + ahead, 0 * kva[:, ahead], slopes=False)
        model = MODELS[self._study.scenario.feeder.linear_model](feeder, flow)
        return model.slopes(feeder.points, self._spread).per_kw

    def _effects(self, slopes: Flow, flow: Flow, rows: Ints) -> Floats:
        """(row, group), in tolerances."""
        points = self._view.limits.points
        volts, amps = rows[rows < 2 * points], rows[rows >= 2 * points] - 2 * points
        signs = np.where(volts < points, 1, -1)[:, None] / VOLTAGE_TOLERANCE_PU
        turns = np.exp(-1j * np.angle(flow.current_a[amps])) / self._study.feeder.limit_a[amps]
        along = (turns[:, None] * slopes.current_a[amps]).real / OVERLOAD_TOLERANCE
        return np.vstack([signs * slopes.v_pu[volts % points], along])


def _moves(effects: Floats, excess: Floats, size: Floats) -> tuple[Floats, Floats]:
    """How far each group's dwellings may go down and up, if all that bear on a row move alike."""
    per_kw = np.abs(effects) / size
    matters = per_kw > _MATTERS * per_kw.max(axis=1, keepdims=True)
    together = (np.abs(effects) * matters).sum(axis=1, keepdims=True)
    matters &= together * _MOST_MOVE_KW > _MOVABLE
    room = np.maximum((_AIM - excess[:, None]) / np.maximum(together, 1e-12), -_MOST_MOVE_KW)
    matters &= room < _MOST_MOVE_KW
    down, up = (
        np.min(np.where(matters & (sign * effects > 0), room, np.inf), axis=0, initial=np.inf)
        for sign in (-1, 1)
    )
    return -down, up
