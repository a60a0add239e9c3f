"""The grid's side: an advance schedule, and then a request inside the granted interval."""

import numpy as np

from feederflex.messages import Record
from feederflex.schemes.common.head import head_columns
from feederflex.schemes.common.requests import pick_request
from feederflex.schemes.envelope.messages import Interval, Preference, Request, Schedule
from feederflex.schemes.envelope.settings import Envelope
from feederflex.study import Study


def advance_schedule(study: Study, preference: Preference) -> Schedule:
    """Level over the horizon: at the scenario's powers, or else at the homes' mean preference."""
    settings, level = study.settings(Envelope), preference.head.mean(axis=0)
    for part, given in zip(
        np.split(level, 2), (settings.schedule_kw, settings.schedule_kvar), strict=True
    ):
        if given is not None:
            part[:] = given / len(part)
    return Schedule(head=np.tile(level, (len(preference.head), 1)))


def request(study: Study, step: int, interval: Interval) -> Request:
    return Request(head=pick_request(study, step, interval.low, interval.nominal, interval.high))


def record(
    preference: Preference, schedule: Schedule, interval: Interval, asked: Request
) -> Record:
    kinds = {
        "preferred": preference.head[0],
        "schedule": schedule.head[0],
        "min": interval.low,
        "nominal": interval.nominal,
        "max": interval.high,
        "request": asked.head,
    }
    columns = [head_columns(kind, values) for kind, values in kinds.items()]
    return Record(head={name: value for part in columns for name, value in part.items()})
