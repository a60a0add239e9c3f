"""A consensus study in one process: the same parties and messages, without HELICS."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pandas as pd

from feederflex.plant import FeederPlant, HomesPlant
from feederflex.scenario import load_study
from feederflex.schemes.consensus.central import solve_central
from feederflex.schemes.consensus.checker import Checker
from feederflex.schemes.consensus.coordinator import Coordinator
from feederflex.schemes.consensus.hems import Hems
from feederflex.schemes.consensus.messages import Draws, Query
from feederflex.schemes.consensus.society import Contacts, Society


def negotiate(scenario, *overrides):
    """The first day's plan. `play` then steps it through the homes and the AC feeder."""
    defaults = ["scheme=consensus", "consensus.coordinators=1", "consensus.compare=false"]
    study = load_study(scenario, [*defaults, *overrides])
    homes, feeder = HomesPlant(study), FeederPlant(study)
    hems, groups = Hems(study, np.arange(len(study.roster))), Coordinator(study)
    checker, state, sums, draws, reviews = Checker(study), homes.state, deque(), deque(), deque()

    heard = []

    def tell(message):
        if isinstance(message, Query) and message.task == "done":
            checker.close(message)
        elif isinstance(message, Query):
            heard.append(checker.check(message, draws.popleft()))
            reviews.append(heard[-1])
        elif isinstance(plans := hems.answer([groups.relay(message)]), Draws):
            draws.append(plans)
        elif plans:
            heard.append(groups.answer(plans))
            sums.append(heard[-1:])

    society = Society(study, Contacts(tell, sums.popleft, reviews.popleft))
    selfish, drawn = hems.open(0, state)
    sums.append([groups.open(0, selfish)])
    draws.append(drawn)
    checker.open(0, feeder.settle(0, state))
    society.negotiate(0)
    tables = {}
    for record in (hems.record(), groups.record(0), society.record(0)):
        for name, columns in record.tables.items():
            tables[name] = pd.concat([tables.get(name), pd.DataFrame(columns)])
    days = tables["days"].set_index("method")

    def play():
        for step in range(study.scenario.time.steps):
            positions = feeder.settle(step, homes.state)
            setpoints, drawn = hems.play(step, homes.state)
            prediction = checker.prediction(step, drawn, positions)
            power = homes.run(step, setpoints)
            flow = feeder.solve(power)
            excess = study.limits.excess(flow.v_pu, flow.current_a).max()
            yield SimpleNamespace(prediction=prediction, power=power, flow=flow, excess=excess)

    return SimpleNamespace(
        study=study,
        tables=tables,
        days=days,
        heard=heard,
        plans=society.plans,
        sums_kw={method: plan.sums_kw for method, plan in society.plans.items()},
        objective=tables["costs"].groupby("method").own_cost.sum() + days.shared_cost,
        central=lambda: solve_central(study, 0, state, society.bounds()),
        play=play,
    )
