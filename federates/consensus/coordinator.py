"""Some groups' coordinators, between their homes and the society."""

from feederflex.federates.link import Link
from feederflex.schemes.consensus.coordinator import Coordinator
from feederflex.schemes.consensus.messages import Direction, Profiles
from feederflex.schemes.consensus.settings import day_steps
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    groups = Coordinator(study, link.number)
    for step in link.steps():
        if day_steps(study, step):
            link.send(groups.open(step, link.receive(Profiles, groups.homes)))
            task = "start"
            while task != "done":
                link.send(signal := groups.relay(link.receive(Direction)))
                if (task := signal.task) in ("start", "round"):
                    link.send(groups.answer(link.receive(Profiles, groups.homes)))
        link.send(groups.record(step))
