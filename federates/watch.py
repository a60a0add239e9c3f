"""Notice the federates that never join or that stop advancing. HELICS waits for them for ever."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import helics

from feederflex.errors import FeederflexError
from feederflex.federates.wiring import TICK_S, federates
from feederflex.study import Study

Query = Callable[[str, str], Any]
"""Asks HELICS: a target, and the question."""
_PULSE_S = 0.5


@dataclass(frozen=True)
class Roll:
    names: tuple[str, ...]
    """The federates that are to join."""
    in_sight: frozenset[str]
    """Those whose death the launcher would see, so that they need no heartbeat. The broker too."""

    @classmethod
    def of(cls, study: Study, in_sight: Iterable[str]) -> "Roll":
        return cls(tuple(member.name for member in federates(study)), frozenset(in_sight))


@dataclass(frozen=True)
class Status:
    joined: frozenset[str]
    left: frozenset[str]
    """Those that have said goodbye."""


def read_status(query: Query) -> Status | None:
    answer = query("root", "current_state")
    if not isinstance(answer, dict) or "error" in answer:
        return None
    states = {each["attributes"]["name"]: each["state"] for each in answer.get("federates", ())}
    left = frozenset(name for name, state in states.items() if state == "disconnected")
    return Status(frozenset(states), left)


def await_joining(
    study: Study,
    roll: Roll,
    query: Query,
    alive: Callable[[], bool],
    tell: Callable[[Status], None] = lambda status: None,
) -> None:
    """Return once every federate has joined and is ready to start."""
    started, status, told = time.monotonic(), None, 0.0
    ours = roll.in_sight - {member.name for member in federates(study) if member.vendor}
    while alive() and query("root", "isinit") is not True:
        if time.monotonic() > told + _PULSE_S and (fresh := read_status(query)):
            tell(status := fresh)
            told = time.monotonic()
        seconds, key = study.scenario.federation.join_seconds, "join_seconds"
        if (waited := time.monotonic() - started) > seconds:
            late = [name for name in roll.names if not status or name not in status.joined]
            late = late or _unready(query)
            if ours.issuperset(late):  # They are alive, so they are still loading the study.
                seconds, key = max(seconds, study.silence_seconds), "silence_seconds"
            if waited > seconds:
                who = ", ".join([name for name in late if name not in ours] or late) or "a federate"
                raise FeederflexError(f"{who} did not join within {seconds:g} s (federation.{key})")
        time.sleep(0.1)


def watch(
    study: Study,
    roll: Roll,
    query: Query,
    alive: Callable[[], bool],
    tell: Callable[[Status], None],
) -> None:
    """Follow a federation from beside one of its federates, which works with any broker."""
    await_joining(study, roll, query, alive, tell)
    heartbeat_s = study.scenario.federation.heartbeat_seconds
    answer_s, last_call_s = heartbeat_s * 5 / 8, heartbeat_s * 3 / 8
    times, since, status = None, time.monotonic(), None

    def call_roll() -> None:
        """Apart from the loop below, which a dead federate holds up."""
        nonlocal status
        with contextlib.suppress(helics.HelicsException):
            while alive():
                if fresh := read_status(query):
                    tell(status := fresh)
                time.sleep(_PULSE_S)

    threading.Thread(target=call_roll, daemon=True).start()
    while alive():
        # HELICS answers from a thread of its own, however busy a federate is.
        answers = _ask(query, [("root", "global_time")], answer_s)
        mute = [] if answers else _mute(query, status, last_call_s)
        if (lost := [name for name in mute if name not in roll.in_sight]) and alive():
            raise FeederflexError(
                f"{', '.join(lost)} stopped answering: it has died, or its host is cut off. If it"
                " is only slow, raise federation.heartbeat_seconds"
            )
        now = {
            each["attributes"]["name"]: round(each.get("granted_time", 0) / TICK_S)
            for each in _each_federate(answers.get(("root", "global_time")))
        }
        if now and now != times:
            times, since = now, time.monotonic()
        elif time.monotonic() - since > study.silence_seconds and alive():
            who = ", ".join(mute or _busy(query)) or "a federate"
            raise FeederflexError(
                f"{who} did not advance time for {study.silence_seconds:g} s; if it is only slow,"
                " raise federation.silence_seconds"
            )
        time.sleep(_PULSE_S)


def _ask(query: Query, questions: Sequence[Any], seconds: float) -> dict[Any, Any]:
    """The answers that come in time. HELICS itself would wait 15 s for each."""
    answers = {}

    def ask(question: Any) -> None:
        with contextlib.suppress(helics.HelicsException):
            answers[question] = query(*question)

    threads = [threading.Thread(target=ask, args=(each,), daemon=True) for each in questions]
    deadline = time.monotonic() + seconds
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return dict(answers)


def _mute(query: Query, status: Status | None, seconds: float) -> list[str]:
    questions = (
        [(name, "current_time") for name in sorted(status.joined - status.left)] if status else []
    )
    answers = _ask(query, [("root", "isinit"), *questions], seconds)
    if ("root", "isinit") not in answers:
        return ["broker"]
    return [name for name, what in questions if (name, what) not in answers]


def unpublished(query: Query) -> list[str]:
    """The keys that someone subscribes to and nobody publishes. HELICS gives -1e49 for them."""
    answer = query("root", "unconnected_interfaces")
    return sorted(set(answer.get("unknown_publications", ()))) if isinstance(answer, dict) else []


def _each_federate(answer: Any) -> list[dict[str, Any]]:
    """The federates in the tree of brokers and cores that a global query gives."""
    if not isinstance(answer, dict):
        return []
    below = [*answer.get("brokers", ()), *answer.get("cores", ())]
    own = [each for each in answer.get("federates", ()) if "attributes" in each]
    return own + [each for part in below for each in _each_federate(part)]


def _unready(query: Query) -> list[str]:
    """Those that have registered, but never asked to start."""
    answer = query("root", "current_state")
    if not isinstance(answer, dict):
        return []
    idle = {c["attributes"]["id"] for c in answer.get("cores", ()) if c["state"] == "connected"}
    return [
        f["attributes"]["name"] for f in _each_federate(answer) if f["attributes"]["parent"] in idle
    ]


def _busy(query: Query) -> list[str]:
    """Those that hold a grant and have asked for no other. The rest are waiting for them."""
    return [
        each["attributes"]["name"]
        for each in _each_federate(query("root", "global_time_debugging"))
        if each.get("granted_mode") and each.get("federate_state") in ("executing", "initializing")
    ]
