"""A federate's whole contact with HELICS: joining, timing, encoding, failure and teardown."""

import json
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import helics
from pydantic import ValidationError

from feederflex.errors import FeederflexError
from feederflex.federates.wiring import HOMES_S, TICK_S, Federate, helics_config, senders
from feederflex.messages import Message, PerHome, join_homes
from feederflex.study import Study

Kind = TypeVar("Kind", bound=Message)
_LAST_TICK = round(HOMES_S / TICK_S) - 1
_EAGER_TICKS = 64


class PeerError(FeederflexError):
    """Another federate failed, and HELICS passed on its message."""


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
        self._unread: dict[tuple[str, type[Message]], deque[str | bytes]] = {
            (name, kind): deque() for kind, names in self._senders.items() for name in names
        }
        self._sent_at: dict[type[Message], int] = {}
        self._sent: Counter[type[Message]] = Counter()
        self._heard: Counter[tuple[str, type[Message]]] = Counter()
        self.step = self._tick = 0

    def steps(self) -> Iterator[int]:
        """Yield at the start of each step."""
        for self.step in range(self._study.scenario.time.steps):  # noqa: B020
            self._sent_at, self._sent, self._heard = {}, Counter(), Counter()
            for queue in self._unread.values():
                queue.clear()
            if self.step:
                self._advance(0)
            yield self.step

    def wait(self, offset_s: float) -> None:
        """Go on to a later stage of the step."""
        self._advance(round(offset_s / TICK_S))

    def send(self, message: Message) -> None:
        kind = type(message)
        if self._sent_at.get(kind) == self._tick:  # Or it would overwrite the last one unread.
            self._advance(self._tick + 1)
        stamp = {"step": self.step, "round": self._sent[kind]}
        text = message.model_copy(update=stamp).model_dump_json()
        self._handle.publications[f"{self._federate.name}/{kind.key}"].publish(text)
        self._sent_at[kind] = self._tick
        self._sent[kind] += 1
        if (own := (self._federate.name, kind)) in self._unread:
            self._unread[own].append(text)

    def gather(self, kind: type[Kind]) -> list[Kind]:
        """The next message of this kind from each of its senders. A study may have none."""
        since = self._tick
        while silent := [name for name in self._senders[kind] if not self._unread[name, kind]]:
            if self._tick >= _LAST_TICK:
                raise FeederflexError(f"{silent[0]} sent no {kind.key} for step {self.step}")
            # A long wait takes longer strides, so that a missing message is found out quickly.
            stride = max((self._tick - since - _EAGER_TICKS) // 8, 1)
            self._advance(min(self._tick + stride, _LAST_TICK))
        return [self._decode(name, kind) for name in self._senders[kind]]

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
        self._tick = tick
        for key, source in self._inputs.items():
            if helics.helicsInputIsUpdated(source):
                self._unread[key].append(helics.helicsInputGetString(source))

    def _decode(self, name: str, kind: type[Kind]) -> Kind:
        about = f"{name} sent a {{}} {kind.key} in step {self.step}"
        try:
            message = kind.model_validate_json(self._unread[name, kind].popleft())
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            cause = f"{place}: {problem['msg']}" if place else problem["msg"]
            raise FeederflexError(f"{about.format('malformed')}: {cause}") from None
        # Once the controllers' stage is over, only a sender's last word counts.
        expected = self._heard[name, kind] if self._tick <= _LAST_TICK else message.round
        if (message.step, message.round) != (self.step, expected):
            raise FeederflexError(
                f"{about.format('stale')}: it is marked step {message.step}, round {message.round}"
            )
        self._heard[name, kind] += 1
        return message


@contextmanager
def join(study: Study, federate: Federate, port: int) -> Iterator[Link]:
    """An error inside ends the whole federation: its peers would otherwise run on stale values."""
    config = helics_config(study, federate)
    config["core_init_string"] = (
        f"--federates=1 --broker_address=tcp://127.0.0.1 --broker_port={port}"
        " --local_interface=tcp://127.0.0.1"
        f" --networktimeout={round(study.scenario.federation.join_seconds * 1000)}"
    )
    try:
        handle = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
        handle.enter_executing_mode()
    except helics.HelicsException as error:
        raise PeerError(f"{federate.name} could not join: {error}") from None
    try:
        yield Link(study, federate, handle)
    except helics.HelicsException as error:
        raise PeerError(str(error)) from None
    except Exception as error:
        helics.helicsFederateGlobalError(handle, 1, describe(federate.name, error))
        raise
    helics.helicsFederateDisconnect(handle)


def describe(name: str, error: BaseException) -> str:
    if isinstance(error, PeerError):
        return str(error)
    known = isinstance(error, FeederflexError)
    return f"{name} stopped: {error if known else f'{type(error).__name__}: {error}'}"
