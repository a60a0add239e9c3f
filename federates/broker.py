"""The HELICS broker, hosted in a process of ours so that it cannot outlive a run."""

import errno
import random
import socket
import time
import zlib
from pathlib import Path

import helics

from feederflex.errors import FeederflexError, InputError
from feederflex.federates.link import PeerError
from feederflex.federates.watch import Roll, await_joining, read_status
from feederflex.federates.wiring import federates
from feederflex.study import Study

DEFAULT_PORT = 23404
# The broker takes a port and the next, and gives its federates those that follow. So ports are far
# apart, and below the range that the system uses for outgoing connections.
_PORTS = [port for port in range(10_000, 32_000, 50) if not 23_350 < port < 23_700]


def serve(study: Study, port: int, roll: Roll) -> None:
    settings = study.scenario.federation
    check_port(study, port)
    # HELICS gives a federate up after two or three ticks without an answer, whatever `--timeout`
    # is. That would end a healthy study on a machine that is swapping.
    pulse = f"--tick={round(settings.heartbeat_seconds * 1000)}ms"
    if roll.in_sight.issuperset(roll.names):
        pulse = "--tick=0 --slowresponding"
    broker = helics.helicsCreateBroker(
        "zmq",
        "broker",
        f"--federates={len(roll.names)} --port={port} --local_interface=tcp://{settings.host}"
        f" --terminate_on_error {pulse}",
    )
    try:
        await_joining(study, roll, broker.query, broker.is_connected)
        deadline = float("inf")
        while not helics.helicsBrokerWaitForDisconnect(broker, 1000):
            status = read_status(broker.query)
            if status and "auditor" in status.left:
                deadline = min(deadline, time.monotonic() + study.silence_seconds)
            if status and time.monotonic() > deadline:
                raise FeederflexError(lingering(study, sorted(status.joined - status.left)))
    except helics.HelicsException as error:
        raise PeerError(str(error)) from None
    except FeederflexError as error:
        helics.helicsBrokerGlobalError(broker, 1, str(error).encode())
        raise


def lingering(study: Study, names: list[str]) -> str:
    return (
        f"{', '.join(names)} did not end within {study.silence_seconds:g} s of the last step"
        " (federation.silence_seconds)"
    )


def choose_port(study: Study, out: Path | None = None) -> int:
    """With `out`, one that every process that writes to that folder arrives at by itself."""
    settings, everyone = study.scenario.federation, federates(study)
    if settings.port:
        return settings.port
    if settings.broker or any(
        member.host != settings.host or member.external for member in everyone
    ):
        return DEFAULT_PORT
    if out is not None:
        return _PORTS[zlib.crc32(bytes(out.resolve())) % len(_PORTS)]
    for port in random.SystemRandom().sample(_PORTS, 200):
        if not _in_use(settings.host, port):
            return port
    raise FeederflexError("no port is free for the broker; set federation.port")


def check_port(study: Study, port: int) -> None:
    host = study.scenario.federation.host
    if not is_here(host):
        raise InputError(f"federation.host: {host} is not an address of this machine")
    if _in_use(host, port):
        raise InputError(
            f"port {port}, or one just above it, is in use, perhaps by another study; give the"
            " scenario another with `port = ...` under [federation]"
        )


def is_here(host: str) -> bool:
    try:
        with socket.socket() as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True


def _in_use(host: str, port: int) -> bool:
    try:
        for number in range(port, port + 8):
            with socket.socket() as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((host, number))
    except OSError as error:
        return error.errno in (errno.EADDRINUSE, errno.EACCES)
    return False
