"""Steps 2 and 4 of Chen section IV-A: offer an interval, then disaggregate the command."""

from feederflex.federates.link import Link
from feederflex.messages import HomeState, Positions
from feederflex.schemes.reserve.dso import Dso
from feederflex.schemes.reserve.messages import Answer, Call, Command, Terms
from feederflex.schemes.reserve.settings import Reserve, offered_steps
from feederflex.schemes.reserve.sites import Sites
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    def ask(call: Call) -> Answer:
        link.send(call)
        return link.receive(Answer)

    sites = Sites(study) if study.settings(Reserve).method == "central" else None
    dso = Dso(study, sites or ask)
    for step in link.steps():
        if sites:
            sites.begin(step, link.receive(HomeState))
        dso.begin(step, link.receive(Positions))
        if offered_steps(study, step):
            link.send(dso.offer(link.receive(Terms)))
            dso.accept(link.receive(Command))
        call = dso.dispatch()
        record, homes = dso.records()
        if sites:
            setpoints, costs = sites.execute(call)
            homes.columns |= costs.columns
            link.send(setpoints)
        else:
            link.send(call)
        for message in (dso.prediction(), record, homes):
            link.send(message)
