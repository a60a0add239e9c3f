"""Records and judges each step. It hears everything, and controls nothing."""

from pathlib import Path

from feederflex.federates.link import Link
from feederflex.federates.wiring import AUDITOR_S, HOMES_S
from feederflex.messages import FeederFlow, HomePower, HomeRecord, Prediction, Record, Setpoints
from feederflex.results.audit import audit_step
from feederflex.results.journal import Journal
from feederflex.results.tables import schemas
from feederflex.schemes import schemes
from feederflex.study import Study


def main(study: Study, link: Link, folder: Path) -> None:
    journal = Journal(folder, schemas(schemes()[study.scenario.scheme]))
    for step in link.steps():
        link.wait(HOMES_S)  # A prediction that comes after this could be hindsight.
        link.wait(AUDITOR_S)
        truth = link.receive(FeederFlow), link.receive(HomePower), link.receive(Setpoints)
        claims = link.gather(Prediction), link.gather(HomeRecord), link.gather(Record)
        journal.add(step, study.scenario.time.at(step), audit_step(study, step, *truth, *claims))
