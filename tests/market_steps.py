"""A market study stepped in one process, and the yardsticks of its tests and its benchmark."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from feederflex.plant import FeederPlant, HomesPlant
from feederflex.results.audit import audit_step
from feederflex.results.export import export_step
from feederflex.scenario import load_study
from feederflex.schemes.market import records
from feederflex.schemes.market.appliance import CHANCES
from feederflex.schemes.market.dso import Dso
from feederflex.schemes.market.dynamic import Approximate, Exact, Myopic
from feederflex.schemes.market.hems import Hems, appliances
from feederflex.schemes.market.network import shifted
from feederflex.schemes.market.settings import Market
from support import plain_opendss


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


def price_and_optimum(clearing, rest, point, unit):
    """The price at a point, and the change in the optimum for a little less and a little more."""
    view, result, nudge = clearing.view, clearing.solve(rest), 0.01
    kva = np.zeros(len(view.points), complex)
    kva[point] = nudge * unit
    less, more = (
        sign * (clearing.solve(shifted(rest, view.change(kva), sign)).cost_per_hour) / nudge
        - sign * result.cost_per_hour / nudge
        for sign in (-1, 1)
    )
    return (result.total[point] * np.conj(unit)).real, less, more


def loss_errors(results, step, folder, every=1):
    """Stage two's loss prices less finite differences in plain OpenDSS, over the energy price."""
    dss = plain_opendss(export_step(results.path, step, folder))
    dss("set tolerance=1e-10 maxiterations=200")
    rows = results.prices.query(f"step == {step} and stage == 2")
    base_v = results.voltages.groupby("point").base_v.first()
    wholesale, errors = results.inputs.price_per_kwh[step], []
    for number, point in enumerate(base_v.index[::every]):
        connection = "delta" if point.count(".") == 2 else "wye"
        dss(f"new load.probe{number} bus1={point} phases=1 conn={connection} status=fixed")
        dss(f"~ kv={base_v[point] / 1e3} kw=0 kvar=0 vminpu=0.1 vmaxpu=2")
        for kind, unit in (("p", 1), ("q", 1j)):
            head_kw = []
            for kva in (unit, -unit, 0):
                dss(f"edit load.probe{number} kw={kva.real} kvar={kva.imag}")
                dss.Solution.Solve()
                head_kw.append(-dss.Circuit.TotalPower()[0])
            loss = rows.loss[(rows.point == point) & (rows.kind == kind)].item()
            errors.append(loss / wholesale - ((head_kw[0] - head_kw[1]) / 2 - unit.real))
    return np.abs(errors)


def problems(scenario, *overrides):
    """Each appliance's problem in the first step, for homes that all have the same devices."""
    study = load_study(scenario, ["scheme=market", *overrides])
    population, horizon = study.forecast(), study.scenario.time.horizon_steps
    states = population.initial()
    ((cohort, models),) = population.models(0, horizon, states)
    ahead = population.conditions(cohort, 0, horizon)
    return appliances(cohort, models, states, ahead, study.settings(Market).hems)


def policy_costs(appliance, homes, futures=500):
    """For some homes, each policy's mean cost on the same sampled futures."""
    by_home = {
        k: v[homes] for k, v in vars(appliance).items() if np.ndim(v) and k != "price_per_kwh"
    }
    some = replace(appliance, **by_home)
    drawn = np.random.default_rng(1).choice(3, (some.steps, futures), p=CHANCES)
    return [kind(some).simulate(drawn).mean(axis=1) for kind in (Approximate, Exact, Myopic)]
