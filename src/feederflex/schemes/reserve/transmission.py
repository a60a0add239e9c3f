"""The grid's side of section IV-A: prices and rewards, and then a command inside the interval."""

import numpy as np

from feederflex.arrays import Floats, step_means, stream
from feederflex.messages import Record
from feederflex.schemes.common.head import head_columns
from feederflex.schemes.common.requests import pick_request
from feederflex.schemes.reserve.messages import Command, Reservation, Terms
from feederflex.schemes.reserve.settings import Reserve
from feederflex.study import Study


def terms(study: Study, step: int) -> Terms:
    time, settings = study.scenario.time, study.settings(Reserve)
    minutes = step * time.step_minutes + np.arange(time.horizon_steps * time.step_minutes)
    hours = (time.start.hour * 60 + time.start.minute + minutes) // 60 % 24
    price, up, down = (
        step_means(per_minute, time.step_minutes)
        for per_minute in (
            study.timeline.price_per_kwh[minutes],
            np.broadcast_to(settings.reward_up, 24)[hours],
            np.broadcast_to(settings.reward_down, 24)[hours],
        )
    )
    return Terms(price_per_kwh=price, reward_up=up, reward_down=down)


def command(study: Study, step: int, offer: Reservation) -> Command:
    """By `grid.request`. A random one is Gaussian about the base and clipped, as in section V-C."""
    settings, asked = study.settings(Reserve), []
    rows = zip(offer.low_kw, offer.base_kw, offer.high_kw, strict=True)
    for number, (low, base, high) in enumerate(rows, start=step):
        if study.scenario.grid.request == "random" and settings.distribution == "gaussian":
            noise = stream(study.scenario.seed, "command", number).standard_normal(len(low))
            wanted = np.clip(base + settings.spread * (high - low) * noise, low, high)
        else:
            wanted = pick_request(study, number, *map(_no_kvar, (low, base, high)))[: len(low)]
        asked.append(np.where(np.isnan(wanted), base, wanted))
    return Command(head_kw=np.array(asked))


def record(study: Study, since: int, paid: Terms, offer: Reservation, asked: Command) -> Record:
    """For the step that is `since` steps after the offer was made."""
    low, base, high = offer.low_kw[since], offer.base_kw[since], offer.high_kw[since]
    kinds = {"min": low, "nominal": base, "max": high, "request": asked.head_kw[since]}
    head = {k: v for kind, kw in kinds.items() for k, v in power_columns(kind, kw).items()}
    hours = study.scenario.time.step_hours
    rewards = {  # (17)
        "reward_up": [float(hours * paid.reward_up[since] * (high - base).sum())],
        "reward_down": [float(hours * paid.reward_down[since] * (base - low).sum())],
    }
    return Record.model_validate({"head": head, "tables": {"rewards": rewards}})


def power_columns(kind: str, head_kw: Floats) -> dict[str, float | None]:
    columns = head_columns(kind, _no_kvar(head_kw))
    return {name: value for name, value in columns.items() if name.startswith("p_")}


def _no_kvar(head_kw: Floats) -> Floats:
    """As the channels of `common.head`, with nothing offered on the reactive ones."""
    return np.concatenate([head_kw, np.full(len(head_kw), np.nan)])
