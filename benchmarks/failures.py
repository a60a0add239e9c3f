"""How each fault ends a run, and how soon: `python benchmarks/failures.py [WAY [FAULT...]]`.

The ways are `run` (`feederflex run`), `helics` (`helics run`) and `edited` (`helics run` with the
vendor's command in runner.json). All of them take about twenty minutes. Linux only.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from trials import WAYS, trial

VENDORS = (
    *("raises", "killed", "exits-early", "vanishes", "exits-before-joining", "duplicate-name"),
    *("malformed", "stale", "oversized", "nan", "wrong-length", "unknown-home", "late"),
    *("wrong-key", "unknown-subscription", "never-joins", "stalls", "frozen", "never-ends"),
)
OURS = ("kill:feeder", "kill:auditor", "kill:broker", "ctrl-c", "kill-all")
ENTRIES = ("kill-entry:feeder", "kill-entry:auditor", "kill-entry:broker")
HEALTHY = ("computes-60", "pause:feeder:45", "pause:broker:45")


def main(ways, faults):
    wrong = 0
    for way in ways:
        for fault in faults or (*VENDORS, *OURS, *ENTRIES * (way != "run"), *HEALTHY):
            with tempfile.TemporaryDirectory() as name:
                found = trial(way, fault, Path(name).resolve())
            status = "complete" if fault.startswith(("computes", "pause")) else "failed"
            right = found.summary.get("status") == status and not found.left
            right &= bool(found.code) == (status == "failed")
            wrong += not right
            print(
                f"{'' if right else 'WRONG: '}{way} {fault}: exit {found.code} after"
                f" {found.seconds:.1f} s, {found.summary.get('steps')} steps kept,"
                f" {len(found.left)} processes left"
            )
            cause = found.summary.get("cause") or ""
            for words in (found.error, "" if cause in found.error else f"summary.json: {cause}"):
                print(f"    {words}\n" * bool(words), end="", flush=True)
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:2] or WAYS, sys.argv[2:]))
