"""What the transmission grid asks for, given the interval that it is offered."""

import logging

import numpy as np

from feederflex.arrays import Floats, stream
from feederflex.study import Study

log = logging.getLogger(__name__)


def pick_request(study: Study, step: int, low: Floats, nominal: Floats, high: Floats) -> Floats:
    """A value for each channel of the head, by `grid.request`.

    A rule picks inside the interval, and gives NaN where no range is offered. A file's request is
    returned as it stands, even outside the interval, so that the miss shows in the results.
    """
    rule, usual = study.scenario.grid.request, np.clip(nominal, low, high)
    if not isinstance(rule, str):
        asked = _from_file(study, step, low, high)
        return np.where(np.isnan(asked), usual, asked)
    choices = {
        "nominal": usual,
        "upper": high,
        "lower": low,
        "alternate": low if step % 2 else high,
        "random": low
        + (high - low) * stream(study.scenario.seed, "request", step).random(len(low)),
    }
    return choices[rule]


def _from_file(study: Study, step: int, low: Floats, high: Floats) -> Floats:
    """The step's mean. A scheme that offers only real power has half of the channels."""
    time, minutes = study.scenario.time, study.timeline.request
    assert minutes is not None
    channels = minutes[:, step * time.step_minutes :][:, : time.step_minutes].mean(axis=1)
    asked, half = channels[: len(low)], len(channels) // 2
    for n in np.flatnonzero(((asked < low) | (asked > high)) & (step < time.steps)):
        unit = ("kW", "kvar")[n // half] + (f" on phase {n % half + 1}" if half > 1 else "")
        log.warning(
            f"Step {step} ({time.at(step):%H:%M}): the request of {asked[n]:,.1f} {unit} is"
            f" outside the offered {low[n]:,.1f} to {high[n]:,.1f}."
        )
    return asked
