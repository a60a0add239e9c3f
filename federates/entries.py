"""The other entries of the `helics run` that started this process.

`helics run` takes an entry that was killed for a success, and waits for ever for one that ends
without joining. So the entries watch each other, where /proc lets them.
"""

import contextlib
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from feederflex.errors import FeederflexError
from feederflex.federates.processes import title


class Entries:
    def __init__(self, own: str, names: Iterable[str]) -> None:
        self._running: dict[str, int | None] = {}
        self.failed = False
        """Whether one has ended with an error, after which `helics run` kills the rest."""
        if _log_name(os.getpid()) == own:
            found = {_log_name(pid): pid for pid in _children(os.getppid())}
            self._running = {name: found.get(name) for name in names if name != own}
        self.in_sight = {own, *self._running}
        self.alarms: list[int] = []
        """Readable once an entry has ended. After the first one's death there may be no time."""
        for pid in filter(None, self._running.values()):
            with contextlib.suppress(AttributeError, OSError):
                self.alarms.append(os.pidfd_open(pid))

    def await_broker(self) -> None:
        """Wait until the broker's entry has found its port free.

        Until then the port may be another study's, and an attempt to join that would break it.
        """
        while "broker" in self._running:
            pid = self._running["broker"]
            if not pid or _stat(pid)[:1] in ([], ["Z"]):
                raise FeederflexError("the broker did not start: see broker.log")
            if title("broker") in map(_title, _children(pid)):
                return
            time.sleep(0.2)

    def newly_ended(self) -> Iterator[tuple[str, int | None]]:
        """Each with its exit code, unless `helics run` has collected that already."""
        for name, pid in list(self._running.items()):
            stat = _stat(pid) if pid else []
            if not stat or stat[0] == "Z":
                del self._running[name]
                yield name, os.waitstatus_to_exitcode(int(stat[49])) if stat[49:] else None


def _children(parent: int) -> list[int]:
    everyone = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
    return [pid for pid in everyone if _stat(pid)[1:2] == [str(parent)]]


def _title(pid: int) -> str | None:
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/comm").read_text().strip()
    return None


def _stat(pid: int) -> list[str]:
    """The fields after the process's name: its state, its parent, and as the 50th its status."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return []


def _log_name(pid: int) -> str | None:
    """`helics run` sends each entry's output to `<name>.log`."""
    with contextlib.suppress(OSError):
        output = Path(f"/proc/{pid}/fd/1").readlink()
        return output.stem if output.suffix == ".log" else None
    return None
