"""Steps 1 and 4 of Utkarsh section II: offer a band, then split the dispatch among devices."""

from feederflex.federates.link import Link
from feederflex.messages import HomeState
from feederflex.schemes.envelope.hems import Hems
from feederflex.schemes.envelope.messages import Dispatch
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    hems = Hems(study, link.homes)
    for step in link.steps():
        link.send(hems.offer(step, link.receive(HomeState)))
        link.send(hems.split(link.receive(Dispatch)))
