"""Solves each day's central problem, for the report alone. No controller hears it."""

from feederflex.federates.link import Link
from feederflex.federates.wiring import HOMES_S
from feederflex.messages import HomeState, Record
from feederflex.schemes.consensus.central import central_record
from feederflex.schemes.consensus.messages import Bounds
from feederflex.schemes.consensus.settings import day_steps
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    for step in link.steps():
        link.wait(HOMES_S)
        if day_steps(study, step):
            link.send(central_record(study, step, link.receive(HomeState), link.receive(Bounds)))
        else:
            link.send(Record())
