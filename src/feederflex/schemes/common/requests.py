"""What the transmission grid asks for, inside the interval that it is offered."""

import numpy as np

from feederflex.arrays import Floats, stream
from feederflex.study import Study


def pick_request(study: Study, step: int, low: Floats, nominal: Floats, high: Floats) -> Floats:
    """A value for each channel of the head, by `grid.request`. NaN where no range is offered."""
    choices = {
        "nominal": np.clip(nominal, low, high),
        "upper": high,
        "lower": low,
        "alternate": low if step % 2 else high,
        "random": low
        + (high - low) * stream(study.scenario.seed, "request", step).random(len(low)),
    }
    return choices[study.scenario.grid.request]
