"""A federate's whole contact with HELICS: joining, timing, encoding, failure and teardown."""

import errno
import json
import math
import re
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import helics

from feederflex.errors import FeederflexError
from feederflex.federates.fit import Fit, parse
from feederflex.federates.interface import fingerprint, helics_config
from feederflex.federates.watch import unpublished
from feederflex.federates.wiring import (
    AUDITOR_S,
    HOMES_S,
    TICK_S,
    Federate,
    federates,
    senders,
    window_s,
)
from feederflex.messages import Message, PerHome, join_homes
from feederflex.study import Study

Kind = TypeVar("Kind", bound=Message)
_LAST_TICK = round(HOMES_S / TICK_S) - 1
_EAGER_TICKS = 64
_CATCH_UP_S = 3.0
_GRANT_S = 0.5
_LEAD_STEPS = 4
TEXT_TYPES = ("string", "json", "any")
_NUMBER_TYPES = ("complex", "double", "int64", "int", "any")


class PeerError(FeederflexError):
    """Another federate failed, and HELICS passed on its message."""


class DuplicateError(FeederflexError):
    """Another federate has joined under this one's name."""


class MissingError(FeederflexError):
    """A value did not come. If its sender has died, that is the better explanation."""


@dataclass
class Plain:
    """Another federate's number."""

    about: str
    """Its key and its sender, for error messages."""
    unit: str
    value: complex | None = None
    fresh: bool = False


