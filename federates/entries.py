"""The other entries of the `helics run` that started this process.

`helics run` takes an entry that was killed for a success, and waits for ever for one that ends
without joining. So the entries watch each other, where /proc lets them.
"""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path


class Entries:
    def __init__(self, own: str, names: Iterable[str]) -> None:
        self._running: dict[str, int | None] = {}
        parent, found = os.getppid(), {}
        self.failed = False
        """Whether one has ended with an error, after which `helics run` kills the rest."""
        if _log_name(os.getpid()) == own:
            for path in Path("/proc").glob("[0-9]*"):
                if _stat(int(path.name))[1:2] == [str(parent)]:
                    found[_log_name(int(path.name))] = int(path.name)
            self._running = {name: found.get(name) for name in names if name != own}
        self.in_sight = {own, *self._running}
        self.alarms: list[int] = []
        """Readable once an entry has ended. After the first one's death there may be no time."""
        for pid in filter(None, self._running.values()):
            with contextlib.suppress(AttributeError, OSError):
                self.alarms.append(os.pidfd_open(pid))

    def newly_ended(self) -> Iterator[tuple[str, int | None]]:
        """Each with its exit code, unless `helics run` has collected that already."""
        for name, pid in list(self._running.items()):
            stat = _stat(pid) if pid else []
            if not stat or stat[0] == "Z":
                del self._running[name]
                yield name, os.waitstatus_to_exitcode(int(stat[49])) if stat[49:] else None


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
