"""The envelope scheme in one process, so that a test can look inside a step."""

from types import SimpleNamespace

from feederflex.messages import Setpoints
from feederflex.plant import FeederPlant, HomesPlant
from feederflex.scenario import load_study
from feederflex.schemes.envelope import transmission
from feederflex.schemes.envelope.aggregator import Aggregator
from feederflex.schemes.envelope.hems import Hems

NOON = "time.start=2026-07-10T12:00:00"


class Loop:
    def __init__(self, *overrides, scenario="ieee37-envelope"):
        self.study = study = load_study(scenario, overrides)
        self.homes, self.feeder = HomesPlant(study), FeederPlant(study)
        self.hems, self.aggregator = Hems(study, study.truth().homes), Aggregator(study)

    def grant(self, step, offer=None):
        self.offer = offer or self.hems.offer(step, self.homes.state)
        positions = self.feeder.settle(step, self.homes.state)
        preference = self.aggregator.prefer(step, self.offer, positions)
        return self.aggregator.grant(transmission.advance_schedule(self.study, preference))

    def steps(self):
        for step in range(self.study.scenario.time.steps):
            interval = self.grant(step)
            request = transmission.request(self.study, step, interval)
            dispatch = self.aggregator.dispatch(request)
            prediction = self.aggregator.prediction()
            power = self.homes.run(step, self.hems.split(dispatch))
            flow = self.feeder.solve(power)
            yield SimpleNamespace(**locals())

    def idle(self):
        """The first step's flow with no control."""
        homes, feeder = HomesPlant(self.study), FeederPlant(self.study)
        feeder.settle(0, homes.state)
        return feeder.solve(homes.run(0, Setpoints(homes=homes.state.homes)))
