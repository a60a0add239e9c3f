"""Checks each settled plan in AC for the society, and says what each step will do."""

from feederflex.federates.link import Link
from feederflex.messages import Positions
from feederflex.schemes.consensus.checker import Checker
from feederflex.schemes.consensus.messages import Draws, Query
from feederflex.schemes.consensus.settings import day_steps
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    checker = Checker(study)
    for step in link.steps():
        positions = link.receive(Positions)
        if day_steps(study, step):
            checker.open(step, positions)
            while (query := link.receive(Query)).task != "done":
                link.send(checker.check(query, link.receive(Draws)))
            checker.close(query)
        link.send(checker.prediction(step, link.receive(Draws), positions))
