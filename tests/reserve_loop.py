"""The reserve scheme in one process, so that a test can look inside a step."""

from types import SimpleNamespace

from feederflex.plant import FeederPlant, HomesPlant
from feederflex.scenario import load_study
from feederflex.schemes.reserve import transmission
from feederflex.schemes.reserve.dso import Dso
from feederflex.schemes.reserve.settings import Reserve, offered_steps
from feederflex.schemes.reserve.sites import Sites

NOON = "time.start=2026-07-10T12:00:00"


class Loop:
    def __init__(self, *overrides, scenario="ieee123-reserve", ordered=True):
        self.study = study = load_study(scenario, ["scheme=reserve", *overrides])
        self.homes, self.feeder = HomesPlant(study), FeederPlant(study)
        self.sites = Sites(study, ordered=ordered)
        central = study.settings(Reserve).method == "central"
        self.dso = Dso(study, self.sites if central else self.sites.reply)

    def begin(self, step=0):
        self.sites.begin(step, self.homes.state)
        self.dso.begin(step, self.feeder.settle(step, self.homes.state))
        return self

    def steps(self):
        for step in range(self.study.scenario.time.steps):
            self.begin(step)
            if offered_steps(self.study, step):
                offer, made = self.dso.offer(transmission.terms(self.study, step)), step
                self.dso.accept(command := transmission.command(self.study, step, offer))
            setpoints, _ = self.sites.execute(call := self.dso.dispatch())
            prediction, (record, _) = self.dso.prediction(), self.dso.records()
            power = self.homes.run(step, setpoints)
            flow = self.feeder.solve(power)
            low_kw, high_kw = offer.low_kw[step - made], offer.high_kw[step - made]
            command_kw = command.head_kw[step - made]
            yield SimpleNamespace(**locals())
