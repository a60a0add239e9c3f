"""The HELICS broker, hosted in a process of ours so that it cannot outlive a run."""

import random
import socket
import time

import helics

from feederflex.errors import FeederflexError, InputError
from feederflex.federates.wiring import federates
from feederflex.study import Study

DEFAULT_PORT = 23404
_HOST = "127.0.0.1"


def serve(study: Study, port: int) -> None:
    names = [federate.name for federate in federates(study)]
    if not _is_free(port):
        raise InputError(
            f"port {port}, or one just above it, is in use, perhaps by another study; give the"
            " scenario another with `port = ...` under [federation]"
        )
    broker = helics.helicsCreateBroker(
        "zmq",
        "broker",
        f"--federates={len(names)} --port={port} --local_interface=tcp://{_HOST}"
        " --terminate_on_error --error_on_unmatched --tick=500ms --timeout=8s",
    )
    seconds = study.scenario.federation.join_seconds
    deadline = time.monotonic() + seconds
    while broker.is_connected() and broker.query("root", "isinit") is not True:
        if time.monotonic() > deadline:
            joined = broker.query("root", "federates")
            missing = ", ".join(name for name in names if name not in joined) or "a federate"
            cause = f"{missing} did not join within {seconds:g} s (federation.join_seconds)"
            helics.helicsBrokerGlobalError(broker, 1, cause.encode())
            raise FeederflexError(cause)
        time.sleep(0.05)
    helics.helicsBrokerWaitForDisconnect(broker, -1)


def free_port() -> int:
    """The broker takes this port and the next, and gives its federates those that follow.

    So ports are tried far apart, and below the range that the system uses for outgoing connections.
    """
    for port in random.SystemRandom().sample(range(10_000, 32_000, 50), 200):
        if _is_free(port):
            return port
    raise FeederflexError("no port is free for the broker; set federation.port")


def _is_free(port: int) -> bool:
    try:
        for number in range(port, port + 8):
            with socket.socket() as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((_HOST, number))
    except OSError:
        return False
    return True
