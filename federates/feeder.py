"""The truth on the network's side: the full AC power flow."""

from feederflex.federates.link import Link
from feederflex.federates.wiring import FEEDER_S
from feederflex.messages import FeederOrders, HomePower, HomeState
from feederflex.plant import FeederPlant
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    plant = FeederPlant(study)
    for step in link.steps():
        link.send(plant.settle(step, link.receive(HomeState)))
        link.wait(FEEDER_S)
        link.send(plant.solve(link.receive(HomePower), link.gather(FeederOrders)))
