"""Power at the feeder head, as the channels that the transmission grid makes requests on."""

from collections.abc import Callable

import numpy as np

from feederflex.arrays import Complexes, Floats
from feederflex.grid.feeder import Flow
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.view import FeederView
from feederflex.study import Study


def channels(head_kva: Complexes, per_phase: bool) -> Floats:
    """Total kW and kvar, or kW for each phase and then kvar for each."""
    kva = head_kva if per_phase else head_kva.sum(axis=0, keepdims=True)
    return np.concatenate([kva.real, kva.imag])


def head_columns(kind: str, values: Floats) -> dict[str, float | None]:
    """Channels as the columns `p_<kind>_kw` and `q_<kind>_kvar`, with `_1` to `_3` for phases."""
    columns, middle = {}, f"_{kind}_" if kind else "_"
    for name, part in zip((f"p{middle}kw", f"q{middle}kvar"), np.split(values, 2), strict=True):
        columns[name] = part.sum()
        if len(part) == 3:
            columns |= {f"{name}_{phase + 1}": value for phase, value in enumerate(part)}
    return {name: None if np.isnan(value) else float(value) for name, value in columns.items()}


class Head:
    """The linear model of the channels, on the coordinates of a box."""

    def __init__(self, view: FeederView, box: Box) -> None:
        self.per_phase = view.study.scenario.grid.per_phase
        columns = view.column[: len(box.shear)]
        per_kw, per_kvar = (
            channels(part.head_kva, self.per_phase)[:, columns]
            for part in (view.slopes.per_kw, view.slopes.per_kvar)
        )
        self.slopes = np.hstack([per_kw + box.shear * per_kvar, per_kvar])
        half = len(per_kw) // 2
        owner = np.concatenate(
            [per_kw[:half].argmax(axis=0), half + per_kvar[half:].argmax(axis=0)]
        )
        self.owns = owner == np.arange(2 * half)[:, None]
        """(channel, coordinate): whether the coordinate is one of those that steer the channel."""

    def of(self, flow: Flow) -> Floats:
        return channels(flow.head_kva, self.per_phase)

    def interval(self, box: Box, flow_at: Callable[[Floats], Flow | None]) -> tuple[Floats, Floats]:
        """A range for each channel, such that any request inside all of them at once can be met.

        A channel's top is the least that it reaches with its own coordinates high, wherever the
        other channels stand, and its bottom likewise (the Poincare-Miranda theorem). Where they
        cross, the channel cannot be steered on its own and its range is NaN.
        """
        cross = (self.slopes * box.width) @ self.owns.T
        solved: dict[tuple[float, ...], Floats] = {}

        def value(channel: int, own: float, others: Floats) -> float:
            weights = np.where(np.arange(len(others)) == channel, own, others)
            if (key := tuple(weights)) not in solved:
                flow = flow_at(box.low + box.width * (weights @ self.owns))
                solved[key] = np.full(len(weights), np.nan) if flow is None else self.of(flow)
            return solved[key][channel]

        low, high = np.empty((2, len(cross)))
        for channel, effects in enumerate(cross):
            mixes = [1.0 * (effects > 0), 1.0 * (effects <= 0), np.full(len(effects), 0.5)]
            low[channel] = np.max([value(channel, 0, others) for others in mixes])
            high[channel] = np.min([value(channel, 1, others) for others in mixes])
        steerable = low <= high
        return np.where(steerable, low, np.nan), np.where(steerable, high, np.nan)


def per_phase_problems(study: Study) -> list[str]:
    """For `Scheme.check`: three wires give the six channels only four degrees of freedom."""
    if not study.scenario.grid.per_phase:
        return []
    view, none = FeederView(study), np.zeros(len(study.roster))
    view.linearise(0, none)
    slopes = Head(view, Box(none, none, none)).slopes
    if np.linalg.matrix_rank(slopes, tol=0.05 * np.linalg.norm(slopes, 2)) == len(slopes):
        return []
    return [
        "grid.per_phase: the homes cannot steer each phase at the source on its own;"
        " that needs four wires all the way to the source, and homes on every phase"
    ]
