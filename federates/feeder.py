"""The truth on the network's side: the full AC power flow."""

from feederflex.federates.boundary import Boundary
from feederflex.federates.link import Link
from feederflex.federates.wiring import FEEDER_S, TICK_S
from feederflex.messages import FeederOrders, HomePower, HomeState
from feederflex.plant import FeederPlant
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    plant = FeederPlant(study)
    boundary = Boundary(study, link, plant)
    for step in link.steps():
        if boundary.listens:
            link.wait(TICK_S)  # Only now is a value of the step's first instant sure to be here.
        homes = link.receive(HomeState)
        boundary.read(final=False)
        link.send(plant.settle(step, homes))
        link.wait(FEEDER_S)
        boundary.read(final=True)
        link.send(flow := plant.solve(link.receive(HomePower), link.gather(FeederOrders)))
        boundary.publish(flow)
