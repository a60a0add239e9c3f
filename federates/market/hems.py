"""Steps 2 and 4 of Faqiry's algorithm: answer two prices with a range, then decide under a cap."""

from feederflex.federates.link import Link
from feederflex.messages import HomeState
from feederflex.schemes.market.hems import Hems
from feederflex.schemes.market.messages import Allocation, Prices
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    hems = Hems(study, link.homes)
    for step in link.steps():
        link.send(hems.plan(step, link.receive(HomeState)))
        link.send(hems.answer(link.receive(Prices)))
        while not (allocation := link.receive(Allocation)).final:
            link.send(hems.intent(allocation))
        link.send(hems.decide(allocation))
        link.send(hems.record())
