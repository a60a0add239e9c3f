"""`check-federate`: replay to another vendor's federate what ours heard in its place.

The replay does not depend on its answers, so it goes on past each fault and finds the next.
"""

import difflib
import json
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import helics

from feederflex.errors import FeederflexError, InputError
from feederflex.federates.broker import choose_port
from feederflex.federates.fit import Fit, parse
from feederflex.federates.interface import helics_config
from feederflex.federates.jobs import command_of, host_broker, play_role, run_command, watching
from feederflex.federates.link import TEXT_TYPES, connect, publication_type, read_text, stride
from feederflex.federates.plausible import implausible
from feederflex.federates.processes import INTERRUPTED, Job, Tell, run_jobs
from feederflex.federates.watch import Roll, unpublished
from feederflex.federates.wiring import AUDITOR_S, TICK_S, Federate, federates, window_s
from feederflex.inputs.federation import Federation, Member, Transmission
from feederflex.messages import Message, PerHome
from feederflex.study import Study

_SECOND = round(1 / TICK_S)
_GIVE_UP_TICK = round(0.9 * _SECOND)
TOPICS = ("process", "keys", "types", "timing", "schema", "units", "signs")


@dataclass(frozen=True)
class Event:
    """A message that `federate` sent, or with no text, one that it read."""

    federate: str
    key: str
    text: str
    step: int
    tick: int


def check_federate(study: Study, role: str, command: Member, work: Path) -> list[str]:
    """Each fault once, as `topic: words`."""
    old = study.scenario.federation
    federation = Federation(shards=1, **old.model_dump(include={"join_seconds", "silence_seconds"}))
    alone = {"federates": {}, "devices": {}, "transmission": Transmission()}
    ours = _with(study, federation=federation, **alone)
    known = [member.name for member in federates(ours) if member.name != "auditor"]
    if role not in known:
        raise InputError(f"the scheme {study.scenario.scheme} has the roles {', '.join(known)}")
    # The bench takes the auditor's name, and there are two federates.
    theirs = _with(ours, federates={role: command})
    tested = next(member for member in federates(theirs) if member.name == role)
    tested = replace(tested, vendor=command)
    command_of(tested)
    tape, port, found = _record(ours, work), choose_port(ours), work / "faults"
    roll = Roll(("auditor", role), frozenset(("broker", "auditor", role)))
    jobs: dict[str, Job] = {
        "broker": partial(host_broker, theirs, port, roll),
        "auditor": partial(_replay, theirs, ours, tested, tape, port, roll, found),
        role: partial(run_command, ours, tested, port, roll, work),
    }
    failure = run_jobs(theirs, jobs, work)
    if failure is INTERRUPTED:
        raise FeederflexError(failure.cause)
    faults: dict[str, str] = {}
    for line in found.read_text("utf-8").splitlines() if found.exists() else ():
        fault, step = json.loads(line)
        faults.setdefault(fault, fault if step is None else f"{fault} (first in step {step})")
    listed = list(faults.values())
    if failure:
        listed.append(f"process: {failure.cause.split(f' (see {work.resolve()}')[0]}")
    return sorted(listed, key=lambda fault: TOPICS.index(fault.partition(":")[0]))


def _with(study: Study, **tables: Any) -> Study:
    return replace(study, scenario=study.scenario.model_copy(update=tables))


def _append(file: Path, *values: Any) -> None:
    with file.open("a", encoding="utf-8") as lines:
        lines.write(json.dumps(values) + "\n")


def _record(study: Study, work: Path) -> list[Event]:
    port, everyone = choose_port(study), federates(study)
    roll = Roll.of(study, ["broker", *(member.name for member in everyone)])
    jobs: dict[str, Job] = {"broker": partial(host_broker, study, port, roll)}
    for member in everyone:
        note = partial(_append, work / f"{member.name}.tape", member.name)
        jobs[member.name] = partial(play_role, study, member, port, roll, work, on_message=note)
    if failure := run_jobs(study, jobs, work):
        raise FeederflexError(f"the study fails with our own federates: {failure.cause}")
    tapes = [file.read_text("utf-8") for file in sorted(work.glob("*.tape"))]
    return [Event(*json.loads(line)) for tape in tapes for line in tape.splitlines()]


def _replay(
    theirs: Study,
    study: Study,
    tested: Federate,
    tape: Sequence[Event],
    port: int,
    roll: Roll,
    found: Path,
    tell: Tell,
) -> None:
    others = [member for member in federates(study) if member.name != tested.name]
    config = helics_config(study, next(m for m in others if m.name == "auditor"), port)
    config["publications"] = [p for m in others for p in helics_config(study, m)["publications"]]
    config["subscriptions"] = [{"key": tested.key(kind)} for kind in tested.role.sends]
    fault = partial(_append, found)
    with watching(theirs, roll, tell) as start:

        def inspect(handle: Any) -> None:
            start(handle)
            while handle.query("root", "counts")["federates"] < 2:
                time.sleep(0.1)

        with connect(config, inspect) as handle:
            bench = _Bench(study, tested, handle, fault)
            bench.check_keys([publication["key"] for publication in config["publications"]])
            for step in range(study.scenario.time.steps):
                bench.play(step, [event for event in tape if event.step == step])