class Link:
    def __init__(self, study: Study, federate: Federate, handle: helics.HelicsFederate) -> None:
        self._study, self._federate, self._handle = study, federate, handle
        self.number = federate.number
        """Which of its role's processes this is, from 0."""
        self.homes = federate.homes(study)
        """The numbers of the homes that it serves."""
        self._names = [study.roster.names[home] for home in self.homes]
        self._senders = {
            kind: [sender.name for sender in senders(study, federate, kind)]
            for kind in federate.role.receives
        }
        self._inputs = {
            (name, kind): helics.helicsFederateGetInputByTarget(handle, f"{name}/{kind.key}")
            for kind, names in self._senders.items()
            for name in names
            if name != federate.name
        }
        self._vendors = {other.name: other for other in federates(study) if other.vendor}
        self._fit = Fit(study)
        self._plain: list[tuple[Any, Plain]] = []
        self.strangers: dict[str, None] = {}
        """The keys of other vendors' messages that it has read in this step."""
        self.on_message: Callable[[str, str, int, int], None] | None = None
        """Is told the key, text, step and tick of each message sent, and with no text, read."""
        self._unread: dict[tuple[str, type[Message]], deque[str | bytes]] = {
            (name, kind): deque() for kind, names in self._senders.items() for name in names
        }
        self._sent_at: dict[type[Message], int] = {}
        self._sent: Counter[type[Message]] = Counter()
        self._heard: Counter[tuple[str, type[Message]]] = Counter()
        self.step = self._tick = 0
        for (name, kind), source in self._inputs.items():
            found = publication_type(source)
            if name not in self._vendors or found in TEXT_TYPES:
                continue
            if found:
                raise FeederflexError(f"{name} publishes {name}/{kind.key} as {found}, not string")
            if not self._optional(name, kind):
                raise FeederflexError(f"{name} does not publish the global key {name}/{kind.key}")

    def steps(self) -> Iterator[int]:
        """Yield at the start of each step."""
        for self.step in range(self._study.scenario.time.steps):  # noqa: B020
            self._sent_at, self._sent, self._heard = {}, Counter(), Counter()
            for queue in self._unread.values():
                queue.clear()
            self.strangers.clear()
            if self.step:
                self._advance(0)
            yield self.step

    def wait(self, offset_s: float) -> None:
        """Go on to a later stage of the step."""
        self._advance(round(offset_s / TICK_S))

    def stand_by(self, role: str) -> None:
        """Sleep while our own federates of a role compute their answer to the step's start.

        Two waiting federates that hear each other echo their time requests without end (HELICS
        3.6), which takes a fifth of the cores. One that has not asked for time yet is silent.

        The role must need a message from this federate before it can finish the step: HELICS may
        never answer a query to a federate that is leaving.
        """
        self._advance(1)
        started, now_s = time.monotonic(), self._handle.current_time
        for other in federates(self._study):
            while other.role.name == role and not other.vendor:
                granted_s, requested_s = self._times(other.name)
                if requested_s > now_s + TICK_S / 2:
                    break
                waited_s = time.monotonic() - started
                if granted_s < now_s - TICK_S / 2 and waited_s > _GRANT_S:
                    break  # It is not computing, and may be waiting for this one.
                time.sleep(min(0.005 + waited_s / 50, 0.2))

    def keep_pace(self) -> None:
        """Stay within a few steps of the auditor, or unread messages pile up in memory."""
        if self.step > _LEAD_STEPS and self.step % _LEAD_STEPS == 0:
            step_s = 60.0 * self._study.scenario.time.step_minutes
            while self._times("auditor")[0] < (self.step - _LEAD_STEPS) * step_s:
                time.sleep(0.02)

    def _times(self, name: str) -> tuple[float, float]:
        """A federate's granted and requested time. They are endless if it does not answer."""
        answer = self._handle.query(name, "current_time")
        times = answer if isinstance(answer, dict) else {}
        return times.get("granted_time", math.inf), times.get("requested_time", math.inf)

    def send(self, message: Message) -> None:
        kind = type(message)
        if self._sent_at.get(kind) == self._tick:  # Or it would overwrite the last one unread.
            self._advance(self._tick + 1)
        stamp = {"step": self.step, "round": self._sent[kind]}
        text = message.model_copy(update=stamp).model_dump_json()
        if self.on_message:
            self.on_message(self._federate.key(kind), text, self.step, self._tick)
        self.publish(self._federate.key(kind), text)
        self._sent_at[kind] = self._tick
        self._sent[kind] += 1
        if (own := (self._federate.name, kind)) in self._unread:
            self._unread[own].append(text)

    def publish(self, key: str, value: str | complex) -> None:
        self._handle.publications[key].publish(value)

    def plain(self, key: str, place: str) -> Plain:
        """Follow a number from now on. `place` is where the scenario names its key."""
        source = helics.helicsFederateGetInputByTarget(self._handle, key)
        kind = publication_type(source)
        if not kind:
            others = f" (joined: {', '.join(self._vendors)})" if self._vendors else ""
            raise FeederflexError(f"{place}: no federate publishes {key}{others}")
        about = f"{self._publisher(key)} ({key})"
        if kind not in _NUMBER_TYPES:
            raise FeederflexError(f"{about} publishes {kind:.20} values, not complex or double")
        self._plain.append((source, Plain(about, helics.helicsInputGetInjectionUnits(source))))
        return self._plain[-1][1]

    def _publisher(self, key: str) -> str:
        for name in self._vendors:
            keys = self._handle.query(name, "publications")
            if isinstance(keys, list) and key in keys:
                return name
        guests = [name for name, other in self._vendors.items() if not other.role.sends]
        return " or ".join(guests or self._vendors) or "a federate"  # It has left already.

    def gather(self, kind: type[Kind]) -> list[Kind]:
        """The next message of this kind from each of its senders. A study may have none."""
        since = self._tick
        needed = [name for name in self._senders[kind] if not self._optional(name, kind)]
        while silent := [name for name in needed if not self._unread[name, kind]]:
            if self._tick >= _LAST_TICK:
                raise MissingError(self._silence(silent[0], kind))
            self._advance(min(self._tick + stride(self._tick - since), _LAST_TICK))
        heard = [name for name in self._senders[kind] if self._unread[name, kind]]
        return [self._decode(name, kind) for name in heard]

    def _optional(self, name: str, kind: type[Message]) -> bool:
        return name in self._vendors and self._vendors[name].may_omit(kind)

    def _silence(self, name: str, kind: type[Message]) -> str:
        words = f"{name} sent no {kind.key} for step {self.step}"
        if name in self._vendors:
            left = self._handle.query(name, "state") == "disconnected"
            words += ": it left early" if left else f" before {window_s(kind)[1]:g} s into it"
        elif self._vendors:
            words += f", perhaps because it was waiting for {' or '.join(self._vendors)}"
        return words

    def receive(self, kind: type[Kind], homes: Sequence[str] | None = None) -> Kind:
        """The first sender's message, or all senders' rows for `homes`: by default, its own."""
        parts = self.gather(kind)
        if not isinstance(parts[0], PerHome):
            return parts[0]
        try:
            return join_homes(parts, self._names if homes is None else homes)  # type: ignore[type-var]
        except FeederflexError as error:
            raise self.fault(kind, str(error)) from None

    def fault(self, kind: type[Message], cause: str) -> FeederflexError:
        """The error for a message that does not fit the study."""
        names = " and ".join(self._senders[kind])
        return FeederflexError(f"{names} sent a wrong {kind.key} in step {self.step}: {cause}")

    def _advance(self, tick: int) -> None:
        step_s = 60.0 * self._study.scenario.time.step_minutes
        self._handle.request_time(self.step * step_s + tick * TICK_S)
        before, self._tick = self._tick, tick
        for (name, kind), source in self._inputs.items():
            if not helics.helicsInputIsUpdated(source):
                continue
            if name not in self._vendors:
                self._unread[name, kind].append(helics.helicsInputGetString(source))
                continue
            if before >= round(window_s(kind)[1] / TICK_S) and tick > before:
                raise FeederflexError(
                    f"{name} sent its {kind.key} for step {self.step} too late: it is due before"
                    f" {window_s(kind)[1]:g} s into the step"
                )
            try:
                self._unread[name, kind].append(read_text(self._study, source))
            except ValueError as error:
                raise FeederflexError(f"{name} sent a {kind.key} that {error}") from None
        for source, plain in self._plain:
            if helics.helicsInputIsUpdated(source):
                plain.value, plain.fresh = complex(helics.helicsInputGetComplex(source)), True

    def _decode(self, name: str, kind: type[Kind]) -> Kind:
        about = f"{name} sent a {{}} {kind.key} in step {self.step}"
        message, problems = parse(kind, self._unread[name, kind].popleft())
        if message is None:
            raise FeederflexError(f"{about.format('malformed')}: {'; '.join(problems[:3])}")
        if "step" not in message.model_fields_set:
            raise FeederflexError(f"{about.format('malformed')}: it has no step")
        # Once the controllers' stage is over, only a sender's last word counts.
        expected = self._heard[name, kind] if self._tick <= _LAST_TICK else message.round
        if (message.step, message.round) != (self.step, expected):
            raise FeederflexError(
                f"{about.format('stale')}: it is marked step {message.step}, round {message.round}"
            )
        if name in self._vendors:
            self.strangers[f"{name}/{kind.key}"] = None
        checked = name in self._vendors or self._federate.name == "auditor"
        if checked and (problems := list(self._fit.problems(message))):
            raise FeederflexError(f"{about.format('wrong')}: {'; '.join(problems)}")
        if self.on_message:
            self.on_message(f"{name}/{kind.key}", "", self.step, self._tick)
        self._heard[name, kind] += 1
        return message


