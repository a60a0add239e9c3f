"""Another vendor's `grid` under `envelope`. It asks for the top of the interval, and prints it."""

import json
import sys
from pathlib import Path

import helics

config = json.loads(Path(sys.argv[1]).read_text())
config["publications"] = [key for key in config["publications"] if not key.get("may_omit")]
federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
federate.enter_executing_mode()


def wait_for(key):
    source = helics.helicsFederateGetInputByTarget(federate, key)
    while not source.is_updated():
        federate.request_time(federate.current_time + 1e-6)
    return json.loads(source.string)


asked_kw = []
for step in range(config["study"]["steps"]):
    if step:
        federate.request_time(step * config["study"]["step_s"])
    head = wait_for("aggregator/preference")["head"]
    federate.publications["grid/schedule"].publish(json.dumps({"step": step, "head": head}))
    interval = wait_for("aggregator/interval")
    head = [interval["high"][0], interval["nominal"][1]]
    federate.publications["grid/request"].publish(json.dumps({"step": step, "head": head}))
    asked_kw.append(head[0])
federate.disconnect()
print(json.dumps(asked_kw))
