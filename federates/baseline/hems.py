"""Gives no set points, so every device runs on its own control."""

from feederflex.federates.link import Link
from feederflex.messages import Setpoints
from feederflex.study import Study


def main(study: Study, link: Link) -> None:
    for _ in link.steps():
        link.send(Setpoints(homes=[study.roster.names[home] for home in link.homes]))
