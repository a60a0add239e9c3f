"""The society's coordinator leads each day's rounds. It hears nothing finer than a group."""

from feederflex.federates.link import Link
from feederflex.schemes.consensus.messages import Review, Sums
from feederflex.schemes.consensus.settings import day_steps
from feederflex.schemes.consensus.society import Contacts, Society
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    contacts = Contacts(link.send, lambda: link.gather(Sums), lambda: link.receive(Review))
    society = Society(study, contacts)
    for step in link.steps():
        if day_steps(study, step):
            society.negotiate(step)
            link.send(society.bounds())
        link.send(society.record(step))
