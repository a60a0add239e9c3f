"""Violations as episodes: one place, outside one limit, for consecutive steps."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederflex.arrays import Floats
from feederflex.results.read import by_steps
from feederflex.results.summary import clock
from feederflex.schemes.common.scheme import Tables
from feederflex.study import Study


@dataclass(frozen=True)
class Judged:
    """One step of the AC flow. `excess` and `announced` have the rows of `Limits`."""

    step: int
    v_pu: Floats
    current_a: Floats
    excess: Floats
    announced: Floats


@dataclass(frozen=True)
class Episode:
    row: int
    first: int
    steps: int
    worst_step: int
    worst: float
    """In pu or in amps."""
    excess: float
    announced_steps: int


def judged_steps(study: Study, tables: Tables, steps: int) -> Iterator[Judged]:
    def each(table: str, column: str, width: int) -> Iterator[tuple[Floats, Floats]]:
        for _, rows in by_steps(tables, table, [column, "announced"], steps, width):
            yield from zip(rows[column], rows["announced"], strict=True)

    limits = study.limits
    points = each("voltages", "v_pu", len(study.feeder.points))
    branches = each("branches", "current_a", len(study.feeder.branches))
    for step, ((v_pu, told), (amps, warned)) in enumerate(zip(points, branches, strict=True)):
        yield Judged(step, v_pu, amps, limits.excess(v_pu, amps), np.hstack([told, told, warned]))


def episodes(study: Study, tables: Tables, steps: int) -> Iterator[Episode]:
    """Each as it ends, so that only the open ones are held."""
    rows = 2 * len(study.feeder.points) + len(study.feeder.branches)
    length, told, worst_step = np.zeros((3, rows), int)
    worst, excess = np.zeros((2, rows))

    def close(ended: Floats, step: int) -> Iterator[Episode]:
        for row in np.flatnonzero(ended).tolist():
            yield Episode(
                row,
                first=step - int(length[row]),
                steps=int(length[row]),
                worst_step=int(worst_step[row]),
                worst=float(worst[row]),
                excess=float(excess[row]),
                announced_steps=int(told[row]),
            )
            length[row] = told[row] = excess[row] = 0

    for now in judged_steps(study, tables, steps):
        broken = now.excess > 1
        yield from close(length * ~broken, now.step)
        worse = broken & (now.excess > excess)
        excess[worse], worst_step[worse] = now.excess[worse], now.step
        worst[worse] = np.hstack([now.v_pu, now.v_pu, now.current_a])[worse]
        length += broken
        told += broken & (now.announced > 0)
    yield from close(length * 1.0, steps)


def worst_episodes(study: Study, tables: Tables, steps: int, most: int) -> tuple[pd.DataFrame, int]:
    """A table of the `most` worst, and how many there are in all."""
    model, time, limits = study.feeder, study.scenario.time, study.scenario.feeder
    points, when, total = len(model.points), clock(time), 0

    def counted() -> Iterator[Episode]:
        nonlocal total
        for episode in episodes(study, tables, steps):
            total += 1
            yield episode

    table = []
    for found in heapq.nlargest(most, counted(), key=lambda episode: episode.excess):
        side, place = divmod(found.row, points)
        if side < 2:
            limit = (limits.v_max_pu, limits.v_min_pu)[side]
            name, kind = model.points[place], ("High voltage", "Low voltage")[side]
            reached, size = f"{found.worst:.4f} pu", f"{abs(found.worst - limit):.4f} pu"
        else:
            place = found.row - 2 * points
            name, kind = "{} phase {}".format(*model.branches[place]), "Overload"
            reached, size = f"{found.worst:,.1f} A", f"{found.worst / model.limit_a[place] - 1:.1%}"
        told = {0: "no", found.steps: "yes"}.get(found.announced_steps, "in part")
        table.append(
            {
                "Place": name,
                "Kind": kind,
                "From": f"{time.at(found.first):{when}}",
                "To": f"{time.at(found.first + found.steps):{when}}",
                "Worst at": f"{time.at(found.worst_step):{when}}",
                "Reached": reached,
                "Past the limit": size,
                "Announced": told,
            }
        )
    return pd.DataFrame(table), total