class _Bench:
    def __init__(
        self, study: Study, tested: Federate, handle: Any, fault: Callable[[str, int | None], None]
    ) -> None:
        self._study, self._tested, self._handle, self._fault = study, tested, handle, fault
        self._fit, self._name = Fit(study), tested.name
        self._inputs = {
            kind: helics.helicsFederateGetInputByTarget(handle, tested.key(kind))
            for kind in tested.role.sends
        }

    def check_keys(self, offered: list[str]) -> None:
        query, tested = self._handle.query, self._tested
        self._name = next(name for name in query("root", "federates") if name != "auditor")
        if self._name != tested.name:
            self._fault(f"keys: it joined as {self._name!r}, not {tested.name!r}", None)
        published = [key for key in query("root", "publications") if key not in offered]
        for kind, source in list(self._inputs.items()):
            key, found = tested.key(kind), publication_type(source)
            if found in TEXT_TYPES:
                continue
            del self._inputs[kind]
            if found:
                self._fault(f"types: {key} is {found}, not string", None)
            elif not tested.may_omit(kind):
                spare = [k for k in published if k not in map(tested.key, tested.role.sends)]
                self._fault(f"keys: it does not publish {key}{_hint(key, spare, 'it has')}", None)
        for key in sorted(set(unpublished(query)) - set(map(tested.key, tested.role.sends))):
            self._fault(f"keys: nobody publishes {key}{_hint(key, offered, 'there is')}", None)
        timing = query(self._name, "timeconfig")
        period, step_s = timing.get("period", 0), 60 * self._study.scenario.time.step_minutes
        if period and abs(step_s / period - round(step_s / period)) > 1e-6:
            self._fault(f"timing: its period of {period:g} s does not divide {step_s} s", None)

    def play(self, step: int, tape: Sequence[Event]) -> None:
        own = [event for event in tape if event.federate == self._tested.name]
        # A message waits until the federate has sent what ours had sent when it read that one.
        awaited = {self._tested.key(k) for k in self._inputs if not self._tested.may_omit(k)}
        gates: dict[str, deque[Counter[str]]] = {}
        before: Counter[str] = Counter()
        for event in own:
            if not event.text:
                gates.setdefault(event.key, deque()).append(before.copy())
            elif event.key in awaited:
                before[event.key] += 1
        queues: dict[str, deque[Event]] = {}
        for event in tape:
            if event.text and event.federate != self._tested.name:
                queues.setdefault(event.key, deque()).append(event)
        sent: Counter[str] = Counter()
        step_s, tick, active = 60.0 * self._study.scenario.time.step_minutes, 0, 0
        last, previous = round(AUDITOR_S) * _SECOND, -1
        while previous < tick:
            if step or tick:
                self._handle.request_time(step * step_s + tick * TICK_S)
            for kind, source in self._inputs.items():
                if helics.helicsInputIsUpdated(source):
                    key, active = self._tested.key(kind), tick
                    ours = [event.text for event in own if event.key == key and event.text]
                    self._judge(kind, source, step, sent[key], ours, previous)
                    sent[key] += 1
            for key, queue in queues.items():
                gate = gates[key][0] if gates.get(key) else Counter()
                due = queue and tick >= queue[0].tick // _SECOND * _SECOND
                if due and (gate <= sent or tick >= _GIVE_UP_TICK):
                    self._handle.publications[key].publish(queue.popleft().text)
                    if gates.get(key):
                        gates[key].popleft()
                    active = tick
            previous, stage_end = tick, (tick // _SECOND + 1) * _SECOND
            if tick < _SECOND and any(q and q[0].tick < _SECOND for q in queues.values()):
                tick = min(tick + stride(tick - active), stage_end)
            elif tick < last:
                tick = stage_end
            else:  # A last look, for what comes after the auditor's turn.
                tick = round(step_s - 1) * _SECOND
        for key in sorted(awaited - set(sent)):
            left = self._handle.query(self._name, "state") == "disconnected"
            self._fault(f"timing: {'it left, and ' * left}no {key} came", step)

    def _judge(
        self, kind: type[Message], source: Any, step: int, count: int, ours: list[str], after: int
    ) -> None:
        def fault(topic: str, words: str) -> None:
            self._fault(f"{topic}: {self._tested.key(kind)} {words}", step)

        if after >= round((due_s := window_s(kind)[1]) / TICK_S):
            fault("timing", f"came late: it is due before {due_s:g} s into the step")
        try:
            text = read_text(self._study, source)
        except ValueError as error:
            return fault("schema", str(error))
        message, problems = parse(kind, text)
        for problem in problems:
            fault("schema", f"is malformed: {problem}")
        if message:
            for problem in self._fit.problems(message):
                fault("schema", f"is wrong: {problem}")
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError):
            return None
        if not isinstance(fields, dict):
            return None
        if "step" not in fields:
            fault("schema", "has no step")
        elif fields["step"] != step:
            fault("timing", "is stale: its step is not the present one")
        elif fields.get("round", 0) != count and count < len(ours):
            fault("timing", "has a round that is not the number sent before it in the step")
        reference = json.loads(ours[min(count, len(ours) - 1)]) if ours else {}
        if isinstance(message, PerHome) and (
            lost := {*reference.get("homes", ())} - {*message.homes}
        ):
            fault("schema", f"lacks the home {min(lost)!r}")
        for topic, words in implausible(self._study, kind, fields, reference):
            fault(topic, words)
        return None


def _hint(key: str, among: Sequence[str], words: str) -> str:
    close = difflib.get_close_matches(key, among, n=1)
    return f"; {words} {close[0]}" if close else ""
