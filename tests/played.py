"""Make a results folder in one process, with no HELICS, from any set points and orders."""

from dataclasses import replace

from feederflex.messages import FeederOrders, Setpoints
from feederflex.plant import FeederPlant, HomesPlant
from feederflex.results.audit import audit_step
from feederflex.results.folder import ResultsFolder
from feederflex.results.journal import Journal
from feederflex.results.read import read_results
from feederflex.results.tables import schemas
from feederflex.scenario import load_study
from feederflex.schemes import schemes

ODD_NAMES = (
    "<script>window.hacked = 1</script>",
    "=1+1",
    'O\'Brien "Bob"',
    "two\nlines; =2",
    '</script><img src=x onerror="window.hacked = 1">',
    "<b>Müller</b> &amp; co",
)


def baseline(*overrides, scenario="ieee37-envelope", names=None):
    study = load_study(scenario, ["scheme=baseline", *overrides])
    return replace(study, roster=replace(study.roster, names=names)) if names else study


def play(study, out, devices=None, orders=None, steps=None, cause=None):
    """`devices` are the set points, and `orders` the keys of `FeederOrders`, of each step."""
    folder, time = ResultsFolder(out), study.scenario.time
    folder.claim()
    journal = Journal(folder.work, schemas(schemes()[study.scenario.scheme]))
    homes, feeder = HomesPlant(study), FeederPlant(study)
    for step in range(time.steps if steps is None else steps):
        feeder.settle(step, homes.state)
        setpoints = Setpoints(homes=list(study.roster.names), devices=devices or {})
        power = homes.run(step, setpoints)
        flow = feeder.solve(power, [FeederOrders(**orders(step))] if orders else [])
        journal.add(step, time.at(step), audit_step(study, step, flow, power, setpoints))
    del journal
    folder.finish(study, cause)
    return read_results(out)
