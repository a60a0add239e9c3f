"""Which federates a study has, and which messages pass between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from feederflex.arrays import Ints
from feederflex.messages import (
    FeederFlow,
    FeederOrders,
    HomePower,
    HomeRecord,
    HomeState,
    Message,
    Positions,
    Prediction,
    Record,
    Setpoints,
)
from feederflex.schemes import schemes
from feederflex.schemes.common.scheme import Role
from feederflex.study import Study

TICK_S = 1e-6
"""Controllers exchange one round of messages a tick."""
HOMES_S, FEEDER_S, AUDITOR_S = 1.0, 2.0, 3.0
"""When, after the start of a step, each acts. Controllers must be done before the homes do."""

PLANT = (
    Role("feeder", (Positions, FeederFlow), (HomeState, HomePower, FeederOrders)),
    Role("homes", (HomeState, HomePower), (Setpoints,), sharded=True),
    Role("auditor", (), (FeederFlow, HomePower, Setpoints, Prediction, HomeRecord, Record)),
)


@dataclass(frozen=True)
class Federate:
    """One process of a role. The first has the role's name, and the rest `_2`, `_3` and so on."""

    role: Role
    number: int
    copies: int

    @property
    def name(self) -> str:
        return self.role.name + (f"_{self.number + 1}" if self.number else "")

    def homes(self, study: Study) -> Ints:
        """The homes that it serves: its shard, or all of them."""
        homes = np.arange(len(study.roster))
        return np.array_split(homes, self.copies)[self.number] if self.role.sharded else homes


def federates(study: Study) -> list[Federate]:
    found = []
    for role in (*PLANT, *schemes()[study.scenario.scheme].roles(study)):
        copies = study.shards if role.sharded else role.copies
        found += [Federate(role, number, copies) for number in range(copies)]
    return found


def senders(study: Study, reader: Federate, kind: type[Message]) -> list[Federate]:
    """Those that `reader` hears `kind` from. A shard hears only the shard with the same homes."""
    return [
        sender
        for sender in federates(study)
        if kind in sender.role.sends
        and not (
            sender.role.sharded
            and reader.role.sharded
            and sender.copies == reader.copies
            and sender.number != reader.number
        )
    ]


def helics_config(study: Study, federate: Federate) -> dict[str, Any]:
    """What HELICS needs to create the federate. Each `info` names the message's schema."""

    def entry(sender: Federate, kind: type[Message]) -> dict[str, Any]:
        return {"key": f"{sender.name}/{kind.key}", "type": "string", "info": kind.__name__}

    return {
        "name": federate.name,
        "core_type": "zmq",
        "time_delta": TICK_S,
        "uninterruptible": True,
        "terminate_on_error": True,
        "publications": [entry(federate, kind) | {"global": True} for kind in federate.role.sends],
        "subscriptions": [
            entry(sender, kind)
            for kind in federate.role.receives
            for sender in senders(study, federate, kind)
            if sender != federate
        ],
    }
