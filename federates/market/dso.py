"""Steps 1 and 3 of Faqiry's algorithm: price the feeder, then dispatch the homes' ranges."""

from feederflex.federates.link import Link
from feederflex.messages import Positions
from feederflex.schemes.market import records
from feederflex.schemes.market.dso import Dso
from feederflex.schemes.market.messages import Allocation, Demand, Intent
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    def ask(trial: Allocation) -> Intent:
        link.send(trial)
        return link.receive(Intent)

    dso = Dso(study, ask)
    for step in link.steps():
        link.send(dso.stage_one(step, link.receive(Demand), link.receive(Positions)))
        link.send(dso.stage_two(link.receive(Demand)))
        link.send(dso.orders())
        link.send(dso.prediction())
        link.send(records.home_record(dso))
        link.send(records.record(dso))
