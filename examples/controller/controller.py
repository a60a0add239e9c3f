"""A volt-watt controller for every home. It imports only HELICS, and takes the role `hems`.

It is a plain time-stepped federate: it wakes half a second into each step. While the feeder's
highest voltage is above a target, it curtails the roofs and charges the batteries ever more.

    python controller.py CONFIG
"""

import json
import sys
from pathlib import Path

import helics

OFFSET_S = 0.5
TARGET_PU, SHARE_PER_PU = 1.045, 15.0
PV_KW, BATTERY_KW = 8.0, 3.0  # For one dwelling. Consumption is positive.


def set_points(study, share):
    """Mean kW by device and home. A device that gets none runs on its own control."""
    if not share:
        return {}
    return {
        "pv_kw": [-(1 - share) * PV_KW * count for count in study["dwellings"]],
        "battery_kw": [share * BATTERY_KW * count for count in study["dwellings"]],
    }


def main(path):
    config = json.loads(Path(path).read_text())
    study = config["study"]
    config |= {"period": study["step_s"], "offset": OFFSET_S}
    federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
    flows = federate.register_subscription("feeder/flow")
    orders = federate.publications[f"{config['name']}/setpoints"]
    federate.enter_executing_mode()
    share = 0.0
    for step in range(study["steps"]):
        federate.request_time(step * study["step_s"] + OFFSET_S)
        if step:  # The flow is the last step's.
            excess_pu = max(json.loads(flows.string)["v_pu"]) - TARGET_PU
            share = min(max(share + SHARE_PER_PU * excess_pu, 0.0), 1.0)
        message = {"step": step, "homes": study["homes"], "devices": set_points(study, share)}
        orders.publish(json.dumps(message))
    federate.disconnect()


if __name__ == "__main__":
    main(sys.argv[1])
