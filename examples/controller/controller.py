"""A volt-watt controller for every home. It imports only HELICS, and takes the role `hems`.

It is a plain time-stepped federate: it wakes half a second into each step. When the feeder's
highest voltage of the last step was high, it charges the batteries and curtails the roofs.

    python controller.py CONFIG
"""

import json
import sys
from pathlib import Path

import helics

OFFSET_S = 0.5
START_PU, FULL_PU = 1.03, 1.06
PV_KW, BATTERY_KW = 6.0, 3.0  # For one dwelling. Consumption is positive.


def set_points(study, flow):
    """Mean kW by device and home. A device that gets none runs on its own control."""
    highest_pu = max(flow["v_pu"]) if flow else 0.0
    share = min((highest_pu - START_PU) / (FULL_PU - START_PU), 1.0)
    if share <= 0:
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
    for step in range(study["steps"]):
        federate.request_time(step * study["step_s"] + OFFSET_S)
        flow = json.loads(flows.string) if step else None
        message = {"step": step, "homes": study["homes"], "devices": set_points(study, flow)}
        orders.publish(json.dumps(message))
    federate.disconnect()


if __name__ == "__main__":
    main(sys.argv[1])
