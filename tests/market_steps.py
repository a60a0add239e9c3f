"""A market study stepped in one process, against the true homes and the true feeder."""

from types import SimpleNamespace

import numpy as np

from feederflex.plant import FeederPlant, HomesPlant
from feederflex.results.audit import audit_step
from feederflex.scenario import load_study
from feederflex.schemes.market import records
from feederflex.schemes.market.dso import Dso
from feederflex.schemes.market.hems import Hems


def steps(scenario, *overrides):
    """Yield each step's controllers, truth and rows of the results."""
    study = load_study(scenario, ["scheme=market", *overrides])
    homes, feeder = HomesPlant(study), FeederPlant(study)
    hems = Hems(study, np.arange(len(study.roster)))
    dso = Dso(study, hems.intent)
    for step in range(study.scenario.time.steps):
        state = homes.state
        asked = hems.plan(step, state)
        prices = dso.stage_one(step, asked, feeder.settle(step, state))
        allocation = dso.stage_two(hems.answer(prices))
        setpoints = hems.decide(allocation)
        power = homes.run(step, setpoints)
        flow = feeder.solve(power, [dso.orders()])
        claims = (
            [dso.prediction()],
            [records.home_record(dso), hems.record()],
            [records.record(dso)],
        )
        rows = dict(audit_step(study, step, flow, power, setpoints, *claims))
        yield SimpleNamespace(
            study=study, hems=hems, dso=dso, asked=asked, flow=flow, plant=feeder, **rows
        )


def first_step(scenario, *overrides):
    return next(steps(scenario, "time.steps=1", *overrides))
