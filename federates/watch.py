"""Notice the federates that never join or that stop advancing. HELICS waits for them for ever."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import helics

from feederflex.errors import FeederflexError
from feederflex.federates.wiring import TICK_S, federates
from feederflex.study import Study

Query = Callable[[str, str], Any]
"""Asks HELICS: a target, and the question."""
_ANSWER_S, _LAST_CALL_S = 5.0, 3.0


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
    query: Query,
    alive: Callable[[], bool],
    tell: Callable[[Status], None] = lambda status: None,
    only: Sequence[str] = (),
) -> None:
    """Return once every federate has joined and is ready to start."""
    seconds = study.scenario.federation.join_seconds
    deadline = time.monotonic() + seconds
    while alive() and query("root", "isinit") is not True:
        if status := read_status(query):
            tell(status)
        if time.monotonic() > deadline:
            names = only or [federate.name for federate in federates(study)]
            missing = [name for name in names if status and name not in status.joined]
            who = ", ".join(missing or _unready(query)) or "a federate"
            raise FeederflexError(
                f"{who} did not join within {seconds:g} s (federation.join_seconds)"
            )
        time.sleep(0.1)


def watch(
    study: Study,
    query: Query,
    alive: Callable[[], bool],
    tell: Callable[[Status], None],
    only: Sequence[str] = (),
) -> None:
    """Follow a federation from beside one of its federates, which works with any broker."""
    await_joining(study, query, alive, tell, only)
    seconds = study.scenario.federation.silence_seconds
    times, since, status = None, time.monotonic(), None
    while alive():
        # HELICS answers from a thread of its own, however busy a federate is.
        if fresh := read_status(lambda *asked: _ask(query, [asked], _ANSWER_S).get(asked)):
            tell(status := fresh)
        answers = _ask(query, [("root", "global_time")], _ANSWER_S if fresh else 0)
        if not answers and (lost := _lost(query, status)) and alive():
            raise FeederflexError(f"{lost} stopped answering: it has died, or its host is cut off")
        now = {
            each["attributes"]["name"]: round(each.get("granted_time", 0) / TICK_S)
            for each in _each_federate(answers.get(("root", "global_time")))
        }
        if now and now != times:
            times, since = now, time.monotonic()
        elif time.monotonic() - since > seconds and alive():
            who = ", ".join(_busy(query)) or "a federate"
            raise FeederflexError(
                f"{who} did not advance time for {seconds:g} s; if it is only slow, raise"
                " federation.silence_seconds"
            )
        time.sleep(0.5)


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


def _lost(query: Query, status: Status | None) -> str:
    questions = (
        [(name, "current_time") for name in sorted(status.joined - status.left)] if status else []
    )
    answers = _ask(query, [("root", "isinit"), *questions], _LAST_CALL_S)
    if ("root", "isinit") not in answers:
        return "the broker"
    return ", ".join(name for name, what in questions if (name, what) not in answers)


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
