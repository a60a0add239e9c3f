"""Start federates as child processes, watch them, and leave none behind."""

import contextlib
import importlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from feederflex.errors import FeederflexError
from feederflex.federates import broker
from feederflex.federates.link import PeerError, describe, join
from feederflex.federates.wiring import PLANT, Federate
from feederflex.results.journal import leave_warning
from feederflex.study import Study

# Forking shares the imports and the loaded study, which saves seconds for each federate.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_GRACE_S = 1.0


@dataclass
class Ending:
    cause: str | None = None
    """Why the run failed, if it did."""
    exit_code: int = 0


def run_processes(
    study: Study,
    members: Sequence[Federate],
    with_broker: bool,
    port: int,
    work: Path,
    on_wait: Callable[[], None] = lambda: None,
) -> Ending:
    """Run until all have ended, or one has failed. `work` is the auditor's journal."""
    running = {}
    for member in [*([None] if with_broker else []), *members]:
        ours, theirs = _CONTEXT.Pipe(duplex=False)
        name = member.name if member else "broker"
        process = _CONTEXT.Process(
            target=_child, args=(study, member, port, work, theirs), name=name
        )
        process.start()
        theirs.close()
        running[ours] = process
    ending, deadline = Ending(), float("inf")
    # A federate's own words come before a death by signal, and that before a peer's echo of either.
    failures: list[tuple[int, str, int]] = []
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while running and time.monotonic() < deadline:
            for pipe in wait(list(running), timeout=0.2):
                assert isinstance(pipe, Connection)
                try:
                    note = pipe.recv()
                except EOFError:
                    process = running.pop(pipe)
                    process.join()
                    if process.exitcode < 0:
                        killer = signal.Signals(-process.exitcode).name
                        failures.append((1, f"{process.name} was killed by {killer}", 1))
                    elif process.exitcode:
                        failures.append(
                            (3, f"{process.name} ended with code {process.exitcode}", 1)
                        )
                    continue
                if isinstance(note, str):
                    leave_warning(work, note)
                else:
                    failures.append(note)
            if failures:
                deadline = min(deadline, time.monotonic() + _GRACE_S)
            on_wait()
    except KeyboardInterrupt:
        failures.insert(0, (0, "it was interrupted", 1))
    finally:
        signal.signal(signal.SIGTERM, previous)
        for process in running.values():
            process.kill()
            process.join()
    if failures:
        _, ending.cause, ending.exit_code = min(failures, key=lambda failure: failure[0])
    return ending


class _Forward(logging.Handler):
    def __init__(self, name: str, pipe: Connection) -> None:
        super().__init__(logging.WARNING)
        self._name, self._pipe = name, pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send(f"{self._name}: {record.getMessage()}")


def _child(study: Study, member: Federate | None, port: int, work: Path, pipe: Connection) -> None:
    name = member.name if member else "broker"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Two waiting federates that hear each other echo their time requests without end (HELICS 3.6).
    # Batch processes do not pre-empt each other, which keeps that echo off the cores that compute.
    with contextlib.suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    threading.Thread(target=_die_with_parent, daemon=True).start()
    logging.getLogger("feederflex").addHandler(_Forward(name, pipe))
    debug = os.environ.get("FEEDERFLEX_DEBUG")
    if not debug:  # HELICS repeats every error on the console, once for each federate.
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    try:
        if member is None:
            broker.serve(study, port)
        else:
            main = role_main(study, member)
            with join(study, member, port) as link:
                main(study, link, *([work] if member.role.name == "auditor" else []))
    except Exception as error:
        if debug:
            traceback.print_exc()
        code = error.exit_code if isinstance(error, FeederflexError) else 1
        pipe.send((2 if isinstance(error, PeerError) else 0, describe(name, error), code))
        time.sleep(0.2)  # Lets HELICS pass the error on.
        os._exit(1)


def role_main(study: Study, member: Federate) -> Callable[..., None]:
    package = __package__ if member.role in PLANT else f"{__package__}.{study.scenario.scheme}"
    return importlib.import_module(f"{package}.{member.role.name}").main


def _die_with_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
