"""The society's coordinator leads each day's rounds, and says what each step will do in AC."""

from feederflex.federates.link import Link
from feederflex.messages import Positions
from feederflex.schemes.consensus.messages import Loading, Sums
from feederflex.schemes.consensus.settings import day_steps
from feederflex.schemes.consensus.society import Groups, Society
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    groups = Groups(link.send, lambda: link.gather(Sums), lambda: link.gather(Loading))
    society = Society(study, groups)
    for step in link.steps():
        positions = link.receive(Positions)
        if day_steps(study, step):
            society.negotiate(step, positions)
            link.send(society.bounds())
        link.send(society.prediction(step, positions))
        link.send(society.record(step))
