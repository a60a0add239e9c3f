"""Steps 2 and 3 of Utkarsh section II: grant safe bands, then dispatch the grid's request."""

from feederflex.federates.link import Link
from feederflex.messages import Positions
from feederflex.schemes.envelope.aggregator import Aggregator
from feederflex.schemes.envelope.messages import Offer, Proposal, Request, Schedule
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    def pool(own: Proposal) -> Proposal:
        if len(own.homes) == len(study.roster):
            return own
        link.send(own)
        return link.receive(Proposal)

    aggregator = Aggregator(study, link.number, pool)
    for step in link.steps():
        link.send(aggregator.prefer(step, link.receive(Offer), link.receive(Positions)))
        link.send(aggregator.grant(link.receive(Schedule)))
        link.send(aggregator.dispatch(link.receive(Request)))
        link.send(aggregator.prediction())
        link.send(aggregator.record())