def stride(waited: int) -> int:
    """In ticks. A long wait takes longer strides, so that a missing message is soon found out."""
    return max((waited - _EAGER_TICKS) // 8, 1)


def publication_type(source: helics.HelicsInput) -> str:
    """Empty if nobody publishes it. HELICS says "any" both for that and for an untyped key."""
    connected = helics.helicsInputGetOption(source, helics.HELICS_HANDLE_OPTION_CONNECTIONS)
    return helics.helicsInputGetPublicationType(source) if connected else ""


def read_text(study: Study, source: helics.HelicsInput) -> str:
    """Another vendor's message. Raises ValueError."""
    size_mb = helics.helicsInputGetByteCount(source) / 1e6
    if size_mb > study.scenario.federation.max_message_mb:
        helics.helicsInputClearUpdate(source)
        raise ValueError(f"is oversized: {size_mb:.3g} MB is more than federation.max_message_mb")
    try:
        return helics.helicsInputGetString(source)
    except UnicodeDecodeError:
        raise ValueError("is malformed: it is not UTF-8 text") from None


@contextmanager
def connect(config: Mapping[str, Any], on_join: Callable[[Any], None]) -> Iterator[Any]:
    """An error inside ends the whole federation: its peers would otherwise run on stale values."""
    name = config["name"]
    try:
        handle = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
        on_join(handle)
        handle.enter_executing_mode()
    except helics.HelicsException as error:
        if "duplicate" in str(error).lower() and "name" in str(error).lower():
            raise DuplicateError(f"another federate has the duplicate name {name}") from None
        raise PeerError(f"{name} could not join: {_words(error)}") from None
    try:
        yield handle
    except helics.HelicsException as error:
        raise PeerError(_words(error)) from None
    except Exception as error:
        if name != "auditor":
            _let_the_auditor_catch_up(handle)
        helics.helicsFederateGlobalError(handle, 1, describe(name, error))
        raise
    helics.helicsFederateDisconnect(handle)


def _let_the_auditor_catch_up(handle: Any) -> None:
    """Nobody waits for it, so it may not yet have written the steps before this one."""
    now_s, deadline = handle.current_time, time.monotonic() + _CATCH_UP_S
    while time.monotonic() < deadline:
        times = handle.query("auditor", "current_time")
        if not isinstance(times, dict) or times.get("requested_time", now_s) >= now_s - AUDITOR_S:
            return
        time.sleep(0.05)


@contextmanager
def join(
    study: Study,
    federate: Federate,
    config: Mapping[str, Any],
    on_join: Callable[[Any], None] = lambda handle: None,
) -> Iterator[Link]:
    def sign(handle: Any) -> None:
        helics.helicsFederateSetGlobal(handle, f"{federate.name}/study", fingerprint(study))
        on_join(handle)

    with connect(config, sign) as handle:
        link = Link(study, federate, handle)
        if federate.name == "auditor":
            _check_federation(study, federate, handle)
        try:
            yield link
        except Exception as error:
            if link.strangers and not isinstance(error, PeerError | MissingError):
                error.add_note(" and ".join(link.strangers))
            raise


def _check_federation(study: Study, auditor: Federate, handle: Any) -> None:
    everyone = federates(study)
    for other in everyone:
        elsewhere = other.host != auditor.host and not other.vendor
        if elsewhere and fingerprint(study) not in str(
            handle.query("global_value", f"{other.name}/study")
        ):
            raise FeederflexError(f"{other.name} on {other.host} has another scenario")
    vendors = [other.name for other in everyone if other.vendor]
    if not vendors or study.scenario.federation.broker:
        return
    # Each of ours explains its own.
    ours = [helics_config(study, other) for other in everyone if not other.vendor]
    explained = {entry["key"] for config in ours for entry in config["subscriptions"]}
    explained |= {other.key(k) for other in everyone for k in other.role.sends if other.may_omit(k)}
    if loose := [key for key in unpublished(handle.query) if key not in explained]:
        who = " or ".join(vendors)
        raise FeederflexError(f"{who} subscribes to {loose[0]:.80}, which nobody publishes")


def describe(name: str, error: BaseException) -> str:
    if isinstance(error, PeerError):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{name} stopped: the disk is full"
    words = str(error) if isinstance(error, FeederflexError) else f"{type(error).__name__}: {error}"
    # A message can fit its schema and still be of no use, so say whose messages went before.
    read = [note for note in getattr(error, "__notes__", ()) if note.split("/")[0] not in words]
    return f"{name} stopped: {words}" + (f" (after it read {read[-1]})" if read else "")


def _words(error: Exception) -> str:
    """Without HELICS's error number."""
    return re.sub(r"^\[-?\d+\] ", "", str(error))[:1000]
