import itertools
from functools import partial

import pytest

from feederflex.results.read import read_table
from feederflex.results.violations import episodes, worst_episodes


def test_episodes_are_the_runs_of_violations_in_the_tables(stressed):
    study, results = stressed
    tables, wanted = partial(read_table, results.path), []
    series = [
        (rows.v_pu.tolist(), broken, pick)
        for broken, pick in ((lambda v: v > 1.0505, max), (lambda v: v < 1.0095, min))
        for _, rows in results.voltages.groupby("point", sort=False)
    ] + [
        (rows.current_a.tolist(), (1.01 * rows.limit_a.max()).__lt__, max)
        for _, rows in results.branches.groupby(["branch", "phase"], sort=False)
    ]
    for row, (values, broken, pick) in enumerate(series):
        for outside, run in itertools.groupby(range(10), lambda step: broken(values[step])):  # noqa: B023
            if outside:
                steps = list(run)
                wanted.append((row, steps[0], len(steps), pick(values[step] for step in steps)))
    found = sorted((e.row, e.first, e.steps, e.worst) for e in episodes(study, tables, 10))
    assert found == wanted
    summary = results.summary
    assert sum(e[2] for e in found) == summary["voltage_violations"] + summary["overloads"]

    everything, total = worst_episodes(study, tables, 10, most=10_000)
    assert set(everything.Kind) == {"High voltage", "Low voltage", "Overload"}
    few, still = worst_episodes(study, tables, 10, most=3)
    assert total == still == len(wanted)
    assert few.equals(everything.head(3))
    highest = everything.query("Kind == 'High voltage'").iloc[0]
    assert float(highest.Reached.split()[0]) == pytest.approx(summary["v_max_pu"], abs=5e-5)
