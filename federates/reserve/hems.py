"""The sites in a distributed solve: answer the operator's calls, until it says to execute."""

from feederflex.federates.link import Link
from feederflex.messages import HomeState
from feederflex.schemes.reserve.messages import Call
from feederflex.schemes.reserve.sites import Sites
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    sites = Sites(study, link.homes)
    for step in link.steps():
        sites.begin(step, link.receive(HomeState))
        while (call := link.receive(Call)).action != "execute":
            link.send(sites.reply(call))
        for message in sites.execute(call):
            link.send(message)
