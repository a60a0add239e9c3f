"""Steps 1 and 3 of Chen section IV-A: prices and rewards, then a command inside the interval."""

from feederflex.federates.link import Link
from feederflex.schemes.reserve import transmission
from feederflex.schemes.reserve.messages import Reservation
from feederflex.schemes.reserve.settings import offered_steps
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    for step in link.steps():
        if offered_steps(study, step):
            link.send(terms := transmission.terms(study, step))
            offer, made = link.receive(Reservation), step
            link.send(command := transmission.command(study, step, offer))
        link.send(transmission.record(study, step - made, terms, offer, command))
