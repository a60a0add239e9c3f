"""The truth on the homes' side: building, tank, battery and PV physics."""

from feederflex.federates.link import Link
from feederflex.federates.wiring import HOMES_S
from feederflex.messages import Setpoints
from feederflex.plant import HomesPlant
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    plant = HomesPlant(study, link.homes)
    for step in link.steps():
        link.keep_pace()
        link.send(plant.state)
        link.wait(HOMES_S)
        link.send(plant.run(step, link.receive(Setpoints)))
