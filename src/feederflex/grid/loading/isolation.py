"""Run a job in a child process, so that a feeder which crashes the engine is only an error."""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import IO, Any, TypeVar

from feederflex.errors import FeederflexError, InputError

Result = TypeVar("Result")
Report = Callable[[str], None]
"""A job calls it with the file and line that it is about to work on."""


def isolated(job: Callable[[Report], Result], place: str) -> Result:
    """`job` and its result must pickle. A crash is blamed on the last place that it reported."""
    start = _fork if sys.platform == "linux" else _spawn
    pipe, end = start(job)
    try:
        while True:
            try:
                kind, value = pickle.load(pipe)
            except (EOFError, pickle.UnpicklingError):
                raise InputError(f"{place}: the OpenDSS engine crashed here") from None
            if kind == "place":
                place = value
            elif kind == "error":
                raise value
            else:
                return value
    finally:
        end()
        pipe.close()


def _fork(job: Callable[[Report], Any]) -> tuple[IO[bytes], Callable[[], Any]]:
    """A fork needs no imports, so it costs milliseconds."""
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        try:
            os.close(reading)
            _serve(job, writing)
        finally:
            os._exit(0)
    os.close(writing)

    def end() -> None:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)

    return os.fdopen(reading, "rb"), end


def _spawn(job: Callable[[Report], Any]) -> tuple[IO[bytes], Callable[[], Any]]:
    command = [sys.executable, "-P", "-m", __name__]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert child.stdin is not None and child.stdout is not None
    with child.stdin:
        pickle.dump(job, child.stdin)

    def end() -> None:
        child.kill()
        child.wait()

    return child.stdout, end


def _serve(job: Callable[[Report], Any], descriptor: int) -> None:
    faulthandler.disable()
    quiet = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(quiet, stream)
    with os.fdopen(descriptor, "wb") as pipe:

        def send(kind: str, value: Any) -> None:
            pickle.dump((kind, value), pipe)
            pipe.flush()

        try:
            send("result", job(lambda place: send("place", place)))
        except (FeederflexError, OSError) as error:
            send("error", error)
        except Exception:
            send("error", RuntimeError(traceback.format_exc()))


if __name__ == "__main__":
    _answers = os.dup(1)
    _serve(pickle.load(sys.stdin.buffer), _answers)
