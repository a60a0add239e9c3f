"""Each home plans against its group's signal until the day is agreed, and then follows the plan."""

from feederflex.federates.link import Link
from feederflex.messages import HomeState
from feederflex.schemes.consensus.hems import Hems
from feederflex.schemes.consensus.messages import Signal
from feederflex.schemes.consensus.settings import day_steps
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    hems = Hems(study, link.homes)
    for step in link.steps():
        state = link.receive(HomeState)
        if day_steps(study, step):
            for selfish in hems.open(step, state):
                link.send(selfish)
            while plans := hems.answer(link.gather(Signal)):
                link.send(plans)
        for message in (*hems.play(step, state), hems.record()):
            link.send(message)
