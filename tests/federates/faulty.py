"""Another vendor's `hems`, which goes wrong in step 2 in the way that it is told to."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import helics

FAULT_STEP = 2


def main(path, fault):
    config = json.loads(Path(path).read_text())
    study, key = config["study"], "hems/setpoints"
    if fault == "never-joins":
        time.sleep(300)
    if fault == "exits-before-joining":
        return
    if fault == "duplicate-name":
        config["name"] = "feeder"
    if fault == "wrong-key":
        config["publications"][-1]["key"] = key = "hems/set_points"
    if fault == "unknown-subscription":
        config["subscriptions"].append({"key": "feeder/flows"})
    federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
    federate.enter_executing_mode()
    homes = study["homes"]
    for step in range(study["steps"]):
        now = fault if step == FAULT_STEP else ""
        federate.request_time(step * study["step_s"] + (1.5 if now == "late" else 0.5))
        message = {"step": step, "homes": homes, "devices": {"battery_kw": [1.0] * len(homes)}}
        if now:
            progress = Path("results/.running/progress")
            while progress.parent.exists() and not (
                progress.exists() and progress.stat().st_size >= step
            ):
                time.sleep(0.05)  # Lets the auditor finish the step before.
            Path("fault-time").touch()
        while now == "waits" and not Path("go-on").exists():
            time.sleep(0.05)
        if now == "raises":
            raise RuntimeError("the optimiser diverged")
        if now in ("killed", "frozen"):
            os.kill(os.getpid(), signal.SIGKILL if now == "killed" else signal.SIGSTOP)
        if now == "exits-early":
            break
        if now == "vanishes":
            os._exit(0)
        if now == "stalls":
            time.sleep(300)
        if now.startswith("computes-"):
            until = time.monotonic() + float(now.removeprefix("computes-"))
            while time.monotonic() < until:
                sum(range(10_000))
        message |= {
            "stale": {"step": step - 1},
            "nan": {"devices": {"battery_kw": [float("nan")] * len(homes)}},
            "wrong-length": {"devices": {"battery_kw": [1.0] * (len(homes) + 1)}},
            "unknown-home": {"homes": ["../x", *homes[1:]]},
        }.get(now, {})
        text = {"malformed": "{'step': 2", "oversized": " " * 17_000_000 * (now == "oversized")}
        federate.publications[key].publish(text.get(now) or json.dumps(message))
    federate.disconnect()
    if fault == "never-ends":
        time.sleep(300)


if __name__ == "__main__":
    main(*sys.argv[1:])
