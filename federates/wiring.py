"""Which federates a study has, and which messages pass between them."""

import difflib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Ints
from feederflex.inputs.federation import LOOPBACK, Member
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
OPTIONAL = (Prediction, HomeRecord, Record)
"""Another vendor's controller may leave these out."""
OEDISI_KEYS = {
    "VoltagesMagnitude": "feeder/voltages_magnitude",
    "PowersReal": "feeder/powers_real",
    "PowersImaginary": "feeder/powers_imag",
}


@dataclass(frozen=True)
class Federate:
    """One process of a role. The first has the role's name, and the rest `_2`, `_3` and so on."""

    role: Role
    number: int
    copies: int
    host: str = LOOPBACK
    vendor: Member | None = None
    """How it starts, if it is another vendor's."""

    @property
    def name(self) -> str:
        return _name(self.role, self.number)

    @property
    def external(self) -> bool:
        """Whether someone else starts it."""
        return self.vendor is not None and self.vendor.external

    def key(self, kind: type[Message]) -> str:
        return f"{self.name}/{kind.key}"

    def may_omit(self, kind: type[Message]) -> bool:
        return self.vendor is not None and kind in OPTIONAL

    def homes(self, study: Study) -> Ints:
        """The homes that it serves: its shard, or all of them."""
        homes = np.arange(len(study.roster))
        return np.array_split(homes, self.copies)[self.number] if self.role.sharded else homes


def _name(role: Role, number: int) -> str:
    return role.name + (f"_{number + 1}" if number else "")


def roles(study: Study) -> list[Role]:
    return [*PLANT, *schemes()[study.scenario.scheme].roles(study)]


def federates(study: Study) -> list[Federate]:
    """Those of each role, and then the guests: other vendors' federates that have no role.

    Another vendor's federate stands for all of a sharded role, unless the scenario names a shard.
    """
    tables, host = study.scenario.federates, study.scenario.federation.host

    def member(role: Role, number: int, copies: int) -> Federate:
        given = [tables[name] for name in (_name(role, number), role.name) if name in tables]
        vendor = next((table for table in given if table.exec or table.external), None)
        own_host = next((table.host for table in given if table.host), host)
        return Federate(role, number, copies, own_host, vendor)

    found = []
    for role in roles(study):
        copies = study.shards if role.sharded else role.copies
        named = any(_name(role, number) in tables for number in range(1, copies))
        if role.sharded and member(role, 0, 1).vendor and not named:
            copies = 1
        found += [member(role, number, copies) for number in range(copies)]
    taken = {federate.name for federate in found}
    return found + [member(Role(name, (), ()), 0, 1) for name in tables if name not in taken]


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


def window_s(kind: type[Message]) -> tuple[float, float]:
    """From when, and before when, after the start of a step a message is sent."""
    if kind is HomePower:
        return HOMES_S, FEEDER_S
    if kind is FeederFlow:
        return FEEDER_S, AUDITOR_S
    return 0.0, {FeederOrders: FEEDER_S, HomeRecord: AUDITOR_S, Record: AUDITOR_S}.get(
        kind, HOMES_S
    )


def voltage_keys(study: Study) -> dict[str, str]:
    """By device, the key under which the feeder publishes its voltage."""
    return {
        name: device.voltage_key or f"feeder/{name}/voltage"
        for name, device in study.scenario.devices.items()
    }


def wiring_problems(study: Study) -> list[str]:
    """As `key: cause`."""
    scenario, everyone, problems = study.scenario, federates(study), []
    names = [role.name for role in roles(study)]
    for name, federate in ((f.name, f) for f in everyone if f.name in scenario.federates):
        close = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.85)
        if name == "broker":
            problems.append("federates.broker: to use another broker, set federation.broker")
        elif name == "auditor" and federate.vendor:
            problems.append(
                "federates.auditor: the auditor writes the results, so it stays; add your own"
                " listener under another name"
            )
        elif federate.role.name in names:
            continue
        elif name.rpartition("_")[0] in names and name.rpartition("_")[2].isdigit():
            problems.append(f"federates.{name}: there is no such shard; see federation.shards")
        elif close or not federate.vendor:
            problems.append(
                f"federates.{name}: the scheme {scenario.scheme} has no such role"
                + (f'; did you mean "{close[0]}"?' if close else f", only {', '.join(names)}")
            )
    federation, boundary = scenario.federation, scenario.transmission
    for federate in everyone:
        if _is_loopback(federate.host) and not _is_loopback(federation.broker or LOOPBACK):
            problems.append("federation.host: give the address at which the broker reaches us")
        if not _is_loopback(federate.host) and _is_loopback(federation.broker or federation.host):
            problems.append(f"federation.host: give an address that {federate.host} can reach")
    if everyone[0].vendor and (
        scenario.devices or boundary.voltage_key or boundary.load_key or federation.oedisi
    ):
        problems.append("federates.feeder: devices, transmission and oedisi need our own feeder")
    keys = [federate.key(kind) for federate in everyone for kind in federate.role.sends]
    keys += [*voltage_keys(study).values(), *OEDISI_KEYS.values()]
    keys += {device.key for device in scenario.devices.values()}
    keys += filter(None, (boundary.voltage_key, boundary.load_key))
    problems += [
        f'devices and transmission: the key "{key}" has two uses'
        for key, uses in Counter(keys).items()
        if uses > 1
    ]
    return list(dict.fromkeys(problems))


def _is_loopback(host: str) -> bool:
    return host == "localhost" or host.startswith("127.")
