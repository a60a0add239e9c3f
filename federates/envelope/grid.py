"""The transmission side: an advance schedule, then a request inside the granted interval."""

from feederflex.federates.link import Link
from feederflex.schemes.envelope import transmission
from feederflex.schemes.envelope.messages import Interval, Preference
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    for step in link.steps():
        link.stand_by("hems")
        preference = link.receive(Preference)
        link.send(schedule := transmission.advance_schedule(study, preference))
        interval = link.receive(Interval)
        link.send(request := transmission.request(study, step, interval))
        link.send(transmission.record(preference, schedule, interval, request))
